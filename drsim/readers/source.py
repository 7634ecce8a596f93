"""What every reader is told about a file, and how a column of it is chosen."""

import re
import unicodedata
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import date, datetime
from functools import lru_cache
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, PlainValidator

from drsim.core.errors import InputError
from drsim.core.spec import Count, Duration, FrozenDict, Spec
from drsim.core.zones import ClockName
from drsim.readers.column import Note as Note
from drsim.readers.column import Reading as Reading
from drsim.readers.column import Stamps as Stamps
from drsim.readers.joining import join

_LISTED = 30


def _one_or_more(value: object) -> str | tuple[str, ...]:
    names = value if isinstance(value, list | tuple) else [value]
    if not names or any(type(name) is not int and not isinstance(name, str) for name in names):
        raise InputError("must be a text or a whole number, or a list of them", value=value)
    return str(names[0]) if len(names) == 1 else tuple(map(str, names))


# A heading, or its position counted from 1.
ColumnName = Annotated[str, BeforeValidator(lambda name: str(name) if type(name) is int else name)]
Names = Annotated[str | tuple[str, ...], PlainValidator(_one_or_more)]


def as_tuple(names: str | Sequence[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)


class FileKeys(Spec):
    """What a user may say about a file where it does not speak for itself."""

    member: str | None = None
    sheet: str | None = None
    table: Annotated[Count, Field(ge=1)] | None = None
    time_column: ColumnName | None = None
    where: dict[str, Names] = FrozenDict()
    overlap: Literal["refuse", "add"] | None = None
    timezone: ClockName | None = None
    stamps: Stamps | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None
    start: datetime | date | str | None = None
    interval: Duration | None = None

    def joined(self, parts: Sequence[tuple[str, Reading]]) -> Reading:
        return join(parts, self.overlap == "add", getattr(self, "cumulative", None))


class Source(ABC):
    """An open file. `headings` are those of the columns that may hold values, by position."""

    headings: dict[int, str]
    # What the lines above the table say, by folded key.
    metadata: dict[str, str]
    # What the file's legend says of each column, by position.
    legend: Mapping[int, str] = FrozenDict()
    # For a typical year, whose months may come from different years: its clock's UTC offset.
    typical_offset_s: float | None = None
    # The keys that it has acted on. The user is told of any other that was given.
    used_keys: frozenset[str] = frozenset(FileKeys.model_fields) - {"member", "sheet"}
    # Notes on the whole file.
    remarks: tuple[Note, ...] = ()

    @abstractmethod
    def read(self, position: int) -> Reading: ...

    def likely(self) -> list[int]:
        """The columns that look like measurements."""
        return list(self.headings)

    def column(self, names: str | Sequence[str] | None, keys: FileKeys | None = None) -> Reading:
        """Several names make one series."""
        wanted = (None,) if names is None else as_tuple(names)
        positions = [choose(self.headings, self.likely(), name, "column") for name in wanted]
        if twice := [position for position, count in Counter(positions).items() if count > 1]:
            raise InputError(f"column names {self.headings[twice[0]]!r} twice; name it once")
        parts = [(self.headings[p] or f"column {p + 1}", self.read(p)) for p in positions]
        reading = (keys or FileKeys()).joined(parts)
        reading.notes = [*self.remarks, *reading.notes]
        return _scaled_once(reading, getattr(keys, "scale", 1))


def _scaled_once(reading: Reading, scale: float) -> Reading:
    """A user's `scale = 0.1` for a file in tenths means the conversion that is already made."""
    if reading.factor != 1 and scale == reading.factor:
        reading.values = reading.values / scale
    elif reading.factor != 1 and scale != 1:
        text = f"scale = {scale:g} is applied after the file's own factor of {reading.factor:g}"
        reading.notes.append(Note(text, doubt=True))
    return reading


@lru_cache(maxsize=10_000)
def fold(text: str) -> str:
    """Without case, accents or spare spaces."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return " ".join("".join(c for c in letters if not unicodedata.combining(c)).split())


def matching(headings: dict[int, str], name: str) -> list[int]:
    """The headings that are `name`; else are it but for a unit; else contain it."""
    wanted = fold(name.replace("_", " "))
    folded = {position: fold(text.replace("_", " ")) for position, text in headings.items()}
    bare = {position: re.sub(r" ?[(\[][^(\[]*$", "", text) for position, text in folded.items()}
    return (
        [position for position in headings if name == headings[position]]
        or [position for position in folded if wanted == folded[position]]
        or [position for position in folded if wanted in bare[position].split(" = ")]
        or [position for position in folded if wanted.isdecimal() and wanted == str(position + 1)]
        or [position for position in folded if wanted in folded[position]]
    )


def unique_name(headings: dict[int, str], position: int) -> str:
    """A name that chooses this column: its heading, or else its number."""
    text = headings[position]
    return text if text and matching(headings, text) == [position] else str(position + 1)


def choose(headings: dict[int, str], likely: list[int], name: str | None, key: str) -> int:
    matches = likely if name is None else matching(headings, name)
    if len(matches) > 1:
        matches = [position for position in matches if position in likely] or matches
    if len(matches) == 1:
        return matches[0]
    offered = matches or likely or list(headings)
    listed = ", ".join(_offer(headings, position) for position in offered[:_LISTED])
    if len(offered) > _LISTED:
        listed += f" and {len(offered) - _LISTED:,} more"
    if name is not None:
        count = "several headings" if matches else "no heading"
        raise InputError(f"{key} = {name!r} matches {count}; choose from {listed}")
    if not matches:
        raise InputError("no column holds numbers; check the file")
    raise InputError(f"it has several columns; set {key} to one of {listed}")


def _offer(headings: dict[int, str], position: int) -> str:
    text, name = headings[position], unique_name(headings, position)
    return repr(text) if name == text else f"{name} (headed {text!r})" if text else name
