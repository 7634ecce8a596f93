"""Model predictive control: the MILP, re-solved at every step from the measured state."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from datetime import timedelta
from time import perf_counter
from typing import TYPE_CHECKING, Any, ClassVar

from drsim.controllers.base import ScenarioController, horizon_in
from drsim.controllers.default_penalties import (
    are_too_low,
    doubled,
    price_unit,
    score_notes,
    strict_penalties,
)
from drsim.controllers.horizon_end import HorizonEnd
from drsim.controllers.mpc_options import DEFAULT_GAP, MpcOptions
from drsim.controllers.offsets import Offsets
from drsim.controllers.protocol import Decision, Observation
from drsim.controllers.thermostat import Thermostat
from drsim.core.arrays import Floats
from drsim.core.errors import InputError, SolverError
from drsim.core.timeline import DAY_S
from drsim.grid.prices import marginal_prices
from drsim.milp.part import Horizon, Softness
from drsim.planning.branching import branched_if_wide
from drsim.planning.build import check_size
from drsim.planning.decomposition.linear import RecedingLp, is_linear
from drsim.planning.decomposition.proof import compile_search, split_of
from drsim.planning.decomposition.receding import RecedingSearch
from drsim.planning.diagnosis import blame_extension
from drsim.planning.model import HomeModel, Instance
from drsim.planning.penalties import OTHER_PENALTIES, Stakes, repriced, stakes_in
from drsim.planning.waste import without_waste
from drsim.scenario.validated import Scenario
from drsim.solvers.options import LEAN_HIGHS, SolveOptions
from drsim.solvers.report import Report
from drsim.solvers.solver import branch_and_bound, check_solver

if TYPE_CHECKING:
    import linopy

_INTEGER_STEPS = 8
# Ends the rare search whose relative gap cannot close, as with an objective near zero.
_DEFAULT_NODE_LIMIT = 1000
# Every tariff has two charges: energy, and power levels.
_USUAL_CHARGES = 2
_ACCOUNT = ("status", "method", "bound", "nodes", "iterations", "solve_seconds")
_CLEARED = "each decision refills mpc.model, so your changes to it are gone; use extend= instead"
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
        solving = {key: getattr(self.options, key) for key in SolveOptions.model_fields}
        if self.options.solver == "highs" and self.options.integer_steps != "all":
            solving["node_limit"] = self.options.node_limit or _DEFAULT_NODE_LIMIT
            solving["solver_options"] = {**LEAN_HIGHS, **self.options.solver_options}
        self._solving, self._fallback = SolveOptions(**solving), Thermostat()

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
        return [*self._approximations, *score_notes(self._scenario, self._dearest_kwh)]

    def reset(self, scenario: Scenario, seed: int = 0) -> None:
        super().reset(scenario, seed)
        self._fallback.reset(scenario, seed)
        options, self._steps = self.options, self._timeline.steps
        if isinstance(self.horizon, timedelta):
            self._steps = min(self._steps, -(-self.horizon // scenario.step))
        check_size(self._steps, self._timeline.step_s)
        self._home = HomeModel(scenario, options.model_form, options.extensions)
        self._search = RecedingSearch(options.method == "auto") if options.decomposes else None
        self._lp = RecedingLp()
        self._offsets = Offsets(scenario, options.offset_gain) if options.offset_gain else None
        self._has_added_charges = len(self._home.billing.charges) > _USUAL_CHARGES
        self._end = HorizonEnd.of(scenario, self._home.billing.charges)
        self._added_cost_per_kwh: Mapping[str, float] = {}
        self._level_revenues: Mapping[int, Floats] = {}
        self._stakes, self._stakes_due, self._dearest_kwh = Stakes(), 0, 0.0
        self._approximations: dict[str, None] = {}
        self._penalised = set(OTHER_PENALTIES)
        if self._search:
            compile_search()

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
        if self._offsets:
            self._offsets.expect(horizon.first, decision)
        return decision

    def _horizon_in(self, observation: Observation) -> Horizon:
        horizon = horizon_in(observation, self._timeline, self._steps)
        if self._has_added_charges:
            forecast, charges = horizon.forecast, self._home.billing.charges
            buy, _ = marginal_prices(
                charges, forecast, horizon.charges, self._timeline, horizon.first
            )
            extra = float(buy.mean()) - horizon.mean_import_price
            horizon = replace(horizon, extra_price_per_kwh=extra)
        horizon = self._end.valued(horizon) if self._end else horizon
        return self._offsets.corrected(horizon) if self._offsets else horizon

    def _solve(self, horizon: Horizon) -> tuple[Instance, Report]:
        instance, report = self._solve_once(horizon)
        extended, form = bool(self._home.extensions), self._home.form
        # Waste that an extension rewards can also leave the model unbounded.
        unsolved = extended and report.status in ("infeasible", "failed")
        tidy = without_waste(instance, report, None if extended else 1)
        if (unsolved or not tidy) and self._home.forbid_waste():
            instance, tidy = self._solve_once(horizon)
            # An extension will reward it again. A step's own circumstances may not.
            self._home.form = self._home.form if extended else form
        report = tidy or report
        self._home.assign(instance, report)
        if extended and report.status == "failed":
            raise SolverError(f"{self.options.solver} ended without a plan ({report.message})")
        if extended and report.status == "infeasible":
            softness = self._softness(horizon, self._stakes)
            if error := blame_extension(self._home, horizon, softness, self._integer_steps):
                raise error
        return instance, report

    def _solve_once(self, horizon: Horizon) -> tuple[Instance, Report]:
        if self._search and self._search.takes_on(horizon.first):
            instance = self._fill(horizon, None)
            if is_linear(instance) and (report := self._lp.solve(instance)):
                return instance, report
            split = split_of(instance, self.options)
            if split and (report := self._search.solve(split, horizon.first, DEFAULT_GAP)):
                # The search sees a battery or a car only as a price, and may miss much by that.
                if split.chainless and self.options.method == "auto":
                    report = branched_if_wide(instance, report, DEFAULT_GAP)
                return instance, report
        return self._branched(horizon)

    def _branched(self, horizon: Horizon) -> tuple[Instance, Report]:
        instance = self._fill(horizon, self._integer_steps)
        report = branch_and_bound(instance.stated, self._solving)
        if report.status == "optimal" and instance.is_fractional(report.values):
            report = replace(report, status="relaxed")
        return instance, report

    @property
    def _integer_steps(self) -> int | None:
        wanted = self.options.integer_steps or _INTEGER_STEPS
        return None if wanted == "all" else wanted

    def _fill(self, horizon: Horizon, integer_steps: int | None) -> Instance:
        """Energy put off beyond the horizon also pays what extensions added at the last step."""
        known = self._added_cost_per_kwh
        horizon = replace(horizon, added_cost_per_kwh=known, level_revenues=self._level_revenues)
        instance = self._home.fill(horizon, self._softness(horizon, self._stakes), integer_steps)
        self._added_cost_per_kwh = instance.added_cost_per_kwh()
        if self._added_cost_per_kwh and not known:
            return self._fill(horizon, integer_steps)
        if instance.stated.extended or horizon.first >= self._stakes_due:
            return self._outweighing(instance, integer_steps)
        return instance

    def _outweighing(self, instance: Instance, integer_steps: int | None) -> Instance:
        """The model, filled again if its costs have outgrown the default penalties."""
        horizon, found = instance.horizon, stakes_in(instance, self._penalised)
        used = self._softness(horizon, self._stakes)
        self._stakes = Stakes(*map(min, self._stakes, found))
        if are_too_low(used, self._softness(horizon, found)):
            # A cost that follows the penalties, as a user's device may have, must not raise them.
            probe = self._home.fill(horizon, doubled(used), integer_steps)
            self._penalised |= repriced(instance, probe)
            self._stakes = found = stakes_in(probe, self._penalised)
            instance = self._home.fill(horizon, self._softness(horizon, found), integer_steps)
        self._dearest_kwh = max(self._dearest_kwh, found.per_kwh)
        # Strict penalties follow energy prices and power levels without a look at the model.
        if not (used.is_true_cost or self._has_added_charges):
            self._stakes_due = horizon.first + horizon.steps
        return instance

    def _decision(
        self, instance: Instance, report: Report, observation: Observation, began: float
    ) -> Decision:
        report = instance.concluded(report)
        account = {key: getattr(report, key) for key in _ACCOUNT}
        if report.values is None:
            action, predicted_c = self._fallback.act(observation), {}
        else:
            plan, solution = instance.read(report.values), instance.stated.by_column(report.values)
            self._level_revenues = instance.milp.grid.level_revenues(solution)
            self._approximations |= dict.fromkeys(instance.milp.notes())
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
        unit = self._price_unit(horizon, stakes)
        return strict_penalties(unit, top_level_cost, self.options.limit_cost_per_k_h)

    def _price_unit(self, horizon: Horizon, stakes: Stakes) -> float:
        added = max(map(abs, self._added_cost_per_kwh.values()), default=0)
        return price_unit(horizon.dearest_price_per_kwh + added, stakes, self._timeline.step_h)
