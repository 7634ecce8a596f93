"""Carbon: the emissions of import, and a price on them that is in the objective, not the bill."""

from typing import Self

from numpy.typing import ArrayLike
from pydantic import model_validator

from drsim.core.arrays import Floats
from drsim.core.errors import InputError
from drsim.core.spec import NonNegative
from drsim.grid.charges.base import Account, Charge, Intervals, Statement
from drsim.grid.connection import Connection
from drsim.signals.channel import Forecast
from drsim.signals.fields import OptionalCarbonSignal


class CarbonCharge(Charge):
    """Export earns no credit."""

    co2_kg_per_kwh: OptionalCarbonSignal = None
    co2_cost_per_kg: NonNegative = 0.0

    @model_validator(mode="after")
    def _check_intensity(self) -> Self:
        if self.co2_kg_per_kwh is None:
            raise InputError("missing; add the carbon in each kWh imported", ("co2_kg_per_kwh",))
        return self

    def opening_totals(self, levels: int) -> dict[str, ArrayLike]:
        return {"co2_kg": 0.0}

    @staticmethod
    def accrue(account: Account, intervals: Intervals) -> None:
        kg_per_h = intervals.import_kw * intervals.inputs["co2_kg_per_kwh"]
        account.totals["co2_kg"] += intervals.integral(kg_per_h)

    @staticmethod
    def statement(account: Account, elapsed_s: Floats) -> Statement:
        cost = account.rates["co2_cost_per_kg"] * account.totals["co2_kg"]
        return Statement(unbilled_costs={"co2_cost": cost}, figures=account.totals)

    def prices_per_kwh(self, forecast: Forecast) -> tuple[Floats, float]:
        return self.co2_cost_per_kg * forecast["co2_kg_per_kwh"], 0.0

    def formulate(self, connection: Connection) -> None:
        connection.price_energy(*self.prices_per_kwh(connection.inputs))
