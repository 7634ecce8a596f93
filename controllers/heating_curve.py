"""The baseline that an installer sets up: a heating curve, with hot water first."""

from collections.abc import Mapping
from itertools import groupby
from typing import Annotated, Any

import numpy as np
from pydantic import Field
from scipy.ndimage import maximum_filter1d
from scipy.special import exprel

from drsim.controllers.circuits import Call, Circuits, source_actions
from drsim.controllers.setpoint import FixedSetpoint, SetpointOptions, held_actions, thermal_loads
from drsim.core.arrays import Floats
from drsim.core.spec import NonNegative, Number
from drsim.devices.thermal.controls import HEATING, Setpoint, Stepped
from drsim.devices.thermal.kinds import Room
from drsim.devices.thermal.member import ThermalGroup
from drsim.devices.thermal.rules.compressor import next_step
from drsim.devices.thermal.rules.thermostat import LEAD_S
from drsim.scenario.validated import Scenario
from drsim.signals.channel import Forecast

# The compressor starts once the heat that it owes would warm the house by this much, and stops
# once it is as far ahead. Installers know this as an energy integral, or as degree minutes.
_HYSTERESIS_K = 0.25
_NO_CURVE = "no heated room suits a heating curve, so all loads hold their setpoints"


class CurveOptions(SetpointOptions):
    slope: NonNegative = 1.0
    offset_k: Number = -3.0
    room_gain: NonNegative = 10.0
    setback: Annotated[NonNegative, Field(le=1)] = 0.0


class HeatingCurve(FixedSetpoint):
    """The controller "heating_curve": heat for the rooms follows the outdoor temperature.

    With H the house's heat loss for each kelvin, a floor or room is given the heat
    H·(slope·(setpoint − outdoor) + offset_k + room_gain·(setpoint − room)). Hot water comes
    first. All else acts as under "setpoint". `best_heating_curve` tunes it.

    Parameters
    ----------
    **options
        `slope` (1), `offset_k` (−3) and `room_gain` (10) as above, and `setpoint_c` as for
        `FixedSetpoint`. `setback` (0) is the share of a fall in `min_c` that the setpoint follows.

    Examples
    --------
    >>> drsim.run("heat-pump", "heating_curve", slope=0.9, room_gain=5)
    """

    options: CurveOptions

    def __init__(self, **options: Any) -> None:
        self.options = CurveOptions(**options)

    def reset(self, scenario: Scenario, seed: int = 0) -> None:
        super().reset(scenario, seed)
        self._curves = Curves(scenario, dict(self.options))
        self.notes = [*self.notes, *self._curves.notes]

    def _held(self, states: Mapping[str, Any], forecast: Forecast, step: int) -> dict[str, Floats]:
        return self._curves.actions(self._setpoints_c, states, forecast, step)


class Curves:
    """One run of a home's heating curves. Settings, states and actions may be arrays by home."""

    def __init__(self, scenario: Scenario, settings: Mapping[str, Any]) -> None:
        self._settings, self._step_s = settings, scenario.timeline.step_s
        self._loads, groups = thermal_loads(scenario), list(scenario.groups())
        for name, room in self._loads.items():
            is_alone = not any(name in group.members for group in groups)
            if is_alone and isinstance(room, Room) and not isinstance(room.control, Setpoint):
                groups.append(ThermalGroup({name: scenario.devices[name]}))
        self._circuits = Circuits(groups, self._step_s, with_curves=True)
        self.notes = [] if self._circuits.curved else [_NO_CURVE]
        # By source and position, the rise that the curve has asked for and not yet been given.
        self._owed_k: dict[tuple[str, int], Any] = {}
        self._full_k: dict[tuple[str, int], Any] = {}
        timeline, ahead = scenario.timeline, LEAD_S // self._step_s + 1
        # By step, how far below its highest each room's `min_c` stays within the timer's lead.
        self._lowered_k = {}
        for _, name in self._circuits.curved:
            curve = self._loads[name].min_c.curve(timeline)
            min_c = curve.extremes(timeline.edges_s(0, timeline.steps), np.maximum)
            soon_c = maximum_filter1d(min_c, ahead, mode="nearest", origin=-(ahead // 2))
            self._lowered_k[name] = min_c.max() - soon_c

    def actions(
        self,
        setpoints_c: Mapping[str, Any],
        states: Mapping[str, Any],
        forecast: Forecast,
        step: int,
    ) -> dict[str, Floats]:
        """The action of each thermal source. A curve gets the steps that nothing else calls for."""
        setpoints_c = dict(setpoints_c)
        for name, lowered_k in self._lowered_k.items():
            lower_c = setpoints_c[name][HEATING] - self._settings["setback"] * lowered_k[step]
            setpoints_c[name] = {**setpoints_c[name], HEATING: lower_c}
        calls = self._circuits.setpoint_calls(states, forecast, setpoints_c)
        actions = held_actions(self._loads, calls, setpoints_c, states, forecast, self._step_s)
        for source, each in calls.items():
            curved = (c for c in each if (source, c.circuit.body) in self._circuits.curved)
            chosen, most_k = np.array(0.0), np.array(-np.inf)
            for position, grouped in groupby(curved, lambda call: call.circuit.position):
                rooms = list(grouped)
                short_k = [
                    setpoints_c[c.circuit.body][HEATING] - c.state["temperature_c"] for c in rooms
                ]
                main = rooms[0].circuit.body
                cold_k = setpoints_c[main][HEATING] - forecast[f"{main}.ambient_c"][0]
                own = self._action(rooms[0], cold_k, np.max(short_k, axis=0))
                # Of several floors or rooms, the one that is owed most is served.
                owed_k = np.where(own > 0, self._owed_k[source, position], -np.inf)
                coded = source_actions({source: [rooms[0]._replace(action=own)]})[source]
                chosen = np.where(owed_k > most_k, coded, chosen)
                most_k = np.maximum(owed_k, most_k)
            actions[source] = np.where(actions[source] == 0, chosen, actions[source])
        return actions

    def _action(self, call: Call, cold_k: Any, short_k: Any) -> Any:
        """The level or share for one floor or room. It also books what the last step gave."""
        (circuit, state, inputs, _), load, curve = call, call.circuit.load, self._settings
        key, heating = (circuit.source, circuit.position), load.actuators[HEATING]
        lift_k = curve["slope"] * cold_k + curve["offset_k"] + curve["room_gain"] * short_k
        k_per_w = self._step_s / load.capacity_j_per_k * exprel(-load.decay_per_s * self._step_s)
        wanted_k = np.maximum(lift_k, 0) * circuit.outdoor_w_per_k * k_per_w
        drive = np.maximum(state["last_drive"], 0)
        owed_k = self._owed_k.get(key, 0.0) - heating.effect(drive) * self._full_k.get(key, 0.0)
        full_k = next_step(load, inputs, self._step_s, state["temperature_c"])[1][HEATING]
        most_k = _HYSTERESIS_K + 2 * full_k  # against wind-up
        arrears_k = owed_k - np.clip(owed_k, -_HYSTERESIS_K, _HYSTERESIS_K)
        self._owed_k[key] = owed_k = np.clip(owed_k + wanted_k, -most_k, most_k)
        self._full_k[key] = full_k

        # It gives the curve's heat, and settles what is owed beyond the hysteresis.
        size = (wanted_k + arrears_k) / np.maximum(full_k, 1e-9)
        least = load.control.at_least(0.0, self._step_s)
        if isinstance(load.control, Stepped):
            heat = heating.effect(np.array(load.control.shares))
            action, least = np.abs(size[..., None] - heat).argmin(axis=-1) + 1.0, heat[0]
        else:
            action = np.clip(size, least, 1)
        stays_on = (drive > 0) & (owed_k - least * full_k / 2 > -_HYSTERESIS_K)
        runs = stays_on | (owed_k > _HYSTERESIS_K) | (size >= least)
        return action * (runs & (wanted_k > 0) & (full_k > 0))
