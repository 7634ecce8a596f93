"""Both environments for many homes at once: what `gymnasium.make_vec` gives."""

from collections.abc import Mapping, Sequence
from datetime import timedelta
from functools import partial
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.utils.seeding import np_random
from gymnasium.vector import AutoresetMode, SyncVectorEnv, VectorEnv
from gymnasium.vector.utils import batch_space

from drsim.core.arrays import Mask
from drsim.core.errors import InputError
from drsim.envs.batching import batched_homes
from drsim.envs.flattening import flat_spaces, flatten_many, unflatten_many
from drsim.envs.homes import BatchedHomes
from drsim.envs.household import DEFAULT_FORECAST, forecast_steps
from drsim.envs.spaces import action_space, covering, observation_space
from drsim.plant.actions import parse_actions
from drsim.scenario.draws import dated
from drsim.scenario.file import ScenarioSource, load_home
from drsim.scenario.validated import Scenario

# Arguments of one home's environment, with the values at which the native one does the same.
_NATIVE: dict[str, tuple[Any, ...]] = {
    **dict.fromkeys(
        ("render_mode", "forecaster", "forecast_detail", "forecast_samples", "metering"),
        (None, False),
    ),
    "stepper": ("closed_form",),
    "disable_env_checker": (None, True),
}


class HouseholdVectorEnv(VectorEnv[Any, Any, Any]):
    """`HouseholdEnv` for `num_envs` homes, stepped in closed form.

    `scenario` is one for all homes, or a list with one for each. Home i is seeded with seed + i,
    and starts again at the step after its last, as under Gymnasium's own vector environments.
    `max_episode_steps` truncates each home's episode, as Gymnasium's `TimeLimit` does.
    """

    metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioSource | Sequence[ScenarioSource] = "reference",
        forecast_horizon: str | timedelta = DEFAULT_FORECAST,
        max_episode_steps: int | None = None,
    ) -> None:
        self._step_limit = _step_limit(max_episode_steps)
        self.num_envs, self.scenarios = num_envs, _by_home(scenario, num_envs)
        distinct = list({id(each): each for each in self.scenarios}.values())
        first, leads = distinct[0], forecast_steps(forecast_horizon, distinct[0])
        self._by_device = first.action_spaces
        _check(distinct)
        space_of = {id(each): observation_space(each, leads, False) for each in distinct}
        self._dict_space = covering(list(space_of.values()))
        by_batch = batched_homes(self.scenarios, [space_of[id(each)] for each in self.scenarios])
        self._homes = BatchedHomes(self.scenarios, leads, by_batch)
        self._generators: dict[int, np.random.Generator] = {}
        self._ended = np.zeros(num_envs, dtype=bool)
        self._set_spaces(self._dict_space, action_space(self._by_device))

    def _set_spaces(self, observations: spaces.Space[Any], actions: spaces.Space[Any]) -> None:
        self.single_observation_space, self.single_action_space = observations, actions
        self.observation_space = batch_space(observations, self.num_envs)
        self.action_space = batch_space(actions, self.num_envs)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Any, dict[str, Any]]:
        """`options["reset_mask"]` chooses the homes to start again."""
        count = self.num_envs
        seeds: Any = seed
        if np.ndim(seeds) == 0:
            seeds = [None if seed is None else int(seeds) + home for home in range(count)]
        homes = np.asarray((options or {}).get("reset_mask", np.ones(count, dtype=bool)))
        if np.shape(seeds) != (count,) or homes.shape != (count,) or homes.dtype != bool:
            raise InputError(f"give one seed or {count}, and a reset_mask of {count} booleans")
        if not self._generators and not homes.all():
            raise InputError("reset all the homes once before resetting some of them")
        self._restart(homes, seeds)
        return self._observe(), {}

    def _restart(self, homes: Mask, seeds: Sequence[int | None]) -> None:
        for home in np.flatnonzero(homes).tolist():
            seed = seeds[home]
            if seed is not None or home not in self._generators:
                self._generators[home] = np_random(seed)[0]
            batch, place = self._homes.places[home]
            if batch.needs_draw(place):
                seed = int(self._generators[home].integers(2**31)) if seed is None else seed
                batch.draw(place, dated(self.scenarios[home], seed), seed)
        self._homes.restart(homes)
        self._ended &= ~homes

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        if not self._generators:
            raise InputError("call reset() before step()")
        homes, active, numbers = self._homes, ~self._ended, self._numbers(actions)
        by_batch = ({name: each[own] for name, each in numbers.items()} for own in homes.members)
        rewards, bills, discomfort_kh = homes.advance(by_batch, active)
        ended = active & homes.merged([plant.finished for plant in homes.plants])
        steps = homes.merged([plant.steps for plant in homes.plants])
        truncated = active & (steps >= self._step_limit)
        info = _masked({"bill": bills, "step_discomfort_kh": discomfort_kh}, active)
        if ended.any():
            summary = homes.merged([plant.figures() for plant in homes.plants])
            info |= _masked({"summary": summary}, ended)
        if self._ended.any():
            self._restart(~active, [None] * self.num_envs)
            rewards[~active] = 0  # the meter of a truncated home has run on
        self._ended = ended | truncated
        return self._observe(), rewards, ended, truncated, info

    def _numbers(self, actions: Any) -> Mapping[str, Any]:
        return parse_actions(actions, self._by_device, self.num_envs)

    def _observe(self) -> Any:
        return self._homes.observations(self._dict_space)


class FlatHouseholdVectorEnv(HouseholdVectorEnv):
    """`FlatHouseholdEnv` for many homes. The scale covers all of their scenarios."""

    def _set_spaces(self, observations: spaces.Space[Any], actions: spaces.Space[Any]) -> None:
        flat = flat_spaces(observations, self._by_device, self.scenarios[0].timeline.step_s)
        self._scaling, batches = vars(flat[0])["drsim_scaling"], self._homes.batches
        if len(batches) == 1:
            batches[0].scale_by(self._scaling)
        super()._set_spaces(*flat)

    def _numbers(self, actions: Any) -> Mapping[str, Any]:
        return unflatten_many(actions, self._by_device, self.num_envs)

    def _observe(self) -> Any:
        if len(batches := self._homes.batches) == 1:
            return batches[0].flat_observations()
        return flatten_many(super()._observe(), self._scaling)


def _vector_env(
    env_id: str,
    native: type[HouseholdVectorEnv],
    num_envs: int = 1,
    scenario: ScenarioSource | Sequence[ScenarioSource] = "reference",
    forecast_horizon: str | timedelta = DEFAULT_FORECAST,
    max_episode_steps: int | None = None,
    **others: Any,
) -> VectorEnv[Any, Any, Any]:
    """`make_vec` passes on all that `make` takes. What only one home offers runs home by home."""
    asked = [key for key, value in others.items() if value not in _NATIVE.get(key, ())]
    if not asked:
        return native(num_envs, scenario, forecast_horizon, max_episode_steps)
    first, *rest = _by_home(scenario, num_envs)
    if any(each is not first for each in rest):
        raise InputError("needs one scenario for all homes, not a list", (asked[0],))
    _step_limit(max_episode_steps)
    steps = max_episode_steps and int(max_episode_steps)
    others |= {"scenario": first, "forecast_horizon": forecast_horizon}
    return SyncVectorEnv([partial(gymnasium.make, env_id, steps, **others)] * num_envs)


households = partial(_vector_env, "drsim/Household-v0", HouseholdVectorEnv)
flat_households = partial(_vector_env, "drsim/HouseholdFlat-v0", FlatHouseholdVectorEnv)


def _step_limit(steps: Any) -> float:
    if steps is None or steps == -1:  # Gymnasium's two words for no limit
        return np.inf
    if isinstance(steps, bool) or not isinstance(steps, int | np.integer) or steps < 1:
        raise InputError("must be a whole number above 0, or None", ("max_episode_steps",), steps)
    return int(steps)


def _by_home(source: Any, homes: int) -> list[Scenario]:
    if not 1 <= homes <= 10**6:
        raise InputError("must be from 1 to 1,000,000", ("num_envs",), homes)
    if not isinstance(source, list | tuple):
        return [load_home(source)] * homes
    if len(source) != homes:
        raise InputError(f"has {len(source)} entries; give one scenario, or {homes}", ("scenario",))
    return [load_home(each) for each in source]


def _check(distinct: list[Scenario]) -> None:
    def outline(scenario: Scenario) -> Any:
        kinds = {name: each.kind for name, each in scenario.devices.items()}
        return scenario.step, kinds, scenario.action_spaces

    first = outline(distinct[0])
    for each in distinct:
        each.warn()
        if outline(each) != first:
            raise InputError(
                f"{each.name!r} must have the step, devices and actions of the first, since all "
                "share one action space; drsim/Street-v0 takes homes with different devices",
                ("scenario",),
            )


def _masked(values: Mapping[str, Any], homes: Mask) -> dict[str, Any]:
    """Gymnasium's form, in which "_key" says which homes have "key"."""
    found: dict[str, Any] = {}
    for key, value in values.items():
        if isinstance(value, Mapping):
            found[key], found[f"_{key}"] = _masked(value, homes), homes.copy()
        else:
            has = homes & ~np.ma.getmask(value)
            found[key], found[f"_{key}"] = np.where(has, value, 0), has
    return found
