"""The meter's side of periods, peaks, contracts, limits, carbon, events and cuts in PV."""

import gymnasium
import numpy as np
import pandas as pd
import pytest
from home_meter import HomeMeter
from pytest import approx

import drsim
from drsim.devices.simulator import Pulse
from drsim.experiments.records.summaries import run_rows
from drsim.grid.periods import billing_periods
from drsim.results.datasets import labelled

from homes import car, daily, home, levels, scripted

ENV = "drsim/Household-v0"
MONTHLY = {"billing_period": "month"}


def event(start="00:30", end="01:30", **keys):
    window = {"from": f"2026-01-05T{start}:00", "to": f"2026-01-05T{end}:00"}
    return {**window, "baseline_kw": 2, "payment_per_kwh": 3, **keys}


def metered(scenario, battery_kw=0):
    """The meter after a run in which a battery holds one power, or one for each step."""
    meter, timeline = HomeMeter(scenario), scenario.timeline
    for step, power_kw in enumerate(np.broadcast_to(battery_kw, timeline.steps)):
        pulses = [Pulse(step * timeline.step_s, (step + 1) * timeline.step_s, power_kw)]
        energy_kwh = meter.by_stretch_kwh(pulses)
        meter.advance(pulses, np.maximum(-energy_kwh, 0), energy_kwh)
    return meter


def figures(scenario, battery_kw=0):
    return metered(scenario, battery_kw).reading()[0]


def test_months_follow_the_local_calendar_through_a_clock_change():
    timeline = home(timezone="Europe/Berlin", start="2026-02-28T00:00", duration="33d").timeline
    periods = billing_periods("month", timeline)
    assert periods.edges_s / 3600 == approx([0, 24, 24 + 743, 33 * 24])
    assert periods.shares == approx([1 / 28, 1, 25 / 720])


def test_one_instant_in_two_zones_has_different_months():
    starts = {"UTC": "2026-01-31T22:00", "Europe/Berlin": "2026-01-31T23:00"}
    timelines = [home(timezone=z, start=s, duration="4h").timeline for z, s in starts.items()]
    assert [billing_periods("month", each).edges_s[1] for each in timelines] == [7200, 3600]


def at_month_end(site, step="1h", **tariff):
    """Three hours of January, and three of February."""
    keys = {"start": "2026-01-31T21:00:00", "duration": "6h", "step": step}
    return home(tariff={**MONTHLY, **tariff}, site=site, **keys)


@pytest.mark.parametrize("step", ["5min", "1h", "2h", "6h"])
def test_levels_and_peaks_start_anew_also_within_a_step(step):
    load = daily({"00:00": 1, "23:45": 5})
    tariff = {**levels([2, 6], [2.4, 24]), "peak_cost_per_kw": 100}
    meter = metered(at_month_end({"base_load_kw": load}, step, **tariff))
    found = meter.reading()[0]
    assert found["power_cost"] == approx(3 * 1 + 3 * 0.1)
    assert found["peak_cost"] == approx(100 * (5 * 3 / 744 + 1 * 3 / 672))
    assert found["bill"] == approx(7 * 0.2 + found["power_cost"] + found["peak_cost"])
    assert (found["power_level_kw"], found["peak_kw"], meter.peak_kw) == approx((6, 5, 1))


def test_each_month_exports_under_its_own_level():
    """January's price pays for the higher level, and February's does not."""
    price = daily({"00:00": 0.01, "12:00": 1})
    tariff = {"export_price_per_kwh": price, **levels([2, 6], [0, 24])}
    meter = metered(at_month_end({"pv_kw": 5}, "2h", **tariff))
    found, flows = meter.reading()[0], meter.flows(np.arange(4) * 7200.0)
    assert (found["export_kwh"], found["spilt_kwh"]) == approx((15 + 6, 9))
    assert found["bill"] == approx(3 - 15 - 0.06)
    assert flows["export_kw"] == approx([5, 3.5, 2])
    assert flows["spill_kw"] == approx([0, 1.5, 3])


def test_flows_are_by_meter_interval_and_unknown_until_it_closes():
    site = {"base_load_kw": 1, "pv_kw": daily({"00:00": 0, "00:30": 4})}
    meter = HomeMeter(home(tariff={"meter_interval": "1h"}, site=site, step="30min"))
    for _ in range(3):
        meter.advance([])
    flows = meter.flows(np.arange(4) * 1800.0)
    assert flows["export_kw"] == approx([1, 1, np.nan], nan_ok=True)
    assert flows["import_kw"][:2] == approx([0, 0])


@pytest.mark.parametrize("seed", range(6))
def test_the_peak_charge_agrees_with_a_grouping_by_local_day(seed):
    rng = np.random.default_rng(seed)
    days, step = int(rng.integers(1, 6)), ["1h", "5h", "60h"][seed % 3]
    start = ["2026-03-28T07:00", "2026-10-24T19:00"][seed // 3]
    times = pd.date_range(start, periods=240, freq="1h", tz="Europe/Berlin")
    load_kw = pd.Series(rng.uniform(0, 9, len(times)), times)
    tariff = {**MONTHLY, "meter_interval": "1h", "peak_cost_per_kw": 7, "peak_days": days}
    site = {"base_load_kw": {"series": load_kw, "between": "hold"}}
    keys = {"timezone": "Europe/Berlin", "start": start, "duration": "240h", "step": step}
    month_hours, expected = {3: 743, 4: 720, 10: 745, 11: 720}, 0
    for month, kw in load_kw.groupby(times.month):
        mean_kw = kw.groupby(kw.index.day).max().nlargest(days).mean()
        expected += 7 * mean_kw * len(kw) / month_hours[month]
    assert figures(home(tariff=tariff, site=site, **keys))["peak_cost"] == approx(expected)


def test_a_controller_sees_todays_peak_and_the_highest_before():
    tariff = {"peak_cost_per_kw": 1, "peak_days": 2}
    meter = metered(home(tariff=tariff, duration="84h", step="12h"), [1, 2, 5, 0, 3, 3, 4])
    assert meter.states() == {"peak_today_kw": 4, "daily_peak_1_kw": 5, "daily_peak_2_kw": 3}
    assert meter.reading()[0]["peak_cost"] == approx((5 + 4) / 2)


@pytest.mark.parametrize(("offered", "cost"), [({}, 0), (levels([2, 3, 8], [1.2, 2.4, 3.6]), 0.2)])
@pytest.mark.parametrize(("load_kw", "overload_kwh"), [(0, 0), (4, 2)])
def test_a_contract_is_paid_whatever_the_peak(offered, cost, load_kw, overload_kwh):
    found = figures(home(tariff={"contracted_kw": 3, **offered}, site={"base_load_kw": load_kw}))
    assert (found["power_level_kw"], found["power_cost"]) == approx((3, cost))
    assert found["overload_kwh"] == approx(overload_kwh)


@pytest.mark.parametrize("step", ["5min", "1h"])
@pytest.mark.parametrize(("pv_kw", "battery_kw", "level_kw"), [(3, 0, 0), (0, -3, 4), (1, -1, 2)])
def test_a_level_that_would_spill_a_batterys_output_is_not_billed(
    step, pv_kw, battery_kw, level_kw
):
    tariff = levels([2, 4, 8], [1, 2, 3])
    found = figures(home(tariff=tariff, site={"pv_kw": pv_kw}, step=step), battery_kw)
    assert found["power_level_kw"] == level_kw


def test_a_limit_is_its_least_in_the_interval():
    limit = daily({"00:00": np.inf, "00:20": 1, "01:00": np.inf})
    tariff = {"import_limit_kw": limit, "export_limit_kw": limit}
    assert figures(home(tariff=tariff, site={"base_load_kw": 3}))["overload_kwh"] == approx(1.5)
    assert figures(home(tariff=tariff, site={"pv_kw": 3}))["spilt_kwh"] == approx(1.5)


def test_carbon_is_in_the_objective_and_a_fixed_cost_in_the_bill():
    carbon = {"co2_kg_per_kwh": daily({"00:00": 0.4, "00:30": 0.2}), "co2_cost_per_kg": 2}
    site = {"base_load_kw": 1, "pv_kw": daily({"00:00": 0, "01:00": 3})}
    record = scripted(home(tariff={**carbon, "fixed_cost_per_day": 6}, site=site))
    found = record.summary
    assert (found["co2_kg"], found["bill"], found["objective"]) == approx((0.3, 0.7, 1.3))
    assert labelled(record.data)["co2_kg_per_kwh"].units == "kg/kWh"
    rows = dict(run_rows([found]))
    assert rows["Carbon cost, not in the bill (EUR)"] == "0.600"
    assert not any("Peak charge" in label for label in rows)


@pytest.mark.parametrize(
    ("buy", "sell", "keys", "battery_kw", "flows_kw"),
    [
        (0.2, 0.1, {}, 0, (0, 4, 0)),
        (0.2, 0, {}, 0, (0, 4, 0)),
        (0.2, -0.1, {}, 0, (0, 0, 4)),
        (0, -0.1, {}, 0, (0, 0, 4)),
        (-0.2, -0.1, {}, 0, (1, 0, 5)),
        (-0.2, 0.1, {}, 0, (0, 4, 0)),
        (-0.5, 0.1, {}, 0, (1, 0, 5)),
        (-0.2, 0.1, {"export_limit_kw": 1}, 0, (1, 0, 5)),
        (-0.2, 0, {"import_limit_kw": 2}, 3, (2, 0, 3)),
        (-0.2, 0, {"contracted_kw": 2}, 7, (3, 0, 0)),
    ],
)
def test_curtailment_takes_the_least_cut_with_the_least_bill(buy, sell, keys, battery_kw, flows_kw):
    tariff = {"import_price_per_kwh": buy, "export_price_per_kwh": sell, **keys}
    site = {"curtail": True, "base_load_kw": 1, "pv_kw": 5}
    found = figures(home(tariff=tariff, site=site, duration="1h"), battery_kw)
    assert (found["import_kwh"], found["export_kwh"], found["spilt_kwh"]) == approx(flows_kw)


@pytest.mark.parametrize(
    ("battery_kw", "export_kwh", "spilt_kwh"), [(0, 5, 3), (2, 5, 1), (4, 4, 0), ([6, 0], 5, 0)]
)
def test_a_battery_stores_what_the_inverter_would_clip(battery_kw, export_kwh, spilt_kwh):
    keys = {"site": {"inverter_kw": 5, "pv_kw": 8}, "duration": "1h", "step": "30min"}
    found = figures(home(tariff={"meter_interval": "1h"}, **keys), battery_kw)
    assert (found["export_kwh"], found["spilt_kwh"]) == approx((export_kwh, spilt_kwh))


def test_conditions_are_by_stretch():
    tariff = {
        "export_price_per_kwh": daily({"00:00": 0.1, "00:30": -0.1}),
        "export_limit_kw": daily({"00:00": 9, "00:15": 2}),
        "contracted_kw": 6,
    }
    site = {"base_load_kw": 1, "pv_kw": daily({"00:00": 0, "00:10": 3}), "curtail": True}
    meter = HomeMeter(home(tariff=tariff, site=site, step="20min"))
    first = meter.conditions()
    assert first.hours[0] * 60 == approx([15, 5, 0])
    assert first.fixed_net_kw[0] == approx([0, -2, 0])
    assert first.export_limit_kw[0] == approx([6, 2, np.inf])
    meter.advance([])
    assert meter.conditions().export_limit_kw[0] == approx([2, 0, np.inf])


@pytest.mark.parametrize("step", ["5min", "2h"])
def test_an_event_is_settled_by_interval_and_never_costs(step):
    """Its quarters are 1.5 kW under, above, exporting, and 3 kW under a higher baseline."""
    site = {
        "base_load_kw": daily({"00:00": 0.5, "00:45": 6, "01:00": 1}),
        "pv_kw": daily({"00:00": 0, "01:00": 5, "01:15": 0}),
    }
    events = [event(baseline_kw=daily({"00:00": 2, "01:15": 4}))]
    found = figures(home(tariff={"events": events}, site=site, step=step))
    assert (found["event_kwh"], found["event_revenue"]) == approx((6.5 / 4, 3 * 6.5 / 4))
    assert found["bill"] == approx(found["import_cost"] - 3 * 6.5 / 4)


def test_events_may_touch_and_cross_the_runs_ends_and_survive_a_record(tmp_path):
    events = [event("01:00", "05:00", notice="1h"), event(end="01:00", payment_per_kwh=1)]
    events[1]["from"] = "2026-01-04T20:00:00"
    record = drsim.run(home(tariff={"events": events}, step="1h"), "thermostat", out=tmp_path)
    assert record.data["event_payment_per_kwh"].values == approx([1, 3])
    assert drsim.rerun(tmp_path).summary["bill"] == approx(-2 * 1 - 2 * 3)


def test_the_power_panel_shows_limits_and_events():
    limit = daily({"00:00": np.inf, "01:00": 4})
    data = scripted(home(tariff={"events": [event()], "import_limit_kw": limit})).data
    panel = drsim.plot(data).axes[1]
    labels = {text.get_text().strip() for text in panel.get_legend().get_texts()}
    assert {"import limit", "event", "event baseline"} <= labels
    assert 4 <= panel.get_ylim()[1] < 5


@pytest.mark.parametrize(
    ("tariff", "message"),
    [
        ({"events": [event(), event("01:15", "02:00")]}, r"tariff\.events.*01:15.*overlaps"),
        ({"events": [event("00:40")]}, r"tariff\.events.*from.*00:40.*meter_interval"),
        ({"events": [event("01:30", "00:30")]}, r"tariff\.events.*to.*after from"),
        ({"events": [{**event(), "to": "18:00"}]}, r"tariff\.events.*to.*not a date and time"),
        ({"events": [event(payment_per_kwh=-1)]}, r"tariff\.events.*payment_per_kwh"),
        ({"contracted_kw": 3, **levels([2, 4], [1, 2])}, r"contracted_kw = 3.*one of.*2, 4"),
        ({"import_limit_kw": daily({"00:00": 1, "01:00": -1})}, r"import_limit_kw.*01:00"),
        ({"limit_notice": "1h"}, r"tariff\.limit_notice.*no limit"),
        ({"peak_days": 3}, r"tariff\.peak_cost_per_kw: missing"),
        ({"co2_cost_per_kg": 1}, r"tariff\.co2_kg_per_kwh: missing"),
        ({"billing_period": "week"}, r"tariff\.billing_period.*'run' or 'month'"),
    ],
)
def test_contradictions_are_named(tariff, message):
    with pytest.raises(drsim.InputError, match=message):
        home(tariff=tariff)


def test_a_price_that_is_averaged_gets_a_note():
    tariff = {"import_price_per_kwh": daily({"00:00": 0.1, "00:35": 0.3})}
    (note,) = home(tariff=tariff).notes
    assert all(part in note for part in ("import_price_per_kwh", "00:30", "meter_interval"))
    assert not home(tariff={**tariff, "meter_interval": "5min"}).notes


def test_a_key_set_to_none_removes_its_charge():
    tariff = home(tariff={"fixed_cost_per_day": 1}).tariff
    assert tariff.replace(fixed_cost_per_day=None) == home().tariff


def test_homes_that_step_together_agree_with_single_ones_as_their_months_end():
    def one(start, rate, **site):
        tariff = {
            **MONTHLY,
            **levels([2, 6], [2, 9 * rate], feed_in_fraction=0.5),
            "export_price_per_kwh": daily({"00:00": -0.1, "12:00": 0.4}),
            "peak_cost_per_kw": 50 * rate,
            "peak_days": 2,
            "import_limit_kw": 2 * rate,
            "co2_kg_per_kwh": 0.1 * rate,
            "fixed_cost_per_day": rate,
            "events": [{**event(), "from": "2026-01-31T23:00", "to": "2026-02-01T01:00"}],
        }
        site |= {"pv_kw": daily({"00:00": 3, "01:00": 0, "22:00": 4, "23:00": 0})}
        devices = {"car": car(arrival="22:00", departure="02:00", energy_due_kwh=9)}
        return home(devices, tariff=tariff, site=site, start=start, duration="6h", step="1h")

    homes = [one("2026-01-31T21:00", 1, curtail=True), one("2026-01-31T21:30", 2, inverter_kw=2)]
    homes.append(one("2026-01-31T20:00", 3))
    together = gymnasium.make_vec(ENV, 3, scenario=homes)
    together.reset(seed=0)
    actions = np.random.default_rng(0).uniform(size=(6, 3))
    for _ in range(2):
        steps = [together.step({"car": each}) for each in actions]
        for number, scenario in enumerate(homes):
            alone = gymnasium.make(ENV, scenario=scenario)
            alone.reset(seed=0)
            for action, (seen, rewards, *_) in zip(actions, steps, strict=True):
                own, reward, *_ = alone.step({"car": action[number]})
                assert rewards[number] == approx(reward)
                assert seen["peak_kw"][number] == approx(own["peak_kw"])
                for key, value in own["charges"].items():
                    assert seen["charges"][key][number] == approx(value)
        together.step({"car": actions[0]})  # starts the next episode
