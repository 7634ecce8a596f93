"""The findings of one stored run or plan."""

from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from drsim.core.timeline import format_duration
from drsim.experiments.records import summaries
from drsim.experiments.records.record import Record
from drsim.experiments.records.summaries import Summary, total
from drsim.experiments.reports.analyses.street import peak_words
from drsim.experiments.reports.canvas import WIDTH_IN
from drsim.experiments.reports.findings import Chart, Findings
from drsim.experiments.reports.quantities import amount, as_given, factor_heading, is_number
from drsim.experiments.reports.table import Table
from drsim.experiments.reports.wording import counted, listed, sentence

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OF_THE_FEEDER = ("homes", "feeder_peak_kw", "feeder_export_peak_kw", "feeder_overload_kwh")
_SHOWN = {
    "run": (
        *_OF_THE_FEEDER,
        *("objective", "bill", "fixed_cost", "peak_cost", "event_revenue", "co2_cost"),
        *("total_cost", "import_kwh", "event_kwh", "co2_kg", "peak_kw", "power_level_kw"),
        *("overload_kwh", "discomfort_kh", "unmet_hot_water_kwh", "cutouts"),
        *("missed_disinfections", "heat_kwh", "seasonal_cop", "backup_kwh"),
        *("cycles_due", "cycles_completed", "forced_starts"),
        *("targets_due", "targets_met", "missed_kwh", "overruled"),
        *("method", "extend", "steps", "fallbacks", "controller_seconds", "steps_proven_percent"),
    ),
    "plan": (
        *("formulation", "eliminate_temperatures", "method", "decomposed", "extend", "solver"),
        *("status", "objective", "bound", "gap", *_OF_THE_FEEDER, "peak_kw", "power_level_kw"),
        *("rounds", "widened_homes"),
        *("variables", "binaries", "constraints", "build_seconds", "solve_seconds"),
    ),
}
_SHORTFALLS = {
    "unmet_hot_water_kwh": "unmet hot water",
    "missed_kwh": "missed charge",
    "overload_kwh": "overload",
    "feeder_overload_kwh": "overload at the feeder",
}


def record_findings(record: Record) -> Findings:
    summary, is_run = record.summary, record.kind == "run"
    notes = [f"{note}." for note in (summaries.heading(record), *summary["notes"])]
    if not summary.get("complete", True):
        notes.append(
            f"The run ended early, and the figures cover its first {summary['steps']} steps."
        )
    caption = "Prices, power by device, and each temperature in its limits."
    tables = {"summary": _summary(record), "settings": _settings(record)}
    if record.is_street:
        caption = "The feeder's power against its limits, and the spread over homes."
        tables = {"summary": tables["summary"], "homes": _spread(summary), **tables}
    return Findings(
        record.title,
        pd.DataFrame(),
        notes,
        record.kind,
        tables,
        {"course": Chart(caption, partial(_draw, record))},
        _finding=_run_finding(record) if is_run else _plan_finding(summary),
        _currency=summary["currency"],
    )


def _run_finding(record: Record) -> str:
    summary, timeline = record.summary, record.scenario.timeline
    span = format_duration(summary["steps"] * timeline.step_s)
    if not summary["complete"]:
        span = f"the first {span} of an unfinished run of {format_duration(timeline.end_s)}"
    objective, bill = (amount(k, summary[k], summary["currency"]) for k in ("objective", "bill"))
    results = [
        f"a peak at the feeder of {amount('peak_kw', summary['feeder_peak_kw'])}"
        if record.is_street
        else f"a peak of {amount('peak_kw', summary['peak_kw'])}",
        f"{amount('discomfort_kh', total(summary['discomfort_kh']))} of discomfort",
        *(
            f"{amount(key, total(summary[key]))} of {words}"
            for key, words in _SHORTFALLS.items()
            if total(summary.get(key, 0))
        ),
    ]
    if missed := total(summary.get("missed_disinfections", 0)):
        results.append(counted(missed, "missed disinfection"))
    return sentence(
        f"Over {span}, '{record.settings['controller']}' reached an objective of {objective} "
        f"(the bill is {bill}), with {listed(results)}",
        _spread_clause(summary, "objective", "a home's objective"),
        f"it fell back in {counted(summary['fallbacks'], 'decision')}" * bool(summary["fallbacks"]),
    )


def _plan_finding(summary: Summary) -> str:
    objective = amount("objective", summary["objective"], summary["currency"])
    proof = "no bound on it was proven"
    if is_number(bound := summary["bound"]) and abs(bound) != float("inf"):
        least = amount("bound", bound, summary["currency"])
        proof = f"the proven bound for its discrete model is {least}"
    stopped = f"the search ended short of the gap ({as_given('status', summary['status'])})"
    return sentence(
        f"The plan has an objective of {objective}, and {proof}",
        stopped * (summary["status"] != "optimal"),
        _spread_clause(summary, "extra_cost", "what the feeder's limits cost a home"),
    )


def _spread_clause(summary: Summary, key: str, words: str) -> str:
    if not (found := summary.get("spread", {}).get(key)):
        return ""
    least, most = (amount(key, found[of], summary["currency"]) for of in ("least", "most"))
    if least == most:
        return f"{words} was the same for all, {most}"
    return f"{words} ranged from {least} to {most} (home {found['home_with_most']})"


def _spread(summary: Summary) -> Table:
    return Table(
        "Spread over homes",
        pd.DataFrame({"measure": key, **each} for key, each in summary["spread"].items()),
        "A sum can hide a home that pays for the street. Homes are numbered from 0.",
        labels=("home_with_most",),
        keys_in="measure",
    )


def _summary(record: Record) -> Table:
    summary = dict(record.summary)
    rows = summaries.run_rows([summary]) if record.kind == "run" else summaries.plan_rows(summary)
    if is_number(summary.get("steps_proven")):
        summary["steps_proven_percent"] = (
            100 * summary["steps_proven"] / summaries.decisions(summary)
        )
    if summary.get("method"):
        summary.pop("decomposed", None)
    figures: list[tuple[str, Any]] = []
    for key in _SHOWN[record.kind]:
        if key in ("discomfort_kh", "seasonal_cop"):
            figures += [(f"{key}[{name}]", value) for name, value in summary.get(key, {}).items()]
        elif summary.get(key) not in (None, "", {}, []):
            figures.append((key, total(summary[key])))
    return Table(
        "Summary",
        pd.DataFrame(rows, columns=["figure", "value"]),
        "The objective is the bill, the devices' own costs, and the debt for storage left emptier.",
        view=pd.DataFrame(figures, columns=["quantity", "value"], dtype=object),
        words=peak_words(pd.DataFrame([summary])),
        keys_in="quantity",
    )


def _settings(record: Record) -> Table:
    options = {key: record.settings.get(key) for key in ("seed", "forecaster")}
    options |= record.settings["options"]
    options = {key: value for key, value in options.items() if value not in (None, {})}
    currency = record.summary["currency"]
    shown = [
        *(
            (factor_heading(key, pd.Series([value]), currency), as_given(key, value))
            for key, value in options.items()
        ),
        *((f"Version of {name}", version) for name, version in record.versions.items()),
    ]
    stored = [(key, str(value)) for key, value in {**options, **record.versions}.items()]
    return Table(
        "Options and versions",
        pd.DataFrame(stored, columns=["key", "value"]),
        "What the result was made with.",
        view=pd.DataFrame(shown, columns=["setting", "value"]),
    )


def _draw(record: Record) -> "Figure":
    figure = record.plot()
    figure.set_figwidth(WIDTH_IN)
    return figure
