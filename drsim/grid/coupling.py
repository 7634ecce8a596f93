"""What a store's rows need to know of the rest of the home and of the tariff within a step.

A *stretch* is the part of a step that lies in one meter interval.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from drsim.core.arrays import Floats, Mask
from drsim.grid.charges.events import PAYMENT
from drsim.grid.connection import Conditions
from drsim.milp.affine import Affine
from drsim.milp.part import Part
from drsim.milp.stretches import Stretches
from drsim.milp.surroundings import Surroundings
from drsim.signals.channel import Forecast


def tariff_rewards_pulses(stretches: Stretches, inputs: Forecast) -> Mask:
    """By step: whether the tariff may charge less for an uneven power than for its mean.

    It may if one of its `inputs`, which are by meter interval, changes within the step. It also may
    if the cost of power is not convex: in an event, or where export earns more than import costs.
    """
    is_concave = inputs["export_price_per_kwh"] > inputs["import_price_per_kwh"]
    is_concave |= inputs.get(PAYMENT, 0.0) > 0
    concave = np.logical_or.reduceat(is_concave[stretches.interval], stretches.first_of_step[:-1])
    varying = (stretches.varies(each[stretches.interval]) for each in inputs.values())
    return np.any([concave, *varying], axis=0)


class Situation(NamedTuple):
    """The site and the tariff over a horizon. Arrays are by stretch."""

    stretches: Stretches
    conditions: Conditions
    site_kw: Floats
    pv_kw: Floats
    inverter_kw: float | None
    # Where curtailment bars a store's export, and where it cuts even PV that the home could use.
    closed: Mask
    cuts_pv: Mask
    # Whether anything but the energy of each interval has a price, as a peak has.
    prices_power: bool

    def by_stretch(self, *fields: str) -> list[Floats]:
        """The named fields of `conditions`, spread from meter intervals to stretches."""
        return [getattr(self.conditions, each)[self.stretches.interval] for each in fields]

    def tariff_varies(self) -> Mask:
        """By step: whether a price or a limit changes within it."""
        fields = "import_price_per_kwh", "export_price_per_kwh", "import_cap_kw", "export_cap_kw"
        return self.stretches.varies(np.column_stack(self.by_stretch(*fields)))

    def rewards_pulses(self, parts: Mapping[str, Part]) -> Mask:
        """By step: whether a store could gain by moving its energy early in the step.

        It cannot where the cost of power is convex, and the same throughout the step.
        """
        stretches = self.stretches
        buy, sell = self.by_stretch("import_price_per_kwh", "export_price_per_kwh")
        # Nor is it convex if export costs money, or if the sum of all charges favours it.
        concave = stretches.lowest(np.minimum(buy - sell, sell)) < 0
        found = tariff_rewards_pulses(stretches, self.conditions.inputs) | concave
        found |= self.net_kw(parts).varies(stretches) | (stretches.lowest(stretches.weight) < 1)
        return found & (np.diff(stretches.first_of_step) > 1)

    def net_kw(self, parts: Mapping[str, Part]) -> Affine:
        powers = (part.power(self.stretches) for part in parts.values())
        return sum((Affine.of(p, len(self.site_kw)) for p in powers), Affine.known(self.site_kw))


def coupled(parts: Mapping[str, Part], situation: Situation) -> dict[str, Part]:
    """The parts, with the rows that depend on other devices' power, added in the plant's order.

    A battery that holds a grid target comes last, because it responds to all the others.
    """
    waiting = [(name, part.couple) for name, part in parts.items() if part.couple]
    waiting.sort(key=lambda each: parts[each[0]].target_action)
    done = {name: part for name, part in parts.items() if not part.couple}
    for name, couple in waiting:
        done[name] = couple(_surroundings(done, situation, name == waiting[-1][0]))
    return {name: done[name] for name in parts}


def _surroundings(earlier: Mapping[str, Part], situation: Situation, is_last: bool) -> Surroundings:
    stretches, count, pv_kw = situation.stretches, len(situation.site_kw), situation.pv_kw
    surplus_kw, zero = Affine.known(-situation.site_kw), Affine.known(np.zeros(count))
    batteries_in_kw = batteries_out_kw = zero
    for part in earlier.values():
        drawn_kw = Affine.of(part.drawn(stretches), count)
        surplus_kw -= drawn_kw
        if part.on_inverter:
            batteries_in_kw += drawn_kw
            batteries_out_kw += Affine.of(part.output(stretches), count)
    inverter_kw, net_kw = situation.inverter_kw, situation.net_kw(earlier)
    clipped_kw = zero.constant if inverter_kw is None else pv_kw - inverter_kw
    (cap_kw,), levels = situation.by_stretch("export_cap_kw"), situation.conditions.levels
    return Surroundings(
        net_kw,
        surplus_kw,
        np.where(situation.cuts_pv, pv_kw, clipped_kw) - batteries_in_kw,
        None if inverter_kw is None else -clipped_kw - batteries_out_kw,
        np.where(situation.closed, 0, np.minimum(cap_kw, levels.export_limit_kw[-1])),
        situation.tariff_varies(),
        _even_cost_kw(situation, net_kw, (clipped_kw > 0) | (not is_last)),
        is_last,
    )


def _even_cost_kw(situation: Situation, net_kw: Affine, unknown: Mask) -> Floats:
    """By step: the load that can be added before the price of one more kWh changes."""
    stretches = situation.stretches
    import_cap_kw, export_cap_kw = situation.by_stretch("import_cap_kw", "export_cap_kw")
    export_kw = np.minimum(export_cap_kw, situation.conditions.levels.export_limit_kw[0])
    imports = stretches.lowest(net_kw.low)[stretches.step] >= 0
    room_kw = np.where(
        imports, import_cap_kw - net_kw.high, -net_kw.high * (-net_kw.low <= export_kw)
    )
    unknown = unknown | situation.prices_power | (stretches.weight < 1)
    unknown |= situation.cuts_pv & (situation.pv_kw > 0)
    by_step_kw = stretches.lowest(np.where(unknown, 0, room_kw.clip(min=0)))
    by_step_kw[situation.tariff_varies()] = 0
    return np.where(np.diff(stretches.first_of_step) > 1, by_step_kw, np.inf)
