"""The prices at which the MPC and the stochastic controller may break a limit."""

from dataclasses import replace

from drsim.devices.base import chargers
from drsim.grid.site import Penalties
from drsim.milp.part import Softness
from drsim.planning.penalties import Stakes
from drsim.scenario.validated import Scenario

# A kelvin-hour outside a limit costs as much as this many kWh at the horizon's dearest price.
_LIMIT_COST_KWH = 1000
# A kWh of overload costs as much as this many kelvin-hours, so comfort yields to the fuse.
_OVERLOAD_COST_KH = 1000
# `stochastic` raises a default penalty to this many times the cost of a kWh. A higher one would
# widen its safety margins.
_TRUE_COST_KWH = 2
# The model is filled again once a penalty should be this many times what it is.
_TOLERATED = 1.25
_DEFAULTS = Penalties()
_PRICES = ("cost_per_k_h", "overload_cost_per_kwh", "missed_cost_per_kwh")


def price_unit(dearest_price_per_kwh: float, stakes: Stakes, step_h: float) -> float:
    """The dearest price, or more if 1,000 times that would not outweigh the model's other costs.

    The kelvin that a kWh buys may count for only one step. A choice may hang on 0.01 kWh.
    """
    needed = max(10 * stakes.per_kwh / min(step_h, 1.0), 100 * stakes.per_choice)
    return max(dearest_price_per_kwh, needed / _LIMIT_COST_KWH)


def strict_penalties(unit: float, top_level_cost: float, cost_per_k_h: float | None) -> Softness:
    """Prices that stand in for hard limits. `cost_per_k_h` is the user's price of comfort."""
    automatic = max(_LIMIT_COST_KWH * unit + 10 * top_level_cost, 1.0)
    strictest = max(cost_per_k_h or 0.0, automatic)
    overload = _OVERLOAD_COST_KH * strictest
    return Softness(cost_per_k_h or automatic, overload, missed_cost_per_kwh=strictest)


def true_penalties(scenario: Scenario, stakes: Stakes, cost_per_k_h: float | None) -> Softness:
    """The scenario's own penalties. One at its default is raised if a kWh may cost more."""
    needed = _TRUE_COST_KWH * stakes.per_kwh
    discomfort, missed = _DEFAULTS.discomfort_per_k_h, _DEFAULTS.missed_per_kwh
    if stakes.per_kwh > discomfort:
        discomfort = needed
    if chargers(scenario.devices):
        missed = max(missed, needed + 10 * stakes.per_choice)
    raised = {
        "discomfort_per_k_h": discomfort,
        "overload_per_kwh": max(_DEFAULTS.overload_per_kwh * discomfort, 2 * missed),
        "missed_per_kwh": missed,
    }
    prices = {
        key: raised.get(key, x) if _is_default(scenario, key) else x
        for key, x in scenario.penalties
    }
    return Softness(
        prices["discomfort_per_k_h"] if cost_per_k_h is None else cost_per_k_h,
        prices["overload_per_kwh"],
        missed_cost_per_kwh=prices["missed_per_kwh"],
        is_true_cost=True,
    )


def are_too_low(used: Softness, wanted: Softness) -> bool:
    return any(getattr(wanted, key) > _TOLERATED * getattr(used, key) for key in _PRICES)


def doubled(softness: Softness) -> Softness:
    return replace(softness, **{key: 2 * getattr(softness, key) for key in _PRICES})


def score_notes(scenario: Scenario, dearest_kwh: float) -> list[str]:
    """A note if the default score rewards a controller that leaves a car short."""
    key = "missed_per_kwh"
    if not (chargers(scenario.devices) and _is_outweighed(scenario, key, dearest_kwh)):
        return []
    return [_note(scenario, key, dearest_kwh, "leaves a car short")]


def raised_notes(scenario: Scenario, dearest_kwh: float, cost_per_k_h: float | None) -> list[str]:
    """A note if `true_penalties` has raised the price of discomfort."""
    key, has_limits = "discomfort_per_k_h", any(d.comfort_limits for d in scenario.devices.values())
    if not (has_limits and cost_per_k_h is None and _is_outweighed(scenario, key, dearest_kwh)):
        return []
    return [_note(scenario, key, dearest_kwh, "gives up comfort")]


def _note(scenario: Scenario, key: str, dearest_kwh: float, fault: str) -> str:
    return (
        f"penalties.{key}: a kWh can cost {dearest_kwh:.3g} {scenario.tariff.currency}, more than "
        f"the default of {getattr(_DEFAULTS, key):g}, so total_cost may favour a controller that "
        f"{fault}; this one decided at a higher penalty; set one that suits the tariff"
    )


def _is_outweighed(scenario: Scenario, key: str, dearest_kwh: float) -> bool:
    return _is_default(scenario, key) and dearest_kwh > getattr(_DEFAULTS, key)


def _is_default(scenario: Scenario, key: str) -> bool:
    """Whether a penalty equals its default. Being unset is no test: a stored scenario sets all."""
    return bool(getattr(scenario.penalties, key) == getattr(_DEFAULTS, key))
