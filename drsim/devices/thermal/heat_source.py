"""A heat source as a device of its own, which serves one or several thermal bodies."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from drsim.core.errors import InputError
from drsim.core.timeline import Timeline
from drsim.devices.base import Outlook, State
from drsim.devices.thermal.controls import WORDS, Setpoint
from drsim.devices.thermal.member import NetworkMember
from drsim.devices.thermal.source import Source
from drsim.grid.site import Site
from drsim.signals.channel import Channel, Forecast
from drsim.signals.curve import Curve
from drsim.signals.kinds import Signal


class HeatSource(NetworkMember, Source):
    """A heater or heat pump that serves rooms, tanks or masses, one at a time.

    With n levels, the actions 1 to n serve the first body, n + 1 to 2n the second, and so on. A
    duty does the same with n = 1: the action 1.25 serves the second body for a quarter of the step.

    Parameters
    ----------
    serves : list of str
        The devices that it can heat or cool. The baseline serves them in this order.
    heating, cooling, control, min_on, min_off, start_cost
        As on a `Room`. A COP follows the outdoor temperature, unless `source_c` gives another.
    """

    kind: Literal["heat_source"] = "heat_source"
    serves: Annotated[tuple[str, ...], Field(max_length=100)]

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if not self.actuators:
            raise InputError("needs heating, cooling or both, as heating = { power_kw = 1.5 }")
        if not self.serves:
            raise InputError('serves nothing; name a device, as ["tank"]', ("serves",))
        for name in self.serves:
            if self.serves.count(name) > 1:
                raise InputError("is named twice; name it once", ("serves",), name)
        if isinstance(self.control, Setpoint):
            problem = (
                "a setpoint needs a sensor; put the heating on the load, or use another control"
            )
            raise InputError(problem, ("control",))
        return self

    def served(self, own_name: str) -> tuple[str, ...]:
        return self.serves

    def couplings(self) -> dict[str, tuple[str, ...]]:
        return {"serves": self.serves}

    def signals(self, site: Site) -> dict[str, Signal]:
        """The temperatures that its COPs follow."""
        found = self.source_signals(site)
        for direction, actuator in self.actuators.items():
            if actuator.follows_source and actuator.source_c is None:
                if site.outdoor_c is None:
                    problem = "needs a source temperature; add source_c, or outdoor_c under [site]"
                    raise InputError(problem, (WORDS[direction],))
                found["ambient_c"] = site.outdoor_c
        return found

    def curves(self, site: Site, timeline: Timeline) -> dict[str, Curve]:
        return {key: signal.curve(timeline) for key, signal in self.signals(site).items()}

    def channels(self, site: Site, timeline: Timeline) -> dict[str, Channel]:
        follows = {"ambient_c": "outdoor_c", **self.followed_signals(site)}
        curves = self.curves(site, timeline).items()
        return {key: Channel(curve, decay_per_s=0.0, signal=follows[key]) for key, curve in curves}

    def check(self, site: Site, timeline: Timeline) -> None:
        self.check_cop(self.curves(site, timeline))

    def baseline_action(self, state: State, forecast: Forecast, outlook: Outlook) -> float:
        """It has no sensor. In a home, the bodies that it serves call it: see `Circuits`."""
        return 0.0
