"""A load's parameters from a log, and whether they can be relied on."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from drsim.core.arrays import Floats, Mask
from drsim.core.errors import InputError
from drsim.fitting.balance import INVERSE_CAPACITY, SIGNS, Balance, Terms
from drsim.fitting.log import Log
from drsim.fitting.one_node import fit_one_node
from drsim.fitting.parameters import (
    FITTED,
    NET,
    SCALED,
    TOTAL_LOSS,
    UNRELIABLE,
    Direction,
    Given,
    LoadFit,
)
from drsim.fitting.plausibility import implausible
from drsim.fitting.prediction_error import PredictionError
from drsim.fitting.regression import Regression
from drsim.fitting.residuals import COLOURED_SHARE, SYSTEMATIC_SHARE, predictable_share
from drsim.fitting.stretches import Stretches
from drsim.fitting.two_nodes import fit_two_nodes

# A model is better than assuming no change if its error is under this share of that one's.
_BETTER_SHARE = 0.9
# One node is compared with two if its error is above this share of that of no change.
_ROUGH_SHARE = 0.2
# A model is poor if its error is above this share of that of no change.
_POOR_SHARE = 0.5
# On calm held-out readings, a model may have this many times its error on the fitted ones.
_CALM_ERROR_RATIO = 1.5
# Two nodes are preferred if they leave under this share of the error of one.
_CLEARLY_SHARE = 0.7
_LOSSES_DIFFER_SHARE = 0.25
# A mixed tank's model leaves under this share of the error of no change, while it heats.
_MIXED_SHARE = 0.15


def fit_load(log: Log, given: Given, faults: Sequence[str] = (), measured: bool = True) -> LoadFit:
    """`faults` are known of the log. One that is `measured` is checked for signs of more nodes."""
    notes: list[str] = []
    stretches = _stretches(log, given, notes)
    power_kw = _by_direction(log, given, stretches, notes)
    fit = (fit_two_nodes if given.nodes == 2 else fit_one_node)(log, given, stretches, power_kw)
    fit.notes[:0] = notes
    fit.faults += [*faults, *_prediction_faults(fit)]
    if _is_calm_when_held_out(fit):
        fit.notes.append(
            "The held-out readings change too little for any model to beat assuming no change, so "
            "the fit is judged by its error on them being like that on the fitted ones"
        )
    _check_residuals(fit, measured)
    if measured:
        fit.faults += implausible(fit, given.kind)
    if fit.unknown:
        fit.notes.append(
            f"The log cannot identify {', '.join(fit.unknown)}. It needs more days, or more change "
            "in power, temperature and ambient; giving the COP or capacity may help"
            + ". If you know the heat gain, even as 0, set heat_gain_w"
            * ("mean_heat_gain_w" in fit.unknown)
            + ". If it shows no second node, set nodes = 1" * (given.nodes == 2)
        )
    is_rough = not fit.usable or max(_error_share(fit, p) for p in (True, False)) > _ROUGH_SHARE
    if measured and given.kind == "room" and given.nodes == 1 and is_rough:
        _compare(fit, fit_two_nodes(log, replace(given, nodes=2), stretches, power_kw))
    if measured and not faults and _is_stratified(fit, given):
        fit.faults.append("its sensor does not follow the heating as that of a mixed tank would")
        fit.notes.insert(0, "Give the draws as draw_l_per_min, and sensors at several heights")
    if fit.faults:
        for key, each in fit.parameters.items():
            if each.status in (FITTED, SCALED, NET):
                fit.parameters[key] = each._replace(status=UNRELIABLE)
    first = int(stretches.times_s[stretches.held_out][0] // log.timeline.step_s)
    if all(kw[first:].max(initial=0) < kw.max() / 10 for kw in power_kw.values()):
        fit.notes.append("The power is off in the held-out part, so that part tests only the drift")
    return fit


def _stretches(log: Log, given: Given, notes: list[str]) -> Stretches:
    gaps = {key: np.isnan(values) for key, values in log.inputs.items()}
    unusable: Mask = np.logical_or.reduce(list(gaps.values()))
    worst = max(gaps, key=lambda key: gaps[key].sum())
    remedy = (
        f"{worst} has no value for {gaps[worst].mean():.1%} of the time. If its blank cells mean "
        f"0, set {worst}.blank = 0; to fill short gaps, set {worst}.max_gap"
    )
    if unusable.any():
        notes.append(f"{unusable.mean():.1%} of the log lies in gaps, and is left out. {remedy}")
    if given.kind == "water_heater" and "draw_l_per_min" not in log.inputs:
        falls_s, edges_s = log.sudden_falls(), log.edges_s
        unusable |= falls_s[:, 0].searchsorted(edges_s[1:]) > falls_s[:, 1].searchsorted(
            edges_s[:-1], "right"
        )
        notes.append(
            f"Draws are not logged, so {len(falls_s)} sudden falls are left out. Draws too small "
            "to see count as loss"
        )
    try:
        return Stretches(log, unusable, given.horizon_s)
    except InputError as error:
        raise InputError(f"{error}. {remedy}" if gaps[worst].any() else str(error)) from None


def _by_direction(
    log: Log, given: Given, stretches: Stretches, notes: list[str]
) -> dict[str, Floats]:
    power_kw = np.nan_to_num(log.inputs["power_kw"])
    both = {way: (sign * power_kw).clip(0) for way, sign in SIGNS.items()}
    # A meter's offset gives slightly negative readings at rest.
    if both["cooling"].max() > 0.1 * both["heating"].max() > 0 and not given.direction:
        notes.append("Negative power is taken as cooling")
        return both
    if both["cooling"].max() > both["heating"].max():
        power_kw = -power_kw
    usual = {"fridge": "cooling", "water_heater": "heating"}
    if not (direction := given.direction or usual.get(given.kind)):
        direction = _found_direction(log, stretches, power_kw)
        notes.append(f"The power is found to be for {direction}")
    return {direction: power_kw}


def _found_direction(log: Log, stretches: Stretches, power_kw: Floats) -> Direction:
    """By one node, or else by two, which see the air's answer to each switch."""
    balance = Balance(log, Given("room"), {"heating": power_kw}, Terms("daily"))
    model = log, stretches, balance.known_k_per_s, balance.inputs
    for solved in (
        lambda: Regression(*model).solve(),
        lambda: PredictionError(*model).solve(None, None, afresh=True).estimate,
    ):
        effect, half_width = solved().interval(lambda w: w.get("heating", w[INVERSE_CAPACITY]))
        if abs(effect) > half_width:
            return "heating" if effect > 0 else "cooling"
    raise InputError(
        'the log does not show whether the power heats or cools; set it to "heating" or "cooling"',
        ("direction",),
    )


def _error_share(fit: LoadFit, held_out: bool) -> float:
    stretches = fit.stretches
    unmodelled_k = stretches.rms_k(stretches.unchanged_c, held_out)
    return stretches.rms_k(fit.predicted_c, held_out) / unmodelled_k if unmodelled_k else np.inf


def shortfall(error_share: float) -> str:
    """Words for a model with this share of the error of no change, or none if it is better."""
    return (
        "" if error_share < _BETTER_SHARE else "hardly better" if error_share < 1 else "no better"
    )


def _prediction_faults(fit: LoadFit) -> list[str]:
    for held_out, part in ((True, "held-out"), (False, "fitted")):
        words = shortfall(_error_share(fit, held_out))
        if words and not (held_out and _is_calm_when_held_out(fit)):
            return [f"on the {part} readings it is {words} than assuming no change"]
    return []


def _is_calm_when_held_out(fit: LoadFit) -> bool:
    """Whether a good model fails to beat no change only because little changes.

    A thermostat that holds the temperature through the held-out days has that effect.
    """
    stretches = fit.stretches
    held_out_k, fitted_k = (stretches.rms_k(fit.predicted_c, part) for part in (True, False))
    change_k = stretches.rms_k(stretches.unchanged_c, held_out=False)
    as_good = held_out_k < min(_CALM_ERROR_RATIO * fitted_k, _POOR_SHARE * change_k)
    return as_good and bool(shortfall(_error_share(fit, held_out=True)))


def _check_residuals(fit: LoadFit, measured: bool) -> None:
    """Errors with a pattern mean that the model lacks something, which biases its parameters.

    The bias is small if the model predicts well all the same, and then a note is enough.
    """
    if (share := predictable_share(fit.innovations, fit.log)) < COLOURED_SHARE:
        return
    pattern = (
        f"one-step errors are not white noise: {share:.0%} of their variance follows from the "
        "power or from earlier errors"
    ).replace("%", " %")
    allowed = _ROUGH_SHARE if share > SYSTEMATIC_SHARE else _POOR_SHARE
    if measured and _error_share(fit, held_out=False) > allowed:
        fit.faults.append(f"its {pattern}, so its estimates and intervals are not to be believed")
    else:
        fit.notes.append(f"The {pattern}. The true values may therefore lie outside the intervals")


def _is_stratified(fit: LoadFit, given: Given) -> bool:
    """Without draws or a second sensor, only the course of the heating can show it."""
    log, stretches = fit.log, fit.stretches
    if given.kind != "water_heater" or log.inputs.keys() & {"draw_l_per_min", "top_c"}:
        return False
    power_kw = np.interp(stretches.times_s, log.edges_s[1:], np.nan_to_num(log.inputs["power_kw"]))
    heats = np.abs(power_kw) > np.abs(power_kw).max() / 10
    error_k, change_k = (
        np.linalg.norm((each - stretches.temperature_c)[heats])
        for each in (fit.predicted_c, stretches.unchanged_c)
    )
    return bool(error_k > _MIXED_SHARE * change_k)


def _compare(one: LoadFit, two: LoadFit) -> None:
    """Over hours, heat that goes into a mass looks like loss."""
    one_k, two_k = (
        np.sqrt(np.square(each.predicted_c - each.stretches.temperature_c).mean())
        for each in (one, two)
    )
    if not two.usable or _prediction_faults(two) or (one.usable and two_k > _CLEARLY_SHARE * one_k):
        return
    own, total = (each.parameters[TOTAL_LOSS] for each in (one, two))
    one.notes.insert(
        0,
        f"Set nodes = 2: a room with a mass has an error of {two_k:.2g} K over the log, against "
        f"{one_k:.2g} K, and a total loss of {total.value:,.0f} W/K",
    )
    if abs(own.value - total.value) > max(total.half_width, _LOSSES_DIFFER_SHARE * total.value):
        one.faults.append("a model with two nodes predicts better, and has quite another loss")
