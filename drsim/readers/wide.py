"""Tables of days against periods, either way round, unfolded to one value a row."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from drsim.core.errors import InputError
from drsim.core.timeline import DAY_S
from drsim.readers.grid import CellGrid, Row
from drsim.readers.layout import SAMPLE_ROWS, Layout, find_layout
from drsim.readers.numbers import is_number
from drsim.readers.periods import period_headings, period_label
from drsim.readers.stamps import dates_in, is_clock, parse_clocks, parse_stamp
from drsim.readers.time_fields import BOOKKEEPING, COUNTS, has_word, time_candidates
from drsim.readers.units import unit_in

_TITLE_ROWS = 20
_ZERO = re.compile(r"0([.,]0*)?")
# The periods that only a day of 25 hours has, by the number of its last.
_BEYOND_24_H: dict[float, float] = {25: 24, 50: 48, 100: 96}


def periods_as_columns(layout: Layout) -> Layout:
    """A table with a row for each day, unfolded. Any other table comes back as it is."""
    if not (found := period_headings(layout.headings)):
        return layout
    periods, prefix, unit = found
    kept = [field for field in range(len(layout.headings)) if field not in periods]
    if periods[last := list(periods)[-1]] in ("0:00", "00:00"):  # the day's end
        periods[last] = "24:00"
    zero_is_blank = {
        field
        for field in _spare(list(periods.values()), list(periods))
        if _is_filler([cells[field] for cells in layout.sample])
    }

    def rows() -> Iterator[Row]:
        for line, cells in layout.grid.rows():
            if line < layout.first_line:
                continue
            padded = cells + [""] * (len(layout.headings) - len(cells))
            if not any(is_number(cell) or parse_stamp(cell) for cell in cells):  # a remark
                yield line, [" ".join(cells)]
                continue
            for field, label in periods.items():
                if (cell := padded[field]) and not (field in zero_is_blank and _is_zero(cell)):
                    yield line, [*(padded[each] for each in kept), label, cell]

    if len(prefix) > 1 and unit_in(prefix):  # as kWh1 to kWh48
        prefix, unit = "", f"({prefix})"
    hour, value = f"hour {prefix}".strip(), f"value {unit}".strip()
    headings = [*(layout.headings[field] for field in kept), hour, value]
    return _unfolded(layout, replace(layout.grid, rows=rows), headings)


def _spare(labels: list[str], places: list[int]) -> list[int]:
    """The places of the periods that an ordinary day lacks."""
    if all(map(is_clock, labels)):
        starts = [moments[0].clock_s for moments in map(parse_clocks, labels) if moments]
        last: float = DAY_S - (0 in starts)
    else:
        starts = [each.number if (each := period_label(text)) else -1 for text in labels]
        last = max(starts, default=0)
        last = _BEYOND_24_H.get(last, last)
    return [
        place
        for index, (place, start) in enumerate(zip(places, starts, strict=True))
        if start > last or start in starts[:index]
    ]


def _is_zero(cell: str) -> bool:
    return bool(_ZERO.fullmatch(cell))


def _is_filler(cells: list[str]) -> bool:
    """Whether a spare period holds 0 on the days that lack it."""
    return 2 * sum(map(_is_zero, cells)) >= len(cells)


def days_as_columns(grid: CellGrid) -> Layout | None:
    """A table with a row for each period and a column for each day, unfolded."""
    head = list(islice(grid.rows(), SAMPLE_ROWS))
    for index, (line, cells) in enumerate(head):
        below = [each for _, each in head[index + 1 : index + 8]]
        if (days := _days(cells)) and (clock := _period_field(days, below)) is not None:
            above = [each for _, each in head[:index]]
            return _by_day(Layout(grid, line, cells, above, below, []), days, clock)
    return None


def _days(cells: list[str]) -> dict[int, str]:
    """By field, the dates in a row of headings, without any unit that follows them."""
    if any(is_number(cell) and not parse_stamp(cell) for cell in cells):
        return {}
    bare = (re.sub(r" [(\[].*", "", cell) for cell in cells)
    stamps = {field: (text, parse_stamp(text)) for field, text in enumerate(bare)}
    return {f: text for f, (text, each) in stamps.items() if each and not each.start.clock_s > 0}


def _is_period(cell: str) -> bool:
    return bool(period_label(cell)) or is_clock(cell)


def _period_field(days: dict[int, str], below: list[list[str]]) -> int | None:
    """The field whose cells are clock times, or count in steps of one."""
    # A date in a title stands over headings, and only a row of units may come before the values.
    rows = [cells for cells in below if any(map(is_number, cells[min(days) : max(days) + 1]))]
    if len(rows) < max(2, len(below) - 1) or any(_days(cells) for cells in rows):
        return None
    if below[0] is not rows[0] and not any(
        unit_in(c) or c.startswith(("(", "[", "-")) for c in below[0]
    ):
        return None
    for field in (f for f in range(max(map(len, rows))) if f not in days):
        cells = [each[field] for each in rows if field < len(each) and _is_period(each[field])]
        numbers = {each.number for each in map(period_label, cells) if each}
        counts = len(numbers) > 1 and max(numbers) - min(numbers) <= len(numbers)
        if len(cells) >= len(rows) - 1 and (counts or (cells and all(map(is_clock, cells)))):
            return field
    return None


def _by_day(layout: Layout, days: dict[int, str], clock: int) -> Layout:
    width = max(len(layout.headings), clock + 1)
    headings = layout.headings + [""] * (width - len(layout.headings))
    data = [c + [""] * width for c in layout.sample if clock < len(c) and _is_period(c[clock])]
    # A column of each period's mean or total is left out.
    kept = [
        field
        for field in range(width)
        if field == clock
        or (field not in days and has_word(headings[field], COUNTS))
        or (field not in days and not any(is_number(cells[field]) for cells in data))
    ]
    # Each block of rows under its own dates, as in a sheet with one for each month.
    blocks: list[tuple[dict[int, str], list[Row]]] = []
    others: list[list[str]] = []
    for line, cells in layout.grid.rows():
        if line < layout.first_line:
            continue
        if clock < len(cells) and _is_period(cells[clock]) and blocks and not _days(cells):
            blocks[-1][1].append((line, cells))
        elif own := _days(cells):
            blocks.append((own, []))
        else:
            others.append(cells)

    def rows() -> Iterator[Row]:
        for dates, block in blocks:
            full = [(line, cells + [""] * (max(dates) + width)) for line, cells in block]
            spare = _spare([cells[clock] for _, cells in full[:300]], [n for n, _ in full[:300]])
            filled = {n for n, c in full if n in spare and _is_filler([c[f] for f in dates])}
            for field, date in dates.items():
                for line, cells in full:
                    if cells[field] and not (line in filled and _is_zero(cells[field])):
                        yield line, [date, *(cells[each] for each in kept), cells[field]]

    first = min(days)
    beside = headings[first], (layout.sample[0] + [""] * width)[first], headings[clock]
    texts = (text.removeprefix(days[first]).strip() for text in beside)
    unit = next((text for text in texts if unit_in(text) and not is_number(text)), "")
    if not has_word(headings[clock], COUNTS):
        headings[clock] = f"{headings[clock]} hour".strip()
    names = ["date", *(headings[field] for field in kept), f"value {unit}".strip()]
    return _unfolded(replace(layout, aside=others), replace(layout.grid, rows=rows), names)


def day_in_the_title(grid: CellGrid) -> Layout | None:
    """A table of one day's periods, with its date above it, and now on each row."""
    head = list(islice(grid.rows(), _TITLE_ROWS))
    dates = {
        (line, date)
        for line, cells in head
        if not has_word(" ".join(cells), BOOKKEEPING)
        for date in dates_in(" ; ".join(cells))
    }
    if len({date for _, date in dates}) != 1:
        return None
    last, date = max(dates)

    def below() -> Iterator[Row]:
        return (row for row in grid.rows() if row[0] > last)

    if not (layout := find_layout(replace(grid, rows=below), stamped=False)):
        return None
    width = len(layout.headings)

    def rows() -> Iterator[Row]:
        for line, cells in grid.rows():
            if line >= layout.first_line and len(cells) > 1:
                yield line, [*cells[:width], *[""] * (width - len(cells)), date]

    if width < 2:
        return None
    above = [cells for line, cells in head if line <= last] + layout.above
    own = replace(grid, rows=rows, origin=f"{grid.origin}, with the date {date} from its title")
    dated = _unfolded(replace(layout, above=above), own, [*layout.headings, "date"])
    if period_headings(dated.headings):
        return periods_as_columns(dated)
    if not dated.times or (clock := dated.times[0].clock) is None:
        return None
    # Hours that count on past the day's end began at a time that the title need not give.
    labels = filter(None, (period_label(cells[clock]) for cells in dated.sample))
    most = 25 if has_word(dated.headings[clock], "hours?|h|hr|stunde|heure|hora") else 100
    return dated if all(each.number <= most for each in labels) else None


def _unfolded(layout: Layout, grid: CellGrid, headings: list[str]) -> Layout:
    rows = (cells for _, cells in grid.rows() if len(cells) == len(headings))
    if not (sample := list(islice(rows, SAMPLE_ROWS))):
        raise InputError("its periods hold no values; check the file")
    times = time_candidates(headings, sample)
    return replace(
        layout, grid=grid, first_line=0, headings=headings, sample=sample, times=times, labels=()
    )
