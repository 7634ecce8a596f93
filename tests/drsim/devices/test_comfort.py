"""The comfort score and the signal keys of a user's device."""

from dataclasses import replace

import pytest
from pytest import approx

import drsim

from greenhouse import Glass, Greenhouse
from homes import daily, home, scripted


class Peaked(Glass):
    def advance(self, step, action):
        return replace(super().advance(step, action), course_c=[10, 30, 10])


class Vented(Greenhouse):
    light: drsim.NumberSignal = 0

    def simulator(self, site, timeline):
        return Peaked(self, self.curves(site, timeline), timeline)


def test_discomfort_is_integrated_along_the_course_and_the_limits():
    """It is over 25 °C for 15 minutes, and under 20 °C for the last 15: two triangles."""
    device = Vented(min_c=daily({"00:00": 0, "00:40": 20}), max_c=25)
    record = scripted(home({"glass": device}, duration="1h", step="1h"), glass=0)
    assert record.summary["discomfort_kh"]["glass"] == approx((5 + 10) * 0.25 / 2)
    assert record.data["highest_c"].item() == 30


def test_a_number_signal_takes_a_file_as_it_is(tmp_path):
    file = tmp_path / "sun.csv"
    file.write_text("time,sun (kW/m2)\n2026-01-05T00:00Z,0.3\n2026-01-05T01:00Z,0.5")
    assert Vented(light={"file": file}).light.curve(home().timeline).at(3600) == 0.5
    with pytest.raises(drsim.InputError, match="converts no unit"):
        Vented(light={"file": file, "unit": "kW"})
