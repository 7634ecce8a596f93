"""Eq. 12's parameters, by the error of its simulation."""

from drsim.core.arrays import Floats
from drsim.core.timeline import HOUR_S
from drsim.fitting.balance import SUN, Balance, Terms, identified
from drsim.fitting.estimate import RATE, Estimate
from drsim.fitting.log import Log
from drsim.fitting.parameters import GIVEN, TOTAL_LOSS, UNIDENTIFIED, Given, LoadFit
from drsim.fitting.regression import Regression
from drsim.fitting.stretches import Stretches

# A time constant near the time between two readings cannot be told from a shorter one.
_FASTEST_PER_READING = 0.9


def fit_one_node(
    log: Log, given: Given, stretches: Stretches, power_kw: dict[str, Floats]
) -> LoadFit:
    """Without the COP's slope, if anything is not identified with it."""
    for sloped in (True, False):
        balance = Balance(log, given, power_kw, Terms("daily", sloped))
        estimate = _solved(balance, stretches)
        if estimate.weights.get(SUN, 0) < 0:
            balance = Balance(log, given, power_kw, Terms("daily", sloped, sunlit=False))
            estimate = _solved(balance, stretches)
        if not (fit := _load_fit(balance, estimate, stretches)).unknown:
            break
    return fit


def _solved(balance: Balance, stretches: Stretches) -> Estimate:
    return Regression(balance.log, stretches, balance.known_k_per_s, balance.inputs).solve()


def _load_fit(balance: Balance, estimate: Estimate, stretches: Stretches) -> LoadFit:
    loss = balance.parameter(estimate, lambda w: w[RATE])
    body = {
        "time_constant_h": identified(*estimate.interval(lambda w: 1 / w[RATE] / HOUR_S)),
        **balance.capacity(estimate),
        "loss_w_per_k": loss,
    }
    if too_fast := estimate.weights[RATE] * balance.log.spacing_s > _FASTEST_PER_READING:
        body |= {key: UNIDENTIFIED for key, each in body.items() if each.status != GIVEN}
    if balance.given.kind == "room":
        body[TOTAL_LOSS] = body["loss_w_per_k"]
    fit = balance.load_fit(estimate, stretches, body, body["loss_w_per_k"])
    if too_fast:
        fit.notes.insert(0, "The load seems to settle between two readings, so log it more often")
    return fit
