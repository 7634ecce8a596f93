"""Run, plan and run again: the jobs that the command line and Python share."""

from collections.abc import Callable
from time import monotonic
from typing import Any

import xarray as xr
from drsim.controllers import BUILTIN, ControllerSource, resolve_controller
from drsim.experiments.destination import Destination
from drsim.experiments.files import plain
from drsim.experiments.loop import ClosedLoop
from drsim.experiments.record import Folder, Record
from drsim.experiments.storage import load_record

from drsim.draws import check_seed
from drsim.errors import InputError
from drsim.scenario_file import ScenarioSource, load_scenario

CHECKPOINT_S = 120

Progress = Callable[[int, int], None]


def run(
    scenario: ScenarioSource = "reference",
    controller: ControllerSource = "mpc",
    *,
    seed: int = 0,
    out: Folder | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    **options: Any,
) -> Record:
    """Run a controller against the plant.

    `controller` is a built-in name or a class, which take the `options`; an object; or a function
    from observation to action. `progress` is called with the steps done and the steps in all.
    An exception that ends the run early, Ctrl-C included, carries the `record` so far, and that
    record is in `out`.
    """
    return run_record(scenario, controller, options, seed, out, overwrite, progress)


def run_record(
    scenario: ScenarioSource,
    controller: ControllerSource,
    options: dict[str, Any],
    seed: int = 0,
    out: Folder | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Record:
    seed, loaded = check_seed(seed), load_scenario(scenario)
    acting, settings = resolve_controller(controller, options)
    loop = ClosedLoop(loaded, acting, {**settings, "seed": seed})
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
    from drsim.milp.problem import Problem

    loaded = load_scenario(scenario)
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
) -> Record:
    """Repeat a run or a plan from its record alone.

    A record names a controller of your own but does not hold its code, so pass it again.
    """
    earlier = record if isinstance(record, Record) else load_record(record)
    scenario, settings = earlier.scenario, earlier.settings
    if earlier.kind == "plan":
        return plan_record(scenario, settings["options"], out, overwrite)
    options = settings["options"] if controller is None or isinstance(controller, type) else {}
    if controller is None and settings["controller"] not in BUILTIN:
        raise InputError(
            f"the record was made with {settings['controller']}, whose code it does not hold; "
            "pass that controller again"
        )
    source = controller or settings["controller"]
    return run_record(scenario, source, options, settings["seed"], out, overwrite, progress)
