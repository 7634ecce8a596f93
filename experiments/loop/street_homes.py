"""A street's homes on their workers, each with its own seed and its own copy of the user's code."""

import pickle
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

from drsim.experiments.loop.home_pool import HomePool, home_pool, packed
from drsim.experiments.loop.processes import Placement
from drsim.planning.formulations import BUILTIN, FORMULATIONS, Definition
from drsim.scenario.street import Street


@dataclass(frozen=True)
class _Recipe:
    """`formulations` were registered in the driver, and so are unknown to a worker."""

    make: Callable[..., Any]
    street: Street
    seeds: list[int]
    code: bytes
    formulations: dict[str, Definition]

    def __call__(self, home: int) -> Any:
        FORMULATIONS.update(self.formulations)
        return self.make(self.street, home, self.seeds[home], *pickle.loads(self.code))


def street_homes(
    make: Callable[..., Any], street: Street, seed: int, code: tuple[Any, ...], placement: Placement
) -> AbstractContextManager[HomePool]:
    """Each is `make(street, home, its seed, *code)`."""
    own = {name: each for name, each in FORMULATIONS.items() if name not in BUILTIN}
    recipe = _Recipe(make, street, street.seeds(seed), packed(code), own)
    return home_pool(recipe, street.size, street.timeline.steps, placement)
