"""The ways to command a source of heat: by level, share, duty or setpoint."""

from bisect import bisect_left
from itertools import pairwise
from typing import Annotated, Literal, Self, TypeVar

import numpy as np
from gymnasium.spaces import Box, Discrete
from pydantic import Field, PlainValidator, model_validator

from drsim.core.arrays import Floats
from drsim.core.errors import InputError
from drsim.core.spec import (
    Celsius,
    Count,
    DurationOrZero,
    NonNegative,
    Number,
    Positive,
    Spec,
    choose_kind,
)
from drsim.core.timeline import parse_duration

HEATING, COOLING = 1, -1
WORDS = {HEATING: "heating", COOLING: "cooling"}
MAX_LEVELS = 100
Amount = TypeVar("Amount", float, Floats)


class Stepped(Spec):
    """A control whose action is a level that holds for the step."""

    @property
    def shares(self) -> tuple[float, ...]:
        """The share of rated power at levels 1, 2, ..."""
        return (1.0,)

    def action_space(self, reversible: bool, bodies: int = 1) -> Discrete | Box:
        count = len(self.shares) * bodies
        return Discrete(2 * count + 1, start=-count) if reversible else Discrete(count + 1)

    def pulse(self, action: float, step_s: int) -> tuple[float, float]:
        """The share of rated power, and the seconds for which it lasts."""
        return (0.0, *self.shares)[abs(round(action))], step_s

    def at_least(self, share: float, step_s: int) -> float:
        """The smallest action that gives this mean share of rated power, or else the largest."""
        return float(min(bisect_left(self.shares, share) + 1, len(self.shares)))


class OnOff(Stepped):
    kind: Literal["on_off"] = "on_off"


class Levels(Stepped):
    """`count` even levels, or the rising `fractions` of rated power."""

    kind: Literal["levels"] = "levels"
    count: Annotated[Count, Field(ge=1, le=MAX_LEVELS)] | None = None
    fractions: (
        Annotated[tuple[Positive, ...], Field(min_length=1, max_length=MAX_LEVELS)] | None
    ) = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.count is None) == (self.fractions is None):
            raise InputError("give either count or fractions")
        if self.shares[-1] > 1 or any(low >= high for low, high in pairwise(self.shares)):
            raise InputError("must rise, up to 1 at most", ("fractions",), list(self.shares))
        return self

    @property
    def shares(self) -> tuple[float, ...]:
        count = self.count or 0
        return self.fractions or tuple(level / count for level in range(1, count + 1))


class Modulating(Spec):
    """Off, or any share of rated power from `min_fraction` to 1, evenly through the step."""

    kind: Literal["modulating"] = "modulating"
    min_fraction: Annotated[NonNegative, Field(le=1)] = 0.0

    def action_space(self, reversible: bool, bodies: int = 1) -> Discrete | Box:
        return Box(-bodies if reversible else 0, bodies, shape=(1,), dtype=np.float64)

    def pulse(self, action: float, step_s: int) -> tuple[float, float]:
        """The share of rated power, and the seconds for which it lasts."""
        return _off_or_at_least(abs(action), self.min_fraction), step_s

    def at_least(self, share: float, step_s: int) -> float:
        return min(max(share, self.min_fraction), 1.0)


def _off_or_at_least(share: float, least: float) -> float:
    """A share under the minimum becomes the nearer of 0 and that minimum."""
    return max(share, least) if share >= least / 2 else 0.0


class Pulsed(Spec):
    """A control that runs at full power for a share of each step."""

    def min_duty(self, step_s: int) -> float:
        return 0.0

    def pulse(self, action: float, step_s: int) -> tuple[float, float]:
        return 1.0, _off_or_at_least(abs(action), self.min_duty(step_s)) * step_s

    def at_least(self, share: float, step_s: int) -> float:
        return min(max(share, self.min_duty(step_s)), 1.0)


class Proportional(Pulsed):
    """Full power from the step's start, for the share of the step that the action gives."""

    kind: Literal["proportional"] = "proportional"
    min_cycle: DurationOrZero = parse_duration("0s")

    def min_duty(self, step_s: int) -> float:
        return min(self.min_cycle.total_seconds() / step_s, 1.0)

    def action_space(self, reversible: bool, bodies: int = 1) -> Discrete | Box:
        return Box(-bodies if reversible else 0, bodies, shape=(1,), dtype=np.float64)


class Setpoint(Pulsed):
    """The load's own thermostat switches it within steps. The action is its setpoint in °C."""

    kind: Literal["setpoint"] = "setpoint"
    deadband_k: Annotated[Number, Field(ge=0.05)]
    range_c: Annotated[tuple[Celsius, ...], Field(min_length=2, max_length=2)]

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if self.range_c[0] >= self.range_c[1]:
            raise InputError(
                "must be the lowest setpoint and then the highest", ("range_c",), list(self.range_c)
            )
        return self

    def action_space(self, reversible: bool, bodies: int = 1) -> Discrete | Box:
        return Box(self.range_c[0], self.range_c[1], shape=(1,), dtype=np.float64)

    def inside(self, limit_c: Amount, side: int) -> Amount:
        """The setpoint whose swing just keeps a minimum (`side` 1) or a maximum."""
        return limit_c + side * self.deadband_k / 2


_KINDS: dict[str, type[Spec]] = {
    "on_off": OnOff,
    "levels": Levels,
    "modulating": Modulating,
    "proportional": Proportional,
    "setpoint": Setpoint,
}


def _parse_control(value: object) -> Spec:
    return choose_kind(value.to_dict() if isinstance(value, Spec) else value, _KINDS, Spec)


Control = Annotated[
    OnOff | Levels | Modulating | Proportional | Setpoint, PlainValidator(_parse_control)
]
