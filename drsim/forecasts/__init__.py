"""The kinds of forecast. A new kind is one module, and one entry here or one call."""

from typing import TypeVar

from drsim.core.errors import InputError
from drsim.forecasts.announced import AnnouncedForecast
from drsim.forecasts.base import Forecaster
from drsim.forecasts.learned.kind import Learned
from drsim.forecasts.noisy import Noisy
from drsim.forecasts.nominal import Nominal
from drsim.forecasts.perfect import Perfect
from drsim.forecasts.persistence import Persistence
from drsim.forecasts.published import Published
from drsim.scenario.forecasting import KINDS, Forecasting

__all__ = ["Forecaster", "register_forecast"]

BUILTIN = {
    kind.name: kind
    for kind in (Perfect, Nominal, Persistence, Noisy, Learned, Published, AnnouncedForecast)
}
KINDS.update(BUILTIN)

Kind = TypeVar("Kind", bound=type[Forecaster])


def register_forecast(kind: Kind) -> Kind:
    """Let scenarios and records name this `Forecaster` by its `name`. It works as a decorator."""
    name = getattr(kind, "name", None)
    if not isinstance(name, str) or name in BUILTIN:
        raise InputError(f'{kind.__name__} needs a name of its own, as name = "last_week"')
    for key, common in Forecasting.model_fields.items():
        if key in kind.Keys.model_fields and kind.Keys.model_fields[key].default != common.default:
            raise InputError(f"[forecast] already has a key {key!r}; rename {kind.__name__}'s")
    KINDS[name] = kind
    return kind
