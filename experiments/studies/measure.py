"""What a worker does with one task."""

import threading
import warnings
from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from time import perf_counter
from typing import Any

import numpy as np
import xarray as xr

from drsim.controllers.guard import Guarded
from drsim.controllers.resolve import resolve_controller
from drsim.core.errors import DataWarning, InputError
from drsim.devices.thermal.network import Network
from drsim.experiments.loop.closed_loop import ClosedLoop
from drsim.experiments.loop.jobs import plan_record, run_record
from drsim.experiments.loop.processes import Placement
from drsim.experiments.records.decisions import DecisionLog
from drsim.experiments.records.imports import ImportProfile
from drsim.experiments.records.study_folder import Result, Series
from drsim.experiments.studies.task import Task, digest, processor, software
from drsim.planning.formulations import FORMULATIONS
from drsim.results.street_data import home_totals
from drsim.scenario.draws import controller_seed, dated, realise
from drsim.scenario.file import load_scenario
from drsim.scenario.street import Street
from drsim.scenario.validated import Scenario
from drsim.scenario.views import description, true_plant

# A worker with several threads still takes one case at a time, so that its timings hold.
_ONE_AT_A_TIME = threading.Lock()
_states: dict[str, list[Any]] = {}
# The study's workers already fill the cores.
_IN_THIS_PROCESS = Placement(workers=0)


def execute(task: Task) -> Result:
    if software(str(task.options.get("solver", "highs"))) != task.software:
        problem = "the worker's drsim, Python or libraries differ from the driver's; match them"
        return Result(error=problem, final=False)
    # The driver has shown the data's warnings, and the findings repeat them.
    with _ONE_AT_A_TIME, warnings.catch_warnings(action="ignore", category=DataWarning):
        if task.formulation:
            FORMULATIONS[task.formulation.name] = task.formulation
        try:
            if task.job == "plan" or (task.options and task.solves):
                _warm_up()
            result = {"plan": _plan, "run": _run, "same-states": _same_states}[task.job](task)
            # A cluster's workers may not have the processor that the key names.
            return replace(result, figures={**result.figures, "processor": processor()})
        except InputError as error:
            return Result(error=str(error))
        except Exception as error:  # a user's controller may raise anything
            return Result(error=f"{type(error).__name__}: {error}", final=False)


@cache
def _warm_up() -> None:
    """The first solve in a process loads libraries, which is no case's cost."""
    run_record(load_scenario(duration="15min"), "mpc", {"integer_steps": 1})


def _plan(task: Task) -> Result:
    from drsim.planning.problem import Problem
    from drsim.solvers.solver import relaxation_bound

    if isinstance(task.scenario, Street):
        options = {**task.options, "seed": task.seed}
        plan = plan_record(task.scenario, options, None, False, placement=_IN_THIS_PROCESS)
        figures = {**plan.summary, **_hidden_nodes(task.scenario.scenarios)}
        return Result(figures, series=Series.of(plan.data), home_totals=home_totals(plan.data))
    problem = Problem(true_plant(realise(task.scenario, task.seed)), seed=task.seed, **task.options)
    report = problem.search()
    figures = {**problem.figures(report), "relaxation": relaxation_bound(problem.model)}
    figures |= {"notes": task.scenario.notes, **_hidden_nodes([task.scenario])}
    if report.values is None:
        return Result(figures)
    data = problem.dataset(report)
    figures["notes"] += data.attrs.get("notes", "").splitlines()
    return Result(figures, series=Series.of(data))


def _hidden_nodes(homes: Iterable[Scenario]) -> dict[str, bool]:
    """Marks a plan whose bound is not the plant's: it lacks some nodes, or is linearised."""
    for devices in (true_plant(home).devices for home in homes):
        planned = Network(devices, planned=True)
        if planned.size < Network(devices).size or not planned.is_linear or planned.dependent_feeds:
            return {"hidden_nodes": True}
    return {}


def _run(task: Task) -> Result:
    record = run_record(
        task.scenario, task.controller, task.options, task.seed, placement=_IN_THIS_PROCESS
    )
    figures = {**record.summary, **_decision_figures(record.data, task.deadline_s)}
    figures |= _decomposed(task, record.data)
    if pv_kwh := figures["pv_kwh"]:
        figures["self_consumption"] = 1 - (figures["export_kwh"] + figures["spilt_kwh"]) / pv_kwh
    kept = record if task.keep_record else None
    return Result(
        figures,
        record=kept,
        series=Series.of(record.data),
        imports=ImportProfile.of(record.data, record.scenario),
        home_totals=home_totals(record.data) if record.is_street else None,
    )


def _same_states(task: Task) -> Result:
    """Time a controller at states that the default MPC visits, since trajectories part."""
    controller, settings = resolve_controller(task.controller, task.options)
    controller = Guarded(controller, settings["controller"])
    controller.reset(description(dated(task.scenario, task.seed)), controller_seed(task.seed))
    observations = _visited_states(task)
    log = DecisionLog(list(task.scenario.devices), len(observations))
    for position, observation in enumerate(observations):
        began = perf_counter()
        action = controller.act(observation)
        log.note(position, action, perf_counter() - began)
    states = [[each["step"], each["peak_kw"], each["devices"]] for each in observations]
    data, totals = log.dataset(len(observations)), log.totals(len(observations))
    figures = _decision_figures(data, task.deadline_s) | _decomposed(task, data)
    return Result({**figures, **totals, "states_id": digest(states)})


def _visited_states(task: Task) -> list[Any]:
    options = {
        k: v for k, v in task.options.items() if k in ("horizon", "discretisation", "netting")
    }
    recipe = digest([task.scenario_digest, task.seed, task.sampled_states, options])
    if recipe not in _states:
        leader, settings = resolve_controller("mpc", options)
        loop = ClosedLoop(task.scenario, leader, {**settings, "seed": task.seed})
        steps, count = task.scenario.timeline.steps, task.sampled_states
        sampled = {steps * part // count for part in range(min(count, steps))}
        sampled = sampled if count < steps else set(range(steps))
        observations = [loop.observation]
        observations += [loop.observation for done in loop.steps() if done in sampled]
        _states.clear()
        _states[recipe] = observations
    return _states[recipe]


def _decomposed(task: Task, data: xr.Dataset) -> dict[str, bool]:
    """Whether the MPC made any of its decisions by the decomposition."""
    if task.controller != "mpc":
        return {}
    return {"decomposed": "method" in data and bool((data["method"] == "decomposition").any())}


def _decision_figures(data: xr.Dataset, deadline_s: float) -> dict[str, Any]:
    figures: dict[str, Any] = {
        "decisions": data["decision_seconds"].size,
        "deadline_seconds": deadline_s,
        "deadline_misses": int((data["decision_seconds"] > deadline_s).sum()),
    }
    for part in ("build", "solve", "decision"):
        if (seconds := data.get(f"{part}_seconds")) is not None and seconds.count():
            quantiles = np.nanquantile(seconds, [0.5, 0.95, 1])
            for name, value in zip(("median", "p95", "worst"), quantiles, strict=True):
                figures[f"{part}_{name}_seconds"] = value
    if "status" in data:
        figures["solves_at_limit"] = int(data["status"].isin(["time_limit", "node_limit"]).sum())
        figures |= {key: float(data[key].sum()) for key in ("iterations", "nodes")}
    return figures
