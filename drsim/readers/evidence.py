"""All that a file states about its times, gathered from wherever it stands."""

from collections.abc import Sequence
from dataclasses import dataclass

from drsim.readers.layout import Layout
from drsim.readers.legend import Legend
from drsim.readers.meaning import Meaning
from drsim.readers.publishers import customary
from drsim.readers.stated_stamps import claims_of_column, claims_of_file
from drsim.readers.stated_zones import (
    StatedZone,
    has_no_summer_time,
    zones_of_column,
    zones_of_file,
)
from drsim.readers.time_fields import TYPICAL_YEAR, TimeFields, has_word
from drsim.readers.twins import Probe, Twin, other_times, twins_of


@dataclass(frozen=True)
class Evidence:
    """`own_` is said of the chosen column of times, and `file_` of no column in particular."""

    heading: str
    own_zones: list[StatedZone]
    file_zones: list[StatedZone]
    has_no_summer_time: bool
    own_claims: list[Meaning]
    file_claims: list[Meaning]
    custom: Meaning | None
    twins: list[Twin]


def gather(
    layout: Layout, legend: Legend, time: TimeFields, position: int, probes: Sequence[Probe]
) -> Evidence:
    """For the column of values at `position`. `probes` are rows from all over the table."""
    heading = layout.headings[position]
    twins = list(twins_of(other_times(layout, time), probes, legend))
    own_zones, own_claims = zones_of_column(time, legend), claims_of_column(time, legend)
    titles = [*legend.titles, legend.of({position} & legend.defined)]
    file_zones = zones_of_file(layout.metadata, titles)
    if has_word(time.heading, "local|lokal|lokale|locale|ortszeit"):
        file_zones = [each for each in file_zones if str(each.zones[0]) != "UTC"]
    # Where there are two columns of times, a title may speak of the other.
    file_claims = [] if own_claims and twins else claims_of_file(legend, position, heading)
    return Evidence(
        time.heading,
        own_zones,
        file_zones,
        time.year == TYPICAL_YEAR
        or has_no_summer_time(f"{time.heading}; {legend.of(time.fields)}", titles),
        own_claims,
        file_claims,
        customary(layout, time.heading, heading),
        twins,
    )
