"""A small street as one MILP. With few homes, prices and turns may miss what branching finds."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import block_diag, csr_array, eye_array, hstack, vstack

from drsim.core.arrays import Floats
from drsim.milp.matrices import Matrices
from drsim.planning.street.offers import HomeBlock, Homes, Offer
from drsim.scenario.street import FEEDER_TOLERANCE_KW, FeederLimits
from drsim.solvers.live import Effort, LiveModel, Outcome

# A street is small, or tiny, up to this many steps, summed over its homes.
MOST_HOME_STEPS, TINY_HOME_STEPS = 600, 100


def joint_offers(
    homes: Homes, limits: FeederLimits, solve: Callable[[Matrices], Floats | None]
) -> dict[int, Offer]:
    """Each home's offer from a solution of the joint MILP, or none if `solve` gives none.

    A home whose meter would bill another power level, and so export another amount, gets the rows
    against that, and the street is solved again. They are too slow to give to every home.
    """
    bills_level = np.zeros(homes.size, bool)
    while True:
        blocks = list(homes.ask("block", dict(enumerate(zip(bills_level.tolist())))).values())
        if None in blocks or (values := solve(_joined(blocks, limits))) is None:
            return {}
        ends = np.cumsum([len(block.matrices.cost) for block in blocks])
        by_home = np.split(values, ends)[:-1]
        offers = homes.ask("offer_solution", dict(enumerate(zip(by_home))))
        planned_kw = [b.to_feeder @ x + b.fixed_kw for b, x in zip(blocks, by_home, strict=True)]
        errors_kw = np.abs(planned_kw - np.array([offer.net_kw for offer in offers.values()]))
        differs = errors_kw.max(axis=1) > FEEDER_TOLERANCE_KW
        if not (differs & ~bills_level).any():
            return offers
        bills_level |= differs


def _joined(blocks: Sequence[HomeBlock], limits: FeederLimits) -> Matrices:
    """The homes' models, and last the rows −export limit ≤ Σ net power ≤ import limit."""
    parts = [block.matrices for block in blocks]

    def joined(key: str) -> Floats:
        return np.concatenate([getattr(part, key) for part in parts])

    on_feeder = hstack([block.to_feeder for block in blocks])
    fixed_kw = np.sum([block.fixed_kw for block in blocks], axis=0)
    return replace(
        parts[0],
        cost=joined("cost"),
        lower=joined("lower"),
        upper=joined("upper"),
        integer=joined("integer").astype(bool),
        matrix=csr_array(vstack([block_diag([part.matrix for part in parts]), on_feeder])),
        row_lower=np.append(joined("row_lower"), -limits.export_kw - fixed_kw),
        row_upper=np.append(joined("row_upper"), limits.import_kw - fixed_kw),
    )


def with_slack(whole: Matrices, cost_per_kw: Floats, most_kw: Floats | float) -> Matrices:
    """The joint model with further columns, by which the street may pass either limit."""
    count = len(cost_per_kw)
    on_feeder = eye_array(len(whole.row_lower), count, k=count - len(whole.row_lower))
    return replace(
        whole,
        cost=np.concatenate([whole.cost, cost_per_kw, cost_per_kw]),
        lower=np.pad(whole.lower, (0, 2 * count)),
        upper=np.append(whole.upper, np.tile(np.broadcast_to(most_kw, count), 2)),
        integer=np.pad(whole.integer, (0, 2 * count)),
        matrix=csr_array(hstack([whole.matrix, -on_feeder, on_feeder])),
    )


def branched(whole: Matrices, **options: Any) -> Outcome:
    """`options` are HiGHS's."""
    model = LiveModel(Effort())
    model.load(whole)
    if not whole.integer.any():  # HiGHS gives no bound of an LP that it is asked to branch on
        return model.solve()
    return model.solve_integer(np.flatnonzero(whole.integer), **options)
