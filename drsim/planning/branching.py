"""Branch and bound after the MPC's search, where that left a wide gap in a small model."""

from dataclasses import replace
from time import perf_counter, process_time

import numpy as np

from drsim.milp.builder import ABSENT
from drsim.planning.model import Instance
from drsim.solvers.live import Effort, LiveModel
from drsim.solvers.options import LEAN_HIGHS
from drsim.solvers.report import Report, relative_gap

# Counts, unlike a time limit, give the same result on every machine.
_MOST_BINARIES, _MOST_NODES = 150, 300
# As shares of the costs and revenues together, whose sum may be near zero.
_WIDE_GAP, _CLOSED_GAP = 0.01, 0.002


def branched_if_wide(instance: Instance, report: Report, gap: float) -> Report:
    """`report`, or that of branch and bound from its plan. The status is "optimal" within `gap`."""
    stated, m = instance.stated, instance.stated.matrices
    if np.count_nonzero(m.integer & (m.lower < m.upper)) > _MOST_BINARIES:
        return report
    assert report.values is not None
    start = report.values[m.variables.labels]
    spent = np.append(np.abs(m.cost * start) * (m.lower < m.upper), 0)
    spent[np.concatenate([[ABSENT], *instance.milp.builder.slacks])] = 0
    if report.objective - report.bound <= _WIDE_GAP * spent.sum() + 1e-9:
        return report

    began, cpu_began, effort = perf_counter(), process_time(), Effort()
    model = LiveModel(effort, **LEAN_HIGHS)
    model.load(m)
    limits = {"mip_max_nodes": _MOST_NODES, "mip_abs_gap": _CLOSED_GAP * spent.sum()}
    outcome = model.solve_integer(np.flatnonzero(m.integer), start, mip_rel_gap=0.0, **limits)
    found = outcome.values
    if found is not None and outcome.objective < report.objective and m.allows(found):
        values = stated.by_label(np.where(m.integer, found[:-1].round(), found[:-1]))
        report = replace(report, values=values, objective=outcome.objective)
    bound = min(max(report.bound, outcome.bound), report.objective)
    status = "optimal" if relative_gap(report.objective, bound) <= gap else "feasible"
    return replace(
        report,
        status=status,
        message=status,
        bound=bound,
        solve_seconds=perf_counter() - began,
        cpu_seconds=process_time() - cpu_began,
        nodes=effort.nodes,
        iterations=effort.iterations,
    ).after(report, "branch_and_bound")
