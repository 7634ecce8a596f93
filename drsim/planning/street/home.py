"""One home of a street's plan: its MILP over the whole run, solved again on each new terms."""

from dataclasses import replace
from time import perf_counter, process_time
from typing import NamedTuple

import numpy as np
import xarray as xr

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
from drsim.planning.street.offers import HomeBlock, Offer, Terms
from drsim.planning.street.service import ServiceLine, as_billed, block_report, could_waste
from drsim.planning.street.widening import widened
from drsim.planning.waste import solve_without_waste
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


class StreetHome(HardProblem):
    def __init__(self, scenario: Scenario, options: PlanOptions, feeder_edges_s: Floats) -> None:
        horizon = whole_run(scenario, options.needs_detail)
        self._line = ServiceLine(scenario, horizon, options.model_form, feeder_edges_s)
        super().__init__(scenario, replace(horizon, feeder=self._line.free_terms()), options)
        if not (stated := self._instance.stated).is_plain:
            raise InputError(f"{stated.author}: {stated.obstacle}, and a street's plan is a MILP")
        self._bundle: list[_Planned] = []
        self._kept: _Planned | None = None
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
            self._fill()
            report = self.search()
        self._bundle.append(self._planned(as_billed(self._instance, report)[0]))
        self._offered = self._held = self._bundle[0]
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

    def keep(self) -> tuple[xr.Dataset, Offer]:
        """The plan that it holds, as its part of the street's best."""
        held, form = self._held, self._home.form
        if held is not self._kept:
            self._home.form, self._horizon = held.form, held.horizon
            self._instance = self._searched = self._home.fill(held.horizon)
            self._home.form = form
            self._kept, self._kept_data = held, self.dataset(held.report)
        return self._kept_data, held.offer

    def least_worth(self, price_per_kwh: Floats) -> float:
        """No plan's net energy is worth less at these prices, whatever its own cost."""
        m, grid, model = self._unpriced(), self._instance.milp.grid, LiveModel(Effort())
        cost, per_kw = np.zeros(len(m.cost)), price_per_kwh[self._line.within] * self._line.hours
        cost[grid.import_kw], cost[grid.export_kw] = per_kw, -per_kw
        model.load(replace(m, cost=cost))
        return model.solve().bound

    def block(self, bills_level: bool) -> HomeBlock:
        """It cannot waste energy in any way that the plant cannot."""
        if could_waste(self._instance):
            self._home.forbid_waste()
        self._unpriced(bills_level)
        return self._line.block(self._instance)

    def offer_solution(self, values: Floats) -> Offer:
        """A solution of its last `block`."""
        self._schedule = None
        self._offered = self._planned(block_report(self._instance, values))
        return self._offered.offer

    def _unpriced(self, bills_level: bool = False) -> Matrices:
        self._horizon = replace(self._horizon, feeder=self._line.free_terms(bills_level))
        self._instance = self._searched = self._home.fill(self._horizon)
        return self._instance.stated.matrices

    def _solved_on(self, terms: Terms, begun: _Planned, effort: int) -> _Planned | None:
        feeder = self._line.own_terms(terms, begun.net_kw)
        self._effort, self._schedule = effort, begun.schedule
        if not (report := self._without_waste(feeder)):
            return None
        report, needs_more_room = as_billed(self._instance, report)
        planned = self._planned(report)
        if needs_more_room:
            with self._home.waste_forbidden():
                if report := self._without_waste(feeder._replace(bills_level=True)):
                    planned = self._planned(as_billed(self._instance, report)[0])
        return planned

    def _without_waste(self, feeder: FeederTerms) -> Report | None:
        self._horizon = replace(self._horizon, feeder=feeder)
        self._fill()
        _, report = solve_without_waste(self._home, self._solved)
        return None if report.values is None else report

    def _planned(self, report: Report) -> _Planned:
        offer, net_kw = self._line.offer(self._instance, report)
        return _Planned(offer, net_kw, self._horizon, self._home.form, report, self._schedule)

    def _by_method(self) -> Report:
        feeder = self._horizon.feeder
        decomposes = self.options.decomposes and not (feeder and feeder.bills_level)
        if decomposes and self._effort < MOST_EFFORT and (quick := self._searched_quickly()):
            return quick
        # A home's first plan is sought for as long as it takes.
        nodes = self.options.node_limit or (_NODE_LIMIT if self._bundle else None)
        limited = self.options.model_copy(update={"gap": self._gap, "node_limit": nodes})
        report = decompose(self._instance, limited) if decomposes else None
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
