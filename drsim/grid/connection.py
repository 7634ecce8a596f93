"""The grid connection in the MILP: eqs. 2 and 6, on which each charge writes its costs and rows.

Like the meter, it works by meter interval.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from drsim.core.arrays import Floats, Mask
from drsim.grid.levels import LEVEL_TOLERANCE_KW, Levels
from drsim.grid.margins import margins_kw
from drsim.milp.builder import ABSENT, Columns, ModelBuilder, Terms, scaled
from drsim.milp.part import Formulation, Horizon, Softness
from drsim.milp.stretches import Power, Stretches
from drsim.signals.channel import Forecast

Rounding = Callable[[Floats], tuple[Columns, Any]]
# Extensions find the grid's variables by these names, so a device's variables never get them.
PUBLIC_VARIABLES = ("import_kw", "export_kw", "spill_kw", "peak_kw", "exceeds_level")


class SoftLimit(NamedTuple):
    """By interval: a limit on power, infinite where there is none, and the slack that lifts it."""

    kw: Any = np.inf
    slack: Any = ABSENT


class Conditions(NamedTuple):
    """What the site and all the charges together set, by interval. Infinity is no limit."""

    inputs: Forecast
    import_price_per_kwh: Floats
    export_price_per_kwh: Floats
    import_cap_kw: Floats
    export_cap_kw: Floats
    # Base load less PV, with all that an open interval has had so far.
    site_kw: Floats
    pv_kw: Floats
    levels: Levels
    # The edges of the billing periods, in seconds from the run's start.
    period_edges_s: Floats


class Setting(NamedTuple):
    """What a connection is written for."""

    builder: ModelBuilder
    horizon: Horizon
    stretches: Stretches
    formulation: Formulation
    softness: Softness

    @property
    def rewards_load(self) -> Mask | bool:
        """By interval: whether anything but the tariff may reward a loss of PV."""
        feeder = self.horizon.feeder
        return self.formulation.one_way or (feeder is not None and feeder.rewards_load)


class Connection:
    """The columns `import_kw`, `export_kw` and `spill_kw`, balanced against the `powers`.

    Attributes
    ----------
    builder : ModelBuilder
        What a charge writes into. Give its methods `index=connection.intervals.index`.
    intervals
        The meter intervals' `index`, `hours` and `edges_s`.
    inputs : dict
        The charges' channels, by interval.
    least_net_kw, most_import_kw : array
        The range of the home's net power, by interval.
    roundings : list
        Functions from a relaxed solution to binaries and their values, which save branching.
    approximations : list of str
        Where a charge's rows differ from its bill. Each becomes a note of the result.
    """

    def __init__(
        self,
        setting: Setting,
        conditions: Conditions,
        powers: Mapping[Any, Power],
        spillable_kw: Floats,
        holds_target: bool = False,
    ) -> None:
        self._holds_target = holds_target  # such a battery takes up the load's errors
        self.builder, self.horizon, self.stretches, self.formulation, self.softness = setting
        self.conditions, self.inputs, self.powers = conditions, conditions.inputs, powers
        self.intervals, every = self.stretches.intervals, powers.values()
        self.fixed_net_kw: Floats = conditions.site_kw + sum(power.fixed_kw for power in every)
        self.least_net_kw = self.fixed_net_kw + sum(power.least_kw for power in every)
        # What the devices could take without any import, if batteries gave all that they can.
        self.surplus_kw = np.maximum(-self.least_net_kw, 0)
        self.most_import_kw = np.maximum(self.fixed_net_kw + sum(p.most_kw for p in every), 0)
        self.roundings: list[Rounding] = []
        self.approximations: list[str] = []
        # By billing period: its intervals, and the binaries that choose its power level.
        self.level_choices: list[tuple[Mask, Columns]] = []
        # By billing period: the variable of the last peak that a charge prices.
        self.billed_peaks: list[Columns] = []
        # The rest is for the decomposition. First the spans of columns and rows, from `tabulated`.
        self.tabulated_spans: list[tuple[slice, slice]] = []
        # By billing period: how far import may pass the power level at no cost.
        self.level_allowances: list[SoftLimit] = []
        # The binaries that say that export is at its limit, and the rows of `_surplus_inequality`.
        self.export_at_limit = self.surplus_rows = np.full(len(self.surplus_kw), ABSENT)

        # Trading both ways at once, or spilling PV to import more, would pay in these intervals.
        buy, sell = conditions.import_price_per_kwh, conditions.export_price_per_kwh
        two_way = (sell > buy) | (buy < 0) | self.formulation.one_way
        self.rewards_load = setting.rewards_load
        with self.tabulated():
            self._exchange(two_way, spillable_kw)
            two_way |= self.rewards_load & (self.most_spill_kw > 0)
            self.balance_rows = self._balance()
            self.is_importing = self._one_way(two_way & (self.surplus_kw > 0))
            self.import_limit = self._import_limit()

    @contextmanager
    def tabulated(self, is_covered: bool = True) -> Iterator[None]:
        """Declare that the decomposition's table of costs covers what is written meanwhile.

        That table gives each interval's cost as a function of its net power. The decomposition
        prices every other row of the grid by its dual.
        """
        builder = self.builder
        column, row = builder.size, builder.by_row.length
        yield
        if is_covered:
            spans = slice(column, builder.size), slice(row, builder.by_row.length)
            self.tabulated_spans.append(spans)

    def variables(
        self, name: str, lower: ArrayLike, upper: ArrayLike, where: Mask | bool = True
    ) -> Columns:
        """One continuous variable for each interval, as `binaries` and `rows` have one each."""
        return self.builder.variables(name, lower, upper, where, self.intervals.index)

    def binaries(self, name: str, where: Mask | bool = True) -> Columns:
        return self.builder.binaries(name, where=where, index=self.intervals.index)

    def rows(
        self, name: str, terms: Terms, sense: Any, rhs: ArrayLike, where: Mask | bool = True
    ) -> Columns:
        return self.builder.rows(name, terms, sense, rhs, where, self.intervals.index)

    def margin_kw(self, cost_per_kw: float, cost_of_crossing: float = 0.0) -> Floats:
        """By interval: how far to stay under a limit that has these costs, if load is uncertain."""
        if not self.horizon.uncertainty or self._holds_target:
            return np.zeros(len(self.surplus_kw))
        steps = self.stretches.step[self.stretches.first_of_interval[:-1]]
        return margins_kw(self.horizon, cost_per_kw, cost_of_crossing)[steps]

    def overload(
        self, name: str, limit_kw: Any, where: Mask | bool = True, cost_of_crossing: float = 0.0
    ) -> SoftLimit:
        """How far import may pass `limit_kw` for free, and the priced slack for going further.

        The MPC excuses the overload that no action can avoid, since its price would swamp the
        relative gap, less a margin if load is uncertain. A plan keeps the limit hard.
        """
        if (cost_per_kwh := self.softness.overload_cost_per_kwh) is None:
            return SoftLimit(np.zeros(len(self.surplus_kw)), np.full(len(self.surplus_kw), ABSENT))
        cost = cost_per_kwh * self.intervals.hours
        margin_kw = np.minimum(self.margin_kw(cost[-1], cost_of_crossing), limit_kw)
        limit_kw = limit_kw - margin_kw
        possible = where & (self.most_import_kw > limit_kw + LEVEL_TOLERANCE_KW / 2)
        slack = self.builder.slack(name, cost, possible, self.intervals.index)
        return SoftLimit(np.maximum(self.least_net_kw - limit_kw, 0) - margin_kw, slack)

    def price_energy(self, import_per_kwh: Any, export_per_kwh: Any) -> None:
        """Add a charge's `prices_per_kwh` to the objective."""
        self.builder.cost(self.intervals.hours * import_per_kwh, self.import_kw)
        self.builder.cost(-self.intervals.hours * export_per_kwh, self.export_kw)

    def add_constant(self, name: str, cost: float) -> None:
        """A cost of the whole run that no action changes.

        A plan's objective has it. The MPC's does not, since it would only loosen the gap.
        """
        if cost and self.softness.cost_per_k_h is None:
            self.builder.cost(cost, self.builder.scalar(name, 1, 1))

    def overshoot_kw(self, power: Power) -> Terms:
        """What each of a device's exclusive modes must import, even with all the surplus."""
        return [(np.maximum(kw - self.surplus_kw[:, None], 0), on) for kw, on in power.exclusive]

    def _exchange(self, two_way: Mask, spillable_kw: Floats) -> None:
        """Eq. 2. Spill is ours: eq. 6 has no place for PV that an export limit turns away."""
        tight, conditions, stretches = self.formulation.tight, self.conditions, self.stretches
        paid_to_import = tight & (conditions.import_price_per_kwh < 0)
        most_export_kw = np.where(two_way | tight, self.surplus_kw, np.inf)
        prefix = "" if stretches.are_steps else "metered_"
        limit_kw = np.minimum(conditions.levels.export_limit_kw[0], conditions.export_cap_kw)
        # Where there are levels to choose from, eq. 11 keeps theirs.
        is_fixed = len(conditions.levels.export_limit_kw) == 1
        most_export_kw = np.minimum(
            most_export_kw, limit_kw if is_fixed else conditions.export_cap_kw
        )
        self.most_spill_kw = np.minimum(self.surplus_kw, spillable_kw) * np.isfinite(limit_kw)
        most_import_kw = np.where(paid_to_import, self.most_import_kw, np.inf)
        self.import_kw = self.variables(f"{prefix}import_kw", 0, most_import_kw)
        self.export_kw = self.variables(f"{prefix}export_kw", 0, most_export_kw)
        self.spill_kw = self.variables(
            f"{prefix}spill_kw", 0, self.most_spill_kw, self.most_spill_kw > 0
        )
        # Extensions work by step. Where intervals are not steps, they get these derived variables.
        self.flows_by_step = ["import_kw", "export_kw"] if prefix else []
        for name, columns in zip(
            self.flows_by_step, (self.import_kw, self.export_kw), strict=False
        ):
            by_step = stretches.terms_by_step([(1, columns[stretches.interval])])
            self.builder.derived(name, name.replace("kw", "by_step"), by_step, 0)

    def _balance(self) -> Columns:
        """Eq. 6: import − export − spill − Σ device power = base load − PV."""
        devices = [term for power in self.powers.values() for term in scaled(power.terms, -1)]
        terms = [(1, self.import_kw), (-1, self.export_kw), (-1, self.spill_kw), *devices]
        return self.rows("eq6_balance", terms, "=", self.fixed_net_kw)

    def _one_way(self, where: Mask) -> Columns:
        """import ≤ most·u and export + spill ≤ surplus·(1 − u). It returns the binaries u."""
        if not where.any():
            return np.full(len(where), ABSENT)
        imports, surplus_kw = self.binaries("imports", where), self.surplus_kw
        inward = [(1, self.import_kw), (-self.most_import_kw, imports)]
        outward = [(1, self.export_kw), (1, self.spill_kw), (surplus_kw, imports)]
        self.rows("one_way_import", inward, "<=", 0, where)
        self.rows("one_way_export", outward, "<=", surplus_kw, where)
        return imports

    def _import_limit(self) -> SoftLimit:
        """import ≤ the least of the charges' limits."""
        cap_kw = self.conditions.import_cap_kw
        binds = np.isfinite(cap_kw) if self.horizon.uncertainty else self.most_import_kw > cap_kw
        if not binds.any():
            return SoftLimit()
        free_kw, slack = self.overload("over_limit_kw", cap_kw)
        self.rows("import_limit", [(1, self.import_kw), (-1, slack)], "<=", cap_kw + free_kw, binds)
        return SoftLimit(np.where(binds, cap_kw + free_kw, np.inf), slack)

    def _surplus_inequality(self) -> None:
        """import ≥ Σ (mode power − surplus)⁺ · mode binary, over all devices.

        It holds because (a − s)⁺ + (b − s)⁺ ≤ (a + b − s)⁺ for a, b, s ≥ 0. It stops a
        fractional heater from soaking up surplus PV that a real one would overshoot.
        """
        overshoot = [
            t for power in self.powers.values() for t in scaled(self.overshoot_kw(power), -1)
        ]
        if overshoot:
            terms = [(1, self.import_kw), *overshoot]
            with self.tabulated():
                self.surplus_rows = self.rows("surplus", terms, ">=", 0, self.surplus_kw > 0)
