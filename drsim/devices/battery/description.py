"""The keys of a battery."""

from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from gymnasium.spaces import Box
from pydantic import Field, PlainValidator, model_validator

from drsim.core.errors import InputError
from drsim.core.spec import NonNegative, Number, Positive, Spec, choose_kind
from drsim.devices.base import Device

Efficiency = Annotated[Positive, Field(le=1)]
# More than twice a three-phase house connection of 63 A.
WIDE_RANGE_KW = (-100.0, 100.0)


class GridTarget(Spec):
    """The action is a net power at the meter, from `range_kw[0]` to `range_kw[1]`."""

    kind: Literal["grid_target"] = "grid_target"
    range_kw: Annotated[tuple[Number, ...], Field(min_length=2, max_length=2)] = WIDE_RANGE_KW

    @model_validator(mode="after")
    def _holds_zero(self) -> Self:
        low_kw, high_kw = self.range_kw
        if not low_kw <= 0 <= high_kw or low_kw == high_kw:
            problem = "must be the lowest target and then the highest, and include 0"
            raise InputError(problem, ("range_kw",), list(self.range_kw))
        return self


def _parse_control(value: object) -> GridTarget | None:
    return None if value is None else choose_kind(value, {"grid_target": GridTarget}, GridTarget)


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
    control: Annotated[GridTarget | None, PlainValidator(_parse_control)] = None

    follows_load: ClassVar[bool] = True

    @model_validator(mode="after")
    def _fits_capacity(self) -> Self:
        for key in ("initial_kwh", "min_kwh"):
            if getattr(self, key) > self.capacity_kwh:
                problem = f"must lie within capacity_kwh, from 0 to {self.capacity_kwh:g}"
                raise InputError(problem, (key,), getattr(self, key))
        return self

    @property
    def rated_kw(self) -> float:
        return self.charge_kw

    @property
    def holds_target(self) -> bool:
        """Whether its action is a net power at the meter, and not a share of its own power."""
        return self.control is not None

    def action_space(self) -> Box:
        low, high = self.control.range_kw if self.control else (-1.0, 1.0)
        return Box(low, high, (1,), np.float64)
