"""How far the plan's model of a recorded run is from the plant, and why."""

from itertools import islice
from typing import Any

import numpy as np
import xarray as xr
from scipy.signal import lfilter

from drsim.controllers.protocol import FunctionController
from drsim.core.arrays import Floats
from drsim.core.errors import InputError
from drsim.core.timeline import HOUR_S, format_duration, parse_duration
from drsim.devices.battery.device import Battery
from drsim.devices.car.device import Car
from drsim.devices.thermal.controls import Pulsed, Setpoint
from drsim.devices.thermal.load import ThermalLoad
from drsim.devices.thermal.network import Network
from drsim.devices.thermal.one_node import one_node_model
from drsim.devices.thermal.plan.within import step_course
from drsim.experiments.loop.closed_loop import ClosedLoop
from drsim.experiments.records.record import Record
from drsim.experiments.reports.analyses.validation import CAUSES
from drsim.grid.meter import Meter
from drsim.scenario.draws import realise
from drsim.scenario.validated import Scenario
from drsim.scenario.views import true_plant
from drsim.signals.channel import detailed

_ROUNDING_K = 1e-9


def load_errors(record: Record, exact: bool) -> dict[str, dict[str, Any]]:
    """By thermal load. Errors are the model's temperature minus the plant's."""
    truth = realise(record.scenario, record.settings["seed"])
    plant = true_plant(truth).devices
    return {
        name: _errors(
            load, truth, record.data.sel(device=name), exact, _is_richer(plant[name], load)
        )
        for name, load in truth.devices.items()
        if isinstance(load, ThermalLoad)
    }


def _is_richer(true: Any, described: ThermalLoad) -> bool:
    return true != described or len(true.body().initial_c) > 1


def _errors(
    load: ThermalLoad, truth: Scenario, data: xr.Dataset, exact: bool, richer: bool
) -> dict[str, Any]:
    decay, by_cause = _one_step_errors(load, truth, data, exact)
    # What the exact solution of one node leaves unexplained is the plant's structure.
    by_cause["structure"] = (by_cause["valve"] + by_cause["other"]) * richer
    by_cause |= {cause: by_cause[cause] * (not richer) for cause in ("valve", "other")}
    one_step_k = sum(by_cause.values(), np.zeros(data.sizes["time"]))

    def carried(errors_k: Floats) -> Floats:
        """The model is linear, so its open-loop error is its one-step errors, decaying."""
        return lfilter([1.0], [1.0, -decay], errors_k)

    drift_k = carried(one_step_k)
    return {
        "max_error_k": np.abs(drift_k).max(),
        "rms_error_k": _rms(drift_k),
        "final_error_k": drift_k[-1],
        "one_step_max_k": np.abs(one_step_k).max(),
        "one_step_rms_k": _rms(one_step_k),
        **{f"{cause}_max_k": np.abs(carried(by_cause[cause])).max() for cause in CAUSES},
        **_unseen(data),
        "drift_k": drift_k,
    }


def _one_step_errors(
    load: ThermalLoad, truth: Scenario, data: xr.Dataset, exact: bool
) -> tuple[float, dict[str, Floats]]:
    """Eq. 13 from the plant's temperature, put right one cause at a time. The parts add up."""
    timeline, drives = truth.timeline, data["drive"].values
    edges_s, step_s = timeline.edges_s(0, len(drives)), timeline.step_s
    channels = detailed(load.channels(truth.site, timeline))
    held = one_node_model(load, {key: c.per_step(edges_s) for key, c in channels.items()}, step_s)
    alone = Network({"": load.model_copy(update={"planned_nodes": None})}, planned=True)
    detail = {key: c.in_detail(edges_s) for key, c in channels.items()}
    course = step_course(alone, {"": detail}, step_s)
    weighted = course.step_model(alone).one_node()

    directions, is_pulsed = np.sign(drives), isinstance(load.control, Pulsed)
    shares, duties = (np.ones(len(drives)), np.abs(drives))[:: 1 if is_pulsed else -1]
    start_c, end_c = data["temperature_c"].values[:-1], data["temperature_c"].values[1:]
    paper_c = held.decay * start_c + held.drift_k
    weighted_c = weighted.decay * start_c + weighted.drift_k
    pulsed_c = weighted_c.copy()
    for direction, actuator in load.actuators.items():
        own = actuator.effect(shares) * (directions == direction)
        paper_c += held.gain_k[direction] * own * duties
        weighted_c += weighted.gain_k[direction] * own * duties
        pulsed_c += weighted.gain_k[direction] * own * course.effect_of(direction, duties)

    if isinstance(load.control, Setpoint) and len(load.body().initial_c) == 1:
        pulsed_c, exact = end_c, False  # its own thermostat places the pulses
    valve_opened = np.zeros(len(drives), dtype=bool)
    if "unmet_hot_water_kwh" in data:
        valve_opened = data["unmet_hot_water_kwh"].values > 0
    return held.decay, {
        "inputs": (paper_c - weighted_c) * (not exact),
        "pulse": (weighted_c - pulsed_c) * (not exact),
        "valve": (pulsed_c - end_c) * valve_opened,
        "other": (pulsed_c - end_c) * ~valve_opened,
    }


def _unseen(data: xr.Dataset) -> dict[str, float]:
    """What happens between boundaries, where the plan has no temperature."""
    course_c = data["temperature_c"].values
    low_c, high_c = np.minimum(course_c[:-1], course_c[1:]), np.maximum(course_c[:-1], course_c[1:])
    beyond_k = np.maximum(low_c - data["lowest_c"].values, data["highest_c"].values - high_c)
    inside = (low_c >= data["min_c"].values - _ROUNDING_K) & (
        high_c <= data["max_c"].values + _ROUNDING_K
    )
    return {
        "excursion_max_k": max(beyond_k.max(), 0.0),
        "unseen_discomfort_kh": data["discomfort_kh"].values[inside].sum(),
    }


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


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
    parts, devices, actions = recorded.step // finer, {}, {}
    for name, device in recorded.devices.items():
        own = record.data.sel(device=name)
        devices[name], actions[name] = device.subdivided(own, recorded.timeline.step_s, parts)
    script = FunctionController(lambda seen: {name: a[seen["step"]] for name, a in actions.items()})
    scenario = recorded.replace(step=finer, devices=devices)
    loop = ClosedLoop(scenario, script, {"controller": "record", "options": {}, "seed": seed})
    for _ in islice(loop.steps(), parts * record.data.sizes["time"]):
        pass
    return loop.record()
