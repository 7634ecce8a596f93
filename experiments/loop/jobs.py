"""Run, plan and run again: the jobs that the command line and Python share."""

from collections.abc import Callable
from inspect import isfunction
from time import monotonic
from typing import Any

import xarray as xr

from drsim.controllers.loading import BUILTIN
from drsim.controllers.resolve import ControllerSource, resolve_controller
from drsim.core.errors import InputError
from drsim.experiments.loop.closed_loop import ClosedLoop
from drsim.experiments.records.destination import Destination
from drsim.experiments.records.files import Folder, plain
from drsim.experiments.records.record import Record, load_record
from drsim.forecasts.provider import Forecaster
from drsim.scenario.draws import check_seed, dated
from drsim.scenario.file import ScenarioSource, load_scenario

CHECKPOINT_S = 120
# Repeating a record never runs code or unpickles a file that the record names.
_SELF_CONTAINED = BUILTIN.keys() - {"sb3"}

Progress = Callable[[int, int], None]


def run(
    scenario: ScenarioSource = "reference",
    controller: ControllerSource = "mpc",
    *,
    seed: int = 0,
    out: Folder | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    forecaster: Forecaster | None = None,
    **options: Any,
) -> Record:
    """Run a controller against the plant.

    `controller` is a name as on the command line, a class, an object, or a function from
    observation to action. It takes the `options`. `progress` is called with the steps done and
    the steps in all.

    An exception that ends the run early, Ctrl-C included, carries the `record` so far, and that
    record is in `out`.
    """
    return run_record(scenario, controller, options, seed, out, overwrite, progress, forecaster)


def run_record(
    scenario: ScenarioSource,
    controller: ControllerSource,
    options: dict[str, Any],
    seed: int = 0,
    out: Folder | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    forecaster: Forecaster | None = None,
) -> Record:
    seed, loaded = check_seed(seed), load_scenario(scenario)
    acting, settings = resolve_controller(controller, options)
    name = None if forecaster is None else getattr(forecaster, "__name__", "a forecaster")
    settings |= {"seed": seed, "forecaster": name}
    loop = ClosedLoop(loaded, acting, settings, forecaster)
    destination = None if out is None else Destination(out, "run", overwrite)
    total, saved_s = loaded.timeline.steps, monotonic()
    try:
        for done in loop.steps():
            if progress:
                progress(done, total)
            if destination and monotonic() - saved_s > CHECKPOINT_S:
                destination.checkpoint(loop.record())
                saved_s = monotonic()
    except BaseException as error:
        if loop.steps_done:
            _keep(loop.record(), destination, error)
        raise
    return _saved(loop.record(), destination)


def _keep(record: Record, destination: Destination | None, error: BaseException) -> None:
    vars(error)["record"] = record
    if destination:
        path = destination.save(record)[0]
        error.add_note(f"The first {record.summary['steps']} steps are in {path}.")


def _saved(record: Record, destination: Destination | None) -> Record:
    if destination:
        record.files.extend(destination.save(record))
    return record


def plan(
    scenario: ScenarioSource = "reference",
    *,
    out: Folder | None = None,
    overwrite: bool = False,
    **options: Any,
) -> xr.Dataset:
    """Solve the paper's problem once, over the whole run. The options are those of `Problem`."""
    return plan_record(scenario, options, out, overwrite).data


def plan_record(
    scenario: ScenarioSource, options: dict[str, Any], out: Folder | None, overwrite: bool
) -> Record:
    from drsim.planning.problem import Problem

    loaded = dated(load_scenario(scenario), check_seed(options.get("seed", 0)))
    problem = Problem(loaded, **options)
    destination = None if out is None else Destination(out, "plan", overwrite)
    data = problem.solve()
    summary = plain({"scenario": data.attrs["name"], "steps": data.sizes["time"], **data.attrs})
    del summary["name"]
    summary["notes"] = loaded.notes
    settings = {
        "options": {**problem.options.to_dict(keep_none=True), "seed": options.get("seed", 0)}
    }
    return _saved(Record("plan", loaded, settings, data, summary), destination)


def rerun(
    record: Record | Folder,
    controller: ControllerSource | None = None,
    *,
    out: Folder | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    forecaster: Forecaster | None = None,
) -> Record:
    """Repeat a run or a plan from its record alone.

    A record names a controller of your own but does not hold its code, so pass it again.
    """
    earlier = record if isinstance(record, Record) else load_record(record)
    scenario, settings = earlier.scenario, earlier.settings
    if earlier.kind == "plan":
        return plan_record(scenario, settings["options"], out, overwrite)
    missing = {
        "controller": controller is None and settings["controller"] not in _SELF_CONTAINED,
        "forecaster": forecaster is None and settings["forecaster"],
    }
    for key in filter(missing.get, missing):
        raise InputError(
            f"the record was made with {settings[key]}, whose code it does not hold; "
            f"pass that {key} again"
        )
    source = controller or settings["controller"]
    takes_options = isinstance(source, str | type) or isfunction(source)
    options = settings["options"] if takes_options else {}
    return run_record(
        scenario, source, options, settings["seed"], out, overwrite, progress, forecaster
    )
