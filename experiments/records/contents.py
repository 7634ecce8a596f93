"""What a record holds."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import xarray as xr

from drsim.core.version import installed_versions

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Kind = Literal["run", "plan"]


@dataclass(frozen=True, eq=False, repr=False)
class Contents:
    kind: Kind
    scenario: Any  # a Scenario, or a Street
    settings: dict[str, Any]
    data: xr.Dataset
    summary: dict[str, Any]
    versions: dict[str, str] = field(default_factory=lambda: dict(installed_versions()))
    files: list[Path] = field(default_factory=list)

    def __repr__(self) -> str:
        return f"<Record of {self.title!r}, objective {self.summary['objective']:.4f}>"

    @property
    def is_street(self) -> bool:
        return "home" in self.data.dims

    @property
    def title(self) -> str:
        if self.kind == "plan":
            kind = "coordinated" if self.is_street else self.summary["formulation"]
            return f"{self.scenario.name}: {kind} plan"
        unfinished = "" if self.summary["complete"] else " (unfinished)"
        return f"{self.scenario.name}: {self.settings['controller']}{unfinished}"

    def plot(self) -> "Figure":
        """Draw the figure that `drsim.plot` describes, and return it."""
        from drsim.results.figure import plot

        return plot(self.data, self.title)
