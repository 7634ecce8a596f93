"""What holds a load's heat in the plant: one node as in eq. 12, or several."""

from typing import Any, ClassVar

import numpy as np

from drsim.core.arrays import Floats
from drsim.devices.thermal.description import Inputs, LoadDescription, draw_w_per_k
from drsim.devices.thermal.plant.balance import net_heat_w

# Water that is warmer than the layer above it mixes with that layer in about this time.
_OVERTURN_S = 10.0


class Body:
    """One well-mixed node. `nodes_c` is by node, and then perhaps by instant."""

    # The arguments of `solve_ivp`.
    solving: ClassVar[dict[str, Any]] = {"rtol": 1e-10, "atol": 1e-10}

    def __init__(self, load: LoadDescription) -> None:
        self._load, self.initial_c = load, load.true_nodes().initial_c[:1]
        self._capacity_j_per_k = load.capacity_j_per_k

    def rates_k_per_s(self, nodes_c: Floats, inputs: Inputs, actuator_w: float) -> Any:
        return [self._gain_w(float(nodes_c[0]), inputs, actuator_w) / self._capacity_j_per_k]

    def _gain_w(self, temperature_c: float, inputs: Inputs, actuator_w: float) -> float:
        load, ambient_c = self._load, inputs["ambient_c"]
        supplied_w = load.disturbance_w(temperature_c, inputs) + actuator_w
        return net_heat_w(temperature_c, ambient_c, load.loss_w_per_k, supplied_w)

    def sensed_c(self, nodes_c: Floats) -> Any:
        """What is measured, and what the limits apply to."""
        return nodes_c[0]

    def delivered_c(self, nodes_c: Floats) -> Any:
        """What a tap gets, and a safety cut-out feels."""
        return nodes_c[0]

    def stored_c(self, nodes_c: Floats) -> Any:
        """The mean temperature, weighted by capacity, on which the end debt is measured."""
        return nodes_c[0]


class AirAndMass(Body):
    solving: ClassVar[dict[str, Any]] = {"method": "LSODA", **Body.solving}

    def __init__(self, room: LoadDescription, mass: Any) -> None:
        super().__init__(room)
        self._mass = mass
        self.initial_c = np.array(
            [room.initial_c, room.initial_c if mass.initial_c is None else mass.initial_c]
        )

    def rates_k_per_s(self, nodes_c: Floats, inputs: Inputs, actuator_w: float) -> Any:
        air_c, mass_c = nodes_c.tolist()
        mass = self._mass
        into_mass_w = mass.coupling_w_per_k * (air_c - mass_c)
        air_w = self._gain_w(air_c, inputs, actuator_w) - into_mass_w
        mass_w = net_heat_w(mass_c, inputs["ambient_c"], mass.loss_w_per_k, into_mass_w)
        return [air_w / self._capacity_j_per_k, mass_w / (1000 * mass.capacity_kj_per_k)]

    def stored_c(self, nodes_c: Floats) -> Any:
        capacities_j_per_k = self._capacity_j_per_k, 1000 * self._mass.capacity_kj_per_k
        return np.average(nodes_c, axis=0, weights=capacities_j_per_k)


class Layers(Body):
    """Equal layers from the bottom up. Cold water enters at the bottom, beside the heater."""

    solving: ClassVar[dict[str, Any]] = {"method": "LSODA", "rtol": 1e-9, "atol": 1e-9}

    def __init__(
        self,
        tank: LoadDescription,
        nodes: int,
        sensor_node: int | None,
        tap_c: float,
        conduction_w_per_k: float,
    ) -> None:
        super().__init__(tank)
        self._tap_c, self._conduction_w_per_k = tap_c, conduction_w_per_k
        self.initial_c = tank.true_nodes().initial_c
        self._sensor = (sensor_node or (nodes + 1) // 2) - 1

    def rates_k_per_s(self, nodes_c: Floats, inputs: Inputs, actuator_w: float) -> Any:
        tap_c, top_c, inlet_c = self._tap_c, float(nodes_c[-1]), inputs["inlet_c"]
        layer_j_per_k = self._capacity_j_per_k / len(nodes_c)
        # The valve takes from the top just the flow that carries the heat which the tap gets.
        opening = (tap_c - inlet_c) / (top_c - inlet_c) if top_c > tap_c else 1.0
        flow_w_per_k = opening * draw_w_per_k(inputs)
        excess_k = nodes_c[:-1] - nodes_c[1:]
        upward_w = excess_k * (
            self._conduction_w_per_k + (excess_k > 0) * layer_j_per_k / _OVERTURN_S
        )
        # What each layer gets from below, less what it gives to the layer above.
        exchanged_w = np.empty(len(nodes_c))
        exchanged_w[0] = flow_w_per_k * (inlet_c - nodes_c[0]) + actuator_w
        exchanged_w[1:] = upward_w + flow_w_per_k * excess_k
        exchanged_w[:-1] -= upward_w
        loss_w_per_k = self._load.loss_w_per_k / len(nodes_c)
        heat_w = net_heat_w(nodes_c, inputs["ambient_c"], loss_w_per_k, exchanged_w)
        return heat_w / layer_j_per_k

    def sensed_c(self, nodes_c: Floats) -> Any:
        return nodes_c[self._sensor]

    def delivered_c(self, nodes_c: Floats) -> Any:
        return nodes_c[-1]

    def stored_c(self, nodes_c: Floats) -> Any:
        return nodes_c.mean(axis=0)


def body_of(load: Any) -> Body:
    if getattr(load, "nodes", 1) > 1:
        return Layers(load, load.nodes, load.sensor_layers[0], load.tap_c, load.conduction_w_per_k)
    return AirAndMass(load, load.mass) if getattr(load, "mass", None) else Body(load)
