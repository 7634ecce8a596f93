"""Where the energy that cars put off beyond the MPC's horizon must fit.

The steps after the horizon are pooled into groups that are alike. In each group, the cars share
the room that the connection leaves with the stays and cycles that the horizon does not see.
"""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from drsim.core.arrays import Floats, Ints, Mask
from drsim.core.timeline import DAY_S
from drsim.devices.car.description import CarDescription
from drsim.devices.cycle.description import CycleDescription
from drsim.grid.formulation import Grid
from drsim.milp.builder import Columns, ModelBuilder, Terms
from drsim.milp.part import Horizon
from drsim.planning.later_room import LaterRoom, later_room
from drsim.scenario.validated import Scenario

# Room that may not be there costs this many times the dearest price, so the horizon's goes first.
_DOUBT_PRICES = 2.0
# Room that is not there costs this share of a missed kWh.
_LACK_SHARE = 0.5
_POOLED_KW = 0.5


class Claim(NamedTuple):
    """`kwh` to draw from step `first` to `last`, which count from the horizon's end.

    If the horizon sees the stay, the column `put_off` holds the energy, and `kwh` is its most.
    """

    first: int
    last: int
    kwh: float
    least_kw: float
    most_kw: float
    put_off: Columns | None = None


class Groups:
    """Later steps with the same claims, price and room. `of_step` gives each step's group."""

    def __init__(self, step_h: float, *alike: Floats | Mask) -> None:
        self.of_step: Ints = np.unique(np.vstack(alike), axis=1, return_inverse=True)[1].ravel()
        self.index, self._step_h = pd.RangeIndex(self.of_step.max() + 1, name="later"), step_h

    def kwh(self, power_kw: Floats | Mask) -> Floats:
        return np.bincount(self.of_step, power_kw).astype(float) * self._step_h

    def means(self, by_step: Floats) -> Floats:
        return np.bincount(self.of_step, by_step) / np.bincount(self.of_step)


def fit_put_off_energy(scenario: Scenario, grid: Grid) -> None:
    """Σ later[group] = what a claim puts off, and Σ later[claim] ≤ sure room + doubt + lack.

    It adds nothing for a stay that has yet to begin and has room in any case.
    """
    builder, horizon, step_h = grid.builder, grid.horizon, grid.horizon.timeline.step_h
    if not (claims := _put_off(scenario, builder, horizon)):
        return
    has_begun = any(claim.first == -horizon.steps for claim in claims)
    steps = np.arange(max(claim.last for claim in claims) + 1)
    room = later_room(scenario, horizon.first, horizon.forecast, len(steps))
    shares_kw = sum(_share_kw(claim, horizon) * (steps <= claim.last) for claim in claims)
    claims += _unseen(scenario, horizon, len(steps))
    during = np.array([(claim.first <= steps) & (steps <= claim.last) for claim in claims])
    rated_kw = np.array([[claim.most_kw] for claim in claims]) * during
    sure_kw, most_kw = (_usable_kw(each, claims, during) for each in room[:2])
    if horizon.feeder:  # the home does not know what its neighbours will leave
        sure_kw = np.minimum(sure_kw, shares_kw)
    if not has_begun and (sure_kw >= rated_kw.sum(axis=0)).all():
        return

    prices = _extra_prices(grid, len(steps))
    groups = Groups(step_h, during, prices, sure_kw // _POOLED_KW, most_kw // _POOLED_KW)
    drawn: Terms = []
    for number, (claim, own_kw) in enumerate(zip(claims, rated_kw, strict=True)):
        name, most_kwh = f"later_kwh_{number}", groups.kwh(own_kw)
        later = builder.variables(name, 0, most_kwh, most_kwh > 0, groups.index)
        if claim.put_off is None:
            builder.row(name, [(1, later)], "=", claim.kwh)
        else:
            builder.row(name, [(1, later), (-1, claim.put_off)], "=", 0)
            builder.cost(groups.means(prices), later)
        drawn = [*drawn, (1, later)]
    _keep_limit(grid, groups, drawn, sure_kw, most_kw)
    if has_begun:
        _pay_for_power(grid, groups, drawn, room, rated_kw.sum(axis=0))


def _put_off(scenario: Scenario, builder: ModelBuilder, horizon: Horizon) -> list[Claim]:
    """The stays that begin in the horizon and outlast it."""
    claims, steps = [], horizon.steps
    for name, car in scenario.devices.items():
        if isinstance(car, CarDescription):
            column = _last_column(builder, rf"{re.escape(name)}\.put_off_kwh_\d+")
            if column is not None:
                state = horizon.states[name]
                first, last, kwh = car.stays_ahead(horizon.timeline, horizon.first, steps, state)[
                    -1
                ]
                powers_kw = car.min_charge_kw, car.charge_kw
                claims.append(Claim(first - steps, last - steps, kwh, *powers_kw, column))
    return claims


def _unseen(scenario: Scenario, horizon: Horizon, later: int) -> list[Claim]:
    """The cycles that may run in the `later` steps, and the stays that begin in them.

    A cycle claims its highest power. Whatever outlasts those steps claims its share of them.
    """
    timeline, now, steps, claims = horizon.timeline, horizon.first, horizon.steps, []

    def claim(first: int, last: int, kwh: float, least_kw: float, most_kw: float) -> None:
        first, last = max(first - steps, 0), last - steps
        if last >= 0:
            each_kwh = min(kwh / (last + 1 - first), most_kw * timeline.step_h)
            last = min(last, later - 1)
            claims.append(Claim(first, last, each_kwh * (last + 1 - first), least_kw, most_kw))

    for name, device in scenario.devices.items():
        ahead = timeline, now, steps + later, horizon.states[name]
        if isinstance(device, CarDescription):
            for stay in device.stays_ahead(*ahead):
                if stay.first >= steps:
                    claim(*stay, device.min_charge_kw, device.charge_kw)
        elif isinstance(device, CycleDescription):
            length, rated_kw = -(-device.length_s // timeline.step_s), device.rated_kw
            for first, last in device.windows_ahead(*ahead):
                claim(first, last + length - 1, rated_kw * length * timeline.step_h, 0, rated_kw)
    return claims


def _share_kw(claim: Claim, horizon: Horizon) -> float:
    """What a stay may count on from a feeder: its mean power, and nothing once it has begun."""
    hours = (claim.last + 1 - claim.first) * horizon.timeline.step_h
    return claim.kwh / hours * (claim.first > -horizon.steps)


def _usable_kw(room_kw: Floats, claims: list[Claim], during: Mask) -> Floats:
    """The part of the room that the claims can take without running under their minimum."""
    least_kw, most_kw = np.zeros((2, len(room_kw)))
    for claim, is_on in sorted(zip(claims, during, strict=True), key=lambda x: -x[0].least_kw):
        fits = is_on & (least_kw + claim.least_kw <= room_kw + 1e-9)
        least_kw += claim.least_kw * fits
        most_kw += claim.most_kw * fits
    return np.minimum(room_kw, most_kw)


def _extra_prices(grid: Grid, steps: int) -> Floats:
    """By later step: how far the price at that time of the horizon's last day is above its mean."""
    horizon = grid.horizon
    prices, day = horizon.forecast["import_price_per_kwh"], DAY_S // horizon.timeline.step_s
    if not 0 < day <= horizon.steps:
        return np.zeros(steps)
    return np.resize(prices[-day:] - horizon.mean_import_price, steps).clip(0)


def _keep_limit(grid: Grid, groups: Groups, drawn: Terms, sure_kw: Floats, most_kw: Floats) -> None:
    """drawn ≤ sure + doubt + lack, and doubt ≤ most − sure.

    Doubt costs more the sooner it falls, so a street serves the car that leaves first.
    """
    builder, horizon, index = grid.builder, grid.horizon, groups.index
    missed = grid.softness.missed_cost_per_kwh
    lack_cost = _LACK_SHARE * ((grid.softness.cost_per_k_h or 0.0) if missed is None else missed)
    dearest = np.abs(grid.conditions.import_price_per_kwh).max()
    dearest += max(horizon.added_cost_per_kwh.values(), default=0.0)
    soonness = horizon.steps / (horizon.steps + groups.means(np.arange(float(len(sure_kw)))))
    doubt_kwh = groups.kwh(np.maximum(most_kw - sure_kw, 0))
    doubt = builder.variables("later_doubt_kwh", 0, doubt_kwh, doubt_kwh > 0, index)
    builder.cost(np.minimum(_DOUBT_PRICES * (1 + soonness) * (dearest or 0.01), lack_cost), doubt)
    lack = builder.slack("later_lack_kwh", lack_cost, index=index)
    terms = [*drawn, (-1, doubt), (-1, lack)]
    builder.rows("later_room", terms, "<=", groups.kwh(sure_kw), index=index)


def _pay_for_power(
    grid: Grid, groups: Groups, drawn: Terms, room: LaterRoom, rated_kw: Floats
) -> None:
    """drawn ≤ what the chosen power level, and the billed peak, leave beside the site's load."""
    builder, index, count = grid.builder, groups.index, len(groups.index)
    levels_kw = grid.conditions.levels.import_limit_kw
    if grid.level_choices and len(levels_kw) > 1:
        rooms_kw = [*(np.clip(kw - room.site_kw, 0, rated_kw) for kw in levels_kw[:-1]), rated_kw]
        rooms_kwh = np.column_stack([groups.kwh(each) for each in rooms_kw])
        exceeds = np.tile(grid.level_choices[-1][1], (count, 1))
        terms = [*drawn, (-np.diff(rooms_kwh), exceeds)]
        builder.rows("later_level", terms, "<=", rooms_kwh[:, 0], index=index)
    if (peak := _last_column(builder, r"(billed|daily)_peak\w*_kw")) is not None:
        terms = [*drawn, (-groups.kwh(rated_kw > 0), np.full(count, peak))]
        builder.rows(
            "later_peak", terms, "<=", -groups.kwh(room.site_kw * (rated_kw > 0)), index=index
        )


def _last_column(builder: ModelBuilder, pattern: str) -> Columns | None:
    """Of the families of variables whose names match."""
    named = [f.columns for f in builder.variable_families if re.fullmatch(pattern, f.name)]
    return named[-1].ravel()[-1:] if named else None
