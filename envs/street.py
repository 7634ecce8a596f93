"""drsim/Street-v0 and drsim/StreetFlat-v0: a street as one Gymnasium environment."""

from collections.abc import Collection, Mapping, Sequence
from datetime import datetime, timedelta
from itertools import accumulate, pairwise
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from drsim.core.arrays import Floats
from drsim.core.errors import InputError, located
from drsim.core.spec import NonNegative, Spec
from drsim.envs.batching import batched_homes
from drsim.envs.flattening import (
    by_device_from,
    checked_flat,
    entry_names,
    flatten,
    scaling_of,
    unit_box,
)
from drsim.envs.home_batch import check_stored_steps
from drsim.envs.homes import BatchedHomes
from drsim.envs.household import DEFAULT_FORECAST, forecast_steps
from drsim.envs.observing import of_home
from drsim.envs.spaces import action_space, feeder_space, observation_space
from drsim.grid.site import Penalties
from drsim.plant.actions import parse_action
from drsim.plant.feeder_meter import FeederMeter
from drsim.plant.street_summary import street_summary
from drsim.scenario.file import AnySource, load_scenario
from drsim.scenario.street import NO_FEEDER_LIMIT_KW, Street
from drsim.scenario.validated import Scenario
from drsim.signals.curve import Curve

DEFAULT_OVERLOAD_PER_KWH = Penalties().overload_per_kwh


class _FeederPenalty(Spec):
    feeder_overload_per_kwh: NonNegative


class StreetEnv(gymnasium.Env[Any, Any]):
    """The homes of a street over one run, stepped in closed form. docs/environment.md has more.

    Action: a dict with `HouseholdEnv`'s action for each home that can act, as "home_0".

    Observation: `HouseholdEnv`'s for each home under its name, and the `feeder`: its last `net_kw`
    and its limits for each step of `forecast_horizon`.

    Reward: the sum of the homes' rewards, less the step's feeder overload at
    `feeder_overload_per_kwh`.

    Episode end: the run's last step terminates, and its info holds the street's `summary`.
    """

    def __init__(
        self,
        scenario: AnySource = "reference",
        forecast_horizon: str | timedelta = DEFAULT_FORECAST,
        feeder_overload_per_kwh: float = DEFAULT_OVERLOAD_PER_KWH,
        render_mode: str | None = None,  # libraries pass one; Gymnasium warns that none is offered
    ) -> None:
        penalty = _FeederPenalty(feeder_overload_per_kwh=feeder_overload_per_kwh)
        self.feeder_overload_per_kwh = penalty.feeder_overload_per_kwh
        street = self.street = _as_street(load_scenario(scenario))
        street.warn()
        scenarios = street.scenarios
        leads = self._leads = forecast_steps(forecast_horizon, scenarios[0])
        check_stored_steps(street.size * (leads + street.timeline.steps))
        self.home_names = [f"home_{home}" for home in range(street.size)]
        self._devices = [each.action_spaces for each in scenarios]
        self._home_of = {name: n for n, name in enumerate(self.home_names) if self._devices[n]}
        by_group = [_home_space(group.scenario, leads) for group in street.homes]
        by_batch = batched_homes(scenarios, self._repeated(by_group), on_feeder=True)
        self._homes = BatchedHomes(scenarios, leads, by_batch)
        self._steps_left: int | None = None
        self._notes: dict[datetime, list[str]] = {}
        self._set_spaces(by_group, feeder_space(street, by_group, leads))

    def _set_spaces(self, by_group: Sequence[spaces.Dict], feeder: spaces.Dict) -> None:
        homes = zip(self.home_names, self._repeated(by_group), strict=True)
        self.observation_space = spaces.Dict([*homes, ("feeder", feeder)])
        by_home = {name: action_space(self._devices[home]) for name, home in self._home_of.items()}
        self.action_space = action_space(by_home)

    def _repeated(self, by_group: Sequence[Any]) -> list[Any]:
        """From one entry for each `[[homes]]` to one for each home."""
        groups = zip(by_group, self.street.homes, strict=True)
        return [entry for entry, group in groups for _ in range(group.count)]

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        self._steps_left = None
        self._seed = int(self.np_random.integers(2**31)) if seed is None else seed
        street = self._dated = self.street.dated(self._seed)
        scenarios, seeds = street.scenarios, street.seeds(self._seed)
        for (batch, place), *day in zip(self._homes.places, scenarios, seeds, strict=True):
            if batch.needs_draw(place):
                batch.draw(place, *day)
        self._homes.restart(np.ones(street.size, bool))
        self._feeder = FeederMeter(street.limits(), self._homes.plants, street.timeline.step_s)
        self._limits_kw = _limits_by_step(street, self._leads)
        self._steps_left = street.timeline.steps
        return self._observe(), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        self.check_running()
        everyone = np.ones(len(self.home_names), bool)
        rewards, bills, discomfort_kh = self._homes.advance(self._numbers(action), everyone)
        overload_kwh = self._feeder.advance()
        self._steps_left = self._begun_steps_left() - 1
        info: dict[str, Any] = {
            "bill": float(bills.sum()),
            "step_discomfort_kh": float(discomfort_kh.sum()),
            "step_feeder_overload_kwh": overload_kwh,
            "by_home": {"reward": rewards, "bill": bills, "step_discomfort_kh": discomfort_kh},
        }
        if finished := not self._steps_left:
            info["summary"] = self.summary()
        reward = float(rewards.sum()) - self.feeder_overload_per_kwh * overload_kwh
        return self._observe(), reward, finished, False, info

    def check_running(self) -> None:
        """Raises InputError unless a step may follow."""
        if not self._begun_steps_left():
            raise InputError("the run has ended; call reset() to begin another")

    def _begun_steps_left(self) -> int:
        if self._steps_left is None:
            raise InputError("no run has begun; call reset() first")
        return self._steps_left

    def _numbers(self, action: Any) -> list[Mapping[str, Floats]]:
        """The actions by batch. All are checked first, so a refused action changes nothing."""
        check_home_names(action, self._home_of, self.home_names)
        parsed = []
        for name, devices in zip(self.home_names, self._devices, strict=True):
            with located(name):
                parsed.append(parse_action(action.get(name, {}), devices))
        return [
            {name: np.array([parsed[home][name] for home in homes]) for name in parsed[homes[0]]}
            for homes in map(np.ndarray.tolist, self._homes.members)
        ]

    def home_summaries(self) -> list[dict[str, Any]]:
        """By home, its figures so far."""
        self._begun_steps_left()
        currency = self.street.currency
        return self._homes.in_home_order(plant.summaries(currency) for plant in self._homes.plants)

    def summary(self) -> dict[str, Any]:
        """The street's figures so far: those of a run, but for the controller's own."""
        figures = street_summary(self.home_summaries(), self._feeder.limits, self._feeder.net_kw)
        run = {"scenario": self.street.name, "seed": self._seed, "complete": not self._steps_left}
        if (start := self._dated.start) not in self._notes:  # finding them takes as long as a reset
            self._notes[start] = self._dated.notes
        return {**run, **figures, "notes": list(self._notes[start])}

    def _observe(self) -> Any:
        homes = self._homes.in_home_order(_split(b.observations()) for b in self._homes.batches)
        return {**dict(zip(self.home_names, homes, strict=True)), "feeder": self._observe_feeder()}

    def _observe_feeder(self) -> dict[str, Floats]:
        net_kw, step = self._feeder.net_kw, self._homes.plants[0].steps[0]
        return {
            "net_kw": np.array(net_kw[-1] if len(net_kw) else 0.0),
            **{key: kw[step : step + self._leads].copy() for key, kw in self._limits_kw.items()},
        }


class FlatStreetEnv(StreetEnv):
    """`StreetEnv` for RL libraries, with every number from −1 to 1.

    Action: each home's flat action in turn; `action_names` lists the entries.
    Observation: each home's flat observation in turn, and then the feeder's; `observation_names`
    lists the entries. `action_slices` and `observation_slices` give each one's part.
    """

    def _set_spaces(self, by_group: Sequence[spaces.Dict], feeder: spaces.Dict) -> None:
        scalings = self._repeated([scaling_of(space) for space in by_group])
        self._feeder_scaling = scaling_of(feeder)
        self._scalings = dict(zip(self.home_names, scalings, strict=True))
        self._scalings["feeder"] = self._feeder_scaling
        self.observation_slices = _slices({k: len(s["low"]) for k, s in self._scalings.items()})
        self.action_slices = _slices({k: len(self._devices[h]) for k, h in self._home_of.items()})
        self.action_names = [
            f"{name}.{device}"
            for name, home in self._home_of.items()
            for device in self._devices[home]
        ]
        self.observation_space = unit_box(self.observation_slices["feeder"].stop)
        self.action_space = unit_box(len(self.action_names))
        starts = np.cumsum([0, *map(len, self._devices)])
        # By batch, home and device, the entry of the action.
        self._entries = []
        for homes, batch in zip(self._homes.members, self._homes.batches, strict=True):
            self._entries.append(starts[homes][:, None] + np.arange(len(self._devices[homes[0]])))
            ends = {
                end: np.array([scalings[home][end] for home in homes]) for end in ("low", "high")
            }
            batch.scale_by(scalings[homes[0]] | ends)

    @property
    def observation_names(self) -> list[str]:
        scalings = self._scalings.items()
        return [f"{owner}.{name}" for owner, scaling in scalings for name in entry_names(scaling)]

    def _numbers(self, action: Any) -> list[Mapping[str, Floats]]:
        values = checked_flat(action, self.action_names)
        return [
            by_device_from(values[entries], self._devices[homes[0]])
            for homes, entries in zip(self._homes.members, self._entries, strict=True)
        ]

    def _observe(self) -> NDArray[np.float32]:
        homes = self._homes.in_home_order(each.flat_observations() for each in self._homes.batches)
        return np.concatenate([*homes, flatten(self._observe_feeder(), self._feeder_scaling)])


def check_home_names(action: object, needed: Collection[str], known: Sequence[str]) -> None:
    if not isinstance(action, Mapping):
        problem = f"must be a dict with an action for each home, from {known[0]!r} on"
        raise InputError(problem, ("action",), repr(action))
    for name in sorted(action.keys() - known, key=str):
        problem = f"no such home; they are {known[0]!r} to {known[-1]!r}"
        raise InputError(problem, ("action", str(name)))
    for name in needed:
        if name not in action:
            raise InputError("missing; every home with devices acts at each step", ("action", name))


def _as_street(loaded: Scenario | Street) -> Street:
    if isinstance(loaded, Street):
        return loaded
    return Street(name=loaded.name, homes=[{"scenario": loaded}])


def _home_space(home: Scenario, leads: int) -> spaces.Dict:
    """Without the `devices` of a home that has none, since Gymnasium refuses an empty space."""
    parts: Any = observation_space(home, leads, False).items()
    return spaces.Dict([(key, space) for key, space in parts if key != "devices" or space])


def _limits_by_step(street: Street, leads: int) -> dict[str, Floats]:
    """The feeder's least limits in each step, padded by a forecast's length."""
    limits, timeline, found = street.limits(), street.timeline, {}
    for key, kw in (("import_limit_kw", limits.import_kw), ("export_limit_kw", limits.export_kw)):
        if getattr(street.feeder, key) is not None:
            finite_kw = np.where(np.isinf(kw), NO_FEEDER_LIMIT_KW, kw)
            curve = Curve(limits.edges_s, finite_kw, finite_kw)
            least_kw = curve.extremes(timeline.edges_s(0, timeline.steps), np.minimum)
            found[key] = np.pad(least_kw, (0, leads), "edge")
    return found


def _split(observations: dict[str, Any]) -> list[Any]:
    """Each home's observation, without an empty `devices`."""
    shown = {key: each for key, each in observations.items() if len(each)}
    return [of_home(shown, home) for home in range(len(shown["step"]))]


def _slices(lengths: Mapping[str, int]) -> dict[str, slice]:
    ends = pairwise(accumulate(lengths.values(), initial=0))
    return {name: slice(*each) for name, each in zip(lengths, ends, strict=True)}
