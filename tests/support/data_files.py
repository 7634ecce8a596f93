"""Small data files with made-up values, and what a scenario makes of them."""

import json

import pandas as pd

import drsim

from homes import home

UTC, BERLIN = {"timezone": "UTC"}, {"timezone": "Europe/Berlin"}


def save(tmp_path, content, name="data"):
    """Bytes as they are, a list of texts as lines, and anything else as JSON."""
    if isinstance(content, list) and all(isinstance(line, str) for line in content):
        content = "\n".join(content) + "\n"
    if not isinstance(content, str | bytes):
        content = json.dumps(content)
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return tmp_path / name


def read(tmp_path, content, **keys):
    return drsim.read(save(tmp_path, content), **keys)


def rows(first, count, every="15min", form="%Y-%m-%d %H:%M", separator=","):
    """Stamps with values that neither repeat at once nor only rise: 1, 3, 2, 4, 1, ..."""
    stamps = pd.date_range(first, periods=count, freq=every).strftime(form)
    return [f"{stamp}{separator}{(1, 3, 2, 4)[n % 4]}" for n, stamp in enumerate(stamps)]


def values_from(series, start, every="h"):
    assert list(series.index) == list(
        pd.date_range(start, periods=len(series), freq=every, tz="UTC")
    )
    return list(series)


def with_load(file, start, duration, **keys):
    scenario = home({}, start=start, duration=duration, step="1h")
    return drsim.load_scenario(scenario, **{"site.base_load_kw": {"file": file, **keys}})


def load_kwh(file, start, duration, **keys):
    """The energy of each hour of a file that is a base load."""
    scenario = with_load(file, start, duration, **keys)
    edges_s = scenario.timeline.edges_s(0, scenario.timeline.steps)
    return list(scenario.channels()["base_load_kw"].per_step(edges_s))
