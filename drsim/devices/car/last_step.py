"""The MILP's rows for the step in which a car fills up, if the meter is finer than the step.

The car keeps its power until it is full and then stops. So it draws at least its minimum at first,
and a higher power ends the charge sooner.
"""

from typing import NamedTuple

import numpy as np

from drsim.core.arrays import Floats, Mask
from drsim.devices.car.description import CarDescription
from drsim.grid.coupling import tariff_rewards_pulses
from drsim.milp.builder import ABSENT, Columns, Terms, values_of
from drsim.milp.part import PartRequest
from drsim.milp.stretches import Power, Stretches

_TOLERANCE_KW = 1e-6
# The MPC plans a later step again before it acts in it, and each costs a binary for each stretch.
_MPC_STEPS = 8


def resolved_steps(car: CarDescription, request: PartRequest, present: Mask) -> Mask:
    """The steps in which the model follows the end of a charge by stretch.

    A plan needs all of them for its bound. The MPC takes only its first steps. If its car has no
    minimum power and so can end evenly, it takes only those in which an uneven end can pay.
    """
    stretches, metering = request.stretches, request.horizon.metering
    if not stretches.split_steps:
        return np.zeros_like(present)
    split = present & (np.diff(stretches.first_of_step) > 1)
    if request.softness.cost_per_k_h is None:
        return split
    split[_MPC_STEPS:] = False
    if car.min_charge_kw:
        return split
    if metering is None:
        return np.zeros_like(present)
    site = (stretches.varies(each[: len(stretches.step)]) for each in metering.by_stretch.values())
    return split & np.any([tariff_rewards_pulses(stretches, metering.by_interval), *site], axis=0)


class LastStep(NamedTuple):
    """The variables of a charge that ends within a step.

    `mean_kw` is the power by step, and `stretch_kw` by stretch. The binary `outlasts` is 1 if the
    charge goes on after a stretch.
    """

    car: CarDescription
    stretches: Stretches
    mean_kw: Columns
    stretch_kw: Columns
    outlasts: Columns

    def by_stretch(self, held: Power) -> Power:
        """The car's power as `held` through each step, with the last step's true course."""
        course: Terms = [(-1, self.mean_kw[self.stretches.step]), (1, self.stretch_kw)]
        return held._replace(terms=[*held.terms, *course])

    def commanded_kw(self, power_kw: Floats, solution: Floats) -> Floats:
        """By step, the power to ask for so that the plant draws as planned."""
        opening_kw = values_of(self.stretch_kw[self.stretches.first_of_step[:-1]], solution)
        mean_kw = values_of(self.mean_kw, solution)
        ending_kw = np.maximum(power_kw - mean_kw + opening_kw, self.car.min_charge_kw)
        return np.where((mean_kw > _TOLERANCE_KW) & (power_kw > 0), ending_kw, power_kw)

    def rounded(self, power_kw: Floats, fills: Mask, solution: Floats) -> tuple[Mask, Mask]:
        """Of the steps that fill the car, those that end early, and the stretches they outlast."""
        stretches, step = self.stretches, self.stretches.step
        asked_kw = np.maximum(self.commanded_kw(power_kw, solution), self.car.min_charge_kw)
        ends = fills & (power_kw > _TOLERANCE_KW) & (power_kw < asked_kw - _TOLERANCE_KW)
        elapsed = stretches.offset_s / stretches.timeline.step_s + stretches.share
        return ends, ends[step] & (asked_kw[step] * elapsed < power_kw[step] - _TOLERANCE_KW)


def last_step(
    car: CarDescription, request: PartRequest, ends: Columns, resolved: Mask
) -> LastStep | None:
    """With q the power by stretch, z = `outlasts`, and z = `ends` before a step's first stretch:

    least·z[j] ≤ q[j] ≤ most·z[j−1], z[j] ≤ z[j−1], and 0 ≤ q[j−1] − q[j] ≤ most·(ends − z[j]).
    """
    if not resolved.any():
        return None
    builder, stretches, most_kw = request.draft, request.stretches, car.charge_kw
    step, index, edges = stretches.step, stretches.index, stretches.first_of_step
    where, opens, closes = resolved[step], np.zeros(len(step), bool), np.zeros(len(step), bool)
    opens[edges[:-1]] = closes[edges[1:] - 1] = True

    def rows(name: str, terms: Terms, inside: Mask) -> None:
        builder.rows(request.named(f"last_step_{name}"), terms, "<=", 0, inside, index)

    power = builder.variables(request.named("last_stretch_kw"), 0, most_kw, where, index)
    outlasts = builder.binaries(request.named("outlasts"), where=where & ~closes, index=index)
    begins = np.where(opens, ends[step], np.append(ABSENT, outlasts[:-1]))
    before = np.append(ABSENT, power[:-1])
    rows("at_least", [(car.min_charge_kw, outlasts), (-1, power)], where & ~closes)
    rows("at_most", [(1, power), (-most_kw, begins)], where)
    rows("stops_once", [(1, outlasts), (-1, begins)], where & ~closes)
    rows("never_rises", [(1, power), (-1, before)], where & ~opens)
    holds = [(1, before), (-1, power), (-most_kw, ends[step]), (most_kw, outlasts)]
    rows("holds", holds, where & ~opens & ~closes)
    mean = builder.variables(request.named("last_step_kw"), 0, most_kw, resolved)
    terms = [(-1, mean), *stretches.terms_by_step([(1, power)])]
    builder.rows(request.named("last_step_mean"), terms, "=", 0, resolved)
    return LastStep(car, stretches, mean, power, outlasts)
