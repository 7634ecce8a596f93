"""Thermal loads on the closed-form stepper: one at a time, or many at once."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from drsim.compiled import compiled
from drsim.devices.batch import Batch, BatchOutcome, Ints, grown
from drsim.devices.thermal import closed_form as form
from drsim.devices.thermal.controls import Proportional
from drsim.devices.thermal.plant import BAND_POSITION_LIMIT, LoadSimulator, Piece
from drsim.milp.draft import Mask
from drsim.signals.curve import Curve
from drsim.site import Site
from drsim.timeline import HOUR_S, Floats, Timeline

if TYPE_CHECKING:
    from drsim.devices.thermal.load import ThermalLoad

_SUMS = form.CUTOUTS + 1


def _constants(load: "ThermalLoad") -> Floats:
    limits = [
        np.inf if each is None else each for each in (load.safety_limit_c, load.reference_max_c)
    ]
    heat: list[float] = []
    for actuator in (load.heating, load.cooling):
        heat += (
            [actuator.heat_w(0.0), 1000 * actuator.power_kw * actuator.cop_per_k]
            if actuator
            else [0, 0]
        )
    return np.array(
        [load.capacity_j_per_k, load.loss_w_per_k, getattr(load, "tap_c", 0), *limits, *heat]
    )


def _named(load: "ThermalLoad", sums: Any) -> dict[str, Any]:
    named = {"discomfort_kh": sums[form.DISCOMFORT]}
    return {**named, "unmet_hot_water_kwh": sums[form.UNMET]} if hasattr(load, "tap_c") else named


class FastLoadSimulator(LoadSimulator):
    def __init__(self, load: "ThermalLoad", curves: dict[str, Curve], timeline: Timeline) -> None:
        super().__init__(load, curves, timeline)
        self._constants = _constants(load)

    def _flow(
        self, piece: Piece, after_s: float, drive: float, amounts: dict[str, float]
    ) -> tuple[float, float, float]:
        lines, sums = (
            np.array([piece.lines.get(key, (0, 0)) for key in form.INPUTS]).ravel(),
            np.zeros(_SUMS),
        )
        sums[form.LOWEST] = sums[form.HIGHEST] = self._temperature_c
        until_s, self._temperature_c, switched = form.integrate(
            self._constants,
            lines,
            after_s,
            piece.length_s,
            float(self._temperature_c),
            float(drive),
            self._cut_out,
            sums,
        )
        if switched:
            self._switch_cut_out(amounts)
        totals = sums.tolist()
        for key, amount in {
            **_named(self._load, totals),
            "above_reference_kh": totals[form.ABOVE_REFERENCE],
        }.items():
            amounts[key] += amount
        return until_s, totals[form.LOWEST], totals[form.HIGHEST]


class LoadBatch(Batch):
    def __init__(self, load: "ThermalLoad", slots: int, homes: int, step_s: int) -> None:
        self._load, self._step_s = load, step_s
        self._constants, self._knots_s = np.zeros((slots, 9)), np.full((slots, 1), np.inf)
        self._pieces = np.zeros((slots, 1, 2 * len(form.INPUTS)))
        self._limits_c = np.zeros((slots, 1, 2))
        # By slot: rated kW in cooling and heating, least duty, initial °C, and the two costs.
        self._terms = np.zeros((slots, 6))
        self._shares = np.zeros((slots, 1 + len(getattr(load.control, "shares", ()))))
        # By home: temperature, whether cut out, the direction running, its piece, and last drive.
        self._state = np.zeros((homes, 5))

    def prepare(self, slot: int, device: Any, site: Site, timeline: Timeline) -> None:
        load: ThermalLoad = device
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
                left, right = curves[key].ends(knots_s)
                pieces[:, 2 * position], pieces[:, 2 * position + 1] = (
                    left,
                    (right - left) / np.diff(knots_s),
                )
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
        costs = load.above_reference_cost_per_k_h, load.end_debt_cost_per_k
        self._constants[slot], self._terms[slot] = (
            _constants(load),
            (*rated_kw, least, load.initial_c, *costs),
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
        on_s, sums = np.zeros((len(slots), cuts_s.shape[1] - 1)), np.zeros((len(slots), _SUMS))
        off_s = cuts_s[:, 0] + duties * self._step_s
        _advance(
            self._constants,
            self._knots_s,
            self._pieces,
            slots,
            active,
            directions * shares,
            off_s,
            cuts_s,
            self._state,
            on_s,
            sums,
        )
        self._state[active, 4] = (directions * shares * duties)[active]
        power_kw = shares * np.where(directions > 0, terms[:, 1], terms[:, 0])
        counts = {"starts": sums[:, form.STARTS].astype(int)}
        if load.safety_limit_c is not None:
            counts["cutouts"] = sums[:, form.CUTOUTS].astype(int)
        cost = terms[:, 4] * sums[:, form.ABOVE_REFERENCE]
        return BatchOutcome(
            on_s * power_kw[:, None] / HOUR_S, {**counts, **_named(load, sums.T)}, cost
        )

    def states(self, slots: Ints, steps: Ints, errors_k: Floats) -> Mapping[str, Floats]:
        measured_c, (min_c, max_c) = self._state[:, 0] + errors_k, self._limits_c[slots, steps].T
        position = (2 * measured_c - min_c - max_c) / np.maximum(max_c - min_c, 1e-9)
        return {
            "temperature_c": measured_c,
            "band_position": position.clip(-BAND_POSITION_LIMIT, BAND_POSITION_LIMIT),
            "last_drive": self._state[:, 4].copy(),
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
                if drive > 0 and not cut_out and temperature_c >= load[form.CUTOUT]:
                    cut_out = True
                    own[form.CUTOUTS] += 1
                drive = min(drive, 0.0) if cut_out else drive
                until_s, temperature_c, switched = form.integrate(
                    load,
                    pieces[slot, piece],
                    now_s - origin_s,
                    end_s - origin_s,
                    temperature_c,
                    drive,
                    cut_out,
                    own,
                )
                until_s = min(origin_s + until_s, end_s) if switched else end_s
                if drive != 0:
                    on_s[home, stretch] += until_s - now_s
                    own[form.STARTS] += running != np.sign(drive)
                if switched:
                    cut_out = not cut_out
                    own[form.CUTOUTS] += cut_out
                running, now_s = np.sign(drive), until_s
        state[home, 0], state[home, 1], state[home, 2], state[home, 3] = (
            temperature_c,
            cut_out,
            running,
            piece,
        )
