"""Finding a plan at one power level: the large chains together, and then each chain in turn."""

from dataclasses import dataclass

import numpy as np

from drsim.core.arrays import Floats, Ints
from drsim.planning.decomposition.arrays import COUNTED
from drsim.planning.decomposition.beam import beam_search
from drsim.planning.decomposition.bounds import Guide
from drsim.planning.decomposition.cells import blank_values, solve_chain
from drsim.planning.decomposition.costs import marginal_costs, own_cost
from drsim.planning.decomposition.master import Master, Relaxation

# States closer than this share of a chain's largest push count as one.
_ALIKE = 1 / 30
_SINGLE_WIDTH = 8


@dataclass(frozen=True)
class Plan:
    """`values` is a solution of the whole MILP, in which the chains take `modes`."""

    cost: float
    level: int
    modes: Ints
    values: Floats


class Planner:
    def __init__(self, master: Master, relaxation: Relaxation, level: int, guide: Guide) -> None:
        self._master, self._relaxation, self._level, self._guide = master, relaxation, level, guide
        self._tariff, chains = (
            _with_chainless_devices(master.tariff(level), relaxation),
            master.chains,
        )
        largest = np.abs(chains.push[:, 0]).max(axis=1)
        self._alike = np.where(chains.traits[:, COUNTED] > 0, 1, np.maximum(_ALIKE * largest, 1e-9))

    def plan(
        self, width: int, integer_steps: int, earlier: Ints | None, thorough: bool
    ) -> Plan | None:
        """`earlier` modes are kept unless the search beats them."""
        master, members, guide = self._master, self._master.joint, self._guide
        others_kw = master.fixed_net_kw + self._relaxation.unsearched_kw
        modes = np.zeros(master.chains.drift.shape, np.int64)
        tariff = self._tariff
        if thorough:  # count on the small chains to make room under the power level
            tariff = tariff.copy()
            tariff[:, 2] += self._relaxation.unsearched_kw - self._relaxation.chainless_kw
        found = not members.size or beam_search(
            master.chains,
            guide.cells,
            guide.values,
            tariff,
            others_kw,
            members,
            width,
            self._alike,
            modes,
        )
        if earlier is not None:
            cost = self._cost(earlier, members, others_kw)
            if cost < (self._cost(modes, members, others_kw) - 1e-9 if found else np.inf):
                modes, found = earlier.copy(), True
        if not found:
            return None

        every = np.arange(len(modes))
        fixed_kw = master.fixed_net_kw + self._relaxation.chainless_kw
        minor = [chain for chain in range(len(modes)) if chain not in members]
        modes[minor] = 0
        for chain in minor:
            self._improve(modes, chain, fixed_kw)
        if thorough or (self._net_kw(modes, every, fixed_kw) > self._tariff[:, 2]).any():
            for chain in [*members.tolist(), *minor]:
                self._improve(modes, chain, fixed_kw)
        net_kw = self._net_kw(modes, every, fixed_kw)
        completed = master.complete(self._level, modes, net_kw, integer_steps)
        return completed and Plan(completed[0], self._level, modes, completed[1])

    def _net_kw(self, modes: Ints, chosen: Ints, others_kw: Floats) -> Floats:
        return others_kw + self._master.chains.power_kw[chosen[:, None], modes[chosen]].sum(axis=0)

    def _cost(self, modes: Ints, chosen: Ints, others_kw: Floats) -> float:
        metered = marginal_costs(self._tariff, self._net_kw(modes, chosen, others_kw), np.zeros(1))
        return metered.sum() + sum(own_cost(self._master.chains, c, modes[c]) for c in chosen)

    def _improve(self, modes: Ints, chain: int, fixed_kw: Floats) -> None:
        """One chain's best answer to what all the others do."""
        chains, cells, alone = self._master.chains, self._guide.cells, np.array([chain])
        others_kw = self._net_kw(modes, np.delete(np.arange(len(modes)), chain), fixed_kw)
        values, trial = blank_values(chains, cells), modes.copy()
        solve_chain(
            chains,
            cells,
            marginal_costs(self._tariff, others_kw, chains.power_kw[chain]),
            chain,
            values,
        )
        found = beam_search(
            chains, cells, values, self._tariff, others_kw, alone, _SINGLE_WIDTH, self._alike, trial
        )
        if found and self._cost(trial, alone, others_kw) < self._cost(modes, alone, others_kw):
            modes[chain] = trial[chain]


def _with_chainless_devices(tariff: Floats, relaxation: Relaxation) -> Floats:
    """Where a battery or a car is at work, it takes up a chain's change at the LP's price."""
    working = np.abs(relaxation.chainless_kw) > 1e-6
    if not working.any():
        return tariff
    flexible = tariff.copy()
    flexible[working, :2] = relaxation.rest[working, 3:4]
    flexible[:, 2] += np.maximum(relaxation.chainless_kw, 0)
    flexible[working, 3] = np.inf
    return flexible
