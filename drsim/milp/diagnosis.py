"""Why a plan is infeasible: which device or limit, and when."""

from collections.abc import Mapping

import numpy as np

from drsim.milp.assembly import assemble_packed
from drsim.milp.build import Milp, build_milp
from drsim.milp.options import SolveOptions
from drsim.milp.part import Formulation, Horizon, Softness
from drsim.milp.solver import solve_model
from drsim.scenario import Scenario
from drsim.timeline import Floats, format_duration

_OPTIONS = SolveOptions(gap=0.2, time_limit_s=20)
_NOTICED = 1e-6


def explain_infeasible(scenario: Scenario, horizon: Horizon) -> str | None:
    """Try each device alone, then all of them under the top power level. None if all is well."""
    unlimited = scenario.tariff.replace(
        power_levels_kw=(), power_level_cost_per_day=(), feed_in_fraction=1
    )
    for name, device in scenario.devices.items():
        alone = scenario.replace(tariff=unlimited, devices={name: device})
        milp = build_milp(alone, horizon, Formulation("std"), Softness(cost_per_k_h=1))
        course_c = _least_broken(milp, ("beyond_min_c", "beyond_max_c")).get("temperature_c")
        if course_c and (problem := _broken_limit(name, course_c[name], horizon)):
            return problem
    if not scenario.tariff.power_levels_kw:
        return None
    milp = build_milp(scenario, horizon, Formulation("std"), Softness(overload_cost_per_kwh=1))
    return _overload(scenario, horizon, _least_broken(milp, ("overload_kw",)).get("power_kw", {}))


def _least_broken(milp: Milp, slacks: tuple[str, ...]) -> dict[str, dict[str, Floats]]:
    families = [f for f in milp.draft.variable_families if f.name.endswith(slacks)]
    if not families:
        return {}
    milp.draft.minimise_only(np.concatenate([family.columns for family in families]))
    assembled = assemble_packed(milp.draft)
    report = solve_model(assembled.model, _OPTIONS)
    # A breach that a longer search might have avoided proves nothing.
    unproven = report.objective > _NOTICED and not report.bound > 0
    return {} if report.values is None or unproven else milp.read(report.values[assembled.labels])


def _broken_limit(name: str, course_c: Floats, horizon: Horizon) -> str | None:
    end_c = course_c[1:]
    breaches = []
    for side, key in ((1, "min_c"), (-1, "max_c")):
        limit_c = horizon.at_step_ends(f"{name}.{key}", side)
        broken = np.flatnonzero(side * (limit_c - end_c) > _NOTICED)
        breaches += [(step, key, limit_c[step]) for step in broken[:1]]
    if not breaches:
        return None
    step, key, limit = min(breaches)
    timeline = horizon.timeline
    return (
        f"devices.{name} cannot keep {key} = {limit:g} °C at "
        f"{timeline.describe((step + 1) * timeline.step_s)}, where the nearest plan has "
        f"{end_c[step]:.2f} °C; widen its limits, change its power or initial_c, or use a step "
        f"shorter than {format_duration(timeline.step_s)}"
    )


def _overload(scenario: Scenario, horizon: Horizon, power_kw: Mapping[str, Floats]) -> str | None:
    top_kw, forecast = scenario.tariff.power_levels_kw[-1], horizon.forecast
    net_kw = forecast["base_load_kw"] - forecast["pv_kw"] + sum(power_kw.values())
    step = int(np.argmax(net_kw > top_kw + _NOTICED))
    if net_kw[step] <= top_kw + _NOTICED:
        return None
    running = ["the base load", *(name for name, kw in power_kw.items() if kw[step] > _NOTICED)]
    return (
        f"tariff.power_levels_kw ends at {top_kw:g} kW, but at "
        f"{horizon.timeline.describe(step * horizon.timeline.step_s)} the nearest plan imports "
        f"{net_kw[step]:.2f} kW for {', '.join(running)}; add a higher level, or widen windows "
        "and limits"
    )
