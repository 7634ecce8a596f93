"""The last resort of a booking: a small MILP, for tasks that the quick search cannot fit.

Minimum powers make fitting cars under a limit a packing problem, which no greedy order solves.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from drsim.core.arrays import Floats
from drsim.devices.booking import TOLERANCE_KW, Charging, Programme, Task, book
from drsim.milp.builder import ABSENT, ModelBuilder, Terms, evaluate
from drsim.milp.matrices import Matrices

# A limit on nodes, unlike one on time, gives the same result on every machine.
_NODE_LIMIT = 200


def book_exactly(tasks: Sequence[Task], room_kw: Floats) -> Floats | None:
    """Σ power ≤ room. It gives the power by task and step, or None if it finds no way."""
    room_kw, steps = np.maximum(room_kw, 0), len(room_kw)
    relaxed = [task._replace(least_kw=0.0) for task in tasks if isinstance(task, Charging)]
    if not relaxed or not book(relaxed, room_kw, np.zeros(steps)).fits:
        return None
    builder = ModelBuilder(pd.RangeIndex(steps), steps)
    powers = [
        _charging(builder, task) if isinstance(task, Charging) else _programme(builder, task)
        for task in tasks
    ]
    builder.rows("room", [term for each in powers for term in each], "<=", room_kw)
    if (solution := _solved(builder)) is None:
        return None
    power_kw = np.array([evaluate(each, solution) for each in powers])
    return power_kw * (power_kw > TOLERANCE_KW)


def _charging(builder: ModelBuilder, car: Charging) -> Terms:
    """least·on ≤ steady ≤ most·on, rest ≤ least·ends, and on + Σ ends so far ≤ 1.

    Σ steady + Σ rest ≥ its energy. The `rest` completes the charge within one stretch.
    """
    steps = np.arange(len(builder.time))
    present = (car.first <= steps) & (steps <= car.last)
    steady, rest = (builder.variables(name, 0, np.inf, present) for name in ("steady", "rest"))
    on, ends = (builder.binaries(name, where=present) for name in ("on", "ends"))
    so_far = np.where(steps <= steps[:, None], ends, ABSENT)
    builder.rows("at_least", [(car.least_kw, on), (-1, steady)], "<=", 0, present)
    builder.rows("at_most", [(1, steady), (-car.most_kw, on)], "<=", 0, present)
    builder.rows("rest", [(1, rest), (-car.least_kw * car.stops, ends)], "<=", 0, present)
    builder.rows("ends_last", [(1, on), (1, so_far)], "<=", 1, present)
    builder.row("energy", [(1, steady), (1, rest)], ">=", car.kw_steps)
    return [(1, steady), (car.stretches, rest)]


def _programme(builder: ModelBuilder, cycle: Programme) -> Terms:
    """Σ start = 1."""
    steps = np.arange(len(builder.time))
    start = builder.binaries("start", where=(cycle.first <= steps) & (steps <= cycle.last))
    builder.row("start_once", [(1, start)], "=", 1)
    began = steps[:, None] - np.arange(len(cycle.profile_kw))
    return [(cycle.profile_kw, np.where(began >= 0, start[np.maximum(began, 0)], ABSENT))]


def _solved(builder: ModelBuilder) -> Floats | None:
    # These import linopy and HiGHS, which most runs of the rule never need.
    from drsim.milp.labelled import LabelledModel
    from drsim.solvers.live import Effort, LiveModel

    labelled, model = LabelledModel(), LiveModel(Effort())
    labelled.fill(builder)
    model.load(matrices := Matrices.of(labelled.filled))
    model.configure(mip_max_nodes=_NODE_LIMIT, mip_feasibility_tolerance=TOLERANCE_KW / 100)
    return model.solve_integer(np.flatnonzero(matrices.integer)).values
