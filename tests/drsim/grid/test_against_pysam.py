"""A year's bill agrees, month by month, with an independent implementation."""

import numpy as np
import pandas as pd
import pytest

import drsim

from homes import home

utility_rate = pytest.importorskip("PySAM.Utilityrate5")

SUMMER, PEAK_HOURS = [6, 7, 8, 9], slice(16, 21)
# Off-peak, and the weekday evenings of winter and of summer.
BUY, SELL = (0.21, 0.34, 0.52), (0.04, 0.09, 0.27)
COST_PER_KW = 7.5
UNLIMITED = 1e38


def pysam_bills(load_kw, pv_kw):
    weekday, weekend = np.ones((2, 12, 24))
    weekday[:, PEAK_HOURS] = 2
    weekday[np.subtract(SUMMER, 1), PEAK_HOURS] = 3
    model = utility_rate.new()
    rates = {
        "en_electricity_rates": 1,
        "ur_metering_option": 2,  # net billing, with no credit carried to the next month
        # By period: tier, its most use, that limit's unit, and the two prices.
        "ur_ec_tou_mat": [[n + 1, 1, UNLIMITED, 0, BUY[n], SELL[n]] for n in range(3)],
        "ur_ec_sched_weekday": weekday.tolist(),
        "ur_ec_sched_weekend": weekend.tolist(),
        "ur_dc_enable": 1,
        "ur_dc_flat_mat": [[month, 1, UNLIMITED, COST_PER_KW] for month in range(12)],
        "ur_dc_tou_mat": [[1, 1, UNLIMITED, 0]],
        "ur_dc_sched_weekday": weekend.tolist(),
        "ur_dc_sched_weekend": weekend.tolist(),
    }
    lifetime = {"analysis_period": 1, "inflation_rate": 0, "system_use_lifetime_output": 0}
    model.assign(
        {
            "ElectricityRates": rates,
            "Lifetime": lifetime,
            "SystemOutput": {"gen": pv_kw.tolist(), "degradation": [0]},
            "Load": {"load": load_kw.tolist()},
        }
    )
    model.execute()
    return model.Outputs.year1_monthly_utility_bill_w_sys


def by_calendar(prices):
    evening = {"days": ["mon", "tue", "wed", "thu", "fri"], "from": "16:00", "to": "21:00"}
    summer, winter = {**evening, "months": SUMMER}, evening
    entries = [{**summer, "value": prices[2]}, {**winter, "value": prices[1]}, {"value": prices[0]}]
    return {"calendar": entries}


@pytest.mark.slow
@pytest.mark.parametrize("interval", ["1h", "15min"])
def test_each_month_agrees_to_a_cent(interval):
    # PySAM's year starts on a Monday, and has neither a leap day nor a clock change.
    times = pd.date_range("2018-01-01", "2019-01-01", freq=interval, tz="UTC", inclusive="left")
    rng, hour = np.random.default_rng(0), (times.hour + times.minute / 60).to_numpy()
    load_kw = rng.gamma(2, 0.5, len(times))
    pv_kw = 6 * np.sin((hour - 6) / 13 * np.pi).clip(0) * rng.uniform(0.1, 1, len(times))
    scenario = home(
        start="2018-01-01T00:00:00",
        duration="365d",
        step="24h",
        tariff={
            "import_price_per_kwh": by_calendar(BUY),
            "export_price_per_kwh": by_calendar(SELL),
            "meter_interval": interval,
            "billing_period": "month",
            "peak_cost_per_kw": COST_PER_KW,
        },
        site={
            key: {"series": pd.Series(kw, times), "between": "hold"}
            for key, kw in (("base_load_kw", load_kw), ("pv_kw", pv_kw))
        },
    )
    so_far = drsim.run(scenario, "thermostat").data["bill"].to_series()
    bills = np.diff(so_far.groupby(so_far.index.month).last(), prepend=0)
    assert bills == pytest.approx(pysam_bills(load_kw, pv_kw), abs=0.01)
