"""Which of the prices in a file from ENTSO-E are those of the main day-ahead auction."""

import re

import pandas as pd

from drsim.readers.source import fold

_DAY_AHEAD = "A01"


def main_auction(heading: str, names: list[str]) -> list[str]:
    """The names of its rows, if this column tells it from other auctions."""
    main = names
    if fold(heading) == "contract" and _DAY_AHEAD in names:
        main = [_DAY_AHEAD]
    if fold(heading) == "sequence":
        found = [re.fullmatch(r"(?:sequence ?)*([123])|without sequence|", fold(n)) for n in names]
        if all(found):
            numbers = {name: m[1] or "" for name, m in zip(names, found, strict=True) if m}
            main = [name for wanted in ("1", "") for name in names if numbers[name] == wanted]
    return main if len(main) < len(names) else []


def coarsest_first(names: list[str]) -> list[str]:
    """Where a market has hours and quarters for the same day, the hours are the main auction."""
    if not all(re.fullmatch(r"PT\d{1,4}[HM]", name) for name in names):
        return names
    return sorted(names, key=pd.Timedelta, reverse=True)
