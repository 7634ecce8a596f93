"""One scenario as the plant lives it, as a controller is told it, and as it was yesterday."""

from collections.abc import Callable, Mapping
from datetime import UTC, datetime, timedelta
from math import ceil
from typing import Any, NamedTuple

from drsim.core.dotted import leaves, with_paths
from drsim.core.errors import InputError, located
from drsim.core.spec import FrozenDict, Spec
from drsim.core.timeline import Timeline
from drsim.devices.announced import as_plant_of
from drsim.scenario.description import AnyScenario, Description
from drsim.scenario.history import steps_in
from drsim.signals.fields import OUTDOOR, Quantity
from drsim.signals.kinds import Constant, Signal, Withheld
from drsim.signals.notice import Notice
from drsim.signals.places import changed_signals


class Place(NamedTuple):
    """Where a signal is in a scenario, as "devices.room" and "min_c"."""

    owner: str
    key: str
    quantity: Quantity


def true_plant(scenario: AnyScenario) -> AnyScenario:
    """With the devices' parameters as `[plant]` has them."""
    if not scenario.plant:
        return scenario
    tables = {name: device.to_dict() for name, device in scenario.devices.items()}
    devices = with_paths(tables, leaves(scenario.plant))
    for name, device in scenario.devices.items():
        # By its own class, which a study's worker receives but has not registered.
        if isinstance(table := devices.get(name), Mapping) and table.get("kind") == device.kind:
            with located("devices", name):
                devices[name] = as_plant_of(type(device)(**table), device)
    return scenario.replace(devices=devices, plant={})


def description(scenario: AnyScenario) -> AnyScenario:
    """What a controller may know: no `[plant]`, no data of which it only gets forecasts, no seed
    of the variation, and nothing that has yet to be announced."""

    def withhold(at: Place, signal: Signal) -> Signal:
        return signal if scenario.forecast.of(at.key).is_truth or not signal.is_data else Withheld()

    unseeded = {k: v.model_copy(update={"seed": None}) for k, v in scenario.variation.items()}
    told = with_signals(scenario, withhold, plant=FrozenDict(), variation=FrozenDict(unseeded))
    keys = {k: v for charge in told.tariff.charges for k, v in charge.unannounced().items()}
    return told.model_copy(update={"tariff": told.tariff.model_copy(update=keys)}) if keys else told


def notices(scenario: Description) -> dict[str, Notice]:
    """By channel of a limit or of events, when a controller learns of it."""
    timeline, charges = scenario.timeline, scenario.tariff.charges
    return {key: each for charge in charges for key, each in charge.notices(timeline).items()}


def believed(scenario: AnyScenario) -> AnyScenario:
    """With the user's own forecasts in place of the signals that have one."""

    def own(at: Place, signal: Signal) -> Signal:
        return scenario.forecast.given_signal(at.key) or signal

    return with_signals(scenario, own)


def day_before(scenario: AnyScenario, steps: int) -> AnyScenario:
    """The steps before the run. Data that do not reach back are taken to hold their first value."""
    duration = steps * scenario.step
    start = (scenario.start.astimezone(UTC) - duration).astimezone(scenario.start.tzinfo)
    earlier = scenario.model_copy(update={"start": start, "duration": duration})

    def history(at: Place, signal: Signal) -> Signal:
        try:
            signal.curve(earlier.timeline)
        except InputError:
            return Constant(signal.curve(scenario.timeline).at(0))
        return signal

    return with_signals(earlier, history)


def start_on(scenario: Description, days_later: int) -> datetime:
    """At the same time on the clock, or an hour later where the clock skips it."""
    moment = scenario.start + timedelta(days=days_later)
    return datetime.fromtimestamp(moment.timestamp(), moment.tzinfo)


def start_days(scenario: Description) -> int:
    return 1 + (scenario.latest_start - scenario.start.date()).days if scenario.latest_start else 1


def all_starts(scenario: AnyScenario) -> AnyScenario:
    """One run that covers those of every start date."""
    if scenario.latest_start is None:
        return scenario
    later_s = start_on(scenario, start_days(scenario) - 1).timestamp() - scenario.start.timestamp()
    duration = scenario.duration - timedelta(seconds=-later_s) // scenario.step * scenario.step
    return scenario.replace(duration=duration, latest_start=None)


def data_timeline(scenario: Description) -> Timeline:
    """All the time whose data can affect a result: every start date, and the forecasts' history."""
    forecast, timeline = scenario.forecast, scenario.timeline
    choices = forecast.choices(at.key for at, _ in all_signals(scenario))
    before = steps_in(max(choice.history for choice in choices), timeline)
    later_s = start_on(scenario, start_days(scenario) - 1).timestamp() - scenario.start.timestamp()
    steps = before + timeline.steps + max(ceil(later_s / timeline.step_s), 0)
    return Timeline(timeline.local(-before * timeline.step_s), timeline.step_s, steps)


def all_signals(scenario: Description) -> list[tuple[Place, Signal]]:
    found = []

    def listed(at: Place, signal: Signal) -> Signal:
        found.append((at, signal))
        return signal

    with_signals(scenario, listed)
    return found


def with_signals(
    scenario: AnyScenario, change: Callable[[Place, Signal], Signal], **updates: Any
) -> AnyScenario:
    """Not validated again, since a view need not be a scenario that could be run."""

    def changed(owner: str, spec: Spec) -> Any:
        def at_its_place(path: tuple[Any, ...], quantity: Quantity, signal: Signal) -> Signal | str:
            *tables, key = path
            if key == "source_c" and signal == scenario.site.outdoor_c:
                return OUTDOOR  # so that it shares whatever becomes of that signal
            return change(Place(".".join([owner, *map(str, tables)]), key, quantity), signal)

        return changed_signals(spec, at_its_place)

    tables = {key: changed(key, getattr(scenario, key)) for key in ("tariff", "site")}
    devices = FrozenDict(
        {name: changed(f"devices.{name}", each) for name, each in scenario.devices.items()}
    )
    return scenario.model_copy(update={**tables, "devices": devices, **updates})
