"""Eqs. 1-33 over one horizon: the devices' parts joined by the grid."""

from dataclasses import dataclass, replace

import numpy as np

from drsim.core.arrays import Floats
from drsim.core.errors import InputError, located
from drsim.core.timeline import format_duration
from drsim.grid.connection import PUBLIC_VARIABLES, Setting
from drsim.grid.formulation import SITE_CHANNELS, Billing, Grid
from drsim.milp.builder import IntegerSteps, ModelBuilder, evaluate
from drsim.milp.part import Formulation, Horizon, Metering, Part, PartRequest, Softness
from drsim.milp.stretches import Stretches
from drsim.planning.approximations import approximation_notes
from drsim.planning.put_off import fit_put_off_energy
from drsim.plant.single import Plant
from drsim.scenario.validated import Scenario
from drsim.signals.channel import detailed

MAX_STEPS, MAX_INTERVALS = 10_000, 100_000


@dataclass(frozen=True)
class Milp:
    """Devices write first: `device_rows` row labels, and the columns that cost `device_costs`."""

    builder: ModelBuilder
    parts: dict[str, Part]
    columns_of: dict[str, slice]
    device_rows: int
    device_costs: Floats
    grid: Grid
    meter_s: int

    def notes(self) -> list[str]:
        """Where this model only approximates the plant, so its objective and bound may not hold."""
        return approximation_notes(self.grid, self.meter_s)

    def read(self, solution: Floats) -> dict[str, dict[str, Floats]]:
        """By quantity and then by device or node: `action`, `power_kw` and predicted states."""
        quantities: dict[str, dict[str, Floats]] = {
            "action": {},
            "power_kw": {},
            "temperature_c": {},
        }
        for name, part in self.parts.items():
            power_kw = np.maximum(evaluate(part.power_kw, solution) + part.fixed_kw, part.least_kw)
            for key, values in {"power_kw": power_kw, **part.read(solution)}.items():
                by_name = values if isinstance(values, dict) else {name: values}
                quantities.setdefault(key, {}).update(by_name)
        if holders := [name for name, part in self.parts.items() if part.target_action]:
            forecast = self.grid.horizon.forecast
            net_kw = (
                forecast["base_load_kw"] - forecast["pv_kw"] + sum(quantities["power_kw"].values())
            )
            # They act in turn, each on the net power that those before it leave.
            for name in reversed(holders):
                if not self.parts[name].couple:  # a coupled part reads its own target
                    quantities["action"][name] = net_kw
                net_kw = net_kw - quantities["power_kw"][name]
        return quantities


def check_size(steps: int, step_s: int) -> None:
    if steps > MAX_STEPS:
        raise InputError(
            f"{format_duration(steps * step_s)} is {steps:,} steps of {format_duration(step_s)}, "
            f"and one MILP may have {MAX_STEPS:,}; lengthen the step, or plan a shorter time"
        )


def whole_run(scenario: Scenario, with_detail: bool) -> Horizon:
    """The paper's planning period: every step, from the initial state, with perfect foresight."""
    timeline = scenario.timeline
    check_size(timeline.steps, timeline.step_s)
    edges_s = timeline.edges_s(0, timeline.steps)
    channels = scenario.channels()
    forecast = {key: channel.per_step(edges_s) for key, channel in channels.items()}
    detail = {key: c.in_detail(edges_s) for key, c in detailed(channels).items() if with_detail}
    metering, stretches = None, stretches_of(scenario, 0, timeline.steps)
    if not stretches.are_steps:
        tariff_keys = scenario.tariff.channels(timeline)
        metering = Metering(
            {key: channels[key].per_step(stretches.edges_s) for key in SITE_CHANNELS},
            {key: channels[key].per_step(stretches.interval_edges_s) for key in tariff_keys},
        )
    plant = Plant(scenario)
    return Horizon(
        timeline,
        0,
        timeline.steps,
        forecast,
        plant.exact_states(),
        detail=detail,
        charges=plant.charge_states(),
        metering=metering,
    )


def stretches_of(scenario: Scenario, first: int, steps: int, is_known: bool = True) -> Stretches:
    meter_s = int(scenario.tariff.meter_interval.total_seconds())
    return Stretches(scenario.timeline, first, steps, meter_s, is_known)


def build_milp(
    scenario: Scenario,
    horizon: Horizon,
    formulation: Formulation,
    softness: Softness | None = None,
    integer_steps: IntegerSteps | None = None,
    with_derived: bool = True,
    billing: Billing | None = None,
) -> Milp:
    softness = softness or Softness()
    stretches = stretches_of(scenario, horizon.first, horizon.steps, horizon.metering is not None)
    if formulation.netting == "step":
        stretches = replace(stretches, meter_s=None)
    if (count := len(stretches.interval_edges_s) - 1) > MAX_INTERVALS:
        problem = f"gives {count:,} intervals, and one MILP may have {MAX_INTERVALS:,}; lengthen it"
        raise InputError(
            problem, ("tariff", "meter_interval"), format_duration(scenario.tariff.meter_interval)
        )
    billing, site = billing or Billing.of(scenario.tariff, horizon.timeline), scenario.site
    is_limited = bool(
        site.curtail
        or np.isfinite(billing.levels.export_limit_kw[0])
        or "export_limit_kw" in horizon.forecast
    )
    builder = ModelBuilder(
        stretches.time, horizon.steps if integer_steps is None else integer_steps
    )
    builder.reserved = PUBLIC_VARIABLES
    requests = {
        name: PartRequest(name, builder, horizon, formulation, softness, stretches, is_limited)
        for name in scenario.devices
    }
    parts, columns_of = _device_parts(scenario, builder, requests)
    device_rows, device_costs, builder.reserved = builder.by_row.length, builder.objective(), ()
    grid = Grid(Setting(builder, horizon, stretches, formulation, softness), billing, site, parts)
    fit_put_off_energy(scenario, grid)
    builder.finish(with_derived)
    meter_s = int(scenario.tariff.meter_interval.total_seconds())
    return Milp(builder, grid.parts, columns_of, device_rows, device_costs, grid, meter_s)


def _device_parts(
    scenario: Scenario, builder: ModelBuilder, requests: dict[str, PartRequest]
) -> tuple[dict[str, Part], dict[str, slice]]:
    """Each device's part and its columns. A group's columns count as its first powered member's."""
    group_of = {name: group for group in scenario.groups() for name in group.members}
    parts: dict[str, Part] = {}
    columns_of = dict.fromkeys(scenario.devices, slice(0, 0))
    for name, device in scenario.devices.items():
        if name in parts:
            continue
        first, group = builder.size, group_of.get(name)
        with located("devices", name):
            if group:
                new = group.formulate({member: requests[member] for member in group.members})
            else:
                new = {name: device.formulate(requests[name])}
        owner = next((member for member, part in new.items() if part.power_kw), name)
        columns_of[owner], parts = slice(first, builder.size), parts | new
        for member, part in new.items():
            names = f"{member}.power_kw", f"{member}.eq7_power"
            builder.derived(*names, part.power_kw, part.fixed_kw)
    return {name: parts[name] for name in scenario.devices}, columns_of
