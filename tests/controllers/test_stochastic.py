"""The stochastic controller, against newsvendor problems and enumeration."""

from itertools import product

import gymnasium
import numpy as np
import pytest
from pytest import approx

import drsim
from drsim.devices.thermal.plan.risk import convex_points, risk_on_grid

from homes import battery, car, cycle, daily, home, levels, room, tank

pytestmark = pytest.mark.filterwarnings("ignore::drsim.DataWarning")
KWH_PER_K, DRAW_W = 100 * 4186 / 3.6e6, 4186 * (45 - 15) / 60
IDEAL = {"charge_efficiency": 1, "discharge_efficiency": 1, "initial_kwh": 0, "capacity_kwh": 6}
IDEAL |= {"charge_kw": 6, "discharge_kw": 6}


def evenly(signal, most):
    """A forecast in which a signal is anywhere from 0 to `most`, which is given by step."""

    class Even(drsim.Forecaster):
        only_signals = (signal,)

        def mean(self, now):
            return {key: rows[0] for key, rows in self.samples(now, 1).items()}

        def samples(self, now, count):
            ahead = np.take(most, now.step + np.arange(len(now.times)), mode="clip")
            rows = np.outer((np.arange(count) + 0.5) / count, ahead)
            return {key: rows * (DRAW_W if key.endswith("draw_w") else 1) for key in self.channels}

    return Even


def first_kw(record, device):
    return record.data["power_kw"].sel(device=device).values[0]


@pytest.mark.parametrize("penalty", [0.03, 0.05, 0.2])
@pytest.mark.parametrize("method", ["auto", "branch_and_bound"])
def test_a_tank_is_heated_as_a_newsvendor_would(penalty, method):
    """A draw cools it by 0 to 10 K. Heating by x K costs c·x + penalty·(10 − x)²/20."""
    heater = tank(initial_c=50, max_c=62, control={"kind": "proportional"})
    scenario = one_hour({"tank": heater}, penalty)
    draws = evenly("draw_l_per_min", [10 * 100 / (45 - 15) / 60])
    record = drsim.run(scenario, "stochastic", forecaster=draws, method=method)
    assert first_kw(record, "tank") / KWH_PER_K == approx(
        10 * (1 - 0.1 * KWH_PER_K / penalty), abs=0.7
    )


def one_hour(devices, penalty):
    tariff = {"import_price_per_kwh": 0.1, "meter_interval": "1h"}
    penalties = {"discomfort_per_k_h": penalty}
    return home(devices, tariff=tariff, penalties=penalties, duration="1h", step="1h")


@pytest.mark.parametrize(
    "keys",
    [
        {"initial_c": 50},
        # In layers it counts as too cold below a mean of 15 + 0.7 × (50 − 15) °C, where it starts.
        {"initial_c": [18, 20, 60, 60], "nodes": 4, "planned_nodes": 4, "sensor_node": 4},
    ],
)
def test_a_heat_source_stores_the_newsvendors_heat_in_a_tank(keys):
    element = {"heating": {"power_kw": 2}, "control": {"kind": "proportional"}}
    devices = {"tank": tank(heating=None, max_c=62, **keys)}
    devices["element"] = {"kind": "heat_source", "serves": ["tank"], **element}
    draws = evenly("draw_l_per_min", [10 * 100 / (45 - 15) / 60])
    record = drsim.run(one_hour(devices, 0.05), "stochastic", forecaster=draws)
    expected_k = 10 * (1 - 0.1 * KWH_PER_K / 0.05)
    assert first_kw(record, "element") / KWH_PER_K == approx(expected_k, abs=1)


def test_a_room_with_a_mass_is_heated_as_a_newsvendor_would():
    """A draught takes 0 to 1 kW. Heating by x kW costs 0.1·x + 0.4·k_per_kw·(1 − x)²/2."""
    mass = {"capacity_kj_per_k": 2880, "coupling_w_per_k": 400}
    keys = {"control": {"kind": "proportional"}, "heating": {"power_kw": 2}, "loss_w_per_k": 0}
    devices = {"room": room(mass=mass, planned_nodes=2, min_c=20, max_c=22, **keys)}
    k_per_kw = 3600 / (720 + 2880) + 0.8**2 / 0.4 * (1 - np.exp(-0.4 * 3600 / 576))
    draught = evenly("heat_gain_w", [-1000])
    record = drsim.run(one_hour(devices, 0.4), "stochastic", forecaster=draught)
    assert first_kw(record, "room") == approx(1 - 0.1 / (0.4 * k_per_kw), abs=0.08)


def test_a_note_names_a_limit_whose_risk_is_not_priced():
    slab = {"kind": "mass", "capacity_kj_per_k": 9000, "initial_c": 20, "max_c": 27}
    controller = drsim.StochasticMPC()
    controller.reset(home({"room": room(links_w_per_k={"slab": 100}), "slab": slab}))
    assert [note.split()[0] for note in controller.notes if "risk" in note] == ["slab"]


def test_a_plan_that_pays_the_risk_has_the_cost_of_the_scenario_tree():
    rng, grid = np.random.default_rng(0), np.arange(-30.0, 31)
    changes, costs = np.tile([0.0, 2], (3, 1)), np.outer(rng.uniform(0.1, 0.5, 3), [0, 1])
    errors = np.tile([1.0, 1, -2], (3, 1))
    risk = risk_on_grid(grid, 1.0, changes, costs, np.tile(np.maximum(-grid, 0), (3, 1)), errors)

    def tree(step, state):
        def after(reached):
            return max(-reached, 0) + tree(step + 1, reached)

        return step < 3 and min(
            cost + np.mean([after(state + change + error) for error in errors[step]])
            for change, cost in zip(changes[step], costs[step], strict=True)
        )

    for start in (-2, 0, 1, 4):
        totals = []
        for taken in product((0, 1), repeat=3):
            course = (start + changes[range(3), taken].cumsum()).astype(int)
            ends = np.maximum(-course, 0) + risk[range(3), course + 30]
            totals.append(costs[range(3), taken].sum() + ends.sum())
        assert min(totals) == approx(tree(0, start))


def test_the_convex_cost_passes_under_a_bump():
    knots = np.arange(5.0)
    points = convex_points(knots, np.array([[7.0, 3, 4, 1, 2]]), knots[None])[0]
    assert points.tolist() == [[-1, 0, 1, 2, 3, 4, 5], [10, 6, 2, 1, 0, 1, 2]]


def night_and_day(store=None, **keys):
    """A kWh costs 0.1 in the first hour and 0.3 in the others."""
    tariff = {"import_price_per_kwh": daily({"00:00": 0.1, "01:00": 0.3}), "meter_interval": "1h"}
    store = battery(**IDEAL | {"control": {"kind": "grid_target"}} | (store or {}))
    return home({"battery": store}, tariff=tariff, step="1h", **keys)


@pytest.mark.parametrize("most_kw", [[0, 4.5, 0], [0, 1.5, 3]])
@pytest.mark.slow
def test_a_battery_stores_the_newsvendors_quantile_of_the_whole_day(most_kw):
    """The day's demand is 0 to 4.5 kWh, and 1 − 0.1/0.3 of that is worth storing."""
    loads = evenly("base_load_kw", most_kw)
    record = drsim.run(night_and_day(duration="3h"), "stochastic", forecaster=loads)
    assert first_kw(record, "battery") == approx(3, abs=0.2)
    assert record.data["action"].sel(device="battery").values[1] == 0


@pytest.mark.parametrize(("per_kw", "expected_kw"), [(0.001, 3), (1, 2.4)])
def test_a_battery_weighs_a_cost_that_only_the_model_has(per_kw, expected_kw):
    def peak_cost(model, context):
        over_kw = model.add_variables(0, name="over_kw")
        model.add_constraints(model.variables["battery.power_kw"] - over_kw <= 2.5)
        model.objective += per_kw * over_kw

    loads = evenly("base_load_kw", [0, 4.5])
    record = drsim.run(night_and_day(), "stochastic", forecaster=loads, extend=peak_cost)
    assert first_kw(record, "battery") == approx(expected_kw, abs=0.2)


@pytest.mark.parametrize(
    ("keys", "expected_kw"),
    [
        ({"control": {"kind": "grid_target", "range_kw": [-1, 2]}}, 2),
        ({"charge_from_grid": False}, 0),
        # 1 kWh takes 10 minutes, and the other 50 are at the taper's power.
        ({"taper": {"above_kwh": 1, "charge_kw": 1.2}}, 2),
        # It keeps 30 % for an hour, so a kWh costs more than the day's price.
        ({"self_discharge_per_day": 1 - 0.3**24}, 0),
        ({"capacity_kwh": 0}, 0),
    ],
)
def test_a_battery_answers_the_samples_within_its_own_rules(keys, expected_kw):
    loads = evenly("base_load_kw", [0, 4.5])
    record = drsim.run(night_and_day(keys), "stochastic", forecaster=loads)
    assert first_kw(record, "battery") == approx(expected_kw, abs=0.3)
    assert record.summary["fallbacks"] == 0


def test_a_battery_that_may_not_export_stores_only_for_the_load():
    scenario = night_and_day({"discharge_to_grid": False})
    sold = scenario.tariff.replace(export_price_per_kwh=daily({"00:00": 0, "01:00": 0.25}))
    loads = evenly("base_load_kw", [0, 4.5])
    record = drsim.run(scenario.replace(tariff=sold), "stochastic", forecaster=loads)
    assert first_kw(record, "battery") == approx(3, abs=0.2)


def test_a_battery_keeps_a_constraint_and_goes_as_far_as_it_allows():
    def cap(model, context):
        model.add_constraints(model.variables["battery.charge_kwh"] <= 2.6)

    loads = evenly("base_load_kw", [0, 4.5])
    record = drsim.run(night_and_day(), "stochastic", forecaster=loads, extend=cap)
    assert 2.4 <= first_kw(record, "battery") <= 2.6 + 1e-9


def test_import_stays_under_a_limit_by_the_newsvendors_margin():
    """Moving a kWh costs about 0.1 and overload 0.4, so a quarter of the loads may pass it."""
    prices = daily({"00:00": 0.1, "01:00": 0.3})
    scenario = home(
        {"car": car(arrival="00:00", departure="02:00", energy_due_kwh=4, charge_kw=7)},
        tariff={"import_price_per_kwh": prices, "import_limit_kw": 5, "meter_interval": "1h"},
        penalties={"overload_per_kwh": 0.4},
        step="1h",
    )
    loads = evenly("base_load_kw", [2])
    assert first_kw(drsim.run(scenario, "mpc", forecaster=loads), "car") == approx(5 - 1)
    record = drsim.run(scenario, "stochastic", forecaster=loads)
    assert first_kw(record, "car") == approx(5 - 1.5, abs=0.02)


def test_penalties_are_true_prices():
    """Energy at 0.2 is dearer than a missed kWh or a cold room."""
    cheap = {"missed_per_kwh": 0.1, "discomfort_per_k_h": 0.001}
    scenario = home({"car": car(), "room": room()}, penalties=cheap)
    assert drsim.run(scenario, "stochastic").summary["import_kwh"] == approx(0)
    summary = drsim.run(scenario, "stochastic", discomfort_per_k_h=50).summary
    assert summary["discomfort_kh"]["room"] == approx(0, abs=1e-6)
    assert summary["missed_kwh"]["car"] == approx(3)


def whole_home(**tariff):
    devices = {
        "tank": tank(draw_l_per_min=daily({"00:00": 0, "01:10": 6, "01:20": 0}), initial_c=54),
        "room": room(control={"kind": "levels", "count": 2}),
        "washer": cycle(),
        "battery": battery(),
        "car": car(),
    }
    return home(
        devices,
        tariff={**levels([5, 7, 12], [1, 2, 4]), **tariff},
        site={"base_load_kw": 0.5, "pv_kw": 1},
        variation="typical",
        forecast="nominal",
        penalties={"missed_per_kwh": 100},
    )


def ban(model, context):
    model.add_constraints(model.variables["tank.power_kw"] <= 0, mask=context.local_hour >= 1)


@pytest.mark.parametrize("tariff", [{}, {"peak_cost_per_kw": 0.2}, {"meter_interval": "30min"}])
def test_a_whole_home_with_an_extension(tariff):
    record = drsim.run(whole_home(**tariff), "stochastic", extend=ban, seed=1)
    summary = record.summary
    assert record.data["power_kw"].sel(device="tank").values[4:] == approx(0)
    assert (summary["fallbacks"], summary["forced_starts"]["washer"]) == (0, 0)
    assert summary["missed_kwh"]["car"] == approx(0, abs=1e-6)


@pytest.mark.parametrize("seed", range(2))
def test_the_model_with_its_risks_is_what_was_solved(seed):
    scenario, controller = whole_home(), drsim.StochasticMPC(method="decomposition")
    env = gymnasium.make("drsim/Household-v0", scenario=scenario, forecast_samples=32)
    controller.reset(scenario)
    decision = controller.act(env.reset(seed=seed)[0])
    assert (decision.method, "tank.risk_k" in controller.model.variables) == ("decomposition", True)
    controller.model.solve("highs", io_api="direct", output_flag=False, mip_rel_gap=0)
    assert decision.bound - 1e-6 <= controller.model.objective.value <= decision.objective + 1e-6


def test_bad_use_gets_a_message():
    with pytest.raises(drsim.InputError, match="set discomfort_per_k_h"):
        drsim.StochasticMPC(limit_cost_per_k_h=1)
    controller = drsim.StochasticMPC()
    controller.reset(scenario := whole_home())
    with pytest.raises(drsim.InputError, match="forecast_samples=128"):
        controller.act(gymnasium.make("drsim/Household-v0", scenario=scenario).reset()[0])
