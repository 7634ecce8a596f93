"""A home's linopy model: filled for a horizon, then extended by the user's functions."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from drsim.core.arrays import Floats
from drsim.grid.formulation import Billing
from drsim.milp.builder import ABSENT, IntegerSteps
from drsim.milp.labelled import LabelledModel
from drsim.milp.matrices import FEASIBILITY_TOLERANCE, Matrices
from drsim.milp.part import Formulation, Horizon, Softness
from drsim.milp.stated import Stated
from drsim.planning.build import Milp, build_milp
from drsim.planning.extensions import Context, Extension
from drsim.planning.objective import restore_penalties, without_street_terms
from drsim.scenario.validated import Scenario
from drsim.solvers.live import Effort, LiveModel
from drsim.solvers.report import Report

if TYPE_CHECKING:
    import linopy

# A report's status in linopy's words.
_CONDITIONS = {
    **{"optimal": "optimal", "relaxed": "optimal", "feasible": "suboptimal"},
    **{"time_limit": "time_limit", "node_limit": "terminated_by_limit"},
    **{"interrupted": "user_interrupt", "infeasible": "infeasible", "failed": "unknown"},
}
_ROUNDING = 1e-12
_PENALTIES_KEPT = (
    "the extension {} replaces the objective. drsim keeps the penalties for breaking comfort and "
    "other soft limits in it; to keep its other costs too, use model.objective += ..."
)
_RELAXED = (
    "the extension {} relaxes {}. The plant cannot follow a fraction of a binary, so the MPC "
    "rounds its actions, and they may break limits that its plan keeps"
)


@dataclass(frozen=True)
class Instance:
    """The model for one horizon: what the builders know of it, and what it states."""

    horizon: Horizon
    milp: Milp
    stated: Stated

    def reread(self) -> "Instance":
        """This instance, with the changes made to the linopy model since it was filled."""
        stated = Stated(self.stated.labelled, self.milp.builder, self.stated.built, extended=True)
        stated.author = "" if stated.is_plain else self.stated.author
        return replace(self, stated=stated)

    def concluded(self, report: Report) -> Report:
        """A report in the objective's own sense, and "relaxed" if a user's `relax` shows in it."""
        stated, built = self.stated, self.stated.built
        if report.status == "optimal" and report.values is not None and not stated.only_adds:
            binaries = report.values[built.variables.labels[built.integer]]
            report = replace(report, status="relaxed") if _is_fractional(binaries) else report
        if stated.sign > 0:
            return report
        duals = None if report.duals is None else -report.duals
        return replace(
            report, objective=-report.objective, bound=-report.bound, duals=duals, maximises=True
        )

    def read(self, by_label: Floats) -> dict[str, dict[str, Floats]]:
        return self.milp.read(self.stated.by_column(by_label))

    def is_fractional(self, by_label: Floats | None) -> bool:
        """Whether a binary that was relaxed is neither 0 nor 1."""
        if by_label is None:
            return False
        relaxed = np.concatenate([[ABSENT], *self.milp.builder.relaxed_binaries])
        return _is_fractional(self.stated.by_column(by_label)[relaxed])

    def added_prices(self, name: str) -> Floats:
        """By step: what extensions charge for a kWh of the power called `name`."""
        built, whole = self.stated.built, self.stated.whole
        if whole is built:
            return np.zeros(self.horizon.steps)
        labels = built.variables.families[name]
        added = whole.cost_of(labels) - built.cost_of(labels)
        return added * (np.abs(added) > _ROUNDING) / self.horizon.timeline.step_h

    def added_cost_per_kwh(self) -> dict[str, float]:
        """By device: the mean of what extensions charge for its power, or for import."""
        if not self.stated.extended:
            return {}
        on_import = self.added_prices("import_kw").mean()
        costs = {n: on_import + self.added_prices(f"{n}.power_kw").mean() for n in self.milp.parts}
        return costs if any(costs.values()) else {}


class HomeModel:
    """One linopy model of a home, which is refilled for each horizon."""

    def __init__(
        self, scenario: Scenario, form: Formulation, extensions: Sequence[Extension] = ()
    ) -> None:
        self.scenario, self.form, self.extensions = scenario, form, extensions
        self.labelled, self.billing = (
            LabelledModel(),
            Billing.of(scenario.tariff, scenario.timeline),
        )
        # Every tariff has two charges: energy, and power levels.
        self.has_added_charges = len(self.billing.charges) > 2
        self._warnings_said: set[Any] = set()
        self._last: tuple[Instance, Report | None] | None = None
        self._is_handed_out = False

    @property
    def model(self) -> "linopy.Model":
        """The linopy model. Its derived variables are added the first time that it is read."""
        if self._last and not self.labelled.is_in_use:
            (instance, report), labelled = self._last, self.labelled
            solved = None if report is None else report.values
            solution = None if solved is None else instance.stated.by_column(solved)
            instance.milp.builder.finish()
            labelled.fill(instance.milp.builder)
            stated = Stated(labelled, instance.milp.builder, Matrices.of(labelled.filled), False)
            self._last = replace(instance, stated=stated), None
            if report:
                values = None if solution is None else stated.by_label(solution)
                self._show(self._last[0], replace(report, values=values))
        self._is_handed_out = True
        self.labelled.settle()
        return self.labelled.model

    @property
    def was_changed(self) -> bool:
        """True if `model` was changed by hand since it was last filled and extended."""
        return self.labelled.was_changed

    @property
    def instance(self) -> Instance | None:
        """The model as it was last filled."""
        return self._last[0] if self._last else None

    def assign(self, instance: Instance, report: Report) -> None:
        """Leave the end of a solve in the model, with or without a solution."""
        self._last = instance, report
        if self.labelled.is_in_use:
            self._show(instance, report)

    def _show(self, instance: Instance, report: Report) -> None:
        labelled, model = self.labelled, self.labelled.model
        labelled.forget_solution()
        if (values := report.values) is not None:
            duals = _duals(instance.stated) if report.duals is None else report.duals
            shown = instance.concluded(replace(report, duals=duals))
            labelled.assign(values, shown.objective, shown.duals)
        model.status = "warning" if report.values is None else "ok"
        model.termination_condition = _CONDITIONS[report.status]

    def forbid_waste(self) -> bool:
        """Give every step its direction binaries from now on. False if it has them already."""
        if changes := not self.form.one_way:
            self.form = replace(self.form, one_way=True)
        return changes

    @contextmanager
    def waste_forbidden(self) -> Iterator[None]:
        """Give every step its direction binaries in the models that are filled meanwhile."""
        form = self.form
        self.forbid_waste()
        try:
            yield
        finally:
            self.form = form

    def fill(
        self,
        horizon: Horizon,
        softness: Softness | None = None,
        integer_steps: IntegerSteps | None = None,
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
                instance = self._extended(instance, extension, context, softness is not None)
            except MemoryError:
                raise
            except (Exception, SystemExit) as error:
                raise extension.failure(when(horizon), error) from error
        if self._is_handed_out:
            self.labelled.settle()
        self._last = instance, None
        return instance

    def _extended(
        self, instance: Instance, extension: Extension, context: Context, is_soft: bool
    ) -> Instance:
        labelled = self.labelled
        with labelled.showing_binaries(), without_street_terms(instance.milp, labelled):
            extension.apply(labelled.model, context, self._warnings_said)
        instance = instance.reread()
        if restore_penalties(instance.milp, instance.stated):
            instance = instance.reread()
            self._warn_once(_PENALTIES_KEPT, extension.name)
        if is_soft and (names := instance.stated.relaxed_names):
            self._warn_once(_RELAXED, extension.name, ", ".join(names))
        if not (instance.stated.is_plain or instance.stated.author):
            instance.stated.author = extension.failing(when(instance.horizon))
        return instance

    def _warn_once(self, message: str, *parts: str) -> None:
        if message not in self._warnings_said:
            self._warnings_said.add(message)
            warnings.warn(message.format(*parts), stacklevel=2)


def _is_fractional(values: Floats) -> bool:
    return bool((np.abs(values - values.round()) > FEASIBILITY_TOLERANCE).any())


def _duals(stated: Stated) -> Floats | None:
    """By label, for an LP that was solved without them. None if an integer is left to choose."""
    m = stated.matrices
    if not stated.is_plain or (m.integer & (m.lower != m.upper)).any():
        return None
    lp = LiveModel(Effort())
    lp.load(m)
    duals = lp.solve(with_duals=True).duals
    return None if duals is None else m.rows.by_label(duals)


def when(horizon: Horizon) -> str:
    timeline = horizon.timeline
    return f"at step {horizon.first} ({timeline.describe(horizon.first * timeline.step_s)})"
