import numpy as np
import pytest

import drsim

from homes import cycle, daily, fridge, home, room, tank


@pytest.mark.parametrize("step", ["1min", "5min", "15min"])
def test_thermostat_keeps_steady_loads_in_their_bands(step):
    devices = {"room": room(), "tank": tank(draw_l_per_min=0.2), "fridge": fridge()}
    summary = drsim.run(home(devices, duration="6h", step=step), "thermostat").summary
    assert summary["discomfort_kh"] == {"room": 0, "tank": 0, "fridge": 0}


def test_hysteresis_stays_near_the_limit_that_saves_energy():
    record = drsim.run(home({"room": room()}, duration="6h", step="1min"), "thermostat")
    settled_c = record.data["temperature_c"][60:]
    assert 18.5 <= settled_c.min() < 18.6
    assert 19.5 < settled_c.max() < 19.7


def test_timer_heats_ahead_of_a_stricter_limit():
    morning = tank(min_c=daily({"00:00": 45, "05:00": 70}))
    summary = drsim.run(home({"tank": morning}, duration="6h"), "thermostat").summary
    assert summary["discomfort_kh"] == {"tank": 0}


def test_cycle_starts_when_its_window_opens():
    record = drsim.run(home({"washer": cycle(window=["00:40", "02:00"])}), "thermostat")
    assert list(np.flatnonzero(record.data["power_kw"])) == [3, 4]
