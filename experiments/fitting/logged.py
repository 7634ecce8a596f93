"""A load's log from a file or a DataFrame, and what the unused columns say against it."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, tzinfo
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from drsim.core.errors import InputError, located
from drsim.core.zones import clock_named
from drsim.experiments.fitting.columns import USUAL_HEADINGS, Columns, combined
from drsim.experiments.fitting.keys import COLUMNS, FitKeys
from drsim.fitting.log import Log
from drsim.readers.time_fields import has_word, words
from drsim.readers.units import key_units_of
from drsim.signals.kinds import Signal
from drsim.signals.sampled import Sampled

_HEIGHTS = r"\d+|\b(top|upper|mid|middle|centre|center|lower|bottom|oben|mitte|unten)\b"
# A tank is stratified if one sensor is ever this far from the mean of all.
_STRATIFIED_K = 3


class Logged(NamedTuple):
    """`faults` are reasons not to rely on any fit of it."""

    log: Log
    notes: list[str]
    faults: list[str]


def logged(source: Path | pd.DataFrame, keys: FitKeys) -> Logged:
    given = keys.given()
    if keys.draw_l_per_min is not None:
        for key in ("inlet_c", "tap_c"):
            if getattr(keys, key) is None:
                problem = "missing; the heat of a draw depends on it, so give a number or a heading"
                raise InputError(problem, (key,))
    columns = Columns(source, keys)
    values = {key: getattr(keys, key) for key in COLUMNS if key != "tap_c" or given.tap_c is None}
    values |= {key: usual for key, usual in USUAL_HEADINGS.items() if values[key] is None}
    signals: dict[str, Signal] = {}
    sensors: list[Any] = []
    for key, value in values.items():
        if value is not None:
            with located(key):
                parts = columns.signals(key, value)
                signals[key], sensors = combined(key, parts), sensors or parts
    if not isinstance(temperature := signals.pop("temperature_c"), Sampled):
        raise InputError("must be a column of readings", ("temperature_c",))
    if temperature == signals["ambient_c"]:
        raise InputError("is the same as temperature_c; name another column", ("ambient_c",))
    notes, faults = list(dict.fromkeys(columns.notes)), []
    if keys.kind == "water_heater":
        if len(sensors) == 1:
            faults = _stratification(columns, values["temperature_c"], temperature, notes)
        else:
            top_c = np.max([each.values for each in sensors], axis=0)
            signals["top_c"] = replace(temperature, values=top_c)
    notes += _unused_columns(columns, keys)
    zone: tzinfo | None = getattr(getattr(columns.log, "index", None), "tz", None)
    if name := keys.home_timezone or keys.timezone:
        zone = clock_named(name)
    return Logged(Log.of(temperature, signals, zone or UTC), notes, faults)


def _stratification(columns: Columns, value: Any, sensor: Sampled, notes: list[str]) -> list[str]:
    """One sensor in a stratified tank does not see most of the heat that comes and goes."""

    def family(heading: str) -> str:
        return "".join(re.sub(_HEIGHTS, "", words(heading)).split())

    used = columns.heading_of("temperature_c", value)
    all_sensors = [
        each for each in columns.headings.values() if used and family(each) == family(used)
    ]
    if len(all_sensors) > 1:
        with suppress(InputError):
            table = (value if isinstance(value, dict) else {}) | {"column": all_sensors}
            mean: Any = combined("temperature_c", columns.signals("temperature_c", table))
            if not (np.abs(mean.values - sensor.values) > _STRATIFIED_K).any():
                return []
            notes.append(
                "For the tank's mean temperature, give all its sensors as temperature_c, or repeat "
                f"--temperature: {', '.join(map(repr, all_sensors))}"
            )
            return ["the tank is stratified, and one of its sensors does not show the heat in it"]
    notes.append(
        "One column is taken as the tank's mean temperature. If the tank is stratified, that "
        "misstates its volume and COP; then give several sensors as temperature_c"
    )
    return []


def _unused_columns(columns: Columns, keys: FitKeys) -> list[str]:
    if keys.kind == "room" and keys.heat_gain_w is None:
        key, unit, names = "irradiance_w_per_m2", "W/m²", r"sol|solar|sun|ghi|irradiance|radiation"
    elif keys.kind == "water_heater":
        key, unit, names = "draw_l_per_min", "L/min", r"flow|draws?"
    else:
        return []
    return [
        f"{heading!r} is not used; to use it, set {key} to that heading"
        for heading in (columns.headings.values() if getattr(keys, key) is None else ())
        if key_units_of(heading) == [unit]
        or (has_word(heading, names) and not key_units_of(heading))
    ][:1]
