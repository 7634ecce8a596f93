"""A load's log from the record of a run."""

from datetime import UTC
from typing import Any

import numpy as np

from drsim.core.errors import InputError, suggest
from drsim.devices.thermal.controls import WORDS
from drsim.devices.thermal.load import ThermalLoad
from drsim.experiments.fitting.keys import FitKeys
from drsim.experiments.records.record import Record
from drsim.fitting.log import Log
from drsim.scenario.draws import realise
from drsim.scenario.views import true_plant
from drsim.signals.sampled import Sampled

_FOR_RECORDS = {"device", "nodes", "cop", "at_c", "capacity_kj_per_k", "volume_l", "horizon"}


def recorded(record: Record, keys: FitKeys) -> tuple[Log, FitKeys]:
    """The log, with the heat gain or draws that the plant had, and `keys` completed from it."""
    for key in keys.model_fields_set - _FOR_RECORDS:
        raise InputError("a record brings its own; leave it out", (key,))
    if record.is_street:
        raise InputError("this is a street's record; give the record of one home's run")
    if record.kind != "run":
        raise InputError("a plan follows eq. 12 by construction; give the record of a run")
    truth = true_plant(realise(record.scenario, record.settings["seed"]))
    loads = {n: each for n, each in truth.devices.items() if isinstance(each, ThermalLoad)}
    name = keys.device or (next(iter(loads)) if len(loads) == 1 else None)
    if name is None or name not in loads:
        mend = suggest(name or "", loads) if loads else "the record has none"
        raise InputError(f"must name a thermal load; {mend}", ("device",), name)
    for group in (each for each in truth.groups() if name in each.members):
        others = ", ".join(other for other in group.members if other != name)
        problem = f"is in a network with {others}, and a fit takes a load by itself; fit another"
        raise InputError(problem, ("device",), name)
    load, data = loads[name], record.data.sel(device=name)
    if not load.actuators:
        problem = "has no heating or cooling, and a fit needs a load's power; fit another"
        raise InputError(problem, ("device",), name)
    ambient, sources = load.signals(truth.site)["ambient_c"], load.source_signals(truth.site)
    for way, actuator in load.actuators.items():
        if actuator.follows_source and sources.get(load.source_key(way), ambient) != ambient:
            problem = "a fit takes the COP to follow the load's ambient; fit a run without this key"
            raise InputError(problem, ("devices", name, WORDS[way], "source_c"))
    edges_s = truth.start.timestamp() + truth.timeline.edges_s(0, data.sizes["time"] + 1)
    signs = np.where(data["drive"].values < 0, -1, 1) if load.reversible else 1
    inputs = {
        "power_kw": Sampled(edges_s[:-1], signs * data["power_kw"].values, False, name),
        **load.signals(truth.site),
    }
    temperature = Sampled(edges_s, data["temperature_c"].values.copy(), True, name)
    log = Log.of(temperature, inputs, truth.start.tzinfo or UTC)
    known: dict[str, Any] = {"kind": load.kind, "device": name, "stamps": "start"}
    known["tap_c"] = getattr(load, "tap_c", None)
    power_kw = log.inputs["power_kw"]
    ways = [way for way in load.actuators if not load.reversible or (way * power_kw > 0).any()]
    if len(ways) == 1:
        known["direction"] = WORDS[ways[0]]
    tabled = [load.actuators[way] for way in ways if load.actuators[way].cop_table]
    known["cop_table"] = keys.nodes == 1 and any(each.follows_sink for each in tabled)
    has_known_heat = any(np.any(log.inputs.get(key)) for key in ("heat_gain_w", "draw_l_per_min"))
    is_scaled = has_known_heat or keys.cop or keys.capacity_kj_per_k or keys.volume_l
    # The `cop` of a load with a table says nothing.
    if ways and not (is_scaled or tabled):
        known |= {"cop": load.actuators[ways[0]].cop, "at_c": load.actuators[ways[0]].at_c}
    return log, keys.replace(**known)
