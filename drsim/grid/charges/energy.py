"""The energy charge: a price for each kWh imported, and another for each kWh exported."""

import numpy as np
from numpy.typing import ArrayLike

from drsim.core.arrays import Floats
from drsim.core.spec import Spec
from drsim.grid.charges.base import Account, Charge, Intervals, Statement
from drsim.grid.connection import Connection
from drsim.signals.channel import Forecast
from drsim.signals.fields import PriceSignal
from drsim.signals.kinds import Constant


class EnergyKeys(Spec):
    import_price_per_kwh: PriceSignal
    export_price_per_kwh: PriceSignal = Constant(0.0)


class EnergyCharge(EnergyKeys, Charge):
    """The energy term of eq. 1."""

    @staticmethod
    def opening_totals(levels: int) -> dict[str, ArrayLike]:
        return {"import_cost": 0.0, "export_revenue": np.zeros(levels)}

    @staticmethod
    def accrue(account: Account, intervals: Intervals) -> None:
        totals, prices, integral = account.totals, intervals.inputs, intervals.integral
        totals["import_cost"] += integral(intervals.import_kw * prices["import_price_per_kwh"])
        totals["export_revenue"] += integral(intervals.export_kw * prices["export_price_per_kwh"])

    @staticmethod
    def statement(account: Account, elapsed_s: Floats) -> Statement:
        return Statement(
            costs={"import_cost": account.totals["import_cost"]},
            revenues={"export_revenue": account.totals["export_revenue"]},
        )

    def prices_per_kwh(self, forecast: Forecast) -> tuple[Floats, Floats]:
        return forecast["import_price_per_kwh"], forecast["export_price_per_kwh"]

    def formulate(self, connection: Connection) -> None:
        connection.price_energy(*self.prices_per_kwh(connection.inputs))
