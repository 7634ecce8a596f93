"""Units with a factor, as a weather service's whole numbers "in 0.1 °C"."""

import re
from typing import NamedTuple

import numpy as np

from drsim.core.errors import InputError
from drsim.readers.column import Note, Reading
from drsim.readers.source import fold
from drsim.readers.time_fields import has_word
from drsim.readers.units import unit_in

_WORDS = {
    0.1: r"tenths?|deci|zehntel|dixi[eè]mes?|d[eé]cim(?:as?|os?|i)|tienden?|tiondels?",
    0.01: r"hundredths?|hundertstel|centi[eè]mes?|cent[eé]sim(?:as?|os?)|honderdsten?",
}
_FACTOR = re.compile(
    r"(?i)(?:(?:(?:^|[(\[,;:=×*]|\b(?:in|en|em|i|x|units? of))\s*|(?<= )(?=0[.,]0*1 ?\S+$))"
    r"(?P<number>0[.,]0*1|1/10+|(?<=of )10+|(?<=in )10+(?= ?[a-z]+ ?(?:$|[)\],;])))"
    r"(?!\d)(?:ths?|e)?\s*[x×*]?"
    rf"|\b(?P<word>{'|'.join(_WORDS.values())})(?=\b|deg|grad))"
    r"[ -]*(?:(?:of|an?|de|di|van|een|eines)\s+)*(?=(?P<unit>[^()\[\],;]*))"
)
_DEGREES = r"(?:degrees?|degres?|deg\.?|grad(?:en|os?|i|er|es)?|graus?|graad)"
# "°C x 10" and "°C/10" are both written for tenths.
_TENFOLD = re.compile(
    r"(?i)((?:°|\bdeg(?:rees?)?|\bgrad) ?[CF]|celsius)[ ,(]*"
    r"(?:(?:[x×*/]|times|multiplied by) ?(10+)|(?:in )?tenths)\b|\b(10+) ?[x×*] ?(° ?[CF])"
)
# Units that no key has, but that weather files give in tenths.
_OTHER_UNITS = rf"m/s|km/h|hpa|mm|%|{_DEGREES}"
# Before a number, these make it a precision or a threshold.
_NO_FACTOR = (
    r"resolution|precision|accura|auflosung|genauigkeit|nauwkeurig|rounded|toleran"
    r"|(\b(above|below|over|under|than|to|by|at|within|of|nearest)|[<>±≤≥])$"
)


class Fraction(NamedTuple):
    """A value times `factor` is in `unit`."""

    factor: float
    unit: str

    def __str__(self) -> str:
        return f"{'units of ' * (self.factor > 1)}{self.factor:g} {self.unit}"


def fraction_in(text: str) -> Fraction | None:
    if match := _TENFOLD.search(text):
        return Fraction(1 / int(match[2] or match[3] or 10), match[1] or match[4])
    for match in _FACTOR.finditer(text):
        if re.search(_NO_FACTOR, fold(text[: match.start()])[-25:]):
            continue
        if unit := _leading_unit(match["unit"].split(" / ")[0].split()):
            return Fraction(_factor(match), unit)
    return None


def _factor(match: re.Match[str]) -> float:
    if number := match["number"]:
        return 1 / int(number[2:]) if "/" in number else float(number.replace(",", "."))
    return next(
        size for size, names in _WORDS.items() if re.fullmatch(names, match["word"].lower())
    )


def _leading_unit(tokens: list[str]) -> str:
    """The unit with which these words begin, as "degrees Celsius" or "kWh per day"."""
    tokens = [token.rstrip(".") for token in tokens] + [""] * 3
    if re.fullmatch(_DEGREES, fold(tokens[0])) or tokens[0] == "°":
        return " ".join(tokens[:2]) if unit_in(" ".join(tokens[:2])) else tokens[0]
    if not unit_in(tokens[0]) and not re.fullmatch(_OTHER_UNITS, fold(tokens[0])):
        return ""
    longer = " ".join(tokens[:3])
    return longer if tokens[1] == "per" and unit_in(longer) else tokens[0]


def convert_fractions(reading: Reading, is_settled: bool) -> None:
    """Values in tenths, or the like, become whole units. `is_settled` by `unit` or `scale`."""
    own = fraction_in(reading.heading)
    if not (fraction := own or fraction_in(reading.unit_text)):
        return
    if reading.unit_is_guess and not own and not _may_be_in(reading.heading, fraction):
        text = f"its title speaks of {fraction}, which is not applied to {reading.heading!r}"
        reading.notes.append(Note(f"{text}; if it should be, set scale and unit", doubt=True))
        reading.unit_text = ""
        return
    reading.unit_text = fraction.unit
    if fraction.factor < 1 and (reading.values % 1 > 0).any():
        if is_settled:
            return
        raise InputError(
            f"it says that {reading.heading!r} is in {fraction}, but the values have decimals; "
            f'set unit = "{fraction.unit}", and scale if they are still to be converted'
        )
    reading.values, reading.factor = np.round(reading.values * fraction.factor, 9), fraction.factor
    reading.notes.append(Note(f"its numbers are in {fraction}, and are converted"))


def _may_be_in(heading: str, fraction: Fraction) -> bool:
    """Whether a title about degrees concerns this column."""
    unit = unit_in(fraction.unit)
    return bool(unit and unit.key_unit == "°C") and has_word(heading, r"t|\w*temp\w*")
