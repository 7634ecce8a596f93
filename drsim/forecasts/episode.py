"""What a forecast can be made from."""

from functools import cached_property

import numpy as np

from drsim.core.arrays import Floats
from drsim.core.timeline import DAY_S
from drsim.scenario.draws import realise, stream, widest
from drsim.scenario.forecasting import ANNOUNCED
from drsim.scenario.history import clock_of, clocks_in, covers, repeats_daily, steps_of_history
from drsim.scenario.validated import Scenario
from drsim.scenario.views import Place, all_signals, believed, day_before, notices
from drsim.signals.channel import Channel
from drsim.signals.day_clock import DayClock, steps_a_day
from drsim.signals.kinds import Signal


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
        self._drawn_before: dict[int, dict[str, Channel]] = {}
        self._with_history: dict[tuple[str, int], Floats] = {}
        self._clocks: dict[tuple[str | None, int], DayClock] = {}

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

    def other_draw(self, number: int) -> dict[str, Channel]:
        """The channels under a draw of the variation that is independent of the truth."""
        return realise(self.nominal, self._seed, f"sample {number}.").channels()

    def with_history(self, channel: str, steps: int) -> Floats:
        """Read-only values by step: those that exist of `steps` before the run, then the run's."""
        if (channel, steps) not in self._with_history:
            values = self._true_values[channel]
            if reach := self._reach(channel, steps):
                if reach not in self._drawn_before:
                    earlier = day_before(self.nominal, reach)
                    self._drawn_before[reach] = realise(earlier, self._seed, "history.").channels()
                before = self._drawn_before[reach][channel].per_step(
                    self.timeline.edges_s(0, reach)
                )
                # Only the run's data were checked against their range.
                values = np.append(before.clip(self.least(channel)), values)
            self._with_history[channel, steps] = values
            values.flags.writeable = False
        return self._with_history[channel, steps]

    def range_of(self, channel: str, steps: int) -> tuple[float, float]:
        """The least and the most in the run, and in any draw of the `steps` steps before it."""
        ends = list(self.truth[channel].bounds)
        if reach := self._reach(channel, steps):
            ends += widest(day_before(self.nominal, reach)).channels()[channel].bounds
        return min(ends), max(ends)

    def first_value(self, channel: str) -> float:
        """At the instant at which the run starts."""
        found = self.truth[channel]
        return found.curve.at(0) * (found.factor.at(0) if found.factor else 1)

    def least(self, channel: str) -> float:
        """The lowest value that its signal may have."""
        return min((at.quantity.low for at, _ in self._sources[channel]), default=-np.inf)

    def is_varied(self, channel: str) -> bool:
        return any(at.key in self.nominal.variation for at, _ in self._sources[channel])

    def repeats_daily(self, channel: str) -> bool:
        """Whether the description tells all: a constant or a daily table, without variation."""
        sources = self._sources[channel]
        return not self.is_varied(channel) and all(repeats_daily(each) for _, each in sources)

    def is_daily_table(self, channel: str) -> bool:
        """As `repeats_daily`, but false if it may also follow other signals, as `draw_w` does."""
        factor = self.truth[channel].factor
        is_plain = bool(self._sources[channel]) and not (factor and factor.lowest < factor.highest)
        return is_plain and self.repeats_daily(channel)

    def timezone_of(self, channel: str) -> str | None:
        """That of the clock by which its days repeat. None is the run's."""
        return self._timezones[channel]

    def clock(self, channel: str, before: int) -> DayClock:
        """The clock by which its days repeat, from `before` steps before the run."""
        return self._clock(self.timezone_of(channel), before)

    def has_even_days(self, channel: str) -> bool:
        """Whether every day in view is the same whole number of steps, on each of its clocks."""
        before = 2 * steps_a_day(self.timeline.step_s)
        timezones = {zone for _, each in self._sources[channel] for zone in clocks_in(each)}
        return not DAY_S % self.timeline.step_s and all(
            self._clock(zone, before).is_steady for zone in {self.timezone_of(channel), *timezones}
        )

    def reaches(self, channel: str, steps: int) -> bool:
        """Whether its signals have values for this many steps before the run."""
        return all(covers(each, self.timeline, steps) for _, each in self._sources[channel])

    def _clock(self, timezone: str | None, before: int) -> DayClock:
        if (timezone, before) not in self._clocks:
            self._clocks[timezone, before] = DayClock(self.timeline, timezone, before, self.leads)
        return self._clocks[timezone, before]

    @cached_property
    def _timezones(self) -> dict[str, str | None]:
        return {
            key: next((clock_of(at.key, signal) for at, signal in sources), None)
            for key, sources in self._sources.items()
        }

    def with_products(self, given: dict[str, Floats], step: int) -> dict[str, Floats]:
        """With any missing channel that is a given one times a factor, as `draw_w` is."""
        found = dict(given)
        for key, channel in self.truth.items():
            base = f"{key.rpartition('.')[0]}.{channel.signal}"
            if channel.factor and base in given and key not in given:
                found[key] = given[base] * channel.factor.at(step * self.timeline.step_s)
        return found

    def _reach(self, channel: str, steps: int) -> int:
        signals = (signal for _, signal in self._sources[channel])
        return min(
            (steps_of_history(each, self.timeline, steps) for each in signals), default=steps
        )

    def _follows(self, channel: str, at: Place) -> bool:
        owners = "site", "tariff", f"devices.{channel.rpartition('.')[0]}"
        is_own = any(f"{at.owner}.".startswith(f"{owner}.") for owner in owners)
        return is_own and at.key == self.signal_of(channel)

    @cached_property
    def _sources(self) -> dict[str, list[tuple[Place, Signal]]]:
        """By channel, the signals that it follows."""
        signals = all_signals(self.nominal)
        return {
            key: [each for each in signals if self._follows(key, each[0])] for key in self.truth
        }

    def stream(self, channel: str, *counts: int) -> np.random.Generator:
        """The same numbers for all channels of one signal, such as every room's ambient."""
        return stream(self._seed, f"forecast.{self.signal_of(channel)}", *counts)

    @cached_property
    def _true_values(self) -> dict[str, Floats]:
        edges_s = self.timeline.edges_s(0, self.timeline.steps)
        return {key: channel.per_step(edges_s) for key, channel in self.truth.items()}
