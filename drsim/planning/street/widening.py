"""A home that cannot keep its own temperature limits, as after a very long shower.

Among many homes with drawn days there is nearly always one, and it should not leave the street
without a plan. Its limits give way just where, and as far as, its best effort passes them.
"""

from dataclasses import replace

import numpy as np

from drsim.core.arrays import Ints
from drsim.milp.part import Horizon, Softness
from drsim.planning.decomposition.proof import split_of
from drsim.planning.decomposition.receding import RecedingSearch
from drsim.planning.model import HomeModel
from drsim.planning.options import PlanOptions
from drsim.solvers.solver import branch_and_bound

_KWH_PER_K_H, _NODE_LIMIT = 1e4, 1000
# Room beyond the best effort, so that a solver's tolerance cannot bar it.
_MARGIN_K, _NOTICED_K = 1e-3, 1e-6


def widened(
    home: HomeModel, horizon: Horizon, options: PlanOptions
) -> tuple[Horizon, dict[str, float], tuple[int, Ints] | None] | None:
    """The new horizon, the widening by device, and a level and modes that keep the new limits.

    None if temperatures are not the cause.
    """
    cost_per_k_h = _KWH_PER_K_H * (horizon.dearest_price_per_kwh or 1.0)
    instance, search = home.fill(horizon, Softness(cost_per_k_h)), RecedingSearch(False)
    split = split_of(instance, options) if options.decomposes else None
    report = (split and search.solve(split, 0, options.gap)) or branch_and_bound(
        instance.stated, options.model_copy(update={"node_limit": _NODE_LIMIT})
    )
    if report.values is None:
        return None
    forecast = dict(horizon.forecast)
    widened_k: dict[str, float] = {}
    for name, course_c in instance.read(report.values)["temperature_c"].items():
        for side, key in ((1, f"{name}.min_c"), (-1, f"{name}.max_c")):
            if key not in forecast:
                continue
            # A step's limit holds at both of its ends, but not as the run begins.
            ends_c = np.array([[course_c[1], *course_c[1:-1]], course_c[1:]])
            beyond_k = (side * (forecast[key] - ends_c)).max(axis=0)
            if (passes := beyond_k > _NOTICED_K).any():
                forecast[key] = forecast[key] - side * (beyond_k + _MARGIN_K) * passes
                widened_k[name] = max(widened_k.get(name, 0.0), float(beyond_k.max()))
    plan = search.earlier.plan if search.earlier else None
    schedule = (plan.level, plan.modes) if plan else None
    return (replace(horizon, forecast=forecast), widened_k, schedule) if widened_k else None
