"""One column of a file, as every reader gives it back."""

from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Literal, NamedTuple

import numpy as np

from drsim.core.arrays import Floats
from drsim.core.errors import InputError

Stamps = Literal["start", "end", "changes"]


class Note(NamedTuple):
    """How something was understood. A `doubt` is shown whenever the file is used."""

    text: str
    doubt: bool = False


class Unsettled(NamedTuple):
    """Why stamps might be ends. It counts only where values are laid on intervals."""

    text: str
    refuse: bool


@dataclass
class Reading:
    """One column. Stamps are Unix seconds, and a missing value is NaN."""

    heading: str
    stamps_s: Floats
    values: Floats
    stamps: Stamps = "start"
    ends_s: Floats | None = None
    notes: list[Note] = field(default_factory=list)
    # The unit where the file gives it apart from the heading.
    unit_text: str = ""
    # What shows that `stamps` is right, as "its heading says so".
    evidence: str = ""
    unsettled: Unsettled | None = None
    # Whether `unit_text` is from a title, which may speak of other columns.
    unit_is_guess: bool = False
    # What the file's numbers were multiplied by, as 0.1 for tenths of a degree.
    factor: float = 1.0

    @property
    def written(self) -> str:
        return f"{self.heading} {self.unit_text}".strip()


def utc(stamp_s: float) -> str:
    return f"{datetime.fromtimestamp(stamp_s, UTC):%Y-%m-%d %H:%M} UTC"


def in_order(reading: Reading) -> tuple[Floats, Floats, Floats | None]:
    """Stamps, values and any ends, sorted, with each stamp once."""
    if (np.diff(reading.stamps_s) > 0).all():
        return reading.stamps_s, reading.values.copy(), reading.ends_s
    order = np.lexsort((np.isnan(reading.values), reading.stamps_s))
    stamps_s, values = reading.stamps_s[order], reading.values[order]
    repeated = np.append(False, np.diff(stamps_s) == 0)
    if (conflict := repeated & ~np.isnan(values) & (values != np.roll(values, 1))).any():
        raise InputError(
            f"{utc(stamps_s[conflict][0])} appears twice with different values; "
            "keep one, or check timezone if the clock changed then"
        )
    ends_s = None if reading.ends_s is None else reading.ends_s[order][~repeated]
    return stamps_s[~repeated], values[~repeated], ends_s


def is_running_total(values: Floats) -> bool:
    """Whether values in order of time only rise, as a meter's register does."""
    known = values[~np.isnan(values)]
    if len(gains := np.diff(known)) < 2 or (gains < 0).mean() >= 0.002:
        return False
    # A register for the night, or for export, stands still most of the time.
    if known[0] > 100 * gains.max() > 0:
        return True
    return len(gains) >= 11 and (gains > 0).sum() > min(len(gains) / 3, 11)


def restarts_from_zero(values: Floats) -> bool:
    """Whether they rise but for a few falls to nearly nothing, as a daily total does."""
    known = values[~np.isnan(values)]
    gains = np.diff(known)
    falls = gains < 0
    to_zero = (known[1:][falls] < 0.1 * known[:-1][falls]).all()
    return bool(falls.any() and to_zero and (gains > 0).sum() >= 8 * falls.sum())
