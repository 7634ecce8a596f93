"""A street's terms in one home's MILP. They are on the home's net power: import less export."""

from collections.abc import Collection

import numpy as np

from drsim.core.arrays import Floats, Mask
from drsim.grid.billed_level import BilledLevel
from drsim.grid.connection import Connection, SoftLimit
from drsim.milp.builder import ABSENT, Terms, evaluate
from drsim.milp.part import FeederTerms, Part
from drsim.milp.stretches import Power


class FeederRows:
    """floor − under ≤ net ≤ ceiling + over."""

    def __init__(
        self, connection: Connection, terms: FeederTerms, parts: Collection[Part], site_kw: Floats
    ) -> None:
        """`site_kw` is base load less PV, by stretch."""
        hours, price = connection.intervals.hours, terms.price_per_kwh
        self._net: Terms = [(1, connection.import_kw), (-1, connection.export_kw)]
        self.costs = [(sign * price * hours, columns) for sign, columns in self._net]
        # The ceiling under −1 and the floor under 1, which is the sign of each one's slack.
        self.limits: dict[int, SoftLimit] = {}
        sides = (
            ("ceiling", "<=", -1, terms.ceiling_kw, terms.ceiling_kw < connection.most_import_kw),
            ("floor", ">=", 1, terms.floor_kw, terms.floor_kw > connection.least_net_kw),
        )
        for name, sense, sign, limit_kw, binds in sides:
            rhs = np.where(binds, limit_kw, 0)
            with connection.tabulated():
                beyond = connection.variables(f"beyond_{name}_kw", 0, np.inf, binds)
                connection.rows(f"feeder_{name}", [*self._net, (sign, beyond)], sense, rhs, binds)
            self.costs.append((terms.penalty_per_kwh * hours, beyond))
            self.limits[sign] = SoftLimit(np.where(binds, limit_kw, -sign * np.inf), beyond)
        for cost, columns in self.costs:
            connection.builder.cost(cost, columns)
        self._level = BilledLevel(connection, parts, site_kw)
        if terms.bills_level:
            self._level.add_rows()

    def cost(self, solution: Floats) -> float:
        """The part of the objective that is no cost of the home's own."""
        return float(evaluate(self.costs, solution).sum())

    def beyond_kw(self, solution: Floats) -> Floats:
        """By interval: how far the home passes its ceiling or its floor."""
        return evaluate([(1, limit.slack) for limit in self.limits.values()], solution)

    def as_billed(self, solution: Floats) -> Floats | None:
        """The solution at the power levels that the meter bills. None if it is at those."""
        if (moved := self._level.moved(solution)) is not None:
            net_kw = evaluate(self._net, moved)
            for sign, (limit_kw, beyond) in self.limits.items():
                moved[beyond] = np.maximum(sign * (limit_kw - net_kw), 0)
            moved[ABSENT] = 0
        return moved


def cut_only_the_surplus(connection: Connection, cut: Power, where: Mask, uncut_kw: Floats) -> None:
    """Where only export has a negative price, the meter cuts the surplus, whatever a street pays.

    `uncut_kw` is the most output that is not PV. With a binary z: cut ≤ PV·z, and
    import ≤ most·(1 − z).
    """
    surplus: Terms = [(1, connection.export_kw), (1, connection.spill_kw)]
    connection.rows("surplus_is_cut", surplus, "<=", uncut_kw, where)
    pays, most_kw = where & connection.rewards_load, connection.most_import_kw
    cuts = connection.binaries("cuts_surplus", pays)
    connection.rows("cuts_at_all", [*cut.terms, (-cut.most_kw, cuts)], "<=", 0, pays)
    no_import = [(1, connection.import_kw), (most_kw, cuts)]
    connection.rows("cuts_no_more", no_import, "<=", most_kw, pays)
