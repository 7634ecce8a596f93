"""`fit`: a load's parameters from a file, a DataFrame or a recorded run."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC, tzinfo
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from drsim.core.errors import InputError, located, suggest
from drsim.core.spec import COLDEST_C, HOTTEST_C, Celsius, Duration, Positive
from drsim.core.zones import ZoneName, clock_named
from drsim.devices.thermal.description import WATER_J_PER_L_K, WORDS
from drsim.devices.thermal.load import ThermalLoad
from drsim.experiments.records.files import Folder, claimed_file, replacing
from drsim.experiments.records.record import Record, load_record
from drsim.experiments.reports.analyses.fit import Fit, fit_findings
from drsim.experiments.reports.page import write_report
from drsim.fitting.load import Direction, Given, Kind, fit_load
from drsim.fitting.log import Log
from drsim.readers.source import FileKeys, choose
from drsim.readers.units import unit_of
from drsim.scenario.draws import realise
from drsim.scenario.views import true_plant
from drsim.signals.adjusted import Adjusted
from drsim.signals.fields import Quantity
from drsim.signals.kinds import Signal
from drsim.signals.sampled import Sampled

BLOCK = "fit.toml"
_CELSIUS = Quantity("°C", COLDEST_C, HOTTEST_C)
_COLUMNS = {
    "temperature_c": _CELSIUS,
    "power_kw": Quantity("kW"),
    "ambient_c": _CELSIUS,
    "heat_gain_w": Quantity("W"),
    "draw_l_per_min": Quantity("L/min", low=0),
    "inlet_c": _CELSIUS,
}
_USUAL_HEADINGS = {"temperature_c": "temperature", "power_kw": "power", "ambient_c": "ambient"}
_ONLY_FOR = {
    "room": ("heat_gain_w",),
    "water_heater": ("draw_l_per_min", "inlet_c", "tap_c", "volume_l"),
}
_FOR_RECORDS = {"device", "cop", "at_c", "capacity_kj_per_k", "volume_l", "horizon"}

LogSource: TypeAlias = Record | pd.DataFrame | str | PathLike[str]


class _FitKeys(FileKeys):
    """A column is a heading in the log, a table of a signal's keys, or any signal."""

    kind: Kind = "room"
    device: str | None = None
    temperature_c: Any = None
    power_kw: Any = None
    ambient_c: Any = None
    heat_gain_w: Any = None
    draw_l_per_min: Any = None
    inlet_c: Any = None
    tap_c: Celsius | None = None
    direction: Direction | None = None
    cop: Positive | None = None
    at_c: Celsius | None = None
    capacity_kj_per_k: Positive | None = None
    volume_l: Positive | None = None
    horizon: Duration | None = None
    home_timezone: ZoneName | None = None

    def given(self) -> Given:
        if self.capacity_kj_per_k and self.volume_l:
            raise InputError("give capacity_kj_per_k or volume_l, not both")
        for kind, keys in _ONLY_FOR.items():
            for key in keys:
                if kind != self.kind and getattr(self, key) is not None:
                    raise InputError(f"is for a {kind}; set kind, or leave it out", (key,))
        capacity = 1000 * (self.capacity_kj_per_k or 0) + WATER_J_PER_L_K * (self.volume_l or 0)
        horizon_s = self.horizon.total_seconds() if self.horizon else None
        return Given(
            self.kind, self.direction, self.cop, self.at_c, capacity or None, self.tap_c, horizon_s
        )


def fit(log: LogSource, *, out: Folder | None = None, overwrite: bool = False, **keys: Any) -> Fit:
    """Estimate a thermal load's parameters from a log of temperature, power and ambient.

    Least squares matches the simulated temperature to the readings. The last quarter of the log
    is held out, to measure the model's error.

    Parameters
    ----------
    log
        A data file, a DataFrame whose index has a time zone, or a run's record or its folder.
    out
        Folder for `fit.toml` and the report.
    overwrite
        Whether to replace earlier results in `out`.
    **keys
        The load's `kind` and `device` name; the columns `temperature_c` [°C], `power_kw` [kW] and
        `ambient_c` [°C]; and anything known, such as `cop`. docs/fitting.md lists them all.

    Returns
    -------
    Fit
        The estimates with their 95 % intervals, and the scenario keys that they give.

    References
    ----------
    Magalhães and Antunes, *Comparison of Thermal Load Models for MILP-Based Demand Response
    Planning*, eq. 12.
    """
    stated = _FitKeys(**keys)
    path = None if out is None else claimed_file(out, BLOCK, overwrite)
    if not isinstance(log, Record | pd.DataFrame):
        log = Path(log).expanduser()
        log = load_record(log) if log.is_dir() or log.suffix == ".nc" else log
    doubts: list[str] = []
    if isinstance(log, Record):
        for key in keys.keys() - _FOR_RECORDS:
            raise InputError("a record brings its own; leave it out", (key,))
        logged, stated = _recorded(log, stated)
    else:
        logged, doubts = _logged(log, stated)
    given = stated.given()
    found = fit_load(logged, given)
    found.notes += doubts
    name = stated.device or stated.kind
    findings = fit_findings(name, given, logged, found, whole=not isinstance(log, Record))
    if path:
        findings.files.extend([*write_report([findings], path.parent, overwrite), path])
        with replacing(path) as scratch:
            scratch.write_text(findings.toml, "utf-8")
    return findings


def _logged(log: Path | pd.DataFrame, keys: _FitKeys) -> tuple[Log, list[str]]:
    keys.given()
    if keys.draw_l_per_min is not None:
        for key in ("inlet_c", "tap_c"):
            if getattr(keys, key) is None:
                raise InputError("missing; the heat of a draw depends on it", (key,))
    signals = {}
    for key in _COLUMNS:
        column = _USUAL_HEADINGS.get(key) if getattr(keys, key) is None else getattr(keys, key)
        if column is not None:
            with located(key):
                signals[key] = _signal(log, keys, key, column)
    data = [each for each in signals.values() if isinstance(each, Sampled)]
    doubts = [f"{each.source}: {doubt}" for each in data for doubt in each.doubts]
    if not isinstance(temperature := signals.pop("temperature_c"), Sampled):
        raise InputError("must be a column of readings", ("temperature_c",))
    if temperature == signals["ambient_c"]:
        raise InputError("is the same as temperature_c; name another column", ("ambient_c",))
    zone: tzinfo | None = getattr(getattr(log, "index", None), "tz", None)
    if name := keys.home_timezone or keys.timezone:
        zone = clock_named(name)
    return Log.of(temperature, signals, zone or UTC), list(dict.fromkeys(doubts))


def _signal(log: Path | pd.DataFrame, keys: _FitKeys, key: str, column: Any) -> Signal:
    quantity, table = _COLUMNS[key], {"column": column} if isinstance(column, str) else column
    if (
        not isinstance(table, Mapping)
        or {"file", "series", "daily", "weather", "calendar", "value"} & table.keys()
    ):
        signal = quantity.parse(table)
    else:
        # A temperature is read at an instant. Filling a gap in it, or in power, would invent data.
        usual: dict[str, Any] = {"between": "linear"} if quantity is _CELSIUS else {}
        usual |= {"max_gap": "0s"} if key in ("temperature_c", "power_kw") else {}
        usual |= {"column": _USUAL_HEADINGS.get(key), **table}
        signal = quantity.parse(_with_source(log, keys, usual, quantity))
    if isinstance(signal, Adjusted) and isinstance(samples := signal.signal, Sampled):
        # As samples, since a fit can do without the stretches that have no data.
        values = (samples.values * signal.scale + signal.add).clip(signal.at_least, signal.at_most)
        count = np.count_nonzero(np.abs(values - samples.values) > 0)
        doubt = [f"{' and '.join(signal.changes)} changed {count:,} values"] if count else []
        signal = replace(samples, values=values, doubts=(*samples.doubts, *doubt))
    if isinstance(signal, Sampled):
        if np.isnan(signal.values).all():
            raise InputError("holds no values; choose another column")
        outside = (signal.values < quantity.low) | (signal.values > quantity.high)
        if outside.any():
            when = pd.Timestamp(signal.edges_s[outside.argmax()], unit="s")
            raise InputError(f"at {when} UTC, {quantity.mend}", value=signal.values[outside][0])
    return signal


def _with_source(
    log: Path | pd.DataFrame, keys: _FitKeys, table: dict[str, Any], quantity: Quantity
) -> dict[str, Any]:
    if isinstance(log, Path):
        return {"file": log, **{key: getattr(keys, key) for key in FileKeys.model_fields}, **table}
    headings = dict(enumerate(map(str, log.columns)))
    position = choose(headings, list(headings), table.pop("column"), "column")
    if "unit" not in table and unit_of(headings[position], quantity.unit):
        table["unit"] = headings[position]
    return {"series": log.iloc[:, position], "stamps": keys.stamps, **table}


def _recorded(record: Record, keys: _FitKeys) -> tuple[Log, _FitKeys]:
    """With the heat gain or draws that the plant had."""
    if record.kind != "run":
        raise InputError("a plan follows eq. 12 by construction; give the record of a run")
    truth = true_plant(realise(record.scenario, record.settings["seed"]))
    loads = {n: each for n, each in truth.devices.items() if isinstance(each, ThermalLoad)}
    name = keys.device or (next(iter(loads)) if len(loads) == 1 else None)
    if name not in loads:
        mend = suggest(name or "", loads) if loads else "the record has none"
        raise InputError(f"must name a thermal load; {mend}", ("device",), name)
    load, data = loads[name], record.data.sel(device=name)
    ambient, sources = load.signals(truth.site)["ambient_c"], load.sources(truth.site)
    for way, actuator in load.actuators.items():
        if actuator.cop_per_k and sources.get(load.source_key(way), ambient) != ambient:
            problem = "a fit takes the COP to follow the load's ambient; fit a run without this key"
            raise InputError(problem, ("devices", name, WORDS[way], "source_c"))
    edges_s = truth.start.timestamp() + truth.timeline.edges_s(0, data.sizes["time"] + 1)
    signs = np.where(data["drive"].values < 0, -1, 1) if load.reversible else 1
    inputs = {
        "power_kw": Sampled(edges_s[:-1], signs * data["power_kw"].values, False, name),
        **load.signals(truth.site),
    }
    temperature = Sampled(edges_s, data["temperature_c"].values.copy(), True, name)
    log = Log.of(temperature, inputs, truth.start.tzinfo or UTC)
    known: dict[str, Any] = {"kind": load.kind, "device": name}
    known["tap_c"] = getattr(load, "tap_c", None)
    power_kw = log.inputs["power_kw"]
    ways = [way for way in load.actuators if not load.reversible or (way * power_kw > 0).any()]
    if len(ways) == 1:
        known["direction"] = WORDS[ways[0]]
    has_known_heat = any(np.any(log.inputs.get(key)) for key in ("heat_gain_w", "draw_l_per_min"))
    if ways and not (has_known_heat or keys.cop or keys.capacity_kj_per_k or keys.volume_l):
        known |= {"cop": load.actuators[ways[0]].cop, "at_c": load.actuators[ways[0]].at_c}
    return log, keys.replace(**known)
