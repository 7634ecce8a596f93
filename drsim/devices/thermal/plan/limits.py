"""A thermal load's limits in the MILP: eqs. 14 and 15, and the rows of `safe`."""

from dataclasses import dataclass

import numpy as np

from drsim.core.arrays import Floats
from drsim.devices.thermal.controls import Setpoint
from drsim.devices.thermal.description import LoadDescription
from drsim.devices.thermal.one_node import OneNodeModel
from drsim.milp.builder import ABSENT, Columns, Terms, scaled
from drsim.milp.part import PartRequest

# A tank is never overheated now to be less cold later.
_SAFETY_WEIGHT = 100


@dataclass(frozen=True)
class Temperature:
    """θ at each step's end, as `terms` + `constant_c`. Rows on it are eqs. 32 and 33."""

    terms: Terms
    constant_c: Floats
    # The rows that define the temperature variables, if there are any.
    dynamics: Columns | None = None

    def at_starts(self, initial_c: float) -> "Temperature":
        terms = []
        for coefficients, columns in self.terms:
            earlier = np.roll(columns, 1, axis=0)
            earlier[0] = ABSENT
            terms.append((np.roll(np.broadcast_to(coefficients, columns.shape), 1, 0), earlier))
        return Temperature(terms, np.append(initial_c, self.constant_c[:-1]))


@dataclass(frozen=True)
class Limit:
    """side·θ ≥ `floor_c`, but for a `slack_k` at `cost_per_k` if the limit is soft.

    `best_c` is the course that keeps it best, where what even that breaks is excused.
    """

    side: int
    floor_c: Floats
    cost_per_k: float
    slack_k: Columns | None
    best_c: Floats | None


def swing_k(load: LoadDescription) -> float:
    """How far a load's own thermostat lets it stray from the plan."""
    return load.control.deadband_k / 2 if isinstance(load.control, Setpoint) else 0.0


def add_limit(
    load: LoadDescription,
    request: PartRequest,
    model: OneNodeModel,
    temperature: Temperature,
    side: int,
) -> Limit:
    """Eq. 14 for `side` 1, eq. 15 for −1: by the tighter of the steps that meet there."""
    key, equation = ("min_c", "eq14") if side > 0 else ("max_c", "eq15")
    builder, price = request.draft, request.softness.limit_cost(load.planned_capacity_j_per_k)
    floor_c = side * request.horizon.at_step_ends(request.named(key), side) + swing_k(load)
    terms, cost_per_k, slack_k, best_c = scaled(temperature.terms, side), np.inf, None, None
    if price is not None:
        weight = _SAFETY_WEIGHT if side < 0 and load.safety_limit_c is not None else 1
        cost_per_k = weight * price * request.horizon.timeline.step_h
        slack_k = builder.slack(request.named(f"beyond_{key}"), cost_per_k)
        terms = [*terms, (1, slack_k)]
    if price is not None and request.softness.excuses_unavoidable:
        best_c = model.course_c(request.state["temperature_c"], model.gain_k.get(side, 0.0))
        floor_c = np.minimum(floor_c, side * best_c)
    builder.rows(
        request.named(f"{equation}_{key}"), terms, ">=", floor_c - side * temperature.constant_c
    )
    return Limit(side, floor_c, cost_per_k, slack_k, best_c)
