"""Small households for tests."""

from pathlib import Path

import numpy as np
import pytest

import drsim

ROOT = Path(__file__).parents[2]
EVENING = Path(__file__).with_name("evening.toml")
# The paper's optimum, netted by step, peaks at 3.43 kW. The meter sees 3.77 kW in one quarter of
# an hour, and so bills the next power level for the four hours.
PAPERS_EVENING_OPTIMUM = 1.603455
EVENING_OPTIMUM = PAPERS_EVENING_OPTIMUM + (0.2499 - 0.1917) * 4 / 24
FORMULATIONS = [
    *(
        {"formulation": name, "eliminate_temperatures": eliminate}
        for name in ("std", "spc1", "spc2")
        for eliminate in (False, True)
    ),
    {"formulation": "tight", "eliminate_temperatures": False},
]
every_formulation = pytest.mark.parametrize(
    "form",
    FORMULATIONS,
    ids=lambda f: f["formulation"] + "-eliminated" * f["eliminate_temperatures"],
)


def shared(name):
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip("the published data files are not here")
    return path


def home(devices=None, *, tariff=None, site=None, **keys):
    defaults = {
        "timezone": "UTC",
        "start": "2026-01-05T00:00:00",
        "duration": "2h",
        "step": "15min",
    }
    return drsim.Scenario(
        **{**defaults, **keys},
        tariff={"import_price_per_kwh": 0.2, **(tariff or {})},
        site={"outdoor_c": 10, **(site or {})},
        devices=devices or {},
    )


def room(**keys):
    """Its time constant is 2 h, and full heating holds it 20 K above ambient."""
    defaults = {"kind": "room", "capacity_kj_per_k": 720, "loss_w_per_k": 100, "initial_c": 20}
    limits = {"min_c": 18, "max_c": 24, "heating": {"power_kw": 1, "cop": 2}}
    return {**defaults, **limits, **keys}


def tank(**keys):
    defaults = {"kind": "water_heater", "volume_l": 100, "loss_w_per_k": 0, "ambient_c": 20}
    water = {"inlet_c": 15, "tap_c": 45, "initial_c": 60, "min_c": 50, "max_c": 80}
    return {**defaults, **water, "heating": {"power_kw": 2}, **keys}


def fridge(**keys):
    defaults = {"kind": "fridge", "capacity_kj_per_k": 40, "loss_w_per_k": 2, "ambient_c": 22}
    control = {"kind": "proportional", "min_cycle": "3min"}
    limits = {"initial_c": 4, "min_c": 2, "max_c": 6, "control": control}
    return {**defaults, **limits, "cooling": {"power_kw": 0.1, "cop": 1.5}, **keys}


def cycle(**keys):
    defaults = {
        "kind": "cycle",
        "stage": "15min",
        "stages_kw": [1, 2],
        "window": ["00:00", "02:00"],
    }
    return {**defaults, **keys}


def battery(**keys):
    defaults = {"kind": "battery", "capacity_kwh": 4, "initial_kwh": 1}
    powers = {"charge_kw": 2, "discharge_kw": 2}
    return {**defaults, **powers, "charge_efficiency": 0.9, "discharge_efficiency": 0.8, **keys}


def car(**keys):
    """It stays for six steps."""
    stay = {"arrival": "00:15", "departure": "01:45"}
    return {"kind": "car", **stay, "energy_due_kwh": 3, "charge_kw": 4, **keys}


def daily(table, between="hold"):
    return {"daily": table, "between": between}


def levels(kw, costs, **keys):
    return {"power_levels_kw": kw, "power_level_cost_per_day": costs, **keys}


def scripted(scenario, **actions):
    """Run with each device's action given as a constant, a list by step or a function of it."""

    def act(observation):
        step = int(observation["step"])
        return {
            name: given(step) if callable(given) else given[step] if np.ndim(given) else given
            for name, given in actions.items()
        }

    return drsim.run(scenario, act)


def random_home(seed, steps=4):
    """Every control and direction, levels, PV, and prices of either sign."""
    rng = np.random.default_rng(seed)

    def by_step(low, high):
        clocks = (f"{k // 2:02}:{k % 2 * 30:02}" for k in range(steps))
        return daily({clock: round(rng.uniform(low, high), 3) for clock in clocks})

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    heating, cooling = {"power_kw": 1.0, "cop": 2.5}, {"power_kw": 0.8, "cop": 3, "at_c": 20}
    cooling["cop_per_k"] = -0.05
    directions, outdoor_c = pick(
        ({"heating": heating}, by_step(5, 14)),
        ({"heating": None, "cooling": cooling}, by_step(27, 34)),
        ({"heating": heating, "cooling": cooling}, by_step(8, 34)),
    )
    control = pick(
        {"kind": "on_off"},
        {"kind": "proportional", "min_cycle": "6min"},
        *({"kind": "levels", "count": count} for count in (2, 3, 4, 5, 7, 10)),
    )
    debt = {"end_debt_cost_per_k": pick(0, 0.04)}
    devices = {
        "room": room(initial_c=21, min_c=17.5, max_c=25, control=control, **directions, **debt),
        "tank": tank(
            loss_w_per_k=2,
            draw_l_per_min=by_step(0, 0.8),
            reference_max_c=62,
            above_reference_cost_per_k_h=0.004,
            **debt,
        ),
        "washer": cycle(stage="20min", stages_kw=[1.5, 0.4]),
    }
    tariff = {
        "import_price_per_kwh": by_step(pick(0.05, -0.1), 0.3),
        "export_price_per_kwh": by_step(pick(0, -0.1), pick(0.05, 0.3)),
        "meter_interval": "30min",
        **pick({}, levels([1.5, 3, 6], [0.5, 1.5, 2.5], feed_in_fraction=0.5)),
    }
    site = {
        "outdoor_c": outdoor_c,
        "pv_kw": by_step(0, pick(0, 2, 5)),
        "base_load_kw": by_step(0, 1),
    }
    return home(devices, tariff=tariff, site=site, step="30min", duration=f"{30 * steps}min")
