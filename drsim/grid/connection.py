"""The grid connection in the MILP: eqs. 2 and 6, on which each charge writes its costs and rows."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from drsim.core.arrays import Floats, Mask
from drsim.grid.levels import Levels
from drsim.milp.builder import Columns, ModelBuilder, Terms, scaled
from drsim.milp.part import Formulation, Horizon, Part, Softness


class Conditions(NamedTuple):
    """What all the charges together set, which decides the variables that a connection needs."""

    import_price_per_kwh: Floats
    export_price_per_kwh: Floats
    levels: Levels
    # The limit on export besides that of the level, as a number or by step.
    export_cap_kw: Floats | float


class Connection:
    """The columns `import_kw`, `export_kw` and `spill_kw`, balanced against the devices' parts."""

    def __init__(
        self,
        builder: ModelBuilder,
        conditions: Conditions,
        horizon: Horizon,
        parts: Collection[Part],
        formulation: Formulation,
        softness: Softness,
    ) -> None:
        self.builder, self.conditions, self.horizon = builder, conditions, horizon
        self.formulation, self.softness, self._parts = formulation, softness, parts
        forecast = horizon.forecast
        self.fixed_net_kw: Floats = (
            forecast["base_load_kw"] - forecast["pv_kw"] + sum(part.fixed_kw for part in parts)
        )
        self.least_net_kw = self.fixed_net_kw + sum(part.least_kw for part in parts)
        # What the devices could take without any import, if batteries gave all that they can.
        self.surplus_kw = np.maximum(-self.least_net_kw, 0)
        self.most_import_kw = np.maximum(self.fixed_net_kw + sum(p.most_kw for p in parts), 0)
        # The binaries that choose a power level, once that charge has written them.
        self.exceeds_level: Columns = np.zeros(0, dtype=np.int64)

        # Trading both ways at once, or spilling PV to import more, would pay in these steps.
        buy, sell = conditions.import_price_per_kwh, conditions.export_price_per_kwh
        two_way = (sell > buy) | (buy < 0) | formulation.one_way
        self._exchange(two_way)
        self._balance()
        self._one_way(two_way & (self.surplus_kw > 0))

    def price_energy(self, import_per_kwh: ArrayLike, export_per_kwh: ArrayLike) -> None:
        """Add a charge's `prices_per_kwh` to the objective."""
        step_h = self.horizon.timeline.step_h
        self.builder.cost(np.multiply(step_h, import_per_kwh), self.import_kw)
        self.builder.cost(np.multiply(-step_h, export_per_kwh), self.export_kw)

    def overshoot_kw(self, part: Part) -> Terms:
        """What each of a device's exclusive modes must import, even with all the surplus."""
        return [(np.maximum(kw - self.surplus_kw[:, None], 0), on) for kw, on in part.exclusive_kw]

    def _exchange(self, two_way: Mask) -> None:
        """Eq. 2. Spill is ours: eq. 6 has no place for PV that an export limit turns away."""
        builder, tight, conditions = self.builder, self.formulation.tight, self.conditions
        paid_to_import = tight & (conditions.import_price_per_kwh < 0)
        self.import_kw = builder.variables(
            "import_kw", 0, np.where(paid_to_import, self.most_import_kw, np.inf)
        )
        most_export_kw = np.where(two_way | tight, self.surplus_kw, np.inf)
        self.export_kw = builder.variables("export_kw", 0, most_export_kw)
        limit_kw = np.minimum(conditions.levels.export_limit_kw[0], conditions.export_cap_kw)
        spills = np.isfinite(limit_kw) & (self.surplus_kw > 0)
        self.spill_kw = builder.variables("spill_kw", 0, self.surplus_kw, where=spills)

    def _balance(self) -> None:
        """Eq. 6: import − export − spill − Σ device power = base load − PV."""
        devices = [term for part in self._parts for term in scaled(part.power_kw, -1)]
        terms = [(1, self.import_kw), (-1, self.export_kw), (-1, self.spill_kw), *devices]
        self.builder.rows("eq6_balance", terms, "=", self.fixed_net_kw)

    def _one_way(self, where: Mask) -> None:
        """import ≤ most·u and export + spill ≤ surplus·(1 − u), with u binary."""
        builder, surplus_kw = self.builder, self.surplus_kw
        imports = builder.binaries("imports", where=where)
        inward = [(1, self.import_kw), (-self.most_import_kw, imports)]
        outward = [(1, self.export_kw), (1, self.spill_kw), (surplus_kw, imports)]
        builder.rows("one_way_import", inward, "<=", 0, where)
        builder.rows("one_way_export", outward, "<=", surplus_kw, where)

    def _surplus_inequality(self) -> None:
        """import ≥ Σ (mode power − surplus)⁺ · mode binary, over all devices.

        It holds because (a − s)⁺ + (b − s)⁺ ≤ (a + b − s)⁺ for a, b, s ≥ 0. It stops a
        fractional heater from soaking up surplus PV that a real one would overshoot.
        """
        overshoot = [term for part in self._parts for term in scaled(self.overshoot_kw(part), -1)]
        self.builder.rows(
            "surplus", [(1, self.import_kw), *overshoot], ">=", 0, self.surplus_kw > 0
        )
