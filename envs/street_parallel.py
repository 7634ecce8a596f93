"""A street as a PettingZoo parallel environment, in which each home is an agent."""

from collections.abc import Mapping
from datetime import timedelta
from typing import Any

import numpy as np
from gymnasium import spaces

from drsim.core.errors import InputError, located
from drsim.envs.flattening import checked_flat, unit_box
from drsim.envs.household import DEFAULT_FORECAST
from drsim.envs.street import DEFAULT_OVERLOAD_PER_KWH, FlatStreetEnv, StreetEnv, check_home_names
from drsim.scenario.file import AnySource

try:
    from pettingzoo import ParallelEnv
except ImportError:  # `from drsim import *` and `help(drsim)` must work without the extra

    class ParallelEnv:  # type: ignore[no-redef]
        def __new__(cls, *args: Any, **kwargs: Any) -> Any:
            raise ImportError(f'{cls.__name__} needs PettingZoo; pip install "drsim[pettingzoo]"')


ByAgent = dict[str, Any]


class StreetParallelEnv(ParallelEnv):
    """A street as a PettingZoo parallel environment. It needs the extra `pettingzoo`.

    Each home with devices is an agent, named "home_0", "home_1" and so on. It acts as in
    `drsim/Household-v0`, and observes the same and the `feeder`. Its reward is its own, less an
    equal share of the cost of the feeder's overload. All agents terminate at the run's last step.

    Parameters
    ----------
    scenario
        A `Street`, or the path of its file. One home is taken as a street of one.
    forecast_horizon
        How far the observations' forecasts reach.
    feeder_overload_per_kwh
        The price of energy beyond the feeder's limits. [currency/kWh]
    flat
        Whether actions and observations are arrays from −1 to 1, as in `drsim/HouseholdFlat-v0`.

    Attributes
    ----------
    env
        The street's Gymnasium environment, whose observation is the `state()`.

    Examples
    --------
    >>> env = drsim.StreetParallelEnv("street.toml", flat=True)
    >>> observations, infos = env.reset(seed=0)
    >>> env.step({agent: env.action_space(agent).sample() for agent in env.agents})
    """

    metadata = {"name": "drsim_street_v0", "render_modes": []}  # noqa: RUF012
    render_mode = None

    def __init__(
        self,
        scenario: AnySource = "reference",
        forecast_horizon: str | timedelta = DEFAULT_FORECAST,
        feeder_overload_per_kwh: float = DEFAULT_OVERLOAD_PER_KWH,
        flat: bool = False,
    ) -> None:
        kind = FlatStreetEnv if flat else StreetEnv
        self.env = kind(scenario, forecast_horizon, feeder_overload_per_kwh)
        homes = enumerate(zip(self.env.home_names, self.env.street.scenarios, strict=True))
        acting = {name: (home, list(each.action_spaces)) for home, (name, each) in homes}
        self._homes = {name: each for name, each in acting.items() if each[1]}
        if not self._homes:
            raise InputError("has no home with a device that acts, and so no agent", ("scenario",))
        self.possible_agents, self.agents = list(self._homes), list[str]()
        self.state_space = self.env.observation_space
        self.observation_spaces = {agent: self._observation_space(agent) for agent in self._homes}
        self.action_spaces = {agent: self._action_space(agent) for agent in self._homes}
        self._state: Any = None

    def _observation_space(self, agent: str) -> spaces.Space[Any]:
        if isinstance(self.env, FlatStreetEnv):
            parts = (self.env.observation_slices[key] for key in (agent, "feeder"))
            return unit_box(sum(part.stop - part.start for part in parts))
        whole: Any = self.state_space
        return spaces.Dict([*whole[agent].items(), ("feeder", whole["feeder"])])

    def _action_space(self, agent: str) -> spaces.Space[Any]:
        whole: Any = self.env.action_space
        is_flat = isinstance(self.env, FlatStreetEnv)
        return unit_box(len(self._homes[agent][1])) if is_flat else whole[agent]

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[ByAgent, ByAgent]:
        self._state, _ = self.env.reset(seed=seed, options=options)
        self.agents = list(self._homes)
        return self._observations(), {agent: {} for agent in self._homes}

    def step(
        self, actions: Mapping[str, Any]
    ) -> tuple[ByAgent, ByAgent, ByAgent, ByAgent, ByAgent]:
        self.env.check_running()
        self._state, _, finished, _, info = self.env.step(self._joined(actions))
        overload_kwh = info["step_feeder_overload_kwh"]
        share = self.env.feeder_overload_per_kwh * overload_kwh / len(self._homes)
        by_home = {key: values.tolist() for key, values in info["by_home"].items()}
        own_rewards, rewards, infos = by_home.pop("reward"), {}, {}
        summaries = self.env.home_summaries() if finished else []
        for agent, (home, _) in self._homes.items():
            rewards[agent] = own_rewards[home] - share
            infos[agent] = {key: values[home] for key, values in by_home.items()}
            infos[agent]["step_feeder_overload_kwh"] = overload_kwh
            if finished:
                infos[agent] |= {"summary": summaries[home], "street_summary": info["summary"]}
        if finished:
            self.agents = []
        terminated, truncated = (dict.fromkeys(self._homes, each) for each in (finished, False))
        return self._observations(), rewards, terminated, truncated, infos

    def _joined(self, actions: Mapping[str, Any]) -> Any:
        if not isinstance(self.env, FlatStreetEnv):
            return actions
        check_home_names(actions, self._homes, self.env.home_names)
        parts = []
        for agent, (_, devices) in self._homes.items():
            with located(agent):
                parts.append(checked_flat(actions[agent], devices))
        return np.concatenate(parts)

    def _observations(self) -> ByAgent:
        state = self._state
        if not isinstance(self.env, FlatStreetEnv):
            feeder = state["feeder"].items()
            return {
                agent: {**state[agent], "feeder": {key: each.copy() for key, each in feeder}}
                for agent in self._homes
            }
        parts = self.env.observation_slices
        feeder = state[parts["feeder"]]
        return {agent: np.concatenate([state[parts[agent]], feeder]) for agent in self._homes}

    def state(self) -> Any:
        """The whole street's observation, for a centralised critic."""
        if self._state is None:
            raise InputError("no run has begun; call reset() first")
        return self._state
