"""Model predictive control: the MILP, re-solved at every step from the measured state."""

from datetime import timedelta
from time import perf_counter
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, PlainValidator

from drsim.controllers.base import ScenarioController, horizon_in
from drsim.controllers.offsets import Offsets
from drsim.controllers.protocol import Decision, Observation
from drsim.controllers.thermostat import Thermostat
from drsim.core.arrays import Floats
from drsim.core.errors import InputError, SolverError
from drsim.core.spec import NonNegative, Positive
from drsim.core.timeline import DAY_S, parse_duration
from drsim.milp.part import Horizon, Softness
from drsim.planning.build import Milp, build_milp, check_size
from drsim.planning.decomposition.proof import compile_search
from drsim.planning.decomposition.rolling import RollingModel
from drsim.planning.options import PlanOptions
from drsim.scenario.validated import Scenario
from drsim.solvers.live import Effort
from drsim.solvers.report import relative_gap

# With few integers, these routines of HiGHS cost more than the search that they shorten.
_LEAN_HIGHS = {
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
}
_GAP, _INTEGER_STEPS = 0.01, 8
# Ends the rare search whose relative gap cannot close, as with an objective near zero.
_DEFAULT_NODE_LIMIT = 1000
# A kelvin-hour outside a limit costs as much as this many kWh at the horizon's dearest price.
_LIMIT_COST_KWH = 1000
# A kWh of overload costs as much as this many kelvin-hours, so comfort yields to the fuse.
_OVERLOAD_COST_KH = 1000


def _parse_horizon(value: object) -> timedelta | str:
    if value == "all":
        return "all"
    if not (horizon := parse_duration(value)):
        raise InputError('must be longer than zero, or "all"', value=value)
    return horizon


def _parse_integer_steps(value: object) -> int | str | None:
    if value is None or value == "all":
        return value and "all"
    if not str(value).isdecimal() or int(str(value)) < 1:
        raise InputError('must be a whole number from 1 up, or "all"', value=value)
    return int(str(value))


class MpcOptions(PlanOptions):
    horizon: Annotated[timedelta | Literal["all"], PlainValidator(_parse_horizon)] = timedelta(
        hours=24
    )
    integer_steps: Annotated[int | Literal["all"] | None, PlainValidator(_parse_integer_steps)] = (
        None
    )
    gap: Annotated[NonNegative, Field(lt=1)] = _GAP
    # None by default, because a time limit makes results depend on the machine.
    time_limit_s: Positive | None = None
    limit_cost_per_k_h: Positive | None = None
    offset_gain: Annotated[NonNegative, Field(le=1)] = 0.0

    @property
    def searches(self) -> bool:
        """The options of branch and bound ask for branch and bound."""
        limits = self.integer_steps, self.time_limit_s, self.node_limit, self.solver_seed
        return self.decomposes and limits == (None,) * 4 and self.gap == _GAP


class MPC(ScenarioController):
    """Applies the first step of a plan with soft limits, and plans again.

    By default it searches the MILP device by device, with every step integer. With
    `integer_steps` or any other option of branch and bound, that many steps are integer and the
    rest are relaxed. If no solution is found, the thermostat acts and the decision says so.
    docs/controllers.md lists the options.
    """

    def __init__(self, **options: Any) -> None:
        self.options = MpcOptions(**options)
        self.horizon, self.forecast_detail = self.options.horizon, self.options.needs_detail
        if not self.options.searches:
            from drsim.solvers.solver import check_solver  # linopy is slow to import

            check_solver(self.options)
        self._solving = self.options
        if self.options.solver == "highs" and self.options.integer_steps != "all":
            self._solving = self.options.replace(
                node_limit=self.options.node_limit or _DEFAULT_NODE_LIMIT,
                solver_options={**_LEAN_HIGHS, **self.options.solver_options},
            )
        self._fallback = Thermostat()

    def reset(self, scenario: Scenario, seed: int = 0) -> None:
        super().reset(scenario, seed)
        self._fallback.reset(scenario, seed)
        self._steps = self._timeline.steps
        if isinstance(self.horizon, timedelta):
            self._steps = min(self._steps, -(-self.horizon // scenario.step))
        check_size(self._steps, self._timeline.step_s)
        self._rolling: RollingModel | None = None
        self._effort = Effort()
        self._offsets = (
            Offsets(scenario, self.options.offset_gain) if self.options.offset_gain else None
        )
        if self.options.searches:
            compile_search()

    def act(self, observation: Observation) -> Decision:
        began = perf_counter()
        horizon = horizon_in(observation, self._timeline, self._steps)
        if self._offsets:
            horizon = self._offsets.corrected(horizon)
        decision = self._search(horizon, began) if self.options.searches else None
        if decision is None:
            decision = self._branch(horizon, observation, began)
        if self._offsets:
            self._offsets.expect(horizon.first, decision)
        return decision

    def _milp(self, horizon: Horizon, integer_steps: int | None) -> Milp:
        form, softness = self.options.model_form, self._softness(horizon)
        return build_milp(self.scenario, horizon, form, softness, integer_steps)

    def _search(self, horizon: Horizon, began: float) -> Decision | None:
        effort, rolling = self._effort, self._rolling
        effort.iterations, effort.nodes, effort.handling_seconds = 0, 0, perf_counter() - began
        solved = rolling.solve(None) if rolling and rolling.move_to(horizon) else None
        if solved is None:
            rebuilt = perf_counter()
            milp = self._milp(horizon, None)
            effort.handling_seconds += perf_counter() - rebuilt
            self._rolling = RollingModel.of(milp, horizon, effort)
            solved = (
                self._rolling.solve(rolling.level if rolling else None) if self._rolling else None
            )
        if solved is None:
            return None
        gap = relative_gap(solved.objective, solved.bound)
        return self._decision(
            solved.quantities,
            status="optimal" if gap <= _GAP else "feasible",
            objective=solved.objective,
            bound=solved.bound,
            gap=gap,
            nodes=effort.nodes,
            iterations=effort.iterations,
            build_seconds=effort.handling_seconds,
            solve_seconds=perf_counter() - began - effort.handling_seconds,
        )

    def _decision(self, plan: dict[str, dict[str, Floats]], **account: Any) -> Decision:
        return Decision(
            self._action({name: actions[0] for name, actions in plan["action"].items()}),
            predicted_c={name: course[1:] for name, course in plan["temperature_c"].items()},
            **account,
        )

    def _branch(self, horizon: Horizon, observation: Observation, began: float) -> Decision:
        from drsim.milp.assembly import assemble_packed
        from drsim.solvers.solver import solve_model

        wanted = self.options.integer_steps or _INTEGER_STEPS
        milp = self._milp(horizon, None if wanted == "all" else wanted)
        assembled = assemble_packed(milp.builder)
        try:
            report = solve_model(assembled.model, self._solving)
        except SolverError as error:
            # At the first step the set-up is wrong, and a run of fallbacks would hide that.
            if horizon.first == 0:
                raise
            return Decision(self._fallback.act(observation), f"failed: {error}", fallback=True)

        account: dict[str, Any] = {
            "status": report.status,
            "bound": report.bound,
            "nodes": report.nodes,
            "iterations": report.iterations,
            "build_seconds": perf_counter() - began - report.solve_seconds,
            "solve_seconds": report.solve_seconds,
        }
        if report.values is None:
            return Decision(self._fallback.act(observation), fallback=True, **account)
        plan = milp.read(report.values[assembled.labels])
        return self._decision(plan, objective=report.objective, gap=report.gap, **account)

    def _softness(self, horizon: Horizon) -> Softness:
        """Prices that follow the tariff, so that they outweigh any saving in any currency."""
        forecast = horizon.forecast
        dearest = max(
            np.abs(forecast[f"{way}_price_per_kwh"]).max() for way in ("import", "export")
        )
        top_level_cost = self.scenario.tariff.levels()[2][-1] * self._timeline.end_s / DAY_S
        automatic = max(_LIMIT_COST_KWH * dearest + 10 * top_level_cost, 1.0)
        cost_per_k_h = self.options.limit_cost_per_k_h or automatic
        return Softness(cost_per_k_h, _OVERLOAD_COST_KH * max(cost_per_k_h, automatic))
