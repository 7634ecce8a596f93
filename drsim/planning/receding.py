"""Which method solves the MPC's model at each step. docs/mpc.md describes them."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace

from drsim.milp.builder import IntegerSteps
from drsim.planning.branching import branched_if_wide
from drsim.planning.decomposition.proof import compile_search, split_of
from drsim.planning.decomposition.receding import RecedingSearch
from drsim.planning.live import RecedingLp, dived_families, is_linear
from drsim.planning.model import Instance
from drsim.planning.options import PlanOptions
from drsim.solvers.options import LEAN_HIGHS, SolveOptions
from drsim.solvers.report import Report
from drsim.solvers.solver import branch_and_bound

# Fills the model, with binaries in this many steps, or in all if that is None.
Fill = Callable[[IntegerSteps | None], Instance]

# Ends the rare search whose relative gap cannot close, as with an objective near zero.
_DEFAULT_NODE_LIMIT = 1000
# Integer steps where the decomposition gives way, as with ramps, and the dive takes all devices.
_STEPS_IN_PLACE_OF_SEARCH = 4


class RecedingSolver:
    """Solves one model after another. Binaries may be relaxed after the first `integer_steps`."""

    def __init__(self, options: PlanOptions, integer_steps: int | None) -> None:
        self._options, self.integer_steps = options, integer_steps
        self._is_auto, self._steps = options.method == "auto", integer_steps or 0
        self.search, self._lp = RecedingSearch(self._is_auto), RecedingLp(self._steps)
        # What the last model needed. The next one most likely needs the same.
        self._relaxation: IntegerSteps | None = None
        solving = {key: getattr(options, key) for key in SolveOptions.model_fields}
        if options.solver == "highs" and integer_steps is not None:
            solving["node_limit"] = options.node_limit or _DEFAULT_NODE_LIMIT
            solving["solver_options"] = {**LEAN_HIGHS, **options.solver_options}
        self._branching = SolveOptions(**solving)
        if options.decomposes:
            compile_search()

    def solve(self, fill: Fill, step: int) -> tuple[Instance, Report]:
        """Use the quickest method that suits the model, and branch and bound if that fails."""
        if not self._options.decomposes:
            return self.branch(fill(self.integer_steps))
        if self.search.takes_on(step):
            instance = fill(self._relaxation)
            if self._is_auto and (needed := self._relaxation_for(instance)) != self._relaxation:
                instance, self._relaxation = fill(needed), needed
            if isinstance(self._relaxation, int):
                return self._dive(instance)
            if report := self._decompose(instance, step):
                return instance, report
        if not self.search.takes_on(step):
            return self._dive(fill(_STEPS_IN_PLACE_OF_SEARCH))
        return (self._dive if self._relaxation else self.branch)(fill(self.integer_steps))

    def branch(self, instance: Instance) -> tuple[Instance, Report]:
        """Use the solver's branch and bound."""
        report = branch_and_bound(instance.stated, self._branching)
        return instance, _marked_if_relaxed(instance, report)

    def _relaxation_for(self, instance: Instance) -> IntegerSteps | None:
        """Chains stay whole throughout. Without any, one dive solves all devices."""
        if not (families := dived_families(instance)):
            return None
        has_chains = any(part.chain for part in instance.milp.parts.values())
        return dict.fromkeys(families, self._steps) if has_chains else self._steps

    def _dive(self, instance: Instance) -> tuple[Instance, Report]:
        if instance.stated.is_plain and (report := self._lp.solve(instance, self._options.gap)):
            return instance, _marked_if_relaxed(instance, report)
        return self.branch(instance)

    def _decompose(self, instance: Instance, step: int) -> Report | None:
        gap, dived = self._options.gap, self._relaxation
        if is_linear(instance) and (report := self._lp.solve(instance, gap)):
            return report
        split = split_of(_continuous(instance) if dived else instance, self._options)
        if not (split and (report := self.search.solve(split, step, gap))):
            return None
        if dived:
            whole = self._lp.solve(instance, gap, near=report)
            return whole and _marked_if_relaxed(instance, whole.after(report, report.method))
        # The search sees a battery or a car only as a price, and may miss much by that.
        is_doubtful = split.chainless and self._is_auto
        return branched_if_wide(instance, report, gap) if is_doubtful else report


def _continuous(instance: Instance) -> Instance:
    """The same model, but with the integers that are left to the dive relaxed in every step."""
    stated, m = copy(instance.stated), instance.stated.matrices
    stated.matrices = replace(m, integer=m.integer & ~m.variables.mask(dived_families(instance)))
    return replace(instance, stated=stated)


def _marked_if_relaxed(instance: Instance, report: Report) -> Report:
    is_solved = report.status in ("optimal", "feasible")
    is_relaxed = is_solved and instance.is_fractional(report.values)
    return replace(report, status="relaxed") if is_relaxed else report
