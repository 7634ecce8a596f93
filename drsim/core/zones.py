"""Time zone names, and placing a clock reading in a zone."""

import re
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from functools import cache
from typing import Annotated
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, PlainValidator

from drsim.core.errors import InputError, suggest

_OR_OFFSET = ', or a fixed offset such as "UTC+1"'
_WINTER_OFFSETS_H = {"WET": 0, "CET": 1, "MET": 1, "EET": 2}


@cache
def _zones() -> dict[str, str]:
    # "localtime" is the host's own zone, which a result must not depend on.
    return {name.lower(): name for name in available_timezones() - {"localtime"}}


def _known_zone(name: str, or_else: str = "") -> str:
    if zone := _zones().get(name.strip().lower()):
        return zone
    hint = suggest(name, _zones().values())
    is_close = hint.startswith("did") and not (or_else and re.search(r"[+-]\d", name))
    mend = hint if is_close else f'use an IANA name such as "Europe/Lisbon"{or_else}'
    raise InputError(f"unknown time zone; {mend}", value=name)


ZoneName = Annotated[str, AfterValidator(lambda name: _known_zone(name))]


def clock_named(name: str) -> tzinfo:
    """A zone, or a clock without summer time, such as "UTC+1" or "-05:00"."""
    text = "".join(name.split()).upper().replace("\N{MINUS SIGN}", "-")
    if not (match := re.fullmatch(r"(?:UTC|GMT)?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?", text)):
        return ZoneInfo(_known_zone(name, _OR_OFFSET))
    offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
    return timezone(offset if match[1] == "+" else -offset)


def _clock_name(name: object) -> str:
    if not isinstance(name, str):
        raise InputError(
            f'must be a name in quotes, such as "Europe/Lisbon"{_OR_OFFSET}', value=name
        )
    return str(clock_named(name))


ClockName = Annotated[str, PlainValidator(_clock_name)]


def clock_notes(name: str | None) -> list[str]:
    """For the IANA names that are commonly taken for another clock."""
    if name in _WINTER_OFFSETS_H:
        winter = f"UTC+{_WINTER_OFFSETS_H[name]}"
        return [f'timezone "{name}" has summer time; for winter time all year, write "{winter}"']
    if name and re.fullmatch(r"Etc/GMT[+-][1-9]\d?", name):
        meant = datetime(2000, 1, 1, tzinfo=ZoneInfo(name)).utcoffset() or timedelta()
        return [f'timezone "{name}" is {timezone(meant)}, since such names reverse the sign']
    return []


def as_written(value: object) -> datetime:
    """A checked date and time. Without an offset it stays naive, for `in_zone` to place later."""
    checked = in_zone(value, UTC)
    given = datetime.fromisoformat(value.strip()) if isinstance(value, str) else value
    if isinstance(given, datetime):
        return datetime.fromisoformat(given.isoformat())
    return checked.replace(tzinfo=None)


def in_zone(value: object, zone: tzinfo) -> datetime:
    """An instant in `zone`. A reading without an offset must name exactly one instant there."""
    try:
        moment = datetime.fromisoformat(value.strip()) if isinstance(value, str) else value
    except ValueError:
        moment = None
    if not isinstance(moment, date):
        raise InputError("not a date and time; write it as 2026-07-15T00:00:00", value=value)
    if not isinstance(moment, datetime):
        moment = datetime.combine(moment, time())
    if not 1900 <= moment.year <= 2150 or moment.microsecond:
        raise InputError("must be a whole second in the years 1900 to 2150", value=value)
    if moment.tzinfo is not None:
        return datetime.fromtimestamp(moment.timestamp(), zone)
    early, late = (
        datetime.combine(moment.date(), moment.time().replace(fold=f), zone) for f in (0, 1)
    )
    if early.utcoffset() == late.utcoffset():
        return early
    if early.astimezone(UTC) < late.astimezone(UTC):
        problem = f"happens twice in {zone}; add the offset, as {early.isoformat()}"
    else:
        problem = f"is skipped by the clock change in {zone}; choose another time"
    raise InputError(problem, value=value)
