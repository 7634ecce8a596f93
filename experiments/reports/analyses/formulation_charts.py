"""The figures of a comparison of formulations."""

from typing import TYPE_CHECKING, Any
from zlib import crc32

import numpy as np
import pandas as pd

from drsim.core.timeline import format_duration
from drsim.experiments.reports.analyses.solves import (
    by_method,
    by_setting,
    elimination_pairs,
    repeatable_effort,
)
from drsim.experiments.reports.canvas import MARKERS, legend, logarithmic, panels, shortened, style
from drsim.experiments.reports.quantities import as_given
from drsim.experiments.reports.wording import counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLOURS = {"std": 0, "spc1": 1, "spc2": 2, "tight decomposed": 3, "tight": 6}
_OTHER_COLOURS = ("#E69F00", "#56B4E9", "#8C6D31", "#6A3D9A", "#B2182B", "#7F7F7F", "#9A9A00")
_EFFORTS = {"ticks": "ticks", "iterations": "simplex iterations", "cpu_seconds": "CPU seconds"}


def elimination(solves: pd.DataFrame) -> "Figure":
    steps = sorted(solves["step_seconds"].unique())
    shown = [
        (f"{setting}, {as_given('method', method)}", part)
        for setting, own in by_setting(solves)
        for method, part in by_method(own)
    ]
    with panels(len(shown)) as (figure, axes):
        for panel, (title, part) in zip(axes, shown, strict=True):
            effort = repeatable_effort(part)
            for step_s, pairs in elimination_pairs(part, effort).groupby("step_seconds"):
                colour = style(steps.index(step_s))["color"]
                first, second = pairs["finished_first"], pairs["finished_second"]
                hollow = {"facecolors": "none", "edgecolors": colour}
                for chosen, look in (
                    (first & second, {"color": colour, "label": format_duration(step_s)}),
                    (~first & second, {"marker": "^", **hollow}),
                    (first & ~second, {"marker": "v", **hollow}),
                ):
                    panel.scatter(
                        pairs["effort_second"][chosen], pairs["ratio"][chosen], 14, **look
                    )
            panel.axhline(1, color="0.3", linewidth=0.8)
            if any(len(points.get_offsets()) for points in panel.collections):
                logarithmic(panel, "x")
                logarithmic(panel, "y")
            panel.set(title=shortened(title), ylabel="Effort without / with (ratio)")
            panel.set_xlabel(f"Effort with temperatures ({_EFFORTS[effort]})")
        legend(figure)
    return figure


def profiles(solves: pd.DataFrame) -> "Figure":
    shown = [
        (setting, part, effort)
        for setting, part in by_setting(solves)
        for effort in dict.fromkeys(["cpu_seconds", repeatable_effort(part)])
    ]
    with panels(len(shown)) as (figure, axes):
        for panel, (setting, part, effort) in zip(axes, shown, strict=True):
            ratios = performance_ratios(part, effort)
            widest = 1.2 * np.max(ratios.where(np.isfinite(ratios), 2).to_numpy(), initial=2)
            for model in ratios:
                reached = np.sort(ratios[model][np.isfinite(ratios[model])])
                counts = np.r_[0, np.arange(1, len(reached) + 1), len(reached)]
                percent = 100 * counts / max(len(ratios), 1)
                look = model_style(model) | {"markevery": 0.25, "markersize": 4}
                panel.step(np.r_[1, reached, widest], percent, where="post", **look)
            panel.set(xlim=(1, widest), ylim=(0, 102), title=shortened(setting))
            panel.set_xlabel(f"Ratio to the least {_EFFORTS[effort]}")
            panel.set_ylabel(f"Share of {counted(len(ratios), 'trial')} (%)")
            logarithmic(panel, "x")
        legend(figure)
    return figure


def performance_ratios(solves: pd.DataFrame, effort: str) -> pd.DataFrame:
    """By problem and model: effort over the least that finished, or infinity if censored."""
    solves = solves.dropna(subset=effort)
    spent = solves.assign(spent=solves[effort].clip(lower=1e-9).where(solves["finished"], np.inf))
    table = spent.groupby(["problem_id", "solver_seed", "model"], observed=True)["spent"].min()
    table = table.unstack("model").dropna()
    return table.div(table.min(axis=1), axis=0).fillna(np.inf)


def gaps(solves: pd.DataFrame) -> "Figure":
    shown = [
        ("LP relaxation" + f" with {extend}" * bool(extend), part, part["root_gap_percent"])
        for extend, part in solves.groupby("extend")
    ]
    shown += [
        (f"When {setting} stopped", part, 100 * part["gap"].fillna(np.inf))
        for setting, part in by_setting(solves)
    ]
    with panels(len(shown)) as (figure, axes):
        for panel, (title, part, percent) in zip(axes, shown, strict=True):
            for model, own in part.assign(percent=percent).groupby("model", observed=True):
                medians = own.groupby("step_seconds")["percent"].median()
                panel.plot(medians.index / 60, medians, markersize=4, **model_style(model))
            panel.set(title=shortened(title), xlabel="Step (min)", ylabel="Gap (%)")
            panel.set_ylim(0, 1.1 * panel.get_ylim()[1])
            logarithmic(panel, "x", part["step_seconds"] / 60)
        legend(figure)
    return figure


def model_style(model: str) -> dict[str, Any]:
    """It follows from the name alone, so a formulation looks the same in every report."""
    name = model.replace(" eliminated", "")
    if name in _COLOURS:
        look = style(_COLOURS[name])
    else:
        marker, colour = divmod(crc32(name.encode()), len(_OTHER_COLOURS))
        look = {"color": _OTHER_COLOURS[colour], "marker": MARKERS[marker % len(MARKERS)]}
    # spc1 and spc2 often coincide, so the one beneath is wider.
    line = {
        "linestyle": "-" if name == model else "--",
        "linewidth": 2.6 if name == "spc1" else 1.3,
    }
    return {**look, **line, "label": model}
