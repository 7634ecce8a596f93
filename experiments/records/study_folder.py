"""A study's folder: the list of its cases, a file for each result, and the series of a few.

docs/studies.md describes the format.
"""

import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from itertools import chain, count
from pathlib import Path
from typing import Any, Self

import numpy as np
import xarray as xr

from drsim.core.arrays import Floats
from drsim.core.errors import InputError
from drsim.core.timeline import DAY_S
from drsim.experiments.records.files import json_bytes, write_files
from drsim.experiments.records.imports import ImportProfile
from drsim.experiments.records.record import Record
from drsim.experiments.records.storage import netcdf_bytes, read_record
from drsim.experiments.records.summaries import seasonal_cop

FORMAT = 1
MANIFEST = "study.jsonl"
# A report draws one household, so a large study keeps the series of only its first few.
_SERIES_HOUSEHOLDS, _SERIES_CASES = 16, 256
_EXCERPT_S, _LEAST_EXCERPT_STEPS = 2 * DAY_S, 24


@dataclass(frozen=True)
class Series:
    """What a report draws of a run or a plan: all of a short one, two days of a longer one.

    `edges_s` are the steps' boundaries in Unix time. `by_device` holds `temperature_c` and
    `charge_kwh` on them, and `min_c` and `max_c` for each step. A street has the feeder's
    `net_kw` and its signed `limits_kw`, the mean of its homes' prices, and no devices.
    """

    edges_s: list[float]
    timezone: str
    run_s: float
    import_price_per_kwh: list[float]
    net_kw: list[float]
    by_device: dict[str, dict[str, list[float]]]
    is_street: bool = False
    limits_kw: dict[str, list[float]] = field(default_factory=dict)

    @classmethod
    def of(cls, data: xr.Dataset) -> Self:
        boundary = data.indexes["boundary"]
        edges_s = boundary.as_unit("s").asi8
        run_s, step_s = int(edges_s[-1] - edges_s[0]), int(edges_s[1] - edges_s[0])
        steps = max(_EXCERPT_S // step_s, _LEAST_EXCERPT_STEPS)
        # The middle days, which the initial state and the end of the run disturb least.
        first = max(0, run_s - steps * step_s) // (2 * DAY_S) * DAY_S // step_s
        edges = slice(first, first + steps + 1)
        data = data.isel(time=slice(first, first + steps), boundary=edges)
        signs = {"import": 1, "export": -1}
        limits_kw = {
            way: (sign * data[f"feeder_{way}_limit_kw"].values).round(3).tolist()
            for way, sign in signs.items()
            if f"feeder_{way}_limit_kw" in data
        }
        if is_street := "home" in data.dims:
            price = data[["import_price_per_kwh"]].mean("home")
            data = price.assign(net_kw=data["feeder_kw"])
        by_device = {
            key: {
                str(name): values.round(3).tolist()
                for name, values in zip(data["device"].values, data[key].values.T, strict=True)
                if not np.isnan(values).all()
            }
            for key in ("temperature_c", "min_c", "max_c", "charge_kwh")
            if key in data
        }
        return cls(
            edges_s[edges].tolist(),
            str(boundary.tz),
            run_s,
            data["import_price_per_kwh"].values.round(6).tolist(),
            data["net_kw"].values.round(3).tolist(),
            by_device,
            is_street,
            limits_kw,
        )


@dataclass(frozen=True)
class Result:
    """An `error` that is not `final` may be the machine's, so a resumed sweep tries again."""

    figures: dict[str, Any] = field(default_factory=dict)
    error: str | None = None
    final: bool = True
    record: Record | None = None
    series: Series | None = None
    imports: ImportProfile | None = None
    home_totals: dict[str, Floats] | None = None


class StudyFolder:
    """A study's folder: its manifest, and the stored results of its cases."""

    def __init__(self, folder: Path) -> None:
        self.folder, self._manifest, self._cases = folder, folder / MANIFEST, folder / "cases"
        self._series, self._imports = folder / "series", folder / "imports"
        self._homes = folder / "homes"
        self._keeps_series: set[str] = set()

    def declare(self, heading: dict[str, Any], entries: Iterable[dict[str, Any]]) -> None:
        """Write the list of cases. A different earlier list is kept under another name."""
        lines = chain([{"format": FORMAT, **heading}], self._choosing_series(entries))
        listed = b"".join(json_bytes(line) + b"\n" for line in lines)
        files = {}
        if self._manifest.exists() and (earlier := self._manifest.read_bytes()) != listed:
            names = (self.folder / f"study-earlier-{number}.jsonl" for number in count(1))
            files[next(name for name in names if not name.exists())] = earlier
        write_files({**files, self._manifest: listed})
        self._cases.mkdir(exist_ok=True)

    def _choosing_series(self, entries: Iterable[dict[str, Any]]) -> Iterator[dict[str, Any]]:
        households: set[tuple[str, int]] = set()
        for entry in entries:
            if entry["key"] and len(self._keeps_series) < _SERIES_CASES:
                household = entry["facts"]["scenario_id"], entry["facts"]["seed"]
                if household in households or len(households) < _SERIES_HOUSEHOLDS:
                    households.add(household)
                    self._keeps_series.add(entry["key"])
            yield entry

    def put(self, key: str, result: Result) -> None:
        """The case's own file comes last, because it marks the case as ended."""
        files = {}
        if result.series is not None and key in self._keeps_series:
            files[self._series / f"{key}.json"] = json_bytes(asdict(result.series))
        if result.imports is not None:
            files[self._imports / f"{key}.npz"] = result.imports.to_bytes()
        if result.home_totals is not None:
            files[self._homes / f"{key}.json"] = json_bytes(result.home_totals)
        if result.record is not None:
            files[self._cases / f"{key}.nc"] = netcdf_bytes(result.record)
        stored = {"figures": result.figures, "error": result.error, "final": result.final}
        files[self._cases / f"{key}.json"] = json_bytes({"format": FORMAT, **stored})
        write_files(files)

    def get(self, key: str) -> Result | None:
        """None for a case that has not ended, or whose file is damaged."""
        try:
            stored = json.loads((self._cases / f"{key}.json").read_bytes())
            return Result(dict(stored["figures"]), stored["error"], stored["final"])
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def is_done(self, key: str) -> bool:
        result = self.get(key)
        return result is not None and result.final

    def imports(self, key: str) -> ImportProfile | None:
        return ImportProfile.read(self._imports / f"{key}.npz")

    def home_totals(self, key: str) -> dict[str, Floats] | None:
        """Of a street's case. None if the file is missing or damaged."""
        with suppress(OSError, ValueError, AttributeError):
            stored = json.loads((self._homes / f"{key}.json").read_bytes())
            return {name: np.array(by_home, float) for name, by_home in stored.items()}
        return None

    def keys_with_series(self) -> set[str]:
        return {file.stem for file in (*self._series.glob("*.json"), *self._cases.glob("*.nc"))}

    def series(self, key: str) -> Series | None:
        """From its own file, or else from the case's record. None if neither can be read."""
        with suppress(OSError, ValueError, TypeError):
            return Series(**json.loads((self._series / f"{key}.json").read_bytes()))
        with suppress(InputError):
            return Series.of(read_record(self._cases / f"{key}.nc").data)
        return None


def read_manifest(manifest: Path) -> Iterator[dict[str, Any]]:
    """The study's heading, and then each of its cases."""
    try:
        with manifest.open(encoding="utf-8-sig") as file:
            heading = json.loads(file.readline())
            if (stated := heading["format"]) == FORMAT:
                yield heading
                yield from (json.loads(line) for line in file if line.strip())
                return
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{manifest} is damaged; run the study again to rewrite it") from None
    raise InputError(f"{manifest} has format {stated}, and this drsim reads {FORMAT}; upgrade it")


def read_cases(manifest: Path) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """The study's heading, and one row for each case, whether or not it has ended."""
    store, entries = StudyFolder(manifest.parent), read_manifest(manifest)
    heading, rows = next(entries), []
    for entry in entries:
        result = store.get(entry["key"]) if entry["key"] else Result(error=entry["error"])
        outcome = "not run" if result is None else "failed" if result.error else "done"
        row = {**entry["labels"], "outcome": outcome}
        known = {**entry["facts"], **(result.figures if result else {})}
        row |= {key: value for key, value in known.items() if key not in row}
        if "method" in entry["labels"] and "method" in known:
            row["method_used"] = known["method"]  # the factor's level, such as "auto", has its key
        rows.append({**row, "error": result and result.error, "key": entry["key"]})
    return heading, rows


def flat(figures: dict[str, Any]) -> dict[str, Any]:
    """Figures by device become "key[device]", beside their sum where that means something.

    A street's spread becomes columns such as "most_home_objective", which end in their unit.
    """
    columns: dict[str, Any] = {}
    for key, value in figures.items():
        if key == "spread" and isinstance(value, dict):
            for of in ("least", "median", "most"):
                columns |= {f"{of}_home_{name}": each[of] for name, each in value.items()}
            continue
        if not isinstance(value, dict):
            columns[key] = "; ".join(map(str, value)) if isinstance(value, list) else value
            continue
        if key == "seasonal_cop":
            columns[key] = seasonal_cop(figures)
        elif not key.endswith("_c") and all(isinstance(v, int | float) for v in value.values()):
            columns[key] = sum(value.values())
        columns |= {f"{key}[{device}]": item for device, item in value.items()}
    return columns
