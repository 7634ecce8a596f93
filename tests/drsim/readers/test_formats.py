"""ENTSO-E's XML, NEM12, Parquet, sheets in markup, and archives."""

import bz2
import gzip
import io
import lzma
import zipfile
from datetime import UTC as IN_UTC
from datetime import datetime

import polars as pl
import pytest
from pytest import approx

import drsim

from data_files import BERLIN, UTC, load_kwh, read, rows, save, values_from

PRICE = "<currency_Unit.name>EUR</currency_Unit.name><price_Measure_Unit.name>MWH</price_Measure_Unit.name>"
CSV = "t,x\n2024-01-15T13:00Z,1.5\n2024-01-15T14:00Z,2\n"


def series(points, curve="A03", step="PT60M", hours=(0, 4), facts=PRICE, tag="price.amount"):
    inner = "".join(
        f"<Point><position>{n}</position><{tag}>{x}</{tag}></Point>" for n, x in points.items()
    )
    span = "<start>2024-01-15T{:02}:00Z</start><end>2024-01-15T{:02}:00Z</end>".format(*hours)
    period = f"<timeInterval>{span}</timeInterval><resolution>{step}</resolution>{inner}"
    return (
        f"<TimeSeries>{facts}<curveType>{curve}</curveType><Period>{period}</Period></TimeSeries>"
    )


def document(*parts, root="Publication_MarketDocument"):
    return f'<{root} xmlns="urn:example">{"".join(parts)}</{root}>'


def test_points_that_repeat_are_left_out_up_to_the_periods_end(tmp_path):
    text = document(series({1: 5, 3: -7}), series({1: 9}, step="PT30M", hours=(4, 5)))
    found = read(tmp_path, text)
    assert values_from(found[:5], "2024-01-15") == [5, 5, -7, -7, 9]
    assert (found.name, found["2024-01-15 04:30Z"]) == ("price.amount (EUR/MWh)", 9)


def test_a_missing_point_of_fixed_blocks_is_a_gap(tmp_path):
    text = document(series({1: 5, 3: 7, 4: 8}, "A01"))
    assert list(read(tmp_path, text, max_gap="0s").index.hour) == [0, 2, 3]


def test_load_in_megawatts(tmp_path):
    facts = "<quantity_Measure_Unit.name>MAW</quantity_Measure_Unit.name>"
    text = document(series({1: 0.002}, facts=facts, tag="quantity"), root="GL_MarketDocument")
    assert load_kwh(save(tmp_path, text), "2024-01-15", "2h") == approx([2, 2])


def test_two_auctions_are_told_apart(tmp_path):
    tag = "classificationSequence_AttributeInstanceComponent.position"
    text = document(*(series({1: 10 * n}, facts=f"{PRICE}<{tag}>{n}</{tag}>") for n in (1, 2)))
    with pytest.raises(drsim.InputError, match='"sequence" = "1"'):
        read(tmp_path, text)
    assert list(read(tmp_path, text, where={"sequence": 2})) == [20] * 4


def day(date, value, quality="A", count=48, updated="20240201000000"):
    return f"300,{date},{','.join([str(value)] * count)},{quality},,,{updated},"


def stream(suffix, unit="KWH", minutes=30):
    return f"200,0000000000,E1B1,1,{suffix},N1,0,{unit},{minutes},"


def test_nem12_streams_intervals_and_quality(tmp_path):
    lines = ["100,NEM12,202402010000,A,B", stream("E1", "WH"), day(20240115, 500, "V")]
    lines += ["400,1,40,A,,", "400,41,48,N,,", stream("B1"), day(20240115, 9)]
    lines += [stream("E1", "WH", 5), day(20240116, 100, count=288), "500,O,S1,,", "900"]
    file = save(tmp_path, lines)
    assert load_kwh(file, "2024-01-14T14:00", "1h", column="E1") == approx([1])
    assert load_kwh(file, "2024-01-15T14:00", "1h", column="E1") == approx([1.2])
    notes = drsim.read(file, column="E1").attrs["notes"]
    assert "no value from 2024-01-15 10:00 UTC to 2024-01-15 14:00 UTC" in notes
    for zone, hour in {"Australia/Sydney": 14, "Australia/Perth": 16}.items():
        assert drsim.read(file, column="B1", timezone=zone).index[0].hour == hour


def test_nem12_takes_the_latest_revision_of_a_day(tmp_path):
    lines = [stream("E1"), day(20240115, 2, updated="20240301000000"), day(20240115, 1)]
    found = read(tmp_path, lines)
    assert set(found) == {2}
    assert any("the latest are used" in note for note in found.attrs["notes"])


def parquet(frame):
    frame.write_parquet(data := io.BytesIO())
    return data.getvalue()


@pytest.mark.parametrize("zone", ["UTC", "Europe/Berlin", None])
def test_parquet(tmp_path, zone):
    times = pl.Series([datetime(2024, 10, 27, hour, tzinfo=IN_UTC) for hour in range(3)])
    times = times.dt.convert_time_zone(zone or "Europe/Berlin")
    columns = {"x": pl.Series([0.1, None, 0.3], dtype=pl.Float32), "tags": [[1], [2], [3]]}
    columns["__index_level_0__"] = times if zone else times.dt.replace_time_zone(None)
    found = read(tmp_path, parquet(pl.DataFrame(columns)), **({} if zone else BERLIN))
    assert values_from(found, "2024-10-27") == approx([0.1, 0.2, 0.3], abs=1e-12)


def test_a_web_page_saved_as_a_workbook(tmp_path):
    page = """<html><table><tr><td colspan=3>Prices<tr><th>Day<th>Hours<th>EUR/MWh
        <tr><td rowspan=2>15-01-2024<td>13&nbsp;-&nbsp;14<td>1,50<tr><td>14 - 15<td><b>2</b>"""
    assert values_from(read(tmp_path, page, **UTC), "2024-01-15 13:00") == [1.5, 2]


def test_a_workbook_in_xml(tmp_path):
    cells = '<Row><Cell><Data>{}</Data></Cell><Cell ss:Index="3"><Data>{}</Data></Cell></Row>'
    table = "".join(cells.format(*line.split(",")) for line in CSV.splitlines())
    space = "urn:schemas-microsoft-com:office:spreadsheet"
    book = f'<Workbook xmlns="{space}" xmlns:ss="{space}"><Worksheet ss:Name="A"><Table>{table}'
    found = read(tmp_path, f"{book}</Table></Worksheet></Workbook>", column=3)
    assert values_from(found, "2024-01-15 13:00") == [1.5, 2]


def zipped(**members):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name.replace("_", "."), content)
    return data.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_archives_within_archives(tmp_path, pack):
    inner = zipped(a_csv="\n".join(rows("2024-01-15", 4)), b_csv=CSV)
    data = pack(zipped(one_zip=inner, two_zip=inner))
    assert list(read(tmp_path, data, member="two.zip/b.csv")) == [1.5, 2]


def test_what_unpacks_past_the_limit_is_refused_whatever_it_claims(tmp_path):
    with pytest.raises(drsim.InputError, match="the limit is 256 MB"):
        read(tmp_path, gzip.compress(bytes(10**6)) * 10_000)


ENTITIES = '<!DOCTYPE d [<!ENTITY a "5"><!ENTITY b "&a;&a;">]>'
REFUSALS = {
    "declares XML entities": ENTITIES + document(series({1: "&b;"})),
    "does not expand": '<!DOCTYPE d [<!ENTITY a SYSTEM "data">]>' + document(series({1: "&a;"})),
    "limit of 32 levels": document("<a>" * 10**5),
    "not whole XML": document(series({1: 5}))[:-40],
    r"without data \(No matching data\)": document(
        "<Reason><text>No matching data</text></Reason>"
    ),
    "has 4 steps, but a point at position '5'": document(series({5: 1})),
    "no fixed length": document(series({1: 1}, step="P1M")),
    "limits are 12,000,000 rows": document(series({1: 1}, step="PT1S").replace("d>2024", "d>2124")),
    "XML other than": "<feed><entry>2024-01-15 13:00,1</entry></feed>",
    "line 2 has 47 values": [stream("E1"), day(20240115, 1, count=47)],
    "not a Parquet file": parquet(pl.DataFrame({"x": [1, 2]}))[:-20],
    "not a workbook": b"\xd0\xcf\x11\xe0" + bytes(600),
    "damaged or cut short": gzip.compress(CSV.encode())[:-9],
    "is damaged": zipped(a_csv=CSV)[:-30],
    "empty archive": zipped(),
    "limit of 3 times": zipped(a=zipped(a=zipped(a=zipped(a=CSV)))),
}


@pytest.mark.parametrize("words", REFUSALS)
def test_refusals(tmp_path, words):
    with pytest.raises(drsim.InputError, match=words):
        read(tmp_path, REFUSALS[words])


def test_parquet_past_the_limit_is_refused_by_its_count_of_rows(tmp_path):
    data = parquet(pl.select(x=pl.repeat(True, 12_000_001)))
    with pytest.raises(drsim.InputError, match="has 12,000,001 rows"):
        read(tmp_path, data)
