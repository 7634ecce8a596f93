"""What a file says of its clock: in a heading, a legend, a title, its metadata or a column."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import UTC, timedelta, timezone, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo

from drsim.core.errors import InputError
from drsim.core.timeline import DAY_S, HOUR_S
from drsim.core.zones import clock_named
from drsim.readers.legend import Legend
from drsim.readers.time_fields import BOOKKEEPING, TimeFields, has_word, words


class StatedZone(NamedTuple):
    """The clocks that a name may mean. The first is its letter, unless it `is_open`."""

    zones: tuple[tzinfo, ...]
    is_open: bool = False
    source: str = "it"
    # The offsets of other continents' zones with the same abbreviation.
    namesakes_h: tuple[float, ...] = ()


class _Region(NamedTuple):
    winter: str
    summer: str
    both: str
    zone: str
    winter_h: float
    # European markets write CET for the clock on the wall. Others write EST only for winter time.
    is_loose: bool = False
    namesakes_h: tuple[float, ...] = ()


_REGIONS = (
    _Region("cet", "cest", "ce s t", "Europe/Brussels", 1, True),
    _Region("mez", "mesz", "me s z", "Europe/Berlin", 1, True),
    _Region("eet", "eest", "ee s t", "Europe/Helsinki", 2, True),
    _Region("wet", "west", "we s t", "Europe/Lisbon", 0, True),
    _Region("est", "edt", "ept", "America/New_York", -5, namesakes_h=(10,)),
    _Region("cst", "cdt", "cpt", "America/Chicago", -6, namesakes_h=(8, 9.5)),
    _Region("mst", "mdt", "mpt", "America/Denver", -7),
    _Region("pst", "pdt", "ppt", "America/Los_Angeles", -8, namesakes_h=(8,)),
    _Region("aest", "aedt", "aet", "Australia/Sydney", 10),
    _Region("acst", "acdt", "acpt", "Australia/Adelaide", 9.5),
    _Region("nzst", "nzdt", "nzt", "Pacific/Auckland", 12),
)
_FIXED_H = {"jst": 9, "kst": 9, "awst": 8, "sast": 2, "hst": -10}
_UTC = r"utc|gmt|zulu|ut|tu|universal time|temps universel|weltzeit|greenwich mean time"
# As "Central European Summer Time" and "Pacific Standard Time", for their initials.
_SPELT_OUT = re.compile(
    r"\b(?:(?:central|eastern|western) european(?: summer)?"
    r"|(?:australian )?(?:eastern|central|mountain|pacific)(?: standard| daylight| prevailing)?)"
    r" time\b"
)
_IANA = re.compile(r"\b(?:Africa|America|Asia|Atlantic|Australia|Europe|Pacific|US|Etc)/[\w/+-]+")
_OFFSET = re.compile(r"(?i)(?:UTC|GMT) ?([-+−]) ?(\d\d?(?::?\d\d)?)(?![\d.,]?\d|[ -]?min)")
# Windows names a zone that has summer time by its winter offset and its cities.
_WINDOWS_NAME = re.compile(r"\((?:UTC|GMT)(?:[-+]\d\d:\d\d)?\) [A-Z]")
ZONE_WORDS = r"time ?zone|zeitzone|tijdzone|tidss?zone?|fuseau|zona horaria|fuso|aikavyohyke|tz"
OFFSET_WORDS = r"(?:utc|gmt) ?offset|offset (?:from |to )?(?:utc|gmt)"
_ZONE_KEY = (
    rf"(?:{ZONE_WORDS})(?: horaire| horario| orario| name| id)?|time standard|(?:{OFFSET_WORDS}).*"
)
_TIME = r"times?|timestamps?|hours?|dates?|\w*zeit\w*|heures?|hora\w*|ora\w*|tij?d\w*|uur\w*|tz"
# These mention a zone without saying that the table is on it.
_ASIDES = re.compile(
    r"(?i)(?:\d ?(?:[ap]m )?|\d:\d\d(?: ?[ap]m)?[ ,;]*\(?)"
    r"(?:\w+/\w+|(?-i:[A-Z]{2,4})\b(?: ?[-+][\d:]+)?)"
    rf"|\b(?:not|not in|nicht|ahead of|behind|from|(?<!converted )to) (?:UTC|GMT)\b|{OFFSET_WORDS}"
)
_SURE = r"(?i:utc|gmt|ce?s?t|mes?z|ees?t)"
_SUMMER = r"dst|daylight|summer|sommer\w*|zomer\w*|d.ete|legale|verano|verao"
_NO_SUMMER_TIME = rf"(no|without|not (adjusted|corrected) for|ohne|keine|zonder|sin) ({_SUMMER})"
_WINTER_TIME = (
    r"standard time|normaltid|normalzeit|winterzeit|wintertijd|winter time|heure d.hiver"
    r"|ora solare|hora(rio)? de in[bv]i?erno|(time|date|hour|in)s?\W+lst"
)


def _fixed(hours: float) -> tzinfo:
    return timezone(timedelta(hours=hours))


def zone_in(text: str, source: str = "it") -> StatedZone | None:
    """The zone that a heading or a sentence names."""
    if _WINDOWS_NAME.search(text):
        return None
    for name in _IANA.findall(text):
        with suppress(InputError):
            return StatedZone((clock_named(name),), source=source)
    plain = _SPELT_OUT.sub(_initials, " ".join(re.findall(r"[^\W_]+", words(text))))
    if has_word(plain, "bst"):
        always = () if has_word(plain, "gmt") else (_fixed(1),)
        return StatedZone((ZoneInfo("Europe/London"), *always), True, source)
    found = []
    for region in _REGIONS:
        zone, hours = ZoneInfo(region.zone), region.winter_h
        winter, summer, both = (has_word(plain, name) for name in region[:3])
        if both or (winter and summer):
            return StatedZone((zone,), source=source)
        if summer or (winter and region.is_loose):
            found.append(StatedZone((zone, _fixed(hours + summer)), True, source))
        elif winter:
            found.append(StatedZone((_fixed(hours), zone), False, source, region.namesakes_h))
    if offsets := {f"{sign}{size}".replace("−", "-") for sign, size in _OFFSET.findall(text)}:
        with suppress(InputError):
            clocks = tuple({clock_named(each) for each in offsets})
            return StatedZone(clocks, source=source) if len(clocks) == 1 else None
    hours_named = [hours for name, hours in _FIXED_H.items() if has_word(plain, name)]
    found += [StatedZone((_fixed(hours),), source=source) for hours in hours_named]
    found += [StatedZone((UTC,), source=source)] * has_word(plain, _UTC)
    if len(found) > 1:
        return StatedZone(tuple(zone for each in found for zone in each.zones), True, source)
    return next(iter(found), None)


def _initials(name: re.Match[str]) -> str:
    letters = "".join(word[0] for word in name[0].split())
    return f"{letters[0]}pt" if len(letters) == 2 else letters


def _zone_in_prose(line: str, source: str) -> StatedZone | None:
    """In a sentence "est" and "west" are words, so an abbreviation must be in capitals."""
    if has_word(line, r"abbreviation|local time ?zone"):
        return None
    if has_word(line, BOOKKEEPING) and not has_word(line, r"times|timestamps|hours|zeitangaben"):
        return None
    if _WINDOWS_NAME.search(line):
        return None
    line = _ASIDES.sub(" ", line)
    if not has_word(line, _TIME):
        # Without a word about time, only as in "Prices (CET)" or "Data in UTC".
        zones = rf"{_SURE}\b(?:[ /]*(?:{_SURE}\b|[-+] ?[\d:]+))*|{_IANA.pattern}"
        named = re.search(rf"(?:^(?=\S+$)|[(\[,;:] ?|\b(?:in|en|em) )({zones})", line)
        return zone_in(named[1], source) if named else None
    short_word = rf"(?<![/\w])(?!(?:{_SURE}|[Tt]ime|[Mm]ean)\b)[A-Z]?[a-z]{{1,4}}(?![/\w])"
    return zone_in(re.sub(short_word, " ", line), source)


def zone_of_value(key: str, text: str, source: str) -> StatedZone | None:
    """Under a key that names a zone or an offset, a bare number is an offset too."""
    if re.fullmatch(r"[-+]\d\d:?\d\d", text):
        text = f"UTC{text}"
    if not re.fullmatch(r"[-+]?\d{1,5}([.,]\d+)?", text):
        stated = zone_in(text, source)
        # Windows calls the clock of New York "Eastern Standard Time" in summer too.
        return stated._replace(is_open=True) if stated and has_word(text, "standard") else stated
    number = float(text.replace(",", "."))
    is_seconds = has_word(key, "seconds|sec|s") or abs(number) > 14 * 60
    offset_s = number * (1 if is_seconds else 60 if abs(number) > 14 else HOUR_S)
    is_offset = abs(offset_s) < DAY_S and offset_s % 60 == 0
    return StatedZone((_fixed(offset_s / HOUR_S),), source=source) if is_offset else None


def zones_of_column(time: TimeFields, legend: Legend) -> list[StatedZone]:
    """What a column of times says of itself, in its heading and its entry in the legend."""
    found = (
        zone_in(re.sub(OFFSET_WORDS, "", time.heading), "its heading"),
        _zone_in_prose(f"time {legend.of(time.fields & legend.defined)}", "its legend"),
    )
    return [each for each in found if each]


def zones_of_file(metadata: Mapping[str, str], titles: Sequence[str]) -> list[StatedZone]:
    """What the metadata and the titles say, without naming a column."""
    keyed = {words(key): text for key, text in metadata.items() if _is_zone_key(key)}
    # Open-Meteo keeps this one offset through a clock change, whatever zone it names.
    if offset := zone_of_value("seconds", keyed.get("utc offset seconds", ""), "its metadata"):
        return [offset]
    by_key = {key: zone_of_value(key, text, "its metadata") for key, text in keyed.items()}
    named = [each for key, each in by_key.items() if each and not has_word(key, OFFSET_WORDS)]
    prose = (_zone_in_prose(line, "its title") for line in titles if not _is_keyed(line))
    # Beside a zone's name, an offset is only that of one season.
    return [*(named or filter(None, by_key.values())), *filter(None, prose)]


def _is_zone_key(key: str) -> bool:
    return bool(re.fullmatch(_ZONE_KEY, words(key)))


def _is_keyed(line: str) -> bool:
    return _is_zone_key(re.split("[:=,;]", line)[0])


def has_no_summer_time(of_times: str, titles: Sequence[str]) -> bool:
    """Whether the words about a column of times say so, or a title does."""
    return has_word(of_times, "lst") or any(
        has_word(text, _NO_SUMMER_TIME)
        or (has_word(text, _WINTER_TIME) and not has_word(text, _SUMMER))
        for text in (of_times, *titles)
        if not _is_keyed(text) or has_word(text, "local|lst")
    )
