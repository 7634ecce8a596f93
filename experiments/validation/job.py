"""`validate`: the error of eq. 13 against the ODE at several steps, and what it costs."""

from collections.abc import Sequence
from datetime import timedelta
from typing import Any

from drsim.controllers.resolve import ControllerSource
from drsim.core.errors import InputError, SolverError, located
from drsim.core.timeline import parse_duration
from drsim.core.version import installed_versions
from drsim.experiments.loop.jobs import run_record
from drsim.experiments.loop.keeping import Progress
from drsim.experiments.records.files import Folder, claimed_file, json_bytes, plain, write_files
from drsim.experiments.records.record import Record, load_record
from drsim.experiments.records.summaries import total
from drsim.experiments.reports.analyses.validation import FORMAT, VALIDATION, validation_findings
from drsim.experiments.reports.findings import Findings
from drsim.experiments.reports.folder import report
from drsim.experiments.validation.hold_error import thermal_errors
from drsim.experiments.validation.replays import netting_error, replayed
from drsim.planning.options import PlanOptions
from drsim.scenario.file import ScenarioSource, load_home
from drsim.scenario.validated import Scenario

DEFAULT_STEPS = [timedelta(minutes=minutes) for minutes in (1, 2, 5, 10, 15, 30, 60)]
# Unless asked, closed loops are left out at steps that would take many minutes.
QUICK_LOOP_STEPS = 150
_KEPT_POINTS = 2500


def validate(
    scenario: ScenarioSource = "reference",
    steps: Sequence[str | timedelta] | None = None,
    *,
    controller: ControllerSource = "thermostat",
    record: Record | Folder | None = None,
    discretisation: str = "mean",
    closed_loop: bool | None = None,
    time_limit_s: float = 20,
    seed: int = 0,
    out: Folder | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Findings:
    """Measure the error of the MILP's discrete-time model against the continuous-time plant.

    Both get the same actions, at each of several step lengths. A room with a mass and a layered
    tank are also modelled with several values of `planned_nodes`.

    Parameters
    ----------
    scenario
        A built-in name, a TOML file or a `Scenario`.
    steps
        Step lengths, such as `["5min", "15min"]`. By default, the scenario's own and those of 1,
        2, 5, 10, 15, 30 and 60 minutes that suit it.
    controller
        The controller that chooses the actions, as `run` takes it.
    record
        A record or its folder, which then supplies the scenario, the seed and the actions.
    discretisation
        The model to test: "mean" (the paper's), "exact" or "safe".
    closed_loop
        Whether also to run a replayed plan and the MPC at each step length, to see what the error
        costs. By default this is done for runs of at most 150 steps.
    time_limit_s
        Time limit for each plan. [s]
    seed
        Seed of everything random.
    out
        Folder for `validation.json` and the report.
    overwrite
        Whether to replace earlier results in `out`.
    progress
        Called with the number of parts done and the number in all.

    Returns
    -------
    Findings
        Its tables include "errors" [K], "causes" [K], "orders" of convergence, "netting"
        and, if a load has several nodes, "nodes" [K].

    References
    ----------
    Magalhães and Antunes, *Comparison of Thermal Load Models for MILP-Based Demand Response
    Planning*, eqs. 12 and 13.
    """
    plan_options: dict[str, Any] = {"discretisation": discretisation, "time_limit_s": time_limit_s}
    exact = PlanOptions(**plan_options).needs_detail
    given = record if record is None or isinstance(record, Record) else load_record(record)
    base = load_home(given.scenario if given else scenario)
    scenarios = _at_steps(base, [steps] if isinstance(steps, str) else steps, bool(given))
    path = None if out is None else claimed_file(out, VALIDATION, overwrite)

    looped = [
        each
        for each in scenarios
        if closed_loop or (closed_loop is None and each.timeline.steps <= QUICK_LOOP_STEPS)
    ]
    stored: dict[str, Any] = {"rows": [], "nodes": [], "netting": [], "closed_loop": []}
    advance = progress or (lambda done, total: None)
    for done, each in enumerate(scenarios):
        advance(done, len(scenarios) + len(looped))
        if given:
            run = replayed(given, each.step)
        else:
            options = {"plan": plan_options, "mpc": {"discretisation": discretisation}}
            own = options.get(controller, {}) if isinstance(controller, str) else {}
            run = run_record(each, controller, own, seed)
        step = {"step_seconds": each.timeline.step_s}
        by_body, by_nodes = thermal_errors(run, exact)
        stored["nodes"] += [step | row for row in by_nodes]
        for errors in by_body:
            every = -(-len(errors["drift_k"]) // _KEPT_POINTS)
            errors.update(drift_k=errors["drift_k"][every - 1 :: every], drift_every=every)
            stored["rows"].append(step | errors)
        stored["netting"].append({**step, **netting_error(run)})
    stored.update(
        format=FORMAT,
        scenario=base.name,
        currency=base.tariff.currency,
        actions=run.settings["controller"],
        seed=run.settings["seed"],
        discretisation=discretisation,
        versions=installed_versions(),
    )

    try:
        for done, each in enumerate(looped, len(scenarios)):
            advance(done, len(scenarios) + len(looped))
            for name, own in (("plan", plan_options), ("mpc", {"discretisation": discretisation})):
                stored["closed_loop"].append(_cost(each, name, own, stored["seed"]))
    finally:  # the loops are the slow part, so an interrupt keeps what came before
        if path:
            write_files({path: json_bytes(stored)})
    findings = validation_findings(plain(stored))
    if path:
        findings.files.extend(report(path.parent, overwrite=overwrite).files)
    return findings


def _at_steps(base: Scenario, steps: Sequence[Any] | None, recorded: bool) -> list[Scenario]:
    """Steps that were asked for must suit the scenario. Of the defaults, those that do are used."""
    if steps:
        with located("step"):
            asked = sorted({parse_duration(step) for step in steps})
        return [base.replace(step=step) for step in asked]
    suited = []
    for step in sorted({*DEFAULT_STEPS, base.step}):
        try:
            suited += [] if recorded and base.step % step else [base.replace(step=step)]
        except InputError:
            continue
    return suited


def _cost(
    scenario: Scenario, controller: str, options: dict[str, Any], seed: int
) -> dict[str, Any]:
    row = {"step_seconds": scenario.timeline.step_s, "controller": controller}
    try:
        record = run_record(scenario, controller, options, seed)
    except (InputError, SolverError) as error:
        return {**row, "error": str(error)}
    summary, first = record.summary, record.data.isel(time=0)
    row |= {key: total(summary[key]) for key in ("objective", "bill", "discomfort_kh", "fallbacks")}
    if controller == "plan":
        planned = first["solve_objective"].item()
        row |= {"planned_objective": planned, "plan_gap_percent": 100 * first["gap"].item()}
        row["above_planned"] = summary["objective"] - planned
    return row
