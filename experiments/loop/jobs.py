"""Run, plan and run again: the jobs that the command line and Python share."""

import logging
import shlex
import warnings
from collections.abc import Callable
from inspect import isfunction
from math import isfinite
from pathlib import Path
from time import monotonic
from typing import Any

import xarray as xr

from drsim.controllers.loading import BUILTIN
from drsim.controllers.resolve import ControllerSource, extension_settings, resolve_controller
from drsim.core.errors import InputError, located
from drsim.experiments.loop.closed_loop import ClosedLoop
from drsim.experiments.records.corrections import corrections_since
from drsim.experiments.records.destination import Destination, step_table
from drsim.experiments.records.files import Folder, csv_bytes, plain, replacing
from drsim.experiments.records.record import Record, load_record
from drsim.forecasts.own import ForecasterSource, forecaster_name
from drsim.planning.extensions import parse_extensions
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
    forecaster: ForecasterSource | None = None,
    **options: Any,
) -> Record:
    """Run a controller in closed loop against the plant.

    Parameters
    ----------
    scenario : Scenario, str or path
        A scenario, a built-in name or a TOML file.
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
    return run_record(scenario, controller, options, seed, out, overwrite, progress, forecaster)


def run_record(
    scenario: ScenarioSource,
    controller: ControllerSource,
    options: dict[str, Any],
    seed: int = 0,
    out: Folder | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    forecaster: ForecasterSource | None = None,
) -> Record:
    seed, loaded = check_seed(seed), load_scenario(scenario)
    acting, settings = resolve_controller(controller, options)
    settings |= {"seed": seed, "forecaster": forecaster_name(forecaster)}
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
    if record.kind == "plan":
        objective, gap = (record.data.attrs[key] for key in ("objective", "gap"))
        proof = f"a gap of {gap:.2%}" if isfinite(gap) else "no bound yet"
        error.add_note(f"The best plan so far has an objective of {objective:.4f}, and {proof}.")
    if destination is None:
        return
    is_interrupt = isinstance(error, KeyboardInterrupt)
    path = _save_quickly(record, destination) if is_interrupt else destination.save(record)[0]
    kept = "It is" if record.kind == "plan" else f"The first {record.summary['steps']} steps are"
    error.add_note(f"{kept} in {path}.")
    if is_interrupt:
        error.add_note(f"For its figure: drsim report {shlex.quote(str(path))}")


def _save_quickly(record: Record, destination: Destination) -> Path:
    """Without the figure, which takes seconds that a scheduler may not grant."""
    destination.checkpoint(record)
    netcdf, table, _ = destination.paths
    with replacing(table) as scratch:
        scratch.write_bytes(csv_bytes(step_table(record.data)))
    return netcdf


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
    """Solve the MILP once, over the whole run, with hard limits and perfect foresight.

    Parameters
    ----------
    scenario : Scenario, str or path
        A scenario, a built-in name or a TOML file.
    out : path, default None
        A folder for the record, a CSV table and the figure.
    overwrite : bool
        Whether to replace earlier results in `out`.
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
    return plan_record(scenario, options, out, overwrite).data


def plan_record(
    scenario: ScenarioSource, options: dict[str, Any], out: Folder | None, overwrite: bool
) -> Record:
    from drsim.planning.problem import Problem

    loaded = dated(load_scenario(scenario), check_seed(options.get("seed", 0)))
    problem = Problem(loaded, **options)
    destination = None if out is None else Destination(out, "plan", overwrite)
    settings = {
        "options": {**problem.options.to_dict(keep_none=True), "seed": options.get("seed", 0)},
        **extension_settings(problem),
    }

    def record(data: xr.Dataset) -> Record:
        summary = plain({"scenario": data.attrs["name"], "steps": data.sizes["time"], **data.attrs})
        del summary["name"]
        return Record("plan", loaded, settings, data, {**summary, "notes": loaded.notes})

    try:
        data = problem.solve()
    except KeyboardInterrupt as interrupt:
        if (best := vars(interrupt).get("plan")) is None:
            interrupt.add_note("No plan had been found yet.")
        else:
            _keep(record(best), destination, interrupt)
        raise
    return _saved(record(data), destination)


def rerun(
    record: Record | Folder,
    controller: ControllerSource | None = None,
    *,
    out: Folder | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    forecaster: ForecasterSource | None = None,
    extend: Any = None,
) -> Record:
    """Repeat a run or a plan from its record.

    A record names code of your own but does not hold or run it, so pass that code again.

    Parameters
    ----------
    record : Record or path
        A record, its netCDF file, or the folder that holds it.
    controller, forecaster, extend : default None
        The controller, forecaster and extensions of your own that the record was made with.
    out, overwrite, progress : default None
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
    if earlier.kind == "plan":
        return plan_record(scenario, options, out, overwrite)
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
