"""Thermal loads on the closed-form stepper: one at a time, or many at once."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from drsim.core.arrays import Floats, Ints, Mask
from drsim.core.compiled import compiled
from drsim.core.timeline import HOUR_S, Timeline
from drsim.devices.batch import Batch, BatchOutcome, Seen, grown
from drsim.devices.thermal.controls import COOLING, HEATING, Proportional
from drsim.devices.thermal.description import LoadDescription
from drsim.devices.thermal.plant import closed_form as form
from drsim.devices.thermal.plant.bodies import Body
from drsim.devices.thermal.plant.cutout import through_cutout
from drsim.devices.thermal.plant.governors import Order
from drsim.devices.thermal.plant.simulator import (
    BAND_POSITION_LIMIT,
    LoadSimulator,
    Piece,
)
from drsim.grid.site import Site
from drsim.signals.curve import Curve
from drsim.signals.fast import write_lines

_SUMS = form.CUTOUTS + 1
_through_cutout = compiled(through_cutout)


def _constants(load: LoadDescription) -> Floats:
    limits = [
        np.inf if each is None else each for each in (load.safety_limit_c, load.reference_max_c)
    ]
    heat: list[float] = []
    for direction, actuator in ((HEATING, load.heating), (COOLING, load.cooling)):
        at_zero_w, at_one_w = (actuator.heat_w(0.0), actuator.heat_w(1.0)) if actuator else (0, 0)
        heat += at_zero_w, at_one_w - at_zero_w, 2 * form.INPUTS.index(load.source_key(direction))
    return np.array(
        [load.capacity_j_per_k, load.loss_w_per_k, getattr(load, "tap_c", 0), *limits, *heat]
    )


def _named(load: LoadDescription, sums: Any) -> dict[str, Any]:
    named = {"discomfort_kh": sums[form.DISCOMFORT]}
    return {**named, "unmet_hot_water_kwh": sums[form.UNMET]} if hasattr(load, "tap_c") else named


class FastLoadSimulator(LoadSimulator):
    def __init__(
        self, load: LoadDescription, body: Body, curves: dict[str, Curve], timeline: Timeline
    ) -> None:
        super().__init__(load, body, curves, timeline)
        self._constants = _constants(load)

    def _flow(
        self,
        piece: Piece,
        now_s: float,
        order: Order,
        trips_c: tuple[float, float],
        amounts: dict[str, float],
    ) -> tuple[float, float, float]:
        lines, sums = (
            np.array([piece.lines.get(key, (0, 0)) for key in form.INPUTS]).ravel(),
            np.zeros(_SUMS),
        )
        sums[form.LOWEST] = sums[form.HIGHEST] = start_c = self._temperature_c
        span_s, heat = (
            (now_s - piece.start_s, order.until_s - piece.start_s),
            self._load.heat_share(order.drive),
        )
        fall_c, rise_c = float(max(order.fall_c, trips_c[0])), float(min(order.rise_c, trips_c[1]))
        after_s, self._nodes_c[0], stopped = form.integrate(
            self._constants, lines, *span_s, start_c, float(heat), fall_c, rise_c, sums
        )
        totals = sums.tolist()
        for key, amount in {
            **_named(self._load, totals),
            "above_reference_kh": totals[form.ABOVE_REFERENCE],
        }.items():
            amounts[key] += amount
        until_s = min(piece.start_s + after_s, order.until_s) if stopped else order.until_s
        return until_s, totals[form.LOWEST], totals[form.HIGHEST]


class LoadBatch(Batch):
    def __init__(self, load: LoadDescription, slots: int, homes: int, step_s: int) -> None:
        self._load, self._step_s, self._seen = load, step_s, Seen()
        self._constants, self._knots_s = (
            np.zeros((slots, form.COOL_SOURCE + 1)),
            np.full((slots, 1), np.inf),
        )
        self._pieces = np.zeros((slots, 1, 2 * len(form.INPUTS)))
        self._limits_c = np.zeros((slots, 1, 2))
        # By slot: rated kW in cooling and heating, least duty, initial °C, three costs,
        # part-load gain in cooling and heating, and the minimum on and off times in steps.
        self._terms = np.zeros((slots, 11))
        self._shares = np.zeros((slots, 1 + len(getattr(load.control, "shares", ()))))
        # By home: temperature, whether cut out, the direction running, its piece, its last
        # drive, and the steps for which it is locked.
        self._state = np.zeros((homes, 6))

    def prepare(self, slot: int, device: Any, site: Site, timeline: Timeline) -> None:
        load: LoadDescription = device
        curves = load.curves(site, timeline)
        knots_s = np.unique(np.concatenate([curve.knots_s for curve in curves.values()]))
        self._knots_s, self._pieces = (
            grown(self._knots_s, len(knots_s)),
            grown(self._pieces, len(knots_s)),
        )
        self._knots_s[slot, : len(knots_s)], pieces = (
            knots_s,
            self._pieces[slot, : len(knots_s) - 1],
        )
        for position, key in enumerate(form.INPUTS):
            if key in curves:
                write_lines(curves[key], knots_s, pieces[:, 2 * position : 2 * position + 2])
        if not self._seen.again(slot, timeline, curves["min_c"], curves["max_c"]):
            self._prepare_fixed(slot, load, curves, timeline)

    def _prepare_fixed(
        self, slot: int, load: LoadDescription, curves: dict[str, Curve], timeline: Timeline
    ) -> None:
        self._limits_c = grown(self._limits_c, timeline.steps + 1)
        for position, key in enumerate(("min_c", "max_c")):
            opening = curves[key].ends(timeline.edges_s(0, timeline.steps))[0]
            self._limits_c[slot, : timeline.steps + 1, position] = np.append(
                opening, curves[key].closing[-1]
            )
        rated_kw = (
            actuator.power_kw if actuator else 0 for actuator in (load.cooling, load.heating)
        )
        least = load.control.min_duty(self._step_s) if isinstance(load.control, Proportional) else 0
        costs = load.above_reference_cost_per_k_h, load.end_debt_cost_per_k, load.start_cost
        gains = (each.part_load_gain if each else 0 for each in (load.cooling, load.heating))
        self._constants[slot], self._terms[slot] = (
            _constants(load),
            (*rated_kw, least, load.initial_c, *costs, *gains, *load.lock_steps(self._step_s)),
        )
        self._shares[slot, 1:] = getattr(load.control, "shares", ())

    def restart(self, homes: Mask, slots: Ints) -> None:
        self._state[homes] = 0
        self._state[homes, 0] = self._terms[slots[homes], 3]

    def advance(
        self, slots: Ints, steps: Ints, active: Mask, actions: Floats, cuts_s: Floats
    ) -> BatchOutcome:
        load, terms, sizes = self._load, self._terms[slots], np.abs(actions)
        directions = (
            np.where(actions < 0, -1, 1)
            if load.reversible
            else np.full(len(slots), load.direction_of(0))
        )
        if isinstance(load.control, Proportional):
            least = terms[:, 2]
            shares, duties = (
                np.ones(len(slots)),
                np.where(sizes < least, least * (sizes >= least / 2), sizes),
            )
        else:
            shares, duties = self._shares[slots, sizes.astype(int)], np.ones(len(slots))
        counts = {}
        if load.has_locks:
            wanted = directions * (shares > 0)
            directions = self._allowed(wanted, terms, active)
            shares = np.where(directions == wanted, shares, self._shares[slots, 1])
            counts["overruled"] = 1 * ((directions != wanted) & active)
        heats = shares * (1 + np.where(directions > 0, terms[:, 8], terms[:, 7]) * (1 - shares))
        on_s, sums = np.zeros((len(slots), cuts_s.shape[1] - 1)), np.zeros((len(slots), _SUMS))
        off_s = cuts_s[:, 0] + duties * self._step_s
        _advance(
            self._constants,
            self._knots_s,
            self._pieces,
            slots,
            active,
            directions * heats,
            off_s,
            cuts_s,
            self._state,
            on_s,
            sums,
        )
        self._state[active, 4] = (directions * shares * duties)[active]
        power_kw = shares * np.where(directions > 0, terms[:, 1], terms[:, 0])
        counts["starts"] = sums[:, form.STARTS].astype(int)
        if load.safety_limit_c is not None:
            counts["cutouts"] = sums[:, form.CUTOUTS].astype(int)
        cost = terms[:, 4] * sums[:, form.ABOVE_REFERENCE] + terms[:, 6] * counts["starts"]
        return BatchOutcome(
            on_s * power_kw[:, None] / HOUR_S, {**counts, **_named(load, sums.T)}, cost
        )

    def _allowed(self, wanted: Ints, terms: Floats, active: Mask) -> Ints:
        """As `Governor` keeps the minimum on and off times."""
        running, locked, least_on, least_off = (
            np.sign(self._state[:, 4]),
            self._state[:, 5],
            terms[:, 9],
            terms[:, 10],
        )
        turns = (wanted != running) & (locked == 0)
        allowed = np.where(turns, wanted * ((running == 0) | (least_off == 0)), running)
        lock = np.where(turns, np.where(allowed != 0, least_on, least_off), locked)
        self._state[active, 5] = np.maximum(lock - 1, 0)[active]
        return allowed.astype(np.int64)

    def states(self, slots: Ints, steps: Ints, errors_k: Floats) -> Mapping[str, Floats]:
        measured_c, (min_c, max_c) = self._state[:, 0] + errors_k, self._limits_c[slots, steps].T
        position = (2 * measured_c - min_c - max_c) / np.maximum(max_c - min_c, 1e-9)
        return {
            "temperature_c": measured_c,
            "band_position": position.clip(-BAND_POSITION_LIMIT, BAND_POSITION_LIMIT),
            "last_drive": self._state[:, 4].copy(),
            **({"locked_steps": self._state[:, 5].copy()} if self._load.has_locks else {}),
        }

    def figures(self, slots: Ints) -> Mapping[str, Floats]:
        return {"final_temperature_c": self._state[:, 0].copy()}

    def end_debts(self, slots: Ints) -> Floats:
        fall_k = self._terms[slots, 3] - self._state[:, 0]
        owed_k = np.max([direction * fall_k for direction in self._load.actuators], axis=0)
        return self._terms[slots, 5] * np.maximum(owed_k, 0)


@compiled
def _advance(
    constants: Floats,
    knots_s: Floats,
    pieces: Floats,
    slots: Ints,
    active: Mask,
    drives: Floats,
    off_s: Floats,
    cuts_s: Floats,
    state: Floats,
    on_s: Floats,
    sums: Floats,
) -> None:
    """As `LoadSimulator.advance`, for every active home. `on_s` is by stretch between the cuts."""
    for home in range(len(slots)):
        if not active[home]:
            continue
        slot, own = slots[home], sums[home]
        load, now_s = constants[slot], cuts_s[home, 0]
        temperature_c, cut_out, running, piece = (
            state[home, 0],
            state[home, 1] > 0,
            state[home, 2],
            int(state[home, 3]),
        )
        for stretch in range(on_s.shape[1]):
            while now_s < cuts_s[home, stretch + 1]:
                while knots_s[slot, piece + 1] <= now_s:
                    piece += 1
                origin_s, end_s = (
                    knots_s[slot, piece],
                    min(knots_s[slot, piece + 1], cuts_s[home, stretch + 1]),
                )
                drive = drives[home] if now_s < off_s[home] else 0.0
                end_s = min(end_s, off_s[home]) if now_s < off_s[home] else end_s
                drive, cut_out, opens, fall_c, rise_c = _through_cutout(
                    drive, temperature_c, load[form.CUTOUT], cut_out
                )
                own[form.CUTOUTS] += opens
                until_s, temperature_c, switched = form.integrate(
                    load,
                    pieces[slot, piece],
                    now_s - origin_s,
                    end_s - origin_s,
                    temperature_c,
                    drive,
                    fall_c,
                    rise_c,
                    own,
                )
                until_s = min(origin_s + until_s, end_s) if switched else end_s
                if drive != 0:
                    on_s[home, stretch] += until_s - now_s
                    own[form.STARTS] += running != np.sign(drive)
                running, now_s = np.sign(drive), until_s
        state[home, 0], state[home, 1], state[home, 2], state[home, 3] = (
            temperature_c,
            cut_out,
            running,
            piece,
        )
