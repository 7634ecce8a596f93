"""A street's plan: its homes on workers, and the result as one Dataset."""

import warnings
from collections.abc import Sequence
from time import perf_counter
from typing import Any

import numpy as np
import xarray as xr

from drsim.core.errors import DataWarning
from drsim.experiments.loop.keeping import Progress
from drsim.experiments.loop.processes import Placement
from drsim.experiments.loop.street_homes import street_homes
from drsim.planning.options import PlanOptions
from drsim.planning.street.home import Alone, StreetHome
from drsim.planning.street.planner import StreetPlanner
from drsim.results.street_data import street_dataset
from drsim.scenario.draws import check_seed, realise
from drsim.scenario.street import Street
from drsim.solvers.report import relative_gap
from drsim.solvers.solver import check_solver

_DEFAULTS = {"gap": 0.02, "time_limit_s": None}
_SHARED = ("formulation", "eliminate_temperatures", "discretisation", "netting", "solver")
_SUMMED = ("variables", "binaries", "constraints", "nonzeros")
_NAMED_HOMES = 5


def _home(street: Street, home: int, seed: int, options: PlanOptions) -> StreetHome:
    return StreetHome(realise(street.scenarios[home], seed), options, street.limits().edges_s)


class StreetProblem:
    def __init__(
        self,
        street: Street,
        placement: Placement,
        progress: Progress | None,
        /,
        *,
        seed: int = 0,
        **options: Any,
    ) -> None:
        self.options, self._seed = PlanOptions(**_DEFAULTS | options), check_seed(seed)
        self._street, self._placement, self._progress = street.dated(seed), placement, progress
        check_solver(self.options)
        self._street.warn()

    def solve(self) -> xr.Dataset:
        """After Ctrl-C, the KeyboardInterrupt carries the best `plan` so far, if one was found."""
        street, began = self._street, perf_counter()
        with street_homes(_home, street, self._seed, (self.options,), self._placement) as homes:
            planner = StreetPlanner(homes, street, self.options, self._progress)
            try:
                planner.solve()
            except KeyboardInterrupt as interrupt:
                vars(interrupt).pop("plan", None)  # that of the one home that was being solved
                if planner.objective < np.inf:
                    vars(interrupt)["plan"] = self._dataset(planner, "interrupted", began)
                raise
            return self._dataset(planner, planner.status, began)

    def _dataset(self, planner: StreetPlanner, status: str, began: float) -> xr.Dataset:
        seconds, street = perf_counter() - began, self._street
        plans, offers = zip(*planner.kept, strict=True)
        costs = np.array([offer.cost for offer in offers])
        net_kw = np.sum([offer.net_kw for offer in offers], axis=0)
        by_home = {
            "objective": costs,
            "extra_cost": costs - [each.offer.cost for each in planner.alone],
            "widened_k": np.array([max(e.widened_k.values(), default=0.0) for e in planner.alone]),
        }
        prices = {"feeder_price_per_kwh": planner.price_per_kwh}
        data = street_dataset(street, plans, net_kw, by_home, prices)
        objective = float(costs.sum())
        bound = min(planner.bound, objective)
        data.attrs.update(
            status=status,
            objective=objective,
            bound=bound,
            gap=relative_gap(objective, bound),
            homes=street.size,
            **street.limits().figures(net_kw),
            **{key: plans[0].attrs[key] for key in _SHARED},
            method="branch_and_bound" if planner.branched else "decomposition",
            **{key: sum(plan.attrs[key] for plan in plans) for key in _SUMMED},
            peak_kw=max(plan.attrs["peak_kw"] for plan in plans),
            rounds=planner.rounds,
            widened_homes=int(np.count_nonzero(by_home["widened_k"])),
            solve_seconds=seconds,
        )
        if notes := _notes(plans):
            data.attrs["notes"] = "\n".join(notes)
        _warn_of_widening(planner.alone)
        return data


def _notes(plans: Sequence[xr.Dataset]) -> list[str]:
    """Each of the homes' notes once, with the first home that has it."""
    homes_of: dict[str, list[int]] = {}
    for home, plan in enumerate(plans):
        for note in plan.attrs.get("notes", "").splitlines():
            homes_of.setdefault(note, []).append(home)
    return [
        f"home {first}{f' and {len(more)} more' * bool(more)}: {note}"
        for note, (first, *more) in homes_of.items()
    ]


def _warn_of_widening(alone: list[Alone]) -> None:
    cases = [
        f"home {home}'s {name} by {kelvin:.2g} K"
        for home, each in enumerate(alone)
        for name, kelvin in each.widened_k.items()
    ]
    if cases:
        more = f" and {len(cases) - _NAMED_HOMES} more" * (len(cases) > _NAMED_HOMES)
        warnings.warn(
            "limits that a home cannot keep even alone were widened: "
            f"{', '.join(cases[:_NAMED_HOMES])}{more}; see home_widened_k",
            DataWarning,
            stacklevel=2,
        )
