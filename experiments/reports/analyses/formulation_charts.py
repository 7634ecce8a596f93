"""The figures of a comparison of formulations."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from drsim.core.timeline import format_duration
from drsim.experiments.reports.analyses.solves import elimination_pairs, repeatable_effort
from drsim.experiments.reports.canvas import legend, logarithmic, panels, style

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLOURS = {"std": 0, "spc1": 1, "spc2": 2, "tight decomposed": 3, "tight": 6}


def elimination(solves: pd.DataFrame) -> "Figure":
    solvers, steps = solves.groupby("solver"), sorted(solves["step_seconds"].unique())
    with panels(solvers.ngroups) as (figure, axes):
        for panel, (solver, part) in zip(axes, solvers, strict=True):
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
            name = effort.replace("_", " ")
            panel.set(title=solver, xlabel=f"With temperatures ({name})", ylabel="Without / with")
        legend(figure)
    return figure


def profiles(solves: pd.DataFrame) -> "Figure":
    shown = [
        (solver, part, effort)
        for solver, part in solves.groupby("solver")
        for effort in (repeatable_effort(part), "cpu_seconds")
    ]
    with panels(len(shown), across=2) as (figure, axes):
        for panel, (solver, part, effort) in zip(axes, shown, strict=True):
            ratios = performance_ratios(part, effort)
            widest = 1.2 * np.max(ratios.where(np.isfinite(ratios), 2).to_numpy(), initial=2)
            for model in ratios:
                reached = np.sort(ratios[model][np.isfinite(ratios[model])])
                counts = np.r_[0, np.arange(1, len(reached) + 1), len(reached)]
                look = model_style(model) | {"marker": ""}
                panel.step(
                    np.r_[1, reached, widest], counts / max(len(ratios), 1), where="post", **look
                )
            panel.set(xlim=(1, widest), ylim=(0, 1.02), ylabel=f"Share of {len(ratios)} problems")
            panel.set(title=solver, xlabel=f"Factor of the least {effort.replace('_', ' ')}")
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
    shown = [("LP relaxation", solves.assign(percent=solves["root_gap_percent"]))]
    for solver, part in solves.groupby("solver"):
        shown.append(
            (f"When {solver} stopped", part.assign(percent=100 * part["gap"].fillna(np.inf)))
        )
    with panels(len(shown), across=2) as (figure, axes):
        for panel, (title, part) in zip(axes, shown, strict=True):
            for model, own in part.groupby("model", observed=True):
                medians = own.groupby("step_seconds")["percent"].median()
                panel.plot(medians.index / 60, medians, markersize=4, **model_style(model))
            panel.set(title=title, xlabel="Step (min)", ylabel="Gap (%)")
            panel.set_ylim(0, 1.1 * panel.get_ylim()[1])
            logarithmic(panel, "x", part["step_seconds"] / 60)
        legend(figure)
    return figure


def model_style(model: str) -> dict[str, object]:
    name, eliminated = model.removesuffix(" eliminated"), model.endswith(" eliminated")
    # spc1 and spc2 often coincide, so the one beneath is wider.
    look = {"linestyle": "--" if eliminated else "-", "linewidth": 2.6 if name == "spc1" else 1.3}
    return {**style(_COLOURS[name]), **look, "label": model}
