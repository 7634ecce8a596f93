"""The open-loop plan: the paper's problem over the whole run, with hard limits."""

from copy import copy
from dataclasses import replace
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from drsim.core.arrays import Floats
from drsim.core.errors import InfeasibleError, SolverError
from drsim.milp.part import Horizon, Softness
from drsim.planning.build import whole_run
from drsim.planning.diagnosis import blame_extension, explain_infeasible
from drsim.planning.linearisation import along, along_relaxation, is_linearised, settled
from drsim.planning.live import dived_families
from drsim.planning.model import HomeModel, Instance
from drsim.planning.options import PlanOptions
from drsim.planning.waste import solve_without_waste, without_waste
from drsim.plant.actions import within
from drsim.results.datasets import household_dataset, labelled
from drsim.scenario.draws import check_seed, realise
from drsim.scenario.file import ScenarioSource, load_home
from drsim.scenario.validated import Scenario
from drsim.solvers.report import Report
from drsim.solvers.solver import branch_and_bound, check_solver

if TYPE_CHECKING:
    import linopy


class HardProblem:
    """The MILP with hard limits, over any horizon."""

    _instance: Instance

    def __init__(self, scenario: Scenario, horizon: Horizon, options: PlanOptions) -> None:
        check_solver(options)
        self.scenario, self.options, self._horizon = scenario, options, horizon
        began = perf_counter()
        self._home = HomeModel(scenario, options.model_form, options.extensions)
        self._handed_out, self._is_unsettled = False, is_linearised(scenario)
        if self._is_unsettled:
            # Soft limits, since the first linearisation may be too rough to keep them.
            soft = Softness(_KWH_PER_K_H * (horizon.dearest_price_per_kwh or 1.0))
            self._horizon = along_relaxation(horizon, lambda each: self._home.fill(each, soft))
        self._fill()
        self._build_seconds, self._searched = perf_counter() - began, self._instance

    @property
    def model(self) -> "linopy.Model":
        """The linopy model. `solve` takes it as it then is, and leaves its solution in it."""
        model, self._handed_out = self._home.model, True
        self._instance = self._home.instance or self._instance
        return model

    def search(self) -> Report:
        """Solve. At a limit, the report may hold a bound and no plan."""
        if self._handed_out:
            self._home.labelled.forget_solution()
        _, report = solve_without_waste(self._home, self._settled)
        self._home.assign(self._instance, report)
        if report.status == "infeasible":
            raise self._infeasible()
        if report.status == "failed":
            raise self._no_plan(report)
        self._searched = self._instance  # reading `model` may renumber its variables
        return report

    def _fill(self) -> None:
        self._instance, self._filled_form = self._home.fill(self._horizon), self._home.form

    def _solved(self) -> tuple[Instance, Report]:
        if self._home.form is not self._filled_form:
            self._fill()
        elif self._handed_out:
            self._instance = self._instance.reread()
        try:
            return self._instance, self._by_method()
        except KeyboardInterrupt as interrupt:
            report = vars(interrupt).pop("report", None)
            tidy = report and without_waste(self._instance, report)
            if tidy and tidy.values is not None:
                self._home.assign(self._instance, tidy)
                self._searched = self._instance
                vars(interrupt)["plan"] = self.dataset(tidy)
            raise

    def _settled(self) -> tuple[Instance, Report]:
        """Solve. A linearised model is then moved onto its plan, and solved again if need be."""
        instance, report = self._solved()
        if not self._horizon.last_plan or self._home.was_changed or not instance.stated.is_plain:
            return instance, report
        for solves in range(1, _MOST_SOLVES + 1):
            if report.values is None:
                break
            found = settled(instance, report, self._home.fill, self.options.gap)
            self._is_unsettled = found is None
            if found:
                self._instance, self._horizon = found[0], found[0].horizon
                return found
            if solves < _MOST_SOLVES and report.status == "optimal":
                self._horizon = along(instance, report.values)
                self._fill()
                if (again := self._solved()[1]).values is not None:
                    instance, report = self._instance, again.after(report, again.method)
                    continue
            break
        self._horizon = instance.horizon
        self._fill()
        return self._instance, report

    def _by_method(self) -> Report:
        # The decomposition would branch on a network's binaries anew for each schedule it tries.
        is_for_solver = self.options.method == "auto" and dived_families(self._instance)
        if self.options.decomposes and not is_for_solver:
            from drsim.planning.decomposition.proof import decompose  # numba is slow to import

            if report := decompose(self._instance, self.options):
                return report
        report = branch_and_bound(self._instance.stated, self.options)
        return self._or_scheduled(report) if report.status.endswith("_limit") else report

    def _or_scheduled(self, report: Report) -> Report:
        """`report`, with the plan that keeps each device's own `schedule` if that is cheaper."""
        stated, m = copy(self._instance.stated), self._instance.stated.matrices
        schedules = [part.schedule for part in self._instance.milp.parts.values() if part.schedule]
        if not (schedules and stated.is_plain):
            return report
        stated.matrices = replace(m, lower=m.lower.copy(), upper=m.upper.copy())
        for columns, values in schedules:
            at = m.variables.positions[stated.labelled.labels[columns]]
            stated.matrices.lower[at] = np.maximum(m.lower[at], values)
            stated.matrices.upper[at] = np.minimum(m.upper[at], values)
        kept = branch_and_bound(stated, self.options)
        if kept.values is not None and (report.values is None or kept.objective < report.objective):
            report = replace(report, values=kept.values, objective=kept.objective)
        return report.after(kept, report.method)

    def _infeasible(self) -> InfeasibleError:
        cause = explain_infeasible(self.scenario, self._horizon, self.options.model_form)
        # What was done to the model by hand may be the cause, and cannot be taken away to see.
        if not cause and self._home.was_changed:
            return InfeasibleError(_CHANGED)
        error = None if cause else blame_extension(self._home, self._horizon)
        return error or InfeasibleError(f"no plan is feasible: {cause or _UNEXPLAINED}")

    def _no_plan(self, report: Report) -> SolverError:
        mend = _MENDS.get(report.status, "check its licence and size limit, or read its log")
        return SolverError(f"{self.options.solver} ended without a plan ({report.message}); {mend}")

    def figures(self, report: Report) -> dict[str, Any]:
        report = self._searched.concluded(report)
        return {
            **{key: getattr(report, key) for key in ("status", "objective", "bound", "gap")},
            **{key: getattr(self.options, key) for key in _METHOD},
            "method": report.method,
            "decomposed": report.method == "decomposition",
            **report.size,
            **{key: getattr(report, key) for key in _EFFORT},
            "build_seconds": self._build_seconds,
        }

    def solve(self) -> xr.Dataset:
        """The plan on timestamps, with its status, bound, gap, size and timings as attributes.

        After Ctrl-C, the KeyboardInterrupt carries the best `plan` so far, if one was found.
        """
        return self.dataset(self.search())

    def dataset(self, report: Report) -> xr.Dataset:
        if report.values is None:
            raise self._no_plan(report)
        return self._dataset(report, self._searched.stated.by_column(report.values))

    def _dataset(self, report: Report, solution: Floats) -> xr.Dataset:
        quantities = self._instance.milp.read(solution)
        for name, space in self.scenario.action_spaces.items():
            quantities["action"][name] = within(quantities["action"][name], space)
        data = household_dataset(
            self.scenario, self._horizon.first, self._horizon.forecast, quantities
        )
        grid = self._instance.milp.grid
        flows_kw, level_kw = grid.metered_kw(solution), grid.level_kw(solution)
        flows_kw[2] += grid.cut_kw(solution)
        for key, by_interval in zip(("import_kw", "export_kw", "spill_kw"), flows_kw, strict=True):
            data[key] = "time", grid.stretches.step_means(by_interval)
        data.attrs.update(
            self.figures(report),
            peak_kw=float(flows_kw[0].max()),
            power_level_kw=level_kw if np.isfinite(level_kw) else np.nan,
        )
        if notes := self._instance.milp.notes() + [_UNSETTLED] * self._is_unsettled:
            data.attrs["notes"] = "\n".join(notes)  # netCDF keeps a text, but not every list
        return labelled(data)


class Problem(HardProblem):
    """A scenario's MILP over its whole run. Change or export `model`, then call `solve`.

    Parameters
    ----------
    scenario : Scenario, str or path
        A scenario, a built-in name or a TOML file.
    seed : int
        Draws the scenario's variation.
    **options
        `formulation`, `method`, `extend`, `gap`, `time_limit_s` and the others in docs/mpc.md.

    References
    ----------
    Magalhães and Antunes, *Comparison of Thermal Load Models for MILP-Based Demand Response
    Planning*, eqs. 1-33.
    """

    def __init__(
        self, scenario: ScenarioSource = "reference", /, *, seed: int = 0, **options: Any
    ) -> None:
        checked, loaded = PlanOptions(**options), load_home(scenario)
        loaded.warn()
        truth = realise(loaded, check_seed(seed))
        super().__init__(truth, whole_run(truth, checked.needs_detail), checked)


_METHOD = ("formulation", "eliminate_temperatures", "discretisation", "netting", "solver")
_EFFORT = ("nodes", "iterations", "ticks", "solve_seconds", "cpu_seconds")
_MOST_SOLVES, _KWH_PER_K_H = 3, 100.0
_UNSETTLED = (
    "the plan differs from the one that its model is linearised along, so the plant may break "
    "its limits; run it with the controller plan to see"
)
_UNEXPLAINED = "no single device or power level explains it"
_CHANGED = (
    "no plan is feasible, or the objective is unbounded, in the changed model; check any "
    "constraints that you added, and the bounds of your variables"
)
_MENDS = {"time_limit": "raise the time limit", "node_limit": "raise the node limit"}
