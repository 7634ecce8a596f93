"""The closed loop of a street: every home's own, in step."""

from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr

from drsim.controllers.resolve import resolve_controller
from drsim.core.arrays import Floats
from drsim.core.timeline import HOUR_S
from drsim.experiments.loop.closed_loop import ClosedLoop
from drsim.experiments.loop.home_pool import HomePool
from drsim.experiments.loop.processes import Placement
from drsim.experiments.loop.street_homes import street_homes
from drsim.experiments.records.record import Record
from drsim.plant.street_data import street_dataset
from drsim.plant.street_summary import SPREAD_KEYS, street_summary, totals_by_home
from drsim.scenario.street import Street

if TYPE_CHECKING:
    from drsim.planning.street.offers import Offer, Outlook, Terms

COORDINATED = "coordinated"
_OF_THE_RUN = ("scenario", "controller", "seed", "complete", "notes")


class _Lived(NamedTuple):
    """`net_kw` is by the feeder's intervals, and NaN in those that have not closed."""

    data: xr.Dataset
    summary: dict[str, Any]
    net_kw: Floats


class _Home:
    def __init__(
        self, street: Street, home: int, seed: int, source: Any, options: Any, forecaster: Any
    ) -> None:
        self._controller: Any
        self._controller, settings = resolve_controller(source, options)
        settings |= {"seed": seed}
        self._loop = ClosedLoop(
            street.scenarios[home], self._controller, settings, forecaster, "closed_form", leads=1
        )
        self._steps, self._edges_s = self._loop.steps(), street.limits().edges_s

    def steps_done(self) -> int:
        return self._loop.steps_done

    def step(self) -> None:
        next(self._steps)

    def outlook(self) -> "Outlook":
        loop = self._loop
        arguments = loop.observation, self._edges_s, loop.metered_kwh
        return loop.deciding(self._controller.outlook, *arguments)

    def offer(self, terms: "Terms", branches: bool = False) -> "Offer | None":
        return self._loop.deciding(self._controller.offer, terms, branches)

    def hold(self) -> None:
        self._controller.hold()

    def lived(self, steps: int) -> _Lived:
        record = self._loop.record(steps)
        summary = {key: each for key, each in record.summary.items() if key not in _OF_THE_RUN}
        hours = np.diff(self._edges_s) / HOUR_S
        return _Lived(record.data, summary, self._loop.metered_kwh(self._edges_s) / hours)


class StreetLoop:
    """As `ClosedLoop`. After an error, its record has the steps that every home has done."""

    def __init__(self, street: Street, homes: HomePool, settings: dict[str, Any]) -> None:
        self._street, self._homes, self._settings = street, homes, settings
        self._limits, self._coordinator, self._coordinator_seconds = street.limits(), None, 0.0
        if settings["controller"] == COORDINATED:
            from drsim.planning.street.coordinator import Coordinator

            self._coordinator = Coordinator(homes, self._limits, street.timeline)
        homes.ask_all("steps_done")  # makes them, so that a fault shows before the run
        self.steps_done = 0

    def steps(self) -> Iterator[int]:
        while self.steps_done < self._street.timeline.steps:
            if self._coordinator:
                began, waited = perf_counter(), self._homes.waited_seconds
                self._coordinator.agree(self.steps_done)
                waited = self._homes.waited_seconds - waited
                self._coordinator_seconds += perf_counter() - began - waited
            self._homes.ask_all("step")
            self.steps_done += 1
            yield self.steps_done

    def record(self) -> Record:
        street, steps = self._street, self.steps_done
        lived: list[_Lived] = self._homes.ask_all("lived", steps, is_query=True)
        closed = self._limits.edges_s[1:].searchsorted(steps * street.timeline.step_s, "right")
        net_kw = np.sum([each.net_kw[:closed] for each in lived], axis=0)
        summaries = [each.summary for each in lived]
        summary = {
            "scenario": street.name,
            "controller": self._settings["controller"],
            "seed": self._settings["seed"],
            "complete": steps == street.timeline.steps,
            **street_summary(summaries, self._limits, net_kw),
            "notes": street.notes,
        }
        summary["controller_seconds"] += self._coordinator_seconds
        by_home = {key: totals_by_home(summaries, key) for key in SPREAD_KEYS}
        data = street_dataset(street, [each.data for each in lived], net_kw, by_home, {})
        return Record("run", street, self._settings, data, summary)


@contextmanager
def street_loop(
    street: Street, settings: dict[str, Any], code: tuple[Any, ...], placement: Placement
) -> Iterator[StreetLoop]:
    """`code` is the controller as it was given, its options, and the forecaster."""
    street = street.dated(settings["seed"])
    street.warn()
    with street_homes(_Home, street, settings["seed"], code, placement) as homes:
        yield StreetLoop(street, homes, settings)
