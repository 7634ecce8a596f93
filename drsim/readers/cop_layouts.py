"""The layouts of a heat pump's data sheet: a matrix, a list of test points, or named columns."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from drsim.core.errors import InputError
from drsim.readers.grid import Row
from drsim.readers.numbers import is_missing, is_number
from drsim.readers.source import choose, fold, matching

_DEGREES = r"([-+−–]? ?\d{1,3}(?:[.,]\d+)?) ?(?:°? ?C\b|°)?"
# EN 14511 writes a test point as "A7/W35": air at 7 °C, and water that leaves at 35 °C.
# "A7(6)/W30-35" adds the air's wet-bulb temperature and that of the water which returns.
_POINT = re.compile(
    rf"\b([ABELW]) ?{_DEGREES}(?:\(-?\d+\))? ?[-/_ ]? ?"
    rf"([AW]) ?(?:\d+[-–/])?{_DEGREES}(?![^\W_])",
    re.I,
)
_TEMPERATURE = re.compile(rf"(?:(?:COP|EER)[ _](?:at )?)?([ABELW]?) ?{_DEGREES}", re.I)
_UNIT = re.compile(r"[(\[]?(°C|k?W(/k?W)?)[)\]]?", re.I)
# The first that matches counts. "other" is a ratio that is no COP at one test point.
_QUANTITIES = {
    "other": r"\bs(cop|eer)\b|eer.*btu",
    "cop": r"\bcop[dh]?\b|leistungszahl|coefficient of performance",
    "eer": r"\beer\b",
    "power": r"input|electric|elektr|aufnahme|consum|absorb|\bp ?el\b|\bpi\b|^power(?! out)",
    "heat": r"capacity|output|leistung\b|thermal|(heat|cool)ing power|^heat\b(?! ?pump)"
    r"|\b(p ?th|qh?|hc)\b|[(\[]k?w[)\]]",
}
_AXES = {
    "source_column": r"source|outdoor|outside|ambient|\bt ?amb|\bair\b|brine|aussen|quelle",
    "sink_column": r"sink|\bflow\b(?! rate)|supply|leaving|\blwt\b|vorlauf"
    r"|^water($| [(\[°]| temp| out)",
}


class Heading(NamedTuple):
    """A temperature, with the letter of its medium if the sheet gives one."""

    letter: str
    value_c: float


class Entry(NamedTuple):
    """One cell, with the `label` that says what it holds and the temperatures at which it holds.

    In a matrix, `first` is from across and `second` from down. Otherwise they are source and sink.
    """

    line: int
    text: str
    label: str
    first: Heading
    second: Heading | None


def quantity(label: str) -> str | None:
    words = fold(label.replace("_", " "))
    return next((name for name, pattern in _QUANTITIES.items() if re.search(pattern, words)), None)


def temperature(cell: str) -> Heading | None:
    found = _TEMPERATURE.fullmatch(cell)
    return _heading(*found.groups()) if found else None


def _is_figure(cell: str) -> bool:
    return is_number(cell) or bool(temperature(cell))


def _heading(letter: str, digits: str) -> Heading:
    number = re.sub("[−–]", "-", digits).replace(" ", "").replace(",", ".")
    return Heading(letter.upper(), float(number))


def entries_of(rows: list[Row], named: dict[str, str]) -> tuple[list[Entry], bool]:
    """A sheet's cells, and whether it is a matrix. `named` has the headings that the user gave."""
    used = sorted({n for _, cells in rows for n, cell in enumerate(cells) if cell})
    rows = [(line, [cells[n] if n < len(cells) else "" for n in used]) for line, cells in rows]
    rows = _with_units_joined(rows)
    points = [sum(bool(_POINT.search(cell)) for cell in cells) for _, cells in rows]
    for index, (line, cells) in enumerate(rows):
        if points[index] > 1:
            columns = zip(*(cells for _, cells in rows[index:]), strict=True)
            turned = _with_units_joined([(line, list(each)) for each in columns])
            return list(_by_point(turned)), False
        if points[index] and any(map(is_number, cells)) and sum(map(bool, points)) > 1:
            return list(_by_point(rows)), False
        if index + 1 < len(rows) and (axes := _axis_columns(cells, rows[index + 1][1], named)):
            return list(_by_column(rows[index:], axes)), False
        if _across(cells):
            return list(_matrix(rows, index)), True
    return [], False


def _with_units_joined(rows: list[Row]) -> list[Row]:
    """A row that holds only units becomes part of the headings above it."""
    joined = rows[:1]
    for line, cells in rows[1:]:
        units = ["" if is_missing(cell.strip("()[]")) else cell for cell in cells]
        if all(map(_UNIT.fullmatch, filter(None, units))):
            line, above = joined.pop()
            cells = [
                cell if temperature(cell) else f"{cell} {unit}".strip()
                for cell, unit in zip(above, units, strict=True)
            ]
        joined.append((line, cells))
    return joined


def _by_point(rows: list[Row]) -> Iterator[Entry]:
    """Rows such as "A7/W35, 4.6". A cell is labelled by its own row, or else by its column."""
    headings = [""] * len(rows[0][1])
    for line, cells in rows:
        at = next((n for n, cell in enumerate(cells) if _POINT.search(cell)), None)
        if at is None:
            if any(is_number(c) and quantity(h) for h, c in zip(headings, cells, strict=True)):
                problem = "has numbers and no test point, such as A7/W35; mend it, or remove it"
                raise InputError(f"line {line}: {problem}")
            headings = cells if any(cells[1:]) and not any(map(is_number, cells)) else headings
        else:
            found = _POINT.findall(cells[at])[0]
            point = _heading(*found[:2]), _heading(*found[2:])
            words = (cell for cell in cells if not is_number(cell) and not is_missing(cell))
            own = " ".join(_POINT.sub("", " ".join(words)).split())
            for heading, cell in zip(headings, cells, strict=True):
                if cell == cells[at]:
                    continue
                if is_number(cell) and quantity(own) and not quantity(heading):
                    yield Entry(line, cell, f"{own} {heading}".strip(), *point)
                elif is_number(cell) or quantity(heading):
                    yield Entry(line, cell, heading, *point)


def _axis_columns(headings: list[str], below: list[str], named: dict[str, str]) -> list[int]:
    """The columns of the source and any sink, if this row heads a row for each point."""
    numeric = {n: each for n, each in enumerate(headings) if _is_figure(below[n])}
    values = matching(numeric, named["cop_column"]) if "cop_column" in named else []
    others = {n: each for n, each in numeric.items() if not quantity(each) and n not in values}
    has_values = values or any(map(quantity, headings))
    is_title = not others or not all(others.values())
    if any(map(temperature, headings)) or is_title or not has_values:
        return []
    axes: list[int] = []
    for key, pattern in _AXES.items():
        left = {n: each for n, each in others.items() if n not in axes}
        likely = [n for n in left if re.search(pattern, fold(left[n].replace("_", " ")))]
        if likely or key in named:
            axes.append(choose(left, likely, named.get(key), key))
        elif left:
            listed = " or ".join(map(repr, left.values()))
            raise InputError(f"no heading is clearly the {key[:-7]}'s; set {key} to {listed}")
    return axes


def _by_column(rows: list[Row], axes: list[int]) -> Iterator[Entry]:
    headings = rows[0][1]
    for line, cells in rows[1:]:
        if not any(map(is_number, cells)):
            continue
        source, sink, *_ = *(_required(line, cells[n]) for n in axes), None
        for n, (heading, cell) in enumerate(zip(headings, cells, strict=True)):
            if cell and not heading:
                raise _ragged(line, cell)
            if heading and n not in axes:
                yield Entry(line, cell, heading, source, sink)


def _across(cells: list[str]) -> dict[int, Heading]:
    """By column: the temperatures of a row that holds nothing else after its corner."""
    found = {n: each for n, cell in enumerate(cells) if (each := temperature(cell))}
    is_whole = found and all(n in found or not cells[n] for n in range(min(found), len(cells)))
    is_clear = len(found) > 1 or any(each.letter for each in found.values())
    return found if is_whole and is_clear else {}


def _matrix(rows: list[Row], start: int) -> Iterator[Entry]:
    """A temperature may head several columns or rows, and each quantity may have its own matrix."""
    top_line, top = rows[start]
    if temperature(top[0]) and not top[-1]:  # the corner cell is left out
        top = ["", *top[:-1]]
    across = _across(top)
    if not (first := min(across)):
        raise InputError(f"line {top_line}: numbers come before any heading; add the headings")
    _check_order(top_line, list(across.values()))
    titles = [" ".join(filter(None, cells)) for _, cells in rows[:start]] + top[:first]
    labels, down = top, list[Heading]()
    for line, cells in rows[start + 1 :]:
        side, values = cells[:first], cells[first:]
        own = next(filter(None, map(temperature, reversed(side))), None)
        if own is None and _across(cells) == across:
            titles, down = [*titles, *side], []
        elif own is None and not any(map(is_number, values)):
            if sum(bool(quantity(cell)) for cell in values) < max(len(across), 2):
                titles.append(" ".join(filter(None, cells)))
            elif first > 1 and quantity(side[-1]):
                raise InputError(f"line {top_line}: put each temperature over its first column")
            else:
                labels = cells
        else:
            if sum(map(_is_figure, side)) > 1:
                raise _ragged(line, next(filter(_is_figure, reversed(side))))
            if own or not any(map(quantity, side)):
                down.append(own or _required(line, side[-1]))
                _check_order(line, down)
            for n, cell in enumerate(values, first):
                if cell and not labels[n]:
                    raise _ragged(line, cell)
                if labels[n]:
                    named = (re.split("[ _]", labels[n])[0] if labels is top else labels[n], *side)
                    label = next(filter(quantity, (*named, *reversed(titles))), "")
                    heading = across[max(each for each in across if each <= n)]
                    yield Entry(line, cell, label, heading, down[-1] if down else None)


def _check_order(line: int, headings: Sequence[Heading]) -> None:
    """Another order is often a minus sign that was lost."""
    values_c = [each.value_c for each in headings]
    if len({low < high for low, high in pairwise(values_c) if low != high}) > 1:
        listed = ", ".join(f"{each:g}" for each in values_c)
        raise InputError(f"line {line}: the temperatures {listed} neither rise nor fall; sort them")


def _required(line: int, cell: str) -> Heading:
    if found := temperature(cell):
        return found
    problem = f"{cell[:60]!r} is not a temperature, such as 35, -7 °C or W35"
    raise InputError(f"line {line}: {problem}; mend it, and keep one table in a file or sheet")


def _ragged(line: int, cell: str) -> InputError:
    return InputError(f"line {line}: {cell[:60]!r} is under no heading that can be read; mend that")
