"""What passes between a street and its homes. Arrays are by the feeder's meter interval."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

from drsim.core.arrays import Floats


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


class Outlook(NamedTuple):
    """A home as a step begins: the plan that it holds, from the interval `first` on.

    `metered_kw` is that of the intervals that closed in the last step.
    """

    first: int
    held_kw: Floats
    metered_kw: Floats
    dearest_price_per_kwh: float


class Homes(Protocol):
    """Each answers `offer(terms)`, and on `hold()` takes its last offer as its plan."""

    size: int

    def ask(
        self, method: str, by_home: Mapping[int, tuple[Any, ...]], is_query: bool = False
    ) -> dict[int, Any]: ...

    def ask_all(self, method: str, *arguments: Any, is_query: bool = False) -> list[Any]: ...
