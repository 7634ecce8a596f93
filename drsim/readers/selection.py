"""Choosing rows by `where`, and saying which choice a table of several series needs."""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from difflib import SequenceMatcher
from itertools import islice

import pandas as pd

from drsim.core.errors import InputError
from drsim.readers.auctions import coarsest_first, main_auction
from drsim.readers.grid import Row
from drsim.readers.source import as_tuple, choose, fold, unique_name
from drsim.readers.time_fields import TimeFields, words

_SEARCHED_ROWS = 10**6
_LISTED = 12
_NAMES_A_SERIES = r"(.*\W)?(entity|statistic|sensor|field|topic|metric|variable|series)( ?id)?"


class Selection:
    """A row is kept if it has one of the values given for each heading."""

    def __init__(self, headings: dict[int, str], where: Mapping[str, str | Sequence[str]]) -> None:
        self._headings = headings
        # By field and folded value: the value as the user wrote it.
        self._wanted: dict[int, dict[str, str]] = {}
        for name, values in where.items():
            own = self._wanted.setdefault(choose(headings, [], name, "where"), {})
            own |= {fold(value): value for value in as_tuple(values)}
        self._joined = [field for field, values in self._wanted.items() if len(values) > 1]

    def __bool__(self) -> bool:
        return bool(self._wanted)

    @property
    def joins(self) -> bool:
        return bool(self._joined)

    def keeps(self, cells: list[str]) -> bool:
        return all(fold(cells[field]) in values for field, values in self._wanted.items())

    def part(self, cells: list[str]) -> str:
        """The name of the series to which a kept row belongs."""
        return ", ".join(self._wanted[field][fold(cells[field])] for field in self._joined)

    def check(self, rows: Iterable[Row]) -> None:
        """Refuse a value that selects nothing, since it is probably mistyped."""
        unseen = {(field, value) for field, values in self._wanted.items() for value in values}
        others: dict[int, dict[str, None]] = {field: {} for field in self._wanted}
        for _, cells in rows:
            if self.keeps(cells):
                unseen -= {(field, fold(cells[field])) for field in self._wanted}
            if not unseen:
                return
            for field, values in others.items():
                if len(values) < 1000:
                    values[cells[field]] = None
        for field, value in sorted(unseen):
            if value not in map(fold, others[field]):
                raise InputError(
                    f"no row has {self._wanted[field][value]!r} under {self._name(field)!r}; "
                    f"in where, choose from {_listed(others[field])}"
                )
        if unseen:
            raise InputError("no row meets all the conditions in where; leave one out")

    def refuse_named_series(self, rows: Iterable[Row], labels: Sequence[int]) -> None:
        """Logs of several sensors need not share any stamp, so only their label tells."""
        free = [
            field
            for field in labels
            if field not in self._wanted
            and re.fullmatch(_NAMES_A_SERIES, words(self._headings[field]))
        ]
        if free:
            table = _frame(rows, None, free)
            for field in free:
                names = [n for n in table[field].unique() if n not in ("", self._headings[field])]
                if len(names) > 1:
                    raise self._advice("it holds several series", field, names, [])

    def refuse_other_auctions(
        self, rows: Callable[[], Iterable[Row]], time: TimeFields, labels: Sequence[int]
    ) -> None:
        """A second auction may fill a day that the main one lacks, so no stamp need repeat."""
        for heading in ("contract", "sequence"):
            for field in labels:
                if field in self._wanted or fold(self._headings[field]) != heading:
                    continue
                table = _frame(islice(rows(), _SEARCHED_ROWS), time, [field])
                names = list(table[field].unique())
                if len(table) > len(names) and (main := main_auction(heading, names)):
                    chosen = _complements(table, field, main)
                    raise InputError(
                        f"it holds several auctions, and {self._headings[field]!r} has "
                        f"{_listed(names)}; choose the main one with {self._where(field, chosen)}"
                    )

    def refuse_shared_times(
        self, rows: Iterable[Row], time: TimeFields, labels: Sequence[int], codes: Sequence[int]
    ) -> None:
        """Name the column that best tells rows of one time apart. `codes` hold whole numbers."""
        free = [field for field in dict.fromkeys((*labels, *codes)) if field not in self._wanted]
        table = _frame(islice(rows, _SEARCHED_ROWS), time, [*free, *self._joined])
        stamp = ["time", *self._joined]
        repeats = table.duplicated(stamp).sum()
        if repeats < min(0.1 * len(table), 30):
            return
        most = 2 * table["time"].value_counts().max()
        scores = {
            field: (table.duplicated([*stamp, field]).sum(), field in codes, count)
            for field in free
            if (count := table[field].nunique()) <= (50 * most if field in labels else most)
        }
        field = min(scores, key=scores.__getitem__, default=None)
        if field is not None and scores[field][0] < 0.9 * repeats:
            names = [name for name in table[field].unique() if name != self._headings[field]]
            names = coarsest_first(names)
            raise self._advice("its times repeat", field, names, _complements(table, field, names))

    def _name(self, field: int) -> str:
        return unique_name(self._headings, field)

    def _where(self, field: int, values: list[str]) -> str:
        where = {self._name(f): list(own.values()) for f, own in self._wanted.items()}
        pairs = (
            " = ".join(json.dumps(x, ensure_ascii=False) for x in (key, v if v[1:] else v[0]))
            for key, v in (where | {self._name(field): values}).items()
        )
        return f"where = {{ {', '.join(pairs)} }}"

    def _advice(self, fact: str, field: int, names: list[str], joined: list[str]) -> InputError:
        mend = f"choose one with {self._where(field, names[:1])}"
        if len(joined) > 1:
            several = self._where(field, joined)
            mend = f"choose one, or several that complement each other, as {several}"
        label = self._headings[field] or f"column {field + 1}"
        return InputError(f"{fact}, and {label!r} has {_listed(names)}; {mend}")


def _frame(rows: Iterable[Row], time: TimeFields | None, fields: list[int]) -> pd.DataFrame:
    def records() -> Iterator[tuple[str, ...]]:
        for _, cells in rows:
            stamp = " ".join(cells[field] for field in when)
            # Ranges of different lengths share a time if they share their start.
            stamp = stamp.partition(" - ")[0]
            yield stamp, *(cells[field] for field in fields)

    when = sorted(replace(time, end=None).fields) if time else []
    kept = records() if time else dict.fromkeys(records())
    return pd.DataFrame(list(kept), columns=["time", *fields], dtype=object)


def _complements(table: pd.DataFrame, field: int, names: list[str]) -> list[str]:
    """The first series, and those most like it by name that fill the times it lacks."""
    if len(names) > _LISTED:
        return []
    chosen, covered = [], set[str]()
    for name in sorted(names, key=lambda name: -SequenceMatcher(None, names[0], name).ratio()):
        if covered.isdisjoint(times := set(table["time"][table[field] == name])):
            chosen.append(name)
            covered |= times
    return chosen


def _listed(names: Iterable[str]) -> str:
    shown = [repr(name[:80]) for name in names]
    return ", ".join(shown[:_LISTED]) + " and more" * (len(shown) > _LISTED)
