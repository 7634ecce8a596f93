"""A tank's disinfection in the MILP: θ ≥ reach_c at the end of one step of each period.

A plan chooses those steps with binaries. Their relaxation is too weak for the MPC's short search,
and for a linearised plan, whose bound does not hold anyway. There the steps are chosen beforehand,
and each only raises the tank's minimum at its end.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from drsim.core.arrays import Floats, Ints
from drsim.core.timeline import HOUR_S
from drsim.devices.thermal.network import Network
from drsim.devices.thermal.plan.disinfection_cost import HeatingCost, heating_time_s
from drsim.devices.thermal.plan.limits import RAISED_MINIMUM, Limit, swing_k
from drsim.devices.thermal.plan.temperatures import Temperatures
from drsim.milp.part import Horizon, PartRequest

# It aims above `reach_c`: a little where its model is not exact, and more if a miss is then likely.
_SMALL_MARGIN_K, _MARGIN_K = 0.05, 0.5
# The last hours and steps of a period are a reserve. Heat that ends there is taken to cost up to
# this share of the dearest price more.
_RESERVE_S, _RESERVE_STEPS, _RESERVE_SURCHARGE = 2 * HOUR_S, 3, 0.3
# A later deadline is expected to get this quantile of the horizon's prices. It is met now if that
# saves a tenth, or if the tank is so hot that under a third of the cost is left.
_TYPICAL_QUANTILE, _WORTHWHILE, _NEARLY_DONE = 0.25, 0.1, 0.3
# Near a deadline, each kelvin short costs at least this many times the heat for it.
_URGENT_WEIGHT = 100


def with_disinfection(
    network: Network, requests: Mapping[str, PartRequest], start_c: Floats
) -> Mapping[str, PartRequest]:
    """The requests, with the limits of each tank that must be disinfected changed to suit."""
    for name, tank in network.bodies.items():
        softness, disinfection = requests[name].softness, getattr(tank, "disinfection", None)
        # The search for the cause of an infeasible plan looks at the stated limits alone.
        if not (disinfection and softness.excuses_unavoidable):
            continue
        request = _with_max_c(requests[name], disinfection.most_c)
        if softness.cost_per_k_h is not None or network.linearised_feeds or not network.is_linear:
            request = _with_chosen_steps(request, HeatingCost(network, name, requests, start_c))
        requests = {**requests, name: request}
    return requests


def add_disinfection(
    network: Network, request: PartRequest, limits: list[Limit], temperatures: Temperatures
) -> bool:
    """θ ≥ min_c + (reach_c − min_c)·hot, and Σ hot ≥ 1 in each period. False if it adds no row."""
    disinfection = getattr(network.bodies[request.name], "disinfection", None)
    if not disinfection or limits[0].slack_k is not None or RAISED_MINIMUM in request.forecast:
        return False
    reach_c, builder, low = disinfection.reach_c, request.draft, limits[0]
    if not (periods := list(_open_periods(request, disinfection.every.total_seconds()))):
        return False
    hot, temperature = builder.binaries(request.named("disinfects")), temperatures.of(low.node)
    terms = [*temperature.terms, (low.floor_c - reach_c, hot)]
    builder.rows(request.named("reach_c"), terms, ">=", low.floor_c - temperature.constant_c)
    for number, (steps, _) in enumerate(periods):
        builder.row(request.named(f"disinfected_{number + 1}"), [(1, hot[steps])], ">=", 1)
    return True


def _ends_s(horizon: Horizon) -> Floats:
    return horizon.timeline.edges_s(horizon.first, horizon.steps)[1:]


def _open_periods(request: PartRequest, every_s: float) -> Iterator[tuple[Ints, float]]:
    """For each period that can still be missed, the steps that end in it, and its own end.

    A step that ends just between two periods is in both.
    """
    timeline, ends_s = request.horizon.timeline, _ends_s(request.horizon)
    first = int((ends_s[0] - timeline.step_s) // every_s) + bool(request.state.get("disinfected"))
    for period in range(first, int(min(ends_s[-1] + every_s, timeline.end_s) // every_s)):
        within = (period * every_s <= ends_s) & (ends_s <= (period + 1) * every_s)
        if within.any():
            yield np.flatnonzero(within), (period + 1) * every_s


def _with_chosen_steps(request: PartRequest, heating: HeatingCost) -> PartRequest:
    """Raise the minimum at the end of each period's cheapest step, unless the period can wait."""
    horizon, tank, step_s = request.horizon, heating.tank, request.horizon.timeline.step_s
    reach_c, every_s = tank.disinfection.reach_c, tank.disinfection.every.total_seconds()
    ends_s, raised_c = _ends_s(horizon), np.full(horizon.steps, -np.inf)
    reserve_s = min(max(_RESERVE_S, _RESERVE_STEPS * step_s), every_s / 4)
    needed_s = heating_time_s(request.name, tank, heating.sources, heating.start_c) + reserve_s
    is_hard = request.softness.cost_per_k_h is None
    for steps, deadline_s in (
        _open_periods(request, every_s) if is_hard or heating.can_reach else ()
    ):
        if np.isfinite(raised_c[steps]).any():
            continue
        is_urgent = deadline_s - ends_s[0] < needed_s
        in_reserve = (1 - (deadline_s - ends_s[steps]) / reserve_s).clip(0)
        is_hasty = is_hard & (ends_s[steps] < needed_s)  # a hard limit there may be out of reach
        surcharge = _RESERVE_SURCHARGE * np.maximum(in_reserve, is_hasty) * heating.dearest(steps)
        costs = heating.costs(steps) + surcharge
        if deadline_s > ends_s[-1] and not is_urgent:
            later = heating.costs(steps, np.quantile(heating.prices, _TYPICAL_QUANTILE))
            enough = np.maximum(later - _WORTHWHILE * abs(later), _NEARLY_DONE * later[-1])
            costs = np.where(costs <= enough, costs, np.inf)
        if not np.isfinite(costs[best := int(costs.round(9).argmin())]):
            continue
        is_risky = tank.nodes > 1 or (in_reserve[best] > 0 and not heating.is_exact)
        goal_c = reach_c + (_MARGIN_K if is_risky else _SMALL_MARGIN_K * (not heating.is_exact))
        if deadline_s - every_s < ends_s[0] and heating.comfort_c > reach_c - _MARGIN_K / 5:
            goal_c = max(heating.comfort_c, reach_c) + _MARGIN_K  # the last try fell just short
        raised_c[steps[best]], most_c = goal_c, goal_c + _MARGIN_K + 2 * swing_k(tank)
        if steps[best] == 0 and deadline_s - ends_s[0] <= reserve_s:
            most_c = max(most_c, heating.after_least_run_c)  # overshoot rather than miss
        request = _with_max_c(request, most_c)
        if is_urgent and (price := request.softness.cost_per_k_h) is not None:
            least = _URGENT_WEIGHT * heating.dearest_per_k / horizon.timeline.step_h
            softness = replace(request.softness, cost_per_k_h=max(price, least))
            request = replace(request, softness=softness)
    return _with_inputs(request, forecast={request.named(RAISED_MINIMUM): raised_c})


def _with_max_c(request: PartRequest, least_c: float) -> PartRequest:
    horizon, key = request.horizon, request.named("max_c")
    following_c = horizon.next_step.get(key, horizon.forecast[key][-1])
    forecast = {key: np.maximum(horizon.forecast[key], least_c)}
    return _with_inputs(request, forecast=forecast, next_step={key: max(following_c, least_c)})


def _with_inputs(request: PartRequest, **added: Any) -> PartRequest:
    merged: Any = {key: {**getattr(request.horizon, key), **new} for key, new in added.items()}
    return replace(request, horizon=replace(request.horizon, **merged))
