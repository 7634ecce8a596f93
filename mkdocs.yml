site_name: drsim
site_description: Household demand response with the simulator in the loop
site_dir: build/site
use_directory_urls: false # so that the built pages open from a folder, with no server
exclude_docs: "*.py\n__pycache__/"
hooks: [docs/hooks.py]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # the theme's fonts would come from a remote server
  features: [content.code.copy, navigation.footer, navigation.sections, toc.follow]
extra_css: [style.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            # A scenario's keys are in no signature, so tests/test_docs.py checks the parameters.
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
            filters: ["!^_"]
            heading_level: 3
            line_length: 90
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Tutorials:
      - A closed-loop experiment: tutorials/closed-loop.md
      - Changing the model: tutorials/change-the-model.md
      - Your own controller: tutorials/own-controller.md
      - Your own data: tutorials/own-data.md
      - Your own forecast: tutorials/own-forecast.md
      - From one home to a street: tutorials/street.md
      - Planning with hidden heat: tutorials/hidden-heat.md
      - What an MPC saves on a heating curve: tutorials/heat-pump.md
      - Validating the model: tutorials/hold-error.md
  - The household:
      - scenario.md
      - heat.md
      - tariffs.md
      - data.md
      - uncertainty.md
      - model.md
      - mathematics.md
      - fitting.md
  - Control:
      - controllers.md
      - The MPC and plans: mpc.md
      - estimation.md
      - stochastic.md
      - streets.md
      - environment.md
  - Experiments:
      - results.md
      - studies.md
  - Extending:
      - extending.md
      - new-device.md
      - architecture.md
  - Measured results:
      - measurements.md
      - hold-error.md
      - Formulations: formulations.md
  - Reference:
      - glossary.md
      - "API: running": api/running.md
      - "API: scenarios": api/scenarios.md
      - "API: control": api/control.md
      - "API: extending": api/extending.md
