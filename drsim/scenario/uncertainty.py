"""What a controller does not know: `[variation]` and `[sensors]`."""

from datetime import timedelta

import numpy as np

from drsim.core.arrays import Floats
from drsim.core.errors import InputError
from drsim.core.spec import NonNegative, Spec
from drsim.signals.variation import CUT_SD, Variation

PRICES = ("import_price_per_kwh", "export_price_per_kwh")
# The household's own wishes, so always known.
LIMITS = ("min_c", "max_c")
# Known exactly once they are announced.
GRID_LIMITS = ("import_limit_kw", "export_limit_kw")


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


class Sensors(Spec):
    temperature_sd_k: NonNegative = 0.0

    def errors_k(self, rng: np.random.Generator, *shape: int) -> Floats:
        return self.temperature_sd_k * rng.standard_normal(shape).clip(-CUT_SD, CUT_SD)
