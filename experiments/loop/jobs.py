"""Run, plan and run again: the jobs that the command line and Python share."""

import logging
import warnings
from inspect import isfunction
from typing import Any

import xarray as xr

from drsim.controllers.loading import BUILTIN, parse_controller
from drsim.controllers.resolve import ControllerSource, extension_settings, resolve_controller
from drsim.core.errors import InputError, located
from drsim.experiments.loop.closed_loop import ClosedLoop
from drsim.experiments.loop.keeping import Progress, keep, run_to_the_end, saved
from drsim.experiments.loop.processes import Placement
from drsim.experiments.records.corrections import corrections_since
from drsim.experiments.records.destination import Destination
from drsim.experiments.records.files import Folder, plain
from drsim.experiments.records.record import Record, load_record
from drsim.forecasts.own import ForecasterSource, forecaster_name
from drsim.planning.extensions import parse_extensions
from drsim.plant.street_summary import spread
from drsim.results.street_data import home_totals
from drsim.scenario.draws import check_seed, dated
from drsim.scenario.file import AnySource, load_scenario
from drsim.scenario.street import Street
from drsim.scenario.validated import Scenario

# Repeating a record never runs code or unpickles a file that the record names.
_SELF_CONTAINED = BUILTIN.keys() - {"sb3"}
_WIDENED_NOTE = "In a street's plan, comfort limits that a home cannot keep even alone were widened"


def run(
    scenario: AnySource = "reference",
    controller: ControllerSource = "mpc",
    *,
    seed: int = 0,
    out: Folder | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    forecaster: ForecasterSource | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    **options: Any,
) -> Record:
    """Run a controller in closed loop against the plant.

    Parameters
    ----------
    scenario : Scenario, Street, str or path
        A scenario, a street, a built-in name or a TOML file.
    controller : str, class, object or function
        A name as on the command line, such as `"mpc"` or `"mine.py:Mine"`, or the controller
        itself. A function takes an observation and returns an action.
    seed : int
        The seed of everything random.
    out : path, default None
        A folder for the record, a CSV table and the figure.
    overwrite : bool
        Whether to replace earlier results in `out`.
    progress : callable, default None
        Called after each step with the steps done and the steps in all.
    forecaster : Forecaster, function or str, default None
        A forecast of your own, in place of the scenario's. Text is `"mine.py:Mine"`.
    workers : int, default None
        For a street: the processes that its homes are spread over, one for each core by default.
        0 keeps them in this process, as is the default for a small street. Results do not
        depend on it.
    scheduler : str, default None
        For a street: the address of a dask scheduler, whose workers take the homes.
    **options
        The controller's options, such as `horizon="12h"` or `extend=carbon` for the MPC.

    Returns
    -------
    Record
        Every step in `data`, and the totals in `summary`.

    Notes
    -----
    An exception that ends the run early, Ctrl-C included, carries the `record` so far, and that
    record is in `out`.
    """
    loaded = load_scenario(scenario)
    placed: dict[str, Any] = {"workers": workers, "scheduler": scheduler}
    if not isinstance(loaded, Street) and not _is_builtin(controller):
        # In one home these names are free for the options of a user's controller.
        options, placed = options | {k: v for k, v in placed.items() if v is not None}, {}
    return run_record(
        loaded, controller, options, seed, out, overwrite, progress, forecaster, Placement(**placed)
    )


def _is_builtin(controller: ControllerSource) -> bool:
    return isinstance(controller, str) and parse_controller(controller)[0] in BUILTIN


def run_record(
    scenario: AnySource,
    controller: ControllerSource,
    options: dict[str, Any],
    seed: int = 0,
    out: Folder | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    forecaster: ForecasterSource | None = None,
    placement: Placement | None = None,
) -> Record:
    seed, loaded = check_seed(seed), load_scenario(scenario)
    acting, settings = resolve_controller(controller, options)
    settings |= {"seed": seed, "forecaster": forecaster_name(forecaster)}
    steps = loaded.timeline.steps
    if isinstance(loaded, Street):
        from drsim.experiments.loop.street_loop import street_loop

        code = controller, options, forecaster
        destination = _destination(out, "run", overwrite, loaded)
        with street_loop(loaded, settings, code, placement or Placement()) as street:
            return run_to_the_end(street, steps, destination, progress)
    _check_unplaced(placement)
    loop = ClosedLoop(loaded, acting, settings, forecaster)
    return run_to_the_end(loop, steps, _destination(out, "run", overwrite, loaded), progress)


def _destination(
    out: Folder | None, kind: str, overwrite: bool, scenario: Scenario | Street
) -> Destination | None:
    return None if out is None else Destination(out, kind, overwrite, isinstance(scenario, Street))


def _check_unplaced(placement: Placement | None) -> None:
    for key, value in placement or ():
        if value:
            raise InputError("is for the homes of a street, and this is one home", (key,), value)


def plan(
    scenario: AnySource = "reference",
    *,
    out: Folder | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    **options: Any,
) -> xr.Dataset:
    """Solve the MILP once, over the whole run, with hard limits and perfect foresight.

    Parameters
    ----------
    scenario : Scenario, Street, str or path
        A scenario, a street, a built-in name or a TOML file.
    out : path, default None
        A folder for the record, a CSV table and the figure.
    overwrite : bool
        Whether to replace earlier results in `out`.
    progress, workers, scheduler : default None
        For a street, as for `run`. Progress counts the homes in each round.
    **options
        Those of `Problem`, such as `formulation`, `method`, `extend`, `gap` and `seed`.

    Returns
    -------
    xarray.Dataset
        Actions, powers (kW) and temperatures (°C) by time and device. Its attributes hold the
        `status`, `method`, `objective`, `bound` and `gap`.

    Raises
    ------
    InfeasibleError
        If no plan keeps the limits. The message names the device, limit or extension.
    SolverError
        If the solver ends without a plan.
    KeyboardInterrupt
        After Ctrl-C. If a plan had been found, the exception carries the best as `plan` and as a
        `record`, which is in `out`.
    """
    placement = Placement(workers=workers, scheduler=scheduler)
    return plan_record(scenario, options, out, overwrite, progress, placement).data


def plan_record(
    scenario: AnySource,
    options: dict[str, Any],
    out: Folder | None,
    overwrite: bool,
    progress: Progress | None = None,
    placement: Placement | None = None,
) -> Record:
    from drsim.planning.problem import Problem

    loaded, seed = load_scenario(scenario), check_seed(options.get("seed", 0))
    problem: Any
    if isinstance(loaded, Street):
        from drsim.experiments.loop.street_plan import StreetProblem

        loaded = loaded.dated(seed)
        problem = StreetProblem(loaded, placement or Placement(), progress, **options)
    else:
        _check_unplaced(placement)
        loaded = dated(loaded, seed)
        problem = Problem(loaded, **options)
    destination = _destination(out, "plan", overwrite, loaded)
    settings = {
        "options": {**problem.options.to_dict(keep_none=True), "seed": options.get("seed", 0)},
        **extension_settings(problem),
    }

    def record(data: xr.Dataset) -> Record:
        summary = plain({"scenario": data.attrs["name"], "steps": data.sizes["time"], **data.attrs})
        del summary["name"]
        if "home" in data.dims:
            summary["spread"] = {key: spread(each) for key, each in home_totals(data).items()}
        notes = loaded.notes + data.attrs.get("notes", "").splitlines()
        notes += [_WIDENED_NOTE] * bool(summary.get("widened_homes"))
        return Record("plan", loaded, settings, data, {**summary, "notes": notes})

    try:
        data = problem.solve()
    except KeyboardInterrupt as interrupt:
        if (best := vars(interrupt).get("plan")) is None:
            interrupt.add_note("No plan had been found yet.")
        else:
            keep(record(best), destination, interrupt)
        raise
    return saved(record(data), destination)


def rerun(
    record: Record | Folder,
    controller: ControllerSource | None = None,
    *,
    out: Folder | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    forecaster: ForecasterSource | None = None,
    extend: Any = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Record:
    """Repeat a run or a plan from its record.

    A record names code of your own but does not hold or run it, so pass that code again.

    Parameters
    ----------
    record : Record or path
        A record, its netCDF file, or the folder that holds it.
    controller, forecaster, extend : default None
        The controller, forecaster and extensions of your own that the record was made with.
    out, overwrite, progress, workers, scheduler : default None
        As for `run`.

    Returns
    -------
    Record
    """
    earlier = record if isinstance(record, Record) else load_record(record)
    scenario, settings = earlier.scenario, earlier.settings
    source = controller or settings.get("controller")
    takes_options = isinstance(source, str | type) or isfunction(source) or earlier.kind == "plan"
    if extend and not takes_options:
        raise InputError("goes with a controller's name; set it where you make it", ("extend",))
    options = _options_again(settings, extend) if takes_options else {}
    if settings.get("controller") in BUILTIN and options.get("estimator") not in (None, "kalman"):
        named = options.pop("estimator")
        if "estimator" not in str(source):
            raise InputError(
                f"the record was made with {named}, whose code it does not hold; pass it again, "
                f'as the controller "{settings["controller"]},estimator=FILE.py:NAME"'
            )
    placement = Placement(workers=workers, scheduler=scheduler)
    if earlier.kind == "plan":
        return plan_record(scenario, options, out, overwrite, progress, placement)
    missing = {
        "controller": controller is None and settings["controller"] not in _SELF_CONTAINED,
        "forecaster": forecaster is None and settings["forecaster"],
    }
    for key in filter(missing.get, missing):
        raise InputError(
            f"the record was made with {settings[key]}, whose code it does not hold; "
            f"pass that {key} again"
        )
    for correction in corrections_since(earlier, settings["controller"] in BUILTIN):
        logging.getLogger("drsim").warning(correction)
    return run_record(
        scenario,
        controller or settings["controller"],
        options,
        settings["seed"],
        out,
        overwrite,
        progress,
        forecaster,
        placement,
    )


def _options_again(settings: dict[str, Any], extend: Any) -> dict[str, Any]:
    """The record's options, with the extensions that the caller gives in place of their names."""
    options = dict(settings["options"])
    is_ours = settings.get("controller", "plan") in BUILTIN
    if not (is_ours or "extensions" in settings):
        return options | ({"extend": extend} if extend else {})
    if ":" in str(options.get("formulation")):
        options["formulation"] = options["formulation"].rpartition(":")[2]
    if (named := options.pop("extend", None)) and not extend:
        names = ", ".join(each["name"] for each in settings.get("extensions", ())) or named
        raise InputError(
            f"the record was made with {names}, whose code it does not hold; pass extend again"
        )
    if not extend:
        return options
    with located("extend"):
        given = parse_extensions(extend)
    stored = [each["sha256"] for each in settings.get("extensions", ())]
    if named is None or [each.digest for each in given] != stored[-len(given) :]:
        warnings.warn("the extensions' source differs from the record's", stacklevel=3)
    return {**options, "extend": given}
