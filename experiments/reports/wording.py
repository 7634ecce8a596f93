"""The grammar that the opening sentences share."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from drsim.experiments.reports.quantities import as_given


def counted(count: float, noun: str) -> str:
    return f"{count:,.0f} {noun}" + "s" * bool(count != 1)


def listed(items: Iterable[str]) -> str:
    *most, last = items
    return f"{', '.join(most)} and {last}" if most else last


def tally_evidence(lone: int, scenarios: int) -> str:
    """What a tally over scenarios rests on, if `lone` of them have only one seed."""
    if lone == scenarios:
        return "one seed each, so no interval"
    return f"one seed in {lone}, so no interval there" if lone else "by 95 % intervals"


def sentence(*clauses: str) -> str:
    """Empty clauses are left out."""
    return "; ".join(filter(None, clauses)) + "."


def case_name(row: Mapping[str, Any], factors: Sequence[str]) -> str:
    """As "step 30min, seed 2". A scenario's or a controller's name speaks for itself."""
    return ", ".join(
        f"{name} " * (name not in ("scenario", "controller")) + as_given(name, row[name])
        for name in factors
    )
