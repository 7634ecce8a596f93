"""A file may state its zone, and whether its stamps are ends, in many places. They must agree."""

import io

import openpyxl
import pandas as pd
import pytest

import drsim

from data_files import BERLIN, UTC, read, save, values_from, with_load

CHICAGO, NEW_YORK = {"timezone": "America/Chicago"}, {"timezone": "America/New_York"}
VALUES = [1, 3, 2, 4, 6, 5]
START = "2024-07-15 10:00"


def table(columns, every="h", top=(), below=(), start=START):
    """`columns` give each heading a zone, the steps by which it is late, and perhaps a format."""
    starts = pd.date_range(start, periods=len(VALUES), freq=every, tz="UTC")
    cells = {}
    for heading, (zone, steps, *form) in columns.items():
        times = (starts + steps * starts.freq).tz_convert(zone)
        text = times.strftime(form[0] if form else "%Y-%m-%d %H:%M")
        cells[heading] = times.as_unit("s").asi8 if form == ["unix"] else text
    lines = pd.DataFrame({**cells, "x": VALUES}).to_csv(index=False).splitlines()
    return [*top, *[""] * bool(top), *lines, *below]


ZONES_IN_HEADINGS = {
    "UTC": ["Minutes15UTC", "GMTTime", "UTCTIMESTAMP", "datetimeutc", "Tijd (UT)", "Heure TU"],
    "America/New_York": ["datetime_ept", "Time (EST/EDT)", "Time (Eastern Time)"],
    "Etc/GMT+5": ["Time (EST)", "Time (UTC-05:00)"],
    "Etc/GMT-10": ["Time (AEST)"],
    "Europe/Berlin": ["Zeit (MESZ)", "CET (UTC+1) / CEST (UTC+2)", "t [Europe/Berlin]"],
    "Asia/Tokyo": ["TimeJST"],
}


@pytest.mark.parametrize(
    ("zone", "heading"), [(zone, each) for zone, own in ZONES_IN_HEADINGS.items() for each in own]
)
def test_a_zone_in_the_heading(tmp_path, zone, heading):
    assert values_from(read(tmp_path, table({heading: (zone, 0)})), START) == VALUES


LOCAL = {"time": ("Europe/Berlin", 0)}
IN_UTC, UTC_ENDS = {"time": ("UTC", 0)}, {"time": ("UTC", 1)}
AROUND = {
    "title": (table(IN_UTC, top=["All times are in UTC"]), {}),
    "German title": (table(LOCAL, top=["Alle Zeitangaben in MEZ/MESZ"]), {}),
    "footer": (table(IN_UTC, below=["", "Les heures sont en UTC"]), {}),
    "comment below": (table(LOCAL, below=["# times: Europe/Berlin"]), {}),
    "legend": (table(UTC_ENDS, top=["# time : tijdvak, eindigt op dit uur UT"]), {}),
    "offset": (table(LOCAL, top=["UTC offset: +02:00"]), {}),
    "standard time": (table({"time": ("Etc/GMT+5", 1)}, top=["All Hours-Ending are Eastern Standard Time (EST)"]), {}),
    "that, with the place's zone": (table({"time": ("Etc/GMT+5", 0)}, top=["Times are Eastern Standard Time"]), NEW_YORK),
    "LST": (table({"Date/Time (LST)": ("Etc/GMT+6", 0)}), CHICAGO),
    "normaltid": (table({"Tid(norsk normaltid)": ("Etc/GMT-1", 0)}), {"timezone": "Europe/Oslo"}),
    "another continent's EST": (table({"Time (EST)": ("Etc/GMT-10", 0)}), {"timezone": "Australia/Brisbane"}),
    "the time of export": (table(LOCAL, top=["Prices as of 2024-07-16 08:00 UTC", "Generated in UTC"]), BERLIN),
    "words that are no zones": (table(LOCAL, top=["Region WEST", "Le temps est humide", "EST = estimated"]), BERLIN),
    "a Windows zone": (table(LOCAL, top=["Time zone: (UTC+01:00) Amsterdam, Berlin"]), BERLIN),
    "a column of zones": (table({**LOCAL, "Time Zone": ("Europe/Berlin", 0, "%Z")}), {}),
    "a column of offsets": (table({**LOCAL, "utc_offset": ("Europe/Berlin", 0, "%z")}), {}),
    **{
        title: (table(UTC_ENDS, top=[title]), UTC)
        for title in (
            "Zeitstempel bezeichnen das Ende des Messintervalls",
            "L'horodatage marque la fin de l'intervalle",
            "La hora indica el final del periodo",
            "Tijd is het einde van het uur",
            "Means over the preceding hour",
            "Timestamp: end",
            "Each value covers the hour before its timestamp",
            "x: energy in the previous hour",
        )
    },
    **{
        heading: (table({heading: ("UTC", 1)}), {})
        for heading in ("GMTIntervalEnd", "GMTINTERVALEND", "UTCEndTime", "Intervallende (UTC)")
    },
    "the file's extent": (table(IN_UTC, top=["End of period: 16 July", "Period end,2024-07-16"]), UTC),
    "a billing period": (table(IN_UTC, top=["Meter,Billing period end", "7,2024-07-16", "For the period ending July 16"]), UTC),
    "a comparison": (table(IN_UTC, top=["Compared with the previous hour", "Due at the end of the billing period"]), UTC),
    "a company": (table(LOCAL, top=["GMT Energy Ltd", "Model run 06 UTC", "LST from a satellite"]), BERLIN),
    "both seasons": (table(LOCAL, top=["Zeiten in Sommerzeit bzw. Winterzeit"]), BERLIN),
    "JSON keys": ({"meta": {"note": "Times are UTC", "timestamps": "end"}, "data": [row.split(",") for row in table(UTC_ENDS)]}, {}),
}  # fmt: skip


@pytest.mark.parametrize(("content", "keys"), AROUND.values(), ids=AROUND)
def test_around_the_table(tmp_path, content, keys):
    assert values_from(read(tmp_path, content, **keys), START) == VALUES


@pytest.mark.parametrize(("heading", "keys"), [("t (LST)", CHICAGO), ("t (CST)", {})])
def test_a_clock_that_was_not_asked_for_is_to_be_confirmed(tmp_path, heading, keys):
    file = save(tmp_path, table({heading: ("Etc/GMT+6", 0)}))
    [note] = with_load(file, "2024-07-15T10:00", "1h", unit="kW", stamps="start", **keys).notes
    assert 'set timezone = "UTC-06:00" to confirm' in note


def test_on_another_sheet(tmp_path):
    book = openpyxl.Workbook()
    for line in ("time: end of the interval, in UTC", "x: temperature in 0.1 °C"):
        book.active.append(line.split(": "))
    sheet = book.create_sheet("Data")
    for line in table(UTC_ENDS):
        sheet.append(line.split(","))
    book.save(data := io.BytesIO())
    assert values_from(read(tmp_path, data.getvalue()), START) == [x / 10 for x in VALUES]


HERE = "America/Chicago"
TWINS = {
    "UTC says end": {"Interval": (HERE, 1), "GMTIntervalEnd": ("UTC", 1)},
    "local says end": {"Hour ending": (HERE, 1), "UTC": ("UTC", 1)},
    "local end beside a start in UTC": {"UTC": ("UTC", 0), "Local end": (HERE, 1)},
    "local start beside an end in UTC": {"Start": (HERE, 0), "GMT": ("UTC", 1)},
    "both say their own": {"Start": (HERE, 0), "End (UTC)": ("UTC", 1)},
    "neither says": {"TimeCT": (HERE, 0, "%m/%d/%Y %H:%M"), "Time5UTC": ("UTC", 0)},
    "one clock twice": {"Interval": (HERE, 1), "IntervalEnd": (HERE, 1)},
    "a lone clock": {"Timestamp": (HERE, 1), "End time": (HERE, 1, "%H:%M")},
    "Unix time": {"Local": (HERE, 0), "timestamp": ("UTC", 0, "unix")},
    "a zone each": {"Time (CST/CDT)": (HERE, 1), "End (EPT)": ("America/New_York", 1)},
}


@pytest.mark.slow
@pytest.mark.parametrize("name", TWINS)
def test_a_second_column_of_times(tmp_path, name):
    spans = (START, "5min", 1), ("2024-03-10 05:00", "h", -1), ("2024-11-03 04:00", "h", 1)
    for start, every, order in spans:
        lines = table(dict(list(TWINS[name].items())[::order]), every, start=start)
        assert values_from(read(tmp_path, lines, column="x", **CHICAGO), start, every) == VALUES


def test_a_chosen_column_learns_from_the_other(tmp_path):
    lines = table(TWINS["UTC says end"])
    assert values_from(read(tmp_path, lines, time_column="Interval", **CHICAGO), START) == VALUES


def test_local_days_show_ends_beside_utc(tmp_path):
    lines = table({"UTC": ("UTC", 1), "Local": (HERE, 1)}, "4h", start="2024-07-15 05:00")
    assert values_from(read(tmp_path, lines, **CHICAGO), "2024-07-15 05:00", "4h") == VALUES


def test_the_minutes_tell_without_a_zone(tmp_path):
    for name in ("local says end", "local end beside a start in UTC"):
        assert values_from(read(tmp_path, table(TWINS[name], "15min")), START, "15min") == VALUES


def test_a_column_of_zones_orders_the_repeated_hour(tmp_path):
    columns, start = {"t": (HERE, 0), "Time Zone": (HERE, 0, "%Z")}, "2024-11-03 06:00"
    heading, *lines = table(columns, "30min", start=start)
    assert values_from(read(tmp_path, [heading, *sorted(lines)]), start, "30min") == VALUES


DISAGREEMENTS = {
    "heading says that its clock is UTC, but its metadata says Europe/Berlin": (table({"t (UTC)": ("UTC", 0)}, top=["Time zone: Europe/Berlin"]), {}, UTC),
    "legend says that its clock is UTC, but its title says": (table(LOCAL, top=["time: in UTC", "All times are CET/CEST"]), {}, BERLIN),
    "title says that its clock is UTC, not Europe/Berlin": (table(IN_UTC, top=["Times in UTC"]), BERLIN, {}),
    "clock is UTC-05:00, not America/New_York": (table({"t (EST)": ("Etc/GMT+5", 0)}), NEW_YORK, {}),
    "clock is UTC, not America/Chicago": (table({"UTC": ("UTC", 0), "Local": ("Europe/Oslo", 0)}), CHICAGO, {}),
    "'UTC' and 'CET/CEST' are not the same times": (table({"UTC": ("UTC", 0), "CET/CEST": ("Etc/GMT-1", 0)}), {}, {"time_column": "UTC"}),
    "not the same times if the first is on Europe/Berlin": (table(TWINS["Unix time"]), BERLIN, CHICAGO),
    "ends, as its title says so, but starts, as their heading": (table({"Start": ("UTC", 1)}, top=["Times are hour-ending"]), UTC, {"stamps": "end", **UTC}),
    "ends, as their heading says so, but starts, as the legend": (table({"End": ("UTC", 0)}, top=["End: start of the interval"]), UTC, {"stamps": "start", **UTC}),
    "ends, as 'End' has the same times as ends, but starts": (table({"Start UTC": ("UTC", 0), "End": (HERE, 0)}), CHICAGO, {"stamps": "start"}),
    "'tz' says that its clock is not UTC": (["t,tz,x", *(f"2024-07-15 {h}:00,{z},{x}" for h, z, x in zip((5, 6, 7, 7, 8, 9), ["CDT"] * 3 + ["CST"] * 3, VALUES, strict=True))], UTC, {}),
    "holds ends, but its clock is not known": (table(TWINS["local says end"]), {}, CHICAGO),
}  # fmt: skip


@pytest.mark.parametrize("words", DISAGREEMENTS)
def test_disagreement_is_refused_until_a_key_settles_it(tmp_path, words):
    lines, keys, settling = DISAGREEMENTS[words]
    with pytest.raises(drsim.InputError, match=words):
        read(tmp_path, lines, **keys)
    assert values_from(read(tmp_path, lines, **settling), START) == VALUES


PLACES = {"0": (52.5, 7200, "Europe/Berlin"), "1": (40.7, -14400, "America/New_York")}


@pytest.mark.parametrize("form", ["CSV", "JSON"])
def test_each_of_several_places_keeps_its_offset(tmp_path, form):
    times = [f"2024-07-15T{hour}:00" for hour in (12, 13, 14)]
    if form == "JSON":
        names = ("latitude", "utc_offset_seconds", "timezone")
        content = [
            {"location_id": n, **dict(zip(names, own, strict=True)), "hourly": {"time": times, "x": [1, 3, n]}}
            for n, own in PLACES.items()
        ]  # fmt: skip
    else:
        content = ["location_id,latitude,utc_offset_seconds,timezone"]
        content += [",".join(map(str, (n, *own))) for n, own in PLACES.items()]
        content += ["", "location_id,time,x"]
        content += [f"{n},{t},{x}" for n in PLACES for t, x in zip(times, (1, 3, n), strict=True)]
    with pytest.raises(drsim.InputError, match="choose one with where"):
        read(tmp_path, content)
    for place, start in enumerate(("2024-07-15 10:00", "2024-07-15 16:00")):
        series = read(tmp_path, content, where={"location_id": place})
        assert values_from(series, start) == [1, 3, place]
