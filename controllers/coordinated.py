"""The MPC of a home in a street, which plans on the terms that the street gives it."""

from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import replace
from time import perf_counter
from typing import NamedTuple

import numpy as np

from drsim.controllers.horizon_end import HorizonEnd
from drsim.controllers.mpc import MPC
from drsim.controllers.protocol import Decision, Observation
from drsim.core.arrays import Floats
from drsim.core.errors import SolverError
from drsim.core.timeline import HOUR_S
from drsim.milp.part import Horizon
from drsim.planning.decomposition.receding import Earlier
from drsim.planning.model import Instance
from drsim.planning.street.offers import HeldPlan, HomeBlock, Offer, Terms
from drsim.planning.street.service import ServiceLine, as_billed, block_report, could_waste
from drsim.scenario.validated import Scenario
from drsim.solvers.report import Report


class _HeldDecision(NamedTuple):
    """A decision, with all that the MPC would carry from it to the next."""

    decision: Decision
    net_kw: Floats
    level_revenues: Mapping[int, Floats]
    earlier: Earlier | None
    end: HorizonEnd | None


class Coordinated(MPC):
    """It takes the MPC's options. In a home without a street, it is the MPC."""

    def reset(self, scenario: Scenario, seed: int = 0) -> None:
        super().reset(scenario, seed)
        self._line: ServiceLine | None = None
        self._held: _HeldDecision | None = None
        self._offered: _HeldDecision | None = None
        self._held_kw, self._branches = np.zeros(0), False

    def outlook(
        self,
        observation: Observation,
        feeder_edges_s: Floats,
        metered_kwh: Callable[[Floats], Floats],
    ) -> HeldPlan:
        """Begin a step. `metered_kwh` gives the home's import less export between edges."""
        self._observation, self._horizon = observation, self._horizon_in(observation)
        last = self._line
        line = ServiceLine(self._home.scenario, self._horizon, self._home.form, feeder_edges_s)
        if (opened_s := feeder_edges_s[line.first]) < line.edges_s[0]:
            line.past_kwh = float(metered_kwh(np.array([opened_s, line.edges_s[0]]))[0])
        if last:
            places = last.edges_s[:-1].searchsorted(line.edges_s[:-1], "right") - 1
            self._held_kw = self._held_kw[places]
            closed_s = feeder_edges_s[last.first : line.first + 1]
            metered_kw = metered_kwh(closed_s) / np.diff(closed_s) * HOUR_S
        else:
            self._held_kw, metered_kw = np.zeros(len(line.hours)), np.zeros(0)
        self._line, self._held = line, None
        if not last:  # the feeder's penalties must outweigh comfort, whose price the model sets
            self._soft.fill(self._horizon, None)
        dearest = self._soft.price_unit(self._horizon, self._soft.stakes)
        return HeldPlan(
            line.first, line.on_feeder(self._held_kw), metered_kw, dearest, self._horizon.steps
        )

    def offer(self, terms: Terms, branches: bool = False) -> Offer | None:
        """A plan on these terms, or None if it finds none. `act` follows it only after `hold`.

        If it `branches`, it uses branch and bound, which is slower and misses fewer ways to fit.
        """
        assert self._line is not None
        began, self._branches = perf_counter(), branches
        if self._held:
            self._solver.search.earlier = self._held.earlier
        feeder = self._line.own_terms(terms, self._held_kw)
        try:
            instance, report = self._solve(replace(self._horizon, feeder=feeder))
        except SolverError:
            if self._horizon.first == 0:
                raise
            return None
        if report.values is None:
            return None
        report, needs_more_room = as_billed(instance, report)
        offer = self._offer(instance, report, began)
        if needs_more_room:
            with self._home.waste_forbidden():
                instance, report = self._branched(
                    replace(self._horizon, feeder=feeder._replace(bills_level=True))
                )
            if report.values is not None:
                offer = self._offer(instance, as_billed(instance, report)[0], began)
        return offer

    def block(self, bills_level: bool) -> HomeBlock | None:
        """Its MILP with every binary kept. None if an extension has made it more than a MILP."""
        assert self._line is not None
        horizon = replace(self._horizon, feeder=self._line.free_terms(bills_level))
        self._block = self._soft.fill(horizon, None)
        if could_waste(self._block):
            with self._home.waste_forbidden():
                self._block = self._soft.fill(horizon, None)
        return self._line.block(self._block) if self._block.stated.is_plain else None

    def offer_solution(self, values: Floats) -> Offer:
        """A solution of its last `block`."""
        self._solver.search.earlier = self._held.earlier if self._held else None
        return self._offer(self._block, block_report(self._block, values), perf_counter())

    def _offer(self, instance: Instance, report: Report, began: float) -> Offer:
        assert self._line is not None
        revenues = self._soft.level_revenues
        offer, net_kw = self._line.offer(instance, report)
        decision = self._decision(instance, report, self._observation, began)
        self._offered = _HeldDecision(
            decision,
            net_kw,
            self._soft.level_revenues,
            self._solver.search.earlier,
            copy(self._end),
        )
        self._soft.level_revenues = revenues
        return offer

    def _branched(self, horizon: Horizon) -> tuple[Instance, Report]:
        return self._solver.branch(self._soft.fill(horizon, self._solver.integer_steps))

    def _solve_once(self, horizon: Horizon) -> tuple[Instance, Report]:
        return self._branched(horizon) if self._branches else super()._solve_once(horizon)

    def hold(self) -> None:
        assert self._offered is not None
        self._held, self._held_kw = self._offered, self._offered.net_kw

    def act(self, observation: Observation) -> Decision:
        if self._line is None:
            return super().act(observation)
        if (held := self._held) is None:
            failed = Decision(self._fallback.act(observation), "failed: no plan", fallback=True)
            return self._estimation.noted(failed)
        self._soft.level_revenues, self._end = held.level_revenues, held.end
        self._solver.search.earlier = held.earlier
        return self._estimation.noted(held.decision)
