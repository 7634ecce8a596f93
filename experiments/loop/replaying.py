"""Plan a home, replay the plan in the plant, and name each way in which the two disagree."""

from collections.abc import Iterator, Mapping
from typing import Any

import gymnasium
import numpy as np
import xarray as xr

from drsim.controllers.base import ScenarioController, horizon_in
from drsim.controllers.protocol import Observation
from drsim.core.arrays import Floats
from drsim.core.errors import InfeasibleError
from drsim.experiments.loop.jobs import run
from drsim.milp.part import Discretisation, Formulation
from drsim.planning.build import build_milp, whole_run
from drsim.planning.options import PlanOptions
from drsim.planning.problem import HardProblem, Problem
from drsim.plant.actions import action_range
from drsim.scenario.validated import Scenario

# The name of a check, and what is wrong.
Fault = tuple[str, str]

# A plan need not be optimal to be compared with its replay, so a node limit keeps it quick.
_OPTIONS: dict[str, Any] = {"gap": 1e-3, "node_limit": 200}


class _Replay(ScenarioController):
    """Follows a plan. At step `replan_at` it plans the rest of the run anew, and follows that."""

    horizon, metering, forecast_detail = "all", True, True

    def __init__(self, plan: xr.Dataset, replan_at: int | None = None) -> None:
        self.plan, self.first, self._replan_at = plan, 0, replan_at
        self.states: list[Mapping[str, Any]] = []

    def act(self, observation: Observation) -> dict[str, Any]:
        if (step := int(observation["step"])) == self._replan_at:
            horizon = horizon_in(observation, self._timeline, self._timeline.steps)
            try:
                options = PlanOptions(**_OPTIONS, discretisation=self.plan.attrs["discretisation"])
                self.plan = HardProblem(self.scenario, horizon, options).solve()
                self.first = step
            except InfeasibleError:  # the plant is just outside a limit that the plan sat on
                pass
        self.states.append(observation["devices"])
        actions = self.plan["action"].values[step - self.first]
        return self._action(dict(zip(self.scenario.devices, actions, strict=True)))


class Trial:
    """One home's plan and its replay. `tolerance` is a share of each quantity's size."""

    def __init__(
        self, home: Scenario, tolerance: float, discretisation: Discretisation = "exact"
    ) -> None:
        self.home, self._tolerance = home, tolerance
        self._discretisation = discretisation
        self.plan = Problem(home, **_OPTIONS, discretisation=discretisation).solve()
        self._replay = _Replay(self.plan)
        self.record = run(home, self._replay)
        turnover = abs(self.plan["import_price_per_kwh"] * self.plan["net_kw"]).sum()
        self._cost_error = tolerance * float(turnover) * home.timeline.step_h + 1e-6

    def faults(self) -> list[Fault]:
        """Where the replay differs from the plan.

        A duty's pulse has its true effect under "exact", and its true power under "mean". So where
        the plan declares an approximation, a check must fail under both.
        """
        found = list(self._replay_faults())
        if found and "notes" in self.plan.attrs:
            failed = dict(Trial(self.home, self._tolerance, "mean")._replay_faults())
            found = [fault for fault in found if fault[0] in failed]
        return found

    def part_faults(self) -> Iterator[Fault]:
        """Where a device's `Part` declares bounds or a chain that its rows do not bear out."""
        home, form = self.home, Formulation(discretisation=self._discretisation)
        parts = build_milp(home, whole_run(home, with_detail=True), form).parts
        for name, part in parts.items():
            planned_kw, true_kw = (
                data["power_kw"].sel(device=name).values - part.fixed_kw
                for data in (self.plan, self.record.data)
            )
            if (planned_kw > part.most_kw + 1e-4).any():
                yield "power bounds", f"{name} is planned at {planned_kw.max():.4g} kW"
            if (true_kw < part.least_kw - 1e-4).any():
                yield "power bounds", f"{name} runs at {true_kw.min():.4g} kW"
        if any(part.chain for part in parts.values()):
            options = {**_OPTIONS, "discretisation": self._discretisation, "decompose": False}
            report, bound = Problem(home, **options).search(), self.plan.attrs["bound"]
            if report.values is not None and report.objective < bound - self._cost_error:
                found = f"branch and bound finds a plan of {report.objective:.4g}"
                yield "chain", f"the decomposition's bound is {bound:.4g}, but {found}"

    def _replay_faults(self) -> Iterator[Fault]:
        yield from self._course_faults(self._replay, self.record.data)
        plan, cost = self.plan.attrs, self.record.summary["objective"]
        # A solution short of the optimum may overstate its own cost, but not beyond its bound.
        least, most = min(plan["bound"], plan["objective"]), plan["objective"]
        if cost < least - self._cost_error or cost > most + self._cost_error:
            yield "cost", f"the plan costs {most:.4g} and its replay {cost:.4g}"

    def replanning_faults(self) -> Iterator[Fault]:
        """A second plan from the middle of the run, as the MPC makes, must hold and be no worse."""
        replay = _Replay(self.plan, self.home.timeline.steps // 2)
        record = run(self.home, replay)
        found = self._course_faults(replay, record.data)
        # An approximate power, such as a duty's under "exact", says nothing of replanning.
        wrong = [
            text for check, text in found if check != "power" or "notes" not in self.plan.attrs
        ]
        before, after = (each.summary["objective"] for each in (self.record, record))
        gap = replay.plan.attrs["objective"] - replay.plan.attrs["bound"]
        if after > before + gap + self._cost_error:
            wrong.append(f"the run costs {after:.4g}, against {before:.4g} under the first plan")
        for problem in wrong[:1]:
            yield "replanning", f"after a new plan at {self._when(replay.first)}, {problem}"

    def vector_faults(self) -> Iterator[Fault]:
        """Replay the plan beside two homes that take the lowest and the highest actions."""
        envs = gymnasium.make_vec("drsim/Household-v0", 3, scenario=self.home)
        envs.reset(seed=0)
        spaces: Any = envs.single_observation_space
        planned = {name: self.plan["action"].sel(device=name).values for name in self.home.devices}
        total_cost = 0.0
        for step in range(self.home.timeline.steps):
            actions = {
                name: np.array([planned[name][step], *action_range(space)])
                for name, space in self.home.action_spaces.items()
            }
            observation, rewards, *_ = envs.step(actions)
            total_cost -= rewards[0]
            for part in {"devices", "charges"} & observation.keys():
                for problem in _outside(observation[part], spaces[part], part):
                    yield "state bounds", f"at {self._when(step + 1)}, {problem}"
        if abs(total_cost - (alone := self.record.summary["total_cost"])) > self._cost_error:
            problem = f"a home costs {alone:.4g} alone, and {total_cost:.4g} beside other homes"
            yield "vector environment", problem

    def _course_faults(self, replay: _Replay, data: xr.Dataset) -> Iterator[Fault]:
        first = replay.first
        for name in self.home.devices:
            plan, true = replay.plan.sel(device=name), data.sel(device=name)
            courses = [("power", "power_kw", true["power_kw"].values)]
            for key in replay.states[0].get(name, ()):
                if key in plan and plan[key].dims == ("boundary",):
                    states = np.array([each[name][key] for each in replay.states])
                    courses.append(("states", key, states))
            for check, key, true_values in courses:
                found = true_values[first:]
                planned = plan[key].values[: len(found)]
                size = max(np.ptp(found), abs(found).max() if check == "power" else 1.0)
                if (at := self._first_apart(abs(planned - found), size)) is not None:
                    problem = f"is {planned[at]:.4g} in the plan and {found[at]:.4g} in the plant"
                    yield check, f"at {self._when(first + at)}, {name}'s {key} {problem}"
            if "temperature_c" in plan and plan["temperature_c"].dims != ("boundary",):
                yield "states", f"{name}'s planned temperature_c lacks its value at the start"
            for key, side in (("min_c", 1), ("max_c", -1)):
                if key in true and "temperature_c" in true:
                    ends_c, limit_c = true["temperature_c"].values[1:], true[key].values
                    outside_k = side * (limit_c - ends_c)
                    if (at := self._first_apart(outside_k, max(np.ptp(ends_c), 1))) is not None:
                        problem = f"{name} is at {ends_c[at]:.4g} °C, and {key} is {limit_c[at]:g}"
                        yield "comfort", f"at {self._when(at + 1)}, {problem}"

    def _first_apart(self, errors: Floats, size: float) -> int | None:
        apart = np.flatnonzero(errors > self._tolerance * size + 1e-6)
        return int(apart[0]) if apart.size else None

    def _when(self, step: int) -> str:
        return self.home.timeline.describe(step * self.home.timeline.step_s)


def _outside(values: Any, space: Any, name: str) -> Iterator[str]:
    """Each entry of a nested observation that leaves its space in some home."""
    if isinstance(values, Mapping):
        for key, inner in values.items():
            yield from _outside(inner, space[key], f"{name}.{key}")
        return
    for value in values[~((space.low <= values) & (values <= space.high))][:1]:
        yield f"{name} is {value:.4g}, outside {float(space.low):.4g} to {float(space.high):.4g}"
