"""One home's service line: its own meter intervals, within the feeder's."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from drsim.core.arrays import Floats
from drsim.core.errors import InputError
from drsim.core.timeline import HOUR_S
from drsim.milp.part import FeederTerms, Formulation, Horizon
from drsim.planning.build import stretches_of
from drsim.planning.model import Instance
from drsim.planning.street.offers import HomeBlock, Offer, Terms
from drsim.scenario.street import FEEDER_TOLERANCE_KW
from drsim.scenario.validated import Scenario
from drsim.solvers.report import Report


class ServiceLine:
    """Over one horizon, which touches the feeder's intervals from `first` on.

    `past_kwh` is what the home's meter has closed of the first of them.
    """

    def __init__(
        self, scenario: Scenario, horizon: Horizon, form: Formulation, feeder_edges_s: Floats
    ) -> None:
        stretches = stretches_of(scenario, horizon.first, horizon.steps)
        if form.netting == "step" and not stretches.are_steps:
            problem = 'cannot follow a feeder whose meters do not net by step; use "meter"'
            raise InputError(problem, ("netting",), form.netting)
        self.edges_s, self.past_kwh = stretches.interval_edges_s, 0.0
        self.hours = np.diff(self.edges_s) / HOUR_S
        within = feeder_edges_s.searchsorted(self.edges_s[:-1], "right") - 1
        self.first = int(within[0])
        self.within = within - self.first
        self._open_hours = np.bincount(self.within, self.hours)
        self._feeder_hours = self._open_hours.copy()
        self._feeder_hours[0] += (self.edges_s[0] - feeder_edges_s[self.first]) / HOUR_S
        self.shares = self.hours / self._feeder_hours[self.within]

    def on_feeder(self, net_kw: Floats) -> Floats:
        """The mean over each of the feeder's intervals, as far as the horizon goes."""
        energy_kwh = np.bincount(self.within, net_kw * self.hours)
        energy_kwh[0] += self.past_kwh
        return energy_kwh / self._feeder_hours

    def own_terms(self, terms: Terms, held_kw: Floats) -> FeederTerms:
        """The room in a feeder's interval is spread evenly over the home's intervals in it."""
        at, stretch = self.within, self._feeder_hours / self._open_hours
        return FeederTerms(
            terms.price_per_kwh[at],
            held_kw + (terms.room_up_kw * stretch)[at],
            held_kw - (terms.room_down_kw * stretch)[at],
            terms.penalty_per_kwh[at],
        )

    def free_terms(self, bills_level: bool = False) -> FeederTerms:
        """No price and no limit."""
        zeros, unlimited = np.zeros(len(self.hours)), np.full(len(self.hours), np.inf)
        return FeederTerms(zeros, unlimited, -unlimited, zeros, bills_level)

    def block(self, instance: Instance) -> HomeBlock:
        m, grid = instance.stated.matrices, instance.milp.grid
        imports, exports = (
            csr_array((self.shares, (self.within, columns)), (self.within[-1] + 1, len(m.cost)))
            for columns in (grid.import_kw, grid.export_kw)
        )
        return HomeBlock(m, imports - exports, self.on_feeder(np.zeros(len(self.hours))))

    def offer(self, instance: Instance, report: Report) -> tuple[Offer, Floats]:
        """Also the net power by the home's own intervals."""
        grid = instance.milp.grid
        assert report.values is not None
        solution = instance.stated.by_column(report.values)
        net_kw = (1, -1, 0) @ grid.metered_kw(solution)
        cost = report.objective - (grid.feeder.cost(solution) if grid.feeder else 0)
        most_kw = grid.fixed_net_kw + sum(power.most_kw for power in grid.powers.values())
        # The meter spills what the home's export limit turns away.
        floor_kw, lowest_kw = -grid.export_limit.most_kw, -grid.export_limit.least_kw
        least_kw = self.on_feeder(np.maximum(grid.least_net_kw, floor_kw))
        most_kw = self.on_feeder(np.maximum(most_kw, lowest_kw))
        return Offer(cost, self.on_feeder(net_kw), least_kw, most_kw, report.bound), net_kw


def as_billed(instance: Instance, report: Report) -> tuple[Report, bool]:
    """The solution at the power levels that the meter bills, and if it then needs more room."""
    stated, feeder = instance.stated, instance.milp.grid.feeder
    if report.values is None or feeder is None:
        return report, False
    solution = stated.by_column(report.values)
    if (moved := feeder.as_billed(solution)) is None:
        return report, False
    values, changed = report.values.copy(), moved != solution
    values[stated.labelled.labels[changed]] = moved[changed]
    change = stated.whole.cost @ (values - report.values)[stated.whole.variables.labels]
    growth_kw = feeder.beyond_kw(moved) - feeder.beyond_kw(solution)
    billed = replace(report, values=values, objective=report.objective + float(change))
    return billed, bool(growth_kw.max() > FEEDER_TOLERANCE_KW)


def block_report(instance: Instance, values: Floats) -> Report:
    """A solution of the instance's `HomeBlock`, at the power levels that the meter bills."""
    m = instance.stated.matrices
    values = np.where(m.integer, values.round(), values)
    by_label, cost = instance.stated.by_label(values), float(m.cost @ values)
    return as_billed(instance, Report("feasible", "", by_label, cost, np.nan, 0, 0, m.size))[0]


def could_waste(instance: Instance) -> bool:
    """Whether a street could gain from a loss of energy that only `Formulation.one_way` bars."""
    milp = instance.milp
    stores = any(part.output_kw for part in milp.parts.values())
    return stores or bool(milp.grid.cuts) or bool(milp.grid.most_spill_kw.any())
