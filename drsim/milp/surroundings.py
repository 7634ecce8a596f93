"""The rest of the home, as a battery meets it whose power depends on the meter."""

from typing import NamedTuple

from drsim.core.arrays import Floats, Mask
from drsim.milp.affine import Affine


class Surroundings(NamedTuple):
    """By stretch, with the devices that act before the battery in the plant."""

    net_kw: Affine
    # PV less all that is drawn. The output of other stores does not add to it.
    surplus_kw: Affine
    # PV that the inverter or curtailment would lose unless the battery takes it.
    lost_kw: Affine
    # What PV and the other batteries leave of the inverter. None without one.
    inverter_room_kw: Affine | None
    # The most that the plant lets the home export while a store gives power. It may be infinite.
    export_limit_kw: Floats
    # By step: whether a price or a limit changes within it.
    tariff_varies: Mask
    # By step: the power up to which the bill does not depend on when in the step it charges.
    even_cost_kw: Floats
    # Whether no battery acts after it.
    is_last: bool
