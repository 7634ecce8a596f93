"""The result of a run or a plan, with all that is needed to repeat it."""

import platform
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import xarray as xr

import drsim
from drsim.scenario import Scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Kind = Literal["run", "plan"]
Folder = str | PathLike[str]

_LIBRARIES = ("gymnasium", "highspy", "linopy", "numpy", "pandas", "scipy", "xarray")


@cache
def installed_versions() -> dict[str, str]:
    libraries = {name: version(name) for name in _LIBRARIES}
    return {"drsim": drsim.__version__, "python": platform.python_version(), **libraries}


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    """`data` holds every step, and `summary` the figures of `--json`.

    `settings` holds the `options`, and for a run its `controller` and `seed`. `files` are
    those that `out` received.
    """

    kind: Kind
    scenario: Scenario
    settings: dict[str, Any]
    data: xr.Dataset
    summary: dict[str, Any]
    versions: dict[str, str] = field(default_factory=lambda: dict(installed_versions()))
    files: list[Path] = field(default_factory=list)

    def __repr__(self) -> str:
        return f"<Record of {self.title!r}, objective {self.summary['objective']:.4f}>"

    @property
    def title(self) -> str:
        if self.kind == "plan":
            return f"{self.scenario.name}: {self.summary['formulation']} plan"
        unfinished = "" if self.summary["complete"] else " (unfinished)"
        return f"{self.scenario.name}: {self.settings['controller']}{unfinished}"

    def plot(self) -> "Figure":
        from drsim.figure import plot

        return plot(self.data, self.title)

    def save(self, folder: Folder, overwrite: bool = False) -> list[Path]:
        """Write the netCDF record, a CSV table and the figure, and return their paths."""
        from drsim.experiments.destination import Destination

        return Destination(folder, self.kind, overwrite).save(self)
