"""What a forecast can be made from."""

from functools import cached_property

import numpy as np

from drsim.core.arrays import Floats
from drsim.scenario.draws import stream
from drsim.scenario.forecasting import ANNOUNCED
from drsim.scenario.validated import Scenario
from drsim.scenario.views import believed, day_before, notices
from drsim.signals.channel import Channel


class Episode:
    """One run, whose forecasts look `leads` steps ahead.

    `nominal` is the scenario before its variation, and `truth` the channels as they happen. Both
    hold the future, so a kind that stands for a real forecast keeps to what lies before its step.
    """

    def __init__(self, nominal: Scenario, truth: Scenario, leads: int, seed: int) -> None:
        self.nominal, self.timeline, self.leads = nominal, nominal.timeline, leads
        self.truth, self._seed = truth.channels(), seed
        self.notices = notices(nominal)
        self._earlier: dict[int, dict[str, Channel]] = {}

    def signal_of(self, channel: str) -> str:
        """The scenario key that a channel follows, as "outdoor_c" for "room.ambient_c"."""
        if channel in self.notices:
            return ANNOUNCED
        return self.truth[channel].signal or channel.rpartition(".")[2]

    def past(self, step: int) -> dict[str, Floats]:
        """Each channel's true values in the run's steps before this one. They are read-only."""
        past = {key: values[:step] for key, values in self._true_values.items()}
        for values in past.values():
            values.flags.writeable = False
        return past

    def before_run(self, steps: int) -> dict[str, Channel]:
        """The channels over the `steps` steps that end where the run starts."""
        if steps not in self._earlier:
            self._earlier[steps] = day_before(self.nominal, steps).channels()
        return self._earlier[steps]

    def expected(self) -> dict[str, Channel]:
        """The channels without variation, and with the user's own forecasts in their place."""
        return believed(self.nominal).channels()

    def stream(self, channel: str, step: int) -> np.random.Generator:
        """The same numbers for all channels of one signal, such as every room's ambient."""
        return stream(self._seed, f"forecast.{self.signal_of(channel)}", step)

    @cached_property
    def _true_values(self) -> dict[str, Floats]:
        edges_s = self.timeline.edges_s(0, self.timeline.steps)
        return {key: channel.per_step(edges_s) for key, channel in self.truth.items()}
