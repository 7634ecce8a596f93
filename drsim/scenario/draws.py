"""From a scenario with `[variation]` to the days that can really happen in it."""

from collections.abc import Callable
from datetime import timedelta
from typing import Any
from zlib import crc32

import numpy as np

from drsim.core.errors import InputError, located, suggest
from drsim.core.spec import Count, FrozenDict, Spec
from drsim.core.timeline import Timeline
from drsim.scenario.description import AnyScenario
from drsim.scenario.uncertainty import TYPICAL
from drsim.scenario.views import Place, start_days, start_on, with_signals
from drsim.signals.calendar import CalendarSignal
from drsim.signals.curve import Curve
from drsim.signals.kinds import Signal
from drsim.signals.sampled import Sampled
from drsim.signals.variation import Variation

_JUMP_S = 1e-3


class _Seeded(Spec):
    seed: Count


def check_seed(seed: Any) -> int:
    return _Seeded(seed=seed).seed


def stream(seed: int, place: str, *counts: int, branch: int | None = None) -> np.random.Generator:
    """Each place has its own random numbers, so that changing one leaves the others alone."""
    entropy, key = [seed, crc32(place.encode()), *counts], () if branch is None else (branch,)
    return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=key))


def dated(scenario: AnyScenario, seed: int) -> AnyScenario:
    """The scenario with its start date drawn."""
    if scenario.latest_start is None:
        return scenario
    days_later = int(stream(seed, "start").integers(start_days(scenario)))
    changes = {"start": start_on(scenario, days_later), "latest_start": None}
    # The run that covers all starts was validated, unless steps fall otherwise from day to day.
    if timedelta(days=1) % scenario.step or scenario.step > timedelta(hours=1):
        return scenario.replace(**changes)
    return scenario.model_copy(update=changes)


def controller_seed(seed: int) -> int:
    """What a controller is handed. It could draw the plant's day from the run's own seed."""
    own = int(stream(seed, "controller").integers(2**31))
    return own if own != seed else (own + 1) % 2**31


def realise(scenario: AnyScenario, seed: int, purpose: str = "") -> AnyScenario:
    """The scenario with its start and its variation drawn. The step does not affect the draw.

    Each `purpose` gives a draw that is independent of the run's, even of one with a fixed seed.
    """

    def draw(place: str, variation: Variation, nominal: Curve) -> Curve:
        own_seed = seed if variation.seed is None else variation.seed
        return variation.draw(
            nominal, lambda branch: stream(own_seed, purpose + place, branch=branch)
        )

    return _with_varied_signals(dated(scenario, seed), draw)


def widest(scenario: AnyScenario) -> AnyScenario:
    """A scenario whose varied signals run from the least to the most of any draw."""

    def sweep(place: str, variation: Variation, nominal: Curve) -> Curve:
        least, most = variation.extremes(nominal)
        return Curve(nominal.knots_s[[0, -1]], np.array([least]), np.array([most]))

    return _with_varied_signals(scenario, sweep)


def envelope(scenario: AnyScenario) -> AnyScenario:
    """The same as `widest`, and validated."""
    swept = widest(scenario)
    try:  # if this one is valid, so is every draw
        return swept.replace() if scenario.variation else swept
    except InputError as error:
        raise InputError(f"is too wide, because a draw could give {error}") from None


def _nominal_curve(signal: Signal, timeline: Timeline) -> Curve:
    """In a draw of lines, a jump spreads over the piece before it. A calendar's must stay sharp."""
    curve = signal.curve(timeline)
    if curve.is_held or not _has_calendar(signal):
        return curve
    jumps_s = curve.knots_s[1:-1][~np.isclose(curve.closing[:-1], curve.opening[1:])]
    grid_s = np.union1d(curve.knots_s, (jumps_s - _JUMP_S).clip(0))
    return Curve(grid_s, *curve.ends(grid_s))


def _has_calendar(signal: Signal) -> bool:
    return isinstance(signal, CalendarSignal) or any(map(_has_calendar, signal.inner))


def _with_varied_signals(
    scenario: AnyScenario, vary: Callable[[str, Variation, Curve], Curve]
) -> AnyScenario:
    if not scenario.variation:
        return scenario
    timeline, known = scenario.timeline, set()

    def varied(at: Place, signal: Signal) -> Signal:
        known.add(at.key)
        if not (variation := scenario.variation.get(at.key)):
            return signal
        with located(at.key):
            if at.quantity.is_limit:
                raise InputError("a limit cannot vary at random; give its changes in a calendar")
            curve = vary(f"{at.owner}.{at.key}", variation, _nominal_curve(signal, timeline))
        return Sampled.of(curve.clipped(at.quantity.low, at.quantity.high), timeline)

    drawn = with_signals(scenario, varied, variation=FrozenDict())
    for key in sorted(scenario.variation.keys() - known - TYPICAL.keys()):
        raise InputError(f"the scenario has no such signal; {suggest(key, sorted(known))}", (key,))
    return drawn
