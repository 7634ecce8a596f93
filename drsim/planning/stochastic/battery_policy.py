"""A battery's expected cost to go, by dynamic programming along sampled futures.

At each step and charge one action is chosen for all samples, so no decision knows the future.
Each sample then keeps its own cost to go, so a cloudy morning still brings a cloudy afternoon.
"""

from typing import NamedTuple

import numpy as np

from drsim.core.arrays import Floats
from drsim.core.compiled import compiled

_CELLS = 33


class BatteryParameters(NamedTuple):
    """A battery's numbers, and the length of a step. `retention` is the share kept in a step."""

    least_kwh: float
    most_kwh: float
    charge_kw: float
    discharge_kw: float
    charge_efficiency: float
    discharge_efficiency: float
    wear_cost_per_kwh: float
    retention: float
    taper_kwh: float
    taper_kw: float
    charge_from_grid: bool
    discharge_to_grid: bool
    holds_target: bool
    step_h: float


class SampledHome(NamedTuple):
    """The home around the battery, by step.

    `net_kw` is the power of all but the battery, and `output_cap_kw` the inverter's room. Those two
    are also by sample.
    """

    net_kw: Floats
    output_cap_kw: Floats
    import_price_per_kwh: Floats
    export_price_per_kwh: Floats
    import_limit_kw: Floats
    export_limit_kw: Floats
    overload_cost_per_kwh: float


@compiled
def expected_costs(
    store: BatteryParameters,
    home: SampledHome,
    stored_kwh: float,
    first: Floats,
    later: Floats,
    end: Floats,
) -> Floats:
    """Of each of the `first` actions, if each later step takes the best of its row of `later`.

    An action is a power in kW: the battery's, or the home's if the battery holds a target. `end`
    has a row for each hinge of the terminal cost: a level, and the cost of a kWh under it.
    """
    steps, samples = home.net_kw.shape
    grid_kwh = np.linspace(store.least_kwh, store.most_kwh, _CELLS)
    after, before = np.empty((_CELLS, samples)), np.empty((_CELLS, samples))
    for cell in range(_CELLS):
        after[cell] = (end[:, 1] * np.maximum(end[:, 0] - grid_kwh[cell], 0.0)).sum()
    trial, wanted_kw = np.empty(samples), np.empty(samples)
    for step in range(steps - 1, 0, -1):
        least = np.full(_CELLS, np.inf)
        for action in np.unique(later[step]):
            _wanted(store, home, step, action, wanted_kw)
            for cell in range(_CELLS):
                cost = _follow(store, home, step, grid_kwh[cell], wanted_kw, after, trial)
                if cost < least[cell]:
                    least[cell] = cost
                    for sample in range(samples):
                        before[cell, sample] = trial[sample]
        after, before = before, after
    costs = np.empty(len(first))
    for place, action in enumerate(first):
        _wanted(store, home, 0, action, wanted_kw)
        costs[place] = _follow(store, home, 0, stored_kwh, wanted_kw, after, trial)
    return costs


@compiled
def _wanted(
    store: BatteryParameters, home: SampledHome, step: int, action: float, wanted_kw: Floats
) -> None:
    """By sample: the battery's power, within all limits but its charge. Only PV is spilt."""
    for sample in range(len(wanted_kw)):
        net_kw = home.net_kw[step, sample]
        output_kw = min(home.export_limit_kw[step] + net_kw, home.output_cap_kw[step, sample])
        most_kw = store.charge_kw
        if not store.discharge_to_grid:
            output_kw = min(output_kw, net_kw)
        if not store.charge_from_grid:
            most_kw = min(most_kw, max(-net_kw, -home.output_cap_kw[step, sample], 0.0))
        least_kw = -min(max(output_kw, 0.0), store.discharge_kw)
        power_kw = action - net_kw if store.holds_target else action
        wanted_kw[sample] = min(max(power_kw, least_kw), most_kw)


@compiled
def possible_kw(store: BatteryParameters, stored_kwh: float, power_kw: float) -> float:
    """The mean power in a step that asks for `power_kw`, from a charge after self-discharge."""
    if power_kw <= 0:
        spare_kwh = max(stored_kwh - store.least_kwh, 0.0)
        return max(power_kw, -spare_kwh * store.discharge_efficiency / store.step_h)
    per_kw = store.charge_efficiency * store.step_h
    if power_kw > store.taper_kw:
        fast_share = min(max(store.taper_kwh - stored_kwh, 0.0) / (per_kw * power_kw), 1.0)
        power_kw = store.taper_kw + fast_share * (power_kw - store.taper_kw)
    return min(power_kw, (store.most_kwh - stored_kwh) / per_kw)


@compiled
def _follow(
    store: BatteryParameters,
    home: SampledHome,
    step: int,
    stored_kwh: float,
    wanted_kw: Floats,
    after: Floats,
    costs: Floats,
) -> float:
    """Fill in each sample's cost from this step on, and return their mean."""
    step_h, nets_kw = store.step_h, home.net_kw
    stored_kwh *= store.retention
    buy, sell = home.import_price_per_kwh[step], home.export_price_per_kwh[step]
    import_limit_kw, export_limit_kw = home.import_limit_kw[step], home.export_limit_kw[step]
    per_kwh, total = (len(after) - 1) / (store.most_kwh - store.least_kwh), 0.0
    inward = step_h * store.charge_efficiency * per_kwh
    outward, start = step_h / store.discharge_efficiency * per_kwh, stored_kwh - store.least_kwh
    for sample in range(len(costs)):
        power_kw = possible_kw(store, stored_kwh, wanted_kw[sample])
        net_kw, output_kw = nets_kw[step, sample] + power_kw, max(-power_kw, 0.0)
        cost = buy * max(net_kw, 0.0) + sell * max(min(net_kw, 0.0), -export_limit_kw)
        cost += home.overload_cost_per_kwh * max(net_kw - import_limit_kw, 0.0)
        cost += store.wear_cost_per_kwh * output_kw
        position = start * per_kwh + inward * max(power_kw, 0.0) - outward * output_kw
        cell = min(max(int(position), 0), len(after) - 2)
        below, above = after[cell, sample], after[cell + 1, sample]
        costs[sample] = step_h * cost + below + (position - cell) * (above - below)
        total += costs[sample]
    return total / len(costs)


def compile_policy() -> None:
    """Compile, or load from the cache, so that no decision is timed with it."""
    store = BatteryParameters(
        0.0, 1.0, 1.0, 1.0, 1.0, 1.0, 0.0, 1.0, 1.0, 1.0, True, True, False, 1.0
    )
    row, table = np.zeros(1), np.zeros((1, 1))
    home = SampledHome(table, table, row, row, row, row, 0.0)
    expected_costs(store, home, 0.0, row, table, np.zeros((1, 2)))
    possible_kw(store, 0.0, 0.0)
