import json
import os
import subprocess
import sys

import numpy as np
import pytest
from pytest import approx

import drsim

from homes import EVENING, cycle, daily, home, scripted

CLOCK_CHANGES = [
    ("Europe/Lisbon", "2026-03-29", 23),
    ("Europe/Lisbon", "2026-10-25", 25),
    ("Australia/Sydney", "2026-10-04", 23),
    ("Australia/Sydney", "2026-04-05", 25),
    ("America/Santiago", "2025-04-05", 25),
]


@pytest.mark.parametrize("controller", ["thermostat", "mpc", "plan"])
@pytest.mark.parametrize(("zone", "day", "hours"), CLOCK_CHANGES)
def test_tariffs_and_windows_follow_the_local_clock(zone, day, hours, controller):
    scenario = home(
        {"washer": cycle(stage="1h", stages_kw=[2], window=["09:00", "12:00"])},
        tariff={"import_price_per_kwh": daily({"00:00": 0.1, "09:00": 0.3, "11:00": 0.1})},
        site={"base_load_kw": 1},
        timezone=zone,
        start=day,
        duration=f"{hours}h",
        step="1h",
    )
    record = drsim.run(scenario, controller)
    clock = record.data.indexes["time"]
    assert list(clock.hour[record.data["import_price_per_kwh"] > 0.2]) == [9, 10]
    assert record.data.indexes["boundary"][-1].hour == 0
    starts_at, price = (9, 0.3) if controller == "thermostat" else (11, 0.1)
    assert list(clock.hour[np.flatnonzero(record.data["power_kw"])]) == [starts_at]
    assert record.summary["bill"] == approx(0.1 * hours + 0.4 + 2 * price)


@pytest.mark.parametrize(("day", "kwh"), [("2026-03-29", 0), ("2026-10-25", 2)])
def test_a_skipped_hour_is_skipped_and_a_repeated_one_repeats(day, kwh):
    load = daily({"01:00": 1, "02:00": 0})
    scenario = home(site={"base_load_kw": load}, timezone="Europe/Lisbon", start=day, duration="6h")
    assert scripted(scenario).summary["import_kwh"] == approx(kwh)


@pytest.mark.parametrize(
    ("start", "words"), [("2026-03-29T01:30", "skipped"), ("2026-10-25T01:30", "happens twice")]
)
def test_start_must_be_one_instant(start, words):
    with pytest.raises(drsim.InputError, match=words):
        home(timezone="Europe/Lisbon", start=start)


@pytest.mark.slow
def test_results_do_not_depend_on_the_hosts_zone():
    command = [
        sys.executable,
        "-m",
        "drsim",
        "run",
        EVENING,
        "--controller",
        "thermostat",
        "--json",
    ]
    bills = {
        json.loads(subprocess.check_output(command, env={**os.environ, "TZ": zone}))["bill"]
        for zone in ("UTC", "Pacific/Chatham")
    }
    assert len(bills) == 1
