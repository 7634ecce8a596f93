"""The keys of a scenario, and what follows from them directly."""

from collections.abc import Mapping
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import Annotated, Any, TypeVar
from zoneinfo import ZoneInfo

from gymnasium.spaces import Box, Discrete
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    ValidationInfo,
    field_validator,
)

from drsim.core.errors import located
from drsim.core.spec import Duration, FrozenDict, Spec
from drsim.core.timeline import Timeline, parse_duration
from drsim.core.zones import ZoneName, in_zone
from drsim.devices import Device, parse_device
from drsim.devices.coupling import groups_of
from drsim.devices.group import Group
from drsim.grid.site import Penalties, Site, Tariff
from drsim.scenario.forecasting import Forecasting, named_forecast
from drsim.scenario.uncertainty import Sensors, named_variation
from drsim.signals.channel import Channel
from drsim.signals.variation import Variation

FORMAT = 1


class Description(Spec):
    format: int = FORMAT
    name: str = "household"
    timezone: ZoneName
    start: datetime
    latest_start: date | None = None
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
    forecast: Annotated[Forecasting, BeforeValidator(named_forecast)] = Field(
        default_factory=Forecasting
    )
    sensors: Sensors = Sensors()
    plant: Annotated[Mapping[str, Any], AfterValidator(FrozenDict)] = FrozenDict()

    @field_validator("start", mode="plain")
    @classmethod
    def _place_start(cls, value: object, info: ValidationInfo) -> datetime:
        return in_zone(value, ZoneInfo(info.data.get("timezone", "UTC")))

    @property
    def timeline(self) -> Timeline:
        start = self.start
        return _timeline(start, start.tzinfo, start.fold, self.step, self.duration)

    @property
    def action_spaces(self) -> dict[str, Discrete | Box]:
        """By name, for the devices that take an action."""
        spaces = ((name, device.action_space()) for name, device in self.devices.items())
        return {name: space for name, space in spaces if space is not None}

    def groups(self) -> list[Group]:
        """The sets of coupled devices. A device that is in none stands alone."""
        with located("devices"):
            return groups_of(self.devices)

    def channels(self) -> dict[str, Channel]:
        """Every per-step input of a plan. A device's are named "<device>.<channel>"."""
        timeline = self.timeline
        channels = self.tariff.channels(timeline)
        for key in ("base_load_kw", "pv_kw"):
            channels[key] = Channel(getattr(self.site, key).curve(timeline))
        for name, device in self.devices.items():
            for key, channel in device.channels(self.site, timeline).items():
                channels[f"{name}.{key}"] = channel
        return channels


# The zone and fold are in the key because equal datetimes may differ in them.
@lru_cache(maxsize=1024)
def _timeline(
    start: datetime, zone: object, fold: int, step: timedelta, duration: timedelta
) -> Timeline:
    return Timeline(start, int(step.total_seconds()), duration // step)


AnyScenario = TypeVar("AnyScenario", bound=Description)
