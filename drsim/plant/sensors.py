"""What a home's sensors show of its devices."""

from collections.abc import Mapping
from typing import Any

from drsim.core.arrays import Floats
from drsim.plant.simulators import HomeSimulator
from drsim.scenario.validated import Scenario


class SensorModel:
    """Noise has `count` columns: one for each device, and then one for each extra sensor."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, devices = scenario, scenario.devices
        self._acting = scenario.action_spaces
        self._extra = [(name, key) for name, each in devices.items() for key in each.extra_sensors]
        self.count = len(devices) + len(self._extra)

    def by_device(self, errors_k: Floats) -> dict[str, Floats]:
        """From noise by home and column to the error of each device's `temperature_c`."""
        return dict(zip(self._scenario.devices, errors_k.T, strict=False))

    def measured(self, states: Mapping[str, Any], errors_k: Floats) -> dict[str, Any]:
        """The simulators' states as an observation has them, with the extra sensors' noise."""
        shown = self._shown(states)
        for column, (name, key) in enumerate(self._extra, len(self._scenario.devices)):
            shown[name] = {**shown[name], key: shown[name][key] + errors_k[:, column]}
        return shown

    def bounds(self, error_k: float) -> dict[str, dict[str, tuple[float, float]]]:
        """The range of each entry of `measured`, if no error is larger than `error_k`."""
        shown = self._shown(HomeSimulator(self._scenario).state_bounds(error_k))
        for name, key in self._extra:
            low_c, high_c = shown[name][key]
            shown[name] = {**shown[name], key: (low_c - error_k, high_c + error_k)}
        return shown

    def _shown(self, by_device: Mapping[str, Any]) -> dict[str, Any]:
        """In the scenario's order, without devices that have neither a state nor an action."""
        return {
            name: by_device.get(name, {})
            for name in self._scenario.devices
            if name in self._acting or by_device.get(name)
        }
