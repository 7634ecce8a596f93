"""The figure of frontiers: cost against discomfort, and the difference from the first."""

from collections.abc import Mapping, Sequence
from functools import partial
from string import ascii_lowercase
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from drsim.core.arrays import Floats
from drsim.experiments.reports.analyses.frontier_curves import (
    Frontier,
    common_discomfort_kh,
    difference,
    differences_at_corners,
)
from drsim.experiments.reports.canvas import legend, panels, shortened, style
from drsim.experiments.reports.findings import Chart
from drsim.experiments.reports.quantities import heading

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_SCENARIOS, _LINE_POINTS = 6, 200
# The axis is a square root's if the ranking falls within this share of it.
_CROWDED = 0.15
_GREY = "0.35"


class Frontiers(NamedTuple):
    """Those of one scenario, and the mean of its proven bounds."""

    frontiers: list[Frontier]
    currency: str
    bound: float


def frontier_chart(by_scenario: Mapping[str, Frontiers], names: Sequence[str]) -> Chart:
    shown = dict(list(by_scenario.items())[:_MAX_SCENARIOS])
    has_seeds = any(each.frontiers[0].cost.shape[1] > 1 for each in shown.values())
    has_pairs = any(len(each.frontiers) > 1 for each in shown.values())
    parts = [
        "Cost against discomfort as each controller's comfort setting is swept",
        ", as means over seeds" * has_seeds,
        ". Lower left is better. A ring marks the default or tuned setting, and a hollow marker "
        "one that another setting beats on both counts.",
        " On the right, cost minus the first controller's at equal discomfort, where they overlap"
        * has_pairs,
        ", with pointwise 95 % intervals paired by seed" * (has_seeds and has_pairs),
        ". The dotted line is the discomfort at which they are ranked." * has_pairs,
        f" These are the first {len(shown)} of {len(by_scenario)} scenarios."
        * (len(shown) < len(by_scenario)),
    ]
    return Chart("".join(parts), partial(_draw, shown, list(names), 1 + has_pairs))


def _draw(by_scenario: Mapping[str, Frontiers], names: list[str], across: int) -> "Figure":
    letters = iter(ascii_lowercase)
    with panels(across * len(by_scenario), across, 3.0) as (figure, axes):
        for row, (scenario, own) in zip(axes.reshape(-1, across), by_scenario.items(), strict=True):
            for frontier in own.frontiers:
                _draw_frontier(row[0], frontier, style(names.index(frontier.name)))
            if np.isfinite(own.bound):
                label = "proven bound, with foresight"
                row[0].plot(0, own.bound, "*", color=_GREY, markersize=9, label=label)
            row[0].set_ylabel(heading("cost", own.currency))
            if across > 1:
                _draw_differences(row[1], own, names)
            about = f" {shortened(scenario, 36)}" * (len(by_scenario) > 1)
            for panel in row:
                has_data = np.isfinite(panel.dataLim.x1)
                most_kh = (panel if has_data else row[0]).dataLim.x1
                _discomfort_axis(panel, most_kh, common_discomfort_kh(own.frontiers))
                panel.set_title(f"({next(letters)}){about}", loc="left")
        legend(figure)
    return figure


def _discomfort_axis(panel: Any, most_kh: float, level_kh: float | None) -> None:
    """From zero. Lax settings can be far more uncomfortable than all that is of interest."""
    most_kh, label = max(most_kh, level_kh or 0) or 1.0, heading("discomfort_kh")
    if level_kh is not None:
        panel.axvline(level_kh, color=_GREY, linestyle=":", linewidth=1, zorder=1)
    if level_kh is None or level_kh >= _CROWDED * most_kh:
        panel.set(xlim=(-0.04 * most_kh, 1.04 * most_kh), xlabel=label)
        return
    root = (lambda x: np.sign(x) * np.abs(x) ** 0.5), (lambda x: x * np.abs(x))
    panel.set_xscale("function", functions=root)
    ticks = [0.0]
    for tick in np.outer(10.0 ** np.arange(-6, 9), (1, 2, 5)).ravel():
        if tick <= 1.08 * most_kh and tick**0.5 - ticks[-1] ** 0.5 >= 0.11 * most_kh**0.5:
            ticks.append(tick)
    panel.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    panel.set(xlim=(-(0.04**2) * most_kh, 1.08 * most_kh), xlabel=f"{label}, square-root scale")


def _finely(corners_kh: Floats) -> Floats:
    """So that a straight line bends as it should on a square-root axis."""
    inner_kh = np.linspace(corners_kh[0] ** 0.5, corners_kh[-1] ** 0.5, _LINE_POINTS)[1:-1] ** 2
    return np.union1d(corners_kh, inner_kh.clip(corners_kh[0], corners_kh[-1]))


def _draw_line(
    panel: Any, corners_kh: Floats, values: Floats, marked_kh: Floats, **look: Any
) -> None:
    fine_kh = _finely(corners_kh)
    marked = np.isin(fine_kh, marked_kh) | (len(fine_kh) == 1)
    line = np.interp(fine_kh, corners_kh, values)
    panel.plot(fine_kh, line, markersize=4.5, markevery=marked.tolist(), **look)


def _draw_frontier(panel: Any, frontier: Frontier, look: dict[str, Any]) -> None:
    points, corners_kh = np.column_stack(frontier.means), frontier.corners_kh
    costs, beaten = points[frontier.efficient, 1], np.delete(points, frontier.efficient, axis=0)
    _draw_line(panel, corners_kh, costs, corners_kh, label=frontier.name, **look)
    panel.plot(*beaten.T, **look, linestyle="", markersize=4, fillstyle="none", alpha=0.7)
    if frontier.default is not None:
        ring = {"markersize": 11, "fillstyle": "none", "markeredgewidth": 1.1}
        panel.plot(*points[frontier.default], "o", color=look["color"], **ring)


def _draw_differences(panel: Any, own: Frontiers, names: list[str]) -> None:
    first, *others = own.frontiers
    panel.set_ylabel(f"Cost minus {shortened(first.name, 20)} ({own.currency})")
    overlapping = {each: by for each in others if (by := differences_at_corners(each, first))}
    if not overlapping:
        words = f"No frontier overlaps\nthat of {shortened(first.name, 26)}"
        panel.text(0.5, 0.5, words, transform=panel.transAxes, ha="center", color=_GREY)
        panel.set_yticks([])
        return
    panel.axhline(0, color=style(names.index(first.name))["color"], linewidth=1.2)
    for frontier, by_level in overlapping.items():
        look, corners_kh = style(names.index(frontier.name)), np.array(list(by_level))
        mean, *ends = np.array([difference(frontier, first, at) for at in corners_kh]).T
        _draw_line(panel, corners_kh, mean, frontier.corners_kh, **look)
        if len(corners_kh) == 1:
            panel.vlines(corners_kh, *ends, color=look["color"])
            continue
        fine_kh = _finely(corners_kh)
        low, high = (np.interp(fine_kh, corners_kh, each) for each in ends)
        panel.fill_between(fine_kh, low, high, color=look["color"], alpha=0.18, linewidth=0)
