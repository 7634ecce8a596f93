"""`fit`: a load's parameters from a file, a DataFrame or a recorded run."""

from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from drsim.experiments.fitting.block import Block
from drsim.experiments.fitting.keys import FitKeys
from drsim.experiments.fitting.logged import Logged, logged
from drsim.experiments.fitting.metered import fit_metered
from drsim.experiments.fitting.recorded import recorded
from drsim.experiments.fitting.scenario import INPUTS, SCENARIO, scenario_files
from drsim.experiments.records.files import Folder, claimed_file
from drsim.experiments.records.record import Record, load_record
from drsim.experiments.reports.analyses.fit import Fit, fit_findings
from drsim.experiments.reports.page import write_report
from drsim.fitting.load import fit_load

BLOCK = "fit.toml"

LogSource: TypeAlias = Record | pd.DataFrame | str | PathLike[str]


def fit(log: LogSource, *, out: Folder | None = None, overwrite: bool = False, **keys: Any) -> Fit:
    """Estimate a thermal load's parameters from a log of temperature, power and ambient.

    One node is fitted by the error of its simulation. A room with a mass (`nodes=2`) is fitted by
    prediction error, with a Kalman filter. The last quarter of the log is held out, to measure the
    model's error beside that of assuming no change. `kind="heat_source"` fits a heat pump's
    `cop_table` to its metered heat instead, and `cop_table=True` fits one with a load.

    Parameters
    ----------
    log
        A data file, a DataFrame with zone-aware or elapsed time, or a run's record or its folder.
    out
        Folder for `fit.toml`, the report, and `fit-scenario.toml`, which runs the fitted load.
    overwrite
        Whether to replace earlier results in `out`.
    **keys
        The load's `kind` and `device` name; the columns `temperature_c` [°C], `power_kw` [kW] and
        `ambient_c` [°C]; and anything known, such as `cop`. docs/fitting.md lists them all.

    Returns
    -------
    Fit
        The estimates with their 95 % intervals, the scenario keys that they give, and whether they
        are `usable`.

    References
    ----------
    Magalhães and Antunes, *Comparison of Thermal Load Models for MILP-Based Demand Response
    Planning*, eq. 12.
    """
    stated = FitKeys(**keys)
    paths = [
        claimed_file(out, name, overwrite) for name in (BLOCK, INPUTS, SCENARIO) if out is not None
    ]
    if not isinstance(log, Record | pd.DataFrame):
        log = Path(log).expanduser()
        log = load_record(log) if log.is_dir() or log.suffix == ".nc" else log
    if stated.kind == "heat_source" and not isinstance(log, Record):
        findings, texts = fit_metered(log, stated), {}
    else:
        findings, block = _fit_load(log, stated)
        has_scenario = paths and findings.usable and not isinstance(log, Record)
        texts = scenario_files(block) if has_scenario else {}
    if paths:
        encoded = {name: text.encode() for name, text in {**texts, BLOCK: findings.toml}.items()}
        # An earlier fit's scenario is removed, so that it cannot pass for this one's.
        beside = {path: encoded.get(path.name) for path in reversed(paths)}
        findings.files.extend(write_report([findings], paths[0].parent, overwrite, beside))
    return findings


def _fit_load(log: Record | pd.DataFrame | Path, stated: FitKeys) -> tuple[Fit, Block]:
    if isinstance(log, Record):
        simulated, stated = recorded(log, stated)
        read = Logged(simulated, [], [])
    else:
        read = logged(log, stated)
    given, is_measured = stated.given(), not isinstance(log, Record)
    found = fit_load(read.log, given, read.faults, is_measured)
    found.notes += read.notes
    block = Block(stated.device or stated.kind, given, found)
    toml = block.text(whole=is_measured)
    return fit_findings(block.name, found, toml, block.changes), block
