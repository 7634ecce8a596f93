"""One MPC for all of a district's batteries, with CityLearn's score added through `extend`.

The district is the scenario's one home, because CityLearn bills the homes' summed power. Emissions
count each home's own import. Each added cost is an expectation over the forecast's samples.
"""

from dataclasses import dataclass
from typing import NamedTuple

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from citylearn_correction import DAY_H, Floats
from citylearn_forecasts import Outlook, hourly_scenario
from numpy.typing import NDArray

import drsim

CAPACITY_KWH, POWER_KW = 6.4, 5.0
# CityLearn takes the load factor over blocks of this length.
MONTH_H = 730
# The shares of the samples at which a cost has its kinks. Only the highest samples make a peak.
EVEN_STRATA = tuple(np.linspace(0, 1, 8))
TAIL_STRATA = (0, 0.5, 0.71, 0.84, 0.91, 0.96, 0.98, 1)
NO_VARIABLE = -1

Labels = NDArray[np.int_]
# CityLearn's observations of the last hour, by its names and by home.
Shown = dict[str, list[float]]


@dataclass(frozen=True)
class Settings:
    """Chosen on homes 1 to 5."""

    efficiency: float = 0.915  # one way; CityLearn's is 0.911 to 0.949, by power
    wear_usd_per_kwh: float = 0.001
    sampled_bill_share: float = 0.9  # the rest is the MPC's own bill, on the samples' mean
    peak_usd_per_kw: float = 3.0
    expected_peak_share: float = 0.8  # of the highest net load in the last `MONTH_H`
    # Later actions can react to what comes, so later ramps count for less and are less spread.
    ramp_weights: tuple[float, float] = (1.05, 0.7)  # into and out of the coming hour, and later
    ramp_spreads: tuple[float, float] = (0.6, 0.3)  # into the coming hour, and later


class Cost(NamedTuple):
    """By hour, `price` · E[max(y, `slope_below` · y)], where y = Σ `terms` + a sample."""

    terms: list[tuple[float, Labels]]  # coefficients, and linopy's labels by hour
    samples_kw: Floats
    price: Floats | float
    slope_below: float = 0.0
    strata: tuple[float, ...] = EVEN_STRATA


class Totals:
    """The district's figures so far without batteries, which the score divides by.

    They start from a typical day of homes 1 to 5, so that the first hours cannot skew their ratios.
    """

    def __init__(self) -> None:
        self.cost_usd, self.emissions_kg, self.ramping_kw = 23.0, 13.0, 41.0
        self.net_load_kw: list[float] = []

    def add(self, shown: Shown) -> None:
        homes_kw = np.subtract(shown["non_shiftable_load"], shown["solar_generation"])
        self.net_load_kw.append(homes_kw.sum())
        self.cost_usd += shown["electricity_pricing"][0] * max(homes_kw.sum(), 0)
        self.emissions_kg += shown["carbon_intensity"][0] * homes_kw.clip(0).sum()
        self.ramping_kw += np.ptp(self.net_load_kw[-2:])

    @property
    def carbon_usd_per_kg(self) -> float:
        return self.cost_usd / self.emissions_kg

    @property
    def ramp_usd_per_kw(self) -> float:
        """Ramping has half the weight of cost."""
        return self.cost_usd / self.ramping_kw / 2


class DistrictMPC:
    """Unless it is `extended`, it minimises the bill alone."""

    def __init__(
        self, times: pd.DatetimeIndex, homes: int, extended: bool, settings: Settings | None = None
    ) -> None:
        self.settings = settings = settings or Settings()
        battery = drsim.Battery(
            capacity_kwh=CAPACITY_KWH,
            initial_kwh=0,
            charge_kw=POWER_KW,
            discharge_kw=POWER_KW,
            charge_efficiency=settings.efficiency,
            discharge_efficiency=settings.efficiency,
            wear_cost_per_kwh=settings.wear_usd_per_kwh,
        )
        self.names = [f"battery_{home}" for home in range(homes)]
        self.mpc = drsim.MPC(extend=self.add_score if extended else None)
        # The scenario holds no data. All that the MPC knows comes with each observation.
        devices = dict.fromkeys(self.names, battery)
        self.mpc.reset(hourly_scenario(times, {"import_price_per_kwh": 1}, devices=devices))
        self.steps, self.extended = len(times) - 1, extended
        self.net_kw: list[float] = []
        self.totals, self.losses_kw = Totals(), np.zeros(DAY_H)

    def act(self, shown: Shown, outlook: Outlook) -> list[float]:
        """Each battery's power in the coming hour, from what CityLearn shows of the last one."""
        step, self.outlook = len(self.net_kw), outlook
        self.net_kw.append(sum(shown["net_electricity_consumption"]))
        self.totals.add(shown)
        mean_kw = outlook.net_samples_kw.sum(axis=0).mean(axis=-1)
        self.charges_kwh = CAPACITY_KWH * np.clip(shown["electrical_storage_soc"], 0, 1)
        states = zip(self.names, self.charges_kwh, strict=True)
        decision = self.mpc.act(
            {
                "step": step,
                "steps_left": self.steps - step,
                "peak_kw": 0.0,
                "devices": {name: {"charge_kwh": charge_kwh} for name, charge_kwh in states},
                "forecast": {
                    "import_price_per_kwh": outlook.price_usd_per_kwh,
                    "export_price_per_kwh": np.zeros_like(outlook.price_usd_per_kwh),
                    "base_load_kw": mean_kw.clip(0),
                    "pv_kw": (-mean_kw).clip(0),
                },
            }
        )
        if decision.fallback:
            raise RuntimeError(f"no plan at step {step}: {decision.status}")
        if self.extended:
            self.note_losses()
        return [POWER_KW * np.asarray(decision.action[name]).item() for name in self.names]

    def note_losses(self) -> None:
        variables = self.mpc.model.variables
        power_kw, charge_kwh = (
            sum(variables[f"{name}.{key}"].solution.values for name in self.names)
            for key in ("power_kw", "charge_kwh")
        )
        self.losses_kw = np.append(power_kw[1:] - np.diff(charge_kwh), 0)

    def add_score(self, model: linopy.Model, context: drsim.Context) -> None:
        power, charge = (
            [model.variables[f"{name}.{key}"].labels.values for name in self.names]
            for key in ("power_kw", "charge_kwh")
        )
        costs = self.costs(power, charge)
        added = add_pieces(model, context.time, costs)
        # The bill on the samples takes the place of this share of the MPC's bill on their mean.
        refund = -costs[0].price, model.variables["import_kw"].labels.values
        objective = model.objective.coeffs.values, model.objective.vars.values
        parts = zip(objective, added, refund, strict=True)
        coefficients, labels = (np.concatenate(each, axis=None) for each in parts)
        terms = xr.Dataset({"coeffs": ("_term", coefficients), "vars": ("_term", labels)})
        model.add_objective(linopy.LinearExpression(terms, model), overwrite=True)

    def costs(self, power: list[Labels], charge: list[Labels]) -> list[Cost]:
        settings, outlook = self.settings, self.outlook
        district_kw, powers = outlook.net_samples_kw.sum(axis=0), [(1.0, each) for each in power]
        carbon_usd_per_kwh = self.totals.carbon_usd_per_kg * outlook.carbon_kg_per_kwh
        excess_kw = district_kw - self.free_peak_kw()
        return [
            Cost(powers, district_kw, settings.sampled_bill_share * outlook.price_usd_per_kwh),
            Cost(powers, excess_kw, settings.peak_usd_per_kw, strata=TAIL_STRATA),
            self.ramping(charge, district_kw),
            *(
                Cost([term], samples_kw, carbon_usd_per_kwh)
                for term, samples_kw in zip(powers, outlook.net_samples_kw, strict=True)
            ),
        ]

    def free_peak_kw(self) -> float:
        """The load factor suffers only above the peak that the month has or will have anyway."""
        month_kw = self.net_kw[len(self.net_kw) // MONTH_H * MONTH_H :]
        expected_kw = self.settings.expected_peak_share * max(self.totals.net_load_kw[-MONTH_H:])
        return max([expected_kw, *month_kw])

    def ramping(self, charge: list[Labels], district_kw: Floats) -> Cost:
        """A battery's power is taken as its change in charge, plus the last plan's losses.

        With the power itself, charging and discharging at once would smooth the ramps, and drsim
        would add binaries to forbid that.
        """
        hours, stored_kwh = len(district_kw), self.charges_kwh.sum()
        known_kw = district_kw + self.losses_kw[:hours, None]
        known_kw[0] -= stored_kwh
        ramps_kw = np.diff(known_kw, axis=0, prepend=self.net_kw[-1])
        terms = [
            (coefficient, np.append([NO_VARIABLE] * lag, labels)[:hours].astype(int))
            for labels in charge
            for lag, coefficient in enumerate((1.0, -2.0, 1.0))
        ]
        mean_kw = ramps_kw.mean(axis=1, keepdims=True)
        spreads = np.take(self.settings.ramp_spreads, np.arange(hours) > 0)[:, None]
        weights = np.take(self.settings.ramp_weights, np.arange(hours) > 1)
        price = self.totals.ramp_usd_per_kw * weights
        return Cost(terms, mean_kw + spreads * (ramps_kw - mean_kw), price, slope_below=-1.0)


def pieces_of(cost: Cost) -> Floats:
    """Lower bounds, upper bounds and slopes, each by hour and piece.

    A cost is convex and piecewise linear, with a kink for each stratum of its samples. So the sum
    of its terms is split into bounded pieces, which fill in the order of their slopes.
    """
    hours, count = cost.samples_kw.shape
    edges = np.rint(count * np.array(cost.strata)).astype(int)
    means_kw = np.add.reduceat(np.sort(cost.samples_kw), edges[:-1], axis=1) / np.diff(edges)
    upper_kw = np.diff(np.sort(-means_kw), prepend=0, append=np.inf)
    lower_kw = np.zeros_like(upper_kw)
    lower_kw[:, 0] = -np.inf
    positive_shares = 1 - edges[::-1] / count
    slopes = cost.slope_below + (1 - cost.slope_below) * positive_shares
    return np.array([lower_kw, upper_kw, np.outer(np.broadcast_to(cost.price, hours), slopes)])


def add_pieces(
    model: linopy.Model, time: pd.DatetimeIndex, costs: list[Cost]
) -> tuple[Floats, Labels]:
    """Add the rows Σ terms = Σ pieces, and return the pieces' slopes and labels.

    The rows are written as arrays, because linopy's arithmetic would take most of a decision.
    """
    *bounds_kw, slopes = np.stack([pieces_of(each) for each in costs], axis=2)
    dims = ("time", "cost", "piece")
    bounds = (xr.DataArray(each, {"time": time}, dims) for each in bounds_kw)
    pieces = model.add_variables(*bounds, name="pieces_kw").labels.values
    shape = (len(time), len(costs), max(len(each.terms) for each in costs))
    coefficients, labels = np.zeros(shape), np.full(shape, NO_VARIABLE)
    for number, cost in enumerate(costs):
        for place, term in enumerate(cost.terms):
            coefficients[:, number, place], labels[:, number, place] = term
    rows = {
        "coeffs": (("time", "cost", "_term"), np.dstack([coefficients, -np.ones(pieces.shape)])),
        "vars": (("time", "cost", "_term"), np.dstack([labels, pieces])),
        "sign": (("time", "cost"), np.full(shape[:2], "=")),
        "rhs": (("time", "cost"), np.zeros(shape[:2])),
    }
    data = xr.Dataset(rows, {"time": time})
    model.add_constraints(linopy.Constraint(data, model, skip_broadcast=True), name="pieces")
    return slopes, pieces
