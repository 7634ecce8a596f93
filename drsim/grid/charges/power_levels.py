"""The power-level charge: a cost per day for the size of the connection."""

from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from drsim.core.arrays import Floats
from drsim.core.errors import InputError
from drsim.core.spec import NonNegative, Positive, Spec
from drsim.core.timeline import DAY_S
from drsim.grid.charges.base import Account, Charge, Statement
from drsim.grid.connection import Connection
from drsim.grid.level_rows import add_power_levels
from drsim.grid.levels import Levels


class PowerLevelKeys(Spec):
    power_levels_kw: tuple[Positive, ...] = ()
    power_level_cost_per_day: tuple[NonNegative, ...] = ()
    feed_in_fraction: Annotated[NonNegative, Field(le=1)] = 1.0
    contracted_kw: Positive | None = None

    @model_validator(mode="after")
    def _check_levels(self) -> Self:
        levels, costs = list(self.power_levels_kw), list(self.power_level_cost_per_day)
        if any(low >= high for low, high in pairwise(levels)):
            raise InputError("must rise from level to level", ("power_levels_kw",), levels)
        if len(costs) != len(levels) or any(low > high for low, high in pairwise(costs)):
            raise InputError(
                f"needs one cost for each of the {len(levels)} power levels, never falling",
                ("power_level_cost_per_day",),
                costs,
            )
        if levels and self.contracted_kw not in (None, *levels):
            offered = ", ".join(f"{level:g}" for level in levels)
            raise InputError(
                f"must be one of power_levels_kw: {offered}", ("contracted_kw",), self.contracted_kw
            )
        if not levels and self.contracted_kw is None and self.feed_in_fraction != 1:
            raise InputError(
                "is a share of the power level; add power_levels_kw or leave it out",
                ("feed_in_fraction",),
                self.feed_in_fraction,
            )
        return self


class PowerLevelCharge(PowerLevelKeys, Charge):
    """The demand term of eq. 1. A level is paid for the whole run, and also limits feed-in."""

    def rates(self) -> dict[str, float]:
        """None: the meter reads `levels`, so homes with and without a contract share a batch."""
        return {}

    def levels(self, offered: Levels) -> Levels:
        """Without a contract, the first is the paper's level 0: free, and with no exchange."""
        if (kw := self.contracted_kw) is not None:
            costs = dict(zip(self.power_levels_kw, self.power_level_cost_per_day, strict=True))
            return Levels(*np.array([[kw], [self.feed_in_fraction * kw], [costs.get(kw, 0.0)]]))
        if not self.power_levels_kw:
            return offered
        import_kw = np.array([0.0, *self.power_levels_kw])
        cost_per_day = np.array([0.0, *self.power_level_cost_per_day])
        return Levels(import_kw, self.feed_in_fraction * import_kw, cost_per_day)

    @staticmethod
    def statement(account: Account, elapsed_s: Floats) -> Statement:
        return Statement(costs={"power_cost": account.levels.cost_per_day * elapsed_s / DAY_S})

    def formulate(self, connection: Connection) -> None:
        if np.isfinite(connection.conditions.levels.import_limit_kw[-1]):
            add_power_levels(connection)
