"""Several registers as one series."""

import pytest
from pytest import approx

import drsim

from data_files import BERLIN, load_kwh, read, save, values_from

BOTH = {"column": ["day", "night"]}


def registers(day, night, units=("kWh", "kWh")):
    pairs = enumerate(zip(day.split(","), night.split(","), strict=True))
    top = f"t,day ({units[0]}),night ({units[1]})"
    return [top, *(f"2024-01-15T{hour:02}:00Z,{a},{b}" for hour, (a, b) in pairs)]


@pytest.mark.parametrize(("day", "night"), [(",,3,4,", "1,2,,,0"), ("0,0,3,4,0", "1,2,0,0,0")])
def test_columns_complement_each_other(tmp_path, cli, day, night):
    file = save(tmp_path, registers(day, night))
    assert load_kwh(file, "2024-01-15", "5h", **BOTH) == approx([1, 2, 3, 4, 0])
    printed = cli("read", file, "--column", "day", "--column", "night").out
    assert [line[21:] for line in printed.splitlines()[1:]] == list("12340")


def test_a_blank_beside_an_idle_register_is_a_gap(tmp_path):
    assert list(read(tmp_path, registers("0,0,0,4", "1,,3,0"), **BOTH)) == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("day", "night"),
    [("700,700,700,703,707", "500,501,503,503,503"), (",,700,703,707", "500,501,503,,")],
)
def test_running_totals_add_up(tmp_path, day, night):
    file = save(tmp_path, registers(day, night))
    assert list(drsim.read(file, **BOTH)) == [1200, 1201, 1203, 1206, 1210]
    assert load_kwh(file, "2024-01-15", "4h", cumulative=True, **BOTH) == approx([1, 2, 3, 4])


def test_overlap_is_added_only_on_request(tmp_path):
    lines = registers(",1,3", "1,1,")
    with pytest.raises(drsim.InputError, match="both have a value at 2024-01-15 01:00"):
        read(tmp_path, lines, **BOTH)
    assert list(read(tmp_path, lines, overlap="add", **BOTH)) == [1, 2, 3]


def test_units_must_agree(tmp_path):
    with pytest.raises(drsim.InputError, match="differ in their units"):
        read(tmp_path, registers(",2", "1,", ("kWh", "Wh")), **BOTH)


def test_conditions_on_two_headings_both_hold_through_a_clock_change(tmp_path, cli):
    lines = ["start,meter,register,x"]
    for n, clock in enumerate(["01:00", "02:00", "02:00", "03:00"], 1):
        own = {"A,day": n * (n > 2), "A,night": n * (n <= 2), "A,export": 7, "B,day": 9}
        lines += [f"2024-10-27 {clock},{labels},{value}" for labels, value in own.items()]
    where = {"meter": "A", "register": ["day", "night"]}
    series = read(tmp_path, lines, where=where, **BERLIN)
    assert values_from(series, "2024-10-26 23:00") == [1, 2, 3, 4]
    flags = "--where register=day --where meter=A --where Register=night --timezone Europe/Berlin"
    printed = cli("read", save(tmp_path, lines), *flags.split()).out
    assert [line[21:] for line in printed.splitlines()[1:]] == list("1234")
    with pytest.raises(drsim.InputError, match=r"no row has 'nihgt' .* 'day', 'night', 'export'"):
        read(tmp_path, lines, where={**where, "register": ["day", "nihgt"]}, **BERLIN)


def test_no_repeated_flag_is_dropped(tmp_path, cli):
    file = save(tmp_path, registers(",2", "1,"))
    ended = cli("read", file, "--stamps", "start", "--stamps", "end")
    assert (ended.code, ended.err) == (
        2,
        "drsim: --stamps is given as 'start' and 'end'; keep one\n",
    )
    assert "twice" in cli("read", file, "--column", "day", "--column", "2").err
    assert "sheet is not used" in cli("read", file, "--column", "day", "--sheet", "A").err
