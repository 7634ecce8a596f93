"""The paper's three thermal loads: what each adds to eq. 12."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from drsim.core.arrays import Floats
from drsim.core.errors import InputError
from drsim.core.spec import Celsius, Count, NonNegative, Positive
from drsim.core.timeline import Timeline
from drsim.devices.thermal.description import (
    MIN_TIME_CONSTANT_S,
    W_PER_K_PER_L_PER_MIN,
    WATER_J_PER_L_K,
    Inputs,
    draw_w_per_k,
)
from drsim.devices.thermal.load import ThermalLoad
from drsim.devices.thermal.plant.balance import drawn_heat_w
from drsim.devices.thermal.plant.bodies import AirAndMass, Body, Layers, Mass
from drsim.grid.site import Site
from drsim.signals.channel import Channel, Forecast
from drsim.signals.curve import Curve
from drsim.signals.fields import FlowSignal, HeatSignal, TemperatureSignal
from drsim.signals.kinds import Constant, Signal

MAX_NODES = 50


class Room(ThermalLoad):
    """A heated or cooled space: C·dθ/dt = UA·(outdoor − θ) + heat gain ± COP·P·x.

    The keys from `loss_w_per_k` on are those of every thermal load.

    Parameters
    ----------
    capacity_kj_per_k : float
        Heat capacity C. [kJ/K]
    heat_gain_w : signal, default 0
        Heat from the sun, people and appliances. [W]
    mass : dict, default None
        A second node, in the plant only: `capacity_kj_per_k`, `coupling_w_per_k` to the air, and
        optionally `loss_w_per_k` to outdoors and `initial_c`. The plan's single node has the loss
        by both paths, and the air's capacity plus `planned_share` (default 0) of the mass's.
    loss_w_per_k : float
        Heat loss coefficient UA. [W/K]
    initial_c : float
        Temperature at the start. [°C]
    min_c, max_c : signal
        Comfort limits. [°C]
    heating, cooling : dict
        At least one is required. Each has the electrical `power_kw` P, and optionally `cop`,
        `at_c`, `cop_per_k`, `source_c` and `part_load_gain`.
    control : dict, default on/off
        How the share x is commanded. Its `kind` is "on_off", "levels", "proportional" or
        "setpoint".
    min_on, min_off : duration, default "0s"
        Minimum on and off times.
    start_cost : float, default 0
        Cost of each start. [currency]
    reference_max_c : float, default None
        A temperature that may be exceeded at a cost. [°C]
    above_reference_cost_per_k_h : float, default 0
        That cost. [currency/(K·h)]
    end_debt_cost_per_k : float, default 0
        Terminal cost for ending colder than at the start, or warmer if cooled. [currency/K]

    References
    ----------
    Magalhães and Antunes, *Comparison of Thermal Load Models for MILP-Based Demand Response
    Planning*, section 3.5.
    """

    kind: Literal["room"] = "room"
    capacity_kj_per_k: Positive
    heat_gain_w: HeatSignal = Constant(0.0)
    mass: Mass | None = None

    eliminable: ClassVar[bool] = True
    closed_form_disturbance: ClassVar[bool] = True

    @property
    def capacity_j_per_k(self) -> float:
        return 1000 * self.capacity_kj_per_k

    @property
    def planned_capacity_j_per_k(self) -> float:
        joined_kj_per_k = self.mass.planned_share * self.mass.capacity_kj_per_k if self.mass else 0
        return self.capacity_j_per_k + 1000 * joined_kj_per_k

    @property
    def total_loss_w_per_k(self) -> float:
        return self.loss_w_per_k + (self.mass.series_w_per_k if self.mass else 0.0)

    def signals(self, site: Site) -> dict[str, Signal]:
        if site.outdoor_c is None:
            raise InputError("a room needs the outdoor temperature; add outdoor_c under [site]")
        return {"ambient_c": site.outdoor_c, "heat_gain_w": self.heat_gain_w}

    def disturbance_w(self, temperature_c: float, inputs: Inputs) -> float:
        return inputs["heat_gain_w"]

    def body(self) -> Body:
        return AirAndMass(self, self.mass) if self.mass else Body(self)

    def channels(self, site: Site, timeline: Timeline) -> dict[str, Channel]:
        channels = super().channels(site, timeline)
        return {**channels, "ambient_c": replace(channels["ambient_c"], signal="outdoor_c")}

    def planned_disturbance_w(self, forecast: Forecast) -> Floats:
        return forecast["heat_gain_w"]

    def disturbance_reach(self, curves: Mapping[str, Curve]) -> tuple[list[float], float, float]:
        return [], curves["heat_gain_w"].lowest, curves["heat_gain_w"].highest


class Fridge(ThermalLoad):
    """A cooled compartment: C·dθ/dt = UA·(ambient − θ) − COP·P·x.

    It also takes the keys of every thermal load, which `Room` lists.

    Parameters
    ----------
    capacity_kj_per_k : float
        Heat capacity C. [kJ/K]
    ambient_c : signal
        Temperature around the fridge. [°C]
    """

    kind: Literal["fridge"] = "fridge"
    capacity_kj_per_k: Positive
    ambient_c: TemperatureSignal

    @property
    def capacity_j_per_k(self) -> float:
        return 1000 * self.capacity_kj_per_k

    def signals(self, site: Site) -> dict[str, Signal]:
        return {"ambient_c": self.ambient_c}


class WaterHeater(ThermalLoad):
    """A hot-water tank, behind a valve that mixes its water with cold down to `tap_c`.

    A draw takes flow · 4186 J/(L·K) · (min(θ, tap) − inlet) from the tank. It also takes the keys
    of every thermal load, which `Room` lists.

    Parameters
    ----------
    volume_l : float
        Volume of the tank. [L]
    ambient_c : signal
        Temperature around the tank. [°C]
    inlet_c : signal
        Temperature of the cold water. [°C]
    tap_c : float
        Temperature at the tap. [°C]
    draw_l_per_min : signal, default 0
        Flow at the tap. [L/min]
    cutout_c : float, default 95
        A safety cut-out stops the heater here, until the tank is 1 K cooler. [°C]
    nodes : int, default 1
        Number of layers in the plant, up to 50. The MILP always has one.
    sensor_node : int, default None
        The measured layer, from 1 at the bottom. By default the middle one.
    conduction_w_per_k : float, default 1
        Conductance between neighbouring layers. [W/K]
    """

    kind: Literal["water_heater"] = "water_heater"
    volume_l: Positive
    ambient_c: TemperatureSignal
    inlet_c: TemperatureSignal
    tap_c: Celsius
    draw_l_per_min: FlowSignal = Constant(0.0)
    cutout_c: Celsius = 95.0
    nodes: Annotated[Count, Field(ge=1, le=MAX_NODES)] = 1
    sensor_node: Annotated[Count, Field(ge=1)] | None = None
    conduction_w_per_k: NonNegative = 1.0

    # A shower takes 5 to 10 K from a household tank, so it is kept that far above its minimum.
    thermostat_margins_k: ClassVar[tuple[float, float]] = (5.0, 10.0)
    closed_form_disturbance: ClassVar[bool] = True

    @property
    def capacity_j_per_k(self) -> float:
        return self.volume_l * WATER_J_PER_L_K

    @property
    def safety_limit_c(self) -> float:
        return self.cutout_c

    def signals(self, site: Site) -> dict[str, Signal]:
        return {
            "ambient_c": self.ambient_c,
            "inlet_c": self.inlet_c,
            "draw_l_per_min": self.draw_l_per_min,
        }

    def disturbance_w(self, temperature_c: float, inputs: Inputs) -> float:
        tapped_c = min(temperature_c, self.tap_c)
        return -drawn_heat_w(draw_w_per_k(inputs), tapped_c, inputs["inlet_c"])

    def body(self) -> Body:
        if self.nodes == 1:
            return Body(self)
        return Layers(self, self.nodes, self.sensor_node, self.tap_c, self.conduction_w_per_k)

    def planned_disturbance_w(self, forecast: Forecast) -> Floats:
        """The plan takes the tank to be at or above the tap temperature."""
        return -forecast["draw_w"]

    def shortfalls(self, temperature_c: Floats, inputs: Inputs) -> dict[str, Floats]:
        return {"unmet_hot_water_kwh": draw_w_per_k(inputs) / 1000 * (self.tap_c - temperature_c)}

    def disturbance_reach(self, curves: Mapping[str, Curve]) -> tuple[list[float], float, float]:
        return [curves["inlet_c"].lowest, curves["inlet_c"].highest], 0.0, 0.0

    def channels(self, site: Site, timeline: Timeline) -> dict[str, Channel]:
        channels = super().channels(site, timeline)
        w_per_l_per_min = channels.pop("inlet_c").curve.affine(-1, self.tap_c)
        w_per_l_per_min = w_per_l_per_min.affine(W_PER_K_PER_L_PER_MIN)
        draw_w = replace(
            channels["draw_l_per_min"], factor=w_per_l_per_min, signal="draw_l_per_min"
        )
        return {**channels, "draw_w": draw_w}

    def check(self, site: Site, timeline: Timeline) -> None:
        super().check(site, timeline)
        if (self.sensor_node or 1) > self.nodes:
            raise InputError(
                f"is above the top of {self.nodes} nodes", ("sensor_node",), self.sensor_node
            )
        curves = self.curves(site, timeline)
        if (inlet_c := curves["inlet_c"].highest) >= self.tap_c:
            problem = f"must be above inlet_c, which reaches {inlet_c:g} °C"
            raise InputError(problem, ("tap_c",), self.tap_c)
        if (max_c := curves["max_c"].highest) > self.cutout_c:
            problem = f"is below max_c, which reaches {max_c:g} °C; raise it or lower max_c"
            raise InputError(problem, ("cutout_c",), self.cutout_c)
        fastest_l_per_min = self.volume_l * 60 / MIN_TIME_CONSTANT_S
        if fault := curves["draw_l_per_min"].first_outside(-np.inf, fastest_l_per_min):
            problem = f"at {timeline.describe(fault[0])}, empties the tank within a second"
            raise InputError(f"{problem}; check its unit", ("draw_l_per_min",), fault[1])
