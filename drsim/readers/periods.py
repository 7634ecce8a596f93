"""Labels that number a day's periods, such as 7, H7, "Hour ending 07" or the spare hour's 2X."""

import re
from collections import Counter
from functools import lru_cache
from typing import NamedTuple

from drsim.readers.stamps import is_clock

# The shortest day has this many hours.
MIN_PERIODS = 23
_PREFIX = r"((?:[^\W\d_]+[ _.-]*){0,3})"
_MARK = r"[abxr*']|bis|rep\w*|dup\w*|extra|std|[a-z]{0,2}[ds]t|cet|gmt|mes?z"
_LABEL = re.compile(
    rf"(?i){_PREFIX}(\d{{1,3}})h?[ _-]?(?:\(?({_MARK})\)?)?(?:[ _]?q([1-4]))?(?: ?([(\[].*))?"
)
_SPARE = re.compile(r"(?i)(?:h[a-z]{0,3}[ _]?)?dst(?:[ _]?hour)?|(?:extra|repeated)[ _]?hour")


class Period(NamedTuple):
    """Sorts in order of time: `mark` tells the two passes of a repeated hour apart."""

    hour_or_number: int
    mark: str
    # From 1, or 0 if the label has none.
    quarter: int
    prefix: str
    unit: str

    @property
    def number(self) -> int:
        return (self.hour_or_number - 1) * 4 + self.quarter if self.quarter else self.hour_or_number


@lru_cache(maxsize=5000)
def period_label(text: str) -> Period | None:
    if not (match := _LABEL.fullmatch(text)):
        return None
    prefix, number, mark, quarter, unit = match.groups("")
    return Period(int(number), mark.lower(), int(quarter or 0), prefix.strip(" _.-").lower(), unit)


class PeriodHeadings(NamedTuple):
    """By field, each period's clock time or number; and the words and the unit that they share."""

    labels: dict[int, str]
    prefix: str = ""
    unit: str = ""


def period_headings(headings: list[str]) -> PeriodHeadings | None:
    """Those of a table with a row for each day and a column for each period."""
    if len(headings) < MIN_PERIODS:
        return None
    split = {f: m for f, text in enumerate(headings) if (m := re.match(rf"{_PREFIX}(.*)", text))}
    clocks = {field: match[2] for field, match in split.items() if is_clock(match[2])}
    if len(clocks) >= MIN_PERIODS:
        [(prefix, _)] = Counter(split[field][1] for field in clocks).most_common(1)
        own = {field: text for field, text in clocks.items() if split[field][1] == prefix}
        return PeriodHeadings(own, prefix.strip()) if len(own) >= MIN_PERIODS else None
    # pandas writes a repeated heading 2 as 2.1.
    texts = (re.sub(r"(?<!\d)(0?[23])\.1$", r"\1x", text) for text in headings)
    labels = {field: each for field, text in enumerate(texts) if (each := period_label(text))}
    spare = [field for field, text in enumerate(headings) if _SPARE.fullmatch(text)]
    return _numbered(labels, spare) if len(labels) >= MIN_PERIODS else None


def _numbered(labels: dict[int, Period], spare: list[int]) -> PeriodHeadings | None:
    """`spare` holds any field that is headed as the repeated hour, without a number."""
    [(prefix, _)] = Counter(each.prefix for each in labels.values()).most_common(1)
    own = [(each, field) for field, each in labels.items() if each.prefix == prefix]
    in_turn = [each.number for each, _ in own]
    numbers = sorted(set(in_turn))
    # The day on which summer time begins may lack one hour, and the day it ends may repeat one.
    is_day = numbers[0] <= 1 and numbers[-1] - numbers[0] <= len(numbers) >= MIN_PERIODS
    if not is_day or len(own) > len(numbers) * 25 / 24:
        return None
    if not repeats_as_25(in_turn):
        own.sort()
    named = [(field, str(each.number)) for each, field in own]
    if len(own) == 24 == numbers[-1] and len(spare) == 1:
        named.insert(2, (spare[0], "25"))
    return PeriodHeadings(dict(named), prefix, own[0][0].unit)


def repeats_as_25(numbers: list[int]) -> bool:
    """Whether 25 is the name of the repeated hour, since it stands there, as in 1, 2, 25, 3."""
    if max(numbers) != 25 or not 0 < (place := numbers.index(25)) < len(numbers) - 1:
        return False
    before, after = numbers[place - 1], numbers[place + 1]
    return abs(before - after) == 1 and max(before, after) <= 4
