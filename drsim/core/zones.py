"""Time zone names, and placing a clock reading in a zone."""

import re
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from functools import cache
from typing import Annotated
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator

from drsim.core.errors import InputError, suggest


@cache
def _zones() -> dict[str, str]:
    # "localtime" is the host's own zone, which a result must not depend on.
    return {name.lower(): name for name in available_timezones() - {"localtime"}}


def _known_zone(name: str) -> str:
    if zone := _zones().get(name.strip().lower()):
        return zone
    hint = suggest(name, _zones().values())
    mend = hint if hint.startswith("did") else 'use an IANA name such as "Europe/Lisbon"'
    raise InputError(f"unknown time zone; {mend}", value=name)


ZoneName = Annotated[str, AfterValidator(_known_zone)]


def clock_named(name: str) -> tzinfo:
    """A zone, or a clock without summer time, such as "UTC+1" or "-05:00"."""
    match = re.fullmatch(r"(?:UTC|GMT)? ?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?", name.strip().upper())
    if not match:
        return ZoneInfo(_known_zone(name))
    offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
    return timezone(offset if match[1] == "+" else -offset)


ClockName = Annotated[str, AfterValidator(lambda name: str(clock_named(name)))]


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
