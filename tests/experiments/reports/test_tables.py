from math import inf, nan

import pandas as pd
import pytest

from drsim.experiments.reports.quantities import heading, rounded
from drsim.experiments.reports.table import Table


@pytest.mark.parametrize(
    ("key", "words"),
    [
        ("discomfort_kh", "Discomfort (K·h)"),
        ("discomfort_kh[my_Room.2]", "Discomfort, my_Room.2 (K·h)"),
        ("objective", "Objective (GBP)"),
        ("devices.hot_tank.volume_l", "Volume, hot_tank (L)"),
        ("devices.room.loss_w_per_k", "Loss, room (W/K)"),
        ("tariff.import_price_per_kwh", "Tariff import price (GBP/kWh)"),
        ("limit_cost_per_k_h", "Limit cost (GBP/(K·h))"),
        ("co2_kg", "CO₂ (kg)"),
        ("cuts_per_round", "Cuts per round"),
    ],
)
def test_headings(key, words):
    assert heading(key, "GBP") == words


@pytest.mark.parametrize(
    ("key", "values", "shown"),
    [
        ("objective", [3.28849, -2e-16, 0.0002, nan], ["3.288", "0.000", "0.0002", "-"]),
        ("objective", [12345.678, 3.2], ["12,346", "3"]),
        ("gap", [0.0123, inf], ["1.2", "∞"]),
        ("solve_seconds", [0.012345, 9.996, 2e-5], ["0.0123", "10.0", "2.0e-05"]),
        ("nodes", [12000.0, 1], ["12,000", "1"]),
        ("steps_proven_percent", [99.99, 100], ["99.9", "100.0"]),
    ],
)
def test_rounding(key, values, shown):
    assert rounded(key, values) == shown


def test_levels_of_factors_are_shown_as_given():
    frame = pd.DataFrame({"gap": [0.012345], "seed": [2024], "plan_c": ["time_limit"], "bill": [1]})
    cells = Table("", frame, "", labels=["gap", "seed", "plan_c"]).cells("EUR")
    assert cells.headings == ["Gap", "Seed", "Plan c", "Bill (EUR)"]
    assert cells.rows == [["0.012345", "2024", "time_limit", "1.000"]]
