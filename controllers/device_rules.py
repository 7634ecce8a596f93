"""The baseline actions of a home's devices, each told the power of those before it."""

from collections.abc import Mapping
from math import inf

from drsim.controllers.base import ScenarioController, states_in
from drsim.controllers.circuits import Circuits
from drsim.controllers.disinfection import DisinfectionTimers
from drsim.controllers.protocol import Observation
from drsim.devices.base import Device, Outlook
from drsim.devices.battery.description import batteries
from drsim.devices.battery.plant import steps_by_stretch
from drsim.scenario.validated import Scenario
from drsim.signals.channel import of_device


class RuleController(ScenarioController):
    """A controller that asks the devices' rules, and steers thermal networks by their circuits."""

    def reset(self, scenario: Scenario, seed: int = 0) -> None:
        super().reset(scenario, seed)
        self._acting = {name: scenario.devices[name] for name in self._spaces}
        self._circuits = Circuits(scenario.groups(), self._timeline.step_s)
        self._timers, self.notes = DisinfectionTimers(scenario), self._circuits.notes

    def _timed(self, observation: Observation) -> Observation:
        """The observation, in which each tank that is due for disinfection asks for heat."""
        states = self._timers.told(observation["devices"], int(observation["step"]))
        return {**observation, "devices": states}


def followers_in_turn(devices: Mapping[str, Device]) -> list[str]:
    """The devices whose rules follow the home's load, in the order that the plant steps them."""
    turn = {n: (b.holds_target, steps_by_stretch(b)) for n, b in batteries(devices).items()}
    followers = (name for name, device in devices.items() if device.follows_load)
    return sorted(followers, key=lambda name: turn.get(name, (False, False)))


def baseline_actions(
    devices: Mapping[str, Device],
    observation: Observation,
    step_s: int,
    given: Mapping[str, float] | None = None,
) -> dict[str, float]:
    """The action of each of `devices`, unless it is `given`. Load followers decide last."""
    states, left = states_in(observation), int(observation["steps_left"])
    forecast = {key: values[:left] for key, values in observation["forecast"].items()}
    prices = forecast["import_price_per_kwh"], forecast["export_price_per_kwh"]
    fixed_kw, drawn_kw = forecast["base_load_kw"] - forecast["pv_kw"], 0.0
    numbers = dict(given or {})
    leaders = [name for name, device in devices.items() if not device.follows_load]
    for name in (*leaders, *followers_in_turn(devices)):
        device, state = devices[name], states.get(name, {})
        if name not in numbers:
            net_kw = fixed_kw.copy()
            net_kw[0] += drawn_kw
            outlook = Outlook(*prices, net_kw, inf, step_s)
            numbers[name] = device.baseline_action(state, of_device(forecast, name), outlook)
        drawn_kw += device.mean_kw(numbers[name], state, step_s)
    return numbers
