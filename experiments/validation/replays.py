"""A recorded run again: at a finer step, or with its power netted over steps."""

from itertools import islice
from typing import Any

import numpy as np

from drsim.controllers.protocol import FunctionController
from drsim.core.errors import InputError
from drsim.core.timeline import HOUR_S, format_duration, parse_duration
from drsim.devices.battery.device import Battery
from drsim.devices.car.device import Car
from drsim.experiments.loop.closed_loop import ClosedLoop
from drsim.experiments.records.record import Record
from drsim.grid.meter import Meter
from drsim.scenario.draws import realise


def netting_error(record: Record) -> dict[str, Any]:
    """The same power netted over control steps, as the paper does, beside the meter's bill."""
    truth = realise(record.scenario, record.settings["seed"])
    timeline, steps = truth.timeline, np.zeros(1, np.int64)
    meter = Meter([truth.tariff], [timeline], np.zeros(1, np.int64), over_steps=True)
    meter.prepare(0, truth.tariff, truth.site, timeline)
    power_kw, devices = record.data["power_kw"], truth.devices.items()
    stores, batteries = (
        power_kw.sel(device=[name for name, each in devices if isinstance(each, kinds)]).values
        for kinds in ((Battery, Car), Battery)
    )
    totals = (power_kw.values, np.maximum(-stores, 0), batteries)
    for row_kw in np.transpose([each.sum(axis=1) for each in totals]):
        hours = np.diff(meter.cuts_s(steps)) / HOUR_S
        meter.advance(steps, *(kw * hours for kw in row_kw))
        steps += 1
    planned = {key: each.item() for key, each in meter.reading(steps)[0].items()}
    metered = record.summary
    return {
        "metered_bill": metered["bill"],
        "bill_error": planned["bill"] - metered["bill"],
        "metered_peak_kw": metered["peak_kw"],
        "peak_error_kw": planned["peak_kw"] - metered["peak_kw"],
    }


def replayed(record: Record, step: object) -> Record:
    """The plant under a record's physical input, at a step that divides the record's."""
    seed = record.settings.get("seed", record.settings["options"].get("seed", 0))
    recorded, finer = record.scenario, parse_duration(step)
    if not finer or recorded.step % finer:
        problem = f"must divide the record's step of {format_duration(recorded.step)}"
        raise InputError(problem, ("step",), format_duration(finer))
    parts, devices, actions = recorded.step // finer, dict(recorded.devices), {}
    for name, device in recorded.devices.items():
        if device.action_space() is not None:
            own = record.data.sel(device=name)
            devices[name], actions[name] = device.subdivided(own, recorded.timeline.step_s, parts)
    script = FunctionController(lambda seen: {name: a[seen["step"]] for name, a in actions.items()})
    scenario = recorded.replace(step=finer, devices=devices)
    loop = ClosedLoop(scenario, script, {"controller": "record", "options": {}, "seed": seed})
    for _ in islice(loop.steps(), parts * record.data.sizes["time"]):
        pass
    return loop.record()
