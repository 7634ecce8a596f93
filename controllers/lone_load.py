"""A source and one measured body of a network, reduced to the lone load that the rules know.

Rules see no hidden temperature. So masses are taken to be in steady state, which eliminates them
(Kron reduction), and measured neighbours are taken to stay at their present temperatures.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from drsim.devices.base import Outlook, State
from drsim.devices.thermal.description import LoadDescription
from drsim.devices.thermal.kinds import Room
from drsim.devices.thermal.network import Network
from drsim.devices.thermal.source import Source
from drsim.signals.channel import Forecast

# Below this share of a mass's heat, a body is not linked to it. Rounding leaves less.
_LEAST_SHARE = 1e-9


class LoneLoad(Room):
    """One node with a source's keys, and the limits and thermostat margins of a body."""

    margins_k: tuple[float, float]
    # Whether the price rule may store heat through it.
    stores: bool = True

    @property
    def thermostat_margins_k(self) -> tuple[float, float]:  # type: ignore[override]
        return self.margins_k

    def rule_action(self, state: State, forecast: Forecast, outlook: Outlook) -> float:
        rule = super().rule_action if self.stores else self.baseline_action
        return rule(state, forecast, outlook)


class Circuit(NamedTuple):
    """The path from a source to a measured body that can call for its heat.

    Attributes
    ----------
    source, position
        The source's name, and the place in its `served` of the body or mass that it feeds.
    body
        The name of the measured body.
    load
        The equivalent lone load.
    heat_shares
        By body, the weight of its ambient heat, gains and draws in the lone load's heat gain.
    neighbours_w_per_k
        By other measured body, the weight of its temperature in the lone load's heat gain.
    """

    source: str
    position: int
    body: str
    load: LoneLoad
    heat_shares: dict[str, float]
    neighbours_w_per_k: dict[str, float]

    @property
    def outdoor_w_per_k(self) -> float:
        """The lone load's loss for each kelvin, if its measured neighbours are as warm as it."""
        return round(self.load.loss_w_per_k - sum(self.neighbours_w_per_k.values()), 9)

    def state(self, states: Mapping[str, Any]) -> dict[str, Any]:
        """The body's temperature, and the source's drive if that went to this circuit."""
        own = states[self.source]
        drive = own["last_drive"] * (own.get("serving", 0) == self.position)
        return {**states[self.body], **own, "last_drive": drive}

    def inputs(
        self, bodies: Mapping[str, Any], states: Mapping[str, Any], forecasts: Mapping[str, Any]
    ) -> dict[str, Any]:
        """The lone load's forecast. Its `ambient_c` stays the source's, which a COP may follow."""
        limits = {key: forecasts[self.body][key] for key in ("min_c", "max_c")}
        found = {"ambient_c": np.zeros_like(limits["min_c"]), **forecasts[self.source], **limits}
        gain_w = -self.load.loss_w_per_k * found["ambient_c"]
        for name, share in self.heat_shares.items():
            body, own = bodies[name], forecasts[name]
            ambient_w = body.total_loss_w_per_k * own.get("ambient_c", 0.0)
            gain_w = gain_w + share * (ambient_w + body.planned_disturbance_w(own))
        for name, w_per_k in self.neighbours_w_per_k.items():
            gain_w = gain_w + w_per_k * states[name]["temperature_c"]
        return {**found, "heat_gain_w": gain_w}


def circuits_of(network: Network, name: str) -> Iterator[Circuit]:
    """A source's circuits, in the order of `served`.

    A mass has one for each room that its heat reaches, or else for each other measured body. The
    one that gets most of the heat comes first, and only it may store.
    """
    names, source = list(network.bodies), network.sources[name]
    loads = {n: body for n, body in network.bodies.items() if isinstance(body, LoadDescription)}
    shares, conductance_w_per_k = _without_masses(network, np.isin(names, list(loads)))
    for position, served in enumerate(source.served(name)):
        share_of = dict(zip(loads, shares[:, names.index(served)].tolist(), strict=True))
        reached = sorted((n for n in loads if share_of[n] > _LEAST_SHARE), key=share_of.__getitem__)
        rooms = [n for n in reached if isinstance(loads[n], Room)]
        for rank, body in enumerate((rooms or reached)[::-1]):
            # The body's balance is divided by its share, so that it takes all the source's heat.
            row, load, share = list(loads).index(body), loads[body], share_of[body]
            w_per_k = dict(zip(loads, (conductance_w_per_k[row] / share).tolist(), strict=True))
            mass_j_per_k = 0.0 if served in loads else network.bodies[served].capacity_j_per_k
            lone = LoneLoad.model_construct(
                **{key: getattr(source, key) for key in Source.model_fields if key != "kind"},
                capacity_kj_per_k=(load.planned_capacity_j_per_k / share + mass_j_per_k) / 1000,
                loss_w_per_k=w_per_k.pop(body),
                reference_max_c=load.reference_max_c,
                margins_k=load.thermostat_margins_k,
                stores=not rank,
            )
            heat_shares = {n: s / share for n, s in zip(names, shares[row], strict=True) if s}
            neighbours = {n: -each for n, each in w_per_k.items() if each}
            yield Circuit(name, position, body, lone, heat_shares, neighbours)


def _without_masses(network: Network, is_measured: Any) -> tuple[Any, Any]:
    """With one node for each body and the masses in steady state, two arrays by measured body:

    the share that it gets of heat put into each body, and its row of the conductance matrix K.
    """
    names = list(network.bodies)
    links = np.zeros((len(names), len(names)))
    for (one, other), w_per_k in network.links_w_per_k.items():
        links[names.index(one), names.index(other)] = w_per_k
    links += links.T
    losses = [body.total_loss_w_per_k for body in network.bodies.values()]
    whole, hidden = np.diag(losses + links.sum(axis=1)) - links, ~is_measured
    shares = np.eye(len(names))[is_measured]
    shares[:, hidden] = links[is_measured][:, hidden] @ np.linalg.pinv(whole[hidden][:, hidden])
    return shares, (shares @ whole)[:, is_measured]
