"""The market documents of ENTSO-E's Transparency Platform: prices, load and generation."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from xml.etree.ElementTree import Element

from drsim.core.errors import InputError
from drsim.readers.files import DataFile, Format
from drsim.readers.grid import CELLS, CellGrid, Row, cell_text
from drsim.readers.layout import known_layout
from drsim.readers.limits import check_size
from drsim.readers.markup import elements, start_of_markup
from drsim.readers.source import FileKeys, Note, Source
from drsim.readers.table import open_layout

# What may tell one series from another, by its tag.
_LABELS = {
    "classificationSequence_AttributeInstanceComponent.position": "sequence",
    "contract_MarketAgreement.type": "contract",
    "businessType": "businessType",
    "psrType": "psrType",
    "flowDirection.direction": "direction",
    "imbalance_Price.category": "category",
}
_UNITS = {"MAW": "MW", "KWT": "kW", "MWH": "MWh", "KWH": "kWh"}
_RESOLUTION = re.compile(r"P(?:(\d{1,3})D|T(?:(\d{1,3})H)?(?:(\d{1,4})M)?(?:(\d{1,5})S)?)")


@dataclass(frozen=True)
class _XmlPeriod:
    start: datetime
    end: datetime
    step: timedelta
    labels: dict[str, str]
    # By heading and position.
    values: dict[str, dict[int, str]]
    # Curve type A03 leaves out a point that repeats the one before.
    holds: bool

    @property
    def steps(self) -> int:
        return -((self.start - self.end) // self.step)

    def rows(self, labels: list[str], headings: list[str]) -> Iterator[list[str]]:
        named, cells = [self.labels.get(name, "") for name in labels], [""] * len(headings)
        columns = [self.values.get(heading, {}) for heading in headings]
        start = self.start.isoformat()
        for position in range(1, self.steps + 1):
            end = min(self.start + position * self.step, self.end).isoformat()
            cells = [
                column.get(position, last if self.holds else "")
                for column, last in zip(columns, cells, strict=True)
            ]
            yield [start, end, *named, *cells]
            start = end


class Entsoe(Format):
    name = "ENTSO-E"

    def recognises(self, file: DataFile) -> bool:
        return bool(re.search(r"<(\w+:)?\w+_MarketDocument\b", start_of_markup(file)))

    def open(self, file: DataFile, keys: FileKeys) -> Source:
        periods, reason = list[_XmlPeriod](), ""
        for element in elements(file, "TimeSeries", "Reason"):
            reason = _text(element, "text") or reason
            periods += _periods(element)
        headings = list(dict.fromkeys(heading for each in periods for heading in each.values))
        if not headings:
            said = f" ({reason[:200]})" if reason else ""
            raise InputError(f"is an answer from ENTSO-E without data{said}; ask for other dates")
        names = dict.fromkeys(name for each in periods for name in each.labels)
        labels = [
            name
            for name in names
            if len({each.labels.get(name) for each in periods}) > 1
            or name.lower() in map(str.lower, keys.where)
        ]
        check_size(sum(each.steps for each in periods), len(headings))

        def rows() -> Iterator[Row]:
            return enumerate((row for each in periods for row in each.rows(labels, headings)), 1)

        grid = CellGrid(rows, CELLS, "a market document from ENTSO-E", row_name="point")
        fields = range(2, 2 + len(labels))
        source = open_layout(
            known_layout(grid, ["start", "end", *labels, *headings], {}, fields), keys
        )
        if "sequence" not in labels and (number := periods[0].labels.get("sequence", "1")) != "1":
            text = f"it holds only sequence {number}, and the main auction is sequence 1"
            mend = f'confirm that with where = {{ "sequence" = "{number}" }}'
            source.remarks += (Note(f"{text}; download that, or {mend}", doubt=True),)
        return source


def _text(element: Element, path: str) -> str:
    return cell_text(element.findtext(path))


def _periods(series: Element) -> Iterator[_XmlPeriod]:
    facts = {each.tag: cell_text(each.text) for each in series.iter() if each.tag != "position"}
    labels = {name: facts[tag] for tag, name in _LABELS.items() if tag in facts}
    labels |= {tag.removesuffix(".mRID"): text for tag, text in facts.items() if "Domain." in tag}
    if "quantity" in facts and any("BiddingZone" in tag for tag in facts):
        labels = {name: text for name, text in labels.items() if "BiddingZone" not in name}
        labels["flow"] = "generation" if "inBiddingZone_Domain.mRID" in facts else "consumption"
    curve = facts.get("curveType", "A01").upper()
    if curve not in ("A01", "A02", "A03"):
        raise InputError(f"has curve type {curve}, which is not in blocks; download it as CSV")
    for period in (each for each in series if each.tag.endswith("Period")):
        start, end = (_instant(_text(period, f"timeInterval/{edge}")) for edge in ("start", "end"))
        resolution, values = _text(period, "resolution"), dict[str, dict[int, str]]()
        own = labels | {"resolution": resolution}
        found = _XmlPeriod(start, end, _step(resolution, end - start), own, values, curve == "A03")
        steps, headings = found.steps, dict[str, str]()
        for point in period.iterfind("Point"):
            text = _text(point, "position")
            if not re.fullmatch(r"[0-9]{1,9}", text) or not 1 <= int(text) <= steps:
                raise InputError(
                    f"its period from {start:%Y-%m-%d %H:%M} has {steps} steps, but a point at "
                    f"position {text[:20]!r}; download it again"
                )
            for each in point:
                if each.tag.lower().endswith(("amount", "quantity")):
                    heading = headings.get(each.tag) or _heading(each.tag, facts)
                    headings[each.tag], value = heading, cell_text(each.text)
                    if values.setdefault(heading, {}).setdefault(int(text), value) != value:
                        raise InputError(
                            f"its period from {start:%Y-%m-%d %H:%M} has two values at position "
                            f"{text}; keep one"
                        )
        yield found


def _heading(tag: str, facts: dict[str, str]) -> str:
    def unit(kind: str) -> str:
        code = next((text for name, text in facts.items() if name.startswith(f"{kind}_Meas")), "")
        return _UNITS.get(code.upper(), code)

    named = unit("quantity")
    if tag.endswith("amount"):
        named = f"{facts.get('currency_Unit.name', '')}/{unit('price')}" if unit("price") else ""
    return f"{tag} ({named})" if named else tag


def _instant(text: str) -> datetime:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise InputError(f"a period's start or end is {text[:40]!r}; download it again") from None
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)


def _step(resolution: str, length: timedelta) -> timedelta:
    match = _RESOLUTION.fullmatch(resolution.upper())
    days, hours, minutes, seconds = (
        int(part or 0) for part in (match.groups() if match else [0] * 4)
    )
    step = timedelta(days=days, hours=hours, minutes=minutes, seconds=seconds)
    # Days and months follow a local calendar, which the document does not name.
    if not step or (days and length % step):
        raise InputError(
            f"its resolution {resolution[:20]!r} has no fixed length; download it as CSV"
        )
    return step
