"""drsim's `learned` forecasts for CityLearn's homes, hour by hour."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import gymnasium
import numpy as np
import pandas as pd
from citylearn_correction import Correction, Floats

import drsim

# Each earlier day gives one sample.
HISTORY_DAYS = 56


@dataclass(frozen=True)
class Outlook:
    """The next 24 hours. The samples of load less PV are by home, hour and sample."""

    price_usd_per_kwh: Floats
    carbon_kg_per_kwh: Floats
    net_samples_kw: Floats


def hourly_scenario(times: pd.DatetimeIndex, tariff: dict[str, Any], **keys: Any) -> drsim.Scenario:
    """CityLearn shows its first hour before any action, so the run starts with the second."""
    return drsim.Scenario(
        timezone="UTC",
        start=times[1],
        duration=f"{len(times) - 1}h",
        step="1h",
        tariff={"meter_interval": "1h", **tariff},
        **keys,
    )


def by_home(data: pd.DataFrame, signal: str, homes: range) -> pd.DataFrame:
    return data[[f"{signal}_{home:02}_kw" for home in homes]].set_axis(homes, axis=1)


def outlooks(data: pd.DataFrame, homes: range) -> Iterator[Outlook]:
    """Each home is an environment without devices, whose forecast learns from the hours so far."""
    loads_kw, pvs_kw = by_home(data, "load", homes), by_home(data, "pv", homes)
    tariff = {"import_price_per_kwh": data["price_usd_per_kwh"]}
    carbon = {"co2_kg_per_kwh": data["carbon_kg_per_kwh"]}
    envs = [
        gymnasium.make(
            "drsim/Household-v0",
            scenario=hourly_scenario(
                data.index,
                tariff | carbon if home == homes[0] else tariff,
                site={"base_load_kw": loads_kw[home], "pv_kw": pvs_kw[home]},
                forecast={"kind": "learned", "history": f"{HISTORY_DAYS}d"},
            ),
            forecast_samples=HISTORY_DAYS,
            stepper="closed_form",
        )
        for home in homes
    ]
    seen = [env.reset(seed=0)[0] for env in envs]
    measured_kw = np.stack([loads_kw, pvs_kw], axis=1)
    correction = Correction(*measured_kw[0])
    for last_hour_kw in measured_kw[:-1]:
        hours = int(seen[0]["steps_left"])
        means_kw, (load_kw, pv_kw) = (
            [np.array([each[kind][key] for each in seen]) for key in ("base_load_kw", "pv_kw")]
            for kind in ("forecast", "forecast_samples")
        )
        net_kw = (load_kw - pv_kw).mT + correction.step(*last_hour_kw, *means_kw)[..., None]
        yield Outlook(
            seen[0]["forecast"]["import_price_per_kwh"][:hours],
            seen[0]["forecast"]["co2_kg_per_kwh"][:hours],
            net_kw[:, :hours],
        )
        seen = [env.step({})[0] for env in envs]
