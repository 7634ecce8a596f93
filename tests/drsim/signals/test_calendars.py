"""Calendars and clipping, against the local clock read instant by instant."""

import pickle
from datetime import date, datetime, time, timedelta
from math import inf

import numpy as np
import pandas as pd
import pytest

import drsim
from drsim.scenario.draws import realise
from drsim.scenario.views import day_before, description
from drsim.signals.fields import NO_LIMIT_KW
from drsim.signals.kinds import Withheld

from homes import daily, home

DAYS = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]


def calendar(*entries, **keys):
    return {"calendar": list(entries), **keys}


def loaded(signal, **keys):
    return home(site={"base_load_kw": signal}, **{"step": "1h", "duration": "4h", **keys})


def by_step(scenario, key="base_load_kw"):
    return scenario.channels()[key].per_step(scenario.timeline.edges_s(0, scenario.timeline.steps))


def hourly(values, start="2026-01-05"):
    return pd.Series(values, pd.date_range(start, periods=len(values), freq="h", tz="UTC"))


def test_weekend_prices_are_billed():
    weekday = {"value": daily({"00:00": 0.1, "07:00": 0.2})}
    price = calendar({"days": ["sat", "sun"], "value": 0.1}, weekday)
    friday = {"start": "2026-06-12", "duration": "48h", "timezone": "Europe/Berlin", "step": "1h"}
    scenario = home(tariff={"import_price_per_kwh": price}, site={"base_load_kw": 1}, **friday)
    assert drsim.run(scenario, "thermostat").summary["bill"] == pytest.approx(0.7 + 3.4 + 2.4)


def random_entry(rng, start):
    def day():
        return start + timedelta(days=int(rng.integers(6)))

    def clock():
        return time(int(rng.integers(24)), 30 * int(rng.integers(2)))

    first, last = day(), day()
    first, last = min(first, last), max(first, last) + timedelta(days=1)
    noon = datetime.combine(first, time(12)), datetime.combine(last, time(6, 30))
    window = [(clock(), clock()), (first, last), noon][rng.integers(3)]
    entry = dict(zip(("from", "to"), window, strict=True)) if window[0] != window[1] else {}
    entry |= {"dates": [day(), day(), day()], "months": [day().month]}
    entry["days"] = [str(each) for each in rng.choice(DAYS, 5)]
    return {key: value for key, value in entry.items() if rng.random() < 0.5}


def holds(entry, now):
    def reading(moment):
        return {time: now.time(), date: now.date(), datetime: now}[type(moment)]

    since, until = entry.get("from"), entry.get("to")
    after, before = (
        since is None or reading(since) >= since,
        until is None or reading(until) < until,
    )
    wraps = isinstance(since, time) and until is not None and until < since
    return (
        ((after or before) if wraps else (after and before))
        and now.date() in entry.get("dates", [now.date()])
        and now.month in entry.get("months", [now.month])
        and DAYS[now.weekday()] in entry.get("days", DAYS)
    )


@pytest.mark.parametrize(
    ("zone", "start"),
    [
        ("Europe/Berlin", date(2026, 3, 27)),
        ("America/New_York", date(2026, 10, 29)),
        ("America/Santiago", date(2026, 9, 3)),  # its clock skips midnight
    ],
)
def test_the_first_entry_that_holds_gives_the_value(zone, start):
    rng = np.random.default_rng(start.toordinal())
    for _ in range(15):
        entries = [random_entry(rng, start) for _ in range(4)]
        entries = [entry for entry in entries if entry.get("to") != time()] + [{}]
        signal = calendar(*({**entry, "value": n} for n, entry in enumerate(entries)))
        scenario = loaded(signal, timezone=zone, start=start, duration="6d", step="30min")
        clock = scenario.timeline.stamps(0, 288).tz_localize(None).to_pydatetime()
        expected = [next(n for n, each in enumerate(entries) if holds(each, now)) for now in clock]
        assert by_step(scenario).tolist() == expected
        assert drsim.Scenario(**scenario.to_dict()) == scenario


def test_a_nested_file_need_cover_only_its_own_times(tmp_path):
    (tmp_path / "load.csv").write_text("time,kW\n2026-01-05T01:00Z,5\n2026-01-05T02:00Z,-6\n")
    (tmp_path / "old.csv").write_text("time,kW\n2020-01-05T01:00Z,5\n2020-01-05T02:00Z,6\n")
    (tmp_path / "home.toml").write_text("""
        timezone = "UTC"
        start = 2026-01-05
        duration = "4h"
        step = "1h"
        tariff.import_price_per_kwh = 1
        tariff.import_limit_kw.daily = { "00:00" = inf, "01:00" = 50 }
        site.base_load_kw = [1, { scale = 2, add = 0.5, calendar = [
          { to = 2021-01-01, value.file = "old.csv" },
          { from = "01:00", value.calendar = [
            { to = 03:00:00, value = { file = "load.csv", at_least = 0 } }, { value = 3 }] },
          { value = 0 },
        ] }]
    """)
    scenario = drsim.load_scenario(tmp_path / "home.toml")
    assert by_step(scenario) == pytest.approx([1.5, 11.5, 1.5, 7.5])
    with pytest.warns(drsim.DataWarning, match="by up to 6 kW, for 1h in all, first at .* 02:00"):
        drsim.run(scenario, "thermostat", out=tmp_path / "out")
    (tmp_path / "load.csv").unlink()
    stored = drsim.load_record(tmp_path / "out").scenario
    assert by_step(stored) == pytest.approx([1.5, 11.5, 1.5, 7.5])
    assert by_step(stored, "import_limit_kw").tolist() == [NO_LIMIT_KW, 50, 50, 50]
    assert stored.tariff == scenario.tariff == pickle.loads(pickle.dumps(scenario)).tariff


def test_borrowed_data_and_gaps_matter_only_where_chosen():
    last_year = {"series": hourly([1, np.nan, 3], "2025-01-05"), "align": "dates", "max_gap": "0s"}
    signal = calendar(
        {"from": "01:00", "to": "02:00", "value": 9},
        {"to": "03:00", "value": last_year},
        {"value": 7},
    )
    assert by_step(loaded(signal)).tolist() == [1, 9, 3, 7]


@pytest.mark.parametrize(
    ("signal", "message"),
    [
        (calendar({"to": "02:00", "value": 1}), r"calendar: no entry covers 2026-01-05 02:00 UTC"),
        (
            calendar({"value": calendar({"from": "01:00", "value": 1})}),
            r"calendar\[0\].value.calendar: no entry covers 2026-01-05 00:00",
        ),
        (calendar({"value": hourly([1, 2])}), r"\[0\].value: the Series covers .* calendar needs"),
        (calendar({"from": "03:00", "value": -1}, {"value": 1}), "at 2026-01-05 03:00 UTC, must"),
        (calendar(), "must be a list of entries"),
        (calendar(1), r"\[0\] = 1: must be a table"),
        (calendar({"days": ["mon"]}), r"\[0\].value: missing"),
        (calendar({"day": "mon", "value": 1}), "did you mean 'days'"),
        (calendar({"days": ["Monday"], "value": 1}), "did you mean 'mon'"),
        (calendar({"months": [0], "value": 1}), "not a month"),
        (calendar({"dates": ["05/01/2026"], "value": 1}), "not a date"),
        (calendar({"from": "soon", "value": 1}), "from = 'soon': must be a date"),
        (calendar({"from": "07:00", "to": "07:00", "value": 1}), "leave no time"),
        (calendar({"from": "2026-01-05", "to": "2026-01-05", "value": 1}), "must be after from"),
        (calendar({"from": "2026-01-05", "to": "07:00", "value": 1}), "both be times of day"),
        (calendar({"value": inf}), "must be a finite number"),
        ({"value": 1, "at_least": 2, "at_most": 1}, "at_least = 2.0: is above at_most"),
    ],
)
def test_faults_are_named(signal, message):
    with pytest.raises(drsim.InputError, match=f"^site.base_load_kw.*{message}"):
        loaded(signal)


def test_every_start_date_must_be_covered():
    weekdays = calendar({"days": DAYS[:5], "value": 1})
    loaded(weekdays, latest_start="2026-01-09")
    with pytest.raises(drsim.InputError, match="no entry covers 2026-01-10 00:00"):
        loaded(weekdays, latest_start="2026-01-10")


def test_a_currency_is_checked_inside_a_calendar():
    pounds = {"series": hourly([1, 2, 3]), "unit": "GBP/kWh", "at_most": 2}
    with pytest.raises(drsim.InputError, match="its data are in GBP"):
        home(tariff={"import_price_per_kwh": [0.1, calendar({"value": pounds})]})


def test_yesterday_follows_the_calendar_or_else_holds_the_first_value():
    weekly = loaded(calendar({"days": "sun", "value": 5}, {"value": 1}))
    from_today = loaded(calendar({"from": "2026-01-05", "value": daily({"00:00": 2, "01:00": 3})}))
    assert [by_step(day_before(each, 1))[0] for each in (weekly, from_today)] == [5, 2]


def test_a_record_keeps_the_data_that_persistence_looks_back_on(tmp_path):
    readings = hourly(np.arange(60.0), "2026-01-03")
    scenario = loaded(calendar({"value": readings}), forecast="persistence")
    drsim.run(scenario, "thermostat", out=tmp_path)
    stored = drsim.load_record(tmp_path).scenario
    assert by_step(day_before(stored, 24)).tolist() == list(range(24, 48))


def test_particular_days_are_withheld_and_usual_ones_are_not():
    def is_withheld(**entry):
        scenario = loaded(calendar({"value": 2, **entry}, {"value": 1}), forecast="persistence")
        return isinstance(description(scenario).site.base_load_kw, Withheld)

    assert is_withheld(dates=["2026-01-05"])
    assert is_withheld(to="02:00", value=hourly([1, 2]))
    assert not is_withheld(days=["mon"], months=[1], to="02:00")


def test_variation_keeps_a_jump_between_lines_sharp():
    ramp = daily({"00:00": 0, "04:00": 4}, "linear")
    signal = calendar({"to": "02:00", "value": ramp}, {"value": 50})
    scenario = loaded(signal, variation={"base_load_kw": {"sd": 1e-6}})
    assert by_step(realise(scenario, 0)) == pytest.approx([0.5, 1.5, 50, 50], abs=1e-4)


def test_a_line_is_clipped_where_it_crosses_the_bound():
    ramp = {**daily({"00:00": 0, "04:00": 4}, "linear"), "scale": 2, "add": -1}
    scenario = loaded({**ramp, "at_least": 0, "at_most": 4})
    assert by_step(scenario) == pytest.approx([0.25, 2, 3.75, 4])
    assert scenario.notes == [
        "site.base_load_kw: at_least = 0 raised it by up to 1 kW, for 30min in all, "
        "first at 2026-01-05 00:00 UTC",
        "site.base_load_kw: at_most = 4 lowered it by up to 3 kW, for 90min in all, "
        "first at 2026-01-05 02:30 UTC",
    ]
    assert drsim.Scenario(**scenario.to_dict()) == scenario


def test_the_advice_on_a_wrong_sign_works():
    table = {"series": hourly([-0.002, 2, 2, -0.002])}
    with pytest.raises(drsim.InputError, match=r"check its sign, or .* adding at_least = 0"):
        loaded(table)
    with pytest.raises(drsim.InputError, match=r"as \{ value = \[...\], at_least = 0 \}"):
        loaded([table, -1])
    assert by_step(loaded({**table, "at_least": 0})).tolist() == [0, 2, 2, 0]
    assert by_step(loaded({"value": [table, -1], "at_least": 0})).tolist() == [0, 1, 1, 0]


@pytest.mark.parametrize(
    "limit",
    [
        calendar({"to": "01:00", "value": 4200}, {"value": inf}, scale=0.001),
        [daily({"00:00": 5.2, "01:00": inf}), -1],
        hourly([4.2, inf]),
    ],
)
def test_no_limit_stays_so_when_scaled_or_summed(limit):
    scenario = home(tariff={"import_limit_kw": limit}, step="1h")
    assert by_step(scenario, "import_limit_kw") == pytest.approx([4.2, NO_LIMIT_KW])
    assert scenario.notes == []


def test_a_limit_in_watts_is_pointed_out():
    assert "4200 kW is taken as no limit" in home(tariff={"import_limit_kw": 4200}).notes[0]


def test_carbon_data_are_converted(tmp_path):
    file = tmp_path / "carbon.csv"
    file.write_text(
        "time,Intensity (gCO₂eq/kWh)\n2026-01-05T00:00Z,250\n2026-01-05T01:00Z,90\n", "utf-8"
    )
    scenario = home(tariff={"co2_kg_per_kwh": {"file": file}}, step="1h")
    assert by_step(scenario, "co2_kg_per_kwh") == pytest.approx([0.25, 0.09])


def test_a_study_sets_and_sweeps_calendars_and_limits():
    def price(value):
        return calendar({"from": date(2026, 1, 5), "value": value})

    factors = {"set.tariff.import_limit_kw": [0.5, inf]}
    factors["set.tariff.import_price_per_kwh"] = [price(1), price(2)]
    changes = {"site.base_load_kw": calendar({"value": 1})}
    keys = {"scenario": home(step="2h"), "controller": "thermostat", "set": changes}
    rows = drsim.study({**keys, "factors": factors}, workers=0).rows
    assert list(rows["bill"]) == pytest.approx([2, 4, 2, 4])
    assert list(rows["overload_kwh"]) == pytest.approx([1, 1, 0, 0])
    assert list(rows["tariff.import_limit_kw"]) == [0.5, 0.5, "inf", "inf"]
