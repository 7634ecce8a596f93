import pytest

import drsim

# The MPC's objectives in the first release.
RELEASED = {"reference": 3.288, "winter": 5.783, "prosumer": 2.130}


@pytest.mark.parametrize("name", RELEASED)
@pytest.mark.slow
def test_mpc_beats_the_rule_on_the_file_that_init_writes(cli, name):
    assert cli("init", "--scenario", name).code == 0
    rule, mpc = (drsim.run("household.toml", each).summary for each in ("rule", "mpc"))
    assert mpc["objective"] < min(rule["objective"], 1.02 * RELEASED[name])
    assert sum(mpc["discomfort_kh"].values()) <= sum(rule["discomfort_kh"].values())
    assert mpc["cycles_completed"] == mpc["cycles_due"]
    assert mpc["fallbacks"] == sum(mpc.get("missed_kwh", {}).values()) == 0


def test_the_thermostat_keeps_the_heat_pump_home_comfortable_and_disinfected():
    daily = {"devices.tank.disinfection.every": "1d"}
    summary = drsim.run(
        drsim.load_scenario("heat-pump", duration="1d", **daily), "thermostat"
    ).summary
    assert sum(summary["discomfort_kh"].values()) == summary["missed_disinfections"]["tank"] == 0
    assert summary["backup_kwh"]["heat_pump"] > 0
