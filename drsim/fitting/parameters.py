"""What a fit is told, and what it finds."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from drsim.core.arrays import Floats
from drsim.fitting.log import Log
from drsim.fitting.residuals import Innovations
from drsim.fitting.stretches import Stretches

Kind = Literal["room", "fridge", "water_heater"]
Direction = Literal["heating", "cooling"]
FITTED, GIVEN, ASSUMED, SCALED, NET, UNKNOWN, UNRELIABLE = (
    "fitted",
    "given",
    "assumed",
    "in proportion to the COP",
    "net of unlogged heat",
    "not identified",
    "unreliable",
)
TOTAL_LOSS = "total_loss_w_per_k"
SINK_SLOPE = "cop_per_sink_k"
# A parameter is identified if its interval is narrower than this share of it, either way.
IDENTIFIED_SHARE = 0.5


@dataclass(frozen=True)
class Given:
    """What is known apart from the log. `cop` is for heating if the load does both."""

    kind: Kind
    direction: Direction | None = None
    cop: float | None = None
    at_c: float | None = None
    capacity_j_per_k: float | None = None
    tap_c: float | None = None
    horizon_s: float | None = None
    nodes: int = 1
    # Whether it is known which interval each power belongs to.
    is_timed: bool = False
    # Whether the COP also follows the load's own temperature, which is its sink.
    cop_table: bool = False


class Parameter(NamedTuple):
    value: float
    half_width: float
    status: str


UNIDENTIFIED = Parameter(np.nan, np.nan, UNKNOWN)


@dataclass
class LoadFit:
    """`parameters` are by scenario key, but for those that only describe the model.

    `heat_gain_w` is the fitted daily table, without the sun. `faults` are clauses that say why
    the model should not be used. `one_node_c` is the plan's prediction, for a room with a mass.
    """

    log: Log
    stretches: Stretches
    parameters: dict[str, Parameter]
    at_c: dict[str, float]
    rated_kw: dict[str, float]
    heat_gain_w: dict[str, float]
    predicted_c: Floats
    innovations: Innovations
    notes: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    one_node_c: Floats | None = None
    planned_share: float = 0.0
    initial_mass_c: float = np.nan
    # By direction, if the COP follows the sink.
    cop_tables: dict[str, pd.DataFrame] = field(default_factory=dict)

    @property
    def unknown(self) -> list[str]:
        return [key for key, each in self.parameters.items() if each.status == UNKNOWN]

    @property
    def usable(self) -> bool:
        return not (self.faults or self.unknown)
