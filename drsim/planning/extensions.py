"""Extensions: a user's functions that add variables, constraints and costs to the linopy model."""

import hashlib
import inspect
import os
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from drsim.core.errors import ControllerError, InfeasibleError, InputError
from drsim.core.user_code import account, load_option, module_digest
from drsim.milp.part import Horizon
from drsim.scenario.validated import Scenario

if TYPE_CHECKING:
    import linopy

ExtensionFunction = Callable[["linopy.Model", "Context"], object]


class InfeasibleExtensionError(ControllerError, InfeasibleError):
    """The model has a solution without an extension, and none with it."""


class Context:
    """What an extension knows when the model is solved.

    Attributes
    ----------
    time : pandas.DatetimeIndex
        The start of each step of the horizon, in the scenario's zone. It is the model's `time`
        coordinate.
    step_h : float
        The length of a step, in hours.
    state : dict
        Each device's measured state at the start of the horizon, as
        `state["room"]["temperature_c"]`.
    scenario : Scenario
        The home's description.
    """

    def __init__(self, scenario: Scenario, horizon: Horizon, time: pd.DatetimeIndex) -> None:
        self.time, self.step_h, self.scenario = time, horizon.timeline.step_h, scenario
        self.state = {name: dict(state) for name, state in horizon.states.items()}
        self._horizon = horizon

    @cached_property
    def local_hour(self) -> xr.DataArray:
        """The clock at the start of each step, on `time`. 18:30 is 18.5."""
        hours = self.time.hour + self.time.minute / 60 + self.time.second / 3600
        return xr.DataArray(hours.to_numpy(), [self.time], name="local_hour")

    @cached_property
    def forecast(self) -> xr.Dataset:
        """The inputs that the model was built from, on `time`, as `pv_kw` or `room.min_c`."""
        inputs = self._horizon.forecast.items()
        return xr.Dataset({k: ("time", v.copy()) for k, v in inputs}, {"time": self.time})


@dataclass(frozen=True)
class Extension:
    """`digest` identifies the function's source. It is None if there is no source to read."""

    name: str
    function: ExtensionFunction
    digest: str | None

    def apply(self, model: "linopy.Model", context: Context, said: set[Any]) -> None:
        """Each line's warning is shown once and noted in `said`, though its text may vary."""
        import linopy
        from linopy.constraints import AnonymousScalarConstraint, ConstraintBase
        from linopy.expressions import BaseExpression

        with warnings.catch_warnings(record=True) as caught:
            result = self.function(model, context)
        for warning in caught:
            if (place := (warning.category, warning.filename, warning.lineno)) not in said:
                said.add(place)
                warnings.warn_explicit(warning.message, *place)
        for each in result if isinstance(result, list | tuple) else [result]:
            is_loose = isinstance(each, ConstraintBase) and not each.is_assigned
            if is_loose or isinstance(each, AnonymousScalarConstraint):
                raise InputError("it returns a constraint; pass that to model.add_constraints")
        if isinstance(result, BaseExpression):
            raise InputError("it returns an expression; add that with model.objective += ...")
        if isinstance(result, linopy.Model) and result is not model:
            raise InputError("it returns another model; change the one that it is given")
        if inspect.isgenerator(result) or inspect.iscoroutine(result):
            raise InputError("it must be a plain function, without yield or async")

    def failure(self, when: str, error: BaseException) -> ControllerError:
        cause = str(error) if type(error) is InputError else account(error)
        if "Objective already defined" in cause:  # linopy advises overwrite=True, which drops it
            cause = "the model has an objective already; add to it with model.objective += ..."
        return ControllerError(f"{self.failing(when)}: {cause}")

    def failing(self, when: str) -> str:
        return f"the extension {self.name} failed {when}"


def parse_extensions(value: object) -> tuple[Extension, ...]:
    """From a function, file.py:name or module:name, or a list of those."""
    given = value if isinstance(value, list | tuple) else [] if value is None else [value]
    return tuple(map(_extension, given))


def _extension(value: object) -> Extension:
    if isinstance(value, Extension):
        return value
    if isinstance(value, str | os.PathLike):
        return _loaded(os.fspath(value))
    if not callable(value):
        raise InputError("must be a function of (model, context), or file.py:name", value=value)
    inner: Any = value
    while isinstance(inner, partial):
        inner = inner.func
    name = getattr(inner, "__qualname__", type(inner).__qualname__)
    return Extension(name, _checked(value, name), source_digest(inner))


def _loaded(address: str) -> Extension:
    function = load_option(address, "extend", "name the function too, as mine.py:carbon")
    digest = module_digest(address.rpartition(":")[0], "extend", address)
    return Extension(address, _checked(function, address), digest)


def _checked(function: Any, name: str) -> ExtensionFunction:
    try:
        inspect.signature(function).bind("model", "context")
    except TypeError:
        raise InputError("must be a function of (model, context)", value=name) from None
    except ValueError:  # compiled, with no signature to check
        pass
    return function


def source_digest(function: Any) -> str | None:
    """Of the file that defines a function or an object's class, or else of its own text."""
    code = function if inspect.isroutine(function) else type(function)
    try:
        file = Path(inspect.getsourcefile(code) or "")
        source = file.read_bytes() if file.is_file() else inspect.getsource(code).encode()
    except (OSError, TypeError):
        return None
    return hashlib.sha256(source).hexdigest()


def sources(extensions: tuple[Extension, ...]) -> list[Mapping[str, str | None]]:
    return [{"name": each.name, "sha256": each.digest} for each in extensions]
