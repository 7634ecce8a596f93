"""What is not exported, in the MILP: the export limit (eq. 11), the inverter and curtailment.

Only PV is ever spilt. These rows keep the rules that the meter and the plant keep.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from drsim.core.arrays import Floats, Mask
from drsim.grid.connection import Conditions, Connection, Rounding, Setting
from drsim.milp.builder import ABSENT, Terms, evaluate, scaled
from drsim.milp.part import Part
from drsim.milp.stretches import Power

_TOLERANCE_KW = 1e-5


class ExportLimit(NamedTuple):
    """By interval: `least_kw` + `terms`, which rises with the power level up to `most_kw`."""

    terms: Terms
    least_kw: Floats
    most_kw: Floats

    def at(self, solution: Floats) -> Floats:
        return self.least_kw + evaluate(self.terms, solution)


def add_export_limit(connection: Connection, curtails: Mask) -> ExportLimit:
    """Eq. 11: export ≤ its limit, for each billing period."""
    conditions, terms = connection.conditions, []
    limits_kw = np.minimum(conditions.levels.export_limit_kw, conditions.export_cap_kw[:, None])
    least_kw, most_kw = limits_kw[:, 0], limits_kw[:, -1]
    everywhere = np.ones(len(least_kw), bool), np.zeros(0, np.int64)
    for number, (inside, exceeds) in enumerate(connection.level_choices or [everywhere]):
        suffix, own = f"_{number}" * bool(number), []
        with connection.tabulated(number == 0):
            if exceeds.size:
                own = [(np.diff(limits_kw), np.where(inside[:, None], exceeds, ABSENT))]
                headroom = [(1, connection.export_kw), *scaled(own, -1)]
                connection.rows(f"eq11_feed_in{suffix}", headroom, "<=", least_kw, inside)
            limit = ExportLimit(own, least_kw, most_kw)
            _spill_last(connection, limit, inside & ~curtails, suffix)
        terms += own
    return ExportLimit(terms, least_kw, most_kw)


def _spill_last(connection: Connection, limit: ExportLimit, inside: Mask, suffix: str) -> None:
    """The meter spills only what the limit turns away. At a negative price a plan would spill all.

    There a binary z says that the limit is reached: spill ≤ most·z, and
    export ≥ limit − top·(1 − z).
    """
    pays = (connection.conditions.export_price_per_kwh < 0) | connection.rewards_load
    if not (where := inside & pays & (connection.most_spill_kw > 0)).any():
        return
    full = connection.binaries(f"export_at_limit{suffix}", where)
    if not suffix:
        connection.export_at_limit = full
    least_kw, most_kw = (np.where(where, each, 0) for each in limit[1:])
    spilt = [(1, connection.spill_kw), (-connection.most_spill_kw, full)]
    connection.rows(f"spill_at_limit{suffix}", spilt, "<=", 0, where)
    at_limit = [(1, connection.export_kw), *scaled(limit.terms, -1), (-most_kw, full)]
    connection.rows(f"export_before_spill{suffix}", at_limit, ">=", least_kw - most_kw, where)


def clipping(
    setting: Setting,
    conditions: Conditions,
    excesses_kw: tuple[Floats, Floats],
    batteries: Collection[Power],
    curtails: Mask,
) -> tuple[Power, Rounding | None]:
    """The inverter clips max(0, excess − the batteries' power). To the balance that is a load.

    `excesses_kw` are that excess of PV over its rating, and the most that it can clip.
    Where clipping more would pay, a binary c holds it to that: clipped ≤ most·c, and
    clipped ≤ excess − power + M·(1 − c).
    """
    builder, index = setting.builder, setting.stretches.intervals.index
    excess_kw, most_kw = excesses_kw
    if not batteries:
        return Power([], most_kw, 0.0, 0.0), None
    where = most_kw > 0
    clipped = builder.variables("clipped_kw", 0, most_kw, where, index)
    taken = [(1, clipped), *(term for power in batteries for term in power.terms)]
    builder.rows("inverter_clips", taken, ">=", excess_kw, where, index)
    lowest = np.minimum(conditions.import_price_per_kwh, conditions.export_price_per_kwh)
    pays = where & ~curtails & ((lowest < 0) | setting.rewards_load)
    clips = builder.binaries("clips", where=pays, index=index)
    room_kw = np.maximum(sum(power.most_kw for power in batteries) - excess_kw, 0)
    builder.rows("clips_at_all", [(1, clipped), (-most_kw, clips)], "<=", 0, pays, index)
    builder.rows(
        "clips_no_more", [*taken, (room_kw, clips)], "<=", excess_kw + room_kw, pays, index
    )

    def rounded(solution: Floats) -> tuple[np.ndarray, Mask]:
        return clips, evaluate(taken[1:], solution) < excess_kw

    return Power([(1, clipped)], 0.0, 0.0, most_kw), rounded


def curtailment(setting: Setting, pv_kw: Floats, curtails: Mask) -> Power:
    """PV may be cut where a negative price makes that pay. To the balance that is a load."""
    index = setting.stretches.intervals.index
    cut = setting.builder.variables("curtailed_kw", 0, pv_kw, curtails, index)
    return Power([(1, cut)], 0.0, 0.0, pv_kw * curtails)


def keep_within_pv(connection: Connection, cuts: Collection[Power], forced: Mask) -> None:
    """Spill + what is clipped and cut ≤ PV."""
    lost = [(1, connection.spill_kw), *(term for power in cuts for term in power.terms)]
    left_kw = connection.conditions.pv_kw - sum(power.fixed_kw for power in cuts)
    binds = sum(power.most_kw for power in cuts) + connection.most_spill_kw > left_kw
    connection.rows("only_pv_is_spilt", lost, "<=", left_kw, binds)
    _cut_as_the_meter_does(connection, lost, left_kw, forced)


def _cut_as_the_meter_does(
    connection: Connection, lost: Terms, left_kw: Floats, forced: Mask
) -> None:
    """The meter cuts by the interval's energy bill alone, whatever other charges say.

    So at a negative import price, that bill is at most the one with all PV cut or, if a binary
    says so, the one with import at its limit.
    """
    conditions, export_kw, surplus_kw = (
        connection.conditions,
        connection.export_kw,
        connection.surplus_kw,
    )
    buy, sell = (connection.inputs[f"{way}_price_per_kwh"] for way in ("import", "export"))
    limit_kw = np.minimum(conditions.import_cap_kw, conditions.levels.import_limit_kw[-1])
    where = forced & (buy < 0)
    stops = where & (connection.most_import_kw > limit_kw)
    at_limit, limit_kw = connection.binaries("cut_to_limit", stops), np.where(stops, limit_kw, 0)
    # Less buy·net on both sides, which the balance makes these terms.
    all_cut = [(buy - sell, export_kw), *((buy * c, columns) for c, columns in lost)]
    relief = -buy * left_kw + np.maximum(buy - sell, 0) * surplus_kw
    connection.rows("cuts_all_pv", [*all_cut, (-relief, at_limit)], "<=", buy * left_kw, where)
    bill, relief = (
        [(buy, connection.import_kw), (-sell, export_kw)],
        -buy * limit_kw + np.maximum(-sell, 0) * surplus_kw,
    )
    connection.rows(
        "cuts_to_limit", [*bill, (relief, at_limit)], "<=", buy * limit_kw + relief, stops
    )


class OutputCap:
    """A store gives out nothing in a step where a stretch's net export would pass its limit.

    With a binary d: output ≤ most·d, and −net ≤ limit + excess·(1 − d), where excess is the most
    by which PV alone can pass the limit. Where waste cannot pay, d is relaxed or left out.
    """

    def __init__(
        self,
        connection: Connection,
        parts: Collection[Part],
        site_kw: Floats,
        limit: ExportLimit,
        closed: Mask,
    ) -> None:
        """By stretch: `site_kw` is base load less PV, and `closed` bars all export."""
        self._stretches, at = connection.stretches, connection.stretches.interval
        self._output = [term for part in parts for term in part.output_kw]
        powers = [part.power(self._stretches) for part in parts]
        fixed_kw = site_kw + sum(power.fixed_kw for power in powers)
        self._room = [term for power in powers for term in power.terms]
        self._room += [(c[at] * ~closed[:, None], columns[at]) for c, columns in limit.terms]
        self._spare_kw = fixed_kw + np.where(closed, 0, limit.least_kw[at])
        stores = [part for part in parts if part.output_kw]
        self._add_rows(connection, stores)
        if by_stretch := [term for part in stores for term in part.stretch_output_kw]:
            self._add_stretch_rows(connection, by_stretch, -sum(part.least_kw for part in stores))

    def _add_stretch_rows(self, connection: Connection, output: Terms, most_kw: float) -> None:
        """The same for batteries that follow the meter, which the plant caps stretch by stretch."""
        builder, index = connection.builder, self._stretches.index
        follows = np.any([columns != ABSENT for _, columns in output], axis=0)
        binds = follows & (self._spare_kw < most_kw)
        excess_kw = np.where(binds, np.maximum(-self._spare_kw, 0), 0)
        gives = builder.binaries("followers_give", None, excess_kw > 0, index)
        builder.rows("followers_give", [*output, (-most_kw, gives)], "<=", 0, excess_kw > 0, index)
        terms, rhs = [*self._room, (-excess_kw, gives)], -self._spare_kw - excess_kw
        builder.rows("followers_export_limit", terms, ">=", np.where(binds, rhs, 0), binds, index)

        def rounded(solution: Floats) -> tuple[np.ndarray, Mask]:
            return gives, (evaluate(output, solution) > _TOLERANCE_KW) & ~self._passes(solution)

        connection.roundings.append(rounded)

    def _add_rows(self, connection: Connection, stores: Collection[Part]) -> None:
        builder, stretches = connection.builder, self._stretches
        most_kw, at, firsts = (
            -sum(part.least_kw for part in stores),
            stretches.step,
            stretches.first_of_step[:-1],
        )
        guarded = np.any([part.guarded for part in stores if part.guarded is not None], axis=0)
        guarded = np.broadcast_to(guarded | connection.formulation.one_way, stretches.steps)
        # On the meter's own steps, spill ≤ PV says all that the relaxed rows would.
        binds = (self._spare_kw < most_kw) & (guarded[at] | (not stretches.are_steps))
        if not binds.any():
            return
        excess_kw = np.where(binds, np.maximum(-self._spare_kw, 0), 0)
        either = np.maximum.reduceat(excess_kw, firsts) > 0
        whole = builder.binaries("stores_give", where=either & guarded)
        gives = np.maximum(whole, builder.variables("stores_give_relaxed", 0, 1, either & ~guarded))
        builder.rows("stores_give", [*self._output, (-most_kw, gives)], "<=", 0, either)
        terms = [*self._room, (-excess_kw, gives[at])]
        rhs = np.where(binds, -self._spare_kw - excess_kw, 0)
        builder.rows("stores_export_limit", terms, ">=", rhs, binds, stretches.index)
        connection.roundings.append(
            lambda solution: (whole, self._gives(solution) & ~self._spills(solution))
        )

    def _gives(self, solution: Floats) -> Mask:
        return evaluate(self._output, solution) > _TOLERANCE_KW

    def _passes(self, solution: Floats) -> Mask:
        return evaluate(self._room, solution) + self._spare_kw < -_TOLERANCE_KW

    def _spills(self, solution: Floats) -> Mask:
        return np.logical_or.reduceat(self._passes(solution), self._stretches.first_of_step[:-1])

    def broken(self, solution: Floats) -> Mask:
        """The steps in which the plant would give out less than this solution."""
        return self._gives(solution) & self._spills(solution)


def cap_at_inverter(connection: Connection, batteries: Collection[Part], spare_kw: Floats) -> None:
    """The batteries' output ≤ what PV leaves of the inverter, in each stretch of the step."""
    room_kw = connection.stretches.lowest(spare_kw).clip(min=0)
    output = [term for part in batteries for term in part.output_kw]
    binds = room_kw < -sum(part.least_kw for part in batteries)
    connection.builder.rows("inverter_output", output, "<=", room_kw, binds)
