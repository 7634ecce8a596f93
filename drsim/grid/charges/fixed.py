"""The fixed charge: a cost for each day, whatever the home does."""

from drsim.core.arrays import Floats
from drsim.core.spec import NonNegative
from drsim.core.timeline import DAY_S
from drsim.grid.charges.base import Account, Charge, Statement
from drsim.grid.connection import Connection


class FixedCharge(Charge):
    fixed_cost_per_day: NonNegative

    @staticmethod
    def statement(account: Account, elapsed_s: Floats) -> Statement:
        cost = account.rates["fixed_cost_per_day"] * elapsed_s / DAY_S
        return Statement(costs={"fixed_cost": cost})

    def formulate(self, connection: Connection) -> None:
        days = connection.horizon.timeline.end_s / DAY_S
        connection.add_constant("fixed_cost", self.fixed_cost_per_day * days)
