"""A room and a fridge: what each adds to eq. 12."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from drsim.core.arrays import Floats
from drsim.core.errors import InputError
from drsim.core.spec import Celsius, NonNegative, Positive, Spec
from drsim.devices.thermal.description import Inputs
from drsim.devices.thermal.load import ThermalLoad
from drsim.devices.thermal.nodes import Nodes
from drsim.grid.site import Site
from drsim.signals.channel import Forecast
from drsim.signals.curve import Curve
from drsim.signals.fields import HeatSignal, TemperatureSignal
from drsim.signals.kinds import Constant, Signal


class RoomMass(Spec):
    """Walls and furniture, which exchange heat with the room's air and perhaps with outdoors."""

    capacity_kj_per_k: Positive
    coupling_w_per_k: NonNegative
    loss_w_per_k: NonNegative = 0.0
    initial_c: Celsius | None = None
    # The share of its capacity that a one-node plan adds to the air's.
    planned_share: Annotated[NonNegative, Field(le=1)] = 0.0

    @property
    def series_w_per_k(self) -> float:
        """The steady loss from the air through the mass."""
        both_w_per_k = self.coupling_w_per_k + self.loss_w_per_k
        return self.coupling_w_per_k * self.loss_w_per_k / both_w_per_k if both_w_per_k else 0.0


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
        A second node that no sensor reads: `capacity_kj_per_k`, `coupling_w_per_k` to the air, and
        optionally `loss_w_per_k` to outdoors and `initial_c`.
    planned_nodes : int, default 1
        2 plans the air and the mass. A single node has the loss by both paths, and the air's
        capacity plus `mass.planned_share` (default 0) of the mass's.
    loss_w_per_k : float
        Heat loss coefficient UA. [W/K]
    links_w_per_k : dict, default None
        Conductances to other rooms, tanks and masses, by their names. [W/K]
    initial_c : float
        Temperature at the start. [°C]
    min_c, max_c : signal
        Comfort limits. [°C]
    heating, cooling : dict, default None
        Each has the electrical `power_kw` P, and optionally `cop`, `at_c`, `cop_per_k`, `source_c`,
        `part_load_gain` and a tank's `node`. With neither, the load has no action. A heat pump may
        have a `cop_table` by source and sink, as numbers or as `{"file": ...}`, with the sink
        `approach_k` beyond the node. Its compressor stops past `up_to_c` or below `min_source_c`,
        and an element of `backup_kw` then runs in its place.
    control : dict, default on/off
        How the share x is commanded. Its `kind` is "on_off", "levels", "modulating",
        "proportional" or "setpoint".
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
    mass: RoomMass | None = None

    eliminable: ClassVar[bool] = True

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

    def true_nodes(self) -> Nodes:
        if (mass := self.mass) is None:
            return super().true_nodes()
        return Nodes(
            ("air", "mass"),
            1000 * np.array([self.capacity_kj_per_k, mass.capacity_kj_per_k]),
            np.array(
                [self.initial_c, self.initial_c if mass.initial_c is None else mass.initial_c]
            ),
            np.array([self.loss_w_per_k, mass.loss_w_per_k]),
            neighbour_w_per_k=np.array([mass.coupling_w_per_k]),
            surface=np.array([1.0, 0.0]),
        )

    def followed_signals(self, site: Site) -> dict[str, str]:
        return {**super().followed_signals(site), "ambient_c": "outdoor_c"}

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
