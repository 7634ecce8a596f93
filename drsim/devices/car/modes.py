"""A car's charging power in the MILP: off, steady at its minimum or more, or ending early."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from drsim.core.arrays import Floats, Mask
from drsim.devices.car.description import CarDescription
from drsim.devices.car.last_step import LastStep, last_step, resolved_steps
from drsim.milp.builder import ABSENT, Columns, Terms
from drsim.milp.part import Part, PartRequest


class ChargingModes(NamedTuple):
    """A car's modes by step: charging throughout (`on`), or filling up and stopping (`ends`).

    `on` is a binary in the steps that are `switched`, and otherwise a share.
    """

    car: CarDescription
    on: Columns
    ends: Columns
    switched: Mask
    last: LastStep | None

    def commanded_kw(self, power_kw: Floats, solution: Floats) -> Floats:
        return self.last.commanded_kw(power_kw, solution) if self.last else power_kw

    def rounded(self, power_kw: Floats, fills: Mask, solution: Floats) -> tuple[Columns, Mask]:
        """Its binaries for a relaxed solution with these mean powers, which `fills` the car."""
        least_kw, columns, values = self.car.min_charge_kw, [], []
        ends = fills & (power_kw > 0) & (power_kw < least_kw)
        if self.last:
            ends, outlasts = self.last.rounded(power_kw, fills, solution)
            columns, values = [self.last.outlasts], [outlasts]
        on = (power_kw > least_kw / 2) & ~ends
        return (
            np.concatenate([self.on[self.switched], self.ends, *columns]),
            np.concatenate([on[self.switched], ends, *values]),
        )

    def metered(self, part: Part) -> Part:
        """The car's part, with its power by stretch if that can change within a step."""
        if not self.last:
            return part
        return replace(part, by_stretch=self.last.by_stretch(part.power(self.last.stretches)))


def charging_modes(
    car: CarDescription, request: PartRequest, charge: Columns, guarded: Mask | bool = False
) -> ChargingModes:
    """least·on ≤ charge ≤ most·on + least·ends. `guarded` steps have a binary `on` in any case.

    Where the meter sees within a step: least·on ≤ charge − the mean of its `last_step` ≤ most·on.
    """
    builder, least_kw, present = request.draft, car.min_charge_kw, charge != ABSENT
    resolved, has_least = resolved_steps(car, request, present), present & (least_kw > 0)
    switched = has_least | guarded
    on = builder.binaries(request.named("charging"), where=switched)
    ends = builder.binaries(request.named("ends"), where=has_least | resolved)
    steady: Terms = [(1, charge)]
    if last := last_step(car, request, ends, resolved):
        on = np.maximum(on, builder.variables(request.named("steady"), 0, 1, present & ~switched))
        steady = [(1, charge), (-1, last.mean_kw)]
    least = [*steady, (-least_kw, on)]
    builder.rows(request.named("at_least"), least, ">=", 0, has_least | resolved)
    most = [*steady, (-car.charge_kw, on), (-least_kw * ~resolved, ends)]
    name = "one_way_charge" if car.discharge_kw else "at_most"
    builder.rows(request.named(name), most, "<=", 0, on != ABSENT)
    return ChargingModes(car, on, ends, switched, last)
