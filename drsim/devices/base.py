"""What the plant, the plan and the baseline ask of a device."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from math import inf
from typing import Any, ClassVar, Self

import numpy as np
from gymnasium.spaces import Box, Discrete

from drsim.core.arrays import Floats
from drsim.core.errors import InputError
from drsim.core.spec import Spec
from drsim.core.timeline import Timeline
from drsim.devices.batch import Batch
from drsim.devices.booking import Task
from drsim.devices.comfort import Scored
from drsim.devices.group import Group
from drsim.devices.outlook import Demand
from drsim.devices.outlook import Outlook as Outlook
from drsim.devices.simulator import Simulator
from drsim.grid.site import Site
from drsim.milp.beyond import Claim
from drsim.milp.part import Part, PartRequest
from drsim.signals.channel import Channel, Forecast
from drsim.signals.curve import Curve
from drsim.signals.fields import signal_fields
from drsim.signals.kinds import Signal
from drsim.signals.places import signals_in

State = Mapping[str, float]

# By comfort limit: how to pick its tightest value in a step.
_TIGHTEST = {"min_c": np.maximum, "max_c": np.minimum}


class Device(Spec, ABC):
    """The base class of a device's description, which is all that the plant and the MILP share.

    It is an immutable pydantic model whose fields are the device's scenario keys. A subclass gives
    `kind` a default, and defines `rated_kw`, `action_space`, `simulator`, `formulate` and
    `baseline_action`. It may ask for inputs in `signals`, and has its comfort scored if it has the
    keys `min_c` or `max_c`. docs/new-device.md has an example.
    """

    kind: str

    # True if its rules need the other devices' power in `outlook.net_kw`, and so are asked last.
    follows_load: ClassVar[bool] = False
    # True for a store of variable power. Under a power limit it gets what the loads leave.
    modulates: ClassVar[bool] = False

    def __init_subclass__(cls, **keys: Any) -> None:
        """A subclass that overrides `simulator` loses its parent's closed form and batch."""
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
            The model builder `draft`, the `horizon`, and the device's `state` and `forecast`.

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
            Its `signals` and comfort limits by name, for this step and those ahead.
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

    def signals(self, site: Site) -> Mapping[str, Signal | None]:
        """The inputs that it asks for, by name: any of its own signal-valued keys, or the site's.

        Each is forecast in observations, as "<device>.<name>". `formulate` and the rules get that
        forecast, and the simulator gets the truth from `curves`.
        """
        return {}

    @property
    def comfort_limits(self) -> dict[str, Signal]:
        """Its keys `min_c` and `max_c`, if it has them as signals. They are inputs too."""
        return {key: getattr(self, key) for key in signal_fields(self) if key in _TIGHTEST}

    def curves(self, site: Site, timeline: Timeline) -> dict[str, Curve]:
        """The true course of each input, for the simulator.

        `curve.at(t_s)` is the value at an instant, and `curve.means(timeline.edges_s(step, 1))`
        the mean over a step.
        """
        curves = {}
        for name, signal in {**self.signals(site), **self.comfort_limits}.items():
            if not isinstance(signal, Signal):
                raise InputError(f"its input {name} has no signal; add that key, here or in [site]")
            curves[name] = signal.curve(timeline)
        return curves

    def channels(self, site: Site, timeline: Timeline) -> dict[str, Channel]:
        """Each input as one number per step: its mean, or the tightest value of a limit."""
        if not (curves := self.curves(site, timeline)):
            return {}
        # An input gets the kind of forecast of the scenario key that it comes from.
        keys = [(str(at[-1]), signal) for at, _, signal in (*signals_in(self), *signals_in(site))]
        signals, channels = self.signals(site), {}
        for name, curve in curves.items():
            sources = [key for key, signal in keys if signal is signals.get(name)]
            source = name if name in sources or not sources else sources[0]
            channels[name] = Channel(curve, extreme=_TIGHTEST.get(name), signal=source)
        return channels

    def check_inputs(self, site: Site, timeline: Timeline) -> None:
        """Raise InputError if an input is missing, or if the comfort limits cross."""
        curves = self.curves(site, timeline)
        if not curves.keys() >= _TIGHTEST.keys():
            return
        if crossing := curves["max_c"].minus(curves["min_c"]).first_outside(0, inf):
            when_s, band_k = crossing
            raise InputError(
                f"min_c is {-band_k:g} K above max_c at {timeline.describe(when_s)}; "
                "lower min_c or raise max_c"
            )

    @property
    def most_supplied_kw(self) -> float:
        """A bound on the power that it can feed into the home, for observation spaces. [kW]"""
        return getattr(self, "discharge_kw", None) or self.rated_kw

    def fast_simulator(self, site: Site, timeline: Timeline) -> Simulator:
        """A simulator in closed form, for a device whose `simulator` integrates numerically."""
        return self.simulator(site, timeline)

    def scored_simulator(self, site: Site, timeline: Timeline, closed_form: bool) -> Simulator:
        """What the plant steps. A device without a `batch` of its own has its comfort scored."""
        simulator = (self.fast_simulator if closed_form else self.simulator)(site, timeline)
        if type(self).batch is not Device.batch or not self.comfort_limits:
            return simulator
        limits = {key: signal.curve(timeline) for key, signal in self.comfort_limits.items()}
        return Scored(simulator, limits, timeline.step_s)

    def batch(self, slots: int, homes: int, step_s: int) -> Batch | None:
        """The plant of this device in many homes. None steps a simulator for each."""
        return None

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
        """The lowest power at which it can run, and so the least peak that it causes. [kW]"""
        return self.rated_kw

    def demand(self, action: float, state: State, forecast: Forecast, outlook: Outlook) -> Demand:
        """What "rule" expects it to draw after this action. By default, `mean_kw` in this step."""
        power_kw = outlook.padded([self.mean_kw(action, state, outlook.step_s)])
        return Demand(power_kw, power_kw)

    def tasks(self, state: State, timeline: Timeline, step: int, outlook: Outlook) -> list[Task]:
        """Work with a deadline, for which "rule" books room under the power limit."""
        return []

    def claims(self, timeline: Timeline, now: int, steps: int, state: State) -> list[Claim]:
        """Energy with a deadline, for which the MPC leaves room after its horizon.

        It lists what can begin in the next `steps` steps, which count from step `now`.
        """
        return []

    def as_battery(self) -> "Device | None":
        """The `Battery` that controllers may take it for, if it stores electricity as one does."""
        return None

    def urgency(self, action: float, state: State) -> float:
        """Its priority in an overload under "rule": 1 at a comfort limit, inf if it must run."""
        return inf

    def reduced_action(
        self, action: float, state: State, most_kw: float, outlook: Outlook
    ) -> float:
        """The action nearest to this one that draws at most `most_kw`, if it can give way."""
        return action

    def check(self, site: Site, timeline: Timeline) -> None:
        """Raise InputError if its keys do not suit this site, step or period."""

    def notes(self, site: Site, timeline: Timeline) -> list[str]:
        """What this run leaves out or has to assume about the device. Each is also a warning."""
        return []

    def subdivided(
        self, recorded: Mapping[Any, Any], step_s: int, parts: int
    ) -> tuple[Self, Floats]:
        """For `validate`: a device and actions that replay a run with each step cut in `parts`."""
        return self, np.repeat(np.asarray(recorded["action"]), parts)


def chargers(devices: Mapping[str, Device]) -> dict[str, Device]:
    """The devices that, like a car, draw a variable power and have `claims` with deadlines."""
    return {n: d for n, d in devices.items() if d.modulates and type(d).claims is not Device.claims}
