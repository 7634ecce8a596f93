"""The commands for one household or street: run, plan, rerun, check and init."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from drsim.core.errors import InputError, suggest
from drsim.experiments.cli import flags

if TYPE_CHECKING:
    from drsim.experiments.records.record import Record


def run(
    scenario: flags.HomeOrStreet = "reference",
    controller: Annotated[
        str, typer.Option(help=f"{flags.CONTROLLER_HELP} {flags.STREET_HELP}", metavar="NAME")
    ] = "mpc",
    step: flags.Step = None,
    duration: flags.Duration = None,
    changes: flags.Changes = None,
    seed: flags.Seed = 0,
    out: flags.Out = None,
    overwrite: flags.Overwrite = False,
    json: flags.Json = False,
    baseline: Annotated[bool, typer.Option(help="Run the thermostat too, to compare.")] = True,
    horizon: flags.Horizon = None,
    integer_steps: flags.IntegerSteps = None,
    method: flags.Method = None,
    extend: flags.Extend = None,
    formulation: flags.Formulation = None,
    eliminate_temperatures: flags.Eliminate = False,
    discretisation: flags.Discretisation = None,
    gap: flags.Gap = None,
    time_limit: flags.TimeLimit = None,
    node_limit: flags.NodeLimit = None,
    solver: flags.Solver = None,
    option: flags.Options = None,
    workers: flags.HomeWorkers = None,
    scheduler: flags.HomeScheduler = None,
) -> None:
    """Run a controller in closed loop against the ODE household."""
    from drsim.experiments.cli.console import working
    from drsim.experiments.loop import jobs
    from drsim.experiments.loop.processes import Placement

    placement = Placement(workers=workers, scheduler=scheduler)
    loaded = flags.chosen_scenario(scenario, changes, step=step, duration=duration)
    options = flags.chosen_options(
        option,
        horizon=horizon,
        integer_steps=integer_steps,
        method=method,
        extend=extend or None,
        formulation=formulation,
        eliminate_temperatures=eliminate_temperatures,
        discretisation=discretisation,
        gap=gap,
        time_limit_s=time_limit,
        node_limit=node_limit,
        solver=solver,
    )
    with working(controller) as progress:
        record = jobs.run_record(
            loaded, controller, options, seed, out, overwrite, progress, placement=placement
        )
    reference = None
    if baseline and controller != "thermostat":
        with working("thermostat") as progress:
            reference = jobs.run_record(
                loaded, "thermostat", {}, seed, progress=progress, placement=placement
            )
    _show(record, json, reference)


def plan(
    scenario: flags.HomeOrStreet = "reference",
    step: flags.Step = None,
    duration: flags.Duration = None,
    changes: flags.Changes = None,
    seed: flags.Seed = 0,
    out: flags.Out = None,
    overwrite: flags.Overwrite = False,
    json: flags.Json = False,
    method: flags.Method = None,
    extend: flags.Extend = None,
    formulation: flags.Formulation = None,
    eliminate_temperatures: flags.Eliminate = False,
    discretisation: flags.Discretisation = None,
    gap: flags.Gap = None,
    time_limit: flags.TimeLimit = None,
    node_limit: flags.NodeLimit = None,
    solver: flags.Solver = None,
    option: flags.Options = None,
    workers: flags.HomeWorkers = None,
    scheduler: flags.HomeScheduler = None,
) -> None:
    """Solve the MILP once, over the whole run, with hard limits."""
    from drsim.experiments.loop import jobs
    from drsim.experiments.loop.processes import Placement
    from drsim.scenario.street import Street

    placement = Placement(workers=workers, scheduler=scheduler)
    loaded = flags.chosen_scenario(scenario, changes, step=step, duration=duration)
    options = flags.chosen_options(
        option,
        method=method,
        extend=extend or None,
        formulation=formulation,
        eliminate_temperatures=eliminate_temperatures,
        discretisation=discretisation,
        gap=gap,
        time_limit_s=time_limit,
        node_limit=node_limit,
        solver=solver,
    )
    options["seed"] = seed
    with _planning(isinstance(loaded, Street)) as progress:
        record = jobs.plan_record(loaded, options, out, overwrite, progress, placement)
    _show(record, json)


def _planning(is_street: bool) -> AbstractContextManager[Callable[[int, int], None]]:
    from drsim.experiments.cli.console import working

    label = "homes solved in this round" if is_street else "solving"
    return working(label, counted=is_street, in_rounds=is_street)


def rerun(
    record: Annotated[Path, typer.Argument(help="A folder that --out wrote, or its .nc file.")],
    controller: Annotated[
        str | None, flags.text("The record's controller, if your own.", "NAME")
    ] = None,
    extend: flags.Extend = None,
    out: flags.Out = None,
    overwrite: flags.Overwrite = False,
    json: flags.Json = False,
    workers: flags.HomeWorkers = None,
    scheduler: flags.HomeScheduler = None,
) -> None:
    """Repeat a run or a plan from its record."""
    from drsim.experiments.cli.console import working
    from drsim.experiments.loop import jobs
    from drsim.experiments.records.record import load_record

    earlier = load_record(record)
    bar = working(earlier.title) if earlier.kind == "run" else _planning(earlier.is_street)
    with bar as progress:
        again = jobs.rerun(
            earlier,
            controller,
            out=out,
            overwrite=overwrite,
            progress=progress,
            extend=extend,
            workers=workers,
            scheduler=scheduler,
        )
    _show(again, json)


def check(
    controller: Annotated[str, typer.Argument(help=flags.CONTROLLER_HELP)],
    scenario: flags.ScenarioArgument = "reference",
    option: flags.Options = None,
) -> None:
    """Find what is wrong with a controller of your own."""
    from drsim.experiments.cli.console import say, working
    from drsim.experiments.loop.checking import check_controller

    with working("checking", counted=False):
        passed = check_controller(controller, scenario, **flags.chosen_options(option))
    say(f"{controller} passes: it {'; '.join(passed)}.")


def init(
    folder: Annotated[Path, typer.Argument(help="Where to write it.", metavar="[DIR]")] = Path(),
    scenario: Annotated[
        str, typer.Option(help="reference, winter, prosumer or heat-pump.", metavar="NAME")
    ] = "reference",
    overwrite: flags.Overwrite = False,
) -> None:
    """Write a commented household.toml to edit."""
    from drsim.experiments.cli.console import say
    from drsim.experiments.records.files import claimed_file, write_files
    from drsim.scenario.file import builtin_files

    if scenario not in (builtin := builtin_files()):
        raise InputError(f"not built in; {suggest(scenario, builtin)}", ("scenario",), scenario)
    path = claimed_file(folder, "household.toml", overwrite)
    text = builtin[scenario].read_text("utf-8")
    write_files({path: text.replace(f'name = "{scenario}"', 'name = "household"').encode()})
    say(f"Wrote {path}. Edit it, then: drsim run {path}")
    say(f"--scenario starts from another: {', '.join(n for n in builtin if n != scenario)}.")


def _show(record: "Record", json: bool, baseline: "Record | None" = None) -> None:
    from drsim.experiments.cli.console import print_json, print_table, say
    from drsim.experiments.records import summaries

    if json:
        print_json({**record.summary, **({"baseline": baseline.summary} if baseline else {})})
        return
    say(summaries.heading(record))
    if record.kind == "plan":
        print_table(["", ""], summaries.plan_rows(record.summary))
        for note in record.data.attrs.get("notes", "").splitlines():  # they qualify the bound
            say(f"Note: {note}.")
    else:
        runs = [each.summary for each in (record, baseline) if each]
        print_table(["", *(summary["controller"] for summary in runs)], summaries.run_rows(runs))
        if baseline:
            say(summaries.saving(*runs))
    if record.is_street:
        print_table(summaries.SPREAD_HEADINGS, summaries.spread_rows(record.summary))
        if baseline:
            say(summaries.worst_off(record, baseline))
    if record.files:
        say(f"Wrote {', '.join(map(str, record.files))}")
