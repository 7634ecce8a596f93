"""A small street as one MILP. With few homes, prices may leave a gap that branching closes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import block_diag, csr_array, hstack, vstack

from drsim.core.arrays import Floats
from drsim.planning.options import PlanOptions
from drsim.planning.street.home import Block
from drsim.scenario.street import FeederLimits
from drsim.solvers.live import Effort, LiveModel

MOST_HOME_STEPS = 600
_NODE_LIMIT = 2000


def solve_jointly(
    blocks: Sequence[Block],
    limits: FeederLimits,
    options: PlanOptions,
    known: tuple[float, float],
    seconds: float,
) -> tuple[float, list[Floats]]:
    """A bound, and each home's columns if it beats the `known` bound and cost."""
    parts, (bound, cost) = [block.matrices for block in blocks], known

    def joined(key: str) -> Floats:
        return np.concatenate([getattr(part, key) for part in parts])

    on_feeder = hstack([block.to_feeder for block in blocks])
    whole = replace(
        parts[0],
        cost=joined("cost"),
        lower=joined("lower"),
        upper=joined("upper"),
        integer=joined("integer").astype(bool),
        matrix=csr_array(vstack([block_diag([part.matrix for part in parts]), on_feeder])),
        row_lower=np.append(joined("row_lower"), -limits.export_kw),
        row_upper=np.append(joined("row_upper"), limits.import_kw),
    )
    model = LiveModel(Effort())
    model.load(whole)
    outcome = model.solve_integer(
        np.flatnonzero(whole.integer),
        mip_rel_gap=options.gap,
        mip_abs_gap=1e-9,
        mip_max_nodes=options.node_limit or _NODE_LIMIT,
        time_limit=seconds,
        random_seed=options.solver_seed or 0,
        objective_bound=cost,
        objective_target=bound / (1 - np.sign(bound) * options.gap),
    )
    if outcome.values is None or outcome.objective >= cost:
        return min(outcome.bound, cost), []
    ends = np.cumsum([len(part.cost) for part in parts])
    return outcome.bound, np.split(outcome.values[:-1], ends[:-1])
