"""The MPC's model as one LP that lives from step to step, with a dive for any integers."""

from time import perf_counter, process_time
from typing import NamedTuple

import numpy as np
import pandas as pd

from drsim.core.arrays import Ints
from drsim.milp.builder import ABSENT
from drsim.milp.matrices import Matrices
from drsim.milp.part import Part
from drsim.milp.stretches import Stretches
from drsim.planning.model import Instance
from drsim.planning.shifting import places
from drsim.solvers.dive import Dive
from drsim.solvers.live import Effort, LiveModel, Outcome
from drsim.solvers.options import WARM_SIMPLEX
from drsim.solvers.report import Report, relative_gap

# The error of a first step is paid at every step, so a dive aims at a smaller gap than it reports.
_DIVE_GAP = 0.0005


class _Loaded(NamedTuple):
    stretches: Stretches
    matrices: Matrices


def is_linear(instance: Instance) -> bool:
    """True for an LP: no integer is left to choose."""
    m = instance.stated.matrices
    return instance.stated.is_plain and not (m.integer & (m.lower != m.upper)).any()


def dived_families(instance: Instance) -> list[str]:
    """The integer variables of the devices that the decomposition could only branch on."""
    milp, builder = instance.milp, instance.milp.builder
    spans = [milp.columns_of[name] for name, part in milp.parts.items() if not _is_searched(part)]
    spans = [span for span in spans if span.start < span.stop]
    return [
        family.name
        for span in spans
        for family in builder.variable_families
        if (family.is_integer or family.name in builder.relaxed_names)
        and span.start <= family.columns.max() < span.stop
    ]


def _is_searched(part: Part) -> bool:
    """True for a chain, and for a store such as a battery or a car that rounds its own binaries."""
    return bool(part.chain or (part.rounded and (part.output_kw or part.owes_energy)))


class RecedingLp:
    """Each solve starts from the last one's basis, moved on by the time that has passed."""

    def __init__(self, integer_steps: int) -> None:
        self._integer_steps, self._effort = integer_steps, Effort()
        self._model = LiveModel(self._effort, **WARM_SIMPLEX)
        self._earlier: _Loaded | None = None

    def solve(self, instance: Instance, gap: float, near: Report | None = None) -> Report | None:
        """None if it finds no plan. The status is "optimal" if it proves `gap`.

        `near` is the decomposition's plan, of which only the fractional binaries need a dive.
        """
        stated, m, earlier = instance.stated, instance.stated.matrices, self._earlier
        now = self._earlier = _Loaded(instance.milp.grid.stretches, m)
        self._model.load(m, places(earlier, now) if earlier else None)
        began, cpu_began, self._effort.iterations = perf_counter(), process_time(), 0
        if is_lp := is_linear(instance):
            best = self._model.solve(with_duals=stated.labelled.is_in_use)
            bound, nodes = best.bound, 0
        else:
            best, bound, nodes = self._dived(instance, gap, near)
        if best.values is None or not m.allows(best.values):
            return None
        status = "optimal" if relative_gap(best.objective, bound) <= gap else "feasible"
        return Report(
            status,
            status,
            stated.by_label(np.where(m.integer, best.values[:-1].round(), best.values[:-1])),
            best.objective,
            min(bound, best.objective),
            solve_seconds=perf_counter() - began,
            cpu_seconds=process_time() - cpu_began,
            size=m.size,
            nodes=nodes,
            iterations=self._effort.iterations,
            duals=None if best.duals is None else m.rows.by_label(best.duals),
            method="lp" if is_lp else "dive",
        )

    def _dived(
        self, instance: Instance, gap: float, near: Report | None
    ) -> tuple[Outcome, float, int]:
        """The best plan, a lower bound, and the number of LPs solved."""
        m, milp, steps = instance.stated.matrices, instance.milp, _steps_of(instance)
        positions = m.variables.positions[instance.stated.labelled.labels]
        slacks = positions[np.concatenate([[ABSENT], *milp.builder.slacks])]
        dive, free = Dive(self._model, m, steps, slacks), np.full(len(m.cost), np.nan)
        # First keep what the decomposition and the devices' own searches have chosen.
        chosen, later, scheduled = free.copy(), free, np.append(free, np.nan)
        if near:
            assert near.values is not None
            is_chosen = m.integer & ~m.variables.mask(dived_families(instance))
            chosen = np.where(is_chosen, near.values[m.variables.labels], np.nan)
            later = np.where(steps < self._integer_steps, np.nan, chosen)
        for columns, values in (part.schedule for part in milp.parts.values() if part.schedule):
            scheduled[positions[columns]] = values
        is_scheduled = ~np.isnan(scheduled[:-1])
        keeps_schedules = is_scheduled.any() and not _is_coupled(instance)
        is_scheduled &= m.integer | keeps_schedules
        bound = dive.run(np.where(is_scheduled, scheduled[:-1], chosen), _DIVE_GAP)
        if near or is_scheduled.any():
            # Then free the first steps of all devices, for a gain that is worth the change.
            bound = np.nan
            is_close = near and relative_gap(dive.best.objective, near.objective) <= gap
            if dive.best.values is None or not (keeps_schedules or is_close):
                bound = dive.run(later, gap)
        return dive.best, near.bound if near else bound, dive.nodes


def _is_coupled(instance: Instance) -> bool:
    """False if each device's cost is just its energy at the import price."""
    grid = instance.milp.grid
    return bool(
        instance.stated.extended
        or grid.situation.prices_power
        or (grid.surplus_kw > 0).any()
        or (grid.most_import_kw > grid.conditions.import_cap_kw).any()
    )


def _steps_of(instance: Instance) -> Ints:
    """By column, the step of each integer. Power levels come before all, and extensions' after."""
    m, builder = instance.stated.matrices, instance.milp.builder
    steps, integer = np.full(len(m.cost) + 1, len(builder.time)), np.append(m.integer, False)
    for family in builder.variable_families:
        if integer[columns := m.variables.get(family.name)].any():
            first = family.coords[0] if family.coords else None
            is_timed = isinstance(first, pd.DatetimeIndex)
            steps[columns.T] = builder.time.searchsorted(first, "right") - 1 if is_timed else -1
    return steps[:-1]
