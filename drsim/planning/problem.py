"""The open-loop plan: the paper's problem over the whole run, with hard limits."""

from dataclasses import replace
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from drsim.core.arrays import Floats
from drsim.core.errors import InfeasibleError, SolverError
from drsim.milp.assembly import Assembled, assemble_named
from drsim.milp.part import Horizon
from drsim.planning.build import build_milp, whole_run
from drsim.planning.diagnosis import explain_infeasible
from drsim.planning.options import PlanOptions
from drsim.plant.datasets import household_dataset, labelled
from drsim.scenario.draws import check_seed, realise
from drsim.scenario.file import ScenarioSource, load_scenario
from drsim.scenario.validated import Scenario
from drsim.solvers.report import Report
from drsim.solvers.solver import check_solver, solve_model

if TYPE_CHECKING:
    import linopy


class HardProblem:
    """The MILP with hard limits, over any horizon."""

    def __init__(self, scenario: Scenario, horizon: Horizon, options: PlanOptions) -> None:
        check_solver(options)
        self.scenario, self.options, self._horizon = scenario, options, horizon
        began = perf_counter()
        self._milp = build_milp(scenario, horizon, options.model_form)
        self._assembled: Assembled | None = None
        self._build_seconds = perf_counter() - began

    @property
    def model(self) -> "linopy.Model":
        """Once it has been asked for, it is what the solver gets, with whatever was added."""
        return self._named().model

    def _named(self) -> Assembled:
        if self._assembled is None:
            began = perf_counter()
            self._assembled = assemble_named(self._milp.builder)
            self._build_seconds += perf_counter() - began
        return self._assembled

    def search(self) -> Report:
        """Solve, with values by column. At a limit, the report may hold a bound and no plan."""
        report = None
        if self.options.decomposes and self._assembled is None:
            from drsim.planning.decomposition.proof import solve_by_devices

            report = solve_by_devices(self._milp, self.options)
        if report is None:
            report = solve_model(self.model, self.options)
            if report.values is not None:
                self.model.assign_result(report.result)
                report = replace(report, values=report.values[self._named().labels])
        if report.status == "infeasible":
            cause = explain_infeasible(self.scenario, self._horizon, self.options.discretisation)
            raise InfeasibleError(f"no plan is feasible: {cause or _UNEXPLAINED}")
        if report.status == "failed":
            raise self._no_plan(report)
        return report

    def _no_plan(self, report: Report) -> SolverError:
        mend = _MENDS.get(report.status, "check its licence and size limit, or read its log")
        return SolverError(f"{self.options.solver} ended without a plan ({report.message}); {mend}")

    def figures(self, report: Report) -> dict[str, Any]:
        return {
            **{key: getattr(report, key) for key in ("status", "objective", "bound", "gap")},
            **{key: getattr(self.options, key) for key in _METHOD},
            "decomposed": report.result is None,
            **report.size,
            **{key: getattr(report, key) for key in _EFFORT},
            "build_seconds": self._build_seconds,
        }

    def solve(self) -> xr.Dataset:
        """The plan on timestamps, with its status, bound, gap, size and timings as attributes."""
        report = self.search()
        if report.values is None:
            raise self._no_plan(report)
        return self._dataset(report, report.values)

    def _dataset(self, report: Report, solution: Floats) -> xr.Dataset:
        quantities = self._milp.read(solution)
        data = household_dataset(
            self.scenario, self._horizon.first, self._horizon.forecast, quantities
        )
        # From the net power by the meter's rule, since at equal prices the solver's split is free.
        level_kw, export_limit_kw = self._milp.grid.level_kw(solution)
        net_kw = data["net_kw"]
        data["import_kw"] = net_kw.clip(min=0)
        data["export_kw"] = (-net_kw).clip(0, export_limit_kw)
        data["spill_kw"] = (-net_kw - export_limit_kw).clip(min=0)
        data.attrs.update(
            self.figures(report),
            peak_kw=float(data["import_kw"].max()),
            power_level_kw=level_kw if np.isfinite(level_kw) else np.nan,
        )
        return labelled(data)


class Problem(HardProblem):
    """A scenario's MILP. Add constraints to `model` or export it, then call `solve`.

    `seed` draws the scenario's variation. docs/model.md lists the options.
    """

    def __init__(
        self, scenario: ScenarioSource = "reference", /, *, seed: int = 0, **options: Any
    ) -> None:
        checked, loaded = PlanOptions(**options), load_scenario(scenario)
        loaded.warn()
        truth = realise(loaded, check_seed(seed))
        super().__init__(truth, whole_run(truth, checked.needs_detail), checked)


_METHOD = ("formulation", "eliminate_temperatures", "discretisation", "solver")
_EFFORT = ("nodes", "iterations", "ticks", "solve_seconds", "cpu_seconds")
_UNEXPLAINED = "no single device or power level explains it; check any constraints that you added"
_MENDS = {"time_limit": "raise the time limit", "node_limit": "raise the node limit"}
