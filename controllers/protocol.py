"""What a controller is."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from math import nan
from typing import Any, Protocol, runtime_checkable

from numpy.typing import ArrayLike

from drsim.plant.actions import Action
from drsim.scenario.validated import Scenario

Observation = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Decision(Mapping[str, Any]):
    """An action with an account of how it was reached. It can be passed to `env.step` as it is.

    Attributes
    ----------
    action : dict
        The action, by device.
    status, method : str
        How the solve ended, and the algorithm that ran.
    fallback : bool
        Whether the action was taken because the intended method failed.
    objective, bound, gap : float
        The solve's objective and proven bound, in the tariff's currency, and their relative gap.
    nodes, iterations, build_seconds, solve_seconds : float
        The solve's effort.
    predicted_c : dict
        By device, the temperature (°C) expected at the end of this step and of those after it.
    estimated_c : dict
        By thermal node, as "house.mass", the temperature (°C) estimated for the step's start.
    offset_w : dict
        By device, the heat (W) that the controller added to its model.
    """

    action: Action
    status: str = ""
    fallback: bool = False
    objective: float = nan
    bound: float = nan
    gap: float = nan
    nodes: float = nan
    iterations: float = nan
    build_seconds: float = nan
    solve_seconds: float = nan
    predicted_c: Mapping[str, ArrayLike] = field(default_factory=dict)
    method: str = ""
    estimated_c: Mapping[str, float] = field(default_factory=dict)
    offset_w: Mapping[str, float] = field(default_factory=dict)

    def __getitem__(self, device: str) -> Any:
        return self.action[device]

    def __iter__(self) -> Any:
        return iter(self.action)

    def __len__(self) -> int:
        return len(self.action)


@runtime_checkable
class Controller(Protocol):
    """Sees the scenario's description and the observations, never the plant.

    `reset` is optional. So is an attribute `horizon`, a duration or "all", which asks for a
    forecast that long; `forecast_detail = True`, for the loads' inputs within each step; and
    `forecast_samples = N`, for N joint futures of the uncertain inputs.
    """

    def reset(self, scenario: Scenario, seed: int) -> None:
        """Begin a run. `seed` is the controller's own, and does not draw the plant's day."""

    def act(self, observation: Observation) -> Action:
        """The action for the current step: a dict by device, or a Decision."""


class FunctionController:
    """A plain function from observation to action, as a controller."""

    def __init__(self, function: Callable[[Observation], Action]) -> None:
        self._function = function

    def reset(self, scenario: Scenario, seed: int) -> None:
        """A function has no state to clear."""

    def act(self, observation: Observation) -> Action:
        return self._function(observation)
