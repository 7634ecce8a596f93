"""The plans along which heat pumps' heat is linearised, where it depends on a node's temperature.

The first comes from LP relaxations. After that the MPC uses its last plan, and an open-loop plan
is solved again along itself.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache

import numpy as np

from drsim.core.arrays import Floats
from drsim.devices.thermal.network import Network
from drsim.milp.part import Formulation, Horizon
from drsim.planning.build import whole_run
from drsim.planning.model import HomeModel, Instance
from drsim.scenario.file import load_home, load_scenario
from drsim.scenario.validated import Scenario
from drsim.solvers.live import Effort, LiveModel, Outcome
from drsim.solvers.report import Report, relative_gap

Fill = Callable[[Horizon], Instance]

_RELAXATIONS = 8
# How far each LP that settles a plan may move a share.
_MOVES = (0.3, 0.1, 0.03, 0.01)


def is_linearised(scenario: Scenario) -> bool:
    """Whether its model needs an earlier plan."""
    return bool(Network(scenario.devices, planned=True).linearised_feeds)


def compile_linearisation(scenario: Scenario) -> None:
    """Compile what its layers or heat pumps need, so that no decision is timed with that."""
    network = Network(scenario.devices, planned=True)
    if network.dependent_feeds or not network.is_linear:
        _compile()


@cache
def _compile() -> None:
    layers = {"devices.tank.nodes": 2, "devices.tank.planned_nodes": 2}
    home = load_home(load_scenario("heat-pump", duration="1h", **layers))
    HomeModel(home, Formulation()).fill(whole_run(home, False))


def along(instance: Instance, by_label: Floats, weight: float = 1.0) -> Horizon:
    """The instance's horizon, with its `last_plan` moved towards this solution by `weight`."""
    solution, last, points = instance.stated.by_column(by_label), instance.horizon.last_plan, {}
    for name, part in instance.milp.parts.items():
        if part.point:
            point = part.point(solution)
            points[name] = weight * point + (1 - weight) * last.get(name, point)
    return replace(instance.horizon, last_plan=points)


def along_relaxation(horizon: Horizon, fill: Fill) -> Horizon:
    """Solve the LP relaxation again and again, with the falling weights of Frank and Wolfe."""
    lp = _Relaxation()
    for done in range(_RELAXATIONS):
        instance = fill(horizon)
        if (values := lp.solve(instance).values) is None:
            break
        point = along(instance, instance.stated.by_label(values[:-1]), 2 / (done + 2))
        horizon = replace(horizon, last_plan=point.last_plan)
    return horizon


def settled(
    instance: Instance, report: Report, fill: Fill, gap: float
) -> tuple[Instance, Report] | None:
    """The plan, mended until it is the one that its model is linearised along, and that model.

    Its integers stay, and its shares move by less each time. None if they cannot keep the limits.
    """
    lp, values, objective = _Relaxation(), report.values, report.objective
    for move in _MOVES:
        assert values is not None
        instance = fill(along(instance, values))
        m = instance.stated.matrices
        now, is_share = values[m.variables.labels], (m.lower == 0) & (m.upper == 1)
        reach = np.where(m.integer, 0.0, np.where(is_share, move, np.inf))
        now = np.where(m.integer, now.round(), now)
        if (found := lp.solve(instance, (now - reach, now + reach))).values is None:
            return None
        values, objective = instance.stated.by_label(found.values[:-1]), found.objective
    if report.status == "optimal" and relative_gap(objective, report.bound) > max(gap, report.gap):
        report = replace(report, status="feasible")
    bound = min(report.bound, objective)
    return instance, replace(report, values=values, objective=objective, bound=bound, duals=None)


class LastPlan:
    """What the MPC carries from one decision to the next."""

    def __init__(self) -> None:
        self._first = 0
        self._points: Mapping[str, Floats] = {}

    def remember(self, instance: Instance, by_label: Floats) -> None:
        self._first, self._points = instance.horizon.first, along(instance, by_label).last_plan

    def given_to(self, horizon: Horizon, fill: Fill) -> Horizon:
        """The horizon with that plan moved on in time. Its last step stands for those after it."""
        if not self._points or horizon.first < self._first:
            return along_relaxation(horizon, fill)
        steps = horizon.first - self._first + np.arange(horizon.steps)
        moved = {name: each.take(steps, axis=0, mode="clip") for name, each in self._points.items()}
        return replace(horizon, last_plan=moved)


class _Relaxation:
    """An LP that starts from the last one's basis."""

    def __init__(self) -> None:
        self._model, self._shape = LiveModel(Effort()), (0, 0)

    def solve(self, instance: Instance, bounds: tuple[Floats, Floats] | None = None) -> Outcome:
        m = instance.stated.matrices
        rows, columns = shape = m.matrix.shape
        self._model.load(m, (np.arange(columns), np.arange(rows)) if shape == self._shape else None)
        self._shape = shape
        if bounds:
            self._model.narrow_all(*bounds)
        return self._model.solve()
