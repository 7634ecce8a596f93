"""A thermal mass: a node that no sensor reads, such as a floor slab or a wall."""

from collections.abc import Mapping
from typing import Literal

from drsim.core.arrays import Floats
from drsim.core.errors import InputError
from drsim.core.spec import NonNegative, Positive
from drsim.devices.base import Outlook, State
from drsim.devices.thermal.description import Inputs, ThermalBody
from drsim.devices.thermal.member import NetworkMember
from drsim.devices.thermal.nodes import Nodes
from drsim.grid.site import Site
from drsim.signals.channel import Forecast
from drsim.signals.curve import Curve
from drsim.signals.fields import HeatSignal, TemperatureSignal
from drsim.signals.kinds import Signal


class ThermalMass(NetworkMember, ThermalBody):
    """A node that no sensor reads, such as a floor slab. It has no action and no observation.

    Parameters
    ----------
    capacity_kj_per_k : float
        Heat capacity. [kJ/K]
    initial_c : float
        Temperature at the start. [°C]
    links_w_per_k : dict, default None
        Conductances to other rooms, tanks and masses, by their names. [W/K]
    loss_w_per_k : float, default 0
        Conductance to outdoors. [W/K]
    heat_gain_w : signal, default None
        Heat that it absorbs, as from the sun. [W]
    max_c : signal, default None
        A limit, above which it counts as discomfort. [°C]
    """

    kind: Literal["mass"] = "mass"
    capacity_kj_per_k: Positive
    loss_w_per_k: NonNegative = 0.0
    heat_gain_w: HeatSignal | None = None
    max_c: TemperatureSignal | None = None

    @property
    def capacity_j_per_k(self) -> float:
        return 1000 * self.capacity_kj_per_k

    def true_nodes(self) -> Nodes:
        return super().true_nodes()._replace(sensors=())

    def signals(self, site: Site) -> dict[str, Signal]:
        if self.loss_w_per_k and site.outdoor_c is None:
            problem = "needs the outdoor temperature; add outdoor_c under [site]"
            raise InputError(problem, ("loss_w_per_k",), self.loss_w_per_k)
        found = {"ambient_c": site.outdoor_c if self.loss_w_per_k else None}
        found |= {"heat_gain_w": self.heat_gain_w}
        return {key: signal for key, signal in found.items() if signal is not None}

    def followed_signals(self, site: Site) -> dict[str, str]:
        return {"ambient_c": "outdoor_c"}

    def disturbance_w(self, temperature_c: float, inputs: Inputs) -> float:
        return inputs.get("heat_gain_w", 0.0)

    def planned_disturbance_w(self, forecast: Forecast) -> Floats | float:
        return forecast.get("heat_gain_w", 0.0)

    def disturbance_reach(self, curves: Mapping[str, Curve]) -> tuple[list[float], float, float]:
        gain = curves.get("heat_gain_w")
        return ([], gain.lowest, gain.highest) if gain else ([], 0.0, 0.0)

    @property
    def rated_kw(self) -> float:
        return 0.0

    def action_space(self) -> None:
        return None

    def baseline_action(self, state: State, forecast: Forecast, outlook: Outlook) -> float:
        return 0.0
