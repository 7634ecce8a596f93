"""Dated stays, stays that cross an end of the run, and cars that feed the home."""

import numpy as np
import pytest
from pytest import approx

import drsim

from homes import car, daily, home, levels, scripted

DEAR_FIRST = {"import_price_per_kwh": daily({"00:00": 0.5, "01:00": 0.1})}


def stay(arrival, departure, kwh=3):
    """Times without a date are on the run's day."""
    ends = (each if "T" in each else f"2026-01-05T{each}" for each in (arrival, departure))
    return {**dict(zip(("arrival", "departure"), ends, strict=True)), "energy_due_kwh": kwh}


def dated(*stays, **keys):
    return {"kind": "car", "charge_kw": 4, "stays": list(stays), **keys}


def feeding(**keys):
    efficiencies = {"charge_efficiency": 0.8, "discharge_efficiency": 0.625}
    whole_run = {"arrival": "00:00", "departure": "02:00", "energy_due_kwh": 1}
    return car(**{**whole_run, **efficiencies, "discharge_kw": 2, **keys})


def power_kw(run):
    return list(run.data["power_kw"].sel(device="car").values)


@pytest.mark.parametrize("controller", ["thermostat", "rule", "plan", "mpc"])
def test_each_dated_stay_gets_its_own_energy(controller):
    """The first began before the run, and the last lies outside it."""
    stays = [stay("00:30", "02:00", 2), stay("2026-01-03T08:00", "00:30", 1.5)]
    scenario = home({"car": dated(*stays, stay("05:00", "09:00"))})
    run = drsim.run(scenario, controller)
    assert (sum(power_kw(run)[:2]) / 4, run.summary["import_kwh"]) == approx((1.5, 3.5))
    assert run.summary["targets_met"] == run.summary["targets_due"] == {"car": 2}
    assert scenario.notes == []


def test_stay_that_outlasts_the_run_owes_what_cannot_wait():
    with pytest.warns(drsim.DataWarning, match="3 of its 5 kWh are due in the run"):
        run = drsim.run(home({"car": dated(stay("00:00", "02:30", 5))}), "thermostat")
    assert (run.summary["import_kwh"], run.summary["missed_kwh"]["car"]) == approx((3, 0))


def test_daily_stays_that_cross_an_end_are_named_skipped_or_included():
    def overnight(**keys):
        return home({"car": car(arrival="01:30", departure="01:00", **keys)})

    (note,) = overnight().notes
    assert "2026-01-04 01:30" in note and "2026-01-06 01:00" in note and "partial_stays" in note
    assert drsim.run(overnight(partial_stays="skip"), "thermostat").summary["import_kwh"] == 0
    with pytest.warns(drsim.DataWarning, match="0 of its 3 kWh"):
        included = drsim.run(overnight(partial_stays="include"), "thermostat")
    assert power_kw(included) == approx([4, 4, 4, 0, 0, 0, 0, 0])


def test_stays_that_the_run_cannot_hold_are_noted():
    assert "no whole step" in home({"car": dated(stay("00:05", "00:20"))}).notes[0]
    assert "none of its stays" in home({"car": dated(stay("05:00", "06:00"))}).notes[0]


@pytest.mark.parametrize(
    ("device", "message"),
    [
        (dated(stay("00:00", "01:00"), stay("00:45", "02:00")), "x.stays: .*05 00:45 UTC overlaps"),
        (dated(stay("01:00", "00:30")), "x.stays: .*2026-01-05 01:00 UTC departs"),
        (dated(stay("00:00", "01:00"), arrival="18:00"), "x.arrival: .*2026-01-05 00:00"),
        (dated(stay("00:00", "soon")), r"x.stays\[0\].departure"),
        (dated(stays="stays.csv"), "x.stays.*file ="),
        ({"kind": "car", "charge_kw": 4}, "x.arrival: missing"),
        (car(wear_cost_per_kwh=0.1), "x.wear_cost_per_kwh.*add discharge_kw"),
    ],
)
def test_contradictions_are_named(device, message):
    with pytest.raises(drsim.InputError, match=message):
        home({"x": device})


@pytest.mark.parametrize(
    "text",
    [
        "arrival,departure,energy_due_kwh\n2026-01-15 00:15,2026-01-15 01:00,2.5\n",
        "Arrival;Departure;Energy (Wh)\n15.01.2026 00:15;15.01.2026 01:00;2500\n",
        "arrival,departure,kWh\n2026-01-14T23:15:00Z,2026-01-15T00:00:00Z,2.5\n",
    ],
)
@pytest.mark.slow
def test_stays_from_a_file_are_kept_in_the_record(tmp_path, text):
    (tmp_path / "stays.csv").write_text(text)
    (tmp_path / "home.toml").write_text(
        'timezone = "Europe/Berlin"\nstart = 2026-01-15T00:00:00\nduration = "1h"\n'
        "tariff.import_price_per_kwh = 0.2\n"
        'devices.car = { kind = "car", charge_kw = 4, stays.file = "stays.csv" }\n'
    )
    scenario = drsim.load_scenario(tmp_path / "home.toml")
    drsim.run(scenario, "thermostat").save(tmp_path / "run")
    (tmp_path / "stays.csv").unlink()
    stored = drsim.load_record(tmp_path / "run").scenario
    assert stored == scenario
    assert power_kw(drsim.run(stored, "thermostat")) == approx([0, 4, 4, 2])


@pytest.mark.parametrize("row", ["2026-01-06 00:15,,2", "2026-01-06 00:15,2026-01-06 01:00,"])
def test_file_with_an_incomplete_stay_is_refused(tmp_path, row):
    whole = "".join(f"2026-01-0{day} 00:15,2026-01-0{day} 01:00,2\n" for day in (3, 4, 5))
    (tmp_path / "stays.csv").write_text(f"arrival,departure,kWh\n{whole}{row}\n")
    with pytest.raises(drsim.InputError, match=r"car.stays: stays\.csv"):
        home({"car": dated(stays={"file": tmp_path / "stays.csv"})})


def test_feeding_car_keeps_its_bounds_and_pays_wear():
    """1 kWh under its arrival gives 0.625. From there 1.25 + 1 + 0.5 metered kWh fill it."""
    device = feeding(max_below_arrival_kwh=1, max_above_target_kwh=0.4, wear_cost_per_kwh=0.1)
    run = scripted(home({"car": device}), car=[-1, -1, -1, 1, 1, 1, 1, 0])
    assert power_kw(run) == approx([-2, -0.5, 0, 4, 4, 3, 0, 0])
    assert (run.summary["device_cost"], run.summary["missed_kwh"]["car"]) == approx((0.0625, 0))


def test_feeding_car_gives_nothing_that_it_could_not_regain():
    """Each step of feeding adds 1 kWh to the 1 kWh due, and each step left can regain 1."""
    run = scripted(home({"car": feeding(max_below_arrival_kwh=50)}), car=[-1] * 4 + [1] * 4)
    assert power_kw(run) == approx([-2, -2, -2, 0, 4, 4, 4, 4])
    assert run.summary["targets_met"] == {"car": 1}


@pytest.mark.parametrize("controller", ["plan", "mpc", "rule"])
@pytest.mark.parametrize("wear", [0.1, 0.4])
def test_car_feeds_the_home_only_if_that_pays_for_its_wear(controller, wear):
    """Each kWh that it gives saves 0.5, and costs its wear and 2 kWh at 0.1."""
    device = feeding(max_below_arrival_kwh=5, wear_cost_per_kwh=wear)
    scenario = home({"car": device}, tariff=DEAR_FIRST, site={"base_load_kw": 1})
    summary = drsim.run(scenario, controller).summary
    assert summary["objective"] == approx(0.2 + min(0.5, 0.2 + wear))
    assert summary["targets_met"] == {"car": 1}


def test_thermostat_charges_a_feeding_car_to_its_target():
    run = drsim.run(
        home({"car": feeding(energy_due_kwh=1.5, max_above_target_kwh=9)}), "thermostat"
    )
    assert power_kw(run)[:3] == approx([4, 2, 0])


def test_feeding_car_never_burns_energy_at_a_negative_price():
    """It takes 1 kWh, gives 0.5 and takes 1 again. Both ways at once would take 0.5 more."""
    tariff = {"import_price_per_kwh": -0.2, "export_price_per_kwh": -0.2}
    scenario = home({"car": feeding(departure="00:45")}, tariff=tariff, duration="45min")
    assert drsim.plan(scenario, gap=0).objective == approx(-0.2 * 1.5)


@pytest.mark.parametrize("seed", range(4))
def test_feeding_car_does_what_the_plan_says(seed):
    rng = np.random.default_rng(seed)

    def by_step(low, high):
        return daily({f"{k // 4:02}:{k % 4 * 15:02}": rng.uniform(low, high) for k in range(8)})

    keys = {"discharge_kw": 3, "max_below_arrival_kwh": 1, "max_above_target_kwh": seed // 2}
    stays = stay("00:00", "01:00", 1.2), stay("01:00", "02:00", 0.7)
    device = dated(*stays, **keys, min_charge_kw=2 * (seed % 2), wear_cost_per_kwh=0.01)
    tariff = {
        "import_price_per_kwh": by_step(-0.1, 0.5),
        "export_price_per_kwh": by_step(-0.1, 0.4),
    }
    tariff |= levels([6], [1], feed_in_fraction=0.2)
    scenario = home(
        {"car": device}, tariff=tariff, site={"pv_kw": by_step(0, 2), "base_load_kw": 1}
    )
    plan, run = drsim.plan(scenario, gap=0), drsim.run(scenario, "plan", gap=0)
    assert run.summary["objective"] == approx(plan.objective, abs=1e-6)
    assert run.summary["targets_met"] == {"car": 2}
    assert run.summary["discharged_kwh"]["car"] > 0


def hourly(device, **keys):
    """Steps of an hour, under the quarter-hour meter."""
    return home({"car": device}, step="1h", **keys)


@pytest.mark.parametrize("keys", [{}, {"discharge_kw": 2}], ids=["charges", "feeds"])
@pytest.mark.parametrize(
    ("least_kw", "tariff", "objective"),
    [
        # At 4 kW, 1 kWh falls in the cheap first quarter, and the other 0.5 in the second.
        (0, {"import_price_per_kwh": daily({"00:00": 0.1, "00:15": 0.4})}, 0.1 + 0.5 * 0.4),
        # At its 3 kW it is full after half an hour, and so cannot reach the cheap half.
        (3, {"import_price_per_kwh": daily({"00:00": 0.4, "00:30": 0.1})}, 1.5 * 0.4),
        (3, {"peak_cost_per_kw": 1}, 1.5 * 0.2 + 3),
    ],
)
def test_last_step_is_planned_as_the_meter_sees_it(keys, least_kw, tariff, objective):
    device = dated(stay("00:00", "01:00", 1.5), min_charge_kw=least_kw, **keys)
    scenario = hourly(device, tariff=tariff, duration="1h")
    assert drsim.plan(scenario, gap=0).objective == approx(objective)
    for controller in ("plan", "mpc"):
        assert drsim.run(scenario, controller).summary["objective"] == approx(objective)


def test_car_hurries_to_be_full_before_a_limit():
    """1.5 kWh in the first half-hour need 3 kW, and leave the second to the base load."""
    site = {"base_load_kw": daily({"00:00": 0, "00:30": 3.5})}
    device = dated(stay("00:00", "01:00", 1.5))
    scenario = hourly(device, tariff={"import_limit_kw": 3.5}, site=site, duration="1h")
    for controller in ("plan", "mpc"):
        summary = drsim.run(scenario, controller).summary
        assert (summary["overload_kwh"], summary["missed_kwh"]["car"]) == approx((0, 0), abs=1e-6)
