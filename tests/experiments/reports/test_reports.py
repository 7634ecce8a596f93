import csv
from html.parser import HTMLParser

import pytest

import drsim

from homes import home, room

NAME = '=cmd|"<script>alert(1)</script>" $\\x$'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text, self.headings = [], [], "", []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.text += data
        if self.tags[-1:] == ["th"] and data.strip():
            self.headings.append(data)


@pytest.mark.parametrize("job", ["run", "plan", "validate", "compare"])
@pytest.mark.slow
def test_page_stands_alone_and_names_stay_text(tmp_path, job):
    scenario = home({NAME: room()}, name=NAME, duration="1h")
    options = {"validate": {"steps": ["15min", "30min"]}, "compare": {"controllers": {NAME: "mpc"}}}
    getattr(drsim, job)(scenario, out=tmp_path, **options.get(job, {}))
    files = drsim.report(tmp_path).files
    page = Page(tmp_path / "report.html")
    assert NAME in page.text
    assert "script" not in page.tags
    assert page.tags[page.tags.index("h1") :][:3] == ["h1", "p", "figure"]
    assert "figure" not in page.tags[page.tags.index("table") :]
    assert not any("_" in heading for heading in page.headings)
    assert page.links
    assert all(link.startswith("data:") for link in page.links)
    assert {".png", ".pdf", ".csv"} <= {path.suffix for path in files}
    for path in tmp_path.rglob("*.csv"):
        rows = csv.reader(path.read_text("utf-8-sig").splitlines())
        assert not any(cell.startswith("=") for row in rows for cell in row)


def test_a_users_own_page_is_not_replaced(tmp_path):
    drsim.run(home(), "thermostat", out=tmp_path)
    (tmp_path / "report.html").write_text("mine")
    with pytest.raises(drsim.InputError, match="--overwrite"):
        drsim.report(tmp_path)
    assert (tmp_path / "report.html").read_text() == "mine"


def test_folder_without_results(cli):
    ended = cli("report", ".")
    assert (ended.code, "holds none of" in ended.err) == (2, True)
