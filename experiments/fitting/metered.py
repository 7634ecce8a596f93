"""The COP table of a heat source whose log has its power and the heat that it delivered."""

from datetime import UTC
from pathlib import Path

import pandas as pd

from drsim.core.errors import InputError, located
from drsim.experiments.fitting.block import cop_changes, device_table, toml_value
from drsim.experiments.fitting.columns import Columns, combined
from drsim.experiments.fitting.keys import FitKeys
from drsim.experiments.reports.analyses.cop_fit import cop_findings
from drsim.experiments.reports.analyses.fit import Fit
from drsim.fitting.cop import fit_cop, table_keys
from drsim.fitting.log import Log
from drsim.readers.source import FileKeys
from drsim.signals.sampled import Sampled

_USUAL_HEADINGS = {"power_kw": "power", "heat_kw": "heat", "source_c": "source", "sink_c": "sink"}
_KEYS = {*_USUAL_HEADINGS, *FileKeys.model_fields, "kind", "device", "direction", "time_unit"}


def fit_metered(source: Path | pd.DataFrame, keys: FitKeys) -> Fit:
    for key in sorted(keys.model_fields_set - _KEYS - {"cop_table"}):
        problem = f"is not for a heat_source, which takes {', '.join(_USUAL_HEADINGS)}"
        raise InputError(f"{problem}; leave it out", (key,))
    columns, signals = Columns(source, keys), {}
    for key, usual in _USUAL_HEADINGS.items():
        with located(key):
            value = usual if getattr(keys, key) is None else getattr(keys, key)
            signals[key] = combined(key, columns.signals(key, value))
    if not isinstance(power := signals["power_kw"], Sampled) or power == signals["heat_kw"]:
        raise InputError("must be a column of its own, of electrical power", ("power_kw",))
    found = fit_cop(Log.of(power, signals, UTC))
    name, notes = keys.device or keys.kind, list(dict.fromkeys(columns.notes))
    lift_k = found.sink_c.mean() - found.source_c.mean()
    if not (way := keys.direction):
        way = "heating" if lift_k > 0 else "cooling"
        notes.append(f"It is taken to be {way}, since its sink is {lift_k:+.0f} K from its source")
    table = table_keys(found.table)
    lines = [
        f"[{device_table(name)}]",
        'kind = "heat_source"',
        f"{way}.power_kw = {found.power_kw.max():.4g}  # the log's highest",
        "# Do not use this fit: " * (not found.usable) + f"{way}.cop_table = {toml_value(table)}",
        f"# Add serves, and {way}.approach_k if the logged sink is not the served device itself.",
    ]
    changes = cop_changes(f"{device_table(name)}.{way}", table) if found.usable else {}
    return cop_findings(name, found, notes, "\n".join([*lines, ""]), changes)
