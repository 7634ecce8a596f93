"""Each kind of change takes one module and one registration, also from outside the package."""

import pytest

import drsim

from homes import home, room


def test_a_controller_may_share_its_name_with_a_built_in_one():
    def rule(observation):
        return {"room": 1}

    rule.__qualname__ = "rule"  # as at the top of a module
    record = drsim.run(home({"room": room()}), rule)
    assert record.summary["energy_kwh"] == {"room": pytest.approx(2)}
    with pytest.raises(drsim.InputError, match="pass that controller again"):
        drsim.rerun(record)
