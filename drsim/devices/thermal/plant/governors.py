"""What decides when a load runs in the plant: the action itself, or its own thermostat."""

from abc import ABC, abstractmethod
from math import ceil, inf
from typing import NamedTuple

from drsim.devices.thermal.controls import Setpoint
from drsim.devices.thermal.description import LoadDescription

# An integrator stops at a threshold only to within rounding.
REACHED_K = 1e-7


class Order(NamedTuple):
    """Run at this signed share of rated power, until a time or until a temperature is passed."""

    drive: float
    until_s: float = inf
    fall_c: float = -inf
    rise_c: float = inf


class Governor(ABC):
    """It keeps the minimum on and off times. At first the load is off, and free to start."""

    def __init__(self, load: LoadDescription, step_s: int) -> None:
        self._load, self._step_s = load, step_s
        self._direction, self._free_at_s = 0, 0.0

    @abstractmethod
    def take(self, action: float, now_s: float) -> bool:
        """Begin a step, and say whether the action had to be overruled."""

    @abstractmethod
    def order(self, now_s: float, temperature_c: float) -> Order: ...

    def locked_steps(self, now_s: float) -> int:
        """Those in which it cannot yet switch on or off."""
        return max(ceil((self._free_at_s - now_s) / self._step_s), 0)

    def _turn(self, wanted: int, now_s: float) -> None:
        if wanted == self._direction or now_s < self._free_at_s:
            return
        if self._direction and self._load.min_off:  # it rests before it reverses
            wanted = 0
        lock = self._load.min_on if wanted else self._load.min_off
        self._direction, self._free_at_s = wanted, now_s + lock.total_seconds()


class Commanded(Governor):
    def __init__(self, load: LoadDescription, step_s: int) -> None:
        super().__init__(load, step_s)
        self._drive = self._off_s = 0.0

    def take(self, action: float, now_s: float) -> bool:
        load = self._load
        share, on_s = load.control.pulse(action, self._step_s)
        wanted = load.direction_of(action) if share and on_s else 0
        self._turn(wanted, now_s)
        if overruled := self._direction != wanted:
            share, on_s = load.control.pulse(1, self._step_s)  # its lowest level, if it must run
        self._drive, self._off_s = self._direction * share, now_s + on_s
        return overruled

    def order(self, now_s: float, temperature_c: float) -> Order:
        return Order(self._drive, self._off_s) if now_s < self._off_s else Order(0.0)


class Hysteresis(Governor):
    """On at half the deadband from the setpoint. Off as far beyond it, or at it if reversible."""

    def __init__(self, load: LoadDescription, control: Setpoint, step_s: int) -> None:
        super().__init__(load, step_s)
        self._setpoint_c, self._half_k = 0.0, control.deadband_k / 2

    def take(self, action: float, now_s: float) -> bool:
        self._setpoint_c = action
        return False

    def order(self, now_s: float, temperature_c: float) -> Order:
        for _ in range(2):  # it may stop, and then start the other way
            fall_c, rise_c = self._thresholds_c()
            if temperature_c <= fall_c + REACHED_K:
                self._turn(0 if self._direction else 1, now_s)
            elif temperature_c >= rise_c - REACHED_K:
                self._turn(0 if self._direction else -1, now_s)
        if now_s < self._free_at_s:
            return Order(self._direction, self._free_at_s)
        return Order(self._direction, inf, *self._thresholds_c())

    def _thresholds_c(self) -> tuple[float, float]:
        load, setpoint_c = self._load, self._setpoint_c
        if self._direction:
            off_c = setpoint_c + self._direction * self._half_k * (not load.reversible)
            return (-inf, off_c) if self._direction > 0 else (off_c, inf)
        return (
            setpoint_c - self._half_k if load.heating else -inf,
            setpoint_c + self._half_k if load.cooling else inf,
        )


def governor_of(load: LoadDescription, step_s: int) -> Governor:
    control = load.control
    return (
        Hysteresis(load, control, step_s)
        if isinstance(control, Setpoint)
        else Commanded(load, step_s)
    )
