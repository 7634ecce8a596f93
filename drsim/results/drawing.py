"""What the figures of a home and of a street share."""

from contextlib import AbstractContextManager
from typing import Any

import matplotlib as mpl
import matplotlib.dates as mdates
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from drsim.core.arrays import Floats

# The first six are Okabe and Ito's, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#8C6D31", "#6A3D9A")
LIMIT_COLOUR, NET_COLOUR = "#B2182B", "#1B2A6B"
LIMIT_LINES = (("import", 1, "--"), ("export", -1, "-."))


class PrintFigure(Figure):
    """A figure whose PDF and EPS files embed TrueType fonts. Publishers reject Type 3."""

    def savefig(self, fname: Any, **options: Any) -> None:
        from matplotlib.backends.backend_pdf import PdfPages

        # A PdfPages writes its fonts when it closes, under the user's own settings.
        is_page = isinstance(fname, PdfPages)
        with mpl.rc_context({} if is_page else {"pdf.fonttype": 42, "ps.fonttype": 42}):
            super().savefig(fname, **options)


def plain_text() -> AbstractContextManager[None]:
    """Names come from the scenario, and a dollar sign in one is not mathematics."""
    return mpl.rc_context({"text.parse_math": False, "font.size": 9, "date.converter": "auto"})


def step_edges(data: xr.Dataset) -> Floats:
    return mdates.date2num(data.indexes["boundary"].tz_convert(None).to_numpy())


def time_axis(panel: Axes, data: xr.Dataset) -> None:
    zone, edges = data.indexes["boundary"].tz, step_edges(data)
    locator = mdates.AutoDateLocator(tz=zone)
    panel.xaxis.set_major_locator(locator)
    panel.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator, tz=zone))
    panel.set(xlim=(edges[0], edges[-1]), xlabel=f"Time ({zone})")


def light_frame(panel: Axes) -> None:
    panel.grid(alpha=0.25)
    panel.spines[["top", "right"]].set_visible(False)


def side_legend(panel: Axes, handles: list[Any], labels: list[str]) -> None:
    # A leading space keeps a name that begins with "_", which matplotlib would hide.
    panel.legend(
        handles,
        [f" {label}" for label in labels],
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        ncols=1 + len(labels) // 15,
    )


def step_line(panel: Axes, edges: Floats, values: Any, **style: Any) -> Any:
    held = np.append(values, np.asarray(values)[-1:])
    return panel.plot(edges, held, drawstyle="steps-post", **style)[0]


def step_fill(panel: Axes, edges: Floats, low: Any, high: Any, **style: Any) -> Any:
    corners = np.repeat(edges, 2)[1:-1]
    low, high = (np.repeat(np.asarray(values), 2) for values in (low, high))
    return panel.fill_between(corners, low, high, linewidth=0, **style)


def level_line(panel: Axes, edges: Floats, values_kw: Floats, colour: str, dashes: str) -> Any:
    """A line by step that is absent where the values are NaN."""
    corners, heights = np.repeat(edges, 2)[1:-1], np.repeat(values_kw, 2)
    return panel.plot(corners, heights, dashes, color=colour, linewidth=1.6, zorder=3)[0]
