"""One step of a small street's closed loop as one MILP: least overload first, then least cost."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array, vstack

from drsim.core.arrays import Floats
from drsim.milp.matrices import Matrices
from drsim.planning.street.joint import branched, joint_offers, with_slack
from drsim.planning.street.ledger import StreetLedger
from drsim.planning.street.offers import Homes
from drsim.scenario.street import FEEDER_TOLERANCE_KW, FeederLimits
from drsim.solvers.options import LEAN_HIGHS

# Of the value of the energy that the homes exchange, since their net cost may be near zero.
_GAP = 0.005
_ROUNDING_KWH = FEEDER_TOLERANCE_KW / 100


@dataclass
class JointStep:
    """It improves on the plans in the `ledger`, under the feeder's `limits`.

    Each kWh within `reserve_kw` of a limit costs `reserve_per_kwh`. Overload stays only if the
    homes would pay more than `overload_per_kwh` to avoid it, as they do to pass their own fuses.
    For that, a smaller overload counts as `least_worth_kwh`.
    """

    homes: Homes
    ledger: StreetLedger
    limits: FeederLimits
    reserve_kw: Floats
    price_per_kwh: float
    reserve_per_kwh: float
    overload_per_kwh: float
    least_worth_kwh: float
    node_limit: int
    reached_node_limit: bool = False

    def overload_kwh(self) -> float:
        return float(self.limits.excess_kw(self.ledger.total_kw, 0) @ self.limits.hours)

    def is_overload_avoidable(self) -> bool:
        """False if the range of the homes' devices already rules out any less."""
        least_kw, most_kw = self.ledger.range_kw()
        nearest_kw = np.clip(0, least_kw, most_kw)
        forced_kwh = float(self.limits.excess_kw(nearest_kw, 0) @ self.limits.hours)
        return self.overload_kwh() > forced_kwh + _ROUNDING_KWH

    def could_cost_less(self) -> bool:
        """False if the homes pay hardly more than they would without the limits."""
        free = self.ledger.free_terms(np.zeros(len(self.limits.hours)))
        alone = self.homes.ask_all("offer", free)
        return None in alone or self._cost() > sum(each.cost for each in alone) + self._allowance()

    def _cost(self) -> float:
        excess_kw = self.limits.less(self.reserve_kw).excess_kw(self.ledger.total_kw, 0)
        in_reserve_kw = np.minimum(excess_kw, self.reserve_kw)
        return self.ledger.costs.sum() + self.reserve_per_kwh * in_reserve_kw @ self.limits.hours

    def _allowance(self) -> float:
        exchanged_kwh = np.abs(self.ledger.net_kw).sum(axis=0) @ self.limits.hours
        return _GAP * self.price_per_kwh * exchanged_kwh

    def improve(self) -> bool:
        """Whether the homes now hold better plans."""
        offers = joint_offers(self.homes, self.limits.less(self.reserve_kw), self._solve)
        self.ledger.hold(offers)
        return bool(offers)

    def _solve(self, joined: Matrices) -> Floats | None:
        hours = self.limits.hours
        whole = with_slack(joined, self.reserve_per_kwh * hours, self.reserve_kw)
        whole = with_slack(whole, 0 * hours, np.inf)
        overload = np.pad(np.tile(hours, 2), (len(whole.cost) - 2 * len(hours), 0))
        most_kwh, most_cost, start = self.overload_kwh(), self._cost(), None
        if self.is_overload_avoidable():
            least = branched(
                replace(whole, cost=overload),
                mip_abs_gap=_ROUNDING_KWH,
                mip_max_nodes=self.node_limit,
                objective_bound=most_kwh,
            )
            if (avoided_kwh := most_kwh - least.objective) > _ROUNDING_KWH:
                most_kwh = least.objective
                most_cost += self.overload_per_kwh * max(avoided_kwh, self.least_worth_kwh)
                # HiGHS ignores its `objective_bound` once it has a start that costs more.
                if least.values is not None and whole.cost @ least.values[:-1] < most_cost:
                    start = least.values
        capped = replace(
            whole,
            matrix=csr_array(vstack([whole.matrix, csr_array(overload[None])])),
            row_lower=np.append(whole.row_lower, -np.inf),
            row_upper=np.append(whole.row_upper, most_kwh),
        )
        best = branched(
            capped,
            start=start,
            mip_rel_gap=0.0,
            mip_abs_gap=self._allowance(),
            mip_max_nodes=self.node_limit,
            objective_bound=most_cost,
            **LEAN_HIGHS,
        )
        self.reached_node_limit = best.status == "node_limit"
        return best.values if best.objective < most_cost else None
