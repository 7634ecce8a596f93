"""Units in column headings and `unit` keys, and their conversion to a scenario key's unit."""

import re
import unicodedata
from dataclasses import dataclass, replace

from drsim.core.errors import InputError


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
        r"(c|ct|cts|cents?|eurocents?|centimes?|p|pence|ore|rp)( per)? kwh": Unit(0.01),
        "kwh": Unit(),
        "mwh": Unit(0.001),
    },
    "kg/kWh": {
        rf"{mass} ?(co2 ?(eq?)? )?(per )?{energy}": Unit(kg / kwh)
        for mass, kg in {"kg": 1, "g": 1e-3, "t": 1e3, "lbs?": 0.45359237}.items()
        for energy, kwh in {"kwh": 1, "mwh": 1e3}.items()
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
    "kg/kWh": "g/kWh, kg/kWh, kg/MWh, t/MWh or lb/MWh",
    "kW": "W, kW, MW, or Wh, kWh, MWh per interval",
    "W": "W, kW, MW, or Wh, kWh, MWh per interval",
    "°C": "C, F or K",
    "L/min": "L/min, L/h, L/s, m3/h, gal/min, or L per interval",
}
_USE = r"\b(consum|verbrauch|usage|energ|load)"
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


def unit_of(text: str, key_unit: str) -> Unit | None:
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
    return bool(key_units_of(text) or re.search(r"\bk?wh? (per )?m2\b", _words(text)))


def key_units_of(text: str) -> list[str]:
    return [key_unit for key_unit in _UNITS if _find(text, key_unit)]


def _find(text: str, key_unit: str) -> Unit | None:
    """What stands in brackets comes first. One letter is a unit only there, or as the last word."""
    brackets = re.findall(r"[(\[]([^()\[\]]*)[)\]]", text)
    for words in map(_words, (*reversed(brackets), text)):
        is_price = bool(re.search(rf"{_MONEY}.* [km]wh\b|\bper [km]wh\b", words))
        if key_unit not in ("per kWh", "kg/kWh") and is_price:
            continue
        for pattern, unit in _UNITS[key_unit].items():
            for match in re.finditer(rf"\b({pattern})\b", words):
                rest = words[match.end() :]
                if (len(match[0]) == 1 and rest) or re.match(
                    r" (per (?!interval|step|\d)|m2\b)", rest
                ):
                    continue
                if key_unit == "per kWh" and not is_price and re.search(_USE, _words(text)):
                    continue
                codes = (c for c, name in _CURRENCIES.items() if re.search(rf"\b({name})\b", words))
                return replace(unit, currency=next(codes, None))
    return None


def parse_unit(text: str, key_unit: str) -> Unit:
    if unit := _find(text, key_unit):
        return unit
    raise InputError(f"not a unit of this key; use {_EXAMPLES[key_unit]}", value=text)


def _words(text: str) -> str:
    text = re.sub(r"(?<=[a-z]{3})(?=[A-Z][A-Za-z])", " ", text.replace("º", "°"))
    text = unicodedata.normalize("NFKC", text).lower().replace("ø", "o").replace("ö", "o")
    signs = {"/": "per", "€": "eur", "£": "gbp", "¢": "ct", "$": "dollar", "°": "deg"}
    for sign, word in signs.items():
        text = text.replace(sign, f" {word}" if sign == "°" else f" {word} ")
    return " ".join(re.findall(r"[^\W_]+", text))
