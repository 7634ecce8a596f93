"""The power level that the meter bills, in the MILP of a home in a street.

The meter bills the cheapest level that covers the peak and the export that storage fed. Alone, a
home wants that level too. A street's terms can reward another: a lower one, which spills PV, or a
higher one, which exports more. So solutions are moved to the meter's level, and on request rows
allow no other.
"""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from drsim.core.arrays import Floats, Mask
from drsim.grid.charges.period_energy import REVENUE
from drsim.grid.connection import Connection
from drsim.grid.exchange import split_net_power
from drsim.grid.level_rows import period_costs
from drsim.grid.levels import LEVEL_TOLERANCE_KW, lowest_level
from drsim.milp.builder import ABSENT, Columns, Terms, evaluate, scaled, values_of
from drsim.milp.part import Part
from drsim.milp.stretches import Power

# A plan stays this far from where the meter would choose otherwise, so that rounding cannot tip it.
_MARGIN_KW, _MARGIN_COST = 10 * LEVEL_TOLERANCE_KW, 1e-4
_SAME_COST = 1e-9
_CAPPED = (
    "with cap_export_revenue, it may choose another power level than the meter, and so another "
    "export to the feeder; set contracted_kw"
)


class _Period(NamedTuple):
    """`costs` are by level, less what export has earned so far. The peak has passed `lowest`."""

    inside: Mask
    exceeds: Columns
    costs: Floats
    lowest: int


class BilledLevel:
    def __init__(self, connection: Connection, parts: Collection[Part], site_kw: Floats) -> None:
        """`site_kw` is base load less PV, by stretch."""
        self._connection, self._parts, self._site_kw = connection, parts, site_kw
        conditions = connection.conditions
        self._levels, self._choices = conditions.levels, connection.level_choices
        if REVENUE in connection.horizon.charges and len(self._levels.cost_per_day) > 1:
            self._choices = []
            connection.approximations += [_CAPPED] * bool(connection.most_spill_kw.any())
        # By interval and level.
        self._limits_kw = np.minimum(
            self._levels.export_limit_kw, conditions.export_cap_kw[:, None]
        )
        self._revenue_per_kw = conditions.export_price_per_kwh * connection.intervals.hours

    def _periods(self) -> Iterator[_Period]:
        connection = self._connection
        for number, (inside, exceeds) in enumerate(self._choices):
            if exceeds.size:
                peak_kw = 0.0 if number else connection.horizon.peak_kw
                lowest = lowest_level(self._levels.import_limit_kw, peak_kw)
                yield _Period(inside, exceeds, period_costs(connection, number), lowest)

    def _fed(self) -> tuple[Terms, Power]:
        """By stretch: the stores' output, and the home's net export."""
        stretches = self._connection.stretches
        stores = (part for part in self._parts if part.output_kw)
        output = [term for part in stores for term in part.output(stretches).terms]
        powers = [part.power(stretches) for part in self._parts]
        export = Power(
            [term for power in powers for term in scaled(power.terms, -1)],
            -self._site_kw - sum(power.fixed_kw for power in powers),
            -sum(power.most_kw for power in powers),
            -sum(power.least_kw for power in powers),
        )
        return output, export

    def moved(self, solution: Floats) -> Floats | None:
        """The solution with the meter's levels and flows. None if it has those levels."""
        connection, moved = self._connection, None
        flows = np.array([connection.import_kw, connection.export_kw, connection.spill_kw])
        net_kw = (1, -1, -1) @ values_of(flows, solution)
        for period in self._periods():
            level = self._billed(period, net_kw, solution)
            if level != round(solution[period.exceeds].sum()):
                moved = solution.copy() if moved is None else moved
                moved[period.exceeds] = np.arange(len(period.exceeds)) < level
                metered_kw = np.array(split_net_power(net_kw, self._limits_kw[:, level]))
                moved[flows[:, period.inside]] = metered_kw[:, period.inside]
                moved[ABSENT] = 0
        return moved

    def _billed(self, period: _Period, net_kw: Floats, solution: Floats) -> int:
        inside, fed_kw = period.inside, 0.0
        output, export = self._fed()
        if output:
            feeds = evaluate(output, solution) > LEVEL_TOLERANCE_KW
            feeds &= inside[self._connection.stretches.interval]
            fed_kw = (evaluate(export.terms, solution) + export.fixed_kw)[feeds].max(initial=0)
        is_open = self._levels.covering(net_kw[inside].max(), np.array(fed_kw))
        is_open[: period.lowest] = False
        export_kw = np.minimum(-net_kw.clip(max=0)[:, None], self._limits_kw)
        bills = period.costs - (self._revenue_per_kw * inside) @ export_kw
        bills = np.where(is_open, bills, np.inf)
        return int((bills <= bills.min() + _SAME_COST).argmax())

    def add_rows(self) -> None:
        """For each level p: the chosen level's bill ≤ p's bill + M·passed[p].

        They need the binaries of `Formulation.one_way`, which make import and spill the meter's.
        """
        connection = self._connection
        for number, period in enumerate(self._periods()):
            spills = period.inside & (connection.most_spill_kw > 0)
            per_kw, exceeds = self._revenue_per_kw * spills, period.exceeds
            chosen_bill = [(np.diff(period.costs), exceeds), (-per_kw, connection.export_kw)]
            most = np.ptp(period.costs) + np.abs(per_kw) @ connection.surplus_kw + _MARGIN_COST
            rises = np.diff(self._levels.cost_per_day) > 0
            passing = self._passing_kw(period, f"_{number}")
            for level in range(period.lowest, len(period.costs)):
                name = f"level_{level}_{number}"
                export_kw = self._export_at(level, spills, name)
                terms, margin = [*chosen_bill, (per_kw, export_kw)], 0.0
                if level < len(exceeds):
                    terms += [(_MARGIN_COST, exceeds[level])]
                    terms += scaled(self._passed(level, passing, name), -most)
                if level and rises[level - 1]:
                    margin = _MARGIN_COST
                    terms += [(-margin, exceeds[level - 1])]
                rhs = period.costs[level] - period.costs[0] - margin
                connection.builder.row(f"cheaper_than_{name}", terms, "<=", rhs)

    def _export_at(self, level: int, where: Mask, name: str) -> Columns:
        """e = min(surplus, limit), where surplus = export + spill.

        With a binary z: e ≤ surplus, limit·z ≤ e ≤ limit, and e ≥ surplus − (most − limit)·z.
        """
        connection = self._connection
        limit_kw = np.minimum(self._limits_kw[:, level], connection.surplus_kw)
        beyond_kw, where = connection.surplus_kw - limit_kw, where & (limit_kw > 0)
        export_kw = connection.variables(f"export_at_{name}_kw", 0, limit_kw, where)
        is_full = connection.binaries(f"fills_{name}", where=(may_fill := where & (beyond_kw > 0)))
        spilt: Terms = [(1, connection.export_kw), (1, connection.spill_kw), (-1, export_kw)]
        connection.rows(f"surplus_at_{name}", spilt, ">=", 0, where)
        connection.rows(f"spill_at_{name}", [*spilt, (-beyond_kw, is_full)], "<=", 0, where)
        connection.rows(
            f"full_at_{name}", [(1, export_kw), (-limit_kw, is_full)], ">=", 0, may_fill
        )
        return export_kw

    def _passing_kw(self, period: _Period, suffix: str) -> list[tuple[Columns, Floats]]:
        """Variables that are at most the period's peak, and the most export that storage fed.

        Each comes with the limits, by level, that it has to pass.
        """
        connection, stretches = self._connection, self._connection.stretches
        imports = Power([(1, connection.import_kw)], 0, 0, connection.most_import_kw)
        peak_kw, _ = self._highest(
            f"peak{suffix}", imports, period.inside, connection.intervals.index
        )
        passing = [(peak_kw, self._levels.import_limit_kw)]
        output, export = self._fed()
        if output:
            inside = period.inside[stretches.interval]
            fed_kw, at = self._highest(f"fed{suffix}", export, inside, stretches.index)
            gives = [*output, (-_MARGIN_KW, at)]
            connection.builder.rows(
                f"fed{suffix}_by_store", gives, ">=", 0, inside, stretches.index
            )
            passing.append((fed_kw, self._levels.export_limit_kw))
        return passing

    def _highest(
        self, name: str, power: Power, where: Mask, index: pd.DatetimeIndex
    ) -> tuple[Columns, Columns]:
        """v and binaries w, with v ≤ most·Σ w, and v ≤ power[t] + (most − least[t])·(1 − w[t])."""
        builder = self._connection.builder
        most_kw = max(float(np.max(power.fixed_kw + power.most_kw)), 0.0)
        highest = builder.scalar(f"least_{name}_kw", 0, most_kw)
        at = builder.binaries(f"{name}_at", where=where, index=index)
        builder.row(f"{name}_somewhere", [(1, highest), (-most_kw, at)], "<=", 0)
        range_kw = np.broadcast_to(most_kw - power.fixed_kw - power.least_kw, len(index))
        terms = [(1, np.full(len(index), highest)), (range_kw, at), *scaled(power.terms, -1)]
        builder.rows(f"{name}_reached", terms, "<=", range_kw + power.fixed_kw, where, index)
        return highest, at

    def _passed(self, level: int, passing: list[tuple[Columns, Floats]], name: str) -> Terms:
        """Binaries z that rule a level out, each with power ≥ (its limit + a margin)·z."""
        builder, passed = self._connection.builder, []
        for power_kw, limits_kw in passing:
            passes = builder.family(f"passes_{name}", [], 0, 1, is_integer=True)
            terms = [(1, power_kw), (-limits_kw[level] - _MARGIN_KW, passes)]
            builder.row(f"passes_{name}", terms, ">=", 0)
            passed.append((1, passes))
        return passed
