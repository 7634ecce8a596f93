"""Finding a plan at one power level: the large chains together, and then each chain in turn."""

import numpy as np

from drsim.core.arrays import Floats, Ints
from drsim.planning.decomposition.arrays import (
    AIM_HIGH,
    AIM_LOW,
    BUY,
    CEILING,
    COUNTED,
    EXPORT_LIMIT,
    FLOOR,
    IMPORT_LIMIT,
    PRICE,
    SELL,
    SHIFT_DOWN,
    SHIFT_PRICE,
    SHIFT_STIFFNESS,
    SHIFT_UP,
    SOFT_LIMIT,
    Chains,
)
from drsim.planning.decomposition.beam import beam_search
from drsim.planning.decomposition.bounds import Guide
from drsim.planning.decomposition.cells import blank_values, solve_chain
from drsim.planning.decomposition.costs import marginal_costs, metered_kw, own_cost, schedule_cost
from drsim.planning.decomposition.master import Master, Plan, Relaxation
from drsim.planning.decomposition.rest import Rest
from drsim.planning.decomposition.split import Split
from drsim.planning.decomposition.steering import Steering

# States closer than this share of a chain's largest push count as one.
_ALIKE = 1 / 30
_SINGLE_WIDTH = 8
# Searches with side rows: until a plan keeps them, and in all once one does.
_MOST_ROUNDS, _ENOUGH_ROUNDS = 7, 2
# Further searches, each with the battery and the car where the last plan left them.
_NEARBY_ROUNDS = 2
# Of the mean price, for each kW by which a battery or a car is moved from the LP's plan.
_STIFFNESS_PER_KW = 0.05
# The gap at which the last step's plan is kept as it is.
_CLOSE_ENOUGH = 0.01
_OWN_LIMITS = [IMPORT_LIMIT, SOFT_LIMIT]
_LIMITS = [*_OWN_LIMITS, CEILING]


def find_plan(
    master: Master,
    relaxation: Relaxation,
    level: int,
    guide: Guide,
    width: int,
    earlier: Ints | None,
    thorough: bool,
) -> Plan | None:
    """`earlier` modes are kept unless the search beats them."""
    split, prices, rest = master.split, relaxation.prices, relaxation.rest
    if split.side is not None:
        return _steered(master, relaxation, level, guide, width, earlier, thorough)
    best = None
    for _ in range(1 + _NEARBY_ROUNDS * (thorough and bool(split.chainless))):
        planner = Planner(split, rest, guide, prices.chains, prices.tariff(level))
        level_cost = split.connection.level_cost(level, prices.cost)
        enough = guide.bound * (1 + _CLOSE_ENOUGH * np.sign(guide.bound)) - level_cost
        modes = planner.search(width, earlier, thorough, enough)
        plan = None if modes is None else master.complete(level, modes, planner.net_kw(modes))
        if plan is None or (best and plan.cost >= best.cost):
            break
        best, rest = plan, rest.around(split, plan.values)
    # The search sees a battery or a car only as a price, so it can misjudge the earlier modes.
    if split.chainless and earlier is not None and not (best and (best.modes == earlier).all()):
        kept = master.complete(level, earlier)
        best = kept if kept and (best is None or kept.cost < best.cost) else best
    return best


def _steered(
    master: Master,
    relaxation: Relaxation,
    level: int,
    guide: Guide,
    width: int,
    earlier: Ints | None,
    thorough: bool,
) -> Plan | None:
    split, prices = master.split, relaxation.prices
    steering, duals, reference = Steering(split), prices.duals, relaxation.values
    best = None if earlier is None else master.complete(level, earlier)
    for round_ in range(_MOST_ROUNDS):
        planner = Planner(
            split, relaxation.rest, guide, *steering.guidance(level, duals, reference)
        )
        if (modes := planner.search(width, earlier, thorough or round_ > 0)) is None:
            break
        plan = master.complete(level, modes, planner.net_kw(modes))
        if plan and (best is None or plan.cost < best.cost):
            best = plan
        values = plan.values if plan else master.without_side_rows(level, modes)
        if values is None or (best and round_ + 1 >= _ENOUGH_ROUNDS * (1 + thorough)):
            break
        raised = steering.raised(duals, values, relaxation.values, round_)
        if raised is None and not (plan and steering.has_shared_caps):
            break
        duals = duals if raised is None else raised
        if plan:  # first all that the plan's peak allows, and then half of the way back
            reference = (values + relaxation.values) / 2 if round_ % 2 else values
    return best


class Planner:
    def __init__(
        self, split: Split, rest: Rest, guide: Guide, chains: Chains, tariff: Floats
    ) -> None:
        self._rest, self._guide, self._chains = rest, guide, chains
        self._joint, self._fixed_net_kw = split.joint, split.connection.fixed_net_kw
        self._tariff = self._open_tariff = _with_shifts(tariff, rest, rest.shifts_kw)
        self._weight, stretches = split.stretches.weight, split.stretches
        if len(stretches.step) > len(tariff):
            # The chains' later steps can still add to an open interval, at the LP's price.
            room_kw = np.array([[0], [chains.power_kw.max(axis=1).sum()]])
            self._open_tariff = _with_shifts(tariff, rest, rest.shifts_kw + room_kw)
            self._open_tariff[:, SHIFT_STIFFNESS] = 0
        largest = np.abs(chains.push[:, 0]).max(axis=1)
        self._alike = np.where(chains.traits[:, COUNTED] > 0, 1, np.maximum(_ALIKE * largest, 1e-9))

    def search(
        self, width: int, earlier: Ints | None, thorough: bool, enough: float = -np.inf
    ) -> Ints | None:
        """`earlier` modes that cost no more than `enough` are kept without a search."""
        chains, joint, guide, rest = self._chains, self._joint, self._guide, self._rest
        if earlier is not None and not thorough and not rest.shifts_kw.any():
            every = np.arange(len(earlier))
            if self._cost(earlier, every, self._fixed_net_kw) <= enough:
                return earlier
        others_kw = self._fixed_net_kw + rest.chainless_kw + rest.minor_kw
        modes, tariffs = np.zeros(chains.drift.shape, np.int64), (self._tariff, self._open_tariff)
        if thorough:  # count on the small chains to make room under the limits
            tariffs = tariffs[0].copy(), tariffs[1].copy()
            for tariff in tariffs:
                tariff[:, _LIMITS] += rest.minor_kw[:, None]
        found = not joint.size or beam_search(
            chains, guide.cells, guide.values, *tariffs, others_kw, joint, width, self._alike, modes
        )
        if earlier is not None:
            kept = earlier.copy()
            # A schedule may no longer be possible, as when a cycle has begun and left its chain.
            for chain in joint.tolist() if found else ():
                if own_cost(chains, chain, kept[chain]) == np.inf:
                    kept[chain] = modes[chain]
            cost = self._cost(kept, joint, others_kw)
            if cost < (self._cost(modes, joint, others_kw) - 1e-9 if found else np.inf):
                modes, found = kept, True
        if not found:
            return None

        minor = [chain for chain in range(len(modes)) if chain not in joint]
        modes[minor] = 0
        for chain in minor:
            self._improve(modes, chain)
        least_kw = self.net_kw(modes) + self._tariff[:, SHIFT_DOWN]
        if thorough or (least_kw[:, None] > self._tariff[:, _LIMITS]).any():
            for chain in [*joint.tolist(), *minor]:
                self._improve(modes, chain)
        return modes

    def net_kw(self, modes: Ints) -> Floats:
        fixed_kw = self._fixed_net_kw + self._rest.chainless_kw
        return fixed_kw + self._power_kw(modes, np.arange(len(modes)))

    def _power_kw(self, modes: Ints, chosen: Ints) -> Floats:
        return metered_kw(self._chains, chosen, modes)

    def _cost(self, modes: Ints, chosen: Ints, others_kw: Floats) -> float:
        return schedule_cost(self._chains, chosen, modes, self._tariff, others_kw)

    def _improve(self, modes: Ints, chain: int) -> None:
        """One chain's best answer to what all the others do."""
        chains, cells, alone = self._chains, self._guide.cells, np.array([chain])
        others_kw = self.net_kw(modes) - self._power_kw(modes, alone)
        values, trial = blank_values(chains, cells), modes.copy()
        costs = marginal_costs(chains, chain, self._tariff, others_kw, self._weight)
        solve_chain(chains, cells, costs, chain, values)
        found = beam_search(
            chains,
            cells,
            values,
            self._tariff,
            self._tariff,
            others_kw,
            alone,
            _SINGLE_WIDTH,
            self._alike,
            trial,
        )
        if found and self._cost(trial, alone, others_kw) < self._cost(modes, alone, others_kw):
            modes[chain] = trial[chain]


def _with_shifts(tariff: Floats, rest: Rest, shifts_kw: Floats) -> Floats:
    """Where a battery or a car is at work, it takes up a chain's change at the LP's price."""
    if not shifts_kw.any():
        return tariff.copy()
    flexible, price = tariff.copy(), rest.table[:, PRICE]
    flexible[:, [SHIFT_DOWN, SHIFT_UP]], flexible[:, SHIFT_PRICE] = shifts_kw.T, price
    flexible[:, SHIFT_STIFFNESS] = _STIFFNESS_PER_KW * np.abs(tariff[:, BUY]).mean()
    # The meter's price rises at each kink. The devices aim for where it meets theirs.
    limit_kw, beyond = tariff[:, _OWN_LIMITS].min(axis=1), np.full(len(price), np.inf)
    kinks_kw = np.array([-beyond, -tariff[:, EXPORT_LIMIT], np.zeros(len(price)), limit_kw])
    slopes = np.array([np.zeros(len(price)), tariff[:, SELL], tariff[:, BUY]])
    for column, margin in ((AIM_LOW, -1e-9), (AIM_HIGH, 1e-9)):
        passed = (slopes < price + margin).sum(axis=0, keepdims=True)
        aim_kw = np.take_along_axis(kinks_kw, passed, axis=0)
        flexible[:, column] = aim_kw.clip(tariff[:, FLOOR], tariff[:, CEILING])
    return flexible
