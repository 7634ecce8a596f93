"""The look that all charts share."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Narrow enough to read on a phone, and to print at the width of a page.
WIDTH_IN = 7.5
MARKERS = "osD^vP*X"
_LEGEND_CHARACTERS = 96


@contextmanager
def panels(count: int, across: int = 2, height: float = 3.0, **layout: Any) -> Iterator[Any]:
    """A figure and its `count` axes. Text drawn inside is never read as mathematics."""
    import matplotlib as mpl

    from drsim.results.drawing import PrintFigure, light_frame

    across = min(count, across)
    down = -(-count // across)
    with mpl.rc_context({"text.parse_math": False, "font.size": 10, "axes.titlesize": 10}):
        figure = PrintFigure(figsize=(WIDTH_IN, 0.5 + height * down), layout="constrained")
        axes = figure.subplots(down, across, squeeze=False, **layout).ravel()
        for spare in axes[count:]:
            spare.remove()
        for panel in axes[:count]:
            light_frame(panel)
        yield figure, axes[:count]


def shortened(name: str, width: int = 40) -> str:
    """Without its middle, since long names often differ only at the end."""
    kept = width // 2
    return name if len(name) <= width else f"{name[: kept - 1]}…{name[-kept:]}"


def style(position: int) -> dict[str, Any]:
    from drsim.results.drawing import COLOURS

    colours = (*COLOURS[:6], "black", *COLOURS[6:])
    return {"color": colours[position % len(colours)], "marker": MARKERS[position % len(MARKERS)]}


def logarithmic(panel: Any, axis: str, ticks: Any = None) -> None:
    """A log axis whose labels are plain numbers."""
    from matplotlib.ticker import FixedLocator, FuncFormatter, LogLocator, NullFormatter

    getattr(panel, f"set_{axis}scale")("log")
    scale = getattr(panel, f"{axis}axis")
    low, high = scale.get_view_interval()
    if ticks is not None:
        scale.set_major_locator(FixedLocator(sorted(set(ticks))))
    elif high < 100 * low:
        scale.set_major_locator(LogLocator(subs=(1, 2, 5) if high > 4 * low else range(1, 10)))
    scale.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    scale.set_minor_formatter(NullFormatter())


def legend(figure: "Figure") -> None:
    """One entry for each label in any panel, above them all."""
    entries = {
        str(artist.get_label()): artist
        for panel in figure.axes
        for artist in (*panel.lines, *panel.collections)
        if not str(artist.get_label()).startswith("_child")
    }
    # A leading space keeps a name that begins with "_", which matplotlib would hide.
    labels = [f" {shortened(label, 70)}" for label in entries]
    if not labels:
        return
    across = max(1, _LEGEND_CHARACTERS // (10 + max(map(len, labels))))
    figure.set_figheight(figure.get_figheight() + 0.22 * -(-len(labels) // across))
    figure.legend(
        entries.values(),
        labels,
        loc="outside upper center",
        ncols=across,
        frameon=False,
        handlelength=2.8,
    )
