import pytest

import drsim


@pytest.mark.parametrize("name", ["reference", "winter", "prosumer"])
def test_mpc_beats_the_rule_on_the_file_that_init_writes(cli, name):
    assert cli("init", "--scenario", name).code == 0
    rule, mpc = (drsim.run("household.toml", each).summary for each in ("rule", "mpc"))
    assert mpc["objective"] < rule["objective"]
    assert sum(mpc["discomfort_kh"].values()) <= sum(rule["discomfort_kh"].values())
    assert mpc["cycles_completed"] == mpc["cycles_due"]
    assert mpc["fallbacks"] == sum(mpc.get("missed_kwh", {}).values()) == 0
