"""A street's file: its keys, the order of changes, and what is refused."""

from math import inf

import pytest

import drsim

HOME = "[[homes]]\nscenario = 'reference'\n"


@pytest.fixture
def load(tmp_path):
    def loaded(text, **changes):
        (tmp_path / "street.toml").write_text(text, "utf-8")
        return drsim.load_scenario(tmp_path / "street.toml", **changes)

    return loaded


def test_a_later_change_wins_and_a_numbered_one_reaches_one_group(load):
    text = f"site.base_load_kw = 1\n{HOME}count = 2\n{HOME}set.site.base_load_kw = 2\n"

    def loads_kw(**changes):
        return [home.to_dict()["site"]["base_load_kw"] for home in load(text, **changes).scenarios]

    assert loads_kw() == [1, 1, 2]
    assert loads_kw(**{"site.base_load_kw": 3}) == [3, 3, 3]
    assert loads_kw(**{"homes.0.set.site.base_load_kw": 4, "site.base_load_kw": 3}) == [4, 4, 3]
    assert loads_kw(**{"homes[1].count": 2}) == [1, 1, 2, 2]


def test_files_are_found_from_the_file_that_names_them(load, tmp_path):
    (tmp_path / "homes").mkdir()
    (tmp_path / "homes" / "flat.toml").write_text(
        "timezone = 'UTC'\nstart = 2026-01-05\nduration = '2h'\n"
        "tariff.import_price_per_kwh = 0.2\nsite.base_load_kw.file = 'load.csv'"
    )
    for folder, kw in ((tmp_path, 1), (tmp_path / "homes", 2)):
        (folder / "load.csv").write_text(f"time,kW\n2026-01-05T00:00Z,{kw}\n2026-01-05T01:00Z,{kw}")
    flat = "[[homes]]\nscenario = 'homes/flat.toml'\n"
    street = load(f"{flat}{flat}set.site.base_load_kw.file = 'load.csv'")
    assert [h.site.base_load_kw.curve(h.timeline).highest for h in street.scenarios] == [2, 1]


def test_a_feeder_may_carry_megawatts_and_have_no_limit_at_times(load):
    limit = "feeder.import_limit_kw.daily = { '00:00' = 4096, '00:20' = inf }"
    street = load(f"duration = '1h'\n{limit}\n{HOME}")
    assert (street.limits().import_kw.tolist(), street.notes) == ([4096, 4096, inf, inf], [])


def test_homes_draw_apart_and_keep_their_draws_as_the_street_grows(load):
    few, many = (load(f"{HOME}count = {count}").seeds(7) for count in (3, 2048))
    assert (many[:3], len(set(many))) == (few, 2048)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"{HOME}count = 2049", "homes: add up to 2,049, and a street may have 2,048"),
        ("[[homes]]\nscenario = 'absent.toml'\ncount = 9999", "a street may have 2,048"),
        (f"duration = '30d'\n{HOME}count = 2000", "5,760,000, and the limit is 5,000,000"),
        (f"{HOME}count = 0", "homes[0].count = 0"),
        (f"{HOME}cuont = 2", "did you mean 'count'"),
        (f"{HOME}variation = 'typical'", "write set.variation"),
        (f"{HOME}set.site.pv = 2", "homes[0].site.pv: unknown key"),
        (f"{HOME}[[homes]]\nscenario = 'winter'", "homes[1]: has start = "),
        (f"{HOME}{HOME}set.tariff.currency = 'GBP'", "has tariff.currency = GBP"),
        (f"feeder.meter_interval = '20min'\n{HOME}", "does not divide the feeder's 20min"),
        (f"feeder.import_limit_kw = -1\n{HOME}", "feeder.import_limit_kw"),
        (f"[feedr]\n{HOME}", "did you mean 'feeder'"),
        (HOME.replace("homes", "home"), "write [[homes]]"),
        ("[homes]\nscenario = 'reference'", "head each with [[homes]]"),
        ("[feeder]\nimport_limit_kw = 5", "head each with [[homes]]"),
        ("[[homes]]\nscenario = 'street.toml'", "is a street itself"),
        (f"format = 2\nnew = 1\n{HOME}", "upgrade drsim"),
    ],
)
def test_bad_street_is_refused_with_its_cause(load, text, words):
    with pytest.raises(drsim.InputError) as caught:
        load(text)
    assert words in str(caught.value)
