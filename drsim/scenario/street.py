"""A street: homes on one clock, behind one feeder."""

import warnings
from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import Field, PlainValidator, model_validator

from drsim.core.arrays import Floats
from drsim.core.errors import DataWarning, InputError, located
from drsim.core.spec import Count, Duration, Spec, check_format
from drsim.core.timeline import HOUR_S, Timeline, format_duration
from drsim.grid.periods import meter_edges_s
from drsim.scenario.draws import dated, stream
from drsim.scenario.validated import Scenario
from drsim.scenario.views import all_starts
from drsim.signals.channel import Channel
from drsim.signals.fields import LimitSignal
from drsim.signals.kinds import ENDLESS, Signal
from drsim.signals.places import check_signals

FORMAT = 1
MAX_HOMES, MAX_HOME_STEPS = 2048, 5_000_000
# The sum of many solvers' tolerances. Less than this is no overload.
FEEDER_TOLERANCE_KW = 1e-4
NO_FEEDER_LIMIT_KW = ENDLESS / 1e6
_LIMIT_KEYS = ("import_limit_kw", "export_limit_kw")
_SHARED_KEYS = ("timezone", "start", "latest_start", "duration", "step")


class FeederLimits(NamedTuple):
    """By the feeder's meter interval. Infinity is no limit."""

    edges_s: Floats
    import_kw: Floats
    export_kw: Floats

    @property
    def hours(self) -> Floats:
        return np.diff(self.edges_s) / HOUR_S

    def between(self, first: int, stop: int) -> "FeederLimits":
        span = slice(first, stop)
        return FeederLimits(
            self.edges_s[first : stop + 1], self.import_kw[span], self.export_kw[span]
        )

    def less(self, reserve_kw: Floats) -> "FeederLimits":
        return FeederLimits(self.edges_s, self.import_kw - reserve_kw, self.export_kw - reserve_kw)

    def excess_kw(self, net_kw: Floats, tolerance_kw: float = FEEDER_TOLERANCE_KW) -> Floats:
        """How far net power passes either limit. Its last axis is the first intervals."""
        count = net_kw.shape[-1]
        excess_kw = np.maximum(net_kw - self.import_kw[:count], -net_kw - self.export_kw[:count])
        return np.where(excess_kw > tolerance_kw, excess_kw, 0.0)

    def figures(self, net_kw: Floats) -> dict[str, float]:
        """A summary's entries for the feeder, from the net power of its first intervals."""
        return {
            "feeder_peak_kw": float(net_kw.max(initial=0)),
            "feeder_export_peak_kw": float((0 - net_kw).max(initial=0)),
            "feeder_overload_kwh": float(self.excess_kw(net_kw) @ self.hours[: len(net_kw)]),
        }


class Feeder(Spec):
    """The limits on the sum of the homes' net power, each as the least that it takes in a meter
    interval. That interval is by default the longest of the homes'."""

    import_limit_kw: LimitSignal = None
    export_limit_kw: LimitSignal = None
    meter_interval: Duration | None = None

    def signals(self) -> dict[str, Signal]:
        """As they were written. A home's limit ends at 1000 kW, which a large street passes."""
        return {key: limit.signal for key in _LIMIT_KEYS if (limit := getattr(self, key))}


def _scenario(value: object) -> Scenario:
    if isinstance(value, Scenario):
        return value
    if not isinstance(value, Mapping):
        raise InputError("must be a Scenario; load_scenario takes names and files", value=value)
    return Scenario(**value)


class HomeGroup(Spec):
    scenario: Annotated[Scenario, PlainValidator(_scenario)]
    count: Annotated[Count, Field(ge=1)] = 1


class Street(Spec):
    """Homes behind one feeder, validated and immutable. docs/streets.md explains its file.

    `load_scenario` makes one from a file with `[[homes]]`, and changes one.

    Parameters
    ----------
    homes : list of dict
        Each has a `scenario` and a `count` of homes like it, 1 by default. They must agree in
        time zone, start, duration, step and currency.
    feeder : dict, default {}
        The signals `import_limit_kw` and `export_limit_kw`, and a `meter_interval`.
    name : str, default "street"
        Shown in results.
    format : int, default 1
        Version of the file format.

    Examples
    --------
    >>> home = drsim.load_scenario("reference", variation="typical")
    >>> drsim.Street(homes=[{"scenario": home, "count": 8}], feeder={"import_limit_kw": 16})
    """

    format: int = FORMAT
    name: str = "street"
    feeder: Feeder = Feeder()
    homes: Annotated[tuple[HomeGroup, ...], Field(min_length=1)]

    def __init__(self, /, **values: Any) -> None:
        check_format(values, FORMAT)
        super().__init__(**values)

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_home_count(self.size)
        for number, group in enumerate(self.homes):
            with located("homes", number):
                self._check_shared_keys(group.scenario)
        finest = min(self.step, *(g.scenario.tariff.meter_interval for g in self.homes))
        if (held := self.size * (self.duration // finest)) > MAX_HOME_STEPS:
            raise InputError(
                f"its homes' steps add up to {held:,}, and the limit is {MAX_HOME_STEPS:,}; "
                "use fewer homes or a shorter run"
            )
        with located("feeder"):
            check_signals(self.feeder, self.data_timeline)
        return self

    def _check_shared_keys(self, home: Scenario) -> None:
        ours, theirs = (
            {key: _shown(getattr(each, key)) for key in _SHARED_KEYS}
            | {"tariff.currency": each.tariff.currency}
            for each in (self._first, home)
        )
        for key, value in ours.items():
            if theirs[key] != value:
                raise InputError(
                    f"has {key} = {theirs[key]}, but the first home has {value}; "
                    f"a street has one, so give {key} at the top of its file"
                )
        if self.meter_interval % home.tariff.meter_interval:
            raise InputError(
                f"has a meter interval of {format_duration(home.tariff.meter_interval)}, which "
                f"does not divide the feeder's {format_duration(self.meter_interval)}; "
                "set feeder.meter_interval to a multiple of every home's"
            )

    @property
    def _first(self) -> Scenario:
        return self.homes[0].scenario

    @property
    def size(self) -> int:
        """The number of homes."""
        return sum(group.count for group in self.homes)

    @property
    def scenarios(self) -> list[Scenario]:
        """By home."""
        return [group.scenario for group in self.homes for _ in range(group.count)]

    @property
    def device_names(self) -> list[str]:
        """Those of any home."""
        return list(dict.fromkeys(name for g in self.homes for name in g.scenario.devices))

    @property
    def start(self) -> datetime:
        return self._first.start

    @property
    def duration(self) -> timedelta:
        return self._first.duration

    @property
    def step(self) -> timedelta:
        return self._first.step

    @property
    def timeline(self) -> Timeline:
        return self._first.timeline

    @property
    def data_timeline(self) -> Timeline:
        """One run that covers those of every start date."""
        return all_starts(self._first).timeline

    @property
    def currency(self) -> str:
        return self._first.tariff.currency

    @property
    def meter_interval(self) -> timedelta:
        longest = max(group.scenario.tariff.meter_interval for group in self.homes)
        return self.feeder.meter_interval or longest

    def seeds(self, seed: int) -> list[int]:
        """Each home's seed in a run with this one. Homes added at the end change no others."""
        return [int(stream(seed, "home", home).integers(2**31)) for home in range(self.size)]

    def dated(self, seed: int) -> Self:
        """With one start date drawn for all homes."""
        groups = (g.model_copy(update={"scenario": dated(g.scenario, seed)}) for g in self.homes)
        return self.model_copy(update={"homes": tuple(groups)})

    def limits(self) -> FeederLimits:
        timeline = self.timeline
        edges_s = meter_edges_s(timeline, int(self.meter_interval.total_seconds()))
        limits_kw = np.full((2, len(edges_s) - 1), np.inf)
        for key, signal in self.feeder.signals().items():
            least_kw = Channel(signal.curve(timeline), extreme=np.minimum).per_step(edges_s)
            is_limited = least_kw < NO_FEEDER_LIMIT_KW
            np.copyto(limits_kw[_LIMIT_KEYS.index(key)], least_kw, where=is_limited)
        return FeederLimits(edges_s, *limits_kw)

    @property
    def notes(self) -> list[str]:
        """What had to be assumed about this run's data, or filled in."""
        notes = [
            f"feeder.{key}: {note}"
            for key, signal in self.feeder.signals().items()
            for note in signal.notes(self.timeline)
        ]
        return list(dict.fromkeys(notes + [n for g in self.homes for n in g.scenario.notes]))

    def warn(self) -> None:
        for note in self.notes:
            warnings.warn(note, DataWarning, stacklevel=1)


def check_home_count(count: int) -> None:
    if count > MAX_HOMES:
        raise InputError(f"add up to {count:,}, and a street may have {MAX_HOMES:,}", ("homes",))


def _shown(value: Any) -> str:
    if isinstance(value, datetime):
        return value.isoformat()
    return format_duration(value) if isinstance(value, timedelta) else str(value or "none")
