"""The few lines that say how a run or a plan went."""

from collections.abc import Sequence
from typing import Any

from drsim.core.timeline import format_duration
from drsim.experiments.records.record import Record

Summary = dict[str, Any]


def heading(record: Record) -> str:
    scenario = record.scenario
    return (
        f"{scenario.name}: {format_duration(scenario.duration)} from "
        f"{scenario.timeline.describe(0)}, in steps of {format_duration(scenario.step)}"
    )


def run_rows(summaries: Sequence[Summary]) -> list[list[str]]:
    """One column for each run. A fault that no run had gets no row."""
    currency = summaries[0]["currency"]
    rows = []

    def add(label: str, key: str, form: str, always: bool = True) -> None:
        values = [total(summary.get(key, 0)) for summary in summaries]
        if always or any(values):
            rows.append([label, *(_shown(value, form) for value in values)])

    add(f"Objective ({currency})", "objective", ".3f")
    add(f"Bill ({currency})", "bill", ".3f")
    add(f"Fixed charge, in the bill ({currency})", "fixed_cost", ".3f", always=False)
    add(f"Peak charge, in the bill ({currency})", "peak_cost", ".3f", always=False)
    add(f"Event payments, off the bill ({currency})", "event_revenue", ".3f", always=False)
    add(f"Carbon cost, not in the bill ({currency})", "co2_cost", ".3f", always=False)
    add("Carbon (kg CO2)", "co2_kg", ".2f", always=False)
    add("Import (kWh)", "import_kwh", ".2f")
    add("Peak (kW)", "peak_kw", ".2f")
    add("Power level (kW)", "power_level_kw", "g", always=False)
    add("Overload (kWh)", "overload_kwh", ".3f", always=False)
    for name in summaries[0]["discomfort_kh"]:
        figures = (f"{summary['discomfort_kh'][name]:.3f}" for summary in summaries)
        rows.append([f"Discomfort, {name} (K·h)", *figures])
    add("Unmet hot water (kWh)", "unmet_hot_water_kwh", ".3f", always=False)
    add("Safety cut-outs", "cutouts", "d", always=False)
    if "cycles_due" in summaries[0]:
        done = (f"{total(s['cycles_completed'])} of {total(s['cycles_due'])}" for s in summaries)
        rows.append(["Cycles completed", *done])
    add("Cycles that started themselves", "forced_starts", "d", always=False)
    if "targets_due" in summaries[0]:
        met = (f"{total(s['targets_met'])} of {total(s['targets_due'])}" for s in summaries)
        rows.append(["Charging targets met", *met])
    add("Charge missed (kWh)", "missed_kwh", ".3f", always=False)
    add("Actions overruled by a minimum time", "overruled", "d", always=False)
    add("Fallbacks", "fallbacks", "d")
    if any("method" in summary for summary in summaries):
        rows.append(["Method", *(s.get("method", "-").replace("_", " ") for s in summaries)])
    if any(summary["controller"] == "mpc" and "method" in summary for summary in summaries):
        proven = (
            f"{s['steps_proven']} of {s['steps']}" if "method" in s else "-" for s in summaries
        )
        rows.append(["Decisions with a proven gap", *proven])
    add("Time deciding (s)", "controller_seconds", ".1f")
    return rows


def saving(summary: Summary, baseline: Summary) -> str:
    saved, currency = baseline["objective"] - summary["objective"], summary["currency"]
    share = f" ({abs(saved) / baseline['objective']:.1%})" if baseline["objective"] > 0 else ""
    extra_kh = total(summary["discomfort_kh"]) - total(baseline["discomfort_kh"])
    comfort = f"{abs(extra_kh):.2f} K·h {'more' if extra_kh > 0 else 'less'}"
    return (
        f"Its objective is {abs(saved):.3f} {currency}{share} {'below' if saved >= 0 else 'above'} "
        f"the thermostat's, with {comfort if round(extra_kh, 2) else 'the same'} discomfort."
    )


def plan_rows(summary: Summary) -> list[list[str]]:
    currency = summary["currency"]
    status = summary["status"].replace("optimal", "optimal within the gap")
    eliminated = ", temperatures eliminated" * summary["eliminate_temperatures"]
    method = "decomposition" if summary["decomposed"] else "branch and bound"
    return [
        ["Formulation", f"{summary['formulation']}{eliminated}"],
        ["Method", method],
        ["Status", status.replace("_", " ")],
        [f"Objective ({currency})", _shown(summary["objective"], ".4f")],
        [f"Proven bound ({currency})", _shown(summary["bound"], ".4f")],
        ["Gap", _shown(summary["gap"], ".2%")],
        ["Peak (kW)", _shown(summary["peak_kw"], ".2f")],
        ["Power level (kW)", _shown(summary["power_level_kw"], "g")],
        ["Variables", f"{summary['variables']:,}"],
        ["Binary variables", f"{summary['binaries']:,}"],
        ["Constraints", f"{summary['constraints']:,}"],
        ["Building (s)", _shown(summary["build_seconds"], ".2f")],
        [f"Solving with {summary['solver']} (s)", _shown(summary["solve_seconds"], ".2f")],
    ]


def total(figure: Any) -> Any:
    """A summary's figure, summed over devices if it is by device."""
    return sum(figure.values()) if isinstance(figure, dict) else figure


def _shown(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)
