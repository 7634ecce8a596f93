"""Days of 23 and 25 hours, however their hours are labelled and whichever way the table runs."""

import pandas as pd
import pytest

import drsim

from data_files import UTC, read, values_from

CHANGES = [
    ("Europe/Madrid", "2024-10-27"),
    ("Europe/Madrid", "2024-03-31"),
    ("America/New_York", "2024-11-03"),
    ("America/New_York", "2024-03-10"),
    ("America/Santiago", "2024-09-08"),
]


def three_days(zone, day, every="h"):
    """The intervals around a clock change, numbered in `x`. Each has its date and its `n` in it."""
    edges = (pd.Timestamp(day) + pd.Timedelta(days=days) for days in (-1, 2))
    starts = pd.date_range(*edges, freq=every, tz=zone, inclusive="left")
    frame = pd.DataFrame({"date": starts.strftime("%F"), "clock": starts.hour})
    frame["n"], frame["x"] = frame.groupby("date").cumcount(), frame.index + 100
    return frame, starts[0].tz_convert("UTC").tz_localize(None)


def clock(minutes):
    return f"{minutes // 60:02}:{minutes % 60:02}"


COUNTED = {
    "ranges": ("Hora", "h", lambda n: f"{n:02}-{n + 1:02}"),
    "ranges of quarters": ("Slot", "15min", lambda n: f"{clock(15 * n)} - {clock(15 * n + 15)}"),
    "starts": ("Time", "h", lambda n: clock(60 * n)),
    "ends": ("Time", "30min", lambda n: clock(30 * n + 30)),
    "from 0": ("Hour", "h", str),
    "with a letter": ("Heure", "h", lambda n: f"H{n + 1}"),
    "half-hours": ("Period", "30min", lambda n: n + 1),
}


@pytest.mark.slow
@pytest.mark.parametrize(("zone", "day"), CHANGES)
@pytest.mark.parametrize("name", COUNTED)
def test_counted_from_midnight(tmp_path, name, zone, day):
    heading, every, label = COUNTED[name]
    frame, start = three_days(zone, day, every)
    lines = [f"{row.date},{label(row.n)},{row.x}" for row in frame.itertuples()]
    lines = lines[::-1] if zone == "America/New_York" else lines
    series = read(tmp_path, [f"Date,{heading},x", *lines], timezone=zone)
    assert values_from(series, start, every) == list(frame["x"])


def labelled(frame, usual, spare):
    """Each hour by its end on the clock, and the second pass of the repeated one as `spare`."""
    again = frame.duplicated(["date", "clock"])
    hours = zip(frame["clock"] + 1, again, strict=True)
    return frame.assign(hour=[(spare if twice else usual).format(hour) for hour, twice in hours])


SHAPES = {
    "long": ("{:02}", "{:02}X"),
    "hours across": ("H{}", "H{}DST"),
    "days across": ("HE {}", "HE {}*"),
    "spare hour last": ("Hour {}", "Hour {}B"),
    "spare hour unnumbered": ("HE{:02}", "DST"),
    "spare hour as 25": ("{}", "25"),
}


@pytest.mark.slow
@pytest.mark.parametrize(("zone", "day"), CHANGES[:3])
@pytest.mark.parametrize("shape", SHAPES)
def test_a_spare_hour(tmp_path, shape, zone, day):
    frame, start = three_days(zone, day)
    frame = labelled(frame, *SHAPES[shape])
    table = frame[["date", "hour", "x"]].set_index("date")
    if shape != "long":
        hours = frame.sort_values("clock", kind="stable")["hour"].unique()
        hours = frame["hour"].unique() if shape.endswith(("last", "unnumbered")) else hours
        table = frame.pivot(index="date", columns="hour", values="x")[hours]
        table = table.T if shape == "days across" else table
    series = read(tmp_path, table.to_csv(), timezone=zone)
    assert values_from(series, start) == list(frame["x"])


@pytest.mark.parametrize(
    ("zone", "day", "labels"),
    [
        ("Europe/Vienna", "2024-10-27", "00:00 01:00 2A:00 2B:00 03:00"),
        ("Europe/Warsaw", "2024-10-27", "1 2 2a 3 4"),
        ("Europe/Oslo", "2024-10-27", "1 2 3A 3B 4"),
        ("America/Chicago", "2024-11-03", "01:00 02:00 02:00_DST 03:00 04:00"),
        ("America/New_York", "2024-03-10", "1 3 4 5 6"),
        ("America/New_York", "2024-03-10", "1 2 4 5 6"),
    ],
)
def test_labels_around_the_change(tmp_path, zone, day, labels):
    lines = [f"{day},{label.replace('_', ' ')},{n}" for n, label in enumerate(labels.split())]
    heading = "Time" if labels.startswith("00") else "Hour ending"
    series = read(tmp_path, [f"Date,{heading},x", *lines], timezone=zone)
    assert values_from(series, pd.Timestamp(day, tz=zone).tz_convert("UTC")) == [0, 1, 2, 3, 4]


@pytest.mark.parametrize("across", ["hours", "days"])
def test_an_hour_25_of_zero_on_other_days_is_blank(tmp_path, across):
    frame, start = three_days(*CHANGES[0])
    table = frame.assign(n=frame["n"] + 1).pivot(index="date", columns="n", values="x").fillna(0)
    text = (table if across == "hours" else table.T).to_csv()
    assert values_from(read(tmp_path, text, timezone=CHANGES[0][0]), start) == list(frame["x"])


@pytest.mark.parametrize("label", [lambda n: n + 1, lambda n: f"{n}-{n + 1}"])
def test_a_25th_hour_in_a_zone_without_one(tmp_path, label):
    lines = ["Date,Hour,x", *(f"2024-10-27,{label(n)},{n}" for n in range(25))]
    with pytest.raises(drsim.InputError, match="line 26: 2024-10-27 has a 25th hour, but not in"):
        read(tmp_path, lines, timezone="America/New_York")


@pytest.mark.parametrize(
    ("top", "label"),
    [
        (["Prices from,01.01.2024", "", "Uhrzeit,Mo 15.01.2024,Di 16.01.2024,Mittel"], "{0:02}:00"),
        ([",2024-01-15,2024-01-16,Mean", ",kWh,kWh,kWh"], "{0:02}:00 - {1:02}:00"),
        (["Hour,15 Jan 2024,16 Jan 2024,Mean"], "{1}"),
    ],
)
def test_days_as_columns_with_means_beside_and_below(tmp_path, top, label):
    lines = [f"{label.format(n, n + 1)},{n},{n + 24},{n + 12}" for n in range(24)]
    series = read(tmp_path, [*top, *lines, "Mean,11.5,35.5,23.5"], **UTC)
    assert values_from(series, "2024-01-15") == list(range(48))


def test_a_flag_tells_the_second_pass(tmp_path):
    lines = ["01:00,0,N", "02:00,2,Y", "02:00,1,N", "03:00,3,N"]
    lines = ["Date,HourEnding,x,DSTFlag", *(f"2024-11-03,{line}" for line in lines)]
    series = read(tmp_path, lines, timezone="America/Chicago")
    assert values_from(series, "2024-11-03 05:00") == [0, 1, 2, 3]


def test_hours_1_to_23_of_a_short_day_count_from_1(tmp_path):
    lines = ["Fecha;Hora;x", *(f"31/03/2024;{n + 1};{n}" for n in range(23))]
    series = read(tmp_path, lines, timezone="Europe/Madrid")
    assert values_from(series, "2024-03-30 23:00") == list(range(23))


DAY = {hour: 100 + hour for hour in range(1, 25)}
ACROSS = ",".join(map(str, DAY.values()))


@pytest.mark.parametrize(
    "content",
    [
        ["Prices for 15.01.2024", "Created 14.01.2024", "", "Hour;x", *(f"{n};{DAY[n]}" for n in DAY)],
        ["01/15/2024", "Node," + ",".join(f"HE {n}" for n in DAY), f"A,{ACROSS}"],
        ["Day," + ",".join(f"HE {n}:00" for n in DAY), "2024-01-14", f"2024-01-15,{ACROSS}"],
        ["Date,Hour,x", *(f"2024-01-15,{n:02}00,{DAY[n]}" for n in DAY)],
        {"2024-01-15": list(DAY.values())},
        [{"Hour ending": n, "2024-01-15": DAY[n], "2024-01-16": None} for n in DAY],
    ],
    ids=["date above", "date above hours", "a blank day", "0100", "a list", "records"],
)  # fmt: skip
def test_one_day(tmp_path, content):
    assert values_from(read(tmp_path, content, **UTC), "2024-01-15") == list(DAY.values())
