"""Notes on where a MILP only approximates the plant, so its objective or bound may not hold."""

from collections.abc import Iterator
from dataclasses import replace

from drsim.grid.formulation import Grid
from drsim.milp.builder import ABSENT

_EVEN = "it takes the power as even through a step"
_PULSES = "a higher one that fills or empties the store early can cost less than the bound"
_BY_STEP = 'with netting="step" it nets over steps, and the meter over its own intervals'


def approximation_notes(grid: Grid, meter_s: int) -> list[str]:
    """Those that the parts and the charges declare, and those of every store and of the netting."""
    found = [(f"devices.{name}", note) for name, note in _of_devices(grid)]
    found += [("tariff", note) for note in grid.approximations]
    if (
        grid.formulation.netting == "step"
        and not replace(grid.stretches, meter_s=meter_s).are_steps
    ):
        found.append(("tariff", _BY_STEP))
    return [f"{where}: the MILP is approximate: {note}" for where, note in found]


def _of_devices(grid: Grid) -> Iterator[tuple[str, str]]:
    for name, part in grid.parts.items():
        yield from ((name, note) for note in part.approximations)
        if not (part.within_step or part.output_kw) or not grid.bills_timing():
            continue
        if part.within_step:
            yield name, f"{_EVEN}, but {part.within_step}"
            continue
        pulses = grid.situation.rewards_pulses(grid.parts)
        if any((columns[pulses] != ABSENT).any() for _, columns in part.output_kw):
            yield name, f"{_EVEN}, but {_PULSES}"
