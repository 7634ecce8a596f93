"""One home of a street's plan: its MILP over the whole run, solved again on each new terms."""

from dataclasses import replace
from time import perf_counter, process_time
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.sparse import csr_array

from drsim.core.arrays import Floats, Ints
from drsim.core.errors import InfeasibleError, InputError
from drsim.milp.matrices import Matrices
from drsim.milp.part import FeederTerms, Formulation, Horizon
from drsim.planning.build import whole_run
from drsim.planning.decomposition.levels import LevelSearch
from drsim.planning.decomposition.master import Master
from drsim.planning.decomposition.proof import STAGES, compile_search, decompose, split_of
from drsim.planning.options import PlanOptions
from drsim.planning.problem import HardProblem
from drsim.planning.street.offers import Offer, Terms
from drsim.planning.street.service import ServiceLine
from drsim.planning.street.widening import widened
from drsim.planning.waste import without_waste
from drsim.scenario.validated import Scenario
from drsim.solvers.live import Effort, LiveModel
from drsim.solvers.report import Report
from drsim.solvers.solver import branch_and_bound

# Efforts are counts of the decomposition's stages. One more than it has goes on to branch.
SAME_LEVEL, MOST_EFFORT = 0, len(STAGES) + 1
_NODE_LIMIT = 1000


class _Planned(NamedTuple):
    """Enough to fill the model again and read the plan. `schedule` is a level and its modes."""

    offer: Offer
    net_kw: Floats
    horizon: Horizon
    form: Formulation
    report: Report
    schedule: tuple[int, Ints] | None


class Alone(NamedTuple):
    """`widened_k` is by device: how far its limits had to give for the home to have any plan."""

    offer: Offer
    dearest_price_per_kwh: float
    widened_k: dict[str, float]


class Block(NamedTuple):
    """A home's whole MILP. Its net power on the feeder is `to_feeder` times its columns."""

    matrices: Matrices
    to_feeder: csr_array


class StreetHome(HardProblem):
    def __init__(self, scenario: Scenario, options: PlanOptions, feeder_edges_s: Floats) -> None:
        super().__init__(scenario, whole_run(scenario, options.needs_detail), options)
        self._line = ServiceLine(scenario, self._horizon, options.model_form, feeder_edges_s)
        if not self._instance.stated.is_plain:
            raise InputError("must leave a linear MILP that minimises, in a street", ("extend",))
        self._bundle: list[_Planned] = []
        self._effort, self._gap = 1, options.gap
        self._schedule: tuple[int, Ints] | None = None
        if options.decomposes:
            compile_search()

    def alone(self) -> Alone:
        widened_k: dict[str, float] = {}
        try:
            report = self.search()
        except InfeasibleError:
            if not (found := widened(self._home, self._horizon, self.options)):
                raise
            self._horizon, widened_k, self._schedule = found
            self._instance = self._home.fill(self._horizon)
            report = self.search()
        self._bundle.append(self._planned(report))
        self._offered = self._held = self._kept = self._bundle[0]
        return Alone(self._held.offer, self._horizon.dearest_price_per_kwh, widened_k)

    def priced(self, terms: Terms, start: int, effort: int, slack: float | None = None) -> Offer:
        """An offer for the bundle, begun from the one numbered `start`.

        With a `slack`, the search stops once its bound is that near to its cost.
        """
        begun = self._bundle[start]
        price = terms.price_per_kwh[self._line.within]
        value = abs(begun.offer.cost + float(begun.net_kw @ (price * self._line.hours)))
        self._gap = self.options.gap / 2 if slack is None else min(slack / max(value, 1e-9), 0.5)
        found = self._solved_on(terms, begun, effort)
        self._bundle.append(found or begun._replace(offer=begun.offer._replace(bound=-np.inf)))
        return self._bundle[-1].offer

    def choose(self, number: int) -> Offer:
        self._held = self._bundle[number]
        return self._held.offer

    def offer(self, terms: Terms, effort: int) -> Offer | None:
        self._gap = self.options.gap / 4
        if found := self._solved_on(terms, self._held, effort):
            self._offered = found
        return found.offer if found else None

    def hold(self) -> None:
        self._held = self._offered

    def keep(self) -> None:
        """The plan that it holds is its part of the street's best."""
        self._kept = self._held

    def kept(self) -> tuple[xr.Dataset, Offer]:
        kept, form = self._kept, self._home.form
        self._home.form, self._horizon = kept.form, kept.horizon
        self._instance = self._searched = self._home.fill(kept.horizon)
        self._home.form = form
        return self.dataset(kept.report), kept.offer

    def least_worth(self, price_per_kwh: Floats) -> float:
        """No plan's net energy is worth less at these prices, whatever its own cost."""
        m, grid, model = self._unpriced(), self._instance.milp.grid, LiveModel(Effort())
        cost, per_kw = np.zeros(len(m.cost)), price_per_kwh[self._line.within] * self._line.hours
        cost[grid.import_kw], cost[grid.export_kw] = per_kw, -per_kw
        model.load(replace(m, cost=cost))
        return model.solve().bound

    def block(self) -> Block:
        """It cannot waste energy in any way that the plant cannot."""
        if self._could_waste():
            self._home.forbid_waste()
        m, grid = self._unpriced(), self._instance.milp.grid
        cells, shape = self._line.within, (self._line.within[-1] + 1, len(m.cost))
        imports, exports = (
            csr_array((self._line.shares, (cells, columns)), shape)
            for columns in (grid.import_kw, grid.export_kw)
        )
        return Block(m, imports - exports)

    def adopt(self, values: Floats) -> Offer:
        """Hold a solution of its last `block`."""
        m = self._instance.stated.matrices
        values = np.where(m.integer, values.round(), values)
        by_label, cost = self._instance.stated.by_label(values), float(m.cost @ values)
        self._schedule = None
        self._held = self._planned(Report("feasible", "", by_label, cost, -np.inf, 0, 0, m.size))
        return self._held.offer

    def _unpriced(self) -> Matrices:
        zeros, unlimited = np.zeros(len(self._line.hours)), np.full(len(self._line.hours), np.inf)
        free = FeederTerms(zeros, unlimited, -unlimited, zeros)
        self._horizon = replace(self._horizon, feeder=free)
        self._instance = self._searched = self._home.fill(self._horizon)
        return self._instance.stated.matrices

    def _could_waste(self) -> bool:
        milp = self._instance.milp
        stores = any(part.output_kw for part in milp.parts.values())
        return stores or bool(milp.grid.cuts) or bool(milp.grid.most_spill_kw.any())

    def _solved_on(self, terms: Terms, begun: _Planned, effort: int) -> _Planned | None:
        self._horizon = replace(self._horizon, feeder=self._line.own_terms(terms, begun.net_kw))
        self._effort, self._schedule = effort, begun.schedule
        for _ in range(2):
            self._instance = self._home.fill(self._horizon)
            report = self._by_method()
            if (tidy := without_waste(self._instance, report)) or not self._home.forbid_waste():
                break
        return self._planned(tidy) if tidy and tidy.values is not None else None

    def _planned(self, report: Report) -> _Planned:
        offer, net_kw = self._line.offer(self._instance, report)
        return _Planned(offer, net_kw, self._horizon, self._home.form, report, self._schedule)

    def _by_method(self) -> Report:
        if (
            self.options.decomposes
            and self._effort < MOST_EFFORT
            and (quick := self._searched_quickly())
        ):
            return quick
        # A home's first plan is sought for as long as it takes.
        nodes = self.options.node_limit or (_NODE_LIMIT if self._bundle else None)
        limited = self.options.model_copy(update={"gap": self._gap, "node_limit": nodes})
        report = decompose(self._instance, limited) if self.options.decomposes else None
        return report or branch_and_bound(self._instance.stated, limited)

    def _searched_quickly(self) -> Report | None:
        began, cpu_began = perf_counter(), process_time()
        if (split := split_of(self._instance, self.options)) is None:
            return None
        master = Master(Effort())
        master.load(split)
        search = LevelSearch(master)
        if self._schedule and self._schedule[0] in search.bounds:
            level, modes = self._schedule
            search.work_on(level, STAGES[0], 0, modes, thorough=True)
        if self._effort != SAME_LEVEL or not search.best:
            search.run(STAGES[: max(self._effort, 1)], self._gap)
        if (best := search.best) is None:
            return None
        self._schedule = best.level, best.modes
        seconds = perf_counter() - began, process_time() - cpu_began
        solved = split.solution(best.values), best.cost, search.bound
        return Report(
            "feasible", "", *solved, *seconds, split.matrices.size, method="decomposition"
        )
