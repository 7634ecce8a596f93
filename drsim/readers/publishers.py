"""What publishers' stamps mean, where their files do not say it."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from drsim.core.timeline import HOUR_S
from drsim.readers.column import Stamps
from drsim.readers.layout import Layout
from drsim.readers.meaning import Meaning
from drsim.readers.time_fields import words

IRRADIANCE_OFFSET = "irradiance time offset (h)"


class _Custom(NamedTuple):
    """Patterns over the words of the time's heading, the values' heading, and the whole top."""

    publisher: str
    stamps: Stamps
    time: str = ""
    column: str = ""
    top: str = ""
    is_certain: bool = False


_CUSTOMS = (
    _Custom("Home Assistant", "changes", time=r"\blast (changed|updated)\b", is_certain=True),
    _Custom(
        "Open-Meteo",
        "end",
        column=r"^(?!.*instant).*(radiation|irradiance|precipitation|rain|snowfall|sunshine)",
        top="utc offset seconds",
        is_certain=True,
    ),
    _Custom("Campbell Scientific", "end", column=r"\b(avg|tot)\b", top="^toa5", is_certain=True),
    _Custom("E-REDES", "end", top=r"\bcpe\b.*\bconsumo|consumo (registado|medido)"),
    _Custom("Enedis", "end", time=r"\bhorodate\b"),
    _Custom("AEMO", "end", time="settlement ?date|interval datetime", top=r"\b(rrp|regionid)\b"),
    _Custom("Netz Niederösterreich", "end", time="^messzeitpunkt", column="kwh|k wh"),
    _Custom("NSRDB", "start", top=r"\bnsrdb\b", is_certain=True),
)


def customary(layout: Layout, time_heading: str, heading: str) -> Meaning | None:
    titles = words(" ".join(cell for cells in layout.above for cell in cells))
    top = f"{titles} {words(' '.join([*layout.headings, *layout.metadata]))}".strip()
    for each in _CUSTOMS:
        pairs = (each.time, words(time_heading)), (each.column, words(heading)), (each.top, top)
        if all(re.search(pattern, text) for pattern, text in pairs):
            evidence = f"it is laid out as {each.publisher}'s files are"
            return Meaning(each.stamps, evidence, is_certain=each.is_certain)
    return None


def irradiance_instant_s(metadata: Mapping[str, str], heading: str) -> float | None:
    """Where irradiance is that of an instant, not a mean: how long after its stamp that is."""
    try:
        return float(metadata[IRRADIANCE_OFFSET].replace(",", ".")) * HOUR_S
    except (KeyError, ValueError):
        is_instant = metadata.get("source", "").upper() == "NSRDB" or "instant" in heading.lower()
        return 0.0 if is_instant else None
