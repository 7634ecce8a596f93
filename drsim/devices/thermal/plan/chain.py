"""A thermal load as a chain, whose state is its temperature."""

from typing import Any

import numpy as np

from drsim.core.arrays import Floats
from drsim.devices.thermal.plan.limits import Limit
from drsim.devices.thermal.plan.planned import PlannedNetwork
from drsim.devices.thermal.plan.pulses import filled_by
from drsim.devices.thermal.plan.safe import Need
from drsim.devices.thermal.plan.switching import has_phases, phases_of
from drsim.devices.thermal.plan.temperatures import Kept
from drsim.milp.builder import ABSENT, evaluate
from drsim.milp.chain import Chain

# The duties that a search tries, as shares of the range above the least. An LP refines them.
_ABOVE_LEAST = np.array([0, 0.12, 0.3, 0.6, 1])


def load_chain(
    planned: PlannedNetwork, kept: Kept, limits: list[Limit], needs: list[Need], risk: Floats | None
) -> Chain:
    """Mode 0 is off. The others are the source's levels, or a few of its duties, by direction."""
    load, request, supply = planned.one_load()
    source, modes, pulses = supply.source, supply.modes, supply.pulses
    model, steps = planned.model.one_node(), request.horizon.steps
    push_k, power_kw, columns = [np.zeros((steps, 1))], [np.zeros(1)], [np.full((steps, 1), ABSENT)]
    rests, complete, directions = [(columns[0], 0.0)], True, [0]
    for block in (block for block in modes if block.exclusive):
        effects, shares, on = block.effects, np.atleast_2d(block.shares).max(axis=0), block.columns
        own_rests: list[Any] = [(columns[0], 0.0)] * on.shape[1]
        for rest in (m for m in modes if not m.exclusive and m.direction == block.direction):
            if rest.shares[0] > 0:
                knots = len(rest.shares)
                tried = _ABOVE_LEAST[None] if knots == 1 else np.eye(knots, knots + 1, 1)
                effects, shares = effects + rest.effects @ tried, shares + rest.shares @ tried
                on, complete = np.repeat(on, tried.shape[1], axis=1), False
                own_rests = [(rest.columns, share) for share in tried.T]
        push_k.append(model.gain_k[block.direction][:, None] * effects)
        power_kw.append(source.actuators[block.direction].power_kw * shares)
        columns.append(on)
        rests += own_rests
        directions += [block.direction] * len(own_rests)
    binaries = np.hstack(columns)

    floors_c = {side: np.full(binaries.shape, -np.inf) for side in (1, -1)}
    for mode, (rest_columns, share) in enumerate(rests if needs else []):
        solution = np.zeros(request.draft.size + 1)
        solution[binaries[:, mode]], solution[rest_columns] = 1, share
        for need in needs:
            need_c = np.where(need.matters, need.rhs_c - evaluate(need.action, solution), -np.inf)
            floors_c[need.side][:, mode] = np.maximum(floors_c[need.side][:, mode], need_c)

    modes_kw, stretch_kw, implied = np.concatenate(power_kw), None, []
    for direction, pulse in pulses.items():
        rated_kw = source.actuators[direction].power_kw
        filled = filled_by(modes_kw / rated_kw * np.equal(directions, direction), request.stretches)
        stretch_kw = rated_kw * filled + (0.0 if stretch_kw is None else stretch_kw)
        implied.append((pulse.full, filled >= 1 - 1e-12))
    low, high = limits
    debts = [load.end_debt_cost_per_k * (side in source.actuators) for side in (1, 0, -1)]
    return Chain(
        initial=planned.start_c[0],
        decay=model.decay,
        drift=model.drift_k,
        push=np.hstack(push_k),
        power_kw=modes_kw,
        columns=binaries,
        least_start=floors_c[1],
        most_start=-floors_c[-1],
        low=low.floor_c,
        high=-high.floor_c,
        final=(planned.network.initial_c + np.array([-1.0, 0, 1]), np.array(debts)),
        complete=complete,
        phases=phases_of(source, supply.request, directions) if has_phases(source) else None,
        below_cost=low.cost_per_k,
        above_cost=high.cost_per_k,
        reference=np.inf if load.reference_max_c is None else load.reference_max_c,
        reference_cost=load.above_reference_cost_per_k_h * request.horizon.timeline.step_h,
        state=kept.columns[:, 0],
        dynamics=kept.rows[request.name],
        risk=risk,
        stretch_kw=stretch_kw,
        implied=implied,
    )
