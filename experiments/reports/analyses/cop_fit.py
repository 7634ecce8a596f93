"""The fit of a metered heat pump as tables and a figure."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from drsim.experiments.reports import canvas
from drsim.experiments.reports.analyses.fit import Fit, cop_table
from drsim.experiments.reports.findings import Chart
from drsim.experiments.reports.table import Table
from drsim.fitting.cop import CopFit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WORDS = {"part": "Part of the log", "rms_constant_kw": "RMS error of a constant COP"}
# Source and sink that are correlated beyond this leave two corners of the table unvisited.
_TIED = 0.9


def cop_findings(
    name: str, found: CopFit, notes: list[str], toml: str, changes: dict[str, Any]
) -> Fit:
    fitted = ~found.held_out
    constant_kw = found.power_kw * found.heat_kw[fitted].sum() / found.power_kw[fitted].sum()
    errors = pd.DataFrame(
        {
            "part": part,
            "rms_error_kw": np.sqrt(np.square(found.predicted_kw - found.heat_kw)[rows].mean()),
            "rms_constant_kw": np.sqrt(np.square(constant_kw - found.heat_kw)[rows].mean()),
        }
        for part, rows in (("fitted", fitted), ("held out", found.held_out))
    )
    tables = {
        "cop": cop_table("COP", found.table),
        "errors": Table("Error of the heat", errors, "At the logged power.", words=_WORDS),
    }
    error_kw, constant_error_kw = errors.iloc[-1, 1:]
    return Fit(
        f"COP table fitted to {name}",
        found.table,
        [f"{note}." for note in (*_notes(found), *notes)],
        "fit",
        tables,
        {"cop": Chart("The logged COPs, and the table's lines.", partial(_draw, found))},
        {"usable": found.usable, "toml": toml, "changes": changes},
        toml=toml,
        changes=changes,
        usable=found.usable,
        _finding="Do not use this fit. "
        * (not found.usable)
        + f"On held-out readings, the table of {name} gives the heat with an RMS error of "
        f"{error_kw:.2g} kW, against {constant_error_kw:.2g} kW for a constant COP.",
    )


def _notes(found: CopFit) -> list[str]:
    notes = [
        "This fit is not usable: the log gives no COP that is both plausible and well determined; "
        "check the units of heat_kw and power_kw"
    ] * (not found.usable)
    sides = {"source": found.source_c, "sink": found.sink_c}
    ranges = " and ".join(
        f"{key}s of {c.min():.1f} to {c.max():.1f} °C" for key, c in sides.items()
    )
    notes.append(f"The heat pump ran in {len(found.heat_kw):,} rows, at {ranges}")
    notes += [
        f"The log cannot tell how the COP follows the {side}, so the table does not"
        for side in sides
        if found.table[f"{side}_c"].nunique() == 1
    ]
    if all(map(np.ptp, sides.values())) and np.abs(np.corrcoef([*sides.values()])).min() > _TIED:
        notes.append(
            "The sink follows the source, as under a heating curve, so their effects are hard to "
            "tell apart. Trust the table only near the pairs that were logged"
        )
    return notes


def _draw(found: CopFit) -> "Figure":
    with canvas.panels(1, 1, 3) as (figure, [panel]):
        cop = found.heat_kw / found.power_kw
        panel.plot(found.source_c, cop, ".", c="0.6", ms=3, label="logged", rasterized=True)
        for number, (sink_c, row) in enumerate(found.table.groupby("sink_c")):
            colour = canvas.style(number)["color"]
            panel.plot(row["source_c"], row["cop"], "o-", c=colour, label=f"sink at {sink_c:g} °C")
        panel.set(xlabel="Source (°C)", ylabel="COP")
        canvas.legend(figure)
    return figure
