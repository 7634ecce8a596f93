"""A forward search for the schedule of one layered tank.

It is dynamic programming on a coarse grid. Each state keeps its exact temperatures, but of the
states with a like mean and a like comfort temperature only the cheapest goes on.
"""

from collections.abc import Mapping
from functools import reduce
from math import ceil
from typing import Any, NamedTuple

import numpy as np

from drsim.core.arrays import Floats, Ints
from drsim.core.compiled import compiled
from drsim.devices.thermal.controls import Proportional, Stepped
from drsim.devices.thermal.network import Feed, Network
from drsim.devices.thermal.plan.hold import is_cold
from drsim.devices.thermal.plan.layers_motion import Motion
from drsim.devices.thermal.plan.limits import LIMIT_KEYS, priced_limit
from drsim.devices.thermal.plan.pumped_motion import Pumps, advance_pumped
from drsim.devices.thermal.plan.risk import Risk, risk_at
from drsim.devices.thermal.plan.switching import has_phases, phases_of
from drsim.devices.thermal.source import Source
from drsim.milp.chain import Phases
from drsim.milp.part import PartRequest

# The grid's cells, by mean temperature and by comfort temperature.
_MEAN_CELLS, _COMFORT_CELLS = 32, 4
# The most levels or duties of one feed that are tried.
_MAX_SHARES = 4
_MAX_STATES = 4096
# The cost of each kelvin beyond a hard limit, and of each kWh beyond the connection's limit.
_HARD_COST, _OVERLOAD_COST = 1e6, 1e12


class Costs(NamedTuple):
    """What a schedule costs: `running` by step and mode, and its temperatures at the steps' ends.

    Each row of `hinges` is (side, cost for each kelvin): the comfort node pays for the amount by
    which side·θ is below that row of `floors_c`. `debts` are rows of (side, cost, floor) for the
    last mean temperature. `value_per_k` ranks states whose means differ within one cell.
    `risk` holds the points of a `Risk`, by step. It has no steps if the forecast is certain.
    `stopping` is by step, mode and feed: what `running` gains if that compressor is stopped.
    """

    running: Floats
    hinges: Floats
    floors_c: Floats
    debts: Floats
    value_per_k: float
    risk: Floats = np.zeros((0, 2, 2))
    stopping: Floats = np.zeros((0, 0, 0))


def search_schedule(
    network: Network,
    name: str,
    motion: Motion,
    pumps: Pumps,
    start_c: Floats,
    requests: Mapping[str, PartRequest],
    risk: Risk | None,
) -> Floats:
    """A cheap schedule for the tank `name`: each of its feeds' share of rated power, by step.

    `motion` and `start_c` are of that tank alone. It has its sources to itself, and sees the rest
    of the home only as the base load and PV.
    """
    feeds, nodes = [feed for feed in network.feeds if feed.body == name], network.nodes[name]
    request = requests[name]
    min_c, max_c = request.forecast["min_c"].min(), request.forecast["max_c"].max()
    cell_k = max(max_c - min(motion.inlet_c.min(), start_c.min(), min_c), 1.0) / _MEAN_CELLS
    grid = max_c, cell_k, max(max_c - min_c, 1.0) / _COMFORT_CELLS
    # A mode is held for as many steps as it takes the strongest feed to cross one cell.
    cells = (
        (pumps.parts or motion.parts) * np.abs(motion.gain_k @ nodes.weights).mean(axis=0) / cell_k
    )
    held = int(np.clip(np.ceil(0.75 / cells.max()), 1, request.horizon.steps))
    by_source = [
        _modes(network.sources[source], source, feeds, cells, requests[source])
        for source in dict.fromkeys(feed.source for feed in feeds)
    ]
    shares, phases = reduce(_together, by_source)
    actuators = [network.sources[feed.source].actuators[feed.direction] for feed in feeds]
    effects = np.column_stack([each.effect(shares[:, i]) for i, each in enumerate(actuators)])
    power_kw = shares @ [each.power_kw for each in actuators]
    costs = _costs(network, request, power_kw)
    if any(each.has_limits for each in actuators):
        extra_kw = shares * [(each.backup_kw or 0.0) - each.power_kw for each in actuators]
        stopped = np.stack([_running(request, power_kw + each) for each in extra_kw.T], axis=2)
        stopping = stopped - costs.running[..., None]
        if pumps.parts:
            costs = costs._replace(stopping=stopping)
        else:
            for index, feed in enumerate(feeds):
                cold = np.flatnonzero(is_cold(network, feed, requests[feed.source].forecast))
                costs.running[cold] += stopping[cold, :, index]
    costs = costs._replace(risk=risk.points) if risk else costs
    return shares[
        _search(motion, pumps, start_c, nodes.comfort, effects, phases, costs, grid, held)
    ]


def _modes(
    source: Source, name: str, feeds: list[Feed], cells: Floats, request: PartRequest
) -> tuple[Floats, Phases]:
    """One source's shares by mode and feed, and its minimum times and start costs.

    `cells` is how many cells each feed crosses in a step. Finer duties would fall in one cell.
    """
    control, rows, directions = source.control, [np.zeros(len(feeds))], [0]
    for index, feed in enumerate(feeds):
        if feed.source != name:
            continue
        if isinstance(control, Stepped):
            shares = np.array(control.shares[:: -ceil(len(control.shares) / _MAX_SHARES)])
        else:
            count = int(np.clip(cells[index], 1, _MAX_SHARES))
            least = control.at_least(0.0, request.horizon.timeline.step_s)
            shares = np.maximum(np.arange(count, 0, -1) / count, least)
        rows += list(np.outer(shares, np.eye(len(feeds))[index]))
        directions += [feed.direction] * len(shares)
    if has_phases(source):
        return np.array(rows), phases_of(source, request, directions)
    pulse_costs = source.start_cost * isinstance(control, Proportional) * np.abs([directions])
    return np.array(rows), Phases(0, np.zeros((1, len(rows)), np.int64), pulse_costs.astype(float))


def _together(one: tuple[Floats, Phases], other: tuple[Floats, Phases]) -> tuple[Floats, Phases]:
    """Two sources as one, whose modes and phases are the pairs of theirs."""
    (shares, first), (other_shares, second) = one, other
    count, size = len(second.following), len(shares) * len(other_shares)
    ahead, other_ahead = first.following[:, None, :, None], second.following[:, None]
    following = np.where((ahead < 0) | (other_ahead < 0), -1, ahead * count + other_ahead)
    costs = first.costs[:, None, :, None] + second.costs[:, None]
    initial = first.initial * count + second.initial
    phases = Phases(initial, following.reshape(-1, size), costs.reshape(-1, size))
    return (shares[:, None] + other_shares).reshape(size, -1), phases


def _running(request: PartRequest, power_kw: Floats) -> Floats:
    """By step and mode, the cost of drawing `power_kw`."""
    horizon, forecast, step_h = (
        request.horizon,
        request.horizon.forecast,
        request.horizon.timeline.step_h,
    )
    net_kw = np.add.outer(power_kw, forecast["base_load_kw"] - forecast["pv_kw"])
    over_kw = (net_kw - forecast.get("import_limit_kw", np.inf)).clip(0, power_kw[:, None])
    added_per_kwh = request.later_cost_per_kwh - horizon.mean_import_price
    running = step_h * (
        np.where(net_kw > 0, forecast["import_price_per_kwh"], forecast["export_price_per_kwh"])
        * net_kw
        + added_per_kwh * power_kw[:, None]
        + _OVERLOAD_COST * (over_kw > 1e-9) * over_kw
    )
    return running.T.copy()


def _costs(network: Network, request: PartRequest, power_kw: Floats) -> Costs:
    """The tank's terms of the MILP's objective, for modes that draw `power_kw`."""
    tank: Any = network.bodies[request.name]
    horizon, step_h = request.horizon, request.horizon.timeline.step_h
    limits = {side: priced_limit(network, request, side) for side in LIMIT_KEYS}
    hinges = [
        (side, per_k if per_k < np.inf else _HARD_COST) for side, (_, per_k) in limits.items()
    ]
    floors_c = [floor_c for floor_c, _ in limits.values()]
    if tank.reference_max_c is not None:
        hinges.append((-1, step_h * tank.above_reference_cost_per_k_h))
        floors_c.append(np.full(horizon.steps, -tank.reference_max_c))
    nodes = network.nodes[request.name]
    initial_c = nodes.weights @ nodes.initial_c
    debts = [
        (side, tank.end_debt_cost_per_k, side * initial_c)
        for side in network.debt_directions(request.name)
    ]
    value_per_k = request.later_cost_per_kwh * tank.capacity_j_per_k / 3.6e6
    return Costs(
        _running(request, power_kw),
        np.array(hinges),
        np.array(floors_c),
        np.array(debts),
        value_per_k,
    )


@compiled
def _search(
    motion: Motion,
    pumps: Pumps,
    start_c: Floats,
    comfort: int,
    effects: Floats,
    phases: Phases,
    costs: Costs,
    grid: tuple[float, float, float],
    held: int,
) -> Ints:
    """The mode of each step. `effects` are the shares of rated heat, by mode and feed."""
    steps, size, (max_c, mean_cell_k, comfort_cell_k) = len(costs.running), len(start_c), grid
    weights = motion.capacity_j_per_k / motion.capacity_j_per_k.sum()
    cells, stages = len(phases.following) * _MEAN_CELLS * _COMFORT_CELLS, ceil(steps / held)
    room = min(cells, _MAX_STATES)
    # The states before and after a stage alternate between the two halves of these arrays.
    node_c, cost = np.empty((2, room, size)), np.zeros((2, room))
    phase, rank = np.full((2, room), phases.initial), np.empty(room)
    came_by = np.empty((stages, room), np.int32)
    trial_c, spare, slots = np.empty(size), np.empty(size), np.empty(cells, np.int64)
    node_c[0, 0], count, stopped = start_c, 1, np.zeros(effects.shape[1])
    for stage in range(stages):
        now, after, kept = stage % 2, 1 - stage % 2, 0
        slots[:] = -1
        for choice in range(count * len(effects)):
            state, mode = divmod(choice, len(effects))
            total, at = cost[now, state], phase[now, state]
            for node in range(size):
                trial_c[node] = node_c[now, state, node]
            for step in range(stage * held, min(stage * held + held, steps)):
                total += costs.running[step, mode] + phases.costs[at, mode]
                at = phases.following[at, mode]
                if at < 0:
                    break
                advance_pumped(motion, pumps, step, effects[mode], trial_c, spare, stopped)
                for feed in range(costs.stopping.shape[2]):
                    total += costs.stopping[step, mode, feed] * stopped[feed]
                mean_c = 0.0
                for node in range(size):
                    mean_c += weights[node] * trial_c[node]
                if len(costs.risk):
                    total += risk_at(costs.risk, step, mean_c)
                for hinge in range(len(costs.hinges)):
                    short_k = (
                        costs.floors_c[hinge, step] - costs.hinges[hinge, 0] * trial_c[comfort]
                    )
                    total += costs.hinges[hinge, 1] * max(short_k, 0.0)
            if at < 0:
                continue
            ranked = total - costs.value_per_k * mean_c
            if stage == stages - 1:
                for side, per_k, floor_c in costs.debts:
                    total += per_k * max(floor_c - side * mean_c, 0.0)
                ranked = total
            row = min(max(int((max_c - mean_c) / mean_cell_k), 0), _MEAN_CELLS - 1)
            column = min(
                max(int((max_c - trial_c[comfort]) / comfort_cell_k), 0), _COMFORT_CELLS - 1
            )
            cell = (at * _MEAN_CELLS + row) * _COMFORT_CELLS + column
            if slots[cell] < 0 and kept < room:
                slots[cell], rank[kept], kept = kept, np.inf, kept + 1
            slot = slots[cell]
            if slot >= 0 and ranked < rank[slot]:
                rank[slot], cost[after, slot], phase[after, slot] = ranked, total, at
                came_by[stage, slot] = choice
                for node in range(size):
                    node_c[after, slot, node] = trial_c[node]
        count = kept
    modes, state = np.empty(steps, np.int64), int(np.argmin(cost[stages % 2, :count]))
    for stage in range(stages - 1, -1, -1):
        state, mode = divmod(came_by[stage, state], len(effects))
        modes[stage * held : stage * held + held] = mode
    return modes
