import importlib
import json
import os
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pandas as pd
import psutil
import pytest
from pytest import approx

import drsim
from drsim.experiments.studies.description import Study, load_study
from drsim.experiments.studies.task import Preparer

from homes import EVENING, EVENING_OPTIMUM, battery, home, room

STUDY = f"""
scenario = '{EVENING}'
controller = "thermostat"
set = {{ variation = "typical", step = "2min" }}
[factors]
set.devices.room.initial_c = [22, 24]
seed = [0, 1, 2, 3, 4, 5]
"""


def loads(**factors):
    """Its bill is 0.4 EUR for each kW."""
    return {"scenario": home(), "controller": "thermostat", "factors": factors}


def repeatable(rows):
    return rows[[key for key in rows if not key.endswith("_seconds")]]


def stored(folder):
    return {path.name: path.stat().st_mtime_ns for path in Path(folder, "cases").glob("[!.]*.json")}


def test_paper_preset_spans_the_papers_problems():
    cases = [case.labels for case in load_study("paper", {}).cases()]
    assert sum(case["formulation"] != "tight" for case in cases) == 648
    assert len(cases) == 648 + 2 * 108


def test_factors_groups_and_exclusions():
    tariffs = [
        {"name": "cheap", "set": {"tariff.import_price_per_kwh": 0.1}},
        {"name": "night", "set": {"tariff": {"import_price_per_kwh": {"daily": {"00:00": 0.3}}}}},
    ]
    study = loads(**{"set.site.base_load_kw": [1, 2], "tariff": tariffs})
    study["exclude"] = [{"site.base_load_kw": 1, "tariff": "night"}]
    rows = drsim.study(study, workers=0).rows
    assert list(rows["tariff"]) == ["cheap", "cheap", "night"]
    assert list(rows["bill"]) == approx([0.2, 0.4, 1.2])


@pytest.mark.slow
def test_killed_sweep_resumes_to_the_unbroken_result(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    command = [
        sys.executable,
        "-m",
        "drsim",
        "study",
        "study.toml",
        "--out",
        "cut",
        "--workers",
        "2",
    ]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL) as driver:
        while driver.poll() is None and len(stored(tmp_path / "cut")) < 3:
            time.sleep(0.01)
        workers = psutil.Process(driver.pid).children()
        driver.kill()
    before = stored(tmp_path / "cut")
    assert 3 <= len(before) < 12
    assert "not run" in drsim.report(tmp_path / "cut").notes[0]

    resumed = drsim.study(tmp_path / "study.toml", out=tmp_path / "cut", workers=0)
    assert stored(tmp_path / "cut").items() >= before.items()
    unbroken = drsim.study(tmp_path / "study.toml", workers=0)
    pd.testing.assert_frame_equal(repeatable(resumed.rows), repeatable(unbroken.rows))
    alive = psutil.wait_procs(workers, timeout=3)[1]
    assert all(worker.status() == psutil.STATUS_ZOMBIE for worker in alive)


@pytest.mark.slow
def test_changed_data_or_settings_never_reuse_a_result(tmp_path):
    def bill(load_kw, **changes):
        rows = f"2026-01-05T00:00Z,{load_kw}\n2026-01-05T01:00Z,{load_kw}\n"
        (tmp_path / "load.csv").write_text("time,load_kw\n" + rows)
        study = {**loads(), "set": {"site.base_load_kw": {"file": tmp_path / "load.csv"}}}
        return drsim.study(study, changes=changes, out=tmp_path, workers=0).rows["bill"].item()

    assert [bill(1), bill(2), bill(2, **{"set.duration": "1h"})] == approx([0.4, 0.8, 0.4])
    before = stored(tmp_path)
    assert bill(1) == approx(0.4)
    assert stored(tmp_path) == before
    earlier = drsim.report(tmp_path / "study-earlier-2.jsonl", out=tmp_path / "earlier")
    assert earlier.rows["bill"].item() == approx(0.8)


@pytest.mark.slow
def test_damaged_result_is_run_again(tmp_path):
    study = loads(**{"set.site.base_load_kw": [1]})
    drsim.study(study, out=tmp_path, workers=0)
    next((tmp_path / "cases").iterdir()).write_text('{"format": 1, "fig')
    assert drsim.study(study, out=tmp_path, workers=0).rows["bill"].item() == approx(0.4)


@pytest.mark.slow
def test_failing_cases_are_recorded_and_the_rest_go_on():
    controllers = [
        {"name": "raises", "controller": lambda _: 1 / 0},
        {"name": "dies", "controller": lambda _: os._exit(1)},
        {"name": "misspelt", "controller": "thermostta"},
        {"name": "good", "controller": lambda _: {"room": 1}},
    ]
    study = {"scenario": home({"room": room()}), "factors": {"controller": controllers}}
    findings = drsim.study(study, workers=1)
    assert list(findings.rows["outcome"]) == ["failed"] * 3 + ["done"]
    causes = ["ZeroDivisionError", "worker process died", "did you mean 'thermostat'"]
    errors = findings.tables["failures"]["error"]
    assert all(cause in error for cause, error in zip(causes, errors, strict=True))
    assert findings.rows["bill"].iloc[-1] == approx(0.4)


@pytest.mark.slow
def test_sweep_on_a_dask_cluster(tmp_path):
    pytest.importorskip("distributed")
    contact = tmp_path / "scheduler.json"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    common = [*local, "--scheduler-file", contact]
    with ExitStack() as stack:
        for role in (["scheduler", "--port", "0"], ["worker", "--nthreads", "1", "--no-nanny"]):
            command = [sys.executable, "-m", "dask", *role, *common]
            process = stack.enter_context(
                subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL)
            )
            stack.callback(process.kill)
            while process.poll() is None and not (contact.exists() and contact.stat().st_size):
                time.sleep(0.05)
        (tmp_path / "study.toml").write_text(
            f"job = 'plan'\nscenario = '{EVENING}'\noptions.gap = 0\n"
            "factors.options.formulation = ['std', 'spc1', 'spc2']"
        )
        address = json.loads(contact.read_text())["address"]
        command = [
            sys.executable,
            "-m",
            "drsim",
            "study",
            "study.toml",
            "--scheduler",
            address,
            "--json",
        ]
        result = json.loads(subprocess.check_output(command, cwd=tmp_path, timeout=120))
    assert [row["objective"] for row in result["rows"]] == approx([EVENING_OPTIMUM] * 3, abs=1e-6)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("factors.step = ['15min']", "write set.step for a scenario key"),
        ("factors.seed = 3", "factors.seed = 3: must be a list"),
        ("factors.seed = [1, 1]", "one level twice"),
        ("factors.set.stepp = ['15min']", "did you mean 'step'"),
        ("options.horizn = '1h'", "did you mean 'horizon'"),
        ("factors.seed = [1]\nexclude = [{ sede = 1 }]", "did you mean 'seed'"),
        ("scenario = 'nowhere.toml'", "no scenario file"),
        ("format = 2\nnew_key = 1", "reads format 1"),
        ("".join(f"factors.set.k{i} = [1, 2]\n" for i in range(40)), "a study may have 1,000,000"),
    ],
    ids=range(9),
)
def test_bad_study_is_refused_before_anything_runs(cli, text, words):
    Path("study.toml").write_text(text)
    ended = cli("study", "study.toml", "--out", "out")
    assert (ended.code, ended.err.count("\n"), stored("out")) == (2, 1, {})
    assert words in ended.err


def test_a_change_in_an_outside_device_changes_the_key(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    file = tmp_path / "own_battery.py"
    file.write_text("import drsim\nclass Own(drsim.Battery):\n    kind: str = 'own'\n")
    own = drsim.register_device(importlib.import_module("own_battery").Own)
    study = Study(scenario=home({"b": own(**battery(kind="own"))}), controller="thermostat")

    def key():
        return Preparer(study).task(next(study.cases())).key()

    before = key()
    assert key() == before
    file.write_text(file.read_text() + "LOSS = 0.1\n")
    assert key() != before
