"""ENTSO-E's XML, Green Button, NEM12, Parquet, sheets in markup, and archives."""

import bz2
import gzip
import io
import lzma
import re
import tomllib
import zipfile
from datetime import UTC as IN_UTC
from datetime import datetime
from itertools import pairwise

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


def auction(price, day=0, step="PT60M", sequence=None, contract="A01"):
    """A "day" is four hours here."""
    tag = "classificationSequence_AttributeInstanceComponent.position"
    facts = f"{PRICE}<contract_MarketAgreement.type>{contract}</contract_MarketAgreement.type>"
    facts += f"<{tag}>{sequence}</{tag}>" if sequence else ""
    return series({1: price}, step=step, hours=(4 * day, 4 * day + 4), facts=facts)


def in_csv(*auctions):
    lines = ["MTU (UTC),Sequence,Price"]
    for price, day, minutes, sequence in auctions:
        edges = rows(f"2024-01-15 {4 * day}:00", 240 // minutes + 1, f"{minutes}min")
        lines += [f"{a[:16]} - {b[:16]},{sequence},{price}" for a, b in pairwise(edges)]
    return lines


# The main auction has the price 1 on the first day and 2 on the second.
AUCTIONS = {
    "the second first": document(*(auction(x, d, sequence=n) for x, d, n in ((9, 0, 2), (1, 0, 1), (9, 1, 2), (2, 1, 1)))),
    "two resolutions": document(auction(9, 0, "PT15M"), auction(1), auction(9, 1, "PT15M"), auction(2, 1)),
    "the main one turns to quarters": document(auction(9, 0, "PT15M", 2), auction(1, 0, "PT60M", 1), auction(9, 1, "PT15M", 2), auction(2, 1, "PT15M", 1)),
    "numbered only when there are two": document(auction(1), auction(9, 1, "PT15M", 2), auction(2, 1, sequence=1)),
    "a day with the second alone": document(auction(1, sequence=1), auction(2, 1, sequence=1), auction(9, 2, sequence=2)),
    "intraday": document(auction(9, sequence=1, contract="A07"), auction(9, sequence=2, contract="A07"), auction(1), auction(2, 1)),
    "CSV": in_csv((9, 0, 15, "Sequence 2"), (1, 0, 60, "Sequence 1"), (2, 1, 60, "Without sequence")),
}  # fmt: skip


@pytest.mark.parametrize("name", AUCTIONS)
def test_the_advice_leads_to_the_main_auction(tmp_path, name):
    with pytest.raises(drsim.InputError, match="where = ") as refusal:
        read(tmp_path, AUCTIONS[name])
    advice = tomllib.loads(re.search("where = .*", str(refusal.value))[0])
    hours = read(tmp_path, AUCTIONS[name], **advice).resample("h").mean()
    assert values_from(hours, "2024-01-15") == [1] * 4 + [2] * 4


def test_the_second_auction_is_read_when_asked_for(tmp_path):
    assert set(read(tmp_path, AUCTIONS["the second first"], where={"sequence": 2})) == {9}
    notes = read(tmp_path, document(auction(9, sequence=2))).attrs["notes"]
    assert "only sequence 2" in notes[0]


def feed(*entries):
    inner = "".join(f"<entry>{entry}</entry>" for entry in entries)
    return f'<feed xmlns:e="http://naesb.org/espi">{inner}</feed>'


def reading_type(name, uom=72, power=0, flow=1):
    facts = {"uom": uom, "powerOfTenMultiplier": power, "flowDirection": flow}
    inner = "".join(f"<e:{tag}>{x}</e:{tag}>" for tag, x in facts.items())
    return (
        f'<link rel="self" href="{name}"/><content><e:ReadingType>{inner}</e:ReadingType></content>'
    )


def meter(name, kind):
    links = f'<link rel="self" href="{name}"/><link rel="related" href="{kind}"/>'
    return f"{links}<content><e:MeterReading/></content>"


def block(name, value, start_s=1705276800):
    period = f"<e:duration>1800</e:duration><e:start>{start_s}</e:start>"
    inner = f"<e:timePeriod>{period}</e:timePeriod><e:value>{value}</e:value>"
    link = f'<link rel="up" href="{name}/IntervalBlock"/>'
    return f"{link}<content><e:IntervalReading>{inner}</e:IntervalReading></content>"


def test_green_button_links_each_meter_to_its_unit(tmp_path):
    kinds = reading_type("gas", 169), reading_type("in", power=-3), reading_type("out", 72, 3, 19)
    meters = meter("M/1", "out"), meter("M/10", "in"), meter("M/2", "gas")
    blocks = [block(name, x, start_s) for start_s in (1705276800, 1705278600) for name, x in (("M/1", 2), ("M/10", 500_000), ("M/2", 7))]  # fmt: skip
    file = save(tmp_path, feed(*kinds, *meters, *blocks))
    with pytest.raises(drsim.InputError, match=r"one of 'received \(Wh\)', 'delivered \(Wh\)'$"):
        drsim.read(file)
    assert load_kwh(file, "2024-01-15", "1h", column="delivered") == approx([1])
    assert load_kwh(file, "2024-01-15", "1h", column="received") == approx([4])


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
    "which unit its readings": feed(reading_type("a"), reading_type("b", 169), block("M/1", 1)),
    "and value 'x'": feed(reading_type("a"), block("M/1", "x")),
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
