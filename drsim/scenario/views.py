"""One scenario as the plant lives it, as a controller is told it, and as it was yesterday."""

from collections.abc import Callable, Mapping
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

from drsim.core.dotted import leaves, with_paths
from drsim.core.errors import InputError, located
from drsim.core.spec import FrozenDict, Spec
from drsim.scenario.description import AnyScenario, Description
from drsim.signals.fields import Quantity, signal_fields
from drsim.signals.kinds import Constant, Signal, Withheld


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
                devices[name] = type(device)(**table)
    return scenario.replace(devices=devices, plant={})


def description(scenario: AnyScenario) -> AnyScenario:
    """What a controller may know: no `[plant]`, and no data of which it only gets forecasts."""

    def withhold(at: Place, signal: Signal) -> Signal:
        return signal if scenario.forecast.of(at.key).is_truth or not signal.is_data else Withheld()

    return with_signals(scenario, withhold, plant=FrozenDict())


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


def with_signals(
    scenario: AnyScenario, change: Callable[[Place, Signal], Signal], **updates: Any
) -> AnyScenario:
    """Not validated again, since a view need not be a scenario that could be run."""

    def changed(owner: str, spec: Spec) -> Any:
        changes = {}
        for key, quantity in signal_fields(spec).items():
            signal = getattr(spec, key)
            if (new := change(Place(owner, key, quantity), signal)) is not signal:
                changes[key] = new
        return spec.model_copy(update=changes) if changes else spec

    tables = {key: changed(key, getattr(scenario, key)) for key in ("tariff", "site")}
    devices = FrozenDict(
        {name: changed(f"devices.{name}", each) for name, each in scenario.devices.items()}
    )
    return scenario.model_copy(update={**tables, "devices": devices, **updates})
