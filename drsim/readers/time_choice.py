"""Which of a table's columns of times is read."""

from dataclasses import replace

from drsim.readers.source import FileKeys, choose
from drsim.readers.stamps import parse_stamp
from drsim.readers.stated_zones import zone_in
from drsim.readers.time_fields import BOOKKEEPING, Sample, TimeFields, has_word


def choose_time(candidates: list[TimeFields], sample: Sample, keys: FileKeys) -> TimeFields:
    """A column in UTC if there is one; the interval's start, joined with its end if that is."""
    if keys.time_column is not None:
        by_field = {each.clock or each.date[0]: each for each in candidates}
        headings = {field: each.heading for field, each in by_field.items()}
        return by_field[choose(headings, [], keys.time_column, "time_column")]

    def variety(each: TimeFields) -> int:
        return len({tuple(cells[field] for field in each.fields) for cells in sample})

    def knows_zone(each: TimeFields) -> bool:
        stamp = parse_stamp(each.text(sample[0]))
        is_utc = has_word(each.heading, "utc|gmt") and each.kind != "unix"
        return is_utc or bool(stamp and abs(stamp.start.offset_s) >= 0)

    most = max(map(variety, candidates))
    varied = [each for each in candidates if variety(each) >= 0.9 * most]
    chosen = min(
        varied,
        key=lambda each: (
            has_word(each.heading, BOOKKEEPING),
            each.says_end and keys.stamps == "start",
            not knows_zone(each),
            each.says_end,
            not each.marks,
            not each.says_start,
        ),
    )

    def is_its_end(each: TimeFields) -> bool:
        zones = {stated.zones for e in (each, chosen) if (stated := zone_in(e.heading))}
        is_alike = knows_zone(each) == knows_zone(chosen) and len(zones) < 2
        is_later = any(each.text(cells) != chosen.text(cells) for cells in sample)
        return each.says_end and each.kind == "text" and is_alike and is_later

    if chosen.says_end or chosen.kind != "text" or not (ends := list(filter(is_its_end, varied))):
        return chosen
    # An end that shares the start's date may fall on the next day.
    end = replace(ends[0], date=()) if ends[0].date == chosen.date else ends[0]
    joined = replace(chosen, end=end)
    return joined if parse_stamp(joined.text(sample[0])) else chosen
