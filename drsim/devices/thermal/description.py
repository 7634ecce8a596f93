"""What holds heat: any thermal body, and a load, which is a body with limits and a source."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from drsim.core.arrays import Floats
from drsim.core.errors import InputError
from drsim.core.spec import Celsius, Count, FrozenDict, NonNegative
from drsim.core.timeline import Timeline
from drsim.devices.base import Device
from drsim.devices.thermal.nodes import Nodes
from drsim.devices.thermal.source import Source
from drsim.grid.site import Site
from drsim.signals.channel import Channel, Forecast
from drsim.signals.curve import Curve
from drsim.signals.fields import TemperatureSignal
from drsim.signals.kinds import Signal

MIN_TIME_CONSTANT_S = 1.0
WATER_J_PER_L_K = 4186.0
W_PER_K_PER_L_PER_MIN = WATER_J_PER_L_K / 60

# Each input's value at one instant, or its values at many.
Inputs = Mapping[str, Any]


class ThermalBody(Device):
    """A device that holds heat in one or more nodes, and may be linked to other bodies."""

    loss_w_per_k: NonNegative
    initial_c: Celsius
    links_w_per_k: Annotated[Mapping[str, NonNegative], AfterValidator(FrozenDict)] | None = None

    @property
    @abstractmethod
    def capacity_j_per_k(self) -> float: ...

    @abstractmethod
    def signals(self, site: Site) -> dict[str, Signal]:
        """Its inputs: `ambient_c` if it loses heat, and whatever `disturbance_w` reads."""

    def true_nodes(self) -> Nodes:
        """Its nodes in the plant."""
        return Nodes.one(self.capacity_j_per_k, self.initial_c, self.loss_w_per_k)

    def plan_nodes(self) -> Nodes:
        """Its nodes in a plan, which may each stand for several true ones."""
        return self.true_nodes()

    def couplings(self) -> dict[str, tuple[str, ...]]:
        return {"links_w_per_k": tuple(self.links_w_per_k)} if self.links_w_per_k else {}

    @property
    def total_loss_w_per_k(self) -> float:
        """The steady loss to its ambient temperature, by all paths."""
        return self.loss_w_per_k

    @property
    def planned_capacity_j_per_k(self) -> float:
        """That of a single node that stands for the whole body."""
        return self.capacity_j_per_k

    @property
    def decay_per_s(self) -> float:
        """The inverse time constant of a single node that stands for the whole body."""
        return self.total_loss_w_per_k / self.planned_capacity_j_per_k

    def disturbance_w(self, temperature_c: float, inputs: Inputs) -> float:
        """In the plant, the heat from gains and draws if the body has one temperature."""
        return 0.0

    def planned_disturbance_w(self, forecast: Forecast) -> Floats | float:
        """The plan's mean of `disturbance_w` over each step."""
        return 0.0

    def disturbance_reach(self, curves: Mapping[str, Curve]) -> tuple[list[float], float, float]:
        """Temperatures that the disturbance pulls towards, and its least and most heat besides."""
        return [], 0.0, 0.0

    @property
    def safety_limit_c(self) -> float | None:
        """The temperature at which its heaters cut out, if they do."""
        return None

    def channels(self, site: Site, timeline: Timeline) -> dict[str, Channel]:
        follows, limits = self.followed_signals(site), self.comfort_limits
        return {
            key: Channel(curve, extreme=np.maximum if key == "min_c" else np.minimum)
            if key in limits
            else Channel(curve, decay_per_s=self.decay_per_s, signal=follows.get(key, ""))
            for key, curve in self.curves(site, timeline).items()
        }

    def followed_signals(self, site: Site) -> dict[str, str]:
        """By input, the scenario key whose forecast it follows, where that has another name."""
        return {}

    def check(self, site: Site, timeline: Timeline) -> None:
        if self.capacity_j_per_k < MIN_TIME_CONSTANT_S * self.loss_w_per_k:
            raise InputError(
                f"empties a capacity of {self.capacity_j_per_k:g} J/K in under a second; "
                "check the units of both",
                ("loss_w_per_k",),
                self.loss_w_per_k,
            )


class LoadDescription(Source, ThermalBody):
    """A measured body with comfort limits, and usually with a source of its own (eq. 12)."""

    min_c: TemperatureSignal
    max_c: TemperatureSignal
    reference_max_c: Celsius | None = None
    above_reference_cost_per_k_h: NonNegative = 0.0
    end_debt_cost_per_k: NonNegative = 0.0
    planned_nodes: Annotated[Count, Field(ge=1)] | None = None

    # The baseline switches on and off this far inside the limit that it defends.
    thermostat_margins_k: ClassVar[tuple[float, float]] = (0.5, 1.5)
    # Whether eqs. 30-33 apply to it alone. The paper eliminates the room's temperatures only.
    eliminable: ClassVar[bool] = False

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if self.above_reference_cost_per_k_h and self.reference_max_c is None:
            raise InputError("missing; add it, or drop its cost", ("reference_max_c",))
        return self

    def plan_nodes(self) -> Nodes:
        true = self.true_nodes()
        if (self.planned_nodes or 1) >= true.size:
            return true
        initial_c = true.initial_c[true.sensors[0]]
        return Nodes.one(self.planned_capacity_j_per_k, initial_c, self.total_loss_w_per_k)

    def curves(self, site: Site, timeline: Timeline) -> dict[str, Curve]:
        sources = {key: each.curve(timeline) for key, each in self.source_signals(site).items()}
        return super().curves(site, timeline) | sources

    def _heat_w(self, direction: int, inputs: Inputs, node_c: Any) -> Any:
        actuator, heat_w = self.actuators[direction], self.rated_heat_w(direction, inputs, node_c)
        if node_c is None or not actuator.has_limits:
            return heat_w
        backup_w = 1000 * (actuator.backup_kw or 0.0)
        return np.where(is_stopped(self, direction, inputs, node_c), backup_w, heat_w)

    def balance(
        self, inputs: Forecast, node_c: Any = None
    ) -> tuple[float, float, Floats, dict[int, Floats]]:
        """Eq. 12 for one node: capacity·dθ/dt = forcing − loss·θ + actuator·share.

        Returns capacity (J/K), loss (W/K), forcing (W) and each direction's actuator heat (W),
        which are the paper's a, −b, c and d. With `node_c`, that heat is what the compressor or
        its backup gives at that temperature.
        """
        return (
            self.planned_capacity_j_per_k,
            self.total_loss_w_per_k,
            self.total_loss_w_per_k * inputs["ambient_c"]
            + self.planned_disturbance_w(inputs)
            + inputs.get("offset_w", 0.0),
            {sign: self._heat_w(sign, inputs, node_c) for sign in self.actuators},
        )

    def check(self, site: Site, timeline: Timeline) -> None:
        self.check_cop(self.curves(site, timeline))
        super().check(site, timeline)


def is_stopped(source: Source, direction: int, inputs: Inputs, node_c: Any) -> Any:
    """Whether a limit stops the compressor of this direction."""
    actuator, stopped = source.actuators[direction], False
    if actuator.min_source_c is not None:
        stopped = inputs[source.source_key(direction)] < actuator.min_source_c
    if actuator.up_to_c is not None:
        stopped = stopped | (direction * (node_c - actuator.up_to_c) >= 0)
    return stopped


def draw_w_per_k(inputs: Inputs) -> Any:
    """The heat that a tank's draw carries off, for each kelvin above its inlet."""
    return inputs["draw_l_per_min"] * W_PER_K_PER_L_PER_MIN
