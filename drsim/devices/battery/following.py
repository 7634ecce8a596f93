"""The MILP of a step in which one action gives a battery a different power in each stretch.

The power is the wanted one, unless a limit holds it back. Each limit has a binary that says so.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from drsim.core.arrays import Floats, Mask
from drsim.devices.battery.course import Course, Rounded, add_one_way
from drsim.milp.affine import Affine, at_most_zero
from drsim.milp.builder import ABSENT, values_of

_HELD_KW = 1e-7
_TRIED_ACTIONS = 65


class PowerLimit(NamedTuple):
    """A limit on a battery's power, in force `where`. It binds if no `slacks` are positive."""

    slacks: Sequence[Affine]
    where: Mask | bool = True


class Following:
    """power = command − `offset_kw`, clipped to the limits, in the stretches of `where`.

    With a binary h for each limit: slack ≤ M·(1 − h). Then wanted − power ≤ M·Σ h over the limits
    on charging, and power − wanted ≤ M·Σ h over those on discharging.
    """

    def __init__(
        self,
        course: Course,
        where: Mask,
        offset_kw: Affine,
        range_kw: tuple[float, float],
        limits: tuple[Mapping[str, PowerLimit], Mapping[str, PowerLimit]],
    ) -> None:
        battery, builder, stretches = course.battery, course.request.draft, course.request.stretches
        self._course, self._where, self._offset_kw = course, where, offset_kw
        self._steps = where[stretches.first_of_step[:-1]]
        # A command beyond these ends does the same as the end.
        low_kw = np.clip(stretches.lowest(offset_kw.low) - battery.discharge_kw, *range_kw)
        high_kw = np.clip(battery.charge_kw - stretches.lowest(-offset_kw.high), *range_kw)
        self._range_kw = low_kw, high_kw
        name = course.request.named("command_kw")
        self._command = builder.variables(name, low_kw, high_kw, self._steps)
        at = stretches.step
        command_kw = Affine.variable(self._command[at], low_kw[at], high_kw[at])
        self._unmet_kw = command_kw - offset_kw - course.charge_kw + course.discharge_kw
        self._charges = add_one_way(course, where, "told_")
        self._held: list[list[tuple[np.ndarray, PowerLimit]]] = []
        for way, sign, of_way in zip(("charge", "discharge"), (1, -1), limits, strict=True):
            unmet_kw, held = self._unmet_kw if sign > 0 else -self._unmet_kw, []
            for key, limit in of_way.items():
                exists = where & limit.where
                held.append((course.binaries(f"held_by_{key}", exists), limit))
                for number, slack in enumerate(limit.slacks):
                    name = course.named(f"held_by_{key}_{number}")
                    at_most_zero(builder, name, slack, exists, course.index, held[-1][0])
            relief = [(-unmet_kw.high.clip(min=0), each) for each, _ in held]
            course.rows(
                f"{way}_as_told", [*unmet_kw.terms, *relief], "<=", -unmet_kw.constant, where
            )
            one_limit = [(-sign, self._charges), *((1, each) for each, _ in held)]
            course.rows(f"held_in_{way}", one_limit, "<=", float(sign < 0), where)
            self._held.append(held)

    def command_kw(self, solution: Floats) -> Floats:
        """By step. A command that a limit cuts in every stretch is brought back to that limit."""
        course, stretches = self._course, self._course.request.stretches
        met_kw = (self._offset_kw + course.charge_kw - course.discharge_kw).at(solution)
        most_kw = np.inf if course.battery.tapers else -stretches.lowest(-met_kw)
        return np.clip(values_of(self._command, solution), stretches.lowest(met_kw), most_kw)

    def followed(self, solution: Floats, most_kw: tuple[Floats, Floats]) -> Floats:
        """A relaxed solution, with each step's command chosen to reach its planned charge.

        `most_kw` are the caps on charge and on discharge by stretch.
        """
        course, stretches = self._course, self._course.request.stretches
        offset_kw, found = self._offset_kw.at(solution), solution.copy()
        met_kw = offset_kw + (course.charge_kw - course.discharge_kw).at(solution)
        opening_kwh, drift_kwh = course.opening_kwh(solution), 0.0
        for step, first in enumerate(stretches.first_of_step[:-1]):
            own = np.arange(first, stretches.first_of_step[step + 1])
            if not self._steps[step]:
                continue
            low_kw, high_kw = (each[step] for each in self._range_kw)
            spread_kw = np.linspace(low_kw, high_kw, _TRIED_ACTIONS)
            commands_kw = np.clip(
                [0, met_kw[own].mean(), *met_kw[own], *spread_kw], low_kw, high_kw
            )
            drift_kwh *= bool(step) and self._steps[step - 1]
            stored_kwh, rows = opening_kwh[first] + course.retention[first] * drift_kwh, []
            for at in own:
                wanted_kw = np.clip(commands_kw - offset_kw[at], -most_kw[1][at], most_kw[0][at])
                rows.append(_advanced(course, stored_kwh, wanted_kw, course.hours[at]))
                stored_kwh = rows[-1][2]
            drifts_kwh = stored_kwh - solution[course.stored[own[-1]]]
            best = np.abs(drifts_kwh).round(7).argmin()
            drift_kwh, found[self._command[step]] = drifts_kwh[best], commands_kw[best]
            columns = np.array([course.charge[own], course.discharge[own], course.stored[own]])
            found[columns] = np.array(rows)[:, :, best].T
        return found

    def rounded(self, followed: Floats) -> list[Rounded]:
        """The binaries that suit a solution from `followed`."""
        unmet_kw, course = self._unmet_kw.at(followed), self._course
        wanted_kw = unmet_kw + (course.charge_kw - course.discharge_kw).at(followed)
        choices = [(self._charges, wanted_kw > 0)]
        for sign, held in zip((1, -1), self._held, strict=True):
            slacks = [
                np.where(each == ABSENT, np.inf, np.max([s.at(followed) for s in limit.slacks], 0))
                for each, limit in held
            ]
            tightest, is_held = np.argmin(slacks, axis=0), sign * unmet_kw > _HELD_KW
            choices += [(each, is_held & (tightest == n)) for n, (each, _) in enumerate(held)]
        return choices


def _advanced(
    course: Course, stored_kwh: Floats, wanted_kw: Floats, hours: float
) -> tuple[Floats, Floats, Floats]:
    """Charge, discharge and the charge that follows, as the rows of one stretch allow them."""
    battery = course.battery
    inward, outward = hours * battery.charge_efficiency, hours / battery.discharge_efficiency
    most_kw = (battery.capacity_kwh - stored_kwh) / inward
    if battery.taper and battery.tapers:
        slow_kw, room_kwh = battery.taper.charge_kw, battery.taper.above_kwh - stored_kwh
        fast_kw = np.maximum(room_kwh, 0) / inward * (1 - slow_kw / battery.charge_kw)
        most_kw = np.minimum(most_kw, slow_kw + fast_kw)
    charge_kw = np.minimum(wanted_kw, most_kw).clip(min=0)
    discharge_kw = np.minimum(-wanted_kw, (stored_kwh - battery.min_kwh) / outward).clip(min=0)
    return charge_kw, discharge_kw, stored_kwh + charge_kw * inward - discharge_kw * outward
