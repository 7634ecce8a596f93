"""A device from outside the package, with its own physics, inputs and comfort."""

import numpy as np
from gymnasium.spaces import Box

import drsim


class Greenhouse(drsim.Device):
    """C·dθ/dt = UA·(outdoor − θ) + sun + P·x, with the inputs held through each step."""

    kind: str = "greenhouse"
    min_c: drsim.TemperatureSignal = 12
    max_c: drsim.TemperatureSignal = 25
    sun_w: drsim.HeatSignal = 0
    initial_c: float = 15
    power_kw: float = 3
    loss_w_per_k: float = 100
    time_constant_h: float = 5

    @property
    def rated_kw(self):
        return self.power_kw

    def action_space(self):
        return Box(0, 1, (1,), np.float64)

    def signals(self, site):
        return {"air_c": site.outdoor_c, "sun_w": self.sun_w}

    def simulator(self, site, timeline):
        return Glass(self, self.curves(site, timeline), timeline)

    def baseline_action(self, state, forecast, outlook):
        needed_w = self.loss_w_per_k * (forecast["min_c"][0] + 1 - forecast["air_c"][0])
        return float(np.clip((needed_w - forecast["sun_w"][0]) / 1000 / self.power_kw, 0, 1))

    def formulate(self, request):
        draft, forecast = request.draft, request.forecast
        share = draft.variables(request.named("share"), 0, 1)
        end_c = draft.variables(request.named("temperature_c"), -np.inf, np.inf)
        decay = np.exp(-request.horizon.timeline.step_h / self.time_constant_h)
        known_c = (1 - decay) * (forecast["air_c"] + forecast["sun_w"] / self.loss_w_per_k)
        known_c[0] += decay * (start_c := self.start_c(request))
        push_k = (1 - decay) * 1000 * self.power_kw / self.loss_w_per_k
        terms = [(1, end_c), (-decay, np.append(-1, end_c[:-1])), (-push_k, share)]
        draft.rows(request.named("dynamics"), terms, "=", known_c)
        request.keep_comfort(end_c)
        return drsim.Part(
            power_kw=[(self.power_kw, share)],
            most_kw=np.full(len(share), self.power_kw),
            read=lambda x: {"action": x[share], "temperature_c": np.append(start_c, x[end_c])},
        )

    def start_c(self, request):
        return request.state["temperature_c"]


class Glass(drsim.Simulator):
    def __init__(self, house, curves, timeline):
        self.house, self.curves, self.timeline = house, curves, timeline
        self.temperature_c = house.initial_c

    def advance(self, step, action):
        house, edges_s = self.house, self.timeline.edges_s(step, 1)
        air_c, sun_w = (self.curves[key].means(edges_s)[0] for key in ("air_c", "sun_w"))
        steady_c = air_c + (sun_w + 1000 * house.power_kw * action) / house.loss_w_per_k
        decay = np.exp(-self.timeline.step_h / house.time_constant_h)
        self.temperature_c = steady_c + decay * (self.temperature_c - steady_c)
        return drsim.Outcome([drsim.Pulse(*edges_s, action * house.power_kw)])

    def state(self, step, error_k=0.0):
        return {"temperature_c": self.temperature_c + error_k}

    def state_bounds(self, error_k=0.0):
        return {"temperature_c": (-50, 80)}
