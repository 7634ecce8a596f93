"""A device whose physics are a few lines of NumPy, written once for one home and for many."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np

from drsim.core.arrays import Floats, Ints, Mask
from drsim.core.timeline import HOUR_S, Timeline
from drsim.devices.batch import Batch, BatchOutcome, grown
from drsim.devices.simulator import Outcome, Pulse, Simulator
from drsim.grid.site import Site

Arrays = Mapping[str, Any]


class Stride(NamedTuple):
    """A device's step: `power_kw` for the first `on_s`, and what is `stored` afterwards."""

    power_kw: Any
    on_s: Any
    stored: Any
    amounts: Arrays
    cost: Any = 0.0


class Physics(ABC):
    """Every argument is a number, or an array by home. `given` holds `inputs` at that step."""

    # Whether a negative action gives out power in proportion, which the plant may have to cap.
    feeds: ClassVar[bool] = False
    behind_inverter: ClassVar[bool] = False

    @abstractmethod
    def inputs(self, device: Any, timeline: Timeline) -> Arrays:
        """The parameters as numbers, and inputs as arrays by boundary. `initial` is the state."""

    @abstractmethod
    def stride(self, given: Arrays, stored: Any, action: Any, step_s: int) -> Stride: ...

    @abstractmethod
    def state(self, given: Arrays, stored: Any) -> Arrays: ...

    @abstractmethod
    def state_bounds(self, device: Any, timeline: Timeline) -> dict[str, tuple[float, float]]: ...

    def figures(self, given: Arrays, stored: Any) -> Arrays:
        return {}

    def end_debt(self, given: Arrays, stored: Any) -> Any:
        return 0.0 * stored


class Store(NamedTuple):
    """A device that can give out power, as a step begins, with the action that it was given."""

    physics: Physics
    given: Arrays
    stored: Any
    action: Any


class Flow(NamedTuple):
    """The step of a battery or car, with its energy by stretch. Output is negative."""

    energy_kwh: Floats
    stored: Any
    amounts: Arrays
    cost: Any


class PhysicsSimulator(Simulator):
    """A `Physics` in one home, with plain numbers."""

    def __init__(self, physics: Physics, device: Any, timeline: Timeline) -> None:
        self.physics, self._device, self._timeline = physics, device, timeline
        self._inputs = physics.inputs(device, timeline)
        self._by_step = {key: each for key, each in self._inputs.items() if np.ndim(each)}
        self._stored = self._inputs["initial"]

    def _given(self, step: int) -> Arrays:
        return {**self._inputs, **{key: each[step] for key, each in self._by_step.items()}}

    def advance(self, step: int, action: float) -> Outcome:
        step_s = self._timeline.step_s
        stride = self.physics.stride(self._given(step), self._stored, action, step_s)
        self._stored = float(stride.stored)
        pulse = Pulse(step * step_s, step * step_s + float(stride.on_s), float(stride.power_kw))
        return Outcome([pulse], _plain(stride.amounts), cost=float(stride.cost))

    def state(self, step: int, error_k: float = 0.0) -> dict[str, float]:
        return _plain(self.physics.state(self._given(step), self._stored))

    def state_bounds(self, error_k: float = 0.0) -> dict[str, tuple[float, float]]:
        return self.physics.state_bounds(self._device, self._timeline)

    def figures(self) -> dict[str, float]:
        return _plain(self.physics.figures(self._given(0), self._stored))

    def end_debt(self) -> float:
        return float(self.physics.end_debt(self._given(0), self._stored))


def _plain(arrays: Arrays) -> dict[str, float]:
    return {key: np.asarray(value).item() for key, value in arrays.items()}


class PhysicsBatch(Batch):
    """A `Physics` in many homes, with arrays by home."""

    def __init__(self, physics: Physics, slots: int, homes: int, step_s: int) -> None:
        self.physics, self._slots, self._step_s = physics, slots, step_s
        self._tables: dict[str, Floats] = {}
        self._stored = np.zeros(homes)

    def prepare(self, slot: int, device: Any, site: Site, timeline: Timeline) -> None:
        for key, each in self.physics.inputs(device, timeline).items():
            table = self._tables[key] = grown(
                self._tables.get(key, np.zeros((self._slots, 1))), np.size(each)
            )
            table[slot, : np.size(each)] = each

    def _given(self, slots: Ints, steps: Ints | int) -> Arrays:
        given = dict(zip(self._tables, self._firsts.take(slots, axis=1), strict=True))
        return given | {key: self._tables[key][slots, steps] for key in self._by_step}

    def restart(self, homes: Mask, slots: Ints) -> None:
        # Most inputs are constants, and one look-up of them all is quicker than one for each.
        self._firsts = np.array([table[:, 0] for table in self._tables.values()])
        self._by_step = [key for key, table in self._tables.items() if table.shape[1] > 1]
        self._stored[homes] = self._tables["initial"][slots[homes], 0]

    def advance(
        self, slots: Ints, steps: Ints, active: Mask, actions: Floats, cuts_s: Floats
    ) -> BatchOutcome:
        stride = self.physics.stride(self._given(slots, steps), self._stored, actions, self._step_s)
        self._stored = np.where(active, stride.stored, self._stored)
        on_s = np.diff(np.minimum(cuts_s - cuts_s[:, :1], stride.on_s[:, None]))
        amounts = {key: each * active for key, each in stride.amounts.items()}
        return BatchOutcome(
            on_s * (stride.power_kw * active)[:, None] / HOUR_S, amounts, stride.cost * active
        )

    def store(self, slots: Ints, steps: Ints, actions: Floats) -> Store:
        """With `settle`, this takes the place of `advance` where stores step together."""
        return Store(self.physics, self._given(slots, steps), self._stored, actions)

    def settle(self, flow: Flow, active: Mask) -> BatchOutcome:
        self._stored = np.where(active, flow.stored, self._stored)
        amounts = {key: each * active for key, each in flow.amounts.items()}
        return BatchOutcome(flow.energy_kwh * active[:, None], amounts, flow.cost * active)

    def states(self, slots: Ints, steps: Ints, errors_k: Floats) -> Arrays:
        return self.physics.state(self._given(slots, steps), self._stored.copy())

    def figures(self, slots: Ints) -> Arrays:
        return self.physics.figures(self._given(slots, 0), self._stored.copy())

    def end_debts(self, slots: Ints) -> Floats:
        return self.physics.end_debt(self._given(slots, 0), self._stored)
