"""What a controller does not know: `[variation]`, `[forecast]`, `[sensors]`."""

from collections.abc import Mapping
from datetime import timedelta
from typing import Annotated, Any, Literal, get_args

import numpy as np
from pydantic import PlainValidator

from drsim.core.arrays import Floats
from drsim.core.errors import InputError, located, suggest
from drsim.core.spec import ClockText, FrozenDict, NonNegative, Positive, Spec
from drsim.devices import KINDS
from drsim.grid.site import Site, Tariff
from drsim.signals.fields import Quantity, signal_quantities
from drsim.signals.kinds import Signal
from drsim.signals.variation import CUT_SD, Variation

ForecastKind = Literal["perfect", "nominal", "persistence", "noisy"]

# Errors for these are calibrated. Limits are the household's own wishes, so always known.
NOISY_SIGNALS = ("outdoor_c", "pv_kw")
PRICES = ("import_price_per_kwh", "export_price_per_kwh")
LIMITS = ("min_c", "max_c")


# Chosen as plausible, not fitted to data.
TYPICAL = {
    "heat_gain_w": Variation(relative_sd=0.2, correlation_time=timedelta(hours=2)),
    "draw_l_per_min": Variation(event_shift_sd=timedelta(minutes=20), event_relative_sd=0.2),
    "base_load_kw": Variation(relative_sd=0.25),
    "outdoor_c": Variation(sd=1.0, correlation_time=timedelta(hours=12)),
    "pv_kw": Variation(relative_sd=0.15, correlation_time=timedelta(hours=2)),
}


def named_variation(value: object) -> object:
    if isinstance(value, str) and value != "typical":
        raise InputError('must be a table, or "typical"', value=value)
    return TYPICAL if value == "typical" else value


def _forecastable() -> dict[str, Quantity]:
    owners = (Tariff, Site, *KINDS.values())
    found = {key: each for owner in owners for key, each in signal_quantities(owner).items()}
    return {key: quantity for key, quantity in found.items() if key not in LIMITS}


def _parse_signals(table: object) -> Mapping[str, str | Signal]:
    if not isinstance(table, Mapping):
        raise InputError("must be a table of keys", value=table)
    quantities, parsed = _forecastable(), {}
    for key, value in table.items():
        with located(key):
            if key not in quantities:
                raise InputError(f"no such signal; {suggest(key, quantities)}")
            kinds = [k for k in get_args(ForecastKind) if k != "noisy" or key in NOISY_SIGNALS]
            if isinstance(value, str) and value not in kinds:
                raise InputError(f"no such forecast for it; {suggest(value, kinds)}", value=value)
            parsed[key] = value if isinstance(value, str) else quantities[key].parse(value)
    return FrozenDict(parsed)


class Forecasting(Spec):
    """`signals` gives some signals a kind of their own, or a signal to be their forecast."""

    kind: ForecastKind = "perfect"
    level: Literal["low", "medium", "high"] = "medium"
    pv_peak_kw: Positive | None = None
    prices_published_at: ClockText | None = None
    signals: Annotated[Mapping[str, Any], PlainValidator(_parse_signals)] = FrozenDict()

    def of(self, key: str) -> str | Signal:
        if key in self.signals:
            return self.signals[key]
        if key in PRICES:
            return "perfect" if self.prices_published_at is None else "published"
        if key in LIMITS:
            return "perfect"
        return "persistence" if self.kind == "noisy" and key not in NOISY_SIGNALS else self.kind


def named_forecast(value: object) -> object:
    return {"kind": value} if isinstance(value, str) else value


class Sensors(Spec):
    temperature_sd_k: NonNegative = 0.0

    def errors_k(self, rng: np.random.Generator, *shape: int) -> Floats:
        return self.temperature_sd_k * rng.standard_normal(shape).clip(-CUT_SD, CUT_SD)
