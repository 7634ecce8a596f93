"""A column of text as numbers, with the decimal mark that the whole column shows."""

import re
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from drsim.core.arrays import Floats
from drsim.core.errors import InputError
from drsim.readers.source import Note

_MISSING = re.compile(
    r"[-–—?*.]*|m|n[/.]?[ade]\.?|nan|null|none|nil|missing|unknown|unavailable|#[\w/]+[!?]?",
    re.IGNORECASE,
)
_CODES = (-999.0, -9999.0, -999.9, -99999.0)
_SIGN = r"[-+−–]?"
_NUMBER = re.compile(
    rf"(\()?({_SIGN}) ?([€£$¥]|[A-Z]{{3}}(?= ))? ?({_SIGN})"
    r"((?:\d[\d.,'’ ]*|[.,]\d+)(?:[eE][-+]?\d+)?)(?<! )(-)?"
    r" ?([€£$¥%°A-Za-z][^\d()]{0,12}[23]?)?(?(1)\))"
)
_PLAIN = re.compile(r"-?\d+(?:[.,]\d+)?")
_GROUPED = {mark: re.compile(rf"-?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+") for mark in ".,"}


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def parse_numbers(
    cells: Sequence[str], decimal: str | None, separator: str, line_of: Callable[[int], int]
) -> tuple[Floats, str, list[Note]]:
    """The values, any unit that is written in the cells, and notes."""

    def refusal(position: int, problem: str) -> InputError:
        return InputError(f"line {line_of(position)}: {cells[position][:60]!r} {problem}")

    digits, unit = [], ""
    for position, cell in enumerate(cells):
        text, own_unit = (cell, "") if _PLAIN.fullmatch(cell) else _without_unit(cell)
        if text is None or (own_unit and own_unit != (unit := unit or own_unit)):
            raise refusal(position, "is not a number like the others; mend it, or empty the cell")
        digits.append(text)

    mark = decimal or _proven_mark(digits)
    if mark is None:
        # Where commas separate the fields, or a workbook holds numbers, a point is a decimal point.
        doubtful = ".," if separator == ";" else ","
        for position, text in enumerate(digits):
            if any(each in text for each in doubtful):
                raise refusal(position, 'may hold thousands or decimals; set decimal = "." or ","')
        mark = "."
    grouping = "," if mark == "." else "."
    values = np.empty(len(digits))
    for position, text in enumerate(digits):
        stray = grouping in text and not _GROUPED[grouping].fullmatch(text.partition(mark)[0])
        try:
            values[position] = float(text.replace(grouping, "").replace(mark, ".") or "nan")
        except ValueError:
            stray = True
        if stray or np.isinf(values[position]):
            raise refusal(position, f"is not a number with {mark!r} as its decimal mark; mend it")

    notes = [Note("the decimal mark is a comma")] if mark == "," else []
    if (coded := np.isin(values, _CODES)).any():
        notes.append(Note(f"{values[coded][0]:g} is taken to mark a missing value", doubt=True))
        values[coded] = np.nan
    return values, unit, notes


def _without_unit(cell: str) -> tuple[str | None, str]:
    """A signed number with its marks, which is empty for a missing value and None for no number."""
    cell = cell.removeprefix("'")
    if is_missing(cell):
        return "", ""
    if not (match := _NUMBER.fullmatch(cell)):
        return None, ""
    bracket, sign, before, inner_sign, digits, trailing, after = match.groups()
    negative = bracket or trailing or (sign + inner_sign).strip("+")
    digits = re.sub(r"[ '’](?=\d{3}(?!\d))", "", digits)
    return "-" * bool(negative) + digits, f"{before or ''} {after or ''}".strip()


def _proven_mark(digits: list[str]) -> str | None:
    votes: Counter[str] = Counter()
    for text in digits:
        if (last := max(text.rfind("."), text.rfind(","))) < 0:
            continue
        mark = text[last]
        if not _GROUPED[mark].fullmatch(text):
            votes[mark] += 1
        elif text.count(mark) > 1:
            votes["," if mark == "." else "."] += 1
    return votes.most_common(1)[0][0] if votes else None
