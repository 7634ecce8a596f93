"""What an estimator is, and how the option `estimator` names one."""

import os
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

from drsim.controllers.protocol import Observation
from drsim.core.errors import InputError
from drsim.core.user_code import load_option
from drsim.scenario.validated import Scenario

KALMAN = "kalman"


class Estimator(ABC):
    """The base class of a state estimator, which turns observations into a plan's starting state.

    Pass a subclass, or an instance, as the option `estimator` of "mpc", "stochastic" or
    "coordinated". docs/estimation.md has an example.
    """

    def reset(self, scenario: Scenario, seed: int) -> None:  # noqa: B027
        """Begin a run. `scenario` is the home's description, without `[plant]`."""

    @abstractmethod
    def estimate(self, observation: Observation) -> Mapping[str, float]:
        """Estimate the state at the start of this step. It is called once in each step.

        Parameters
        ----------
        observation
            What the controller observes. Each source's `last_drive` is what it did a step ago.

        Returns
        -------
        dict
            Temperatures by planned node, as "house.mass" or "tank.3". [°C] Every node without a
            sensor needs one. A key such as "house.offset_w" adds that heat to the device throughout
            the plan. [W]
        """


class EstimatorChoice(NamedTuple):
    """A checked value of the option. `source` is None for "kalman"."""

    name: str
    source: Estimator | type[Estimator] | None = None


def parse_estimator(value: object) -> EstimatorChoice | None:
    """From "kalman", an `Estimator`, its class, file.py:name or module:name."""
    if value is None or isinstance(value, EstimatorChoice):
        return value
    if not isinstance(value, str | os.PathLike):
        name = getattr(value, "__qualname__", type(value).__qualname__)
        return EstimatorChoice(name, _checked(value, name))
    if (name := os.fspath(value)) == KALMAN:
        return EstimatorChoice(KALMAN)
    found = load_option(
        name, "estimator", f'must be "{KALMAN}", or name your own as mine.py:Observer'
    )
    return EstimatorChoice(name, _checked(found, name))


def _checked(found: object, name: str) -> Estimator | type[Estimator]:
    if isinstance(found, Estimator) or (isinstance(found, type) and issubclass(found, Estimator)):
        return found
    raise InputError("must be a subclass of drsim.Estimator, or an instance of one", value=name)
