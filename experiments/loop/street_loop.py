"""The closed loop of a street: every home's own, in step."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import fields, replace
from itertools import chain
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np

from drsim.controllers.protocol import Decision
from drsim.controllers.resolve import resolve_controller
from drsim.core.arrays import Floats
from drsim.experiments.loop.closed_loop import ClosedLoop, first_steps
from drsim.experiments.loop.home_pool import HomePool
from drsim.experiments.loop.processes import Placement
from drsim.experiments.loop.street_homes import street_homes
from drsim.experiments.records.decisions import DecisionLog
from drsim.experiments.records.record import Record
from drsim.plant.street_summary import SPREAD_KEYS, street_summary, totals_by_home
from drsim.results.street_data import street_dataset
from drsim.results.trace import Snapshot, TraceCopy, TraceUpdate
from drsim.scenario.street import Street

if TYPE_CHECKING:
    from drsim.planning.street.offers import HeldPlan, Offer, Terms

COORDINATED = "coordinated"
# Of a decision's predicted temperatures, a street's record keeps this many.
_LEADS = 1


class _StreetHome:
    def __init__(
        self, street: Street, home: int, seed: int, source: Any, options: Any, forecaster: Any
    ) -> None:
        self._controller: Any
        self._controller, settings = resolve_controller(source, options)
        settings |= {"seed": seed}
        self._loop = ClosedLoop(
            street.scenarios[home], self._controller, settings, forecaster, "closed_form", _LEADS
        )
        self._steps, self._edges_s = self._loop.steps(), street.limits().edges_s

    def snapshot(self) -> tuple[Snapshot, DecisionLog]:
        return self._loop.trace.snapshot(), deepcopy(self._loop.log)

    def notes(self) -> list[str]:
        return self._loop.controller_notes

    def step(self) -> tuple[TraceUpdate, Decision | None, float]:
        next(self._steps)
        action, seconds = self._loop.decided
        return self._loop.trace.update(), _account(action), seconds

    def outlook(self) -> "HeldPlan":
        loop = self._loop
        arguments = loop.observation, self._edges_s, loop.trace.metered_kwh
        return loop.deciding(self._controller.outlook, *arguments)

    def offer(self, terms: "Terms", branches: bool = False) -> "Offer | None":
        return self._loop.deciding(self._controller.offer, terms, branches)

    def block(self, *arguments: Any) -> Any:
        return self._loop.deciding(self._controller.block, *arguments)

    def offer_solution(self, values: Floats) -> "Offer | None":
        return self._loop.deciding(self._controller.offer_solution, values)

    def hold(self) -> None:
        self._controller.hold()


def _account(action: Any) -> Decision | None:
    """What the record keeps of a decision, without the user's own objects."""
    if not isinstance(action, Decision):
        return None
    kept = {field.name: getattr(action, field.name) for field in fields(Decision)}
    predicted_c = {name: np.ravel(each)[:_LEADS] for name, each in action.predicted_c.items()}
    return replace(Decision(**kept), action={}, predicted_c=predicted_c)


class StreetLoop:
    """As `ClosedLoop`. After an error, its record has the steps that every home has done.

    Each step is copied to this process, so the record needs no worker, which may hang or be lost.
    """

    def __init__(self, street: Street, homes: HomePool, settings: dict[str, Any]) -> None:
        self._street, self._homes, self._settings = street, homes, settings
        self._limits, self._coordinator, self._coordinator_seconds = street.limits(), None, 0.0
        if settings["controller"] == COORDINATED:
            from drsim.planning.street.coordinator import Coordinator

            self._coordinator = Coordinator(homes, self._limits, street.timeline)
        self._copies: dict[int, tuple[TraceCopy, DecisionLog]] = {}
        self._copy(range(street.size))
        self._notes = dict.fromkeys(chain(street.notes, *homes.ask_all("notes")))
        self.steps_done = 0

    def _copy(self, homes: Iterable[int]) -> None:
        scenarios = self._street.scenarios
        for home, (snapshot, log) in self._homes.ask("snapshot", dict.fromkeys(homes, ())).items():
            self._copies[home] = TraceCopy(scenarios[home], snapshot), log

    def steps(self) -> Iterator[int]:
        while self.steps_done < self._street.timeline.steps:
            if self._coordinator:
                began, waited = perf_counter(), self._homes.waited_seconds
                self._coordinator.agree(self.steps_done)
                waited = self._homes.waited_seconds - waited
                self._coordinator_seconds += perf_counter() - began - waited
            for home, (update, *decided) in enumerate(self._homes.ask_all("step")):
                trace, log = self._copies[home]
                log.note(self.steps_done, *decided)
                trace.apply(update)
            self.steps_done += 1
            # A rebuilt home has another past if its controller does not repeat itself exactly.
            self._copy(self._homes.newly_rebuilt())
            if self.steps_done == self._street.timeline.steps:  # a worker's warnings are not shown
                self._notes |= dict.fromkeys(chain(*self._homes.ask_all("notes")))
            yield self.steps_done

    def record(self) -> Record:
        street, steps, copies = self._street, self.steps_done, self._copies.values()
        homes, summaries = zip(*(first_steps(*each, steps) for each in copies), strict=True)
        edges_s, hours = self._limits.edges_s, self._limits.hours
        closed = edges_s[1:].searchsorted(steps * street.timeline.step_s, "right")
        by_home_kw = [trace.metered_kwh(edges_s) / hours for trace, _ in copies]
        net_kw = np.sum(by_home_kw, axis=0)[:closed]
        summary = {
            "scenario": street.name,
            "controller": self._settings["controller"],
            "seed": self._settings["seed"],
            "complete": steps == street.timeline.steps,
            **street_summary(summaries, self._limits, net_kw),
            "notes": list(self._notes),
        }
        summary["controller_seconds"] += self._coordinator_seconds
        by_home = {key: totals_by_home(summaries, key) for key in SPREAD_KEYS}
        data = street_dataset(street, homes, net_kw, by_home, {})
        return Record("run", street, self._settings, data, summary)


@contextmanager
def street_loop(
    street: Street, settings: dict[str, Any], code: tuple[Any, ...], placement: Placement
) -> Iterator[StreetLoop]:
    """`code` is the controller as it was given, its options, and the forecaster."""
    street = street.dated(settings["seed"])
    street.warn()
    with street_homes(_StreetHome, street, settings["seed"], code, placement) as homes:
        yield StreetLoop(street, homes, settings)
