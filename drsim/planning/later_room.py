"""The import that a home's limits will leave for its cars after a controller's horizon."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from drsim.core.arrays import Floats
from drsim.core.errors import InputError
from drsim.core.timeline import Timeline
from drsim.devices.base import Device
from drsim.grid.charges.base import Charge
from drsim.scenario.validated import Scenario
from drsim.signals.channel import Channel, Forecast
from drsim.signals.kinds import Withheld


class LaterRoom(NamedTuple):
    """By step after the horizon. The devices' `claims` are not yet taken off.

    `sure_kw` is left even if every other load runs at its rating, and `most_kw` if none runs.
    `site_kw` is the least base load less PV.
    """

    sure_kw: Floats
    most_kw: Floats
    site_kw: Floats


def later_room(scenario: Scenario, first: int, forecast: Forecast, steps: int) -> LaterRoom:
    """For `steps` steps after the end of a `forecast` that begins at step `first`.

    A signal that the controller is told is read from the scenario. Any other is taken to stay
    within the range of its forecast, and one that varies at random within the range of both.
    """
    run, site = scenario.timeline, scenario.site
    start = run.local((first + len(forecast["pv_kw"])) * run.step_s)
    timeline = Timeline(start, run.step_s, steps)
    edges_s = timeline.edges_s(0, steps)

    def extremes(key: str) -> Iterator[Floats]:
        signal, varies = getattr(site, key), key in scenario.variation
        is_told = not isinstance(signal, Withheld) and (
            varies or scenario.forecast.of(key).is_truth
        )
        for extreme in (np.minimum, np.maximum):
            seen_kw = np.full(steps, extreme.reduce(forecast[key]))
            if not is_told:
                yield seen_kw
                continue
            told_kw = Channel(signal.curve(timeline), extreme=extreme).per_step(edges_s)
            yield extreme(told_kw, seen_kw) if varies else told_kw

    least_base_kw, most_base_kw = extremes("base_load_kw")
    least_pv_kw, most_pv_kw = np.minimum(list(extremes("pv_kw")), site.inverter_kw or np.inf)
    limits_kw = np.full((2, steps), scenario.tariff.levels().import_limit_kw[-1])
    for charge in scenario.tariff.charges:
        limits_kw = np.minimum(limits_kw, _limits_kw(charge, forecast, timeline))
    loads_kw = sum(
        each.rated_kw
        for each in scenario.devices.values()
        if not (each.modulates or each.follows_load) and type(each).claims is Device.claims
    )
    site_kw = least_base_kw - most_pv_kw
    sure_kw = limits_kw[0] - most_base_kw + least_pv_kw - loads_kw
    return LaterRoom(sure_kw.clip(0), (limits_kw[1] - site_kw).clip(0), site_kw)


def _limits_kw(charge: Charge, forecast: Forecast, timeline: Timeline) -> Floats:
    """Two rows: the lowest and the highest import limit that a charge may set in each step."""

    def limit_kw(inputs: Mapping[str, Floats]) -> Floats | None:
        limits_kw = charge.limits_kw(charge.rates(), inputs)
        return None if limits_kw is None else np.asarray(limits_kw[0])

    if (seen_kw := limit_kw(forecast)) is None:
        return np.full((2, 1), np.inf)
    with suppress(InputError):  # raised by a limit that has yet to be announced
        edges_s, channels = timeline.edges_s(0, timeline.steps), charge.channels(timeline)
        told_kw = limit_kw({key: each.per_step(edges_s) for key, each in channels.items()})
        return np.array([told_kw, told_kw]).reshape(2, -1)
    return np.array([[seen_kw.min()], [seen_kw.max()]])
