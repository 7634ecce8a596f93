"""What drsim relies on in HiGHS, which some of its releases get wrong."""

import linopy
from pytest import approx

from drsim.solvers.options import SolveOptions
from drsim.solvers.solver import solve_model


def test_presolve_keeps_the_optimum():
    """HiGHS 1.14.0 calls four whole packs optimal, though three and some loose energy cost less."""
    model = linopy.Model()
    packs = model.add_variables(0, 9, name="packs", integer=True)
    loose = model.add_variables(0, 9, name="loose")
    model.add_constraints(packs + loose >= 3.2)
    model.add_objective(packs + 3 * loose)
    assert solve_model(model, SolveOptions(gap=0)).objective == approx(3 + 3 * 0.2)
