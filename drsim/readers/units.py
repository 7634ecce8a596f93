"""Units in column headings and `unit` keys, and their conversion to a scenario key's unit."""

import re
import unicodedata
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

from drsim.core.errors import InputError


@dataclass(frozen=True)
class Conversion:
    """A value becomes value · `factor` + `offset`, once divided by hours if `per_interval`."""

    factor: float = 1.0
    offset: float = 0.0
    per_interval: bool = False
    currency: str | None = None


class NamedUnit(NamedTuple):
    """A unit with the kind of key that it suits. Equal ones are the same unit."""

    key_unit: str
    factor: float
    offset: float
    per_interval: bool


def _power(per_kw: float) -> dict[str, Conversion]:
    """Energy comes first, so that a heading that names both is never taken as power."""
    prefixes = {"milli": 1e-6, "": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}
    return {
        prefix + base: Conversion(kw * per_kw * size, per_interval=base != "w")
        for base, size in {"wh": 1, "j": 1 / 3600, "w": 1}.items()
        for prefix, kw in prefixes.items()
    }


# Patterns over a text's words, tried in order, by the unit of the scenario key.
_UNITS: dict[str, dict[str, Conversion]] = {
    "per kWh": {
        r"(c|ct|cts|cents?|eurocents?|centimes?|p|pence|ore|rp)( per)? kwh": Conversion(0.01),
        "kwh": Conversion(),
        "mwh|milliwh": Conversion(0.001),
    },
    "kg/kWh": {
        rf"{mass} ?(co2 ?(eq?)? )?(per )?{energy}": Conversion(kg / kwh)
        for mass, kg in {"kg": 1, "g": 1e-3, "t": 1e3, "lbs?": 0.45359237}.items()
        for energy, kwh in {"kwh": 1, "mwh": 1e3}.items()
    },
    "kW": _power(1),
    "W": _power(1000),
    "W/m²": {
        rf"{name}( per)? {area}": replace(unit, factor=unit.factor * per_m2)
        for name, unit in _power(1000).items()
        for area, per_m2 in {"m2": 1, "cm2": 1e4}.items()
    },
    "°C": {
        r"c|degc|gradc|celsius": Conversion(),
        r"f|degf|fahrenheit": Conversion(5 / 9, -160 / 9),
        r"k|kelvin": Conversion(1, -273.15),
    },
    "L/min": {
        r"(l|litres?|liters?)( per)? (min|minute)|lpm": Conversion(),
        r"(l|litres?|liters?)( per)? (h|hr|hour)|lph": Conversion(1 / 60),
        r"(l|litres?|liters?)( per)? (s|sec|second)": Conversion(60),
        r"m3( per)? h": Conversion(1000 / 60),
        r"gal( per)? min|gpm": Conversion(3.785411784),
        r"l|litres?|liters?": Conversion(1 / 60, per_interval=True),
        r"gal|gallons?": Conversion(3.785411784 / 60, per_interval=True),
    },
}
_EXAMPLES = {
    "per kWh": "EUR/kWh, EUR/MWh, ct/kWh or p/kWh",
    "kg/kWh": "g/kWh, kg/kWh, kg/MWh, t/MWh or lb/MWh",
    "kW": "W, kW, MW, or Wh, kWh, MWh per interval",
    "W": "W, kW, MW, or Wh, kWh, MWh per interval",
    "W/m²": "W/m2, kW/m2, or Wh/m2, kWh/m2, MJ/m2, J/cm2 per interval",
    "°C": "C, F or K",
    "L/min": "L/min, L/h, L/s, m3/h, gal/min, or L per interval",
}
_USE = r"\b(consum|verbrauch|usage|energ|load)"
_ENERGY = r"\b(consum|conso\b|verbrauch|verbruik|forbru|usage|energ|volume?\b|yield|k?w per h)"
# An amount may be per row, however that is put, or a rate per hour or day.
_PER_ROW = r" per (?:interval|step|time ?step|period|slot|row|reading|half|hh|quarter|\d)"
_PER_HOURS = {r" per (?:h|hr|hour)\b": 1, r" per (?:d|day)\b": 24}
_IN_TENTHS = r"\b(0 0*1|tenths( of)?( an?)?) (degrees? |graden |grad |deg )?$"
_HOURS = r"hours?|hrs?|h|stunden?|heures?|horas?|ora|uur"
_CURRENCIES = {
    "EUR": "eur|euros?|eurocents?",
    "GBP": "gbp|pence|p( per)? kwh",
    "USD": "usd",
    **{
        code.upper(): code
        for code in ("aud", "cad", "chf", "czk", "dkk", "huf", "jpy", "nok", "nzd", "pln", "sek")
    },
}
_MONEY = rf"\b({'|'.join(_CURRENCIES.values())}|dollar|c|ct|cents?|ore|rp)\b"


def unit_of(text: str, key_unit: str) -> Conversion | None:
    """The unit that a heading names, if any. One that does not suit the key is refused."""
    if unit := _find(text, key_unit):
        return unit
    if names_any_unit(text):
        raise InputError(
            f"the unit in {text!r} does not convert to {key_unit}; "
            "choose another column, or set unit, and scale to make up the difference"
        )
    return None


def names_any_unit(text: str) -> bool:
    return bool(key_units_of(text) or re.search(r"\b[km]?varh?\b", _words(text)))


def names_energy(text: str) -> bool:
    """Whether a heading speaks of an amount, such as consumption, and not of power."""
    words = _words(text)
    return bool(re.search(_ENERGY, words)) and not re.search(r"\b(power|demand|leistung)", words)


def unit_in(text: str) -> NamedUnit | None:
    """The unit that a text names, whatever it measures."""
    for key_unit in ("kg/kWh", "kW", "W/m²", "L/min", "°C", "per kWh"):
        if unit := _find(text, key_unit):
            return NamedUnit(key_unit, unit.factor, unit.offset, unit.per_interval)
    return None


def key_units_of(text: str) -> list[str]:
    return [key_unit for key_unit in _UNITS if _find(text, key_unit)]


@lru_cache(maxsize=5000)
def _find(text: str, key_unit: str) -> Conversion | None:
    """What stands in brackets comes first. One letter is a unit only there, or as the last word."""
    brackets = re.findall(r"[(\[]([^()\[\]]*)[)\]]", text)
    # A rating, as in "Heat pump kWh (5 kW)", is not the column's unit.
    brackets = [each for each in brackets if not re.fullmatch(r"(?i)[\d.,]+ ?k?w", each.strip())]
    for words in map(_words, (*reversed(brackets), text)):
        is_price = bool(re.search(rf"{_MONEY}.* [km]wh\b|\bper [km]wh\b", words))
        if key_unit not in ("per kWh", "kg/kWh") and is_price:
            continue
        for pattern, unit in _UNITS[key_unit].items():
            for match in re.finditer(rf"\b({pattern})\b", words):
                if re.search(_IN_TENTHS, words[: match.start()]):
                    continue
                if (found := _with_period(unit, match[0], words[match.end() :])) is None:
                    continue
                if key_unit == "per kWh" and not is_price and re.search(_USE, _words(text)):
                    continue
                codes = (c for c, name in _CURRENCIES.items() if re.search(rf"\b({name})\b", words))
                return replace(found, currency=next(codes, None))
    return None


def _with_period(unit: Conversion, name: str, rest: str) -> Conversion | None:
    """None if the words that follow make it part of another unit, or of none."""
    if re.match(_PER_ROW, rest):
        return unit
    for pattern, hours in _PER_HOURS.items():
        if unit.per_interval and re.match(pattern, rest):
            return replace(unit, factor=unit.factor / hours, per_interval=False)
    return None if (len(name) == 1 and rest) or re.match(r" (per|c?m2)\b", rest) else unit


def parse_unit(text: str, key_unit: str) -> Conversion:
    if unit := _find(text, key_unit):
        return unit
    raise InputError(f"not a unit of this key; use {_EXAMPLES[key_unit]}", value=text)


def _words(text: str) -> str:
    text = unicodedata.normalize("NFKC", text.replace("º", "°"))
    text = re.sub(r"(?<![A-Za-z])mW(?=h?(?![A-Za-z]))", "milliw", text)
    text = re.sub(r"(?i)([km]wh)(?:(?:rs?|s)\b)?", r" \1 ", text)
    text = re.sub(r"(?<=[a-z])(?=kW)|(?<=[a-z]{3})(?=[A-Z][A-Za-z])", " ", text)
    text = text.lower().replace("ø", "o").replace("ö", "o")
    signs = {"/": "per", "€": "eur", "£": "gbp", "¢": "ct", "$": "dollar", "°": "deg"}
    for sign, word in signs.items():
        text = text.replace(sign, f" {word}" if sign == "°" else f" {word} ")
    text = " ".join(re.findall(r"[^\W_]+", text))
    text = re.sub(rf"\b(?:(k)ilo|(m)ega|(g)iga)? ?watt?s? ?(?:{_HOURS})\b", r" \1\2\3wh", text)
    text = re.sub(r"\b(?:(k)ilo|(m)ega|(g)iga)? ?watts?\b", r" \1\2\3w", text)
    text = re.sub(r"\b([km]) (wh?)\b", r"\1\2", text)
    text = re.sub(r"\b([kmg]?w) (?:h|hrs?|hours?)\b", r"\1h", text)
    return " ".join(re.sub(r"\b(c?m) 2\b", r"\g<1>2", text).split())
