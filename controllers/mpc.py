"""Model predictive control: the MILP, re-solved at every step from the measured state."""

import warnings
from dataclasses import replace
from datetime import timedelta
from functools import partial
from time import perf_counter
from typing import TYPE_CHECKING, Any, ClassVar

from drsim.controllers.base import ScenarioController, horizon_in
from drsim.controllers.default_penalties import score_notes, strict_penalties
from drsim.controllers.estimation import Estimation, planned_networks
from drsim.controllers.horizon_end import HorizonEnd
from drsim.controllers.mpc_options import MpcOptions
from drsim.controllers.protocol import Decision, Observation
from drsim.controllers.soft_model import SoftModel
from drsim.controllers.thermostat import Thermostat
from drsim.core.arrays import Floats
from drsim.core.errors import InputError, SolverError
from drsim.core.timeline import DAY_S
from drsim.grid.prices import marginal_prices
from drsim.milp.part import Horizon, Softness
from drsim.planning.build import check_size
from drsim.planning.diagnosis import blame_extension
from drsim.planning.linearisation import LastPlan, compile_linearisation, is_linearised
from drsim.planning.model import HomeModel, Instance
from drsim.planning.penalties import Stakes
from drsim.planning.receding import RecedingSolver
from drsim.planning.waste import solve_without_waste
from drsim.scenario.validated import Scenario
from drsim.solvers.report import Report
from drsim.solvers.solver import check_solver

if TYPE_CHECKING:
    import linopy

_INTEGER_STEPS = 8
_ACCOUNT = ("status", "method", "bound", "nodes", "iterations", "solve_seconds")
_CLEARED = "each decision refills mpc.model, so your changes to it are gone; use extend= instead"
_NO_RESERVE = "the plan keeps no hot water in reserve for an unforeseen draw; stochastic does"
_UNGUARDED = "no plan was found in a step, so the thermostat acted, which ignores extensions"


class MPC(ScenarioController):
    """Model predictive control: solve the MILP with soft limits, apply one step, and solve again.

    If no solution is found, the thermostat acts for that step and the decision says so.

    Parameters
    ----------
    **options
        `horizon` (24 hours by default), `method`, `extend`, `formulation` and the others in
        docs/mpc.md.

    Examples
    --------
    >>> mpc = drsim.MPC(horizon="12h", extend=evening_cap)
    >>> record = drsim.run("reference", mpc)
    >>> mpc.model.variables["import_kw"].solution
    """

    metering = True
    _Options: ClassVar[type[MpcOptions]] = MpcOptions

    def __init__(self, **options: Any) -> None:
        self.options = self._Options(**options)
        self.horizon, self.forecast_detail = self.options.horizon, self.options.needs_detail
        check_solver(self.options)
        self._fallback = Thermostat()

    @property
    def model(self) -> "linopy.Model":
        """The linopy model of the last decision, with its extensions and its solution.

        It is the same object throughout a run, refilled at each step. Use `extend` to change it.
        """
        if self._scenario is None or self._home.instance is None:
            raise InputError("the MPC has no model before its first decision; run it first")
        return self._home.model

    @property
    def notes(self) -> list[str]:
        """What a user should know about the run so far."""
        if self._scenario is None:
            return []
        scores = score_notes(self._scenario, self._soft.dearest_kwh)
        return [*self._estimation.notes, *self._approximations, *scores, *self._reserve_notes()]

    def _reserve_notes(self) -> list[str]:
        """A plan that knows a tank's layers heats just enough for the draws that it expects."""
        forecast = self.scenario.forecast.of("draw_l_per_min")
        if forecast.is_truth or hasattr(self, "forecast_samples"):
            return []
        networks = planned_networks(self.scenario)
        tanks = [name for each in networks for name, n in each.nodes.items() if n.is_layered]
        return [f"devices.{name}: {_NO_RESERVE}" for name in tanks]

    def reset(self, scenario: Scenario, seed: int = 0) -> None:
        super().reset(scenario, seed)
        self._fallback.reset(scenario, seed)
        options, self._steps = self.options, self._timeline.steps
        if isinstance(self.horizon, timedelta):
            self._steps = min(self._steps, -(-self.horizon // scenario.step))
        check_size(self._steps, self._timeline.step_s)
        self._home = HomeModel(scenario, options.model_form, options.extensions)
        self._soft = SoftModel(self._home, self._softness)
        integer_steps = options.integer_steps or _INTEGER_STEPS
        self._solver = RecedingSolver(options, None if integer_steps == "all" else integer_steps)
        self._estimation = Estimation(scenario, options, seed)
        self._end = HorizonEnd.of(scenario, self._home.billing.charges)
        self._last_plan = LastPlan() if is_linearised(scenario) else None
        self._approximations: dict[str, None] = {}
        compile_linearisation(scenario)

    def act(self, observation: Observation) -> Decision:
        began = perf_counter()
        if self._home.was_changed:
            warnings.warn(_CLEARED, stacklevel=2)
        horizon = self._horizon_in(observation)
        try:
            decision = self._decision(*self._solve(horizon), observation, began)
        except SolverError as error:
            # At the first step the set-up is wrong, and a run of fallbacks would hide that.
            if horizon.first == 0:
                raise
            decision = Decision(self._fallback.act(observation), f"failed: {error}", fallback=True)
        if decision.fallback and self._home.extensions:
            warnings.warn(_UNGUARDED, stacklevel=2)
        return self._estimation.noted(decision)

    def _horizon_in(self, observation: Observation) -> Horizon:
        horizon = horizon_in(observation, self._timeline, self._steps)
        if self._home.has_added_charges:
            forecast, charges = horizon.forecast, self._home.billing.charges
            buy, _ = marginal_prices(
                charges, forecast, horizon.charges, self._timeline, horizon.first
            )
            extra = float(buy.mean()) - horizon.mean_import_price
            horizon = replace(horizon, extra_price_per_kwh=extra)
        horizon = self._end.valued(horizon) if self._end else horizon
        horizon = self._estimation.informed(horizon, observation)
        if self._last_plan:
            return self._last_plan.given_to(horizon, lambda each: self._soft.fill(each, None))
        return horizon

    def _solve(self, horizon: Horizon) -> tuple[Instance, Report]:
        home, form, solve = self._home, self._home.form, partial(self._solve_once, horizon)
        if not home.extensions:
            # Only the first step is applied, and the next decision may find that waste doesn't pay.
            instance, report = solve_without_waste(home, solve, steps=1)
            home.form = form
        else:
            instance, report = solve_without_waste(home, solve)
        home.assign(instance, report)
        if home.extensions and report.status == "failed":
            raise SolverError(f"{self.options.solver} ended without a plan ({report.message})")
        if home.extensions and report.status == "infeasible":
            softness = self._softness(horizon, self._soft.stakes)
            if error := blame_extension(home, horizon, softness, self._solver.integer_steps):
                raise error
        return instance, report

    def _solve_once(self, horizon: Horizon) -> tuple[Instance, Report]:
        return self._solver.solve(partial(self._soft.fill, horizon), horizon.first)

    def _decision(
        self, instance: Instance, report: Report, observation: Observation, began: float
    ) -> Decision:
        report = instance.concluded(report)
        account = {key: getattr(report, key) for key in _ACCOUNT}
        if report.values is None:
            action, predicted_c = self._fallback.act(observation), {}
        else:
            plan, solution = instance.read(report.values), instance.stated.by_column(report.values)
            self._soft.level_revenues = instance.milp.grid.level_revenues(solution)
            self._approximations |= dict.fromkeys(instance.milp.notes())
            if self._last_plan:
                self._last_plan.remember(instance, report.values)
            if self._end:
                self._end.expect(instance.horizon.first, plan["power_kw"])
            action = self._action(self._first_actions(instance, report.values, plan))
            predicted_c = {name: course[1:] for name, course in plan["temperature_c"].items()}
            account |= {"objective": report.objective, "gap": report.gap}
        return Decision(
            action,
            fallback=report.values is None,
            build_seconds=perf_counter() - began - report.solve_seconds,
            predicted_c=predicted_c,
            **account,
        )

    def _first_actions(
        self, instance: Instance, by_label: Floats, plan: dict[str, dict[str, Floats]]
    ) -> dict[str, float]:
        return {name: actions[0] for name, actions in plan["action"].items()}

    def _softness(self, horizon: Horizon, stakes: Stakes) -> Softness:
        top_level_cost = self._home.billing.levels.cost_per_day[-1] * self._timeline.end_s / DAY_S
        unit = self._soft.price_unit(horizon, stakes)
        return strict_penalties(unit, top_level_cost, self.options.limit_cost_per_k_h)
