"""The description of one household and one run."""

import warnings
from collections.abc import Mapping
from datetime import datetime
from typing import Annotated, Self
from zoneinfo import ZoneInfo

from pydantic import (
    AfterValidator,
    BeforeValidator,
    PlainValidator,
    ValidationInfo,
    field_validator,
    model_validator,
)

from drsim.devices import Device, parse_device
from drsim.draws import envelope, named_variation
from drsim.errors import DataWarning, InputError, located
from drsim.signals.channel import Channel
from drsim.signals.fields import check_signals, signal_fields
from drsim.signals.variation import Variation
from drsim.site import Penalties, Site, Tariff
from drsim.spec import Duration, FrozenDict, Spec, check_format
from drsim.timeline import DAY_S, Timeline, format_duration, parse_duration
from drsim.zones import ZoneName, in_zone

FORMAT = 1
MAX_STEPS = 6_000_000
MAX_DAYS = 50 * 366


class Scenario(Spec):
    """A validated, immutable household. docs/scenario.md lists the keys."""

    format: int = FORMAT
    name: str = "household"
    timezone: ZoneName
    start: datetime
    duration: Duration
    step: Duration = parse_duration("15min")
    tariff: Tariff
    site: Site = Site()
    penalties: Penalties = Penalties()
    devices: Annotated[
        Mapping[str, Annotated[Device, PlainValidator(parse_device)]], AfterValidator(FrozenDict)
    ] = FrozenDict()
    variation: Annotated[
        Mapping[str, Variation], BeforeValidator(named_variation), AfterValidator(FrozenDict)
    ] = FrozenDict()

    def __init__(self, /, **values: object) -> None:
        check_format(values, FORMAT)
        super().__init__(**values)

    @field_validator("start", mode="plain")
    @classmethod
    def _place_start(cls, value: object, info: ValidationInfo) -> datetime:
        return in_zone(value, ZoneInfo(info.data.get("timezone", "UTC")))

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_size()
        timeline = self.timeline
        for key in ("tariff", "site"):
            with located(key):
                check_signals(getattr(self, key), timeline)
        for name, device in self.devices.items():
            if not name.strip() or not name.isprintable():
                raise InputError("a device needs a name in printable text", ("devices",), name)
            with located("devices", name):
                check_signals(device, timeline)
                device.check(self.site, timeline)
        with located("variation"):
            envelope(self)
        return self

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
        timeline, owners = self.timeline, (self.tariff, self.site, *self.devices.values())
        signals = (getattr(owner, key) for owner in owners for key in signal_fields(owner))
        return list(dict.fromkeys(note for signal in signals for note in signal.notes(timeline)))

    def warn(self) -> None:
        for note in self.notes:
            warnings.warn(note, DataWarning, stacklevel=1)

    @property
    def timeline(self) -> Timeline:
        return Timeline(self.start, int(self.step.total_seconds()), self.duration // self.step)

    def channels(self) -> dict[str, Channel]:
        """Every per-step input of a plan. A device's are named "<device>.<channel>"."""
        timeline = self.timeline
        signals = {
            "import_price_per_kwh": self.tariff.import_price_per_kwh,
            "export_price_per_kwh": self.tariff.export_price_per_kwh,
            "base_load_kw": self.site.base_load_kw,
            "pv_kw": self.site.pv_kw,
        }
        channels = {key: Channel(signal.curve(timeline)) for key, signal in signals.items()}
        for name, device in self.devices.items():
            for key, channel in device.channels(self.site, timeline).items():
                channels[f"{name}.{key}"] = channel
        return channels
