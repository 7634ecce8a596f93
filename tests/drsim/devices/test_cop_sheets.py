"""COP tables from data sheets, in the layouts that makers use."""

import openpyxl
import pytest

import drsim

TABLE = {"source_c": [-7, 2, 7], "sink_c": [35, 55], "cop": [[2.5, 3.5, 4.5], [1.5, 2, 3]]}
MATRIX = ",A-7,A2,A7\nW35,2.5,3.5,4.5\nW55,1.5,2,3\n"
POINTS = [(-7, 35, 2.5), (2, 35, 3.5), (7, 35, 4.5), (7, 55, 3), (2, 55, 2), (-7, 55, 1.5)]
BARE = "COP,-7,2,7\n35,2.5,3.5,4.5\n55,1.5,2,3\n"


def lines(heading, row):
    return "\n".join([heading, *(row.format(a, w, cop, 2 * cop) for a, w, cop in POINTS)])


def room_with(way="heating", **actuator):
    room = {"kind": "room", "capacity_kj_per_k": 2000, "loss_w_per_k": 100, "initial_c": 21}
    room |= {"min_c": 20, "max_c": 24, way: {"power_kw": 1, **actuator}}
    return drsim.load_scenario("winter", duration="1h", devices={"room": room})


@pytest.fixture
def read(tmp_path):
    def table(text, way="heating", **keys):
        (path := tmp_path / "sheet.csv").write_text(text, "utf-8")
        home = room_with(way, cop_table={"file": path, **keys})
        return home.to_dict()["devices"]["room"][way]["cop_table"]

    return table


LAYOUTS = {
    "letters": MATRIX,
    "bare numbers": BARE,
    "sinks across": ",35,55\n-7,2.5,1.5\n2,3.5,2\n7,4.5,3",
    "no corner": "-7 2 7\n35 2.5 3.5 4.5\n55 1.5 2 3",
    "titles, commas, falling": "Acme 8 kW, 2024;;\n\nLeistungszahl;Außentemperatur\n"
    "Vorlauf;+7 °C;2 °C;−7 °C\n55°C;3,0;2,0;1,5\n35°C;4,5;3,5;2,5\nNach EN 14511",
    "a label at the side": ",,-7,2,7\nFlow,35,2.5,3.5,4.5\n,55,1.5,2,3",
    "a COP in each heading": "Outdoor,cop_w35,cop_w55\n-7,2.5,1.5\n2,3.5,2\n7,4.5,3",
    "columns in groups": ",W35,,W55,\nAir,Capacity,Power input,Capacity,Power input\n"
    "-7,5,2,6,4\n2,7,2,8,4\n7,9,2,12,4",
    "rows in groups": ",,A-7,A2,A7\nW35,Capacity,5,7,9\n,COP,2.5,3.5,4.5\n"
    "W55,Capacity,6,8,12\n,COP,1.5,2,3",
    "a matrix for each quantity": "Heating capacity (kW)\n,-7,2,7\n35,5,7,9\n55,6,8,12\n\n"
    "Power input (W)\n,-7,2,7\n35,2000,2000,2000\n55,4000,4000,4000",
    "points": lines("Point,Heat (kW),COP", "A{0}/W{1},{3},{2}"),
    "points last": lines("COP,,Point", "{2},,A{0}/W{1}"),
    "points with a return": lines("Point,Power output,Power input", "A{0}/W30-{1},{3},2"),
    "points alone": lines("", "A{0}W{1},{2}"),
    "points with their quantity": lines(
        "SCOP,,4.8", "Heating capacity A{0}/W{1},kW,{3}\nCOP A{0}/W{1},-,{2}"
    ),
    "points across": ",A-7/W35,A2/W35,A7/W35,A-7/W55,A2/W55,A7/W55\n"
    "Capacity,5,7,9,6,8,12\nCOP,2.5,3.5,4.5,1.5,2,3",
    "a row of units": lines("Air,Water,Heat,Input\n°C,°C,kW,W", "{0},{1},{3},2000"),
    "one quantity first": lines("COP,source,sink", "{2},{0},{1}"),
    "columns": lines("model,sink_c,source_c,cop", "X,{1},{0},{2}"),
    "heat and power": lines(
        "Outdoor (°C),Flow (°C),Heating capacity (kW),Input power (W)", "{0},{1},{3},2000"
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_table(read, layout):
    assert read(LAYOUTS[layout]) == TABLE


@pytest.mark.parametrize("text", ["outdoor,COP\n7,4\n-7,2", "Outdoor,-7,7\nCOP,2,4"])
def test_a_sheet_without_sinks_is_one_row(read, text):
    assert read(text) == {"source_c": [-7, 7], "cop": [[2, 4]]}


def test_in_cooling_the_warmer_side_is_the_source(read):
    table = {"source_c": [25, 35], "sink_c": [7, 18], "cop": [[4, 3], [5.5, 4.2]]}
    assert read("EER,7,18\n25,4,5.5\n35,3,4.2", "cooling") == table
    assert read("EER,25,35\n7,4,3\n18,5.5,4.2", "cooling") == table


@pytest.mark.parametrize(
    ("text", "key", "value", "cop"),
    [
        (",10,20\n15,3,2\n25,4,3", "across", "sink", [[3, 4], [2, 3]]),
        ("Point,COP min,COP max\nA2/W35,4,3\nA7/W35,5,4", "cop_column", "max", [[3, 4]]),
        ("t_out,sink,COP\n2,35,3\n7,35,4", "source_column", "t_out", [[3, 4]]),
        (
            "source,t_out,COP\n2,35,3\n7,55,2\n7,35,4\n2,55,1",
            "sink_column",
            "t_out",
            [[3, 4], [1, 2]],
        ),
        (";A2;A7\nW35;3,125;4,250", "decimal", ",", [[3.125, 4.25]]),
    ],
)
def test_what_is_ambiguous_names_the_key_that_settles_it(read, text, key, value, cop):
    with pytest.raises(drsim.InputError, match=f"sheet.csv: .*set {key} "):
        read(text)
    assert read(text, **{key: value})["cop"] == cop


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MATRIX.replace(",3\n", "\n"), 'no COP at 7 and 55 °C; .*"fill"'),
        (BARE.replace("-7", "minus 7"), "line 2: '2.5' is under no heading"),
        (",A-7,A2,A7\nW35,3.5,4.5", "no COP at 7 and 35 °C"),
        ("Point,COP\nA2/W35,3\nA7/W35,4\nA9/W3S,5", "line 4: has numbers and no test point"),
        (MATRIX.replace(",3\n", ",3,4\n"), "line 3: '4' is under no heading"),
        (MATRIX.replace("A-7", "A9"), "line 1: the temperatures 9, 2, 7 neither rise nor fall"),
        (MATRIX.replace("1.5", "0"), "the COP at -7 and 55 °C is 0; leave the cell empty"),
        (MATRIX.replace("2.5", "250%"), "is 250; write heat over electricity as a ratio"),
        (MATRIX.replace("3.5", "about 3"), "line 2: 'about 3' is not a number"),
        (MATRIX.replace("W55", "W5S"), "line 3: 'W5S' is not a temperature"),
        (MATRIX.replace("W55", "W35"), "line 3: -7 and 35 °C has both 2.5 and 1.5"),
        (BARE.replace("COP", "Heating capacity (kW)"), "has neither a COP nor one heat"),
        (BARE.replace("COP", "COP by °F"), "line 1: temperatures are in °F"),
        ("35,2.5,3.5\n55,1.5,2", "line 1: numbers come before any heading"),
        ("", "found no table of COPs"),
    ],
)
def test_a_faulty_sheet_gets_one_message(read, text, message):
    with pytest.raises(drsim.InputError, match=f"heating.cop_table: sheet.csv: .*{message}"):
        read(text)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"cop": [[2, 3, 4], [1, 2]]}, r"cop\[1\] = \[1.0, 2.0\]: has 2 values"),
        ({"cop": [[2, 3, 4]]}, "cop: has 1 rows; give one for each of 2 sink_c"),
        ({"source_c": [7, 2, -7]}, "source_c = .*must rise"),
        ({"cop": [[2, 3, 4], [0, 2, 3]]}, r"cop\[1\]\[0\] = 0: must be greater than 0"),
        ({"cop": [[2, 3, 450], [1, 2, 3]]}, r"cop\[0\]\[2\] = 450.0: is too high"),
        ({"file": "sheet.csv"}, "has both a file and numbers"),
    ],
)
def test_a_faulty_table_in_a_scenario_gets_one_message(changes, message):
    with pytest.raises(drsim.InputError, match=f"heating.cop_table.*{message}"):
        room_with(cop_table=TABLE | changes)


def test_a_source_that_serves_nothing_is_refused():
    with pytest.raises(drsim.InputError, match=r"heat_pump\.serves: serves nothing"):
        drsim.load_scenario("heat-pump", **{"devices.heat_pump.serves": []})


def test_a_blank_is_filled_in_proportion_and_noted(read):
    table = read(MATRIX.replace("1.5", "-"), blanks="fill")
    assert table["cop"][1] == [pytest.approx(2 * 2.5 / 3.5, abs=1e-3), 2, 3]
    assert any("no COP at source/sink -7/55 °C" in n for n in room_with(cop_table=table).notes)
    with pytest.raises(drsim.InputError, match="nor three points around it"):
        read("A2/W35,4\nA7/W55,3", blanks="fill")
    with pytest.raises(drsim.InputError, match="has a short row"):
        read("COP -7 2 7\n35 2.5 3.5 4.5\n55 2 3", blanks="fill")


def test_a_workbook_beside_the_scenario_is_kept_in_the_record(tmp_path):
    book = openpyxl.Workbook()
    book.active.append([2024, 8, 12])
    sheet = book.create_sheet("Heating")
    for row in (["COP"], [None, None, -7, 2, 7], [None, 35, 2.5, 3.5, 4.5], [None, 55, 1.5, 2, 3]):
        sheet.append(row)
    book.save(tmp_path / "unit.xlsx")
    (path := tmp_path / "home.toml").write_text(
        """timezone = "UTC"
        start = 2026-01-10T00:00:00
        duration = "1h"
        tariff.import_price_per_kwh = 0.3
        site.outdoor_c = 2
        [devices.room]
        kind = "room"
        capacity_kj_per_k = 1e9
        loss_w_per_k = 100
        initial_c = 20
        min_c = 21
        max_c = 24
        heating = { power_kw = 1, approach_k = 25, cop_table = { file = "unit.xlsx" } }"""
    )
    with pytest.raises(drsim.InputError, match="set sheet to one of 'Sheet', 'Heating'"):
        drsim.load_scenario(path)
    home = drsim.load_scenario(path, **{"devices.room.heating.cop_table.sheet": "heating"})
    drsim.run(home, "thermostat", out=tmp_path / "run")
    (tmp_path / "unit.xlsx").unlink()
    again = drsim.run(drsim.load_record(tmp_path / "run").scenario, "thermostat")
    assert again.summary["seasonal_cop"]["room"] == pytest.approx((3.5 + 2) / 2, abs=1e-4)
