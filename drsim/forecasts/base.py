"""`Forecaster`: what the environments ask of a kind of forecast."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from numpy.typing import ArrayLike

from drsim.core.arrays import Floats
from drsim.core.errors import InputError
from drsim.forecasts.episode import Episode
from drsim.forecasts.origin import Origin
from drsim.scenario.forecasting import KindDescription
from drsim.signals.channel import Channel, Forecast, detail_parts

Bounds = dict[str, tuple[float, float]]


class Forecaster(KindDescription, ABC):
    """A kind of forecast. Subclass it, write `mean`, and pass it to `run` as `forecaster`.

    Each episode gets a new instance of the class, or a deep copy of the instance that you pass.
    Its methods take `now`, which holds what is known when the forecast is made:

    - `now.past`: a DataFrame of the true values by time and channel, from `history` before the
      run to the step before this one. Where the data do not reach back, it holds NaN.
    - `now.times`: the starts of the steps to forecast, this one first.
    - `now.step`: the number of this step.

    Attributes
    ----------
    only_signals : list of str, default None
        The signals that it forecasts, such as `["base_load_kw"]`. None is all but the prices.
    history : duration, default "28d"
        How far before the run `now.past` begins.
    channels : list of str
        The channels that follow those signals in this home. It is set before the first call.
    sees_future : bool, default False
        If true, `self.episode.truth` holds each channel over the whole run, as a model of
        forecast errors needs.
    name : str
        What `kind` calls it in a scenario, after `register_forecast`.
    """

    sees_future: ClassVar[bool] = False

    keys: Any
    channels: Sequence[str]

    def __init_subclass__(cls) -> None:
        """A class that changes its parent's forecast must not inherit the shortcuts around it."""
        super().__init_subclass__()
        cls.is_truth = vars(cls).get("is_truth", False)
        if "mean" in vars(cls) and "lasting_channels" not in vars(cls):
            cls.lasting_channels = Forecaster.lasting_channels  # type: ignore[method-assign]

    @abstractmethod
    def mean(self, now: Origin) -> Mapping[str, ArrayLike]:
        """By channel, the expected value in each of `now.times`, or one number for all."""

    def samples(self, now: Origin, count: int) -> Mapping[str, ArrayLike]:
        """By channel, `count` equally likely futures, as an array of shape (count, times).

        Row i of all channels is one joint future. A channel that is left out gets its mean plus
        the errors that the mean made at this time on earlier days.
        """
        return {}

    def bounds(self) -> Bounds:
        """Each channel's lowest and highest mean, by default those of its history and its run.

        They make the observation space, and the flat environment clips to them.
        """
        return {key: self._episode.range_of(key, self._history_steps) for key in self.channels}

    @property
    def episode(self) -> Episode:
        if not self.sees_future:
            raise InputError("episode holds the future; use now.past, or set sees_future = True")
        return self._episode

    def _begin(self, keys: Any, episode: Episode, channels: Sequence[str], history: int) -> None:
        """An instance is also begun just for its bounds, so costly work waits for `mean`."""
        self.keys, self.channels = keys, channels
        self._episode, self._history_steps = episode, history

    def _uncertain(self) -> list[str]:
        """The channels that get samples."""
        return [key for key in self.channels if not self._episode.repeats_daily(key)]

    def in_detail(self, step: int, told: Forecast) -> dict[str, Floats]:
        """The loads' inputs by lead and part of a step, given the values `told` for whole steps."""
        parts = detail_parts(self._episode.timeline.step_s)
        return {key: told[key][:, None].repeat(parts, axis=1) for key in self.channels}

    def lasting_channels(self) -> dict[str, Channel] | None:
        """The channels that it reads off, if a step's forecast is the same whenever it is made.

        A vector environment then holds them in one table, and never calls `mean`.
        """
        return None
