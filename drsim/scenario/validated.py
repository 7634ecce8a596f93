"""A scenario whose keys have been checked against each other and against its run."""

import warnings
from typing import Any, Self

from pydantic import (
    model_validator,
)

from drsim.core.dotted import leaves
from drsim.core.errors import DataWarning, InputError, located, suggest
from drsim.core.spec import check_format
from drsim.core.timeline import DAY_S, format_duration
from drsim.scenario.description import FORMAT, Description
from drsim.scenario.draws import envelope
from drsim.scenario.forecast_notes import forecast_notes
from drsim.scenario.views import all_starts, true_plant
from drsim.signals.kinds import Constant, Signal
from drsim.signals.places import check_signals, signals_in
from drsim.signals.sampled import Sampled

MAX_STEPS = 6_000_000
MAX_DAYS = 50 * 366


class Scenario(Description):
    """One household over one run, validated and immutable.

    It takes the keys of a scenario file, which docs/scenario.md explains. A table may be a dict or
    an instance of its class. A duration is a timedelta, or text such as "15min".

    Parameters
    ----------
    timezone : str
        IANA name of the local time zone.
    start : datetime or str
        Local date and time at which the run starts.
    duration : duration
        Elapsed time of the run.
    step : duration, default "15min"
        Time between decisions. It must divide the duration.
    tariff : Tariff
        Prices and power levels.
    site : Site, default Site()
        Weather, PV and base load.
    devices : dict of Device, default {}
        The devices by name.
    penalties : Penalties, default Penalties()
        Prices in the environment's reward.
    latest_start : date, default None
        If given, each seed draws a start date between `start` and this.
    variation : dict or "typical", default {}
        Random changes to signals, by their names. docs/uncertainty.md has this and the next three.
    forecast : dict or str, default "perfect"
        What a controller is told about the steps ahead.
    sensors : dict, default {}
        Measurement noise.
    plant : dict, default {}
        True device parameters, where they differ from those that a controller is told.
    name : str, default "household"
        Shown in results.
    format : int, default 1
        Version of the file format.
    """

    def __init__(self, /, **values: Any) -> None:
        check_format(values, FORMAT)
        super().__init__(**values)

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_size()
        timeline = self.timeline
        for key in ("tariff", "site"):
            with located(key):
                check_signals(getattr(self, key), timeline)
        with located("tariff"):
            self.tariff.channels(timeline)  # a charge may find faults against the run
        for name, device in self.devices.items():
            if not name.strip() or not name.isprintable():
                raise InputError("a device needs a name in printable text", ("devices",), name)
            with located("devices", name):
                check_signals(device, timeline)
                device.check_inputs(self.site, timeline)
                device.check(self.site, timeline)
        for group in self.groups():
            with located("devices"):
                group.check()
        with located("variation"):
            envelope(self.model_copy(update={"latest_start": None}))
        self._check_uncertainty()
        return self

    def _check_uncertainty(self) -> None:
        for key, signal in self.forecast.signals.items():
            if isinstance(signal, Signal):
                with located("forecast", "signals", key):
                    signal.curve(self.timeline)
        if self.latest_start and self.latest_start < self.start.date():
            raise InputError("is before start", ("latest_start",), str(self.latest_start))
        with located("latest_start"):
            all_starts(self)
        for name, *_ in leaves(self.plant):
            if name not in self.devices:
                raise InputError(f"no such device; {suggest(name, self.devices)}", ("plant", name))
        try:
            true_devices = true_plant(self).devices
        except InputError as error:
            raise InputError(error.problem, ("plant", *error.place[1:]), error.value) from None
        for name, device in true_devices.items():
            described = self.devices[name]
            if device.kind != described.kind or device.action_space() != described.action_space():
                raise InputError(
                    "may change parameters, but not the kind or the actions", ("plant", name)
                )

    def _check_size(self) -> None:
        duration = format_duration(self.duration)
        finest = min(self.step, self.tariff.meter_interval)
        if self.duration / finest > MAX_STEPS or self.duration.total_seconds() > MAX_DAYS * DAY_S:
            raise InputError(
                f"is {self.duration // finest:,} intervals of {format_duration(finest)}, and a run "
                f"may have {MAX_STEPS:,} and last 50 years; shorten it or lengthen the step",
                ("duration",),
                duration,
            )
        if self.duration % self.step:
            nearest = format_duration(max(1, round(self.duration / self.step)) * self.step)
            raise InputError(
                f"does not divide the duration of {duration}; "
                f'choose a step that does, or duration = "{nearest}"',
                ("step",),
                format_duration(self.step),
            )

    @property
    def notes(self) -> list[str]:
        """What had to be assumed about this run's data, or filled in."""
        timeline, devices = self.timeline, self.devices.items()
        owners = {"tariff": self.tariff, "site": self.site}
        notes = []
        for name, owner in (owners | {f"devices.{name}": each for name, each in devices}).items():
            for place, _, signal in signals_in(owner, (name,)):
                notes += self._signal_notes(".".join(map(str, place)), str(place[-1]), signal)
        notes += self.tariff.notes(timeline)
        for name, device in devices:
            notes += [f"devices.{name}: {note}" for note in device.notes(self.site, timeline)]
        return list(dict.fromkeys(notes + forecast_notes(self)))

    def _signal_notes(self, where: str, key: str, signal: Signal) -> list[str]:
        # A note on a file names the file, which several keys may share. Any other needs its key.
        of_files = tuple(f"{source}: " for source in _sources(signal))
        notes = [
            note if note.startswith(of_files) else f"{where}: {note}"
            for note in signal.notes(self.timeline)
        ]
        if key == "source_c" and signal == self.site.outdoor_c:
            if isinstance(signal, Constant) and "outdoor_c" in self.variation:
                notes.append(f"{where}: equals site.outdoor_c, so it varies with it")
        elif self.forecast.given_signal(key) is None:
            notes += self.forecast.of(key).notes(key, signal, key in self.variation)
        return notes

    def warn(self) -> None:
        for note in self.notes:
            warnings.warn(note, DataWarning, stacklevel=1)


def _sources(signal: Signal) -> list[str]:
    own = [signal.source] if isinstance(signal, Sampled) else []
    return own + [source for each in signal.inner for source in _sources(each)]
