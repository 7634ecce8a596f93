"""Which columns of a file hold the sun, the air's temperature and the wind."""

import re

from drsim.readers.source import Source, fold

# Patterns over a heading, or over its entry in the legend.
_NAMES = {
    "ghi": r"\bghi\b(?!_)|shortwave_radiation\b|global.*(horiz|rad|strahl|straling)"
    r"|allsky_sfc_sw_dwn",
    "dni": r"\bdni\b(?!_)|direct.normal",
    "dhi": r"\bdhi\b(?!_)|dif+use?(_radiation\b|.*horiz)",
    # The beam on a horizontal plane, which with the diffuse part makes the whole.
    "bhi": r"\bbhi\b(?!_)|^direct_radiation\b|(dire[ck]t|beam)(?!.*normal).*horiz",
    "temperature": r"\btemp_air\b|temperature_2m|^t2m\b"
    r"|^(air.|dry.bulb.|luft|lucht)?temp(erature?|eratuur)?\b",
    "wind": r"wind.?speed|windgeschwindigkeit|windsnelheid|vitesse du vent|^ws(2|10)m\b|^wspd\b",
}
# As "Clearsky GHI", a day's highest temperature, and the wind at a turbine's height.
_DERIVED = r"clear.?sky|\btilted|_(tilted|max|min|mean|sum)\b"
_NOT_OF_THE_ROOF = r"gust|\bmax|(?<![\d.])([2-9]\d|\d{3}) ?m\b"
_M_PER_S = {
    r"km ?/? ?h|kph": 1 / 3.6,
    r"mp/?h": 0.44704,
    r"kn|kts?|knots?|knoten": 1852 / 3600,
    r"m ?/ ?s(ec)?|m ?s-1|ms|mps|met(er|re)s? per second": 1.0,
}


def columns_of(source: Source, quantity: str) -> list[int]:
    """By their headings, or if none fits, by the file's legend."""
    for texts in (source.headings, source.legend):
        named = {p: fold(texts[p]) for p in source.likely() if p in texts}
        found = [p for p, text in named.items() if re.search(_NAMES[quantity], text)]
        if quantity == "wind":
            found = [p for p in found if not re.search(_NOT_OF_THE_ROOF, named[p])]
        if found:
            return [p for p in found if not re.search(_DERIVED, named[p])] or found
    return []


def speed_m_per_s(*texts: str) -> float | None:
    """The size of the unit of speed that the first of these names."""
    for text in texts:
        for pattern, size in _M_PER_S.items():
            if re.search(rf"(?<![a-z])({pattern})(?![a-z])", fold(text)):
                return size
    return None
