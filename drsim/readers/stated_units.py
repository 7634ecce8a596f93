"""A column's unit where it stands outside the heading: in a column of units, or around it."""

import re
from collections.abc import Sequence
from itertools import compress, pairwise
from typing import NamedTuple

from drsim.readers.fractions import fraction_in
from drsim.readers.layout import Layout
from drsim.readers.legend import Legend
from drsim.readers.numbers import is_number
from drsim.readers.time_fields import has_word, words
from drsim.readers.units import NamedUnit, unit_in

_UNIT = r"units?|(?:mass)?einheit|unidade?|unite|unita|eenheid|uom|enhe[dt]|jednostka|yksikko"
_FOR_ALL = r"\b(values|readings|werte|angaben|valeurs|valores|valori|waarden)( are)? (in|en|em)\b"
_NOT_OF_VALUES = r"time|interval|price|cost|currency|elevation|id|name"


def unit_field(headings: dict[int, str], numeric: Sequence[int], position: int) -> int | None:
    """The column of units that belongs to a column of values."""
    fields = [
        field
        for field, heading in headings.items()
        if field not in numeric and has_word(heading, _UNIT) and not has_word(heading, "time|id")
    ]
    if not fields or (len(numeric) > 1 and unit_in(headings[position])):
        return None
    own = [field for field in fields if _subject(headings[field]) == words(headings[position])]
    # Units follow their values, unless the table's first unit comes before any value.
    side = 1 if min(fields) > min(numeric, default=0) else -1
    return min(own or fields, key=lambda f: ((f - position) * side < 0, abs(f - position)))


def are_units(cells: set[str]) -> bool:
    """Of power or energy, since a lone C or F is more often a flag."""
    units = [unit_in(cell) for cell in cells if cell not in ("J", "MJ", "GJ")]
    return bool(units) and all(unit and unit.key_unit == "kW" for unit in units)


class StatedUnit(NamedTuple):
    text: str = ""
    # A title may speak of other columns.
    is_of_title: bool = False


def unit_around(layout: Layout, legend: Legend, position: int) -> StatedUnit:
    """By the column's name, or else the one unit that the title names."""
    name = _plain(re.sub(r" [(\[].*", "", heading := layout.headings[position]))
    units = {_subject(key): text for key, text in layout.metadata.items() if has_word(key, _UNIT)}
    for own in filter(None, (_plain(heading), name)):
        if own in units:
            return StatedUnit(units[own])
    if text := _unit_text(legend.of([position])):
        return StatedUnit(text, position not in legend.defined and bool(unit_in(heading)))
    if "" in units:
        # As "kWh", or as "electricity in kW, temperature in °C".
        parts = [part for part in re.split("[,;] ", units[""]) if named_unit(part)]
        mine = [part for part in parts if name and f" {name} " in f" {_plain(part)} "]
        if len(parts) < 2 or len(mine) == 1:
            return StatedUnit(mine[0].strip() if mine else units[""], bool(unit_in(heading)))
    others = tuple(f"{_plain(each)} " for each in layout.headings if each)
    named = [
        text
        for subject, text in units.items()
        if not has_word(subject, _NOT_OF_VALUES) and f"{subject} " not in others
    ]
    lines = [(cells, " ".join(cells).strip("# ")) for cells in layout.above]
    lines += [([], line) for line in legend.titles if re.search(_FOR_ALL, words(line))]
    for cells, line in lines:
        # "Contracted power (kW): 6.9" gives the unit of another number.
        has_number = any(map(is_number, [*cells, line.rpartition(":")[2].strip()]))
        if not has_number and not _plain(line).startswith(others):
            named.append(_unit_text(line))
    by_unit = {unit: text for text in named if (unit := named_unit(text))}
    return StatedUnit(by_unit.popitem()[1], True) if len(by_unit) == 1 else StatedUnit()


def named_unit(text: str) -> NamedUnit | None:
    """The unit that a text names, with any factor such as tenths."""
    if not (fraction := fraction_in(text)):
        return unit_in(text)
    unit = unit_in(fraction.unit)
    return unit._replace(factor=unit.factor * fraction.factor) if unit else None


def contradicts(own: str, stated: StatedUnit) -> bool:
    """Whether two units of one quantity differ. Over a column of power, a title may say energy."""
    first, second = named_unit(own), named_unit(stated.text)
    if not first or not second or first.key_unit != second.key_unit:
        return False
    if stated.is_of_title and first.per_interval != second.per_interval:
        return False
    # A heading may leave out the tenths that a legend adds.
    fraction = fraction_in(stated.text)
    return first != second and not (fraction and first == unit_in(fraction.unit))


def _subject(key: str) -> str:
    return _plain(re.sub(rf"\b(?:{_UNIT})\b(?: of measure(?:ment)?)?", "", words(key)))


def _plain(text: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", words(text)))


def _unit_text(line: str) -> str:
    """The part of a line that names its unit. A rating such as "5 kW" is not one."""
    if fraction := fraction_in(line):
        return str(fraction)
    line = re.sub(r"(?i)\b\d[\d.,]* ?[km]?wh?\b", "", line)
    if not (unit := unit_in(line)):
        return ""
    brackets = re.findall(r"[(\[]([^()\[\]]*)[)\]]", line)
    tokens = [token.strip(".,:;") for token in line.split()]
    # A lone letter is a unit in "values in W", but not in "Phase C".
    is_unit = [len(token) > 1 or before == "in" for before, token in pairwise(["", *tokens])]
    fitting = (part for part in (*brackets, *compress(tokens, is_unit)) if unit_in(part) == unit)
    return next(fitting, line if is_unit[-1] else "")
