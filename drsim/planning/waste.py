"""Solutions that waste energy in ways that the plant cannot.

A model has direction binaries only where the tariff's prices would reward waste. Elsewhere a
solution may still waste at no cost, or because an extension rewards it. So each one is checked.
"""

import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, vstack

from drsim.core.arrays import Floats
from drsim.milp.builder import evaluate
from drsim.milp.matrices import FEASIBILITY_TOLERANCE
from drsim.planning.model import HomeModel, Instance
from drsim.solvers.live import Effort, LiveModel
from drsim.solvers.report import Report

_WASTES = (
    "the changed model rewards waste, so the plan imports and exports, or charges and discharges, "
    "at once; make the change through extend=, which then forbids that"
)


def solve_without_waste(
    home: HomeModel, solve: Callable[[], tuple[Instance, Report]], steps: int | None = None
) -> tuple[Instance, Report]:
    """Call `solve`. If waste pays in the first `steps`, forbid it in `home` and call it again."""
    instance, report = solve()
    tidy = without_waste(instance, report, steps)
    # Waste that an extension rewards can also leave the model unbounded.
    may_be_unbounded = home.extensions and report.status in ("infeasible", "failed")
    if home.was_changed:  # filling it again would lose the user's changes
        if not tidy:
            warnings.warn(_WASTES, stacklevel=4)
    elif (not tidy or may_be_unbounded) and home.forbid_waste():
        return solve()
    return instance, tidy or report


def without_waste(instance: Instance, report: Report, steps: int | None = None) -> Report | None:
    """`report`, or an equally good one, with no waste in its first `steps`. None if waste pays."""
    if report.values is None:
        return report
    if _stores_waste(instance, report.values, steps):
        values = _with_least_output(instance, report.values)
        if values is None or _stores_waste(instance, values, steps):
            return None
        report = replace(report, values=values)
    assert report.values is not None
    return None if _gains_at_the_meter(instance, report.values) else report


def _stores_waste(instance: Instance, by_label: Floats, steps: int | None) -> bool:
    """By charging and discharging at once, or by discharging into spill."""
    milp = instance.milp
    if not (stores := [part for part in milp.parts.values() if part.output_kw]):
        return False
    solution = instance.stated.by_column(by_label)
    wastes = milp.grid.spills_output(solution)
    for part in stores:
        output_kw = evaluate(part.output_kw, solution)
        taken_kw = evaluate(part.power_kw, solution) + output_kw
        wastes |= np.minimum(output_kw, taken_kw) > FEASIBILITY_TOLERANCE / 10
    return bool(wastes[:steps].any())


def _with_least_output(instance: Instance, by_label: Floats) -> Floats | None:
    """Of the solutions with the same integers that cost no more, the one that discharges least."""
    stated = instance.stated
    if not stated.is_plain:
        return None
    m, output = stated.matrices, np.zeros(len(stated.matrices.cost) + 1)
    for part in instance.milp.parts.values():
        for _, columns in (*part.output_kw, *part.stretch_output_kw):
            output[m.variables.positions[stated.labelled.labels[columns]]] = 1
    values, model = by_label[m.variables.labels], LiveModel(Effort())
    least = replace(
        m,
        cost=output[:-1],
        lower=np.where(m.integer, values, m.lower),
        upper=np.where(m.integer, values, m.upper),
        matrix=csr_array(vstack([m.matrix, csr_array(m.cost[None])])),
        row_lower=np.append(m.row_lower, -np.inf),
        row_upper=np.append(m.row_upper, m.cost @ values + 1e-9),
    )
    model.load(least)
    found = model.solve().values
    return None if found is None else stated.by_label(found)


def _gains_at_the_meter(instance: Instance, by_label: Floats) -> bool:
    """Whether an extension gains by importing and exporting at once, or by spilling early."""
    stated, grid = instance.stated, instance.milp.grid
    if not stated.extended:
        return False
    solution = stated.by_column(by_label)
    metered_kw = grid.metered_kw(solution)
    if np.abs(metered_kw - grid.flows_kw(solution)).max() <= FEASIBILITY_TOLERANCE:
        return False
    mended, whole = by_label.copy(), stated.whole
    mended[stated.labelled.labels[np.array([grid.import_kw, grid.export_kw, grid.spill_kw])]] = (
        metered_kw
    )
    for name, by_interval in zip(("import_kw", "export_kw"), metered_kw, strict=False):
        mended[stated.built.variables.families[name]] = grid.stretches.step_means(by_interval)
    before, after = by_label[whole.variables.labels], mended[whole.variables.labels]
    costs_more = whole.cost @ (after - before) > 1e-7
    return not stated.is_plain or bool(costs_more) or not whole.allows(after)
