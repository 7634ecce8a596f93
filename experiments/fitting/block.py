"""A fitted load as the keys of a scenario."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from math import ceil, floor
from typing import Any

import numpy as np

from drsim.core.arrays import Floats
from drsim.core.timeline import DAY_S, HOUR_S, format_clock, parse_clock
from drsim.fitting.balance import SUN, WINDOW
from drsim.fitting.cop import table_keys
from drsim.fitting.parameters import (
    ASSUMED,
    NET,
    SCALED,
    SINK_SLOPE,
    TOTAL_LOSS,
    UNKNOWN,
    Given,
    LoadFit,
)

_NOT_KEYS = ("time_constant_h", "mean_heat_gain_w", TOTAL_LOSS, WINDOW)
_USUAL_INLET_C, _USUAL_TAP_C = 10.0, 45.0
_LOGGED = ("heat_gain_w", "draw_l_per_min")


@dataclass(frozen=True)
class Block:
    name: str
    given: Given
    fit: LoadFit

    @property
    def table(self) -> str:
        return device_table(self.name)

    @property
    def changes(self) -> dict[str, Any]:
        """Empty if the model is unsound. The parts of two nodes mean nothing without the rest."""
        if self._is_withheld:
            return {}
        changes: dict[str, Any] = {}
        for key, value in self._fitted().items():
            if value is not None and key.endswith(".cop_table"):
                changes |= cop_changes(f"{self.table}.{key.partition('.')[0]}", value)
            elif value is not None:
                changes[f"{self.table}.{key}"] = value
        return changes

    @property
    def _is_withheld(self) -> bool:
        return bool(self.fit.faults or (self.given.nodes == 2 and self.fit.unknown))

    def text(self, whole: bool, signals: Mapping[str, Any] | None = None) -> str:
        """A `whole` block also has the keys that a scenario needs and a fit does not give.

        `signals` take the place of the log's means and usual days.
        """
        signals, fit = dict(signals or {}), self.fit
        lines = [f"[{self.table}]", f'kind = "{self.given.kind}"']
        if self._is_withheld:
            cause = (fit.faults or ["the log does not identify it"])[0]
            lines.append(f"# Do not use this fit: {cause}.")
        for key, value in self._fitted().items():
            status = fit.parameters[key].status if key in fit.parameters else None
            if value is None:
                lines.append(f"# {key} is not identified")
            elif key not in signals:
                line = f"{key} = {toml_value(value)}" + f"  # {status}" * (
                    status in (ASSUMED, SCALED, NET)
                )
                lines += [*self._remarks(value), "# " * self._is_withheld + line]
        if not whole:
            return "\n".join([*lines, "# Its other keys stay as they are.", ""])
        lines.append("# Not fitted: the log's extremes, first reading and means. Set your own.")
        lines += [
            f"{key} = {toml_value(value)}" for key, value in (self._others() | signals).items()
        ]
        if self.given.kind == "water_heater" and "draw_l_per_min" not in fit.log.inputs:
            lines.append("# Add draw_l_per_min, and check inlet_c and tap_c.")
        return "\n".join([*lines, ""])

    def _remarks(self, value: Any) -> list[str]:
        """On the daily table of heat gain."""
        if not isinstance(value, Mapping) or "daily" not in value:
            return []
        remarks = [
            f"# By the clock in {self.fit.log.timeline.start.tzinfo}, which home_timezone sets."
        ]
        if window_m2 := self._window_m2:
            remarks.append(f"# It has the log's mean day of sun, on {window_m2:.3g} m2.")
        return remarks

    @property
    def _window_m2(self) -> float:
        return self.fit.parameters[WINDOW].value if WINDOW in self.fit.parameters else 0.0

    @property
    def heat_gain_w(self) -> Floats:
        """By step of the log: what was logged, the sun, and the fitted daily table."""
        log, daily = self.fit.log, self.fit.heat_gain_w or {"00:00": 0.0}
        knots_s = [parse_clock(clock) for clock in daily]
        gain_w = np.interp(log.clock_s, knots_s, list(daily.values()), period=DAY_S)
        return gain_w + log.inputs.get("heat_gain_w", 0) + self._window_m2 * log.inputs.get(SUN, 0)

    def _fitted(self) -> dict[str, Any]:
        """By dotted key. None is not identified."""
        fit = self.fit
        values: dict[str, Any] = {
            key: None if each.status == UNKNOWN else _rounded(each.value)
            for key, each in fit.parameters.items()
            if key not in _NOT_KEYS
        }
        values |= {f"{way}.at_c": at_c for way, at_c in fit.at_c.items()}
        for way, table in fit.cop_tables.items():
            plane = [values.pop(f"{way}.{key}") for key in ("cop", "cop_per_k", SINK_SLOPE, "at_c")]
            values[f"{way}.cop_table"] = None if None in plane else table_keys(table)
        if self.given.nodes == 2:
            values["mass.planned_share"] = float(fit.planned_share)
        if {"mean_heat_gain_w", WINDOW} & set(fit.unknown):
            values["heat_gain_w"] = None
        elif self._window_m2:
            values["heat_gain_w"] = self._mean_day(self.heat_gain_w)
        elif fit.heat_gain_w:
            daily = {clock: round(gain_w, 1) for clock, gain_w in fit.heat_gain_w.items()}
            values["heat_gain_w"] = {"daily": daily, "between": "linear"}
        elif "mean_heat_gain_w" in fit.parameters:
            values["heat_gain_w"] = 0.0
        return values

    def _others(self) -> dict[str, Any]:
        fit, inputs, read_c = self.fit, self.fit.log.inputs, self.fit.log.temperature_c
        others: dict[str, Any] = {f"{w}.power_kw": _rounded(kw) for w, kw in fit.rated_kw.items()}
        if "source_c" in inputs:
            others |= {f"{way}.source_c": _mean(inputs["source_c"]) for way in fit.rated_kw}
        others["initial_c"] = _rounded(fit.stretches.temperature_c[0])
        if self.given.nodes == 2 and not self._is_withheld:
            others["mass.initial_c"] = _rounded(fit.initial_mass_c)
        others |= {"min_c": floor(read_c.min()), "max_c": ceil(read_c.max())}
        if self.given.kind != "room":
            others["ambient_c"] = _mean(inputs["ambient_c"])
        if self.given.kind == "water_heater":
            flow = inputs.get("draw_l_per_min")
            usual = {"inlet_c": _USUAL_INLET_C, "tap_c": self.given.tap_c or _USUAL_TAP_C}
            others |= {k: _mean(inputs[k], flow) if k in inputs else v for k, v in usual.items()}
        for key in inputs.keys() & set(_LOGGED) - self._fitted().keys():
            others[key] = self._mean_day(inputs[key])
        return others

    def _mean_day(self, values: Floats) -> dict[str, Any] | float:
        """Hour by hour. An hour that the log lacks is 0."""
        known = ~np.isnan(values)
        if not np.ptp(values[known]):
            return _rounded(values[known][0])
        hours = (self.fit.log.clock_s[known] // HOUR_S).astype(int)
        counts = np.bincount(hours, minlength=24)
        means = np.bincount(hours, values[known], 24) / counts.clip(1)
        if (step_h := self.fit.log.timeline.step_s / HOUR_S) > 1 and step_h * counts.sum() >= 24:
            means = np.interp(np.arange(24), np.flatnonzero(counts), means[counts > 0], period=24)
        means = np.array([float(f"{mean:.3g}") for mean in means])
        changes = np.flatnonzero(np.diff(means, prepend=np.inf))
        return {"daily": {format_clock(int(h) * HOUR_S): float(means[h]) for h in changes}}


def device_table(name: str) -> str:
    return f"devices.{name if re.fullmatch('[A-Za-z0-9_-]+', name) else toml_value(name)}"


def cop_changes(actuator: str, table: dict[str, Any]) -> dict[str, Any]:
    """A table takes the place of `cop` and `cop_per_k`, so those go back to their defaults."""
    return {f"{actuator}.cop_table": table, f"{actuator}.cop": 1.0, f"{actuator}.cop_per_k": 0.0}


def toml_value(value: Any) -> str:
    if isinstance(value, Mapping):
        bare = (key if key.isidentifier() else toml_value(key) for key in value)
        pairs = zip(bare, map(toml_value, value.values()), strict=True)
        return f"{{ {', '.join(f'{key} = {item}' for key, item in pairs)} }}"
    return json.dumps(value, ensure_ascii=False)


def _rounded(value: float) -> float:
    return round(float(f"{value:.5g}"), 6)


def _mean(values: Floats, weights: Floats | None = None) -> float:
    weights = np.ones(len(values)) if weights is None else np.nan_to_num(weights) + 1e-12
    known = ~np.isnan(values)
    return round(float(np.average(values[known], weights=weights[known])), 1)
