"""The keys of a battery."""

from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from gymnasium.spaces import Box
from pydantic import Field, model_validator

from drsim.core.errors import InputError
from drsim.core.spec import NonNegative, Positive
from drsim.devices.base import Device

Efficiency = Annotated[Positive, Field(le=1)]


class BatteryDescription(Device):
    kind: Literal["battery"] = "battery"
    capacity_kwh: Positive
    initial_kwh: NonNegative
    min_kwh: NonNegative = 0.0
    charge_kw: Positive
    discharge_kw: Positive
    charge_efficiency: Efficiency = 0.95
    discharge_efficiency: Efficiency = 0.95
    wear_cost_per_kwh: NonNegative = 0.0
    end_debt_cost_per_kwh: NonNegative = 0.0

    follows_load: ClassVar[bool] = True

    @model_validator(mode="after")
    def _starts_in_range(self) -> Self:
        if not self.min_kwh <= self.initial_kwh <= self.capacity_kwh:
            problem = (
                f"must lie from min_kwh to capacity_kwh, {self.min_kwh:g} to {self.capacity_kwh:g}"
            )
            raise InputError(problem, ("initial_kwh",), self.initial_kwh)
        return self

    @property
    def rated_kw(self) -> float:
        return self.charge_kw

    def action_space(self) -> Box:
        return Box(-1.0, 1.0, (1,), np.float64)
