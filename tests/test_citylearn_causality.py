"""The controller of benchmarks/citylearn_challenge.py must not know the future."""

from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

HOMES = range(1, 3)
# Both stages of the forecast have been fitted by this hour, and `learned` is about to be again.
NOW_H = 95
CONTROLLED_H, PRICES_KNOWN_H = 3, 24


def powers_kw(data: pd.DataFrame) -> np.ndarray:
    """The actions chosen in the hours up to `NOW_H`, and then the one chosen an hour later."""
    from citylearn_controller import DistrictMPC
    from citylearn_forecasts import outlooks

    controller, chosen = DistrictMPC(data.index, len(HOMES), extended=True), []
    for hour, outlook in islice(enumerate(outlooks(data, HOMES)), NOW_H - CONTROLLED_H, NOW_H + 2):
        row = data.iloc[hour]
        load_kw, pv_kw = (row.filter(like=key).to_numpy() for key in ("load", "pv"))
        shown = {
            "non_shiftable_load": load_kw,
            "solar_generation": pv_kw,
            "net_electricity_consumption": load_kw - pv_kw,
            "electrical_storage_soc": [0.5] * len(HOMES),
            "electricity_pricing": [row["price_usd_per_kwh"]],
            "carbon_intensity": [row["carbon_kg_per_kwh"]],
        }
        chosen.append(controller.act(shown, outlook))
    return np.array(chosen)


def test_other_data_change_no_action_until_they_are_measured(
    monkeypatch: pytest.MonkeyPatch,
) -> None:
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "benchmarks")
    random, times = np.random.default_rng(0), pd.date_range("2016-08-01", periods=144, freq="h")
    highest = {"price_usd_per_kwh": 0.5, "carbon_kg_per_kwh": 0.3}
    highest |= {f"{key}_{home:02}_kw": kw for home in HOMES for key, kw in (("load", 3), ("pv", 1))}
    columns = {key: random.uniform(0, most, len(times)) for key, most in highest.items()}
    data = pd.DataFrame(columns, times.tz_localize("UTC"))
    factors = random.uniform(2, 3, data.shape)
    factors[: NOW_H + 1] = 1
    factors[: NOW_H + 1 + PRICES_KNOWN_H, data.columns.get_loc("price_usd_per_kwh")] = 1

    original_kw, changed_kw = powers_kw(data), powers_kw(data * factors)

    np.testing.assert_array_equal(changed_kw[:-1], original_kw[:-1])
    assert not np.allclose(changed_kw[-1], original_kw[-1])
