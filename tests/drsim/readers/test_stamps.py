"""Whether stamps are starts or ends."""

import pytest

import drsim

from data_files import BERLIN, UTC, load_kwh, read, rows, save, values_from, with_load

DAYS = rows("2024-01-15 00:15", 2 * 96)
PART = rows("2024-01-15 13:15", 8)


def midnight_as(clock):
    return [
        row.replace("16 00:00", f"15 {clock}").replace("17 00:00", f"16 {clock}") for row in DAYS
    ]


def with_ranges(form):
    ends = rows("2024-01-15 23:30", 4)
    clocks = ["23:15", "23:30", "23:45", "00:00", "00:15"]
    return ["t,x,slot", *(f"{row},{form.format(*clocks[n : n + 2])}" for n, row in enumerate(ends))]


ENDS = {
    "whole days": (["t,x", *DAYS], "00:00"),
    "newest first": (["t,x", *DAYS[::-1]], "00:00"),
    "24:00": (["t,x", *midnight_as("24:00")[40:-9]], "10:00"),
    "23:59": (["t,x", *midnight_as("23:59")[40:-9]], "10:00"),
    "23:59:59": (["t,x", *midnight_as("23:59:59")[40:-9]], "10:00"),
    "00:00 on the day that it closes": (["t,x", *midnight_as("00:00")], "00:00"),
    "that, newest first": (["t,x", *midnight_as("00:00")[::-1]], "00:00"),
    "a second early": (["t,x", *rows("2024-01-15 13:14:59", 8, form="%F %T")], "13:00"),
    "ranges beside": (with_ranges("{}-{}"), "23:15"),
    "ranges in brackets": (with_ranges("[{}-{})"), "23:15"),
    "heading": (["Read Date and End Time,x", *PART], "13:00"),
    "compound heading": (["Endzeit,x", *PART], "13:00"),
    "title": (["Times mark the end of each interval", "", "t,x", *PART], "13:00"),
    "E-REDES": (["Data,Consumo registado (kW)", *PART], "13:00"),
    "Enedis": (["Horodate,Valeur", *PART], "13:00"),
    "AEMO": (["SETTLEMENTDATE,RRP", *PART], "13:00"),
    "Open-Meteo's radiation": (
        ["utc_offset_seconds,0", "", "time,direct_radiation", *PART],
        "13:00",
    ),
}


@pytest.mark.parametrize(("lines", "start"), ENDS.values(), ids=ENDS)
def test_ends_are_recognised(tmp_path, lines, start):
    values = values_from(read(tmp_path, lines, **UTC), f"2024-01-15 {start}", "15min")
    assert values == [(1, 3, 2, 4)[n % 4] for n in range(len(values))]


@pytest.mark.parametrize(
    ("lines", "start"),
    [
        (["t,x", *rows("2024-01-15", 97)], "00:00"),
        (["Start,x", *DAYS], "00:15"),
        (["t,x", *PART], "13:15"),
        (["utc_offset_seconds,0", "", "time,temperature_2m", *PART], "13:15"),
        (["Period ending: 31 January", "", "t,x", *PART], "13:15"),
    ],
)
def test_starts_stay_starts(tmp_path, lines, start):
    assert values_from(read(tmp_path, lines, **UTC), f"2024-01-15 {start}", "15min")[0] == 1


def test_the_key_outranks_the_evidence(tmp_path):
    series = read(tmp_path, ["t,x", *DAYS], stamps="start", **UTC)
    assert values_from(series, "2024-01-15 00:15", "15min")[0] == 1


def test_only_ends_fit_this_clock_change(tmp_path):
    lines = [f"2024-03-31 {t},{n}" for n, t in enumerate(["01:30", "01:45", "02:00", "03:15"])]
    assert values_from(read(tmp_path, lines, **BERLIN), "2024-03-31 00:15", "15min") == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("lines", "keys"),
    [
        (["t,x", *DAYS[:100]], UTC),
        (["t,x", *rows("2024-01-15 01:00", 24, "h")], BERLIN),  # a whole day in UTC, as starts
        (["t,x", *rows("2024-01-15 01:00", 24, "h", "%FT%R+01:00")], {}),
        (["Horodate,Valeur", *rows("2024-01-15", 96)], UTC),
    ],
)
def test_open_evidence_asks(tmp_path, lines, keys):
    with pytest.raises(drsim.InputError, match='set stamps = "end"'):
        read(tmp_path, lines, **keys)


def test_a_meter_without_evidence_warns(tmp_path):
    file = save(tmp_path, ["t,kWh", *rows("2024-01-15 13:00", 8)])
    [note] = with_load(file, "2024-01-15T12:00", "1h", **BERLIN).notes
    assert "do not show whether they are starts or ends" in note
    assert not with_load(file, "2024-01-15T12:00", "1h", stamps="start", **BERLIN).notes


def test_instants_need_no_answer(tmp_path):
    file = save(tmp_path, ["t,kW", *DAYS[:100]])
    assert load_kwh(file, "2024-01-15T01:00", "1h", between="linear", **UTC) == [2.5]
    totals = [f"{row[:16]},{500 + n}" for n, row in enumerate(DAYS[:100])]
    file = save(tmp_path, ["t,kWh", *totals])
    assert load_kwh(file, "2024-01-15T01:00", "1h", cumulative=True, **UTC) == [4]


def test_dates_and_times_pair_up_in_any_order(tmp_path):
    lines = [
        "x;Until (time);Until (date);From (time);From (date)",
        "1;00:00;16/01/2024;23:00;15/01/2024",
        "2;01:00;16/01/2024;00:00;16/01/2024",
    ]
    assert values_from(read(tmp_path, lines, **UTC), "2024-01-15 23:00") == [1, 2]


def test_hours_and_their_quarters_both_count_from_1(tmp_path):
    lines = [f"2024-01-15,{n // 4 + 1},{n % 4 + 1},{n}" for n in range(96)]
    series = read(tmp_path, ["Date,Delivery Hour,Delivery Interval,x", *lines], **UTC)
    assert values_from(series, "2024-01-15", "15min") == list(range(96))
