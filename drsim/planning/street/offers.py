"""What passes between a street and its homes. Arrays are by the feeder's meter interval."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

from scipy.sparse import csr_array

from drsim.core.arrays import Floats
from drsim.milp.matrices import Matrices


class Terms(NamedTuple):
    """A price on a home's net energy, and the room that it has around the plan that it holds.

    Room below zero asks it to move. Each kWh beyond its room costs the penalty.
    """

    price_per_kwh: Floats
    room_up_kw: Floats
    room_down_kw: Floats
    penalty_per_kwh: Floats


class Offer(NamedTuple):
    """A plan's own `cost` and net power, and the range of net power that the home has.

    No plan costs less than `bound` with the terms included.
    """

    cost: float
    net_kw: Floats
    least_kw: Floats
    most_kw: Floats
    bound: float


class HeldPlan(NamedTuple):
    """A home as a step begins: the plan that it holds, from the interval `first` on.

    `metered_kw` is that of the intervals that closed in the last step. The horizon has `steps`.
    """

    first: int
    held_kw: Floats
    metered_kw: Floats
    dearest_price_per_kwh: float
    steps: int


class HomeBlock(NamedTuple):
    """A home's whole MILP. Its net power on the feeder is `to_feeder` @ columns + `fixed_kw`."""

    matrices: Matrices
    to_feeder: csr_array
    fixed_kw: Floats


class Homes(Protocol):
    """Each answers `offer(terms)`, and on `hold()` takes its last offer as its plan.

    In a small street, each also gives its `block(bills_level)`, and then turns a solution of that
    into an offer with `offer_solution(values)`.
    """

    size: int

    def ask(self, method: str, by_home: Mapping[int, tuple[Any, ...]]) -> dict[int, Any]: ...

    def ask_all(self, method: str, *arguments: Any) -> list[Any]: ...
