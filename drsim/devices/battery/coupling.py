"""The rows of a battery that depend on the rest of the home: grid rules, target and taper.

In most steps such a battery keeps one power. Where its power must follow the home's within a
step, it has variables for each stretch of that step.
"""

from dataclasses import replace

import numpy as np

from drsim.core.arrays import Floats, Mask
from drsim.devices.battery import course as rows
from drsim.devices.battery.course import Course, Rounded
from drsim.devices.battery.following import Following, PowerLimit
from drsim.devices.battery.taper import TaperRows
from drsim.milp.affine import TOLERANCE, Affine, at_most_the_largest
from drsim.milp.builder import ABSENT, Columns
from drsim.milp.part import Part
from drsim.milp.stretches import Power
from drsim.milp.surroundings import Surroundings

# In a day of quarter hours, the exact rows of every stretch take many seconds to solve.
_MPC_STRETCHES = 8
_FREE_LATER = (
    "beyond its first steps, the MPC lets the battery change its power freely within a step"
)
_SLOW_CROSSING = (
    "within a step it crosses the taper only at a power whose cost it knows, so a faster "
    "crossing can cost less than the bound; a step that is one meter interval is exact"
)
_FAST_CROSSING = "where the battery follows the meter, it crosses the taper at full power"
_UNFED = "where the battery follows the meter, it does not feed another beyond the export limit"


class Coupling:
    """Writes those rows. `follows` marks the steps in which the power is planned by stretch."""

    def __init__(self, steps: Course, home: Surroundings, guarded: Mask) -> None:
        self._guarded = guarded
        self._steps, self._home, self._battery = steps, home, steps.battery
        battery, self._stretches = steps.battery, steps.request.stretches
        # The battery's charge, and its discharge, is at most the largest of 0 and these.
        self._inward = [] if battery.charge_from_grid else [home.surplus_kw, home.lost_kw]
        self._inward[1:] = [each for each in self._inward[1:] if (each.high > 0).any()]
        self._outward = [] if battery.discharge_to_grid else [home.net_kw]
        self._offset_kw = home.net_kw if battery.control else Affine.known(0 * home.net_kw.constant)
        self._range_kw = -battery.discharge_kw, battery.charge_kw
        if battery.control:
            self._range_kw = battery.control.range_kw[0], battery.control.range_kw[1]
        self._notes: list[str] = []

        self.follows = self._following_steps()
        self._within = self.follows[self._stretches.step]
        is_finer = self._stretches.split_steps or self.follows.any()
        self._course = course = self._by_stretch() if is_finer else steps
        self._reserve = rows.add_reserve(course, self._within)
        self._switches = self._add_caps()
        self._taper = TaperRows(course, self._fast_kw()) if battery.tapers else None
        self._following = self._add_following() if self.follows.any() else None

    def _following_steps(self) -> Mask:
        """Where a target or a grid rule makes the power change, or `range_kw` may force it."""
        stretches, battery, home = self._stretches, self._battery, self._home
        found = np.zeros(stretches.steps, bool)
        for caps, rated_kw in (
            (self._inward, battery.charge_kw),
            (self._outward, battery.discharge_kw),
        ):
            for cap in caps:
                binds = (stretches.lowest(cap.low) < rated_kw) & (stretches.lowest(-cap.high) < 0)
                found |= binds & cap.varies(stretches)
        if battery.holds_target:
            low_kw, high_kw = self._range_kw
            inside_kw = np.minimum(home.net_kw.low - low_kw, high_kw - home.net_kw.high)
            found |= stretches.lowest(inside_kw) < -TOLERANCE
            found |= home.net_kw.varies(stretches) | home.tariff_varies
            if home.inverter_room_kw:
                found |= home.inverter_room_kw.varies(stretches)
        return found

    def _by_stretch(self) -> Course:
        """One period for each stretch of a following step, and one for each other step.

        A following step's mean powers are those of its stretches.
        """
        steps, stretches, within, at = (
            self._steps,
            self._stretches,
            self._within,
            self._stretches.step,
        )
        first, last = np.diff(at, prepend=-1) > 0, np.diff(at, append=len(at)) > 0
        present, floor_kwh, battery = within | first, steps.floor_kwh[at], self._battery

        def columns(
            family: str, own: Mask, low: Floats | float, high: float, by_step: Columns
        ) -> Columns:
            name = steps.named(f"{family}_by_stretch")
            made = steps.request.draft.variables(name, low, high, own, stretches.index)
            return np.where(own | ~present, made, by_step[at])

        course = replace(
            steps,
            suffix="_by_stretch",
            index=stretches.index,
            present=present,
            hours=steps.hours * np.where(within, stretches.share, 1),
            retention=np.where(first, steps.retention, 1.0),
            floor_kwh=floor_kwh,
            charge=columns("charge_kw", within, 0, battery.charge_kw, steps.charge),
            discharge=columns("discharge_kw", within, 0, battery.discharge_kw, steps.discharge),
            stored=columns(
                "charge_kwh", within & ~last, floor_kwh, battery.capacity_kwh, steps.stored
            ),
        )
        for way in ("charge", "discharge") if within.any() else ():
            mean = stretches.terms_by_step([(-1, getattr(course, way))])
            steps.rows(f"mean_{way}", [(1, getattr(steps, way)), *mean], "=", 0, self.follows)
        rows.add_balance(course, within & ~last)
        return course

    def _add_caps(self) -> list[tuple[list[Affine], list[Columns]]]:
        """charge ≤ max(0, surplus, lost PV), and discharge ≤ max(0, the net load before it).

        Neither takes the net power out of a target's range. In a following step, the discharge
        is within the inverter's room too.
        """
        course, home, switches = self._course, self._home, []
        charge_kw, discharge_kw, everywhere = course.charge_kw, course.discharge_kw, course.present
        families = {
            "takes_only_pv": (charge_kw, self._inward, everywhere),
            "covers_only_load": (discharge_kw, self._outward, everywhere),
        }
        if self._battery.holds_target:
            low_kw, high_kw = self._range_kw
            families["highest_target"] = charge_kw, [high_kw - home.net_kw], everywhere
            families["lowest_target"] = discharge_kw, [home.net_kw - low_kw], everywhere
        if home.inverter_room_kw:
            families["within_inverter"] = discharge_kw, [home.inverter_room_kw], self._within
        for family, (power_kw, caps, where) in families.items():
            if caps:
                name, builder = course.named(family), course.request.draft
                found = at_most_the_largest(builder, name, power_kw, caps, where, course.index)
                switches.append((caps, found))
        return switches

    def _commanded_steps(self) -> Mask:
        """The following steps in which one command sets every stretch's power.

        That takes several binaries a stretch. So in its later steps the MPC leaves each stretch's
        power free, which is a relaxation.
        """
        stretches, request = self._stretches, self._steps.request
        if request.softness.cost_per_k_h is None:
            return self.follows
        earlier = (self._within.cumsum() - self._within)[stretches.first_of_step[:-1]]
        self._notes += [_FREE_LATER] * bool((self.follows & (earlier >= _MPC_STRETCHES)).any())
        return self.follows & (earlier < _MPC_STRETCHES)

    def _fast_kw(self) -> Floats:
        """By stretch: the most that the battery may take under the taper, in a step that passes it.

        The plan spreads a step's energy evenly. The plant takes it early, which must cost the same.
        """
        battery, stretches, offset_kw = self._battery, self._stretches, self._offset_kw
        assert battery.taper
        slow_kw = battery.taper.charge_kw

        def allowed_kw(end: str, other_end: str) -> Floats:
            caps_kw = np.max([getattr(cap, end) for cap in self._inward] or [np.inf], axis=0)
            most_kw = np.minimum(caps_kw, self._range_kw[1] - getattr(offset_kw, other_end))
            return np.clip(most_kw, slow_kw, battery.charge_kw)

        sure_kw = np.minimum(allowed_kw("low", "high"), self._home.even_cost_kw[stretches.step])
        sure_kw = sure_kw.clip(min=slow_kw)
        if ((sure_kw < allowed_kw("high", "low") - TOLERANCE) & ~self._within).any():
            self._notes.append(_SLOW_CROSSING)
        self._notes += [_FAST_CROSSING] * bool(self.follows.any())
        return np.where(self._within, battery.charge_kw, sure_kw)

    def _add_following(self) -> Following:
        course, battery, home = self._course, self._battery, self._home
        charge_kw, discharge_kw = course.charge_kw, course.discharge_kw
        inward = {"capacity": PowerLimit([battery.capacity_kwh - course.stored_kwh])}
        outward = {"reserve": PowerLimit([course.stored_kwh - battery.min_kwh])}
        if battery.holds_target:
            inward["charge_rating"] = PowerLimit([battery.charge_kw - charge_kw])
            outward["discharge_rating"] = PowerLimit([battery.discharge_kw - discharge_kw])
        if self._taper:  # its slack is also 0 at the rated power
            inward["charge_rating"] = PowerLimit([self._taper.unused_kw])
        if self._inward:
            inward["surplus"] = PowerLimit([cap - charge_kw for cap in self._inward])
        for family, cap in self._output_caps().items():
            outward[family] = PowerLimit([cap - discharge_kw], cap.low < battery.discharge_kw)
        where = self._commanded_steps()[self._stretches.step]
        guarded = self._guarded[self._stretches.step] & self._within
        self._charges = rows.add_one_way(course, guarded & ~where)
        limited = np.isfinite(home.export_limit_kw) & self._within
        self._notes += [_UNFED] * bool(
            battery.discharge_to_grid and limited.any() and not home.is_last
        )
        return Following(course, where, self._offset_kw, self._range_kw, (inward, outward))

    def _output_caps(self) -> dict[str, Affine]:
        home = self._home
        never_binds_kw = self._battery.discharge_kw - home.net_kw.low
        limit_kw = 0.0 if self._outward else np.minimum(home.export_limit_kw, never_binds_kw + 1)
        caps = {"export_limit": home.net_kw + limit_kw, "inverter": home.inverter_room_kw}
        return {family: cap for family, cap in caps.items() if cap}

    def joined(self, part: Part) -> Part:
        """`part`, with the powers by stretch of the steps in which the battery follows."""
        part = replace(part, approximations=self._notes)
        if not self._following:
            return part
        steps, course, at = self._steps, self._course, self._stretches.step
        charge = np.where(self._within, course.charge, steps.charge[at])
        discharge = np.where(self._within, course.discharge, steps.discharge[at])
        return replace(
            part,
            by_stretch=Power([(1, charge), (-1, discharge)], 0.0, part.least_kw, part.most_kw[at]),
            output_kw=[(1, np.where(self.follows, ABSENT, steps.discharge))],
            stretch_output_kw=[(1, np.where(self._within, discharge, ABSENT))],
        )

    def command_kw(self, power_kw: Floats, solution: Floats) -> Floats:
        """By step: the power, or the target, that gives the planned mean `power_kw`."""
        firsts, at = self._stretches.first_of_step[:-1], self._stretches.step
        if self._taper:
            power_kw = self._taper.asked_kw(power_kw[at], solution)[firsts]
        command_kw = power_kw + self._offset_kw.at(solution)[firsts]
        if not self._following:
            return command_kw
        followed_kw = self._following.command_kw(solution)
        if self._taper:  # a step of one stretch can be given the power that its crossing needs
            alone = np.diff(self._stretches.first_of_step) == 1
            followed_kw = np.where(alone, command_kw, followed_kw)
        return np.where(self.follows, followed_kw, command_kw)

    def rounded(self, solution: Floats) -> tuple[Floats, list[Rounded]]:
        """A relaxed solution in which the battery follows its commands, and binaries to suit."""
        choices, battery = [], self._battery
        if self._following:
            caps_in_kw = [cap.at(solution) for cap in self._inward] or [
                np.inf + self._offset_kw.low
            ]
            caps_out_kw = [cap.at(solution) for cap in self._output_caps().values()]
            most_kw = (
                np.max(caps_in_kw, axis=0).clip(0, battery.charge_kw),
                np.min(caps_out_kw, axis=0).clip(0, battery.discharge_kw),
            )
            solution = self._following.followed(solution, most_kw)
            choices += self._following.rounded(solution)
            choices.append((self._charges, rows.power_kw(self._course, solution) > 0))
            choices.append((self._reserve, rows.has_reserve(self._course, solution)))
        for caps, switches in self._switches:
            largest = np.argmax([np.zeros(len(switches[0])), *(c.at(solution) for c in caps)], 0)
            choices += [(each, largest == number) for number, each in enumerate(switches, 1)]
        return solution, choices + ([self._taper.rounded(solution)] if self._taper else [])
