"""The `fit` command."""

from pathlib import Path
from typing import Annotated, Any

import typer

from drsim.core.dotted import assignments, with_changes
from drsim.experiments.cli import flags
from drsim.experiments.cli.flags import text


def fit(
    log: Annotated[Path, typer.Argument(help="A data file, or a run's folder.", metavar="LOG")],
    kind: Annotated[
        str | None, text("room (the default), fridge, water_heater or heat_source.", "K")
    ] = None,
    device: Annotated[str | None, text("Its name in the record or the block.", "NAME")] = None,
    temperature: Annotated[
        list[str] | None, text("The heading of its temperature. Several are averaged.", "C")
    ] = None,
    power: Annotated[
        list[str] | None, text("The heading of its power or energy. Several are added.", "C")
    ] = None,
    ambient: Annotated[
        list[str] | None, text("The heading of its ambient, or a constant in °C.", "C")
    ] = None,
    irradiance: Annotated[
        list[str] | None, text("The heading of the sun's irradiance, for a room.", "C")
    ] = None,
    nodes: Annotated[int | None, text("2 fits a room with a thermal mass.", "N")] = None,
    cop: Annotated[float | None, text("Its COP, if known.", "COP")] = None,
    timezone: Annotated[str | None, text("The file's clock.", "Z")] = None,
    changes: Annotated[
        list[str] | None,
        text("Any other key, as volume_l=150 or power_kw.unit=W.", "KEY=VALUE", "--set"),
    ] = None,
    out: flags.Out = None,
    overwrite: flags.Overwrite = False,
    json: flags.Json = False,
) -> None:
    """Estimate a load's parameters from a log, and print its scenario block."""
    from drsim.experiments.cli.console import print_findings, print_json, say, working
    from drsim.experiments.fitting import job as fitting
    from drsim.experiments.fitting.scenario import SCENARIO

    headings = flags.given(
        temperature_c=temperature, power_kw=power, ambient_c=ambient, irradiance_w_per_m2=irradiance
    )
    keys = {key: names if len(names) > 1 else names[0] for key, names in headings.items()}
    keys |= flags.given(kind=kind, device=device, nodes=nodes, cop=cop, timezone=timezone)
    keys = _with_set(keys, assignments(changes or []))
    with working("fitting", counted=False):
        found = fitting.fit(log, out=out, overwrite=overwrite, **keys)
    if json:
        print_json(found.to_dict())
        return
    print_findings(found)
    say(found.toml)
    if found.files:
        say(f"Wrote {found.files[-1]} and {found.files[0]}.")
    if scenario := next((each for each in found.files if each.name == SCENARIO), None):
        say(f"To see what the plan's model misses, run: drsim validate {scenario}")
    elif found.usable and not out:
        say("--out DIR also writes the block, and a report that draws prediction and measurement.")


def _with_set(keys: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """A heading becomes a table if it is given further keys, as by power_kw.unit=W."""
    inner = {key: value for key, value in changes.items() if "." in key}
    keys = keys | {key: value for key, value in changes.items() if key not in inner}
    for key in {key.partition(".")[0] for key in inner} & keys.keys():
        if isinstance(keys[key], str | list):
            keys[key] = {"column": keys[key]}
    return with_changes(keys, inner)
