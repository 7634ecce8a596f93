"""A street's plan and its proof: prices give the bound, and turns under the limits the plan."""

from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np

from drsim.core.arrays import Floats, Ints
from drsim.core.errors import InfeasibleError, SolverError
from drsim.milp.matrices import Matrices
from drsim.planning.options import PlanOptions
from drsim.planning.street.home import MOST_EFFORT, SAME_LEVEL, Alone
from drsim.planning.street.joint import MOST_HOME_STEPS, TINY_HOME_STEPS, branched, joint_offers
from drsim.planning.street.ledger import StreetLedger
from drsim.planning.street.offers import Homes
from drsim.planning.street.prices import Bundle
from drsim.scenario.street import FEEDER_TOLERANCE_KW, Street
from drsim.solvers.options import highs_limits

_PRICE_ROUNDS, _LEAST_PRICE_ROUNDS = 12, 4
# Prices are settled once a round promises less than this share of the gap asked for.
_SETTLED = 0.03
# Penalties, in units of the dearest price.
_FIRST_PENALTY, _RISE, _MOST_PENALTY, _FORBIDDING = 0.05, 2.0, 1e3, 30.0
# The first rounds of relief keep each home's power level. A tiny street branches after them.
_RELIEF_ROUNDS, _QUICK_RELIEF_ROUNDS = 40, 10
_PARTS, _ROUNDING, _NODE_LIMIT = 8, 1e-6, 2000


class StreetPlanner:
    """`kept` is the best plan so far, by home. It is copied here, because a home may hang later."""

    def __init__(
        self,
        homes: Homes,
        street: Street,
        options: PlanOptions,
        progress: Callable[[int, int], None] | None = None,
    ) -> None:
        self._homes, self._options, self._progress = homes, options, progress
        self._limits, self._timeline = street.limits(), street.timeline
        self._deadline_s = perf_counter() + (options.time_limit_s or np.inf)
        self._orders = np.random.default_rng(options.solver_seed or 0)
        home_steps = homes.size * street.timeline.steps
        self._is_small = home_steps <= MOST_HOME_STEPS
        self._is_tiny = self._is_small and home_steps <= TINY_HOME_STEPS
        self.objective, self.bound, self.rounds, self.branched = np.inf, -np.inf, 0, False
        self.price_per_kwh = np.zeros(len(self._limits.hours))

    @property
    def status(self) -> str:
        allowed = self._options.gap * abs(self.objective) + _ROUNDING
        if self.objective < np.inf and self.objective - self.bound <= allowed:
            return "optimal"
        return "time_limit" if perf_counter() > self._deadline_s else "feasible"

    def solve(self) -> None:
        self.alone: list[Alone] = self._round("alone", [()] * self._homes.size)
        offers, limits = [each.offer for each in self.alone], self._limits
        self._dearest = max(each.dearest_price_per_kwh for each in self.alone) or 1.0
        self._bundle = Bundle(limits, offers, self._dearest)
        net_kw = self._bundle.net_kw[0].copy()
        self._ledger = StreetLedger(self._homes, net_kw, limits)
        for home, offer in enumerate(offers):
            self._ledger.enter(home, offer)
        self._raise_bound(self.price_per_kwh, np.array([offer.bound for offer in offers]))
        self._keep_if_best()
        if self.objective == np.inf:
            self._check_range()
            self._find_prices()
            self._fit()
        if self.objective == np.inf:
            self._check_relaxation()
        for effort in range(2, MOST_EFFORT + 1):
            if self.objective < np.inf and self.status == "feasible":
                self._tighten(effort)
            if self.objective < np.inf and self.status == "feasible":
                self._improve(effort)
            # In a tiny street, branching is quicker than the homes' harder searches.
            is_due = effort == (2 if self._is_tiny else MOST_EFFORT)
            if self._is_small and is_due and self.status == "feasible":
                self._branch()
        if self.objective == np.inf:
            raise SolverError(self._no_plan())

    def _round(self, method: str, arguments: list[tuple[Any, ...]]) -> list[Any]:
        answers: list[Any] = []
        for part in np.array_split(np.arange(self._homes.size), self._parts()):
            answers += self._homes.ask(method, {h: arguments[h] for h in part.tolist()}).values()
            self._tell(len(answers))
        self.rounds += 1
        return answers

    def _parts(self) -> int:
        return int(np.clip(self._homes.size // _PARTS, 1, _PARTS))

    def _tell(self, done: int) -> None:
        if self._progress:
            self._progress(done, self._homes.size)

    def _raise_bound(self, price_per_kwh: Floats, bounds: Floats) -> None:
        if (bound := float(bounds.sum()) - self._bundle.worth(price_per_kwh)) > self.bound:
            self.bound = bound

    def _keep_if_best(self) -> None:
        ledger = self._ledger
        if not ledger.excess_kw().any() and ledger.costs.sum() < self.objective:
            self.kept = self._homes.ask_all("keep")
            self.objective = float(ledger.costs.sum())

    def _find_prices(self) -> None:
        bundle = self._bundle
        for number in range(_PRICE_ROUNDS):
            price = bundle.next_prices()
            terms, starts = self._ledger.free_terms(price), bundle.priced(price).argmin(axis=0)
            effort = 1 if number % 4 == 3 else SAME_LEVEL
            offers = self._round("priced", [(terms, start, effort) for start in starts.tolist()])
            self._raise_bound(price, np.array([offer.bound for offer in offers]))
            promised = bundle.learn(price, offers)
            allowed = self._options.gap * abs(bundle.estimate(bundle.price_per_kwh))
            is_settled = number + 1 >= _LEAST_PRICE_ROUNDS and promised < _SETTLED * allowed
            if is_settled or perf_counter() > self._deadline_s:
                break
        self.price_per_kwh = bundle.next_prices()

    def _fit(self) -> None:
        """From the offers that fit best, to plans that keep the limits."""
        chosen = dict(enumerate((number,) for number in self._bundle.fitting_choice().tolist()))
        for home, offer in self._homes.ask("choose", chosen).items():
            self._ledger.enter(home, offer)
        self._ledger.penalty_per_kwh[:] = _FIRST_PENALTY * self._dearest
        self._relieve(self.price_per_kwh)

    def _relieve(self, price_per_kwh: Floats) -> None:
        ledger, most = self._ledger, _MOST_PENALTY * self._dearest
        ledger.price_per_kwh = price_per_kwh
        for number in range(_QUICK_RELIEF_ROUNDS if self._is_tiny else _RELIEF_ROUNDS):
            over = ledger.excess_kw() > 0
            if not over.any() or perf_counter() > self._deadline_s:
                break
            ledger.penalty_per_kwh[over] = np.minimum(_RISE * ledger.penalty_per_kwh[over], most)
            ledger.relieve(self._order(), len(over), int(number >= _QUICK_RELIEF_ROUNDS))
            self.rounds += 1
        self._keep_if_best()

    def _improve(self, effort: int) -> None:
        """Homes give up room that is worth less to them than its price, then use what is left."""
        ledger = self._ledger
        for share in (1.0, 0.0):
            ledger.price_per_kwh = share * self.price_per_kwh
            ledger.penalty_per_kwh[:] = _FORBIDDING * self._dearest
            ledger.take_turns(self._order(), min(effort - 1, 2), progress=self._tell)
            self.rounds += 1
            self._relieve(ledger.price_per_kwh)
            if self.status != "feasible":
                return

    def _tighten(self, effort: int) -> None:
        """Bound every home again at the best prices, each to its share of the gap that is left."""
        bundle, price = self._bundle, self.price_per_kwh
        terms, priced = self._ledger.free_terms(price), bundle.priced(price)
        needed = self.objective - self._options.gap * abs(self.objective)
        spare = max(bundle.estimate(price) - needed, 0.1 * (self.objective - needed))
        slack, starts = 0.9 * spare / self._homes.size, priced.argmin(axis=0).tolist()
        offers = self._round("priced", [(terms, start, effort, slack) for start in starts])
        bundle.add(offers)
        self._raise_bound(price, np.array([offer.bound for offer in offers]))

    def _order(self) -> Ints:
        return self._ledger.drawn_order(self._orders)

    def _branch(self) -> None:
        self.branched = True
        self._ledger.hold(joint_offers(self._homes, self._limits, self._solve_jointly))
        self._keep_if_best()

    def _solve_jointly(self, whole: Matrices) -> Floats | None:
        """Branch on all homes at once. It raises `bound`, and returns any better solution."""
        limits = highs_limits(self._options, self._deadline_s, self.bound, _NODE_LIMIT)
        outcome = branched(whole, objective_bound=self.objective, **limits)
        if (bound := min(outcome.bound, self.objective)) == np.inf:
            raise InfeasibleError(_INFEASIBLE)
        self.bound = max(self.bound, bound)
        return outcome.values if outcome.objective < self.objective else None

    def _check_range(self) -> None:
        """Refuse at once a limit that is out of the devices' reach."""
        least_kw, most_kw = self._ledger.range_kw()
        for way, needed_kw, limit_kw in (
            ("import", least_kw, self._limits.import_kw),
            ("export", -most_kw, self._limits.export_kw),
        ):
            if (beyond := np.flatnonzero(needed_kw > limit_kw + FEEDER_TOLERANCE_KW)).size:
                at = beyond[0]
                raise InfeasibleError(
                    f"no plan is feasible: at {self._timeline.describe(self._limits.edges_s[at])} "
                    f"the homes {way} at least {needed_kw[at]:.4g} kW whatever they do, and "
                    f"feeder.{way}_limit_kw is {limit_kw[at]:.4g}. {_ADVICE}"
                )

    def _check_relaxation(self) -> None:
        """Look for prices at which even the homes' LPs must use more than the limits give."""
        ledger = self._ledger
        signs = np.where(ledger.total_kw > self._limits.import_kw, 1, -1)
        for direction in (self.price_per_kwh, signs * (ledger.excess_kw() > 0).astype(float)):
            if not direction.any():
                continue
            price = direction / np.abs(direction).max()
            least = sum(self._homes.ask_all("least_worth", price))
            if least > self._bundle.worth(price) + FEEDER_TOLERANCE_KW * self._limits.hours.sum():
                raise InfeasibleError(_INFEASIBLE)

    def _no_plan(self) -> str:
        overload_kwh = self._ledger.excess_kw() @ self._limits.hours
        cause = "in the time limit" if self.status == "time_limit" else "and none was ruled out"
        return (
            f"no plan that keeps the feeder's limits was found {cause}; the nearest passes them "
            f"by {overload_kwh:.3g} kWh. {_ADVICE}"
        )


_ADVICE = "Raise the feeder's limit, or run the coordinated controller, which passes it least"
_INFEASIBLE = (
    f"no plan is feasible: the homes cannot keep both the feeder's limits and their own. {_ADVICE}"
)
