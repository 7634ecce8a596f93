import warnings
from math import exp

import numpy as np
import pytest
from pytest import approx

import drsim
from drsim.controllers.base import states_in
from drsim.controllers.estimation import planned_networks
from drsim.controllers.offsets import loop_radius

from homes import daily, home, room, tank

MASS = {"capacity_kj_per_k": 3600, "coupling_w_per_k": 400}
OWN = """
import drsim

class Warm(drsim.Estimator):
    def estimate(self, observation):
        return {"x.mass": 30, "x.offset_w": 50}
"""


def heavy(duration="3h", control="on_off", **keys):
    device = room(mass=MASS, planned_nodes=2, control={"kind": control}, initial_c=18)
    return home({"x": device}, duration=duration, step="30min", **keys)


def run(scenario, **options):
    return drsim.run(scenario, horizon="2h", **options).data


def errors_k(data):
    true_c = data["node_temperature_c"].sel(node=data["estimated_node"].values)
    return data["estimated_c"].values - true_c.values[:-1]


def giving(found):
    return type("Own", (drsim.Estimator,), {"estimate": lambda self, observation: found()})


def test_a_home_with_every_planned_node_measured_has_no_estimates_unless_asked():
    scenario = home({"x": room()}, duration="30min")
    assert not {"estimated_c", "offset_w"} & set(run(scenario))
    asked = run(scenario, estimator="kalman")
    assert asked["estimated_c"].values == approx(asked["temperature_c"].values[:-1])


def test_an_exact_model_is_tracked_exactly_through_what_the_source_really_did():
    pump = {"kind": "heat_source", "serves": ["x", "slab"], "heating": {"power_kw": 3}}
    slab = {"kind": "mass", "capacity_kj_per_k": 900, "initial_c": 18, "links_w_per_k": {"x": 300}}
    devices = {"x": room(heating=None, initial_c=18, max_c=19), "slab": slab, "pump": pump}
    data = run(home(devices, plant={"pump": {"min_on": "30min"}}))
    assert data["serving"].sel(device="pump").max() == 1
    assert np.abs(errors_k(data)).max() < 1e-5
    assert np.nanmax(np.abs(data["offset_w"])) < 0.01


def test_a_wrong_start_of_a_hidden_node_is_found():
    error_k = errors_k(run(heavy(plant={"x": {"mass.initial_c": 15}})))[:, 1]
    assert (error_k[0], error_k[-1]) == approx((3, 0), abs=0.05)


@pytest.mark.slow
def test_a_wrong_loss_leaves_no_lasting_offset():
    device = room(mass=MASS, planned_nodes=2, initial_c=18, control={"kind": "proportional"})
    scenario = home({"x": device}, duration="15h", step="5min", plant={"x": {"loss_w_per_k": 130}})
    data = drsim.run(scenario, horizon="10min").data
    # It loses 30 W/K more, at 8 K above outdoors. Uncorrected, it would stay 0.1 K too cold.
    # Pulses keep the air 0.1 K warmer within a step than at its ends, which loses 13 W more.
    assert data["offset_w"][-1].item() == approx(-253, rel=0.03)
    assert data["temperature_c"][-1].item() == approx(18, abs=0.003)


def test_sensor_noise_is_filtered():
    data = run(heavy("12h", sensors={"temperature_sd_k": 0.5}))
    assert np.sqrt(np.mean(errors_k(data)[8:] ** 2)) < 0.25


@pytest.mark.slow
def test_a_tank_gets_the_means_of_its_layers_and_learns_no_offset_from_unforeseen_draws():
    device = tank(nodes=6, planned_nodes=2, sensor_node=[6, 1], max_c=65)
    draw = daily({"00:00": 0, "00:30": 3, "00:45": 0})
    data = run(home({"x": device}, plant={"x": {"draw_l_per_min": draw}}, duration="3h"))
    assert list(data["estimated_node"].values) == ["x.1-3", "x.4-6"]
    true_c = data["node_temperature_c"].values[:-1].reshape(-1, 2, 3).mean(axis=2)
    assert true_c[3, 0] < 45
    assert data["estimated_c"].values[3, 0] < 50
    assert data["estimated_c"].values[-1] == approx(true_c[-1], abs=3)
    assert np.abs(data["offset_w"]).max() < 20


def test_hidden_nodes_reach_neither_controller_nor_estimator():
    def seen(mass_c):
        told = []

        class Spy(drsim.Estimator):
            def reset(self, scenario, seed):
                told.append(scenario.to_dict())

            def estimate(self, observation):
                told.append(observation)
                return {"x.mass": 18}

        apart = {"mass.initial_c": mass_c, "mass.coupling_w_per_k": 0}
        return told, run(heavy("1h", plant={"x": apart}), estimator=Spy())

    (cold, cold_data), (hot, hot_data) = seen(5), seen(35)
    assert hot_data["node_temperature_c"][-1, 1] - cold_data["node_temperature_c"][-1, 1] == 30
    assert len(cold) == 3
    assert cold[0] == hot[0]
    for one, other in zip(cold[1:], hot[1:], strict=True):
        assert one.keys() == other.keys()
        assert states_in(one) == {"x": approx(states_in(other)["x"], abs=1e-6)}
        np.testing.assert_equal(dict(one["forecast"]), dict(other["forecast"]))


@pytest.mark.slow
def test_an_estimator_in_a_file_starts_the_plan_and_is_recorded(tmp_path):
    (tmp_path / "own.py").write_text(OWN)
    named = f"coordinated,estimator={tmp_path / 'own.py'}:Warm"
    drsim.run(heavy("30min"), named, out=tmp_path / "out")
    record = drsim.load_record(tmp_path / "out")
    assert record.data["estimated_c"].sel(estimated_node="x.mass").item() == 30
    assert record.data["offset_w"].item() == 50
    assert record.data["predicted_c"].item() > 22
    with pytest.raises(drsim.InputError, match=r"own\.py:Warm, whose code it does not hold"):
        drsim.rerun(record)
    assert drsim.rerun(record, named).summary["bill"] == record.summary["bill"]


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        ("kalmann", 'must be "kalman"'),
        (len, "must be a subclass of drsim.Estimator"),
        (drsim.Estimator, "failed as it was made"),
        (giving(lambda: 1 / 0), "estimator Own failed at step 0: ZeroDivisionError"),
        (giving(lambda: [20]), "must return a dict by node"),
        (giving(lambda: {"x.mas": 20}), "did you mean 'x.mass'"),
        (giving(lambda: {"x.mass": np.nan}), "must be one finite number"),
        (giving(lambda: {"x.air": 20}), "no temperature for x.mass"),
    ],
)
def test_a_faulty_estimator_gets_one_message(estimator, message):
    with pytest.raises(drsim.InputError, match=message):
        run(heavy("30min"), estimator=estimator)


def test_offset_gain_says_where_the_filter_replaces_it():
    with pytest.warns(UserWarning, match="offset_gain has no effect on x"):
        run(heavy("30min"), offset_gain=0.5)


def test_the_loop_of_an_uncoupled_mass_has_the_closed_form_radius():
    mass = {"capacity_kj_per_k": 3600, "coupling_w_per_k": 0, "planned_share": 1}
    (network,) = planned_networks(home({"x": room(mass=mass)}))
    true, planned = exp(-1 / 8), exp(-1 / 48)
    pole = true - planned * (1 - true) / (1 - planned)
    assert loop_radius(network, "x", 0, 900) == approx(-pole)


@pytest.mark.parametrize(("hidden", "gain"), [(False, 0.5), (True, 1)])
def test_an_oscillating_loop_is_warned_of(hidden, gain):
    device = room(control={"kind": "proportional"}, initial_c=18, max_c=19)
    if hidden:  # only the run can show a wrong capacity
        scenario = home({"x": device}, plant={"x": {"capacity_kj_per_k": 150}}, duration="4h")
    else:
        scenario = home({"x": device | {"mass": MASS | {"planned_share": 1}}}, duration="15min")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        notes = drsim.run(scenario, horizon="1h", offset_gain=gain).summary["notes"]
    (note,) = (str(each.message) for each in caught)
    assert note in notes
    assert all(key in note for key in ("offset_gain", "planned_share", "planned_nodes"))
    assert ("oscillates" in note) == hidden
