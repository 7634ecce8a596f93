"""A study's folder: the list of its cases, and one file for each result.

docs/studies.md describes the format.
"""

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from filecmp import cmp
from itertools import count
from pathlib import Path
from typing import Any

from drsim.core.errors import InputError
from drsim.experiments.records.files import replacing, to_json
from drsim.experiments.records.record import Record
from drsim.experiments.records.storage import write_record

FORMAT = 1
MANIFEST = "study.jsonl"


@dataclass(frozen=True)
class Result:
    """An `error` that is not `final` may be the machine's, so a resumed sweep tries again."""

    figures: dict[str, Any] = field(default_factory=dict)
    error: str | None = None
    final: bool = True
    record: Record | None = None


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder, self._manifest, self._cases = folder, folder / MANIFEST, folder / "cases"

    def declare(self, heading: dict[str, Any], entries: Iterable[dict[str, Any]]) -> None:
        """Write the list of cases. A different earlier list is kept under another name."""
        with replacing(self._manifest) as scratch:
            with scratch.open("w", encoding="ascii") as file:
                file.write(to_json({"format": FORMAT, **heading}) + "\n")
                file.writelines(to_json(entry) + "\n" for entry in entries)
            if self._manifest.exists() and not cmp(self._manifest, scratch, shallow=False):
                names = (self.folder / f"study-earlier-{number}.jsonl" for number in count(1))
                self._manifest.rename(next(name for name in names if not name.exists()))
        self._cases.mkdir(exist_ok=True)

    def put(self, key: str, result: Result) -> None:
        if result.record is not None:
            write_record(result.record, self._cases / f"{key}.nc")
        stored = {"figures": result.figures, "error": result.error, "final": result.final}
        with replacing(self._cases / f"{key}.json") as scratch:
            scratch.write_text(to_json({"format": FORMAT, **stored}), "ascii")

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
    store, entries = Store(manifest.parent), read_manifest(manifest)
    heading, rows = next(entries), []
    for entry in entries:
        result = store.get(entry["key"]) if entry["key"] else Result(error=entry["error"])
        outcome = "not run" if result is None else "failed" if result.error else "done"
        row = {**entry["labels"], "outcome": outcome}
        known = {**entry["facts"], **(result.figures if result else {})}
        row |= {key: value for key, value in known.items() if key not in row}
        rows.append({**row, "error": result and result.error, "key": entry["key"]})
    return heading, rows


def flat(figures: dict[str, Any]) -> dict[str, Any]:
    """Figures by device become "key[device]", beside their sum where that means something."""
    columns = {}
    for key, value in figures.items():
        if not isinstance(value, dict):
            columns[key] = "; ".join(value) if isinstance(value, list) else value
            continue
        if not key.endswith("_c"):
            columns[key] = sum(value.values())
        columns |= {f"{key}[{device}]": item for device, item in value.items()}
    return columns
