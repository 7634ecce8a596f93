"""The keys of a battery."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self, cast

import numpy as np
from gymnasium.spaces import Box
from pydantic import Field, PlainValidator, model_validator

from drsim.core.errors import InputError
from drsim.core.spec import NonNegative, Number, Positive, Spec, choose_kind
from drsim.core.timeline import DAY_S
from drsim.devices.base import Device

Efficiency = Annotated[Positive, Field(le=1)]
# More than twice a three-phase house connection of 63 A.
WIDE_RANGE_KW = (-100.0, 100.0)
_OMITTED_BY_DEFAULT = ("charge_from_grid", "discharge_to_grid", "self_discharge_per_day")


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


class Taper(Spec):
    """With more than `above_kwh` stored, the battery charges at no more than `charge_kw`."""

    above_kwh: NonNegative
    charge_kw: Positive


class BatteryDescription(Device):
    kind: Literal["battery"] = "battery"
    capacity_kwh: NonNegative
    initial_kwh: NonNegative
    min_kwh: NonNegative = 0.0
    charge_kw: NonNegative
    discharge_kw: NonNegative
    charge_efficiency: Efficiency = 0.95
    discharge_efficiency: Efficiency = 0.95
    wear_cost_per_kwh: NonNegative = 0.0
    end_debt_cost_per_kwh: NonNegative = 0.0
    control: Annotated[GridTarget | None, PlainValidator(_parse_control)] = None
    charge_from_grid: bool = True
    discharge_to_grid: bool = True
    taper: Taper | None = None
    self_discharge_per_day: Annotated[NonNegative, Field(lt=1)] = 0.0

    follows_load: ClassVar[bool] = True

    @model_validator(mode="after")
    def _fits_capacity(self) -> Self:
        for key in ("initial_kwh", "min_kwh"):
            if getattr(self, key) > self.capacity_kwh > 0:
                problem = f"must lie within capacity_kwh, from 0 to {self.capacity_kwh:g}"
                raise InputError(problem, (key,), getattr(self, key))
        return self

    def to_dict(self, keep_none: bool = False) -> dict[str, Any]:
        """Without the optional keys that are not in use, which earlier releases would refuse."""
        fields = type(self).model_fields
        unused = {key for key in _OMITTED_BY_DEFAULT if getattr(self, key) == fields[key].default}
        return {key: each for key, each in super().to_dict(keep_none).items() if key not in unused}

    @property
    def rated_kw(self) -> float:
        return self.charge_kw

    @property
    def start_kwh(self) -> float:
        """`initial_kwh`, or 0 if the battery has no capacity."""
        return min(self.initial_kwh, self.capacity_kwh)

    @property
    def reserve_kwh(self) -> float:
        """`min_kwh`, or 0 if the battery has no capacity."""
        return min(self.min_kwh, self.capacity_kwh)

    @property
    def tapers(self) -> bool:
        """Whether `taper` ever lowers the charging power."""
        taper = self.taper
        return bool(
            taper and taper.above_kwh < self.capacity_kwh and taper.charge_kw < self.charge_kw
        )

    @property
    def watches_meter(self) -> bool:
        """Whether the battery's power depends on the rest of the home's."""
        return self.holds_target or not (self.charge_from_grid and self.discharge_to_grid)

    def retention(self, step_s: float) -> float:
        """The share of the charge that self-discharge leaves. It is applied as a step begins."""
        return float((1 - self.self_discharge_per_day) ** (step_s / DAY_S))

    def share_of(self, power_kw: Any) -> Any:
        """A signed power as a share of the rating in its direction, or 0 if that rating is 0."""
        return power_kw / np.where(
            power_kw > 0, self.charge_kw or np.inf, self.discharge_kw or np.inf
        )

    @property
    def holds_target(self) -> bool:
        """Whether its action is a net power at the meter, and not a share of its own power."""
        return self.control is not None

    def action_space(self) -> Box:
        low, high = self.control.range_kw if self.control else (-1.0, 1.0)
        return Box(low, high, (1,), np.float64)

    def as_battery(self) -> Self:
        return self


def batteries(devices: Mapping[str, Device]) -> dict[str, BatteryDescription]:
    """By device, the battery that it declares in `as_battery`. Other devices are left out."""
    return {n: cast(BatteryDescription, b) for n, d in devices.items() if (b := d.as_battery())}
