"""What every reader is told about a file, and what it gives back."""

import re
import unicodedata
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Annotated, Literal, NamedTuple

from pydantic import BeforeValidator

from drsim.core.arrays import Floats
from drsim.core.errors import InputError
from drsim.core.spec import Duration, FrozenDict, Spec
from drsim.core.zones import ClockName

# A heading, or its position counted from 1.
ColumnName = Annotated[str, BeforeValidator(lambda name: str(name) if type(name) is int else name)]
Stamps = Literal["start", "end", "changes"]


class FileKeys(Spec):
    """What a user may say about a file where it does not speak for itself."""

    sheet: str | None = None
    time_column: ColumnName | None = None
    where: dict[str, ColumnName] = FrozenDict()
    timezone: ClockName | None = None
    stamps: Stamps | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None
    start: datetime | date | str | None = None
    interval: Duration | None = None


class Note(NamedTuple):
    """How something was understood. A `doubt` is shown whenever the file is used."""

    text: str
    doubt: bool = False


@dataclass
class Reading:
    """One column. Stamps are Unix seconds, and a missing value is NaN."""

    heading: str
    stamps_s: Floats
    values: Floats
    stamps: Stamps = "start"
    ends_s: Floats | None = None
    notes: list[Note] = field(default_factory=list)
    # The unit where the file gives it apart from the heading.
    unit_text: str = ""


class Source(ABC):
    """An open file. `headings` are those of the columns that may hold values, by position."""

    headings: dict[int, str]
    # What the lines above the table say, by folded key.
    metadata: dict[str, str]
    # For a typical year, whose months may come from different years: its clock's UTC offset.
    typical_offset_s: float | None = None

    @abstractmethod
    def read(self, position: int) -> Reading: ...

    def likely(self) -> list[int]:
        """The columns that look like measurements."""
        return list(self.headings)

    def column(self, name: str | None) -> Reading:
        return self.read(choose(self.headings, self.likely(), name, "column"))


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
        [position for position in folded if wanted == folded[position]]
        or [position for position in folded if wanted in bare[position].split(" = ")]
        or [position for position in folded if wanted.isdecimal() and wanted == str(position + 1)]
        or [position for position in folded if wanted in folded[position]]
    )


def choose(headings: dict[int, str], likely: list[int], name: str | None, key: str) -> int:
    matches = likely if name is None else matching(headings, name)
    if len(matches) > 1:
        matches = [position for position in matches if position in likely] or matches
    if len(matches) == 1:
        return matches[0]
    offered = matches or likely or list(headings)
    listed = ", ".join(repr(headings[p]) if headings[p] else str(p + 1) for p in offered[:30])
    if name is not None:
        count = "several headings" if matches else "no heading"
        raise InputError(f"{key} = {name!r} matches {count}; choose from {listed}")
    if not matches:
        raise InputError("no column holds numbers; check the file, or set column")
    raise InputError(f"it has several columns; set {key} to one of {listed}")
