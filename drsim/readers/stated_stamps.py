"""What a file says in words of whether its stamps are starts or ends."""

import re

from drsim.readers.column import Stamps
from drsim.readers.legend import Legend
from drsim.readers.meaning import Meaning
from drsim.readers.time_fields import TimeFields, words

_SPAN = (
    r"(?:(?:half.|quarter.)?hour|interval|period|time ?step|slot)s?|\w*intervalle?s?|\w*stunde"
    r"|\w*periode[nt]?|zeitschritts|(?:demi.)?heure|pas de temps|periodo|intervall?o|h?ora"
    r"|uur(?:vak)?|kwartier|intervallet|timen|timmen"
)
_OF = r"(?:of|de[sr]?|jede[sr]|eine[sr]|d[uoa]|del|dell.|di|van|av|af)"
_EDGES: dict[Stamps, tuple[str, str]] = {
    "end": ("ende?s?|fin|final|fim|fine|einde?|slutt?(?:en|et|ningen)?", "ending|ended|ende?"),
    "start": (
        "starts?|starten|beginning|beginn?|anfang|debut|inicio|comienzo|inizio|borjan",
        "beginning|starting|start|beginn?|anfang",
    ),
}
_STAMP = r"time ?stamps?|stamps?|times?|zeitstempel|label\w*|convention|reference|alignment"
_QUALIFIER = (
    r"the|each|every|its|an?|l|l[ae]|el|cada|chaque|het|de|elke?|ieder|ogni|jeweiligen|time"
    r"|\d+[- ]?min\w*|measure\w*|averaging|metering|trading|settlement|dispatch|recording|hourly"
)
# "Period ending: 31 January" and "for the period ending January 31" give the file's extent.
_NO_DATE = r"\b(?! ?:|[,;= ]*\d|[,;= ]+(?:on )?(?:\w+,? )?\w{3,}\.?,? \d\d?\b(?!:))"


def _pattern(edge: str, suffix: str) -> re.Pattern[str]:
    return re.compile(
        rf"\b(?:(?:{_SPAN})[ -]?(?:{suffix})"
        rf"|(?:{edge})[ -]{_OF}[ -]?(?:(?:{_QUALIFIER})[ '’]){{0,3}}?(?:{_SPAN})){_NO_DATE}"
        rf"|\b(?:{_STAMP}) ?[:=,;] ?(?:{edge}|{suffix})\W*$"
    )


_PHRASES = {stamps: _pattern(*edges) for stamps, edges in _EDGES.items()}
_SHORT_SPAN = r"(?:half.)?hour|interval|time ?step|minutes|minuten|stunde|uur(?:vak)?|heure|h?ora"
_BEFORE = re.compile(
    r"\b(?:(?:over|during|in|for|of|uber|der|van) (?:the |die |der |het |de )?"
    r"(?:preceding|previous|afgelopen|voorafgaande|vorangegangenen?|vorhergehenden?) "
    rf"(?:\d+ )?(?:{_SHORT_SPAN})|(?:{_SHORT_SPAN}) (?:precedente?|anterior))\b"
    rf"|\bpreceding (?:\d+ )?(?:{_SHORT_SPAN}) (?:mean|sum|average)"
    rf"|\b(?:{_SHORT_SPAN}) (?:before|preceding|prior to) (?:the|its|each) (?:{_STAMP})\b"
    r"|\bright.label"
)
# In the legend of a column of times, no more is needed.
_VERBS: dict[Stamps, str] = {
    "end": r"^end\b|\b(?:ending|ends at|end ?time|eindigt|eindigend|endet|endend|termina\w*)\b",
    "start": r"^start\b|\b(?:beginning|starting|starts at|start ?time|begint|beginnt|beginnend)\b",
}


def stamps_in(text: str, is_of_times: bool = False) -> list[Stamps]:
    """What a sentence says. One that speaks of both starts and ends says neither."""
    text = words(text)
    said = [
        stamps
        for stamps, phrase in _PHRASES.items()
        if phrase.search(text)
        or (stamps == "end" and _BEFORE.search(text))
        or (is_of_times and re.search(_VERBS[stamps] + _NO_DATE, text))
    ]
    return said if len(said) == 1 else []


def claims_of_column(time: TimeFields, legend: Legend) -> list[Meaning]:
    """What a column of times says of itself."""
    claims = [Meaning(time.marks, "a column of ranges shows it")] if time.marks else []
    if time.says_end or time.says_start:
        claims.append(Meaning("end" if time.says_end else "start", "their heading says so"))
    said = stamps_in(legend.of(time.fields & legend.defined), is_of_times=True)
    return claims + [Meaning(stamps, "the legend says so") for stamps in said]


def claims_of_file(legend: Legend, position: int, heading: str) -> list[Meaning]:
    """What the titles say, and the heading and legend of the column of values."""
    texts = [(line, "its title") for line in legend.titles]
    texts.append((legend.of({position} & legend.defined), "the legend"))
    if not _BEFORE.search(words(heading)):  # which would be a lagged copy of another column
        texts.append((heading, "the heading of the values"))
    return [
        Meaning(stamps, f"{source} says so", is_certain=False)
        for text, source in texts
        for stamps in stamps_in(text)
    ]
