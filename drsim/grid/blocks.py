"""Energy blocks: an extra price on a billing period's import beyond each threshold."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from drsim.core.arrays import Floats, Mask
from drsim.grid.connection import Connection
from drsim.milp.builder import Columns, Terms, values_of


class Blocks(NamedTuple):
    """By threshold, and for many homes then by home: where the price changes, and by how much."""

    thresholds_kwh: Floats
    rises_per_kwh: Floats

    def for_share(self, share: Any) -> "Blocks":
        """The blocks of this share of a billing period."""
        return self._replace(thresholds_kwh=share * self.thresholds_kwh)

    def cost(self, import_kwh: Any) -> Any:
        """Σ rise·(import − threshold)⁺."""
        return (self.rises_per_kwh * np.maximum(import_kwh - self.thresholds_kwh, 0)).sum(axis=0)

    def extra_per_kwh(self, import_kwh: float) -> float:
        """The extra price of the next kWh."""
        return float(self.rises_per_kwh @ (self.thresholds_kwh <= import_kwh))

    @property
    def extra_range_per_kwh(self) -> tuple[float, float]:
        """The least and the most extra price of any block. The first block's is zero."""
        extras = self.rises_per_kwh.cumsum()
        return float(extras.min(initial=0)), float(extras.max(initial=0))


def block_cost_terms(
    connection: Connection, blocks: Blocks, so_far_kwh: float, inside: Mask, suffix: str
) -> Terms:
    """What the blocks add to the cost of E, the energy imported in the intervals `inside`.

    Each threshold within reach has beyond = (E − room)⁺, where room is what is left of it. If the
    price rises there, E − beyond ≤ room is enough. If it falls, a binary z says that it is passed:
    also beyond ≤ (most − room)·z, and beyond ≤ E − room·z.
    """
    builder, hours = connection.builder, connection.intervals.hours[inside]
    import_kw, most_kwh = connection.import_kw[inside], hours @ connection.most_import_kw[inside]
    rooms_kwh, rises = blocks.thresholds_kwh - so_far_kwh, blocks.rises_per_kwh
    index = pd.RangeIndex(1, len(rises) + 1, name="block")
    reachable = (rooms_kwh > 0) & (rooms_kwh < most_kwh) & (rises != 0)
    cheaper = reachable & (rises < 0)

    name = f"beyond_threshold{suffix}_kwh"
    beyond = builder.variables(name, 0, most_kwh - rooms_kwh, reachable, index)
    within = [(hours, np.tile(import_kw, (len(index), 1))), (-1, beyond)]
    builder.rows(f"block_room{suffix}", within, "<=", rooms_kwh, reachable, index)
    if cheaper.any():
        passes = builder.family(f"passes_threshold{suffix}", [index], 0, 1, cheaper, True)
        reached = [(1, beyond), (rooms_kwh - most_kwh, passes)]
        builder.rows(f"cheaper_block_reached{suffix}", reached, "<=", 0, cheaper, index)
        builder.rows(
            f"cheaper_block{suffix}", [*within, (-rooms_kwh, passes)], ">=", 0, cheaper, index
        )

        def rounding(solution: Floats) -> tuple[Columns, Mask]:
            return passes[cheaper], hours @ values_of(import_kw, solution) > rooms_kwh[cheaper]

        connection.roundings.append(rounding)
    return [(hours * blocks.extra_per_kwh(so_far_kwh), import_kw), (rises, beyond)]
