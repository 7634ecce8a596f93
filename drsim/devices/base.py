"""What the plant, the plan and the baseline ask of a device."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from math import inf
from typing import Any, ClassVar, Self

import numpy as np
from gymnasium.spaces import Box, Discrete

from drsim.core.arrays import Floats
from drsim.core.spec import Spec
from drsim.core.timeline import Timeline
from drsim.devices.batch import Batch, OneByOne
from drsim.devices.booking import Task
from drsim.devices.group import Group
from drsim.devices.outlook import Demand
from drsim.devices.outlook import Outlook as Outlook
from drsim.devices.simulator import Simulator
from drsim.grid.site import Site
from drsim.milp.part import Part, PartRequest
from drsim.signals.channel import Channel, Forecast

State = Mapping[str, float]


class Device(Spec, ABC):
    """The base class of a device's description, which is all that the plant and the MILP share.

    It is an immutable pydantic model whose fields are the device's scenario keys. A subclass gives
    `kind` a default, and defines `rated_kw`, `action_space`, `simulator`, `formulate` and
    `baseline_action`. docs/new-device.md has an example.
    """

    kind: str

    # Whether its rules answer to the rest of the home's power, and so come after the others.
    follows_load: ClassVar[bool] = False
    # Whether it stores energy at a power of its choice, and so takes the room that loads leave.
    modulates: ClassVar[bool] = False

    def __init_subclass__(cls, **keys: Any) -> None:
        """A class with a simulator of its own must not inherit its parent's fast physics."""
        super().__init_subclass__(**keys)
        if "simulator" in vars(cls):
            for name in {"fast_simulator", "batch"} - vars(cls).keys():
                setattr(cls, name, getattr(Device, name))

    @property
    @abstractmethod
    def rated_kw(self) -> float:
        """The highest electrical power that it draws. [kW]"""

    @abstractmethod
    def action_space(self) -> Discrete | Box | None:
        """The Gymnasium space of its action, which is one number. None if it takes no action."""

    @abstractmethod
    def simulator(self, site: Site, timeline: Timeline) -> Simulator:
        """A new `Simulator` of this device, in its initial state, for a run on `timeline`."""

    @abstractmethod
    def formulate(self, request: PartRequest) -> Part:
        """Add this device's variables, constraints and costs to the MILP.

        Parameters
        ----------
        request
            The model builder `draft`, the `horizon`, and the device's measured `state`.

        Returns
        -------
        Part
            Its power in terms of its variables, and how to read its actions from a solution.
        """

    @abstractmethod
    def baseline_action(self, state: State, forecast: Forecast, outlook: Outlook) -> float:
        """The device's action in a home with no energy manager. It is also the MPC's fallback.

        Parameters
        ----------
        state
            Its measured state, as `Simulator.state` gives it.
        forecast
            Its own inputs by channel, for this step and those ahead.
        outlook
            The prices ahead [currency/kWh], the rest of the home's `net_kw` [kW] and `step_s` [s].

        Returns
        -------
        float
            A number in its action space.
        """

    def couplings(self) -> dict[str, tuple[str, ...]]:
        """By its own key, the names of other devices whose physics it shares."""
        return {}

    def group(self, members: Mapping[str, "Device"]) -> Group:
        """The plant and plan of `members`, which are itself and all that is coupled to it."""
        raise NotImplementedError(f"{type(self).__name__} has couplings, so it must define group")

    @property
    def extra_sensors(self) -> tuple[str, ...]:
        """Temperatures in its state, beside `temperature_c`, that get sensor noise of their own."""
        return ()

    def fast_simulator(self, site: Site, timeline: Timeline) -> Simulator:
        """One in closed form, if `simulator` integrates numerically."""
        return self.simulator(site, timeline)

    def batch(self, slots: int, homes: int, step_s: int) -> Batch:
        """This device in many homes. One of its own makes the vector environments fast."""
        return OneByOne(homes)

    def batches_with(self, other: "Device") -> bool:
        """Whether this device's `batch` can hold another of its kind with the same actions."""
        return type(other) is type(self)

    def rule_action(self, state: State, forecast: Forecast, outlook: Outlook) -> float:
        """Its action under the "rule" controller. By default this is `baseline_action`."""
        return self.baseline_action(state, forecast, outlook)

    def mean_kw(self, action: float, state: State, step_s: int) -> float:
        """The mean power of an action over this step, which other devices' rules allow for. [kW]"""
        return action * self.rated_kw

    @property
    def least_running_kw(self) -> float:
        """The peak that it cannot avoid if it is to do its job. [kW]"""
        return self.rated_kw

    def demand(self, action: float, state: State, forecast: Forecast, outlook: Outlook) -> Demand:
        """What "rule" expects it to draw after this action. By default, `mean_kw` in this step."""
        power_kw = outlook.padded([self.mean_kw(action, state, outlook.step_s)])
        return Demand(power_kw, power_kw)

    def tasks(self, state: State, timeline: Timeline, step: int, outlook: Outlook) -> list[Task]:
        """Work with a deadline, for which "rule" books room under the power limit."""
        return []

    def urgency(self, action: float, state: State) -> float:
        """Who gets power first under an overload. 1 is a need at its limit; inf cannot wait."""
        return inf

    def reduced_action(
        self, action: float, state: State, most_kw: float, outlook: Outlook
    ) -> float:
        """The action nearest to this one that draws at most `most_kw`, if it can give way."""
        return action

    def channels(self, site: Site, timeline: Timeline) -> dict[str, Channel]:
        """The per-step inputs that `formulate` and `baseline_action` receive."""
        return {}

    def check(self, site: Site, timeline: Timeline) -> None:
        """Raise InputError for any fault that shows only against the run."""

    def notes(self, site: Site, timeline: Timeline) -> list[str]:
        """What this run leaves out or has to assume about the device. Each is also a warning."""
        return []

    def subdivided(
        self, recorded: Mapping[Any, Any], step_s: int, parts: int
    ) -> tuple[Self, Floats]:
        """A device and actions that repeat a recorded physical input in `parts` times the steps."""
        return self, np.repeat(np.asarray(recorded["action"]), parts)
