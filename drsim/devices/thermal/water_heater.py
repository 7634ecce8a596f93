"""A hot-water tank, well mixed or in layers."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, TypeAdapter, WrapValidator, model_validator

from drsim.core.arrays import Floats
from drsim.core.errors import InputError
from drsim.core.spec import Celsius, Count, Duration, NonNegative, Positive, Spec
from drsim.core.timeline import Timeline
from drsim.devices.thermal.description import (
    MIN_TIME_CONSTANT_S,
    W_PER_K_PER_L_PER_MIN,
    WATER_J_PER_L_K,
    Inputs,
    draw_w_per_k,
)
from drsim.devices.thermal.load import ThermalLoad
from drsim.devices.thermal.nodes import Nodes
from drsim.grid.site import Site
from drsim.signals.channel import Channel, Forecast
from drsim.signals.curve import Curve
from drsim.signals.fields import FlowSignal, TemperatureSignal
from drsim.signals.kinds import Constant, Signal

MAX_NODES = 50
Layer = Annotated[Count, Field(ge=1)]


def _one_or_list(kind: Any) -> WrapValidator:
    """Validates a value or a list of them. A plain union would report the faults of both forms."""
    one, several = TypeAdapter(kind), TypeAdapter(Annotated[tuple[kind, ...], Field(min_length=1)])
    return WrapValidator(
        lambda value, _: (
            several if isinstance(value, list | tuple) or np.ndim(value) else one
        ).validate_python(value)
    )


class Disinfection(Spec):
    """The tank must reach `reach_c` once in each period `every`, counted from the run's start."""

    reach_c: Celsius
    every: Duration

    @property
    def most_c(self) -> float:
        """Up to here the tank breaks no `max_c`, since no heater stops exactly at `reach_c`."""
        return self.reach_c + 2.0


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
        Number of equal layers in the plant, up to 50. They count from 1 at the bottom.
    planned_nodes : int, default 1
        Number of layers in a plan, from 1 to `nodes`.
    initial_c : float or list of float
        Temperature at the start, of the whole tank or of each layer from the bottom. [°C]
    sensor_node : int or list of int, default None
        The measured layers. The first is `temperature_c`. By default the middle one.
    comfort_node : int, default None
        The layer at which `min_c` and `max_c` hold. By default that of the first sensor.
    conduction_w_per_k : float, default 1
        Conductance between neighbouring layers. [W/K]
    disinfection : table, default None
        The comfort node must reach `reach_c` [°C] once in each period `every`, at any time.
    """

    kind: Literal["water_heater"] = "water_heater"
    volume_l: Positive
    ambient_c: TemperatureSignal
    inlet_c: TemperatureSignal
    tap_c: Celsius
    draw_l_per_min: FlowSignal = Constant(0.0)
    cutout_c: Celsius = 95.0
    nodes: Annotated[Count, Field(ge=1, le=MAX_NODES)] = 1
    initial_c: Annotated[float | tuple[float, ...], _one_or_list(Celsius)]  # type: ignore[assignment]
    sensor_node: Annotated[int | tuple[int, ...], _one_or_list(Layer)] | None = None
    comfort_node: Layer | None = None
    conduction_w_per_k: NonNegative = 1.0
    disinfection: Disinfection | None = None

    # A shower takes 5 to 10 K from a household tank, so it is kept that far above its minimum.
    thermostat_margins_k: ClassVar[tuple[float, float]] = (5.0, 10.0)

    @model_validator(mode="after")
    def _check_layers(self) -> Self:
        stated = [("sensor_node", layer) for layer in self.sensor_layers]
        for key, layer in (*stated, ("comfort_node", self.comfort_node or 1)):
            if layer > self.nodes:
                raise InputError(f"is above the top of {self.nodes} nodes", (key,), layer)
        if len(set(self.sensor_layers)) < len(self.sensor_layers):
            raise InputError("names a layer twice", ("sensor_node",), list(self.sensor_layers))
        if isinstance(self.initial_c, tuple) and len(self.initial_c) != self.nodes:
            problem = f"has {len(self.initial_c)} temperatures for {self.nodes} nodes"
            raise InputError(f"{problem}; give one for each, or a single number", ("initial_c",))
        if self.disinfection and (reach_c := self.disinfection.reach_c) > self.cutout_c:
            problem = f"is above cutout_c, which is {self.cutout_c:g} °C; lower it or raise that"
            raise InputError(problem, ("disinfection", "reach_c"), reach_c)
        return self

    @property
    def sensor_layers(self) -> tuple[int, ...]:
        layers = self.sensor_node or (self.nodes + 1) // 2
        return layers if isinstance(layers, tuple) else (layers,)

    @property
    def extra_sensors(self) -> tuple[str, ...]:
        return tuple(f"layer_{layer}_c" for layer in self.sensor_layers[1:])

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
        return -draw_w_per_k(inputs) * (tapped_c - inputs["inlet_c"])

    def true_nodes(self) -> Nodes:
        return self._merged(self.nodes)

    def plan_nodes(self) -> Nodes:
        if (count := self.planned_nodes or 1) == 1:
            return super().plan_nodes()
        return self._merged(min(count, self.nodes))

    def _merged(self, count: int) -> Nodes:
        """Its layers, merged into `count` nodes of nearly equal size."""
        if self.nodes == 1:
            initial_c = self.initial_c[0] if isinstance(self.initial_c, tuple) else self.initial_c
            one = Nodes.one(self.capacity_j_per_k, initial_c, self.loss_w_per_k)
            return one._replace(holds_layer=(0,))
        holds = np.arange(self.nodes) * count // self.nodes
        layers = np.bincount(holds)
        tops, share = layers.cumsum(), layers / self.nodes
        return Nodes(
            tuple(
                str(top) if size == 1 else f"{top - size + 1}-{top}"
                for top, size in zip(tops, layers, strict=True)
            ),
            self.capacity_j_per_k * share,
            np.bincount(holds, np.broadcast_to(self.initial_c, self.nodes)) / layers,
            self.loss_w_per_k * share,
            self.conduction_w_per_k * 2 / (layers[:-1] + layers[1:]),
            share,
            tuple(int(holds[layer - 1]) for layer in self.sensor_layers),
            int(holds[(self.comfort_node or self.sensor_layers[0]) - 1]),
            tuple(holds.tolist()),
        )

    def planned_disturbance_w(self, forecast: Forecast) -> Floats:
        """The plan takes the tank to be at or above the tap temperature."""
        return -forecast["draw_w"]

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
        curves = self.curves(site, timeline)
        if (inlet_c := curves["inlet_c"].highest) >= self.tap_c:
            problem = f"must be above inlet_c, which reaches {inlet_c:g} °C"
            raise InputError(problem, ("tap_c",), self.tap_c)
        if (max_c := curves["max_c"].highest) > self.cutout_c:
            problem = f"is below max_c, which reaches {max_c:g} °C; raise it or lower max_c"
            raise InputError(problem, ("cutout_c",), self.cutout_c)
        if self.disinfection and self.disinfection.every.total_seconds() < timeline.step_s:
            raise InputError("is shorter than a step; lengthen it", ("disinfection", "every"))
        fastest_l_per_min = self.volume_l * 60 / MIN_TIME_CONSTANT_S
        if fault := curves["draw_l_per_min"].first_outside(-np.inf, fastest_l_per_min):
            problem = f"at {timeline.describe(fault[0])}, empties the tank within a second"
            raise InputError(f"{problem}; check its unit", ("draw_l_per_min",), fault[1])
