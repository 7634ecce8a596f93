"""Side rows and added costs, turned into prices that the dynamic programmes can take.

A side row is relaxed in the Lagrangian way: with a dual y, each column's cost becomes c − Aᵀy, and
y times the row's side is added. That is never more than a feasible plan's true cost.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.signal import lfilter

from drsim.core.arrays import Floats
from drsim.milp.matrices import least_cost
from drsim.planning.decomposition.arrays import Chains
from drsim.planning.decomposition.split import Split


@dataclass(frozen=True)
class Prices:
    """The model's costs, once its side rows are priced at these `duals`."""

    split: Split
    duals: Floats
    _tariffs: dict[int, Floats] = field(default_factory=dict)

    @cached_property
    def cost(self) -> Floats:
        """c − Aᵀy by column, with a last zero for ABSENT."""
        cost, side = self.split.matrices.cost, self.split.side
        return np.append(cost if side is None else cost - self.duals @ side, 0)

    @cached_property
    def _added(self) -> Floats:
        return self.cost - self.split.own_cost

    @cached_property
    def state_prices(self) -> Floats:
        """By chain and step: the added cost of one more unit of state, in that step and later."""
        split, prices = self.split, self._added[self.split.states]
        for row, chain in zip(prices, split.by_name.values(), strict=True):
            if row.any():
                row[:] = lfilter([1], [1, -chain.decay], row[::-1])[::-1]
        return prices

    @cached_property
    def chains(self) -> Chains:
        """The chains, with added costs on binaries, power and state moved onto their modes."""
        split, chains = self.split, self.split.chains
        costs = self._added[split.binaries] + self.state_prices[:, :, None] * chains.push
        for position, name in enumerate(split.by_name):
            costs[position] += self.cost[split.powers[name], None] * chains.power_kw[position]
        return chains._replace(mode_costs=chains.mode_costs + costs)

    @cached_property
    def row_constant(self) -> float:
        """y times the side rows' right-hand sides."""
        m, rows, priced = self.split.matrices, self.split.side_rows, self.duals != 0
        sides = np.where(self.duals > 0, m.row_lower[rows], m.row_upper[rows])
        return float(self.duals[priced] @ sides[priced])

    @cached_property
    def constant(self) -> float:
        """The part of the bound that depends neither on modes nor on the tariff table."""
        split, m = self.split, self.split.matrices
        if not split.connection.follows_meter(self.cost):
            return -np.inf
        unseen, constant = split.unseen.copy(), self.row_constant
        for position, (name, chain) in enumerate(split.by_name.items()):
            if not chain.complete:
                unseen[split.milp.columns_of[name]] = False
                continue
            prices = self.state_prices[position]
            constant += prices @ split.chains.drift[position]
            constant += prices[0] * chain.decay * chain.initial
            constant += np.sum(self.cost[split.powers[name]] * split.milp.parts[name].fixed_kw)
        return constant + least_cost((self._added * unseen)[:-1], m.lower, m.upper)

    @cached_property
    def least_cost(self) -> float:
        """A crude bound on any plan: every column at its cheaper end."""
        split, m = self.split, self.split.matrices
        lower, upper = np.append(m.lower, 0), np.append(m.upper, 0)
        for name, part in split.milp.parts.items():
            columns = split.powers[name]
            lower[columns], upper[columns] = (
                part.fixed_kw + part.least_kw,
                part.fixed_kw + part.most_kw,
            )
        return self.row_constant + least_cost(self.cost, lower, upper)

    def tariff(self, level: int) -> Floats:
        if level not in self._tariffs:
            self._tariffs[level] = self.split.connection.tariff(level, self.cost)
        return self._tariffs[level]


def signed(split: Split, duals: Floats) -> Floats:
    """`duals`, with zero for any whose sign the direction of its inequality forbids."""
    m, rows = split.matrices, split.side_rows
    least = np.where(np.isfinite(m.row_upper[rows]), -np.inf, 0)
    return duals.clip(least, np.where(np.isfinite(m.row_lower[rows]), np.inf, 0))
