"""Logs of a room with a mass, made by the matrix exponential and not by drsim."""

import numpy as np
import pandas as pd
from scipy.linalg import expm

AIR_KJ, MASS_KJ, COUPLING, AIR_LOSS, MASS_LOSS = 2500, 20_000, 600, 60, 120
TOTAL = AIR_LOSS + COUPLING * MASS_LOSS / (COUPLING + MASS_LOSS)
COLUMNS = {"temperature_c": "room", "ambient_c": "outdoor", "cop": 1}


def house_log(
    seed=0,
    days=10,
    window_m2=0,
    gain_w=0,
    coupling=COUPLING,
    upset_w=50,
    noise_k=0.03,
    held_from_day=np.inf,
):
    """Every 5 minutes, under a thermostat whose setpoint moves. `upset_w` is unlogged noise.

    From `held_from_day`, a proportional controller holds 20 °C instead.
    """
    rng, hours = np.random.default_rng(seed), np.arange(days * 288) / 12
    weather_k = np.interp(hours, 24 * np.arange(days + 1), rng.normal(0, 3, days + 1))
    outdoor_c = 6 + 4 * np.sin(np.pi * (hours - 9) / 12) + weather_k
    sun = 500 * np.sin(np.pi * (hours - 6) / 12).clip(0) * np.repeat(rng.random(days), 288)
    wanted_c = np.repeat(rng.uniform(17, 23, 4 * days), 72)
    people_w = gain_w * (1 + np.cos(np.pi * (hours - 20) / 12))
    free_w = window_m2 * sun + people_w + rng.normal(0, upset_w, len(hours))
    system = np.zeros((4, 4))
    system[0] = np.array([-AIR_LOSS - coupling, coupling, AIR_LOSS, 1]) / (1000 * AIR_KJ)
    system[1] = np.array([coupling, -coupling - MASS_LOSS, MASS_LOSS, 0]) / (1000 * MASS_KJ)
    step, nodes_c, power_w, rows = expm(300 * system)[:2], np.array([20.0, 17.0]), 0, []
    for row, mean_c in enumerate(np.interp(hours + 1 / 24, hours, outdoor_c)):
        if hours[row] >= 24 * held_from_day:
            power_w = max(2500 + 6000 * (20 - nodes_c[0]), 0)
        elif row % 6 == 0:
            power_w = 4000 * (nodes_c[0] < wanted_c[row])
        rows.append((nodes_c[0] + rng.normal(0, noise_k), power_w, outdoor_c[row], sun[row]))
        nodes_c = step @ [*nodes_c, mean_c, power_w + free_w[row]]
    index = pd.date_range("2026-01-05", periods=len(hours), freq="5min", tz="UTC", name="time")
    return pd.DataFrame(rows, index, ["room (C)", "power (W)", "outdoor (C)", "sun (W/m2)"])
