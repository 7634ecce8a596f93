"""The dive against enumeration, on small MILPs with exclusive levels and a general integer."""

from itertools import product

import numpy as np
import pytest
from pytest import approx
from scipy.sparse import csr_array

from drsim.milp.matrices import Matrices
from drsim.solvers.dive import Dive
from drsim.solvers.live import Effort, LiveModel

STEPS, LEVELS = 3, 3
SIZE = STEPS * LEVELS + 1


def searched(seed, fixed):
    """The dive's result and bound, and the least cost of all integer points."""
    rng = np.random.default_rng(seed)
    one_mode = np.c_[np.kron(np.eye(STEPS), np.ones(LEVELS)), np.zeros(STEPS)]
    needs, least = rng.uniform(-0.3, 1, (3, SIZE)), rng.uniform(0.5, 2.5, 3)
    cost, upper = rng.uniform(-0.2, 1, SIZE), np.append(np.ones(SIZE - 1), 3)
    sides = np.append(np.full(STEPS, -np.inf), least), np.append(np.ones(STEPS), [np.inf] * 3)
    rows = csr_array(np.vstack([one_mode, needs]))
    m = Matrices(cost, np.zeros(SIZE), upper, np.ones(SIZE, bool), rows, *sides, None, None)
    model = LiveModel(Effort())
    model.load(m)
    dive = Dive(model, m, np.arange(SIZE) // LEVELS, np.array([-1]))
    bound = dive.run(fixed, 0.0)

    modes = np.eye(LEVELS + 1)[:, 1:]
    points = np.array([np.append(x, n) for x in product(modes, repeat=STEPS) for n in range(4)])
    allowed = (points @ needs.T >= least).all(1) & ((points == fixed) | np.isnan(fixed)).all(1)
    return dive.best.objective, bound, (points[allowed] @ cost).min(initial=np.inf)


@pytest.mark.parametrize("last", [np.nan, 0, 2])
def test_it_finds_the_optimum_or_proves_that_there_is_none(last):
    fixed = np.append(np.full(SIZE - 1, np.nan), last)
    found, bounds, least = np.transpose([searched(seed, fixed) for seed in range(12)])
    assert found == approx(least)
    assert bounds == approx(least)
    assert np.isfinite(least).any()
