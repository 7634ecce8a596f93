"""A user's `forecaster`: finding it, putting it in a scenario, and checking what it returns."""

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from drsim.core.arrays import Floats
from drsim.core.errors import InputError, located, suggest
from drsim.core.user_code import account, load_member
from drsim.forecasts.base import Forecaster
from drsim.scenario.validated import Scenario
from drsim.signals.channel import Forecast

# From the true values of the steps so far and the scenario's forecast, to channels that replace it.
ForecastFunction = Callable[[Forecast, Forecast], Mapping[str, ArrayLike]]
ForecasterSource = Forecaster | type[Forecaster] | ForecastFunction | str


def with_forecaster(
    scenario: Scenario, source: ForecasterSource | None
) -> tuple[Scenario, ForecastFunction | None]:
    """The scenario with `source` as its kind if that is a `Forecaster`, or else the function."""
    found: Any = _loaded(source) if isinstance(source, str) else source
    is_kind = issubclass(found if isinstance(found, type) else type(found), Forecaster)
    if not is_kind and found is not None and (isinstance(found, type) or not callable(found)):
        problem = "must be a drsim.Forecaster, or a function of the past and the forecast"
        raise InputError(problem, ("forecaster",), forecaster_name(source))
    with located("forecaster"):
        forecast = scenario.forecast.with_own(found if is_kind else None)
    if forecast is not scenario.forecast:
        scenario = scenario.model_copy(update={"forecast": forecast})
    if is_kind and not any(each.is_own for each in forecast.choices(_signals(scenario))):
        problem = "this home has none of its only_signals, so it would have no effect"
        raise InputError(problem, ("forecaster",), forecaster_name(source))
    return scenario, None if is_kind else found


def _signals(scenario: Scenario) -> list[str]:
    return [each.signal or key.rpartition(".")[2] for key, each in scenario.channels().items()]


def forecaster_name(source: ForecasterSource | None) -> str | None:
    if source is None or isinstance(source, str):
        return source
    return getattr(source, "__name__", type(source).__name__)


def _loaded(name: str) -> Any:
    place, _, member = name.rpartition(":")
    if not place or not member.replace(".", "_").isidentifier():
        problem = 'must be file.py:Name or module:Name; for a built-in kind, set forecast = "..."'
        raise InputError(problem, ("forecaster",), name)
    return load_member(place, member, "forecaster", name)


@contextmanager
def called(*place: str) -> Iterator[None]:
    """Give any fault in a user's code as one message that names `place`."""
    try:
        yield
    except InputError as error:
        raise error.under(*place) from None
    except Exception as error:
        raise InputError(f"raised {account(error)}", place) from error


def checked(
    given: object, channels: Collection[str], step: int, shape: tuple[int, ...]
) -> dict[str, Floats]:
    """What a user's code returned, as a new array of finite numbers for each channel."""
    if not isinstance(given, Mapping | pd.DataFrame):
        raise InputError("must return a dict by channel", value=repr(given))
    found = {}
    for name, numbers in given.items():
        if (key := str(name)) not in channels:
            raise InputError(f"no such channel; {suggest(key, channels)}", (key,))
        try:
            values = np.asarray(numbers, dtype=float)
            # One number for each sample must not pass for one for each lead.
            is_vague = len(shape) == 2 and values.ndim == 1
            found[key] = np.array(np.nan) if is_vague else np.broadcast_to(values, shape).copy()
        except (TypeError, ValueError):
            found[key] = np.array(np.nan)
        if not np.isfinite(found[key]).all():
            wanted = f"{shape[0]} of them" if len(shape) == 1 else f"an array of shape {shape}"
            raise InputError(f"at step {step}, must be one finite number or {wanted}", (key,))
    return found
