"""A home's linopy model: filled for a horizon, then extended by the user's functions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from drsim.core.arrays import Floats
from drsim.grid.formulation import Billing
from drsim.milp.builder import ABSENT
from drsim.milp.labelled import LabelledModel
from drsim.milp.matrices import FEASIBILITY_TOLERANCE, Matrices
from drsim.milp.part import Formulation, Horizon, Softness
from drsim.milp.stated import Stated
from drsim.planning.build import Milp, build_milp
from drsim.planning.extensions import Context, Extension
from drsim.scenario.validated import Scenario
from drsim.solvers.report import Report

if TYPE_CHECKING:
    import linopy

# linopy's words for a solve that has a solution.
_CONDITIONS = {"optimal": "optimal", "relaxed": "optimal", "time_limit": "time_limit"}


@dataclass(frozen=True)
class Instance:
    """The model for one horizon: what the builders know of it, and what it states."""

    horizon: Horizon
    milp: Milp
    stated: Stated

    def reread(self) -> "Instance":
        """With whatever has been done to the linopy model since."""
        stated = Stated(self.stated.labelled, self.milp.builder, self.stated.built, extended=True)
        return replace(self, stated=stated)

    def read(self, by_label: Floats) -> dict[str, dict[str, Floats]]:
        return self.milp.read(self.stated.by_column(by_label))

    def is_fractional(self, by_label: Floats | None) -> bool:
        """Whether a binary that was relaxed is neither 0 nor 1."""
        if by_label is None:
            return False
        relaxed = np.concatenate([[ABSENT], *self.milp.builder.relaxed_binaries])
        values = self.stated.by_column(by_label)[relaxed]
        return bool((np.abs(values - values.round()) > FEASIBILITY_TOLERANCE).any())

    def added_prices(self, name: str) -> Floats:
        """By step: what extensions charge for a kWh of the power called `name`."""
        built, whole = self.stated.built, self.stated.whole
        if whole is built or not self.stated.only_adds:
            return np.zeros(self.horizon.steps)
        columns = built.variables[name]
        added = (whole.cost[columns] - built.cost[columns]) * (columns != ABSENT)
        return added / self.horizon.timeline.step_h

    def added_cost_per_kwh(self) -> dict[str, float]:
        """By device: the mean of what extensions charge for its power, or for import."""
        if not self.stated.extended:
            return {}
        on_import = self.added_prices("import_kw").mean()
        costs = {n: on_import + self.added_prices(f"{n}.power_kw").mean() for n in self.milp.parts}
        return costs if any(costs.values()) else {}


class HomeModel:
    """It holds one linopy model, and refills it for each horizon."""

    def __init__(
        self, scenario: Scenario, form: Formulation, extensions: Sequence[Extension] = ()
    ) -> None:
        self.scenario, self.form, self.extensions = scenario, form, extensions
        self.labelled, self.billing = (
            LabelledModel(),
            Billing.of(scenario.tariff, scenario.timeline),
        )
        self._warnings_said: set[Any] = set()
        self._last: tuple[Instance, Report | None] | None = None

    @property
    def model(self) -> "linopy.Model":
        """With its derived variables, which are left out for as long as nobody looks."""
        if self._last and not self.labelled.is_in_use:
            (instance, report), labelled = self._last, self.labelled
            solved = None if report is None else report.values
            solution = None if solved is None else instance.stated.by_column(solved)
            instance.milp.builder.finish()
            labelled.fill(instance.milp.builder)
            stated = Stated(labelled, instance.milp.builder, Matrices.of(labelled.filled), False)
            self._last = replace(instance, stated=stated), None
            if report and solution is not None:
                self.assign(self._last[0], replace(report, values=stated.by_label(solution)))
        return self.labelled.model

    @property
    def instance(self) -> Instance | None:
        """The last that was filled."""
        return self._last[0] if self._last else None

    def assign(self, instance: Instance, report: Report) -> None:
        """Leave a solution in the model."""
        self._last = instance, report
        if report.values is not None:
            condition = _CONDITIONS.get(report.status, "suboptimal")
            self.labelled.assign(report.values, report.objective, condition, report.duals)

    def forbid_waste(self) -> bool:
        """Give every step its direction binaries from now on. False if it has them already."""
        changes, self.form = not self.form.one_way, replace(self.form, one_way=True)
        return changes

    def fill(
        self, horizon: Horizon, softness: Softness | None = None, integer_steps: int | None = None
    ) -> Instance:
        is_read = bool(self.extensions) or self.labelled.is_in_use
        milp = build_milp(
            self.scenario, horizon, self.form, softness, integer_steps, is_read, self.billing
        )
        self.labelled.fill(milp.builder)
        built = Matrices.of(self.labelled.filled)
        instance = Instance(horizon, milp, Stated(self.labelled, milp.builder, built, False))
        context = Context(self.scenario, horizon, milp.builder.time)
        for extension in self.extensions:
            try:
                extension.apply(self.labelled.model, context, self._warnings_said)
                instance = instance.reread()
            except MemoryError:
                raise
            except (Exception, SystemExit) as error:
                raise extension.failure(when(horizon), error) from error
            finally:
                self.labelled.settle()
        self._last = instance, None
        return instance


def when(horizon: Horizon) -> str:
    timeline = horizon.timeline
    return f"at step {horizon.first} ({timeline.describe(horizon.first * timeline.step_s)})"
