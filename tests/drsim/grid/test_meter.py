import gymnasium
import pytest
from pytest import approx

from homes import daily, home, levels, room, scripted

LEVELS = levels([1, 2, 4], [1.2, 2.4, 3.6], feed_in_fraction=0.5)


def figures(tariff, **site):
    return scripted(home(tariff=tariff, site=site)).summary


@pytest.mark.parametrize(("interval", "import_kwh", "peak_kw"), [("15min", 0.25, 1), ("1h", 0, 0)])
def test_load_is_netted_over_the_meter_interval(interval, import_kwh, peak_kw):
    load = daily({"00:00": 2, "00:15": 0})
    summary = figures({"meter_interval": interval}, base_load_kw=load, pv_kw=1)
    assert (summary["import_kwh"], summary["peak_kw"]) == approx((import_kwh, peak_kw))
    assert summary["import_kwh"] - summary["export_kwh"] == approx(0.5 - 2)


@pytest.mark.parametrize(("load_kw", "level_kw"), [(0, 0), (0.5, 1), (1 + 1e-9, 1), (1.001, 2)])
def test_level_covers_the_peak(load_kw, level_kw):
    summary = figures(LEVELS, base_load_kw=load_kw)
    assert summary["power_level_kw"] == level_kw
    assert summary["bill"] == approx(0.4 * load_kw + 0.1 * level_kw)


def test_import_above_the_top_level_is_billed_and_reported():
    summary = figures(LEVELS, base_load_kw=5)
    assert (summary["bill"], summary["overload_kwh"]) == approx((2 + 0.3, 2))
    assert summary["total_cost"] == approx(2.3 + 10 * 2)


@pytest.mark.parametrize(("price", "level_kw"), [(-0.1, 1), (0.01, 1), (0.5, 4)])
def test_level_is_bought_for_export_only_when_that_pays(price, level_kw):
    pv = daily({"00:00": 0, "01:00": 3.5})
    summary = figures({**LEVELS, "export_price_per_kwh": price}, base_load_kw=0.5, pv_kw=pv)
    assert summary["power_level_kw"] == level_kw
    assert (summary["export_kwh"], summary["spilt_kwh"]) == approx((level_kw / 2, 3 - level_kw / 2))
    assert summary["bill"] == approx(0.1 + {1: 0.1, 4: 0.3}[level_kw] - price * level_kw / 2)


def test_intervals_follow_the_clock_and_the_last_may_be_short():
    scenario = home(
        {"room": room()},
        tariff={"meter_interval": "1h"},
        start="2026-01-05T00:30:00",
        duration="45min",
    )
    summary = scripted(scenario, room=[0, 0, 1]).summary
    assert (summary["peak_kw"], summary["import_kwh"]) == approx((1, 0.25))


def test_homes_with_different_meters_are_billed_together():
    """Each takes 1 kW from 00:30 to 00:50, and has 0.25 kW of PV until its run ends at 01:30."""
    intervals = ["5min", "15min", "1h", "2h"]
    keys = {"start": "2026-01-05T00:10:00", "step": "20min", "duration": "80min"}
    homes = [
        home({"room": room()}, tariff={"meter_interval": each}, site={"pv_kw": 0.25}, **keys)
        for each in intervals
    ]
    envs = gymnasium.make_vec("drsim/Household-v0", len(homes), scenario=homes)
    envs.reset(seed=0)
    for on in (0, 1, 0, 0):
        info = envs.step({"room": [on] * len(homes)})[4]
    assert info["summary"]["peak_kw"] == approx([0.75, 0.75, 0.4 - 0.25, 0])
    assert info["summary"]["import_kwh"] == approx([0.25, 0.1875 + 1 / 48, 0.15 * 5 / 6, 0])
    assert info["summary"]["import_kwh"] - info["summary"]["export_kwh"] == approx([0] * 4)
