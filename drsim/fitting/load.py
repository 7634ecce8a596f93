"""Eq. 12's parameters from a log, and which of them the log cannot tell."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from drsim.core.arrays import Floats
from drsim.core.errors import InputError
from drsim.core.timeline import DAY_S, HOUR_S, format_clock
from drsim.devices.thermal.description import W_PER_K_PER_L_PER_MIN, WATER_J_PER_L_K, WORDS
from drsim.fitting.log import Log
from drsim.fitting.regression import RATE, Estimate, Regression, Stretches, Weights

Kind = Literal["room", "fridge", "water_heater"]
Direction = Literal["heating", "cooling"]
FITTED, GIVEN, ASSUMED, SCALED, UNKNOWN = (
    "fitted",
    "given",
    "assumed",
    "in proportion to the COP",
    "not identified",
)
# A parameter is identified if its interval is narrower than this share of it, either way.
IDENTIFIED_SHARE = 0.5
_SLOPE_SHARE_PER_K = 0.05
# The search ends at a time constant of one step, so a rate near that is no optimum.
_FASTEST_PER_STEP = 0.9
_GAIN_KNOT_S = 2 * HOUR_S
_SIGNS = {word: sign for sign, word in WORDS.items()}
_INVERSE_CAPACITY = "known"


@dataclass(frozen=True)
class Given:
    """What is known apart from the log. `cop` is for heating if the load does both."""

    kind: Kind
    direction: Direction | None = None
    cop: float | None = None
    at_c: float | None = None
    capacity_j_per_k: float | None = None
    tap_c: float | None = None
    horizon_s: float | None = None


class Parameter(NamedTuple):
    value: float
    half_width: float
    status: str


_UNIDENTIFIED = Parameter(np.nan, np.nan, UNKNOWN)


@dataclass
class LoadFit:
    """`parameters` are by scenario key, but for `time_constant_h` and `mean_heat_gain_w`."""

    parameters: dict[str, Parameter]
    at_c: dict[str, float]
    rated_kw: dict[str, float]
    heat_gain_w: dict[str, float]
    stretches: Stretches
    predicted_c: Floats
    notes: list[str] = field(default_factory=list)


def fit_load(log: Log, given: Given) -> LoadFit:
    unusable, notes = np.isnan(np.sum(list(log.inputs.values()), axis=0)), []
    if unusable.any():
        notes.append(f"{unusable.mean():.1%} of the log lies in gaps, and is left out")
    if given.kind == "water_heater" and "draw_l_per_min" not in log.inputs:
        falls_s, edges_s = log.sudden_falls(), log.edges_s
        unusable |= falls_s[:, 0].searchsorted(edges_s[1:]) > falls_s[:, 1].searchsorted(
            edges_s[:-1], "right"
        )
        notes.append(
            f"Draws are not logged, so {len(falls_s)} sudden falls are left out. Draws too small "
            "to see count as loss"
        )
    stretches = Stretches(log, unusable, given.horizon_s)
    power_kw = _by_direction(log, given, stretches, notes)
    fit = _Model(log, given, stretches, power_kw, sloped=True).fit()
    if any(each.status == UNKNOWN for each in fit.parameters.values()):
        fit = _Model(log, given, stretches, power_kw, sloped=False).fit()
    fit.notes[:0] = notes
    return fit


def _by_direction(
    log: Log, given: Given, stretches: Stretches, notes: list[str]
) -> dict[str, Floats]:
    power_kw = np.nan_to_num(log.inputs["power_kw"])
    both = {way: (sign * power_kw).clip(0) for way, sign in _SIGNS.items()}
    # A meter's offset gives slightly negative readings at rest.
    if both["cooling"].max() > 0.1 * both["heating"].max() > 0 and not given.direction:
        notes.append("Negative power is taken as cooling")
        return both
    if both["cooling"].max() > both["heating"].max():
        power_kw = -power_kw
    usual = {"fridge": "cooling", "water_heater": "heating"}
    if direction := given.direction or usual.get(given.kind):
        return {direction: power_kw}
    trial = _Model(log, Given("room"), stretches, {"heating": power_kw}, sloped=False)
    effect, half_width = trial.estimate.interval(lambda w: w.get("heating", w[_INVERSE_CAPACITY]))
    if not abs(effect) > half_width:
        raise InputError(
            "the log does not show whether the power heats or cools; set it to one of those",
            ("direction",),
        )
    direction = "heating" if effect > 0 else "cooling"
    notes.append(f"The power is found to be for {direction}")
    return {direction: power_kw}


class _Model:
    """A log shows only heat over capacity. A COP, a capacity or a known heat sets the scale."""

    def __init__(
        self,
        log: Log,
        given: Given,
        stretches: Stretches,
        power_kw: dict[str, Floats],
        sloped: bool,
    ) -> None:
        self._log, self._given, self._stretches, self._power_kw = log, given, stretches, power_kw
        ambient_c, known_w = np.nan_to_num(log.inputs["ambient_c"]), _logged_heat_w(log, given)
        self._assumes = not (given.cop or given.capacity_j_per_k or known_w.any())
        stated = 1.0 if self._assumes else given.cop
        self._cops = {next(iter(power_kw)): stated} if stated else {}
        self._at_c, inputs = {}, {}
        for way, own_kw in power_kw.items():
            typical_c = np.average(ambient_c, weights=own_kw.clip(0) + 1e-12)
            self._at_c[way] = round(float(typical_c), 1) if given.at_c is None else given.at_c
            electric_w = _SIGNS[way] * 1000 * own_kw
            if way in self._cops:
                known_w = known_w + self._cops[way] * electric_w
            else:
                inputs[way] = electric_w
            if sloped and np.ptp(ambient_c[own_kw >= own_kw.max() / 10]) > 1:
                inputs[f"{way} slope"] = electric_w * (ambient_c - self._at_c[way])
        self._gain_shapes = _gain_shapes(log) if _has_unlogged_gain(log, given) else {}
        inputs |= self._gain_shapes
        if not given.capacity_j_per_k:
            inputs[_INVERSE_CAPACITY] = known_w
        known_k_per_s = known_w / (given.capacity_j_per_k or np.inf)
        self.estimate: Estimate = Regression(log, stretches, known_k_per_s, inputs).solve()

    def _capacity_j_per_k(self, weights: Weights) -> float:
        return self._given.capacity_j_per_k or 1 / weights[_INVERSE_CAPACITY]

    def _parameter(
        self, quantity: Callable[[Weights], float], tolerance: float | None = None
    ) -> Parameter:
        """It must be positive, unless a `tolerance` says how narrow an interval must be."""
        value, half_width = self.estimate.interval(quantity)
        allowed = IDENTIFIED_SHARE * value
        if not half_width < (allowed if tolerance is None else max(abs(allowed), tolerance)):
            return _UNIDENTIFIED
        return Parameter(value, half_width, SCALED if self._assumes else FITTED)

    def _heat(self, *keys: str) -> Callable[[Weights], float]:
        return lambda w: sum(w[key] for key in keys) / len(keys) * self._capacity_j_per_k(w)

    def fit(self) -> LoadFit:
        given, is_tank = self._given, self._given.kind == "water_heater"
        key, j_per_k = ("volume_l", WATER_J_PER_L_K) if is_tank else ("capacity_kj_per_k", 1000)
        lag = self._parameter(lambda w: 1 / w[RATE] / HOUR_S)
        found = {
            "time_constant_h": lag._replace(status=lag.status.replace(SCALED, FITTED)),
            key: self._parameter(lambda w: self._capacity_j_per_k(w) / j_per_k),
            "loss_w_per_k": self._parameter(self._heat(RATE)),
        }
        if given.capacity_j_per_k:
            found[key] = Parameter(given.capacity_j_per_k / j_per_k, np.nan, GIVEN)
        notes = []
        if self.estimate.weights[RATE] * self._log.timeline.step_s > _FASTEST_PER_STEP:
            found |= {k: _UNIDENTIFIED for k, each in found.items() if each.status != GIVEN}
            notes.append("The load seems to settle between two readings, so log it more often")
        for way in self._power_kw:
            if way in self._cops:
                cop = Parameter(self._cops[way], np.nan, ASSUMED if self._assumes else GIVEN)
            else:
                cop = self._parameter(self._heat(way))
            found[f"{way}.cop"] = cop
            if (slope := f"{way} slope") in self.estimate.weights:
                tolerance = _SLOPE_SHARE_PER_K * cop.value
                found[f"{way}.cop_per_k"] = self._parameter(self._heat(slope), tolerance)
            else:
                found[f"{way}.cop_per_k"] = Parameter(0.0, np.nan, ASSUMED)
                notes.append(f"The log cannot tell how the {way} COP follows the ambient")
        if self._gain_shapes:
            one_kelvin_w = found["loss_w_per_k"].value
            gain = self._parameter(self._heat(*self._gain_shapes), one_kelvin_w)
            found["mean_heat_gain_w"] = gain
        if self._assumes:
            notes.append(
                "The log cannot identify the COP, only heat in proportion to it, so it is taken as "
                "1. That predicts the same temperatures. For true values, give the COP or capacity"
            )
        if unknown := [name for name, each in found.items() if each.status == UNKNOWN]:
            notes.append(
                f"The log cannot identify {', '.join(unknown)}. It needs more days, or more change "
                "in power, temperature and ambient; giving the COP or capacity may help"
            )
        return LoadFit(
            found,
            self._at_c,
            {way: float(own_kw.max()) for way, own_kw in self._power_kw.items()},
            {clock: self.estimate.interval(self._heat(clock))[0] for clock in self._gain_shapes},
            self._stretches,
            self.estimate.predicted_c,
            notes,
        )


def _logged_heat_w(log: Log, given: Given) -> Floats:
    heat_w = log.inputs.get("heat_gain_w", np.zeros(log.timeline.steps))
    if "draw_l_per_min" in log.inputs:
        lift_k = np.minimum(log.mean_temperature_c, given.tap_c or np.inf) - log.inputs["inlet_c"]
        heat_w = heat_w - log.inputs["draw_l_per_min"] * W_PER_K_PER_L_PER_MIN * lift_k
    return np.nan_to_num(heat_w)


def _has_unlogged_gain(log: Log, given: Given) -> bool:
    return given.kind == "room" and "heat_gain_w" not in log.inputs


def _gain_shapes(log: Log) -> dict[str, Floats]:
    """The share of each entry of a daily table in each step.

    Sun and people follow the clock as the ambient does, so a constant gain would bias the loss.
    """
    timeline = log.timeline
    if timeline.end_s < 2 * DAY_S:
        return {"00:00": np.ones(timeline.steps)}
    clock = timeline.stamps(0, timeline.steps)
    middles_s = (HOUR_S * clock.hour + 60 * clock.minute + clock.second).to_numpy()
    middles_s = middles_s + timeline.step_s / 2
    knots_s = np.arange(0, DAY_S, _GAIN_KNOT_S)
    return {
        format_clock(int(knot_s)): np.interp(middles_s, knots_s, knots_s == knot_s, period=DAY_S)
        for knot_s in knots_s
    }
