"""Green Button (NAESB ESPI), the meter data of North American utilities, as an Atom feed."""

import re
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element

import numpy as np

from drsim.core.errors import InputError
from drsim.readers.column import Note, Reading
from drsim.readers.files import DataFile, Format
from drsim.readers.markup import elements, start_of_markup
from drsim.readers.source import FileKeys, Source

# By the standard's codes for `uom` and `flowDirection`.
_UNITS = {"72": "Wh", "38": "W", "73": "VArh", "63": "VAr", "71": "VAh", "61": "VA"}
_UNITS |= {"169": "therm", "119": "ft3", "42": "m3", "128": "gal", "134": "L"}
_FLOWS = {"1": "delivered", "19": "received", "4": "net"}


class GreenButton(Format):
    name = "Green Button"

    def recognises(self, file: DataFile) -> bool:
        is_feed = re.search(r"<(\w+:)?feed\b", start_of_markup(file))
        return bool(is_feed and "naesb.org/espi" in file.text[:100_000])

    def open(self, file: DataFile, keys: FileKeys) -> Source:
        return _Feed(file)


@dataclass
class _Meter:
    """The blocks of one MeterReading. Each reading is a start (s), a duration (s) and a value."""

    path: str
    # How many ReadingTypes came before its first block.
    types_before: int
    readings: list[tuple[float, float, float]] = field(default_factory=list)


class _Feed(Source):
    """A MeterReading links to the ReadingType that has its unit, and its blocks lie under it."""

    used_keys = frozenset({"overlap"})

    def __init__(self, file: DataFile) -> None:
        types: list[tuple[str, dict[str, str]]] = []
        related: dict[str, set[str]] = {}
        meters: dict[tuple[str, int], _Meter] = {}
        for entry in elements(file, "entry"):
            links = [(each.get("rel"), each.get("href", "")) for each in entry.iterfind("link")]
            own = next((href for rel, href in links if rel == "self"), "")
            for kind in entry.iter("ReadingType"):
                types.append((own, {each.tag: (each.text or "").strip() for each in kind}))
            if entry.find(".//MeterReading") is not None:
                related[own] = {href for rel, href in links if rel == "related"}
            if readings := list(map(_reading, entry.iter("IntervalReading"))):
                paths = (href.split("/IntervalBlock") for _, href in links)
                path = next((parts[0] for parts in paths if len(parts) > 1), "")
                meter = _Meter(path, len(types))
                meters.setdefault((path, 0 if path else len(types)), meter).readings += readings
        if not meters:
            raise InputError("is a Green Button file without readings; ask for other dates")
        self._meters, self.metadata = list(meters.values()), {}
        self._types = [self._type_of(meter, types, related) for meter in self._meters]
        self.headings = dict(enumerate(map(_heading, self._types)))

    def _type_of(
        self, meter: _Meter, types: list[tuple[str, dict[str, str]]], related: dict[str, set[str]]
    ) -> dict[str, str]:
        for path, kind in types:
            if path in related.get(meter.path, ()) or len(types) == 1:
                return kind
        # Without links, each type may stand just before its own blocks.
        if [each.types_before for each in self._meters] == list(range(1, len(types) + 1)):
            return types[meter.types_before - 1][1]
        raise InputError("does not say which unit its readings are in; download it as CSV")

    def likely(self) -> list[int]:
        """Electric energy, if the file has gas or reactive power too."""
        energy = [position for position, kind in enumerate(self._types) if kind.get("uom") == "72"]
        return energy or list(self.headings)

    def read(self, position: int) -> Reading:
        starts_s, lengths_s, values = np.array(self._meters[position].readings).T
        text = self._types[position].get("powerOfTenMultiplier") or "0"
        if not re.fullmatch(r"[-+]?\d\d?", text):
            raise InputError(f"its powerOfTenMultiplier is {text[:20]!r}; download it again")
        values = values * 10 ** int(text) if int(text) >= 0 else values / 10 ** -int(text)
        notes = [Note("a Green Button file, in Unix time")]
        heading = self.headings[position]
        return Reading(heading, starts_s, values, "start", starts_s + lengths_s, notes)


def _heading(kind: dict[str, str]) -> str:
    code = kind.get("uom", "")
    flow = _FLOWS.get(kind.get("flowDirection", ""), "value")
    return f"{flow} ({_UNITS.get(code, f'unit {code}')})"


def _reading(element: Element) -> tuple[float, float, float]:
    texts = [element.findtext(path, "").strip() for path in ("*/start", "*/duration", "value")]
    try:
        start_s, length_s, value = int(texts[0]), int(texts[1]), float(texts[2] or "nan")
    except ValueError:
        start_s = length_s = 0
    if not (0 < start_s < 5e9 and 0 < length_s < 1e8) or np.isinf(value):
        shown = "start {!r}, duration {!r} and value {!r}".format(*(text[:20] for text in texts))
        raise InputError(f"a reading has {shown}; download it again")
    return start_s, length_s, value
