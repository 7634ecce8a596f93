"""The heat flows of a log as the terms of a regression, and its weights as a load's parameters."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from drsim.core.arrays import Floats
from drsim.core.errors import InputError
from drsim.core.timeline import DAY_S, HOUR_S, format_clock
from drsim.devices.thermal.controls import WORDS
from drsim.devices.thermal.description import W_PER_K_PER_L_PER_MIN, WATER_J_PER_L_K
from drsim.fitting.cop import is_identified, is_running, tabulated
from drsim.fitting.estimate import Estimate, Weights
from drsim.fitting.log import Log
from drsim.fitting.parameters import (
    ASSUMED,
    FITTED,
    GIVEN,
    IDENTIFIED_SHARE,
    SCALED,
    SINK_SLOPE,
    UNIDENTIFIED,
    Given,
    LoadFit,
    Parameter,
)
from drsim.fitting.stretches import Stretches

SIGNS = {word: sign for sign, word in WORDS.items()}
INVERSE_CAPACITY, SUN, WINDOW = "known", "irradiance_w_per_m2", "window_m2"
_SLOPE_SHARE_PER_K = 0.05
# A window near 0 is identified if its interval is worth less than this share of the mean loss.
_SUN_SHARE = 0.25
_GAIN_KNOT_S = 2 * HOUR_S

Quantity = Callable[[Weights], float]


class Terms(NamedTuple):
    """Which of the optional heat flows a model has."""

    gain: Literal["none", "constant", "daily"] = "none"
    sloped: bool = False
    sunlit: bool = True


class Balance:
    """A log shows only heat over capacity. A COP, a capacity or a known heat sets the scale."""

    def __init__(self, log: Log, given: Given, power_kw: dict[str, Floats], terms: Terms) -> None:
        self.log, self.given, self._power_kw = log, given, power_kw
        self._source_c = log.inputs.get("source_c", log.inputs["ambient_c"])
        source_c, known_w = np.nan_to_num(self._source_c), _logged_heat_w(log, given)
        self._assumes = not (given.cop or given.capacity_j_per_k or known_w.any())
        stated = 1.0 if self._assumes else given.cop
        self._cops = {next(iter(power_kw)): stated} if stated else {}
        self._at_c: dict[str, float] = {}
        self._at_sink_c: dict[str, float] = {}
        self.inputs: dict[str, Floats] = {}
        for way, own_kw in power_kw.items():
            typical_c = np.average(source_c, weights=own_kw.clip(0) + 1e-12)
            self._at_c[way] = round(float(typical_c), 1) if given.at_c is None else given.at_c
            electric_w = SIGNS[way] * 1000 * own_kw
            if way in self._cops:
                known_w = known_w + self._cops[way] * electric_w
            else:
                self.inputs[way] = electric_w
            if terms.sloped and np.ptp(source_c[is_running(own_kw)]) > 1:
                self.inputs[f"{way} slope"] = electric_w * (source_c - self._at_c[way])
            if given.cop_table:
                sink_c = log.mean_temperature_c
                self._at_sink_c[way] = np.average(sink_c, weights=own_kw.clip(0) + 1e-12)
                self.inputs[f"{way} sink"] = electric_w * (sink_c - self._at_sink_c[way])
        self._gain_shapes = _gain_shapes(log, terms.gain) if has_unlogged_gain(log, given) else {}
        self.inputs |= self._gain_shapes
        if terms.sunlit and SUN in log.inputs:
            self.inputs[SUN] = np.nan_to_num(log.inputs[SUN])
        if not given.capacity_j_per_k:
            self.inputs[INVERSE_CAPACITY] = known_w
        self.known_k_per_s = known_w / (given.capacity_j_per_k or np.inf)

    def heat_k_per_s(self, weights: Weights) -> Floats:
        """All heat but the loss, over the capacity."""
        return self.known_k_per_s + sum(weights[key] * each for key, each in self.inputs.items())

    def scaled(self, quantity: Quantity) -> Quantity:
        """Times the capacity, by which every weight is divided."""
        capacity_j_per_k = self.given.capacity_j_per_k
        return lambda w: quantity(w) * (capacity_j_per_k or 1 / w[INVERSE_CAPACITY])

    def parameter(
        self, estimate: Estimate, quantity: Quantity, tolerance: float | None = None
    ) -> Parameter:
        """A quantity that is `scaled`."""
        found = identified(*estimate.interval(self.scaled(quantity)), tolerance)
        return found._replace(status=SCALED) if self._assumes and found.status == FITTED else found

    def capacity(self, estimate: Estimate) -> dict[str, Parameter]:
        is_tank = self.given.kind == "water_heater"
        key, j_per_k = ("volume_l", WATER_J_PER_L_K) if is_tank else ("capacity_kj_per_k", 1000)
        if self.given.capacity_j_per_k:
            return {key: Parameter(self.given.capacity_j_per_k / j_per_k, np.nan, GIVEN)}
        return {key: self.parameter(estimate, lambda w: 1 / j_per_k)}

    def load_fit(
        self, estimate: Estimate, stretches: Stretches, body: dict[str, Parameter], loss: Parameter
    ) -> LoadFit:
        """With the parameters of the heat flows after those of the `body`."""
        found, notes, tables = dict(body), [], {}
        for way in self._power_kw:
            if way in self._cops:
                cop = Parameter(self._cops[way], np.nan, ASSUMED if self._assumes else GIVEN)
            else:
                cop = self.parameter(estimate, _mean_of(way))
            found[f"{way}.cop"] = cop
            tolerance = _SLOPE_SHARE_PER_K * cop.value
            if (slope := f"{way} slope") in self.inputs:
                found[f"{way}.cop_per_k"] = self.parameter(estimate, _mean_of(slope), tolerance)
            else:
                found[f"{way}.cop_per_k"] = Parameter(0.0, np.nan, ASSUMED)
                followed = "source" if "source_c" in self.log.inputs else "ambient"
                notes.append(f"The log cannot tell how the {way} COP follows the {followed}")
            if self.given.cop_table:
                tables[way] = self._cop_table(estimate, way, stretches)
                by_sink = self.parameter(estimate, _mean_of(f"{way} sink"), tolerance)
                found[f"{way}.{SINK_SLOPE}"] = (
                    by_sink if is_identified(tables[way]) else UNIDENTIFIED
                )
        if self._gain_shapes:
            gain = self.parameter(estimate, _mean_of(*self._gain_shapes), tolerance=loss.value)
            found["mean_heat_gain_w"] = gain
        elif has_unlogged_gain(self.log, self.given):
            found["mean_heat_gain_w"] = Parameter(0.0, np.nan, ASSUMED)
            notes.append(self._omitted_gain_note())
        if SUN in self.inputs:
            mean_loss_w = loss.value * abs(self._mean_excess_k)
            tolerance = _SUN_SHARE * mean_loss_w / max(self.inputs[SUN].mean(), 1e-9)
            found[WINDOW] = self.parameter(estimate, _mean_of(SUN), tolerance)
        elif SUN in self.log.inputs:
            found[WINDOW] = Parameter(0.0, np.nan, ASSUMED)
            notes.append("The best window area is below 0, so the sun is taken to add no heat")
        if self._assumes:
            notes.append(
                "The log cannot identify the COP, only heat in proportion to it, so it is taken as "
                "1. That predicts the same temperatures. For true values, give the COP or capacity"
            )
        return LoadFit(
            self.log,
            stretches,
            found,
            self._at_c,
            {way: float(own_kw.max()) for way, own_kw in self._power_kw.items()},
            {at: estimate.interval(self.scaled(_mean_of(at)))[0] for at in self._gain_shapes},
            estimate.predicted_c,
            estimate.innovations,
            notes,
            cop_tables=tables,
        )

    def _cop_table(self, estimate: Estimate, way: str, stretches: Stretches) -> pd.DataFrame:
        """The fitted plane, at the corners of the temperatures at which the power was on."""

        def cop_at(source_c: float, sink_c: float) -> tuple[float, float]:
            factors = {
                way: 1.0,
                f"{way} slope": source_c - self._at_c[way],
                f"{way} sink": sink_c - self._at_sink_c[way],
            }
            fitted, half_width = estimate.interval(
                self.scaled(lambda w: sum(w.get(key, 0.0) * by for key, by in factors.items()))
            )
            return self._cops.get(way, 0.0) + fitted, half_width

        ran = is_running(self._power_kw[way]) & ~stretches.unusable
        if not ran.any():
            raise InputError(
                "needs time with the power on and no gap; give a longer log", ("cop_table",)
            )
        logged_c = self._source_c[ran], self.log.mean_temperature_c[ran]
        return tabulated(cop_at, logged_c, (2 if f"{way} slope" in self.inputs else 1, 2))

    @property
    def _mean_excess_k(self) -> float:
        return float(np.nanmean(self.log.mean_temperature_c - self.log.inputs["ambient_c"]))

    def _omitted_gain_note(self) -> str:
        note = "The log cannot tell the heat from people and appliances, so it is taken as 0"
        if abs(excess_k := self._mean_excess_k) < 1:
            return f"{note}; heat_gain_w sets it"
        return (
            f"{note}. Each 100 W of it would change the total loss by about "
            f"{100 / excess_k:+.2g} W/K, which the interval leaves out; heat_gain_w sets it"
        )


def identified(value: float, half_width: float, tolerance: float | None = None) -> Parameter:
    """It must be positive, unless a `tolerance` says how narrow an interval must be."""
    allowed = IDENTIFIED_SHARE * value
    if not half_width < (allowed if tolerance is None else max(abs(allowed), tolerance)):
        return UNIDENTIFIED
    return Parameter(value, half_width, FITTED)


def has_unlogged_gain(log: Log, given: Given) -> bool:
    return given.kind == "room" and "heat_gain_w" not in log.inputs


def _mean_of(*keys: str) -> Quantity:
    return lambda w: sum(w[key] for key in keys) / len(keys)


def _logged_heat_w(log: Log, given: Given) -> Floats:
    heat_w = log.inputs.get("heat_gain_w", np.zeros(log.timeline.steps))
    if "draw_l_per_min" in log.inputs:
        top_c = log.inputs.get("top_c", log.mean_temperature_c)
        tapped_c = log.inputs.get("tap_c", np.minimum(top_c, given.tap_c or np.inf))
        lift_k = tapped_c - log.inputs["inlet_c"]
        heat_w = heat_w - log.inputs["draw_l_per_min"] * W_PER_K_PER_L_PER_MIN * lift_k
    return np.nan_to_num(heat_w)


def _gain_shapes(log: Log, gain: str) -> dict[str, Floats]:
    """The share of each entry of a daily table in each step.

    Sun and people follow the clock as the ambient does, so a constant gain would bias the loss.
    """
    timeline = log.timeline
    if gain == "none":
        return {}
    if gain == "constant" or timeline.end_s < 2 * DAY_S:
        return {"00:00": np.ones(timeline.steps)}
    knots_s, clock_s = np.arange(0, DAY_S, _GAIN_KNOT_S), log.clock_s
    return {
        format_clock(int(knot_s)): np.interp(clock_s, knots_s, knots_s == knot_s, period=DAY_S)
        for knot_s in knots_s
    }
