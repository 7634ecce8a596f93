"""How each controller's import differs from the first one's on the same day."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from drsim.core.arrays import Floats
from drsim.core.timeline import HOUR_S
from drsim.experiments.records.imports import ImportProfile
from drsim.experiments.reports.analyses.statistics import INTERVAL_WORDS, mean_interval
from drsim.experiments.reports.table import Table

Imports = Callable[[str], ImportProfile | None]

_MEANINGS = {
    "shifted_kwh": "Energy shifted is import moved to other steps, not import saved or added.",
    "peak_cut_kw": "",
    "event_cut_kwh": "An event is the tariff's or, if it has none, a period of restricted import.",
    "rebound_kwh": "Rebound is the extra import after an event, for as long as the event lasted.",
    "self_consumption_gain": "",
    "co2_cut_kg": "",
}
# By measure, the figure of a run that it is the change in, and the sign of an improvement.
_CHANGES = {
    "peak_cut_kw": ("peak_kw", -1),
    "self_consumption_gain": ("self_consumption", 1),
    "co2_cut_kg": ("co2_kg", -1),
}


def energy_measures(baseline: ImportProfile, own: ImportProfile) -> dict[str, float]:
    """A step that lies partly in a window counts by its share."""
    cut_kwh = (baseline.import_kw - own.import_kw) * own.step_s / HOUR_S
    measures = {"shifted_kwh": min(cut_kwh.clip(min=0).sum(), (-cut_kwh).clip(min=0).sum())}
    if not len(own.events_s):
        return measures
    edges_s, so_far_kwh = np.arange(len(cut_kwh) + 1) * own.step_s, np.append(0, cut_kwh.cumsum())

    def cut_between(starts_s: Floats, ends_s: Floats) -> float:
        before, after = np.interp([starts_s, ends_s], edges_s, so_far_kwh)
        return float((after - before).sum())

    starts_s, ends_s = own.events_s.T
    recovered_s = np.minimum(2 * ends_s - starts_s, np.append(starts_s[1:], edges_s[-1]))
    measures["event_cut_kwh"] = cut_between(starts_s, ends_s)
    if (recovered_s > ends_s).any():
        measures["rebound_kwh"] = -cut_between(ends_s, recovered_s)
    return measures


def flexibility_table(runs: pd.DataFrame, imports: Imports) -> Table:
    frame = pd.DataFrame(_rows(runs, imports))
    said = {
        "scenario": "The scenario is {}.",
        "baseline": "The baseline is {}.",
        "seeds": "Seeds in each row: {}.",
    }
    shared = [key for key in said if key in frame and frame[key].nunique() == 1]
    details = [said[key].format(frame[key].iloc[0]) for key in shared]
    details += [text for key, text in _MEANINGS.items() if key in set(frame.get("measure", ()))]
    return Table(
        "Flexibility",
        frame,
        "Each controller against the first, paired by seed. A cut is positive if it imports less.",
        " ".join(filter(None, details)),
        frame.drop(columns=shared),
        labels=("scenario", "controller", "baseline", "seeds"),
        words=INTERVAL_WORDS,
        keys_in="measure",
    )


def _rows(runs: pd.DataFrame, imports: Imports) -> Iterator[dict[str, Any]]:
    for scenario, part in runs.groupby("scenario", sort=False):
        (baseline, first), *others = part.groupby("controller", sort=False)
        by_seed = {row["seed"]: row for row in first.to_dict("records")}
        for name, own in others:
            paired = (row for row in own.to_dict("records") if row["seed"] in by_seed)
            measures = pd.DataFrame(_measures(by_seed[row["seed"]], row, imports) for row in paired)
            for key, column in measures.reindex(columns=list(_MEANINGS)).items():
                if len(values := column.dropna()):
                    names = {"scenario": scenario, "controller": name, "baseline": baseline}
                    interval = zip(("mean", "low", "high"), mean_interval(values), strict=True)
                    yield {**names, "measure": key, "seeds": len(values), **dict(interval)}


def _measures(baseline: dict[Any, Any], own: dict[Any, Any], imports: Imports) -> dict[str, float]:
    measures = {
        measure: sign * own[key] - sign * baseline[key]
        for measure, (key, sign) in _CHANGES.items()
        if own.get(key) is not None and baseline.get(key) is not None
    }
    if pd.notna(own.get("feeder_peak_kw")) and pd.notna(baseline.get("feeder_peak_kw")):
        measures["peak_cut_kw"] = baseline["feeder_peak_kw"] - own["feeder_peak_kw"]
    before, after = imports(baseline["key"]), imports(own["key"])
    # Named levels may put runs of different scenarios under one name.
    if before and after and baseline["scenario_id"] == own["scenario_id"]:
        measures |= energy_measures(before, after)
    return measures
