"""From one step's model to the next one's, so that an LP can start from the last basis."""

from typing import Protocol

import numpy as np

from drsim.core.arrays import Ints
from drsim.milp.builder import ABSENT, Columns
from drsim.milp.matrices import Matrices, Numbering
from drsim.milp.stretches import Stretches


class ModelLayout(Protocol):
    @property
    def stretches(self) -> Stretches: ...

    @property
    def matrices(self) -> Matrices: ...


def places(before: ModelLayout, now: ModelLayout) -> tuple[Columns, Columns]:
    """Where each column and row was one step ago. A wrong guess only costs time."""
    # A family is taken to be by interval, stretch or step, as its length suggests. What the
    # horizon has gained is taken to be like its last entry before.
    earlier = {}
    for key in (
        ("step_edges_s",)
        if now.stretches.are_steps
        else ("interval_edges_s", "edges_s", "step_edges_s")
    ):
        old, new = (getattr(each.stretches, key)[:-1] for each in (before, now))
        entries = earlier[len(old), len(new)] = old.searchsorted(new, "right") - 1
        if len(old) > 1:  # a family of differences between neighbours, such as ramps
            earlier.setdefault((len(old) - 1, len(new) - 1), entries[:-1].clip(max=len(old) - 2))
    return (
        _moved(before.matrices.variables, now.matrices.variables, earlier),
        _moved(before.matrices.rows, now.matrices.rows, earlier),
    )


def _moved(before: Numbering, now: Numbering, earlier: dict[tuple[int, int], Ints]) -> Columns:
    labels = np.full(now.count + 1, ABSENT)
    for name, new in now.families.items():
        old = before.families.get(name)
        if old is None or old.shape[1:] != new.shape[1:] or old.ndim != new.ndim:
            continue
        if old.ndim and (entries := earlier.get((len(old), len(new)))) is not None:
            labels.put(new, old.take(entries, axis=0))
        elif old.shape == new.shape:
            labels.put(new, old)
    return before.positions.take(labels.take(now.labels))
