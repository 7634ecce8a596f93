"""Units in column headings and `unit` keys, and their conversion to a scenario key's unit."""

import re
import unicodedata
from dataclasses import dataclass, replace

from drsim.errors import InputError


@dataclass(frozen=True)
class Unit:
    """A value becomes value · `factor` + `offset`, once divided by hours if `per_interval`."""

    factor: float = 1.0
    offset: float = 0.0
    per_interval: bool = False
    currency: str | None = None


def _power(per_kw: float) -> dict[str, Unit]:
    prefixes = {"": 1e-3, "k": 1.0, "m": 1e3}
    return {
        prefix + base: Unit(kw * per_kw, per_interval=base == "wh")
        for prefix, kw in prefixes.items()
        for base in ("w", "wh")
    }


# Patterns over a text's words, tried in order, by the unit of the scenario key.
_UNITS: dict[str, dict[str, Unit]] = {
    "per kWh": {
        r"(c|ct|cts|cents?|eurocents?|p|pence)( per)? kwh": Unit(0.01),
        "kwh": Unit(),
        "mwh": Unit(0.001),
    },
    "kW": _power(1),
    "W": _power(1000),
    "°C": {
        r"c|degc|celsius": Unit(),
        r"f|degf|fahrenheit": Unit(5 / 9, -160 / 9),
        r"k|kelvin": Unit(1, -273.15),
    },
    "L/min": {
        r"(l|litres?|liters?)( per)? (min|minute)|lpm": Unit(),
        r"(l|litres?|liters?)( per)? (h|hr|hour)|lph": Unit(1 / 60),
        r"(l|litres?|liters?)( per)? (s|sec|second)": Unit(60),
        r"m3( per)? h": Unit(1000 / 60),
        r"gal( per)? min|gpm": Unit(3.785411784),
        r"l|litres?|liters?": Unit(1 / 60, per_interval=True),
    },
}
_EXAMPLES = {
    "per kWh": "EUR/kWh, EUR/MWh, ct/kWh or p/kWh",
    "kW": "W, kW, MW, or Wh, kWh, MWh per interval",
    "W": "W, kW, MW, or Wh, kWh, MWh per interval",
    "°C": "C, F or K",
    "L/min": "L/min, L/h, L/s, m3/h, gal/min, or L per interval",
}
_CURRENCIES = {"EUR": "eur|euros?", "GBP": "gbp|pence|p( per)? kwh", "USD": "usd"}


def find_unit(text: str, key_unit: str) -> Unit | None:
    """The unit that a heading names, if any. One that does not suit the key is refused."""
    words = _words(text)
    for pattern, unit in _UNITS[key_unit].items():
        if match := re.search(rf"\b({pattern})\b", words):
            if re.match(r" (per (?!interval|step)|m2\b)", words[match.end() :]):
                raise InputError(
                    f"the unit in {text!r} does not convert to {key_unit}; "
                    "set unit, and scale to make up the difference"
                )
            named = (
                code for code, name in _CURRENCIES.items() if re.search(rf"\b({name})\b", words)
            )
            return replace(unit, currency=next(named, None))
    return None


def parse_unit(text: str, key_unit: str) -> Unit:
    if unit := find_unit(text, key_unit):
        return unit
    raise InputError(f"not a unit of this key; use {_EXAMPLES[key_unit]}", value=text)


def _words(text: str) -> str:
    text = unicodedata.normalize("NFKC", text.replace("º", "°")).lower()
    for sign, word in (("/", " per "), ("€", " eur "), ("£", " gbp "), ("¢", " ct ")):
        text = text.replace(sign, word)
    return " ".join(re.findall(r"[^\W_]+", text))
