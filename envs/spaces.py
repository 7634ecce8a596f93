"""The observation space, wide enough for every start date, draw and forecast of a scenario."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import batch_space, iterate

from drsim.core.timeline import DAY_S, HOUR_S
from drsim.forecasts.metering import MeterOutlook
from drsim.forecasts.provider import Forecasts
from drsim.grid.formulation import SITE_CHANNELS
from drsim.plant.sensors import SensorModel
from drsim.scenario.draws import envelope
from drsim.scenario.street import NO_FEEDER_LIMIT_KW, Street
from drsim.scenario.validated import Scenario
from drsim.scenario.views import all_starts, true_plant
from drsim.signals.channel import detail_parts, detailed
from drsim.signals.fields import NO_LIMIT_KW
from drsim.signals.variation import CUT_SD


class _NoActions(spaces.Dict):
    """The empty actions of `count` environments. Gymnasium cannot split a plain empty `Dict`."""

    def __init__(self, count: int = 1) -> None:
        super().__init__()
        self.count = count


batch_space.register(_NoActions, lambda space, n=1: _NoActions(n))
iterate.register(_NoActions, lambda space, items: iter([items] * space.count))


def action_space(by_name: Mapping[str, spaces.Space[Any]]) -> spaces.Dict:
    """A `Dict` in the order given, where Gymnasium would sort the keys of a dict."""
    return spaces.Dict(list(by_name.items())) if by_name else _NoActions()


def observation_space(
    scenario: Scenario, leads: int, in_detail: bool, metering: bool = False
) -> spaces.Dict:
    nominal, steps = all_starts(scenario), scenario.timeline.steps
    widest = envelope(nominal)
    plant, timeline = true_plant(widest), widest.timeline
    most_kw = plant.site.base_load_kw.curve(timeline).highest
    most_kw += sum(device.rated_kw for device in plant.devices.values())
    error_k = CUT_SD * scenario.sensors.temperature_sd_k
    devices = [
        (name, spaces.Dict([(key, _bounded(*ends)) for key, ends in bounds.items()]))
        for name, bounds in SensorModel(plant).bounds(error_k).items()
    ]

    # A forecast may follow the nominal inputs, or any draw of them, which `widest` covers.
    bounds = [Forecasts(nominal, each, 1, False, 0).bounds() for each in (nominal, widest)]
    ranges = {
        key: (min(b[key][0] for b in bounds), max(b[key][1] for b in bounds)) for key in bounds[0]
    }
    forecast = [(key, _bounded(*ends, (leads,))) for key, ends in ranges.items()]
    most_export_kw = plant.site.pv_kw.curve(timeline).highest
    most_export_kw += sum(
        max(device.rated_kw, device.most_supplied_kw) for device in plant.devices.values()
    )
    charge_bounds = plant.tariff.state_bounds(timeline, most_kw, most_export_kw)
    charges = [(key, _bounded(*ends)) for key, ends in charge_bounds.items()]
    parts = [
        ("step", spaces.Discrete(steps + 1)),
        ("steps_left", spaces.Discrete(steps + 1)),
        ("hour", _bounded(0, DAY_S / HOUR_S)),
        ("peak_kw", _bounded(0, most_kw)),
        *([("charges", spaces.Dict(charges))] if charges else []),
        ("devices", spaces.Dict(devices)),
        ("forecast", spaces.Dict(forecast)),
    ]
    if in_detail and (inputs := detailed(widest.channels())):
        shape = leads, detail_parts(timeline.step_s)
        parts.append(
            (
                "forecast_detail",
                spaces.Dict([(key, _bounded(*ranges[key], shape)) for key in inputs]),
            )
        )
    if metering:
        # Unbounded, since these include measured values, which may lie outside a forecast's range.
        lengths, anything = MeterOutlook.lengths(scenario, leads), (-np.inf, np.inf)
        keys = SITE_CHANNELS, plant.tariff.channels(timeline)
        by_stretch, by_interval = (
            spaces.Dict([(key, spaces.Box(*anything, (length,), np.float64)) for key in each])
            for each, length in zip(keys, lengths, strict=True)
        )
        so_far = {
            key: spaces.Box(*anything, (), np.float64) for key in ("open_net_kwh", "open_pv_kwh")
        }
        parts.append(
            (
                "metering",
                spaces.Dict({"by_stretch": by_stretch, "by_interval": by_interval, **so_far}),
            )
        )
    return spaces.Dict(parts)


def with_samples(space: Any, channels: Sequence[str], shape: tuple[int, int]) -> spaces.Dict:
    """A sample may lie beyond anything that happens, so it has no bounds."""
    samples = [(key, spaces.Box(-np.inf, np.inf, shape, np.float64)) for key in channels]
    return spaces.Dict([*space.items(), ("forecast_samples", spaces.Dict(samples))])


def feeder_space(street: Street, homes: Sequence[Any], leads: int) -> spaces.Dict:
    """`homes` are the observation spaces of the street's `[[homes]]`."""
    import_kw = export_kw = 0.0
    for group, space in zip(street.homes, homes, strict=True):
        plant = true_plant(envelope(all_starts(group.scenario)))
        pv_kw = plant.site.pv_kw.curve(plant.timeline).highest
        # Every device counts, since one of the user's own may give power too.
        devices = plant.devices.values()
        fed_kw = sum(each.most_supplied_kw for each in devices)
        import_kw += group.count * float(space["peak_kw"].high)
        export_kw += group.count * (pv_kw + fed_kw)
    parts = [("net_kw", _bounded(-export_kw, import_kw))]
    for key, signal in street.feeder.signals().items():
        curve = signal.curve(street.data_timeline)
        low_kw, high_kw = (min(kw, NO_FEEDER_LIMIT_KW) for kw in (curve.lowest, curve.highest))
        parts.append((key, _bounded(low_kw, high_kw, (leads,))))
    return spaces.Dict(parts)


def covering(several: Sequence[Any], key: str = "") -> Any:
    """The least space that holds each of several. An entry that one lacks is its `absent_value`."""
    present = [each for each in several if each is not None]
    first = present[0]
    if isinstance(first, spaces.Dict):
        inner: list[Any] = [{} if each is None else each.spaces for each in several]
        names = dict.fromkeys(name for each in inner for name in each)
        return spaces.Dict([(n, covering([each.get(n) for each in inner], n)) for n in names])
    if isinstance(first, spaces.Discrete):
        return max(present, key=lambda each: each.n)
    absent = absent_value(key)
    boxes = present + [_bounded(absent, absent)] * (len(present) < len(several))
    low, high = min(each.low.min() for each in boxes), max(each.high.max() for each in boxes)
    return spaces.Box(low, high, first.shape, np.float64)


def absent_value(key: str) -> float:
    """What a home observes of an entry that only other homes have: no limit, or else zero."""
    return NO_LIMIT_KW if key.endswith("_limit_kw") else 0.0


def _bounded(low: float, high: float, shape: tuple[int, ...] = ()) -> spaces.Box:
    """A box with room for rounding error, which also gives a constant some width."""
    margin = 1e-6 * max(1.0, abs(low), abs(high))
    return spaces.Box(low - margin, high + margin, shape, np.float64)
