"""The findings of an evaluation of a forecast: its scores, and its worth in closed loop."""

from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from drsim.core.arrays import Floats
from drsim.core.timeline import format_duration
from drsim.experiments.reports.analyses.statistics import INTERVAL_WORDS, mean_interval
from drsim.experiments.reports.canvas import legend, panels, shortened, style
from drsim.experiments.reports.findings import Chart, Findings
from drsim.experiments.reports.quantities import ROUNDING, amount, heading
from drsim.experiments.reports.table import Table
from drsim.experiments.reports.wording import counted, listed, sentence
from drsim.forecasts.scores import INTERVAL, scores
from drsim.scenario.validated import Scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORESIGHT = "foresight"
_SCORE_WORDS = {
    "channel": "Channel",
    "forecast": "Forecast",
    "mae": "Mean absolute error",
    "rmse": "RMS error",
    "lead_h": "Lead",
    "coverage_percent": "Coverage of the 80 % interval",
}
_SHOWN_LEADS_H = 0, 1, 6, 23


class Example(NamedTuple):
    """One forecast, with the truth. Each is by channel."""

    when: str
    truth: dict[str, Floats]
    mean: dict[str, Floats]
    samples: dict[str, Floats]


class Evaluation(NamedTuple):
    """`sums` are a `Scorer`'s by forecast, the tested one first. `loops` has a row for each run."""

    scenario: Scenario
    signals: list[str]
    sums: dict[str, dict[str, Floats]]
    example: Example
    loops: pd.DataFrame
    controller: str
    uses_samples: bool

    @property
    def tested(self) -> str:
        return next(iter(self.sums))

    @property
    def channels(self) -> list[str]:
        return list(self.sums[self.tested])

    @property
    def leads_h(self) -> Floats:
        leads = self.sums[self.tested][self.channels[0]].shape[1]
        return np.arange(leads, dtype=float) * self.scenario.timeline.step_h

    def label(self, channel: str) -> str:
        return heading(channel, self.scenario.tariff.currency)


def forecast_findings(found: Evaluation) -> Findings:
    scenario, by_lead = found.scenario, _by_lead(found)
    tables = {"scores": _scores(found), "leads": _leads(found, by_lead)}
    charts = {
        "leads": Chart("RMS error of the mean, by lead time.", partial(_draw_leads, found)),
        "example": Chart(
            f"The forecast of '{found.tested}' made at {found.example.when}, and what happened.",
            partial(_draw_example, found),
        ),
    }
    notes = [
        f"{scenario.name}: {format_duration(scenario.duration)} in steps of "
        f"{format_duration(scenario.step)}. The forecasts differ only in {listed(found.signals)}."
    ]
    finding = _score_finding(found, tables["scores"].frame)
    if len(found.loops):
        tables = {"worth": _worth(found), **tables}
        finding = _worth_finding(found, tables["worth"].frame.set_index("forecast"))
        if not found.uses_samples:
            notes.append(
                f"'{found.controller}' does not ask for samples, so they cannot affect its cost."
            )
    return Findings(
        f"{scenario.name}: forecast by {found.tested}",
        by_lead,
        notes + [f"{note}." for note in scenario.notes],
        "forecast",
        tables,
        charts,
        {"runs": found.loops.to_dict("records")},
        _finding=finding,
        _currency=scenario.tariff.currency,
    )


def _by_lead(found: Evaluation) -> pd.DataFrame:
    return pd.concat(
        [
            pd.DataFrame(
                {"channel": key, "forecast": name, "lead_h": found.leads_h, **scores(sums[key])}
            )
            for key in found.channels
            for name, sums in found.sums.items()
        ],
        ignore_index=True,
    )


def _scores(found: Evaluation) -> Table:
    frame = pd.DataFrame(
        {"channel": key, "forecast": name, **scores(sums[key].sum(axis=1))}
        for key in found.channels
        for name, sums in found.sums.items()
    )
    horizon = format_duration(len(found.leads_h) * found.scenario.step)
    return Table(
        "Scores",
        frame,
        f"Of the forecasts made at every step, up to {horizon} ahead, in each channel's unit.",
        "Bias and errors are those of the mean. The pinball loss is that of the samples' quantiles "
        "from 5 % to 95 %, and lower is better. Honest samples have a coverage near 80 %; steps "
        "that were certain, such as PV's nights, are left out of it.",
        view=frame.assign(channel=frame["channel"].map(found.label)),
        labels=["channel", "forecast"],
        words=_SCORE_WORDS,
    )


def _leads(found: Evaluation, by_lead: pd.DataFrame) -> Table:
    leads_h = found.leads_h
    shown_h = leads_h[leads_h.searchsorted(_SHOWN_LEADS_H).clip(max=len(leads_h) - 1)]
    frame = by_lead[by_lead["lead_h"].isin(shown_h) & (by_lead["forecast"] == found.tested)]
    frame = frame.drop(columns="forecast").reset_index(drop=True)
    return Table(
        "Scores by lead time",
        frame,
        f"Of '{found.tested}'. Lead 0 is the step that is about to be run.",
        view=frame.assign(
            channel=frame["channel"].map(found.label), lead_h=frame["lead_h"].round(2)
        ),
        labels=["channel", "lead_h"],
        words=_SCORE_WORDS,
    )


def _worth(found: Evaluation) -> Table:
    loops, rows = found.loops.set_index(["forecast", "seed"]), list[dict[str, Any]]()
    costs = loops["total_cost"]
    for name in loops.index.unique("forecast"):
        extra, low, high = mean_interval(costs[name] - costs[FORESIGHT])
        figures = loops.loc[name].mean().to_dict()
        extras = {"above_foresight": extra, "low": low, "high": high}
        rows.append({"forecast": name, "total_cost": figures["total_cost"], **extras, **figures})
    frame, seeds = pd.DataFrame(rows), len(costs[FORESIGHT])
    currency = found.scenario.tariff.currency
    words = {"above_foresight": "Above foresight", **INTERVAL_WORDS}
    idle = [key for key in ("discomfort_kh", "overload_kwh", "fallbacks") if not frame[key].any()]
    return Table(
        "Worth in closed loop",
        frame,
        f"'{found.controller}' with each forecast"
        + f", as means of {seeds} seeds" * (seeds > 1)
        + ".",
        "Foresight is the same controller with the true values. It is not a bound.",
        view=frame.drop(columns=idle),
        labels=["forecast"],
        words={"forecast": "Forecast", **{k: f"{text} ({currency})" for k, text in words.items()}},
    )


def _worth_finding(found: Evaluation, worth: pd.DataFrame) -> str:
    scenario, costs = found.scenario, found.loops.set_index(["forecast", "seed"])["total_cost"]

    def compared(other: str) -> str:
        extra, low, high = mean_interval(costs[found.tested] - costs[other])
        name = other if other == FORESIGHT else f"'{other}'"
        if abs(extra) < ROUNDING:
            return f"the same as with {name}"
        size = amount("total_cost", abs(extra), scenario.tariff.currency)
        doubt = " (within the seeds' noise)" * bool(low < 0 < high)
        return f"{size} {'more' if extra > 0 else 'less'} than with {name}{doubt}"

    cost = amount("total_cost", worth.loc[found.tested, "total_cost"], scenario.tariff.currency)
    seeds = len(costs[FORESIGHT])
    return sentence(
        f"Over {format_duration(scenario.duration)}"
        + f" and {counted(seeds, 'seed')}" * (seeds > 1)
        + f", '{found.controller}' with '{found.tested}' cost {cost}, penalties included",
        f"that is {listed(compared(name) for name in worth.index if name != found.tested)}",
    )


def _score_finding(found: Evaluation, frame: pd.DataFrame) -> str:
    errors = frame.set_index(["forecast", "channel"])["rmse"]
    own, other = errors[found.tested], [*found.sums, None][1]
    clauses = []
    for key in found.channels:
        clause = f"{amount(key, own[key], found.scenario.tariff.currency)} for {key}"
        if other and errors[other, key] > ROUNDING:
            clause += f" ({100 * own[key] / errors[other, key]:.0f} % of that of '{other}')"
        clauses.append(clause)
    return sentence(f"'{found.tested}' has an RMS error of {listed(clauses)}")


def _draw_leads(found: Evaluation) -> "Figure":
    with panels(len(found.channels), height=2.5) as (figure, axes):
        for key, panel in zip(found.channels, axes, strict=True):
            for position, (name, sums) in enumerate(found.sums.items()):
                errors, every = scores(sums[key])["rmse"], max(len(found.leads_h) // 8, 1)
                panel.plot(found.leads_h, errors, label=name, markevery=every, **style(position))
            panel.set(title=shortened(found.label(key)), xlabel="Lead time (h)", ylabel="RMS error")
            panel.set_ylim(0, 1.1 * panel.get_ylim()[1])
        legend(figure)
    return figure


def _draw_example(found: Evaluation) -> "Figure":
    example, colour = found.example, style(0)["color"]
    with panels(len(found.channels), height=2.5) as (figure, axes):
        for key, panel in zip(found.channels, axes, strict=True):
            steps = len(example.truth[key])
            edges_h = np.arange(steps + 1) * found.scenario.timeline.step_h

            def held(values: Floats, steps: int = steps) -> Floats:
                return np.append(values[:steps], values[steps - 1])

            if key in example.samples:
                band = map(held, np.quantile(example.samples[key], INTERVAL, axis=0))
                label = "80 % of the samples"
                panel.fill_between(
                    edges_h, *band, step="post", color=colour, alpha=0.25, lw=0, label=label
                )
            panel.step(edges_h, held(example.mean[key]), where="post", color=colour, label="mean")
            panel.step(edges_h, held(example.truth[key]), "k", where="post", lw=1, label="truth")
            panel.set(title=shortened(found.label(key)), xlabel="Lead time (h)")
        legend(figure)
    return figure
