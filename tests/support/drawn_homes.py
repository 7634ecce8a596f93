"""Seeded random homes, as the plain keys of a scenario, with every charge and kind of store."""

import os
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from homes import battery, car, cycle, daily, levels, room, tank

HOURS = 4
# The ends of a month and of a year, both clock changes, and a zone that is half an hour off.
STARTS = [
    ("UTC", "2026-01-31T22:00"),
    ("Europe/Lisbon", "2026-12-31T21:00"),
    ("Europe/Berlin", "2026-03-29T00:00"),
    ("America/New_York", "2026-10-31T23:00"),
    ("Asia/Kolkata", "2026-06-10T11:00"),
]
STEPS_AND_METERS_MIN = [(30, 30), (60, 60), (20, 60), (20, 30), (60, 15), (30, 15), (30, 20)]


def seeds(quick, in_all, costly=()):
    """The `costly` ones take many seconds each. DRSIM_SEEDS=0:400 tries all of those instead."""
    if span := os.environ.get("DRSIM_SEEDS"):
        return range(*map(int, span.split(":")))
    usual = [seed for seed in range(in_all) if seed not in costly]
    return [pytest.param(seed, marks=[pytest.mark.slow] * (seed >= quick)) for seed in usual]


class Draw:
    """Homes of one `Draw` share their clock. Loads' inputs are constant, so the hold is exact."""

    def __init__(self, *seed):
        self.rng = np.random.default_rng(seed)
        self.zone, start = self.pick(*STARTS)
        self.start = pd.Timestamp(start, tz=self.zone)
        self.step_min, self.meter_min = self.pick(*STEPS_AND_METERS_MIN)

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def sometimes(self, share=0.3, **keys):
        return keys if self.rng.random() < share else {}

    def signal(self, low, high, minutes=None):
        clocks = range(0, 1440, minutes or self.pick(5, 15, 60))
        values = self.rng.uniform(low, high, len(clocks)).round(3).tolist()
        return daily({f"{k // 60}:{k % 60:02}": v for k, v in zip(clocks, values, strict=True)})

    def at(self, hour):
        return (self.start + timedelta(hours=hour)).isoformat()

    def home(self):
        return {
            "timezone": self.zone,
            "start": self.at(0),
            "duration": f"{HOURS}h",
            "step": f"{self.step_min}min",
            "tariff": self.tariff(),
            "site": self.site(),
            "devices": self.devices(),
        }

    def tariff(self):
        pick, sometimes, signal = self.pick, self.sometimes, self.signal
        event = {"from": self.at(1), "to": self.at(2), "baseline_kw": 1.5, "payment_per_kwh": 0.6}
        stepped = levels([3, 5, 12], [1, 3, 7], feed_in_fraction=pick(0, 0.3, 1))
        # A month's part has its share of each threshold.
        period, part = pick(("run", 1), ("run", 1), ("month", 360))
        extras = pick([0.1, 0.3], [0.2, 0.05], [-0.05, -0.08])
        return {
            "import_price_per_kwh": signal(pick(0.1, -0.2), 0.35) | sometimes(timezone="UTC"),
            "export_price_per_kwh": signal(pick(0, -0.15), pick(0.05, 0.3)),
            "meter_interval": f"{self.meter_min}min",
            "billing_period": period,
            **pick({}, {}, stepped, {**stepped, "contracted_kw": 5}),
            **sometimes(peak_cost_per_kw=pick(0.2, 30), peak_days=pick(1, 2)),
            **sometimes(fixed_cost_per_day=0.5),
            **sometimes(import_limit_kw=signal(3, 6, 60)),
            **sometimes(export_limit_kw=pick(0, signal(0, 2))),
            **sometimes(co2_kg_per_kwh=signal(0.1, 0.5), co2_cost_per_kg=0.2),
            **sometimes(events=[event]),
            **sometimes(0.25, blocks_kwh=[part, 3 * part], block_extra_per_kwh=extras),
            **sometimes(0.25, cap_export_revenue=True),
        }

    def site(self):
        return {
            "outdoor_c": 10,
            "pv_kw": self.signal(0, self.pick(0, 3, 6)),
            "base_load_kw": self.signal(0, self.pick(1, 2)),
            **self.sometimes(curtail=True),
            **self.sometimes(inverter_kw=3),
        }

    def devices(self):
        sometimes = self.sometimes
        window = [self.at(hour)[11:16] for hour in (0, HOURS)]
        return {
            "washer": cycle(stage="25min", stages_kw=[1.8, 0.4], window=window),
            **sometimes(room=room(max_c=32, control={"kind": "levels", "count": 2})),
            **sometimes(tank=tank(min_c=55, loss_w_per_k=8, end_debt_cost_per_k=0.04)),
            **sometimes(0.4, car=self.car()),
            **sometimes(0.5, battery=self.battery()),
            **sometimes(0.3, target=self.battery(control=self.target())),
        }

    def car(self):
        stay = {"arrival": self.at(self.pick(0, 1)), "departure": self.at(HOURS)}
        feeds = {"discharge_kw": 2, "wear_cost_per_kwh": 0.01, "max_below_arrival_kwh": 2}
        return car(
            **dict.fromkeys(["arrival", "departure", "energy_due_kwh"]),
            stays=[{**stay, "energy_due_kwh": self.pick(1, 3)}],
            **self.sometimes(min_charge_kw=1.4),
            **self.sometimes(0.4, **feeds, **self.sometimes(max_above_target_kwh=2)),
        )

    def target(self):
        return {"kind": "grid_target", **self.sometimes(range_kw=self.pick([0, 10], [-1, 2]))}

    def battery(self, **keys):
        pick, sometimes = self.pick, self.sometimes
        return battery(
            initial_kwh=pick(0.2, 2, 4),
            min_kwh=pick(0, 0.5),
            wear_cost_per_kwh=pick(0, 0.03),
            end_debt_cost_per_kwh=pick(0, 0.2),
            **sometimes(0.2, charge_from_grid=False),
            **sometimes(0.2, discharge_to_grid=False),
            **sometimes(0.2, taper={"above_kwh": 2.5, "charge_kw": 0.6}),
            **sometimes(0.2, self_discharge_per_day=0.3),
            **keys,
        )
