"""The grid's side of the MILP, eqs. 1-11: the connection, with each charge written on it."""

from collections.abc import Collection
from typing import Any

import numpy as np

from drsim.core.arrays import Floats
from drsim.grid.connection import Conditions, Connection
from drsim.grid.tariff import Tariff
from drsim.milp.builder import ModelBuilder
from drsim.milp.part import Formulation, Horizon, Part, Softness


class Grid(Connection):
    def __init__(
        self,
        builder: ModelBuilder,
        tariff: Tariff,
        horizon: Horizon,
        parts: Collection[Part],
        formulation: Formulation,
        softness: Softness,
    ) -> None:
        charges, forecast = tariff.charges, horizon.forecast
        import_price, export_price = np.zeros((2, horizon.steps))
        export_cap_kw: Any = np.inf
        for charge in charges:
            for total, price in zip(
                (import_price, export_price), charge.prices_per_kwh(forecast), strict=True
            ):
                total += np.asarray(price)
            if limits_kw := charge.limits_kw(charge.rates(), forecast):
                export_cap_kw = np.minimum(export_cap_kw, limits_kw[1])
        conditions = Conditions(import_price, export_price, tariff.levels(), export_cap_kw)
        super().__init__(builder, conditions, horizon, parts, formulation, softness)
        self.import_limit_kw, self.export_limit_kw, _ = conditions.levels
        for charge in charges:
            charge.formulate(self)
        if formulation.tight:
            self._surplus_inequality()

    def level_kw(self, solution: Floats) -> tuple[float, Any]:
        """The import limit of the level that a solution buys, and the limit on export under it."""
        level = round(solution[self.exceeds_level].sum())
        export_limit_kw = np.minimum(self.export_limit_kw[level], self.conditions.export_cap_kw)
        return float(self.import_limit_kw[level]), export_limit_kw
