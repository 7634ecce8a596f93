"""An estimate of what it costs to bring a tank to its disinfection temperature by each step."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from drsim.core.arrays import Floats, Ints
from drsim.devices.thermal.controls import HEATING
from drsim.devices.thermal.description import is_stopped
from drsim.devices.thermal.network import Network
from drsim.devices.thermal.one_node import one_node_model
from drsim.devices.thermal.source import Source
from drsim.milp.part import PartRequest

# Heat for which there is no time is priced at this many times the dearest.
_SHORTFALL_WEIGHT = 1.1


def heating_time_s(name: str, tank: Any, sources: Mapping[str, Source], from_c: float) -> float:
    """A generous time for a disinfection: that of the tank's weakest heater, at a COP of 1."""
    heaters = [s.heating for n, s in sources.items() if s.heating and name in s.served(n)]
    least_kw = min((min(h.power_kw, h.backup_kw or h.power_kw) for h in heaters), default=1.0)
    rise_k = max(tank.disinfection.reach_c - from_c, 0) + tank.thermostat_margins_k[0]
    return float(tank.capacity_j_per_k * rise_k / (1000 * least_kw))


class HeatingCost:
    """The tank as one node, which is otherwise heated just enough to keep `min_c`.

    The rise from that course to `reach_c` is bought in merit order, from its heaters' earlier
    steps. It has two bands, below and above the lowest `up_to_c`, since their heaters differ.
    """

    def __init__(
        self, network: Network, name: str, requests: Mapping[str, PartRequest], start_c: Floats
    ) -> None:
        self.tank: Any = network.bodies[name]
        self.sources = {n: s for n, s in network.sources.items() if name in s.served(n)}
        self._heaters = {n: s.heating for n, s in self.sources.items() if s.heating}
        self._requests, self._request = requests, requests[name]
        tank: Any = self.tank
        nodes, horizon = network.nodes[name], self._request.horizon
        own_c, forecast, reach_c = start_c[network.span[name]], horizon.forecast, self._reach_c
        self.start_c, self.comfort_c = float(nodes.weights @ own_c), float(own_c[nodes.comfort])
        self.prices, self._step_s = forecast["import_price_per_kwh"], horizon.timeline.step_s
        self._k_per_kw = 1000 * self._step_s / tank.capacity_j_per_k
        self.dearest_per_k = horizon.dearest_price_per_kwh * tank.capacity_j_per_k / 3.6e6

        model = one_node_model(tank, self._request.forecast, self._step_s, reach_c)
        self._decay, course_c = model.decay, [self.start_c]
        for drift_k, min_c in zip(model.drift_k, self._request.forecast["min_c"], strict=True):
            course_c.append(max(model.decay * course_c[-1] + drift_k, min(min_c, reach_c)))
        base_c = np.array(course_c[1:])
        self._idle_c = model.decay * self.start_c + model.drift_k[0]
        self._kept_k = base_c - model.decay * np.array(course_c[:-1]) - model.drift_k
        limits_c = (each.up_to_c for each in self._heaters.values() if each.up_to_c is not None)
        split_c = min([reach_c, *limits_c])
        # Each band's rise by step, and its heaters' rise and power by heater and step.
        self._bands = [
            ((split_c - base_c).clip(0), *self._offers((base_c.min() + split_c) / 2, split_c)),
            (
                (reach_c - base_c.clip(split_c)).clip(0),
                *self._offers((split_c + reach_c) / 2, reach_c),
            ),
        ]

    @property
    def _reach_c(self) -> float:
        return float(self.tank.disinfection.reach_c)

    @property
    def can_reach(self) -> bool:
        """Whether any heater can give the last kelvin within the horizon."""
        return bool(self._bands[1][1].any())

    @property
    def is_exact(self) -> bool:
        """Whether the tank has no draws, no links and only plain heaters."""
        has_heat_pump = any(each.cop_table or each.has_limits for each in self._heaters.values())
        has_draws = self._request.forecast["draw_w"].any()
        return not (has_heat_pump or has_draws or self.tank.links_w_per_k)

    @property
    def after_least_run_c(self) -> float:
        """Its temperature after the smallest run, starting now, that a heater can make."""
        rises_k = []
        for name, full_k in zip(self._heaters, self._bands[0][1][:, 0], strict=True):
            source, step_s = self.sources[name], self._step_s
            share, on_s = source.control.pulse(source.control.at_least(0.0, step_s), step_s)
            rises_k.append(full_k * share * on_s / step_s * max(source.lock_steps(step_s)[0], 1))
        return float(max(self._idle_c, self.start_c) + max(rises_k))

    def dearest(self, steps: Ints) -> Floats:
        """The cost of the rise by the end of each of `steps`, at the dearest price."""
        price = self._request.horizon.dearest_price_per_kwh
        return sum(  # type: ignore[return-value]
            rise_k[steps] * price * self._most_kwh_per_k(full_k, kw)
            for rise_k, full_k, kw in self._bands
        )

    def costs(self, steps: Ints, price_per_kwh: Any = None) -> Floats:
        """The cost of the rise by the end of each of `steps`, at the forecast prices or at one."""
        horizon, total = self._request.horizon, np.zeros(len(steps))
        forecast, price = horizon.forecast, horizon.dearest_price_per_kwh
        net_kw = forecast["base_load_kw"] - forecast["pv_kw"]
        # The lower band must be done before the steps that the upper one takes at full power.
        upper_k, upper_full_k, _ = self._bands[1]
        upper_steps = np.ceil(upper_k / np.maximum(upper_full_k.sum(axis=0), 1e-9))[steps, None]
        for (rise_k, full_k, kw), lead in zip(self._bands, (upper_steps, 0), strict=True):
            prices, least_kw = price_per_kwh, np.maximum(kw, 1e-9)
            if prices is None:
                solar = (-net_kw / least_kw).clip(0, 1)
                prices = self.prices + solar * (forecast["export_price_per_kwh"] - self.prices)
            allowed = ((forecast.get("import_limit_kw", np.inf) - net_kw) / least_kw).clip(0, 1)
            spare = 1 - self._kept_k / np.maximum(full_k.sum(axis=0), 1e-9)
            free_k = (full_k * np.minimum(allowed, spare.clip(0))).ravel()
            per_k = (prices * kw * horizon.timeline.step_h / np.maximum(full_k, 1e-9)).ravel()
            # Earlier heat has partly leaked away. That changes its rank alike for all later steps.
            at = np.tile(np.arange(horizon.steps), len(kw))
            order = np.argsort(per_k * self._decay ** (at - horizon.steps), kind="stable")
            lag = steps[:, None] - at[order]
            left = self._decay ** lag.clip(0)
            offered_k = free_k[order] * left * (lag >= lead)
            taken_k = np.diff(np.minimum(offered_k.cumsum(1), rise_k[steps, None]), prepend=0)
            total += (taken_k / left) @ per_k[order]
            short_k = rise_k[steps] - taken_k.sum(axis=1)
            total += _SHORTFALL_WEIGHT * price * self._most_kwh_per_k(full_k, kw) * short_k
        return total

    def _most_kwh_per_k(self, full_k: Floats, kw: Floats) -> float:
        kw_per_k = kw[full_k > 0] / full_k[full_k > 0]
        return float(kw_per_k.max(initial=0) * self._request.horizon.timeline.step_h)

    def _offers(self, node_c: float, top_c: float) -> tuple[Floats, Floats]:
        """By heater and step, its rise at `node_c` and its power, in the band up to `top_c`."""
        heat_kw, power_kw = np.zeros((2, len(self._heaters), len(self.prices)))
        for row, (name, heater) in enumerate(self._heaters.items()):
            source, inputs = self.sources[name], self._requests[name].forecast
            stopped = is_stopped(source, HEATING, inputs, top_c - 1e-6)
            rated_kw = source.rated_heat_w(HEATING, inputs, node_c) / 1000
            heat_kw[row] = np.where(stopped, heater.backup_kw or 0.0, rated_kw)
            power_kw[row] = np.where(stopped, heater.backup_kw or 0.0, heater.power_kw)
        return self._k_per_kw * heat_kw, power_kw
