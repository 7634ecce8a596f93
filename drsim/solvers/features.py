"""Refusing, by name, a model that is no MILP and that the chosen solver cannot take."""

import linopy
import numpy as np
from linopy.solvers import SolverFeature, SolverName

from drsim.core.errors import ControllerError, InputError
from drsim.milp.readback import sign_of
from drsim.milp.stated import Stated

_ROUNDING = 1e-9


def solver_class(name: str) -> type[linopy.solvers.Solver]:
    return getattr(linopy.solvers, SolverName(name).name)


def check_features(stated: Stated, solver: str) -> None:
    if problem := _lacking(stated, solver) or (solver == "highs" and _beyond_highs(stated)):
        kind = ControllerError if stated.author else InputError
        raise kind(f"{stated.author or 'the changed model'}: {problem}")


def _lacking(stated: Stated, solver: str) -> str | None:
    model = stated.labelled.model
    used = {
        "a quadratic objective": (model.is_quadratic, SolverFeature.QUADRATIC_OBJECTIVE),
        "SOS constraints": (model.variables.sos, SolverFeature.SOS_CONSTRAINTS),
        "indicator constraints": (model.indicator_constraints, SolverFeature.INDICATOR_CONSTRAINTS),
        "semi-continuous variables": (
            model.semi_continuous,
            SolverFeature.SEMI_CONTINUOUS_VARIABLES,
        ),
    }
    for words, (found, feature) in used.items():
        if found and not solver_class(solver).supports(feature):
            return (
                f"{stated.obstacle}, and {solver} cannot take {words} in such a model; "
                'change that, or use solver="cplex" or "gurobi"'
            )
    return None


def _beyond_highs(stated: Stated) -> str | None:
    """HiGHS solves a QP only if it is convex and continuous, and checks only the diagonal."""
    model, m = stated.labelled.model, stated.whole
    if not stated.multiplied.size:
        return None
    mend = 'use solver="scip", or a piecewise linear cost (model.add_piecewise_formulation)'
    discrete = m.integer | m.variables.mask(model.semi_continuous)
    if discrete.any():
        name = m.variables.name_at(int(discrete.argmax()))
        return f"HiGHS cannot solve a quadratic objective with integer variables ({name}); {mend}"
    labels = stated.multiplied
    curvature = sign_of(model) * model.objective.to_matrix()[labels][:, labels].toarray()
    if np.linalg.eigvalsh(curvature)[0] < -_ROUNDING * np.abs(curvature).max():
        return f"HiGHS cannot solve a quadratic objective that is not convex; {mend}"
    return None
