"""What the environments ask of a kind of forecast."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from drsim.core.arrays import Floats
from drsim.forecasts.episode import Episode
from drsim.scenario.forecasting import KindDescription
from drsim.signals.channel import Channel, Forecast, detail_parts

Bounds = dict[str, tuple[float, float]]


class ForecastKind(KindDescription, ABC):
    """One episode's forecast of all the `channels` whose signals have this kind.

    `keys` is an instance of the class's `Keys`. An instance is also made just for its `bounds`, so
    leave costly work until `mean` is called. It must pickle.
    """

    def __init_subclass__(cls) -> None:
        """A class that changes its parent's forecast must not inherit the shortcuts around it."""
        super().__init_subclass__()
        cls.is_truth = vars(cls).get("is_truth", False)
        if "mean" in vars(cls) and "lasting_channels" not in vars(cls):
            cls.lasting_channels = ForecastKind.lasting_channels  # type: ignore[method-assign]

    def __init__(self, keys: Any, episode: Episode, channels: Sequence[str]) -> None:
        self.keys, self.episode, self.channels = keys, episode, channels

    @abstractmethod
    def mean(self, step: int) -> dict[str, Floats]:
        """By channel, the forecast made at `step` for `episode.leads` steps, that one first.

        Homes in a vector environment may share an instance, so steps come in any order.
        """

    @abstractmethod
    def bounds(self) -> Bounds:
        """Each channel's lowest and highest forecast. The flat environment clips to them."""

    def in_detail(self, step: int, told: Forecast) -> dict[str, Floats]:
        """The loads' inputs by lead and part of a step, given the values `told` for whole steps."""
        parts = detail_parts(self.episode.timeline.step_s)
        return {key: told[key][:, None].repeat(parts, axis=1) for key in self.channels}

    def lasting_channels(self) -> dict[str, Channel] | None:
        """The channels that it reads off, if a step's forecast is the same whenever it is made.

        A vector environment then holds them in one table, and never calls `mean`.
        """
        return None
