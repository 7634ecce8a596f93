"""The primal side: finding a good schedule for the chains at one power level.

A few chains get one beam search over their joint modes. Many are scheduled one at a time. The
master problem then completes the schedule to a solution of the whole model.
"""

import numpy as np

from drsim.core.arrays import Floats, Ints, Mask
from drsim.planning.decomposition.arrays import (
    ABOVE_COST,
    AIM_HIGH,
    AIM_LOW,
    BELOW_COST,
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
# The orders in which chains are tried, if they are scheduled one at a time.
_MOST_ORDERS = 3
# The most searches under side rows, and the number that is enough once a plan keeps them.
_MOST_ROUNDS, _ENOUGH_ROUNDS = 7, 2
# Further searches, each with the battery and the car where the last plan left them.
_NEARBY_ROUNDS = 2
# Moving a battery or a car from the LP's plan gets dearer by this share of the mean price per kW.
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
    """The best plan that a beam of this `width` finds, or None.

    The `earlier` modes are kept unless the search beats them. A `thorough` search also lets each
    chain respond to the others, and searches again around what a battery or a car then does.
    """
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
    """`find_plan` for a model with side rows: search again at dearer duals while it breaks them."""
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
    """Searches the chains' modes, with the grid's cost at `tariff` and the `rest` as planned."""

    def __init__(
        self, split: Split, rest: Rest, guide: Guide, chains: Chains, tariff: Floats
    ) -> None:
        self._rest, self._guide, self._chains = rest, guide, chains
        self._joint, self._fixed_kw = split.joint, split.connection.fixed_net_kw + rest.chainless_kw
        self._tariff = self._open_tariff = _with_shifts(tariff, rest, rest.shifts_kw)
        self._plain_tariff = tariff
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
        """Modes by chain and step, or None. `earlier` ones that cost at most `enough` are kept."""
        chains, joint, guide, rest = self._chains, self._joint, self._guide, self._rest
        may_keep = not thorough and not rest.shifts_kw.any()
        if may_keep and earlier is not None and self._whole_cost(earlier) <= enough:
            return earlier
        if not joint.size:
            return self._one_at_a_time(earlier)
        minor_kw = rest.single_kw.sum(axis=0)
        others_kw = self._fixed_kw + minor_kw
        modes, tariffs = np.zeros(chains.drift.shape, np.int64), (self._tariff, self._open_tariff)
        if thorough:  # count on the minor chains to make room under the limits
            tariffs = tariffs[0].copy(), tariffs[1].copy()
            for tariff in tariffs:
                tariff[:, _LIMITS] += minor_kw[:, None]
        found = beam_search(
            chains, guide.cells, guide.values, *tariffs, others_kw, joint, width, self._alike, modes
        )
        if earlier is not None:
            kept = self._still_possible(earlier, modes, joint.tolist() if found else [])
            cost = self._cost(kept, joint, others_kw)
            if cost < (self._cost(modes, joint, others_kw) - 1e-9 if found else np.inf):
                modes, found = kept, True
        if not found:
            return None

        minor = [chain for chain in range(len(modes)) if chain not in joint]
        modes[minor] = 0
        for chain in minor:
            self._improve(modes, chain)
        if thorough or self._overloads(self.net_kw(modes)).any():
            for chain in [*joint.tolist(), *minor]:
                self._improve(modes, chain)
        return modes

    def net_kw(self, modes: Ints) -> Floats:
        """The home's net power by interval, if the chains take these modes."""
        return self._fixed_kw + metered_kw(self._chains, np.arange(len(modes)), modes)

    def _whole_cost(self, modes: Ints) -> float:
        return self._cost(modes, np.arange(len(modes)), self._fixed_kw)

    def _cost(self, modes: Ints, chosen: Ints, others_kw: Floats) -> float:
        return schedule_cost(self._chains, chosen, modes, self._tariff, others_kw)

    def _overloads(self, net_kw: Floats) -> Mask:
        """By interval: whether import passes a limit, even after a battery or a car gives way."""
        least_kw = net_kw + self._tariff[:, SHIFT_DOWN]
        return np.any(least_kw[:, None] > self._tariff[:, _LIMITS], axis=1)

    def _one_at_a_time(self, earlier: Ints | None) -> Ints | None:
        """Schedule the chains in turn, largest first, in a time that is linear in their number.

        Chains that find too little room move to the front for another try, as in squeaky wheel
        optimisation. In the best result, each chain then responds once to all the others.
        """
        chains, found = self._chains, []
        order = np.argsort(-chains.power_kw.max(axis=1), kind="stable").tolist()
        for _ in range(_MOST_ORDERS):
            modes, squeezed = self._in_order(order)
            found.append(modes)
            if squeezed == order[: len(squeezed)]:
                break
            order = squeezed + [chain for chain in order if chain not in squeezed]
        if earlier is not None:
            found.append(self._still_possible(earlier, found[0], order))
        modes = min(found, key=self._whole_cost)
        for chain in order:
            self._improve(modes, chain)
        return modes if self._whole_cost(modes) < np.inf else None

    def _in_order(self, order: list[int]) -> tuple[Ints, list[int]]:
        """A schedule, and the chains in it that break a limit of their own or of the grid.

        Each chain sees the schedules of those before it. It takes those after it to follow the
        LP, and to give way at the LP's price if it needs their room.
        """
        chains, rest, squeezed = self._chains, self._rest, []
        with_hard_limits = chains._replace(traits=chains.traits.copy())
        with_hard_limits.traits[:, [BELOW_COST, ABOVE_COST]] = np.inf
        modes, placed_kw = np.zeros(chains.drift.shape, np.int64), self._fixed_kw
        for place, chain in enumerate(order):
            later_kw = rest.single_kw[order[place + 1 :]].sum(axis=0)
            shifts_kw = rest.shifts_kw - np.outer((1, 0), later_kw.clip(0))
            tariff = _with_shifts(self._plain_tariff, rest, shifts_kw)
            modes[chain] = self._best_response(chain, tariff, placed_kw + later_kw)
            own_kw = metered_kw(chains, np.array([chain]), modes)
            placed_kw = placed_kw + own_kw
            breaks_own_limit = own_cost(with_hard_limits, chain, modes[chain]) == np.inf
            if breaks_own_limit or own_kw[self._overloads(placed_kw)].any():
                squeezed.append(chain)
        return modes, squeezed

    def _still_possible(self, earlier: Ints, modes: Ints, chosen: list[int]) -> Ints:
        """`earlier`, with `modes` for each chosen chain that can no longer follow it.

        That happens when a cycle has begun, for example.
        """
        kept = earlier.copy()
        for chain in chosen:
            if own_cost(self._chains, chain, kept[chain]) == np.inf:
                kept[chain] = modes[chain]
        return kept

    def _improve(self, modes: Ints, chain: int) -> None:
        """Replace one chain's schedule by its best response to the others', if that is cheaper."""
        alone, trial = np.array([chain]), modes.copy()
        others_kw = self.net_kw(modes) - metered_kw(self._chains, alone, modes)
        trial[chain] = self._best_response(chain, self._tariff, others_kw)
        if self._cost(trial, alone, others_kw) < self._cost(modes, alone, others_kw):
            modes[chain] = trial[chain]

    def _best_response(self, chain: int, tariff: Floats, others_kw: Floats) -> Ints:
        """The chain's cheapest schedule beside `others_kw`. It idles if it finds none."""
        chains, cells = self._chains, self._guide.cells
        values, modes = blank_values(chains, cells), np.zeros(chains.drift.shape, np.int64)
        costs = marginal_costs(chains, chain, tariff, others_kw, self._weight)
        solve_chain(chains, cells, costs, chain, values)
        guide = cells, values, tariff, tariff, others_kw
        beam_search(chains, *guide, np.array([chain]), _SINGLE_WIDTH, self._alike, modes)
        return modes[chain]


def _with_shifts(tariff: Floats, rest: Rest, shifts_kw: Floats) -> Floats:
    """The tariff with devices that can shift the net power down and up by `shifts_kw`.

    They do so at the LP's price, as a battery that is at work takes up a chain's change.
    """
    if not shifts_kw.any():
        return tariff.copy()
    flexible, price = tariff.copy(), rest.table[:, PRICE]
    flexible[:, [SHIFT_DOWN, SHIFT_UP]], flexible[:, SHIFT_PRICE] = shifts_kw.T, price
    flexible[:, SHIFT_STIFFNESS] = _STIFFNESS_PER_KW * np.abs(tariff[:, BUY]).mean()
    # The meter's marginal price rises at each kink. The devices aim for where it meets the LP's.
    limit_kw, beyond = tariff[:, _OWN_LIMITS].min(axis=1), np.full(len(price), np.inf)
    kinks_kw = np.array([-beyond, -tariff[:, EXPORT_LIMIT], np.zeros(len(price)), limit_kw])
    slopes = np.array([np.zeros(len(price)), tariff[:, SELL], tariff[:, BUY]])
    for column, margin in ((AIM_LOW, -1e-9), (AIM_HIGH, 1e-9)):
        passed = (slopes < price + margin).sum(axis=0, keepdims=True)
        aim_kw = np.take_along_axis(kinks_kw, passed, axis=0)
        flexible[:, column] = aim_kw.clip(tariff[:, FLOOR], tariff[:, CEILING])
    return flexible
