"""A source of heat or cold: its actuators, its control, and the meaning of its action."""

from collections.abc import Mapping
from datetime import timedelta
from math import ceil
from typing import Annotated, Any, Self

import numpy as np
from gymnasium.spaces import Box, Discrete
from pydantic import BeforeValidator, model_validator

from drsim.core.arrays import Floats
from drsim.core.errors import InputError
from drsim.core.spec import DurationOrZero, NonNegative
from drsim.core.timeline import Timeline
from drsim.devices.base import Device, State
from drsim.devices.thermal.actuator import Actuator
from drsim.devices.thermal.controls import (
    COOLING,
    HEATING,
    WORDS,
    Control,
    Modulating,
    OnOff,
    Proportional,
    Setpoint,
    Stepped,
)
from drsim.devices.thermal.cop_table import with_table_read
from drsim.grid.site import Site
from drsim.signals.curve import Curve
from drsim.signals.kinds import Signal


def _reading_table(direction: int) -> BeforeValidator:
    return BeforeValidator(lambda value: with_table_read(value, direction))


class Source(Device):
    """The keys that turn electricity into heat. A load has them, and so has a `HeatSource`."""

    control: Control = OnOff()
    min_on: DurationOrZero = timedelta(0)
    min_off: DurationOrZero = timedelta(0)
    start_cost: NonNegative = 0.0
    heating: Annotated[Actuator | None, _reading_table(HEATING)] = None
    cooling: Annotated[Actuator | None, _reading_table(COOLING)] = None

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        for key in () if self.actuators else ("control", "min_on", "min_off", "start_cost"):
            if getattr(self, key) != Source.model_fields[key].default:
                problem = "has no effect without heating or cooling; add one, or move this key"
                raise InputError(f"{problem} to the heat source", (key,))
        if self.has_locks and isinstance(self.control, Proportional):
            raise InputError(
                "min_on and min_off need another control; here use min_cycle", ("control",)
            )
        if self.has_locks and self.control == Modulating(min_fraction=0):
            problem = "min_on and min_off need a least power to run at; set it above 0"
            raise InputError(problem, ("control", "min_fraction"), 0)
        if self.cooling and self.cooling.backup_kw:
            raise InputError("an element cannot cool; leave it out", ("cooling", "backup_kw"))
        return self

    def served(self, own_name: str) -> tuple[str, ...]:
        """The bodies that it can heat or cool, one at a time. A load serves itself."""
        return (own_name,)

    @property
    def actuators(self) -> dict[int, Actuator]:
        """By direction, `HEATING` or `COOLING`."""
        both = {HEATING: self.heating, COOLING: self.cooling}
        return {direction: actuator for direction, actuator in both.items() if actuator}

    @property
    def reversible(self) -> bool:
        return len(self.actuators) == 2

    @property
    def rated_kw(self) -> float:
        return max((actuator.most_kw for actuator in self.actuators.values()), default=0.0)

    @property
    def has_locks(self) -> bool:
        """Whether it has a minimum on or off time."""
        return bool(self.min_on or self.min_off)

    @property
    def has_backup(self) -> bool:
        return bool(self.heating and self.heating.backup_kw)

    @property
    def is_detailed(self) -> bool:
        """Whether it is a device of its own, modulates, or has a COP table or limits."""
        has_keys = any(each.cop_table or each.has_limits for each in self.actuators.values())
        return has_keys or isinstance(self.control, Modulating) or self.served("") != ("",)

    def lock_steps(self, step_s: int) -> tuple[int, int]:
        """The minimum on and off times, in whole steps."""
        step = timedelta(seconds=step_s)
        return -(-self.min_on // step), -(-self.min_off // step)

    def action_space(self) -> Discrete | Box | None:
        if not self.actuators:
            return None
        return self.control.action_space(self.reversible, len(self.served("")))

    def direction_of(self, action: float) -> int:
        if self.reversible:
            return COOLING if action < 0 else HEATING
        return next(iter(self.actuators))

    def action_sign(self, direction: int) -> int:
        return direction if self.reversible else 1

    @property
    def action_stride(self) -> int:
        """What an action's size grows by from one served body to the next."""
        return len(self.control.shares) if isinstance(self.control, Stepped) else 1

    def split_action(self, action: float) -> tuple[int, float]:
        """The position in `served` that an action chooses, and the level or duty for that body."""
        if len(self.served("")) == 1:
            return 0, action
        position = max(ceil(abs(action) / self.action_stride) - 1, 0)
        return position, action - float(np.sign(action)) * position * self.action_stride

    def joined_action(self, position: int, action: float) -> float:
        """The inverse of `split_action`."""
        return action + float(np.sign(action)) * position * self.action_stride

    def source_key(self, direction: int) -> str:
        """The input that this direction's COP follows."""
        actuator = self.heating if direction == HEATING else self.cooling
        has_own = actuator is not None and actuator.source_c is not None
        return f"{WORDS[direction]}_source_c" if has_own else "ambient_c"

    def rated_heat_w(self, direction: int, inputs: Mapping[str, Any], node_c: Any = None) -> Any:
        """The compressor's heat at full power, negative in cooling.

        `node_c` is the temperature of the node that it feeds, which some COPs follow.
        """
        actuator, source_c = self.actuators[direction], inputs.get(self.source_key(direction), 0.0)
        sink_c = None if node_c is None else actuator.sink_c(node_c, direction)
        return direction * actuator.heat_w(source_c, sink_c)

    def source_signals(self, site: Site) -> dict[str, Signal]:
        """The inputs that the actuators' `source_c` add."""
        found = {}
        for direction, actuator in self.actuators.items():
            if actuator.source_c is None:
                continue
            signal = site.outdoor_c if isinstance(actuator.source_c, str) else actuator.source_c
            if signal is None:
                problem = "needs the outdoor temperature; add outdoor_c under [site]"
                raise InputError(problem, (WORDS[direction], "source_c"), actuator.source_c)
            found[self.source_key(direction)] = signal
        return found

    def followed_signals(self, site: Site) -> dict[str, str]:
        """For each of `source_signals`, the scenario key whose forecast it follows."""
        signals = self.source_signals(site).items()
        return {key: "outdoor_c" if each == site.outdoor_c else "source_c" for key, each in signals}

    def check_cop(self, curves: Mapping[str, Curve]) -> None:
        for direction, actuator in self.actuators.items():
            if not actuator.cop_per_k:
                continue
            source = curves[self.source_key(direction)]
            worst_c = min(source.lowest, source.highest, key=actuator.cop_at)
            if actuator.cop_at(worst_c) <= 0:
                raise InputError(
                    f"gives a COP of {actuator.cop_at(worst_c):.2f} at {worst_c:g} °C; "
                    "check its sign and size",
                    (WORDS[direction], "cop_per_k"),
                    actuator.cop_per_k,
                )

    def notes(self, site: Site, timeline: Timeline) -> list[str]:
        return [
            f"{WORDS[direction]}.source_c has no effect, because cop_per_k is 0"
            for direction, actuator in self.actuators.items()
            if actuator.source_c is not None and not actuator.follows_source
        ] + [
            f"{WORDS[direction]}.cop_table {note}"
            for direction, actuator in self.actuators.items()
            for note in (actuator.cop_table.notes if actuator.cop_table else ())
        ]

    def mean_kw(self, action: float, state: State, step_s: int) -> float:
        if isinstance(self.control, Setpoint):
            short_k, half_k = action - state["temperature_c"], self.control.deadband_k / 2
            calls = (way for way in self.actuators if way * short_k > half_k)
            return next((self._full_kw(way, state) for way in calls), 0.0)
        share, on_s = self.control.pulse(self.split_action(action)[1], step_s)
        return self._full_kw(self.direction_of(action), state) * share * on_s / step_s

    def _full_kw(self, direction: int, state: State) -> float:
        """The backup's power if its own sensor reads past `up_to_c`, or else the compressor's."""
        actuator, measured_c = self.actuators[direction], state.get("temperature_c")
        if actuator.up_to_c is None or measured_c is None:
            return actuator.power_kw
        is_past = direction * (measured_c - actuator.up_to_c) >= 0
        return (actuator.backup_kw or 0.0) if is_past else actuator.power_kw

    def subdivided(
        self, recorded: Mapping[Any, Any], step_s: int, parts: int
    ) -> tuple[Self, Floats]:
        if not isinstance(self.control, Proportional):
            return super().subdivided(recorded, step_s, parts)
        finer = []
        for action in np.asarray(recorded["action"]).tolist():
            position, own = self.split_action(action)
            duty = self.control.pulse(own, step_s)[1] / step_s
            duties = np.sign(own) * (duty * parts - np.arange(parts)).clip(0, 1)
            finer += [self.joined_action(position, each) for each in duties]
        return self.replace(control=Proportional()), np.array(finer)
