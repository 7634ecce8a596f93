"""Where the energy that cars put off beyond the MPC's horizon must fit.

The steps after the horizon are pooled into groups that are alike. In each group, the cars share
the room that the connection leaves with the stays and cycles that the horizon does not see.
Here a claim's steps count from the horizon's end.
"""

import numpy as np
import pandas as pd

from drsim.core.arrays import Floats, Ints, Mask
from drsim.core.timeline import DAY_S
from drsim.grid.formulation import Grid
from drsim.milp.beyond import Claim
from drsim.milp.builder import Terms
from drsim.milp.part import Horizon
from drsim.planning.later_room import LaterRoom, later_room
from drsim.scenario.validated import Scenario

# Room that may not be there costs this many times the dearest price, so the horizon's goes first.
_DOUBT_PRICES = 2.0
# Room that is not there costs this share of a missed kWh.
_LACK_SHARE = 0.5
_POOLED_KW = 0.5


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
    if not (claims := _put_off(scenario, grid)):
        return
    has_begun = any(claim.first == -horizon.steps for claim in claims)
    steps = np.arange(max(claim.last for claim in claims) + 1)
    room = later_room(scenario, horizon.first, horizon.forecast, len(steps))
    shares_kw = sum(_share_kw(claim, horizon) * (steps <= claim.last) for claim in claims)
    claims += _unseen(scenario, grid, len(steps))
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


def _claims(scenario: Scenario, horizon: Horizon, name: str, later: int) -> list[Claim]:
    """A device's claims that outlast the horizon, and begin within `later` steps of its end."""
    steps, state = horizon.steps, horizon.states.get(name, {})
    ahead = scenario.devices[name].claims(horizon.timeline, horizon.first, steps + later, state)
    return [
        c._replace(first=c.first - steps, last=c.last - steps) for c in ahead if c.last >= steps
    ]


def _put_off(scenario: Scenario, grid: Grid) -> list[Claim]:
    """The claims that the devices' own rows may leave unfinished at the horizon's end."""
    return [
        _claims(scenario, grid.horizon, name, 0)[-1]._replace(put_off=part.put_off_kwh)
        for name, part in grid.parts.items()
        if part.put_off_kwh is not None
    ]


def _unseen(scenario: Scenario, grid: Grid, later: int) -> list[Claim]:
    """The other claims on the `later` steps. One that outlasts those has its share of them."""
    claims, step_h = [], grid.horizon.timeline.step_h
    for name, part in grid.parts.items():
        for claim in _claims(scenario, grid.horizon, name, later):
            if claim.first >= 0 or part.put_off_kwh is None:
                first, last = max(claim.first, 0), min(claim.last, later - 1)
                each_kwh = min(claim.kwh / (claim.last + 1 - first), claim.most_kw * step_h)
                kwh = each_kwh * (last + 1 - first)
                claims.append(claim._replace(first=first, last=last, kwh=kwh))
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
    for peak in grid.billed_peaks[-1:]:
        terms = [*drawn, (-groups.kwh(rated_kw > 0), np.full(count, peak))]
        builder.rows(
            "later_peak", terms, "<=", -groups.kwh(room.site_kw * (rated_kw > 0)), index=index
        )
