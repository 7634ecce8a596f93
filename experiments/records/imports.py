"""A run's import by step: what a study keeps of it, so as to pair it with another run's."""

import io
from dataclasses import dataclass
from pathlib import Path
from typing import Self
from zipfile import BadZipFile

import numpy as np
import xarray as xr

from drsim.core.arrays import Floats
from drsim.scenario.street import Street
from drsim.scenario.validated import Scenario
from drsim.scenario.views import notices
from drsim.signals.notice import Events


@dataclass(frozen=True, eq=False)
class ImportProfile:
    """`events_s` has a row for each event: its start and end, in seconds from the run's start."""

    step_s: float
    import_kw: Floats
    events_s: Floats

    @classmethod
    def of(cls, data: xr.Dataset, scenario: Scenario | Street) -> Self:
        """As metered, or else netted over each step if the data do not hold that."""
        if isinstance(scenario, Street):
            limits = scenario.limits()
            events_s = _spans_s(limits.edges_s, limits.import_kw < limits.import_kw.max())
            return cls(scenario.timeline.step_s, data["feeder_kw"].values.clip(0), events_s)
        return cls(
            scenario.timeline.step_s,
            data.get("import_kw", data["net_kw"].clip(0)).values,
            _events_s(scenario),
        )

    def to_bytes(self) -> bytes:
        np.savez_compressed(file := io.BytesIO(), **vars(self))
        return file.getvalue()

    @classmethod
    def read(cls, path: Path) -> Self | None:
        """None if the file is missing or damaged."""
        try:
            with path.open("rb") as file, np.load(file) as stored:
                return cls(float(stored["step_s"]), stored["import_kw"], stored["events_s"])
        except (OSError, ValueError, KeyError, EOFError, BadZipFile):
            return None


def _events_s(scenario: Scenario) -> Floats:
    """The tariff's events in the run. If it has none, the times in which import is restricted."""
    timeline = scenario.timeline
    listed = (each.spans_s for each in notices(scenario).values() if isinstance(each, Events))
    spans_s = np.reshape(sorted(set().union(*listed)), (-1, 2)).clip(0, timeline.end_s)
    spans_s = spans_s[spans_s[:, 1] > spans_s[:, 0]]
    limit = scenario.tariff.channels(timeline).get("import_limit_kw")
    if len(spans_s) or limit is None:
        return spans_s
    restricted = np.minimum(limit.curve.opening, limit.curve.closing) < limit.curve.highest
    return _spans_s(limit.curve.knots_s, restricted)


def _spans_s(edges_s: Floats, holds: np.ndarray) -> Floats:
    return edges_s[np.diff(holds, prepend=False, append=False)].reshape(-1, 2)
