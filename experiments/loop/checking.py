"""`check_controller`: the mistakes that a controller's author can make, found in seconds."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from drsim.controllers.protocol import Controller
from drsim.controllers.resolve import ControllerSource, resolve_controller
from drsim.core.errors import ControllerError, InputError
from drsim.experiments.loop.closed_loop import ClosedLoop
from drsim.scenario.file import ScenarioSource, load_home
from drsim.scenario.validated import Scenario

_DAY_STEPS, _SHORT_STEPS = 96, 6
_OUTSIDE_K = 5


def check_controller(
    controller: ControllerSource, scenario: ScenarioSource = "reference", **options: Any
) -> list[str]:
    """Look for the common mistakes in a controller.

    It must run for 96 steps, repeat its actions under the same seed, act up to a run's last step,
    and act when loads start 5 K outside their limits.

    Parameters
    ----------
    controller
        A name as on the command line, a class, an object, or a function from observation to action.
    scenario
        The household to try it on: a built-in name, a TOML file or a `Scenario`.
    **options
        Keyword arguments of the controller.

    Returns
    -------
    list of str
        The names of the checks, all of which passed.

    Raises
    ------
    ControllerError
        If any check fails. The message lists the failures.
    """
    acting, settings = resolve_controller(controller, options)
    loaded = load_home(scenario)

    def actions(trial: Scenario, steps: int) -> np.ndarray:
        return _actions(trial, acting, {**settings, "seed": 0}, steps)

    def repeats() -> None:
        first, second = (actions(loaded, _SHORT_STEPS * 4) for _ in range(2))
        if (differing := np.flatnonzero((first != second).any(axis=1))).size:
            raise ControllerError(
                f"with the same seed it acts otherwise at step {differing[0]}; clear its state in "
                "reset(scenario, seed), and draw random numbers from that seed"
            )

    checks = {"runs": lambda: actions(loaded, _DAY_STEPS), "repeats": repeats}
    for name, trial in _trials(loaded):
        checks[name] = lambda trial=trial: actions(trial, _SHORT_STEPS)  # type: ignore[misc]
    problems = []
    for name, check in checks.items():
        try:
            check()
        except InputError as error:
            if name == "runs":  # every other check would say the same
                raise ControllerError(str(error)) from error
            problems.append(f"It fails the check that it {name}: {error}")
    if problems:
        raise ControllerError("\n".join(problems))
    return list(checks)


def _actions(
    scenario: Scenario, acting: Controller, settings: dict[str, Any], steps: int
) -> np.ndarray:
    loop = ClosedLoop(scenario, acting, settings)
    for _ in islice(loop.steps(), steps):
        pass
    return loop.record().data["action"].fillna(0).to_numpy()  # NaN if a device takes none


def _trials(scenario: Scenario) -> Iterator[tuple[str, Scenario]]:
    yield "acts up to a run's last step", scenario.replace(duration=2 * scenario.step)
    for word, limit, side in (("below", "min_c", -1), ("above", "max_c", 1)):
        devices = dict(scenario.devices)
        for name, device in devices.items():
            if "initial_c" in type(device).model_fields and limit in device.comfort_limits:
                limit_c = device.comfort_limits[limit].curve(scenario.timeline).at(0)
                devices[name] = device.replace(initial_c=limit_c + side * _OUTSIDE_K)
        yield f"acts when loads start {word} their limits", scenario.replace(devices=devices)
