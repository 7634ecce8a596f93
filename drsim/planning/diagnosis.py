"""Why a plan is infeasible: which device, limit or extension, and when."""

from dataclasses import replace

import numpy as np

from drsim.core.arrays import Floats
from drsim.core.timeline import format_duration
from drsim.milp.builder import evaluate
from drsim.milp.labelled import LabelledModel
from drsim.milp.matrices import Matrices
from drsim.milp.part import Formulation, Horizon, Softness
from drsim.milp.stated import Stated
from drsim.planning.build import Milp, build_milp
from drsim.planning.extensions import InfeasibleExtensionError
from drsim.planning.model import HomeModel, when
from drsim.scenario.validated import Scenario
from drsim.solvers.options import SolveOptions
from drsim.solvers.solver import branch_and_bound, solve_matrices

_OPTIONS = SolveOptions(gap=0.2, time_limit_s=20)
_ANY_SOLUTION = SolveOptions(time_limit_s=20, solver_options={"mip_max_improving_sols": 1})
_NOTICED = 1e-6


def blame_extension(
    model: HomeModel,
    horizon: Horizon,
    softness: Softness | None = None,
    integer_steps: int | None = None,
) -> InfeasibleExtensionError | None:
    """For an infeasible model: the first extension that makes it so, or None if none is needed."""
    earlier: list[str] = []
    for count in range(len(model.extensions) + 1):
        partial = HomeModel(model.scenario, model.form, model.extensions[:count])
        stated = partial.fill(horizon, softness, integer_steps).stated
        names = list(partial.labelled.read().rows)
        is_last = count == len(model.extensions)
        if is_last or _has_no_optimum(stated):
            break
        earlier = names
    if not count:
        return None
    added = ", ".join(name for name in names if name not in {*earlier, *stated.built.rows.families})
    mend = f"loosen {f'its constraints ({added})' if added else 'it'}, or add a priced slack"
    if (false := stated.whole.false_rows).any():
        name = stated.whole.rows.name_at(int(false.argmax()))
        mend = f"the terms of its constraint {name} cancel or are zero, and what is left is false"
    others = ", ".join(each.name for each in model.extensions[: count - 1])
    return InfeasibleExtensionError(
        f"the extension {model.extensions[count - 1].name} makes the model infeasible or unbounded "
        f"{when(horizon)}{f', when added to {others}' * bool(others)}; {mend}"
    )


def _has_no_optimum(stated: Stated) -> bool:
    """The linear part of a quadratic objective may be unbounded alone, so it is left out."""
    m = stated.matrices
    m = m if stated.is_plain else replace(m, cost=np.zeros(len(m.cost)))
    return solve_matrices(m, _ANY_SOLUTION).status == "infeasible"


def explain_infeasible(scenario: Scenario, horizon: Horizon, chosen: Formulation) -> str | None:
    """Try each device or group alone, then all under the top power level. None if all is well."""
    form = Formulation("std", discretisation=chosen.discretisation, netting=chosen.netting)
    soft = Softness(cost_per_k_h=1, overload_cost_per_kwh=1, excuses_unavoidable=False)
    groups = [dict(group.members) for group in scenario.groups()]
    alone = [{n: d} for n, d in scenario.devices.items() if not any(n in each for each in groups)]
    for devices in (*alone, *groups):
        # Copied, not validated again: a controller's scenario may have its data withheld.
        home = scenario.model_copy(update={"devices": devices})
        milp = build_milp(home, horizon, form, soft)
        solution = _least_broken(milp, ("beyond_min_c", "beyond_max_c"))
        nearest = {} if solution is None else milp.read(solution)
        for name in {**nearest.get("temperature_c", {}), **nearest.get("comfort_c", {})}:
            if problem := _broken_limit(name, nearest, horizon, form):
                return problem
        if due := [name for name, each in devices.items() if getattr(each, "disinfection", None)]:
            milp = build_milp(home, horizon, form, Softness(overload_cost_per_kwh=1))
            if branch_and_bound(_stated(milp), _ANY_SOLUTION).status == "infeasible":
                return (
                    f"devices.{due[0]} cannot reach its disinfection's reach_c in every period; "
                    "check its heaters' power and up_to_c, or use a shorter step"
                )
    milp = build_milp(scenario, horizon, form, Softness(overload_cost_per_kwh=1))
    return _overload(scenario, milp, _least_broken(milp, ("overload_kw", "over_limit_kw")))


def _stated(milp: Milp) -> Stated:
    labelled = LabelledModel()
    labelled.fill(milp.builder)
    return Stated(labelled, milp.builder, Matrices.of(labelled.filled), extended=False)


def _least_broken(milp: Milp, slacks: tuple[str, ...]) -> Floats | None:
    named = ((f, f.name.rstrip("_0123456789")) for f in milp.builder.variable_families)
    families = [family for family, name in named if name.endswith(slacks)]
    if not families:
        return None
    milp.builder.minimise_only(np.concatenate([family.columns for family in families]))
    stated = _stated(milp)
    report = branch_and_bound(stated, _OPTIONS)
    # A breach that a longer search might have avoided proves nothing.
    unproven = report.objective > _NOTICED and not report.bound > 0
    return None if report.values is None or unproven else stated.by_column(report.values)


def _broken_limit(
    name: str, nearest: dict[str, dict[str, Floats]], horizon: Horizon, form: Formulation
) -> str | None:
    end_c = {**nearest["temperature_c"], **nearest.get("comfort_c", {})}[name][1:]
    breaches = []
    for side, key in ((1, "min_c"), (-1, "max_c")):
        if f"{name}.{key}" not in horizon.forecast:
            continue
        limit_c = horizon.at_step_ends(f"{name}.{key}", side)
        broken = np.flatnonzero(side * (limit_c - end_c) > _NOTICED)
        breaches += [(step, key, limit_c[step]) for step in broken[:1]]
    if not breaches:
        return (
            _broken_within_steps(name, nearest, horizon) if form.discretisation == "safe" else None
        )
    step, key, limit = min(breaches)
    timeline = horizon.timeline
    return (
        f"devices.{name} cannot keep {key} = {limit:g} °C at {_when(horizon, step + 1)}, where the "
        f"nearest plan has {end_c[step]:.2f} °C; widen its limits, change its power or initial_c, "
        f"or use a step shorter than {format_duration(timeline.step_s)}"
    )


def _when(horizon: Horizon, boundary: int) -> str:
    return horizon.timeline.describe((horizon.first + boundary) * horizon.timeline.step_s)


def _broken_within_steps(
    name: str, nearest: dict[str, dict[str, Floats]], horizon: Horizon
) -> str | None:
    broken = np.flatnonzero(nearest.get("outside_limits_k", {}).get(name, 0.0) > _NOTICED)
    if not broken.size:
        return None
    timeline = horizon.timeline
    return (
        f"devices.{name} cannot keep its limits throughout the step from "
        f"{_when(horizon, broken[0])}; widen them, use a "
        f"step shorter than {format_duration(timeline.step_s)}, or use exact in place of safe"
    )


def _overload(scenario: Scenario, milp: Milp, solution: Floats | None) -> str | None:
    if solution is None:
        return None
    grid = milp.grid
    import_kw, cap_kw = grid.metered_kw(solution)[0], grid.conditions.import_cap_kw
    top_kw = grid.conditions.levels.import_limit_kw[-1]
    if not (over := import_kw > np.minimum(cap_kw, top_kw) + _NOTICED).any():
        return None
    at = int(over.argmax())
    powers_kw = {
        n: evaluate(grid.powers[n].terms, solution) + grid.powers[n].fixed_kw for n in milp.parts
    }
    running = ["the base load", *(name for name, kw in powers_kw.items() if kw[at] > _NOTICED)]
    limit, mend = f"tariff.power_levels_kw ends at {top_kw:g} kW", "add a higher level"
    if cap_kw[at] < top_kw:
        limit, mend = f"tariff.import_limit_kw is {cap_kw[at]:g} kW", "raise it"
    elif getattr(scenario.tariff, "contracted_kw", None):
        limit, mend = f"tariff.contracted_kw is {top_kw:g} kW", "raise it"
    when = scenario.timeline.describe(grid.intervals.edges_s[at])
    return (
        f"{limit}, but at {when} the nearest plan imports {import_kw[at]:.2f} kW for "
        f"{', '.join(running)}; {mend}, or widen windows and limits"
    )
