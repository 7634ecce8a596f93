"""drsim's `learned` forecasts for CityLearn's homes, hour by hour."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import gymnasium
import numpy as np
import pandas as pd
from numpy.typing import NDArray

import drsim

HISTORY_DAYS = 56

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Outlook:
    """The next 24 hours. Load and PV are by home and hour, and samples by home, hour and sample."""

    price_usd_per_kwh: Floats
    carbon_kg_per_kwh: Floats
    load_kw: Floats
    pv_kw: Floats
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


def outlooks(data: pd.DataFrame, homes: range) -> Iterator[Outlook]:
    """Each home is an environment without devices, whose forecast learns from the hours so far."""
    tariff = {"import_price_per_kwh": data["price_usd_per_kwh"]}
    carbon = {"co2_kg_per_kwh": data["carbon_kg_per_kwh"]}
    envs = [
        gymnasium.make(
            "drsim/Household-v0",
            scenario=hourly_scenario(
                data.index,
                tariff | carbon if home == homes[0] else tariff,
                site={
                    "base_load_kw": data[f"load_{home:02}_kw"],
                    "pv_kw": data[f"pv_{home:02}_kw"],
                },
                forecast={"kind": "learned", "history": f"{HISTORY_DAYS}d"},
            ),
            forecast_samples=HISTORY_DAYS,
            stepper="closed_form",
        )
        for home in homes
    ]
    seen = [env.reset(seed=0)[0] for env in envs]
    while hours := int(seen[0]["steps_left"]):
        means = [{key: row[:hours] for key, row in each["forecast"].items()} for each in seen]
        samples = [each["forecast_samples"] for each in seen]
        yield Outlook(
            means[0]["import_price_per_kwh"],
            means[0]["co2_kg_per_kwh"],
            np.array([each["base_load_kw"] for each in means]),
            np.array([each["pv_kw"] for each in means]),
            np.array([(each["base_load_kw"] - each["pv_kw"]).T[:hours] for each in samples]),
        )
        seen = [env.step({})[0] for env in envs]
