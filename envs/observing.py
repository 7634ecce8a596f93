"""The part of an observation that is measured, which all environments share."""

from typing import Any

from drsim.core.arrays import Floats
from drsim.core.timeline import HOUR_S, Timeline
from drsim.plant.batch import BatchPlant


def present(plant: BatchPlant, hours: Floats, errors_k: Floats) -> dict[str, Any]:
    """An observation without its forecasts, with arrays by home for its leaves."""
    charges = plant.meter.states()
    return {
        "step": plant.steps.copy(),
        "steps_left": plant.total_steps - plant.steps,
        "hour": hours,
        "peak_kw": plant.meter.peak_kw.copy(),
        **({"charges": charges} if charges else {}),
        "devices": plant.states(errors_k),
    }


def of_home(observations: dict[str, Any], home: int) -> dict[str, Any]:
    """One home's observation out of many. A `Discrete` holds a scalar, and a `Box` an array."""
    return {
        key: of_home(each, home)
        if isinstance(each, dict)
        else each[home if each.dtype.kind == "i" else (home, ...)]
        for key, each in observations.items()
    }


def hour_at(timeline: Timeline, step: int) -> float:
    """The local clock's reading at the start of `step`. [h]"""
    clock = timeline.local(step * timeline.step_s)
    return clock.hour + clock.minute / 60 + clock.second / HOUR_S
