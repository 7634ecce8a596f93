"""What every thermal load has in common: eq. 12, limits, actuators and a control."""

from abc import abstractmethod
from collections.abc import Mapping
from datetime import timedelta
from typing import Any, ClassVar, Self

import numpy as np
from gymnasium.spaces import Box, Discrete
from pydantic import model_validator

from drsim.core.arrays import Floats
from drsim.core.errors import InputError
from drsim.core.spec import Celsius, DurationOrZero, NonNegative
from drsim.core.timeline import Timeline
from drsim.devices.base import Device, State
from drsim.devices.thermal.controls import Actuator, Control, OnOff, Proportional, Setpoint
from drsim.grid.site import Site
from drsim.signals.channel import Channel, Forecast
from drsim.signals.curve import Curve
from drsim.signals.fields import TemperatureSignal
from drsim.signals.kinds import Signal

HEATING, COOLING = 1, -1
WORDS = {HEATING: "heating", COOLING: "cooling"}
MIN_TIME_CONSTANT_S = 1.0
WATER_J_PER_L_K = 4186.0
W_PER_K_PER_L_PER_MIN = WATER_J_PER_L_K / 60

# Each input's value at one instant, or its values at many.
Inputs = Mapping[str, Any]


class LoadDescription(Device):
    """C·θ' = UA·(ambient − θ) + disturbance ± COP·P·x."""

    loss_w_per_k: NonNegative
    initial_c: Celsius
    min_c: TemperatureSignal
    max_c: TemperatureSignal
    reference_max_c: Celsius | None = None
    above_reference_cost_per_k_h: NonNegative = 0.0
    end_debt_cost_per_k: NonNegative = 0.0
    control: Control = OnOff()
    min_on: DurationOrZero = timedelta(0)
    min_off: DurationOrZero = timedelta(0)
    start_cost: NonNegative = 0.0
    heating: Actuator | None = None
    cooling: Actuator | None = None

    # The baseline switches on and off this far inside the limit that it defends.
    thermostat_margins_k: ClassVar[tuple[float, float]] = (0.5, 1.5)
    # Whether eqs. 30-33 apply. The paper eliminates the room's temperatures only.
    eliminable: ClassVar[bool] = False

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if not self.actuators:
            raise InputError("needs heating, cooling or both, as heating = { power_kw = 1.5 }")
        if self.above_reference_cost_per_k_h and self.reference_max_c is None:
            raise InputError("missing; add it, or drop its cost", ("reference_max_c",))
        if self.has_locks and isinstance(self.control, Proportional):
            raise InputError(
                "min_on and min_off need another control; here use min_cycle", ("control",)
            )
        return self

    @property
    @abstractmethod
    def capacity_j_per_k(self) -> float: ...

    @property
    def planned_capacity_j_per_k(self) -> float:
        """That of the plan's single node, which may stand for several in the plant."""
        return self.capacity_j_per_k

    @property
    def total_loss_w_per_k(self) -> float:
        """The steady loss by all paths, which the plan's single node has."""
        return self.loss_w_per_k

    @abstractmethod
    def signals(self, site: Site) -> dict[str, Signal]:
        """The inputs of eq. 12: `ambient_c`, and whatever `disturbance_w` reads."""

    @property
    def has_locks(self) -> bool:
        return bool(self.min_on or self.min_off)

    def lock_steps(self, step_s: int) -> tuple[int, int]:
        """The minimum on and off times, in whole steps."""
        step = timedelta(seconds=step_s)
        return -(-self.min_on // step), -(-self.min_off // step)

    def heat_share(self, drive: float) -> float:
        """The signed share of rated heat at a signed share of rated power."""
        direction = HEATING if drive > 0 else COOLING
        return direction * self.actuators[direction].effect(abs(drive)) if drive else 0.0

    def disturbance_w(self, temperature_c: float, inputs: Inputs) -> float:
        """Heat gained other than through the walls and the actuator, in the plant."""
        return 0.0

    def planned_disturbance_w(self, forecast: Forecast) -> Floats | float:
        """The plan's mean of `disturbance_w` over each step."""
        return 0.0

    def shortfalls(self, temperature_c: Floats, inputs: Inputs) -> dict[str, Floats]:
        """Rates per hour whose positive part the plant integrates and reports."""
        return {}

    def disturbance_reach(self, curves: Mapping[str, Curve]) -> tuple[list[float], float, float]:
        """Temperatures that the disturbance pulls towards, and its least and most heat besides."""
        return [], 0.0, 0.0

    @property
    def safety_limit_c(self) -> float | None:
        """The temperature at which the heater cuts out, if it does."""
        return None

    @property
    def actuators(self) -> dict[int, Actuator]:
        both = {HEATING: self.heating, COOLING: self.cooling}
        return {direction: actuator for direction, actuator in both.items() if actuator}

    @property
    def reversible(self) -> bool:
        return len(self.actuators) == 2

    @property
    def rated_kw(self) -> float:
        return max(actuator.power_kw for actuator in self.actuators.values())

    def direction_of(self, action: float) -> int:
        if self.reversible:
            return COOLING if action < 0 else HEATING
        return next(iter(self.actuators))

    def action_sign(self, direction: int) -> int:
        return direction if self.reversible else 1

    def source_key(self, direction: int) -> str:
        """The input that this direction's COP follows."""
        actuator = self.heating if direction == HEATING else self.cooling
        has_own = actuator is not None and actuator.source_c is not None
        return f"{WORDS[direction]}_source_c" if has_own else "ambient_c"

    def sources(self, site: Site) -> dict[str, Signal]:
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

    def curves(self, site: Site, timeline: Timeline) -> dict[str, Curve]:
        limits = {"min_c": self.min_c, "max_c": self.max_c}
        signals = self.signals(site) | limits | self.sources(site)
        return {key: signal.curve(timeline) for key, signal in signals.items()}

    def balance(self, inputs: Forecast) -> tuple[float, float, Floats, dict[int, Floats]]:
        """The plan's eq. 12: capacity·dθ/dt = forcing − loss·θ + actuator·share.

        Returns capacity (J/K), loss (W/K), forcing (W) and each direction's actuator heat (W),
        which are the paper's a, −b, c and d. The plant has its own, in `plant/balance.py`.
        """
        return (
            self.planned_capacity_j_per_k,
            self.total_loss_w_per_k,
            self.total_loss_w_per_k * inputs["ambient_c"]
            + self.planned_disturbance_w(inputs)
            + inputs.get("offset_w", 0.0),
            {
                sign: sign * actuator.heat_w(inputs[self.source_key(sign)])
                for sign, actuator in self.actuators.items()
            },
        )

    @property
    def decay_per_s(self) -> float:
        return self.total_loss_w_per_k / self.planned_capacity_j_per_k

    def channels(self, site: Site, timeline: Timeline) -> dict[str, Channel]:
        curves = self.curves(site, timeline)
        limits = {"min_c": np.maximum, "max_c": np.minimum}
        follows = {
            key: "outdoor_c" if signal == site.outdoor_c else "source_c"
            for key, signal in self.sources(site).items()
        }
        return {
            key: Channel(curve, extreme=limits[key])
            if key in limits
            else Channel(curve, decay_per_s=self.decay_per_s, signal=follows.get(key, ""))
            for key, curve in curves.items()
        }

    def notes(self, site: Site, timeline: Timeline) -> list[str]:
        return [
            f"{WORDS[direction]}.source_c has no effect, because cop_per_k is 0"
            for direction, actuator in self.actuators.items()
            if actuator.source_c is not None and not actuator.cop_per_k
        ]

    def check(self, site: Site, timeline: Timeline) -> None:
        curves = self.curves(site, timeline)
        if crossing := curves["max_c"].minus(curves["min_c"]).first_outside(0, np.inf):
            when_s, band_k = crossing
            raise InputError(
                f"min_c is {-band_k:g} K above max_c at {timeline.describe(when_s)}; "
                "lower min_c or raise max_c"
            )
        for direction, actuator in self.actuators.items():
            source = curves[self.source_key(direction)]
            worst_c = min(source.lowest, source.highest, key=actuator.cop_at)
            if actuator.cop_at(worst_c) <= 0:
                raise InputError(
                    f"gives a COP of {actuator.cop_at(worst_c):.2f} at {worst_c:g} °C; "
                    "check its sign and size",
                    ("heating" if direction == HEATING else "cooling", "cop_per_k"),
                    actuator.cop_per_k,
                )
        if self.capacity_j_per_k < MIN_TIME_CONSTANT_S * self.loss_w_per_k:
            raise InputError(
                f"empties a capacity of {self.capacity_j_per_k:g} J/K in under a second; "
                "check the units of both",
                ("loss_w_per_k",),
                self.loss_w_per_k,
            )

    def action_space(self) -> Discrete | Box:
        return self.control.action_space(self.reversible)

    def mean_kw(self, action: float, state: State, step_s: int) -> float:
        if isinstance(self.control, Setpoint):
            short_k = action - state["temperature_c"]
            calls = (
                a
                for way, a in self.actuators.items()
                if way * short_k > self.control.deadband_k / 2
            )
            return next((actuator.power_kw for actuator in calls), 0.0)
        share, on_s = self.control.pulse(action, step_s)
        return self.actuators[self.direction_of(action)].power_kw * share * on_s / step_s

    def subdivided(
        self, recorded: Mapping[Any, Any], step_s: int, parts: int
    ) -> tuple[Self, Floats]:
        if not isinstance(self.control, Proportional):
            return super().subdivided(recorded, step_s, parts)
        actions = np.asarray(recorded["action"])
        duties = np.array([self.control.pulse(action, step_s)[1] / step_s for action in actions])
        split = np.sign(actions)[:, None] * (duties[:, None] * parts - np.arange(parts)).clip(0, 1)
        return self.replace(control=Proportional()), split.ravel()


def draw_w_per_k(inputs: Inputs) -> Any:
    """The heat that a tank's draw carries off, for each kelvin above its inlet."""
    return inputs["draw_l_per_min"] * W_PER_K_PER_L_PER_MIN
