"""The best heating curve with hindsight: the cross-entropy method, with candidates as homes."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from drsim.controllers.heating_curve import CurveOptions, Curves
from drsim.controllers.setpoint import Setpoints, as_option, thermal_loads, usual_setpoints
from drsim.core.arrays import Floats
from drsim.core.errors import InputError
from drsim.devices.thermal.rules.setpoint import allowed_setpoints_c
from drsim.experiments.studies.tuning import Trial, checked
from drsim.scenario.file import ScenarioSource
from drsim.scenario.views import all_starts, true_plant

# The range in which each option is sought.
_RANGES = {
    "slope": (0.0, 2.0),
    "offset_k": (-15.0, 15.0),
    "room_gain": (0.0, 50.0),
    "setback": (0.0, 1.0),
}
# Each round draws its candidates from a normal distribution, fitted to the best tenth so far.
_ROUNDS, _CANDIDATES, _WIDENING = 8, 200, 1.3
# Where the homes cannot step as arrays, each candidate costs a run.
_FEW_CANDIDATES = 30


def best_heating_curve(
    scenario: ScenarioSource = "heat-pump", *, seeds: Iterable[int] = (0,)
) -> dict[str, Any]:
    """Find the heating curve and setpoints of least `total_cost`, with hindsight.

    The search moves all settings together. It is seeded, and may end at a local optimum.

    Parameters
    ----------
    scenario
        A built-in name, a TOML file or a `Scenario`.
    seeds
        Seeds of the runs. The same curve serves all, and makes the mean least.

    Returns
    -------
    dict
        The options of the controller "heating_curve".

    Examples
    --------
    >>> curve = drsim.HeatingCurve(**drsim.best_heating_curve("heat-pump"))
    >>> drsim.compare("heat-pump", [curve, "mpc"])
    """
    home, seeds = checked(scenario, seeds)
    for problem in Curves(home, {}).notes:
        raise InputError(f"{problem}; use best_setpoints")
    whole, runs = true_plant(all_starts(home)), [Trial(home, seed) for seed in seeds]
    loads, usual = thermal_loads(whole), usual_setpoints(whole)
    ranges, first = list(_RANGES.values()), [getattr(CurveOptions(), key) for key in _RANGES]
    for name, load in loads.items():
        low_c, high_c = load.min_c.curve(whole.timeline), load.max_c.curve(whole.timeline)
        margin_k = load.thermostat_margins_k[0]
        ranges += [(low_c.lowest - margin_k, high_c.highest + margin_k)] * len(usual[name])
        first += usual[name].values()

    def setpoints(point: Floats) -> Setpoints:
        values = iter(point[len(_RANGES) :])
        found = {name: {way: next(values) for way in usual[name]} for name in loads}
        return {name: allowed_setpoints_c(loads[name], each) for name, each in found.items()}

    def costs_of(points: Floats) -> Floats:
        candidates = (
            [setpoints(point) for point in points],
            dict(zip(_RANGES, points.T, strict=False)),
        )
        return np.mean([run.total_costs(*candidates) for run in runs], axis=0)

    rng, (low, high) = np.random.default_rng(0), np.transpose(ranges)
    count = _CANDIDATES if runs[0].is_dense else _FEW_CANDIDATES
    drawn = np.vstack([first, rng.normal(first, (high - low) / 3, (count - 1, len(first)))])
    best, least = drawn[:0], np.zeros(0)
    for _ in range(_ROUNDS):
        drawn = drawn.clip(low, high).round(2)
        best, least = np.vstack([best, drawn]), np.append(least, costs_of(drawn))
        elite = least.argsort(kind="stable")[: max(count // 10, len(first))]
        best, least = best[elite], least[elite]
        drawn = rng.multivariate_normal(best[:3].mean(axis=0), _WIDENING * np.cov(best.T), count)
    curve = dict(zip(_RANGES, best[0].tolist(), strict=False))
    return {**curve, "setpoint_c": as_option(setpoints(best[0]))}
