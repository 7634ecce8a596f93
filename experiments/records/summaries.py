"""The few lines that say how a run or a plan went."""

from collections.abc import Sequence
from typing import Any

from drsim.core.timeline import format_duration
from drsim.experiments.records.record import Record

Summary = dict[str, Any]

SPREAD_HEADINGS = ["By home", "Least", "Median", "Most", "Home with most"]
_SPREAD_LABELS = {
    "objective": "Objective ({currency})",
    "bill": "Bill ({currency})",
    "total_cost": "Objective with penalties ({currency})",
    "extra_cost": "Extra cost of the limits ({currency})",
    "discomfort_kh": "Discomfort (K·h)",
}
# Half of the last digit shown.
_ROUNDING = 5e-4


def heading(record: Record) -> str:
    scenario = record.scenario
    size = scenario.size if record.is_street else 0
    homes = f"{size:,} home{'s' * (size > 1)}, " * record.is_street
    return (
        f"{scenario.name}: {homes}{format_duration(scenario.duration)} from "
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

    is_street = "homes" in summaries[0]
    if is_street:
        rows += _feeder_rows(summaries)
    add(f"Objective ({currency})", "objective", ".3f")
    add(f"Bill ({currency})", "bill", ".3f")
    add(f"Fixed charge, in the bill ({currency})", "fixed_cost", ".3f", always=False)
    add(f"Peak charge, in the bill ({currency})", "peak_cost", ".3f", always=False)
    add(f"Event payments, off the bill ({currency})", "event_revenue", ".3f", always=False)
    add(f"Carbon cost, not in the bill ({currency})", "co2_cost", ".3f", always=False)
    add("Carbon (kg CO2)", "co2_kg", ".2f", always=False)
    add("Import (kWh)", "import_kwh", ".2f")
    add("Highest peak of a home (kW)" if is_street else "Peak (kW)", "peak_kw", ".2f")
    if not is_street:
        add("Power level (kW)", "power_level_kw", "g", always=False)
    add(f"Overload{' in homes' * is_street} (kWh)", "overload_kwh", ".3f", always=False)
    for name in summaries[0]["discomfort_kh"]:
        figures = (f"{summary['discomfort_kh'][name]:.3f}" for summary in summaries)
        rows.append([f"Discomfort, {name} (K·h)", *figures])
    add("Unmet hot water (kWh)", "unmet_hot_water_kwh", ".3f", always=False)
    add("Safety cut-outs", "cutouts", "d", always=False)
    add("Missed disinfections", "missed_disinfections", "d", always=False)
    if any("seasonal_cop" in summary for summary in summaries):
        add("Heat delivered (kWh)", "heat_kwh", ".2f")
        rows.append(["Seasonal COP", *(_shown(seasonal_cop(s), ".2f") for s in summaries)])
        add("Backup element (kWh)", "backup_kwh", ".2f", always=False)
        for name in summaries[0].get("seasonal_cop", ()):
            starts = (summary.get("starts", {}).get(name) for summary in summaries)
            rows.append([f"Starts, {name}", *(_shown(each, "d") for each in starts)])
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
    if any(
        summary["controller"] in ("mpc", "coordinated") and "method" in summary
        for summary in summaries
    ):
        proven = (
            f"{s['steps_proven']} of {decisions(s)}" if "method" in s else "-" for s in summaries
        )
        rows.append(["Decisions with a proven gap", *proven])
    add(f"Time deciding{', summed over homes' * is_street} (s)", "controller_seconds", ".1f")
    return rows


def decisions(summary: Summary) -> int:
    return summary["steps"] * summary.get("homes", 1)


def _feeder_rows(summaries: Sequence[Summary]) -> list[list[str]]:
    return [
        [label, *(_shown(summary[key], form) for summary in summaries)]
        for key, label, form in (
            ("feeder_peak_kw", "Feeder's peak (kW)", ".2f"),
            ("feeder_export_peak_kw", "Feeder's export peak (kW)", ".2f"),
            ("feeder_overload_kwh", "Feeder's overload (kWh)", ".3f"),
        )
    ]


def spread_rows(summary: Summary) -> list[list[str]]:
    """Under `SPREAD_HEADINGS`."""
    return [
        [
            label.format(**summary),
            *(f"{round(each[of], 3) + 0.0:.3f}" for of in ("least", "median", "most")),
            str(each["home_with_most"]) if each["most"] - each["least"] > _ROUNDING else "-",
        ]
        for key, label in _SPREAD_LABELS.items()
        if (each := summary["spread"].get(key))
    ]


def worst_off(record: Record, baseline: Record) -> str:
    """A street's saving is a sum, which can hide a home that pays for it."""
    extra = (record.data["home_total_cost"] - baseline.data["home_total_cost"]).to_numpy()
    if not (losers := int((extra > _ROUNDING).sum())):
        return "Counting penalties, no home fared worse than with the thermostat."
    return (
        f"Counting penalties, {losers:,} of {len(extra):,} homes fared worse than with the "
        f"thermostat: home {extra.argmax()} most, by {extra.max():.3f} {record.scenario.currency}."
    )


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
    proof = [
        ["Status", status.replace("_", " ")],
        [f"Objective ({currency})", _shown(summary["objective"], ".4f")],
        [f"Proven bound ({currency})", _shown(summary["bound"], ".4f")],
        ["Gap", _shown(summary["gap"], ".2%")],
    ]
    if "homes" in summary:
        widened = summary["widened_homes"]
        return [
            ["Method", summary["method"].replace("_", " ")],
            *proof,
            *_feeder_rows([summary]),
            *[["Homes with widened limits", f"{widened:,}"]] * bool(widened),
            ["Rounds", f"{summary['rounds']:,}"],
            ["Solving (s)", _shown(summary["solve_seconds"], ".2f")],
        ]
    eliminated = ", temperatures eliminated" * summary["eliminate_temperatures"]
    method = "decomposition" if summary["decomposed"] else "branch and bound"
    return [
        ["Formulation", f"{summary['formulation']}{eliminated}"],
        ["Method", method],
        *proof,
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


def seasonal_cop(summary: Summary) -> float | None:
    """The heat of all sources that report it over their electricity, or None if none ran."""
    cops, heats_kwh = summary.get("seasonal_cop", {}), summary.get("heat_kwh", {})
    ran = [(heats_kwh[name], cop) for name, cop in cops.items() if cop and name in heats_kwh]
    return sum(heat for heat, _ in ran) / sum(heat / cop for heat, cop in ran) if ran else None


def _shown(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)
