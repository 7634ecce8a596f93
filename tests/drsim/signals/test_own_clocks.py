"""Daily tables and calendars with a `timezone` of their own."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import drsim

from homes import daily, home

NIGHT = {"00:00": 0.1, "06:00": 0.3}
NIGHT_BY_CALENDAR = [{"to": "06:00", "value": 0.1}, {"value": 0.3}]
TABLES = {
    "daily": daily(NIGHT),
    "clipped": {**daily(NIGHT), "at_most": 1},
    "calendar": {"calendar": NIGHT_BY_CALENDAR},
    "daily in a calendar": {"calendar": [{"months": range(1, 13), "value": daily(NIGHT)}]},
}


def berlin(price, start="2026-03-28", **keys):
    tariff = {"import_price_per_kwh": price}
    return home(tariff=tariff, timezone="Europe/Berlin", start=start, duration="3d", **keys)


def prices(scenario):
    timeline = scenario.timeline
    return scenario.channels()["import_price_per_kwh"].per_step(timeline.edges_s(0, timeline.steps))


@pytest.mark.parametrize("table", TABLES.values(), ids=TABLES)
@pytest.mark.parametrize(
    ("start", "name", "zone"),
    [
        ("2026-03-28", "UTC+1", "+01:00"),
        ("2026-10-24", "+01:00", "+01:00"),
        ("2026-07-01", "gmt \N{MINUS SIGN} 3:30", "-03:30"),
        ("2026-03-07", "america/new_york", "America/New_York"),
    ],
)
def test_a_table_follows_its_own_clock_also_once_stored(table, start, name, zone):
    scenario = berlin({**table, "timezone": name}, start)
    hours = (
        pd.date_range(start, periods=288, freq="15min", tz="Europe/Berlin").tz_convert(zone).hour
    )
    stored = drsim.Scenario(**scenario.to_dict()), pickle.loads(pickle.dumps(scenario))
    for each in (scenario, *stored):
        assert prices(each) == approx(np.where(hours < 6, 0.1, 0.3))


def test_a_calendars_days_begin_on_its_clock():
    """Monday in Tokyo begins on Sunday at 17:00 in Berlin."""
    calendar = [{"days": "mon", "value": 1}, {"value": 0}]
    scenario = berlin({"calendar": calendar, "timezone": "Asia/Tokyo"}, "2026-06-14", step="1h")
    assert np.flatnonzero(prices(scenario)).tolist() == list(range(17, 41))


def test_a_table_without_a_clock_is_stored_without_one():
    assert "timezone" not in berlin(daily(NIGHT)).to_dict()["tariff"]["import_price_per_kwh"]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("Europe/Berln", "did you mean .?Europe/Berlin"),
        ("winter", 'a fixed offset such as "UTC\\+1"'),
        ("UTC+25", 'a fixed offset such as "UTC\\+1"'),
        (1, "in quotes"),
    ],
)
def test_a_bad_clock_is_named(name, message):
    with pytest.raises(drsim.InputError, match=f"import_price_per_kwh.timezone.*{message}"):
        berlin({**daily(NIGHT), "timezone": name})


@pytest.mark.parametrize(("name", "note"), [("CET", "has summer time"), ("Etc/GMT+1", "UTC-01:00")])
def test_a_name_that_is_easily_mistaken_gets_a_note(name, note):
    (found,) = berlin({**daily(NIGHT), "timezone": name}).notes
    assert note in found
