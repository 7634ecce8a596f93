"""A room with a mass: choosing the terms that its log supports, and reading its parameters."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from drsim.core.arrays import Floats
from drsim.core.timeline import HOUR_S, format_duration
from drsim.fitting.balance import SUN, Balance, Quantity, Terms, identified
from drsim.fitting.estimate import RATE, Weights
from drsim.fitting.log import Log
from drsim.fitting.parameters import (
    ASSUMED,
    FITTED,
    IDENTIFIED_SHARE,
    NET,
    TOTAL_LOSS,
    UNIDENTIFIED,
    Given,
    LoadFit,
    Parameter,
)
from drsim.fitting.prediction_error import (
    COUPLING,
    MASS_LEAD,
    MASS_LOSS,
    SIZE,
    Optimum,
    PredictionError,
    modes,
    network_of,
)
from drsim.fitting.regression import Regression
from drsim.fitting.residuals import SYSTEMATIC_SHARE, predictable_share
from drsim.fitting.stretches import Stretches

# A fall of Schwarz's criterion that counts as very strong evidence.
_STRONG = 10
# A further term must also cut the cross-validated error by this share and by this much.
_GAIN_SHARE, _GAIN_K = 0.1, 0.02
# Capacity and coupling of a mass trade against each other, so their intervals may be wider.
_MASS_SHARE = 0.75
# A log of more than this many fitted readings may be thinned by this factor.
_MANY, _THINNING = 200, 3
_NEEDED = {TOTAL_LOSS, "mean_heat_gain_w", "heating.cop_per_k", "cooling.cop_per_k"}
_PATHS = {"loss_w_per_k": RATE, "mass.loss_w_per_k": MASS_LOSS}


@dataclass(frozen=True)
class _Trial:
    """`lead` is how early the power acts, as a share of the time between readings."""

    terms: Terms
    lead: float
    balance: Balance
    search: PredictionError
    optimum: Optimum

    def is_likelier_than(self, other: "_Trial") -> bool:
        return self.optimum.criterion < other.optimum.criterion - _STRONG

    def predicts_better_than(self, other: "_Trial") -> bool:
        own_k, others_k = (each.search.cross_validated_k(each.optimum) for each in (self, other))
        return own_k < others_k - max(_GAIN_SHARE * others_k, _GAIN_K)


def fit_two_nodes(
    log: Log, given: Given, stretches: Stretches, power_kw: dict[str, Floats]
) -> LoadFit:
    trial, rival = _chosen(log, given, stretches, power_kw)
    # Radiators and sensors lag by minutes. Two nodes lack that, and sparser readings hide it.
    is_thinned = _is_systematic(trial) and len(trial.optimum.estimate.innovations[0]) > _MANY
    if is_thinned:
        trial, rival = _chosen(log, given, stretches, power_kw, thinning=_THINNING)
    fit = _load_fit(trial, trial.optimum, stretches)
    if _PATHS.keys() & fit.unknown:
        fit = _with_one_path(trial, stretches)
    if rival:
        _mark_as_net(fit, rival)
    if is_thinned:
        apart = format_duration(np.median(np.diff(fit.innovations.times_s)))
        fit.notes.append(
            f"The fitted readings are {apart} apart, because closer ones show a lag, as of "
            "radiators, that two nodes lack"
        )
    if trial.lead:
        fit.notes.append(
            f"The power acts {format_duration(trial.lead * log.spacing_s)} before its stamps, as "
            'if read at instants or stamped at ends, and is moved; stamps = "start" prevents that'
        )
    return fit


def _is_systematic(trial: _Trial) -> bool:
    innovations = trial.optimum.estimate.innovations
    return predictable_share(innovations, trial.balance.log) > SYSTEMATIC_SHARE


def _chosen(
    log: Log, given: Given, stretches: Stretches, power_kw: dict[str, Floats], thinning: int = 1
) -> tuple[_Trial, _Trial | None]:
    """The model, and any likelier one whose gain was not kept. Held-out readings have no say.

    A fitted gain can stand in for much of the loss, and still predict the next reading better.
    So a term must also be identified, and improve the prediction of windows that were not fitted.
    """

    def tried(terms: Terms, lead: float, near: Optimum | None = None) -> _Trial:
        moved_kw = {way: log.earlier(kw, lead * log.spacing_s) for way, kw in power_kw.items()}
        balance = Balance(log, given, moved_kw, terms)
        search = PredictionError(log, stretches, balance.known_k_per_s, balance.inputs, thinning)
        return _Trial(terms, lead, balance, search, search.solve(None, near, afresh=True))

    best = tried(Terms(), 0.0)
    for lead in () if given.is_timed else (0.5, 1.0):
        if not (trial := tried(best.terms, lead, best.optimum)).is_likelier_than(best):
            break
        best = trial
    # A COP of 1 is that of a resistor or a heat meter, which has no slope.
    slopes: list[dict[str, Any]] = [] if given.cop == 1 else [{"sloped": True}]
    rejected = []
    for term in [{"gain": "constant"}, {"gain": "daily"}, *slopes]:
        terms = best.terms._replace(**term)
        if Balance(log, given, power_kw, terms).inputs.keys() == best.balance.inputs.keys():
            continue
        if (trial := tried(terms, best.lead, best.optimum)).is_likelier_than(best):
            unknown = set(_load_fit(trial, trial.optimum, stretches).unknown)
            if not unknown & _NEEDED and trial.predicts_better_than(best):
                best = trial
            elif "gain" in term:
                rejected.append(trial)
    if best.optimum.estimate.weights.get(SUN, 0) < 0:
        best = tried(best.terms._replace(sunlit=False), best.lead, best.optimum)
    rival = min(rejected, key=lambda each: each.optimum.criterion, default=None)
    return best, rival if best.terms.gain == "none" else None


def _mark_as_net(fit: LoadFit, rival: _Trial) -> None:
    for key in (*_PATHS, TOTAL_LOSS):
        if fit.parameters[key].status == FITTED:
            fit.parameters[key] = fit.parameters[key]._replace(status=NET)
    total, half_width = rival.optimum.estimate.interval(rival.balance.scaled(_total))
    fit.notes.insert(
        0,
        "The log shows signs of heat that was not logged, but cannot tell how much. The loss is "
        f"net of it, and with a fitted gain would be {total:,.0f} ± {half_width:,.0f} W/K. Give "
        "irradiance_w_per_m2 or heat_gain_w for the loss alone",
    )


def _with_one_path(trial: _Trial, stretches: Stretches) -> LoadFit:
    """The likelier one. The total's interval still allows for any mix of the two."""
    ends = (trial.search.solve(share, trial.optimum) for share in (0, 1))
    optimum = min(ends, key=lambda end: end.criterion)
    mixed, mixed_width = trial.optimum.estimate.interval(trial.balance.scaled(_total))
    fit = _load_fit(trial, optimum, stretches)
    total = fit.parameters[TOTAL_LOSS]
    half_width = max(total.half_width, mixed_width + abs(mixed - total.value))
    is_known = identified(total.value, half_width) is not UNIDENTIFIED
    fit.parameters[TOTAL_LOSS] = total._replace(half_width=half_width) if is_known else UNIDENTIFIED
    if _PATHS.keys() & fit.unknown:
        return fit
    node = "air" if RATE in optimum.estimate.weights else "mass"
    fit.notes.append(
        f"The log cannot tell how the loss divides between air and mass, so all is put on the "
        f"{node}, which fits better. The interval of the total allows for any division"
    )
    return fit


def _total(weights: Weights) -> float:
    rate, coupling, _, mass_loss = network_of(weights)
    return rate + coupling * mass_loss / (coupling + mass_loss)


def _load_fit(trial: _Trial, optimum: Optimum, stretches: Stretches) -> LoadFit:
    balance, estimate = trial.balance, optimum.estimate
    total, weights = balance.parameter(estimate, _total), estimate.weights

    def path(key: str) -> Parameter:
        if key not in weights:
            return Parameter(0.0, np.nan, ASSUMED)
        return balance.parameter(estimate, lambda w: w[key], IDENTIFIED_SHARE * total.value)

    def of_mass(quantity: Quantity) -> Parameter:
        tolerance = _MASS_SHARE * estimate.interval(balance.scaled(quantity))[0]
        return balance.parameter(estimate, quantity, tolerance)

    slow_h, half_width_h = estimate.interval(lambda w: -1 / modes(network_of(w))[0].max() / HOUR_S)
    body = {
        "time_constant_h": identified(slow_h, half_width_h, _MASS_SHARE * slow_h),
        **balance.capacity(estimate),
        "loss_w_per_k": path(RATE),
        "mass.capacity_kj_per_k": of_mass(lambda w: w[SIZE] / 1000),
        "mass.coupling_w_per_k": of_mass(lambda w: w[COUPLING]),
        "mass.loss_w_per_k": path(MASS_LOSS),
        TOTAL_LOSS: total,
    }
    # A mass that may be uncoupled could have any capacity, whatever its interval says.
    if UNIDENTIFIED in (body["mass.capacity_kj_per_k"], body["mass.coupling_w_per_k"]):
        body |= dict.fromkeys([*_PATHS, "mass.capacity_kj_per_k"], UNIDENTIFIED)
    share, one_node_c = _best_plan(balance, weights, stretches)
    return replace(
        balance.load_fit(estimate, stretches, body, total),
        one_node_c=one_node_c,
        planned_share=share,
        initial_mass_c=stretches.temperature_c[0] + weights[MASS_LEAD],
    )


def _best_plan(balance: Balance, weights: Weights, stretches: Stretches) -> tuple[float, Floats]:
    """The mass's `planned_share` at which one node with the total loss follows the log best."""
    heat_k_per_s = balance.heat_k_per_s(weights)

    def predicted_c(share: float) -> Floats:
        size = 1 + share * weights[SIZE]
        one_node = Regression(balance.log, stretches, heat_k_per_s / size, {})
        return one_node.predicted_c(_total(weights) / size, np.empty(0))

    share = minimize_scalar(
        lambda share: stretches.rms_k(predicted_c(share), held_out=False),
        bounds=(0, 1),
        options={"xatol": 0.003},
    ).x
    return round(share, 2), predicted_c(round(share, 2))
