"""The commands that answer research questions: validate, compare, study and report."""

import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from drsim.core.dotted import assignments, note_overridden
from drsim.core.errors import InputError, SolverError
from drsim.experiments.cli import flags
from drsim.experiments.cli.flags import text

if TYPE_CHECKING:
    from drsim.experiments.reports.findings import Findings

Workers = Annotated[int | None, text("Local processes for the cases; 0 means this one.", "N")]
Scheduler = Annotated[str | None, text("Run on the dask cluster at this address.", "ADDRESS")]


def validate(
    scenario: flags.ScenarioArgument = "reference",
    step: Annotated[
        list[str] | None, text("A step to try. May repeat; 1 to 60 min by default.", "DURATION")
    ] = None,
    controller: Annotated[str, typer.Option(help="Whose actions.", metavar="NAME")] = "thermostat",
    record: Annotated[
        Path | None, text("Take the scenario and actions of a record.", "DIR")
    ] = None,
    discretisation: flags.Discretisation = None,
    closed_loop: Annotated[
        bool | None,
        typer.Option(
            "--closed-loop/--no-closed-loop",
            help="Run the plan and the MPC at every step, or none. By default: in short runs.",
            show_default=False,
        ),
    ] = None,
    time_limit: flags.TimeLimit = None,
    duration: flags.Duration = None,
    changes: flags.Changes = None,
    seed: flags.Seed = 0,
    out: flags.Out = None,
    overwrite: flags.Overwrite = False,
    json: flags.Json = False,
) -> None:
    """Measure the error of the plan's model against the ODE."""
    from drsim.experiments.cli.console import working
    from drsim.experiments.validation import job as validation

    if record and (
        scenario != "reference" or controller != "thermostat" or changes or duration or seed
    ):
        raise InputError("--record brings its own scenario, actions and seed; leave those out")
    with working("validating") as progress:
        findings = validation.validate(
            flags.chosen_scenario(scenario, changes, duration=duration, step=step and step[0]),
            step,
            controller=controller,
            record=record,
            closed_loop=closed_loop,
            seed=seed,
            out=out,
            overwrite=overwrite,
            progress=progress,
            **flags.given(discretisation=discretisation, time_limit_s=time_limit),
        )
    _show(findings, json)


def compare(
    scenarios: Annotated[
        list[str] | None,
        typer.Argument(help="Homes or streets: files or built-in names.", metavar="[SCENARIO]"),
    ] = None,
    controller: Annotated[
        list[str] | None,
        text(
            "As mpc, or mpc,horizon=6h. May repeat; thermostat and mpc by default. "
            f"{flags.STREET_HELP}",
            "NAME",
        ),
    ] = None,
    seed: Annotated[list[int] | None, text("A seed. May repeat.", "N")] = None,
    seeds: Annotated[
        int | None, typer.Option(help="Seeds 0 to N-1.", metavar="N", min=1, max=10**6)
    ] = None,
    frontier: Annotated[
        bool, typer.Option("--frontier", help="Sweep comfort, and compare at equal discomfort.")
    ] = False,
    sweep: Annotated[
        list[str] | None,
        text("A frontier's values, as mpc=0,2,5; or every margin, as 0,2,5. May repeat.", "VALUES"),
    ] = None,
    bound: Annotated[bool, typer.Option(help="Prove the perfect-foresight bound.")] = True,
    time_limit: Annotated[
        float | None, text("Seconds for each bound; 60 by default.", "SECONDS")
    ] = None,
    step: flags.Step = None,
    duration: flags.Duration = None,
    changes: flags.Changes = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    out: flags.Out = None,
    json: flags.Json = False,
) -> None:
    """Run controllers on the same scenarios and seeds."""
    from drsim.experiments.cli.console import working
    from drsim.experiments.studies import jobs as studies

    if seed and seeds:
        raise InputError("give --seed or --seeds, not both")
    loaded = [
        flags.chosen_scenario(source, changes, step=step, duration=duration)
        for source in scenarios or ["reference"]
    ]
    with working("comparing") as progress:
        findings = studies.compare(
            loaded,
            seeds=seed or range(seeds or 1),
            frontier=_sweeps(sweep) if sweep else frontier,
            bound=bound,
            out=out,
            progress=progress,
            **flags.given(
                controllers=controller,
                time_limit_s=time_limit,
                workers=workers,
                scheduler=scheduler,
            ),
        )
    _show(findings, json)
    _check_cases(findings)


def _sweeps(texts: list[str]) -> dict[str, list[Any]]:
    """Values are TOML. A label may hold "=" too, so it ends at the last one outside brackets."""
    from drsim.experiments.studies.frontier import MARGIN

    found: dict[str, list[Any]] = {}
    for typed in texts:
        outside = re.sub(r"\{[^{}]*\}", lambda table: " " * len(table[0]), typed)
        cut = outside.rfind("=")
        label, listing = typed[: max(cut, 0)].strip() or MARGIN, typed[cut + 1 :].strip()
        values = assignments([f"values=[{listing}]"])["values"]
        if isinstance(values, str):
            problem = "write it as mpc=0,2,5 or as mpc={tank=0},{tank=5}, without units"
            raise InputError(problem, ("--sweep",), typed)
        if label in found:
            raise InputError(f"gives values for {label} again; keep one", ("--sweep",), typed)
        # One pair of brackets around them all is the list itself.
        found[label] = values[0] if len(values) == 1 and isinstance(values[0], list) else values
    return found


def study(
    source: Annotated[
        str, typer.Argument(help="paper, quick, closed-loop, or a TOML file.", metavar="STUDY")
    ],
    out: Annotated[
        Path | None, text("Folder for the results; results/STUDY by default.", "DIR")
    ] = None,
    changes: Annotated[
        list[str] | None,
        text("Change a key of the study, as set.duration=12h. May repeat.", "KEY=VALUE", "--set"),
    ] = None,
    time_limit: flags.TimeLimit = None,
    solver: flags.Solver = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    json: flags.Json = False,
) -> None:
    """Run a sweep of many cases, or resume it."""
    from drsim.experiments.cli.console import working
    from drsim.experiments.studies import jobs as studies

    options = flags.given(time_limit_s=time_limit, solver=solver)
    listed, flagged = assignments(changes or []), {f"options.{k}": v for k, v in options.items()}
    note_overridden(listed, flagged)
    changed = listed | flagged
    folder = out or Path("results", re.sub(r"\.toml$", "", Path(source).name))
    with working(source) as progress:
        findings = studies.study(
            source,
            changes=changed,
            out=folder,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
    _show(findings, json)
    _check_cases(findings)


def report(
    folder: Annotated[Path, typer.Argument(help="A folder that --out wrote.", metavar="DIR")],
    out: Annotated[Path | None, text("Write here, not beside the results.", "DIR")] = None,
    overwrite: flags.Overwrite = False,
    json: flags.Json = False,
) -> None:
    """Write one HTML page for stored results."""
    from drsim.experiments.cli.console import print_json, say
    from drsim.experiments.reports import folder as folders

    findings = folders.report(folder, out=out, overwrite=overwrite)
    if json:
        print_json(findings.to_dict())
    else:
        say(_wrote(findings))


def _show(findings: "Findings", json: bool) -> None:
    from drsim.experiments.cli.console import print_findings, print_json, say

    if json:
        print_json(findings.to_dict())
        return
    print_findings(findings)
    say(
        _wrote(findings)
        if findings.files
        else "--out DIR also writes the data, figures and a report."
    )


def _wrote(findings: "Findings") -> str:
    return f"Wrote {findings.files[0]}, with its data, tables and figures beside it."


def _check_cases(findings: "Findings") -> None:
    errors = findings.rows["error"].dropna()
    if len(errors) == len(findings.rows):
        raise SolverError(f"every case failed, the first with: {errors.iloc[0]}")
    if len(errors):
        count = f"{len(errors)} of {len(findings.rows)}"
        print(
            f"drsim: warning: {count} cases failed, the first with: {errors.iloc[0]}",
            file=sys.stderr,
        )
