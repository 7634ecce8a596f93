"""Solvers that stall at a chosen point, as HiGHS does for seconds in its heuristics.

Each function takes a `patch` like `monkeypatch.setattr`, and the `stall` to call in the solver.
"""

from drsim.planning.decomposition import proof
from drsim.planning.decomposition.levels import LevelSearch
from drsim.solvers.incumbent import Incumbent


def in_branching(patch, stall):
    """Once there is a plan and a bound."""

    def set_and_stall(incumbent, name, value):
        vars(incumbent)[name] = value
        if incumbent.best and name == "nodes" and abs(incumbent.bound) < 1e19:
            stall()

    patch(Incumbent, "__setattr__", set_and_stall)


def in_branching_after_search(patch, stall):
    patch(proof, "STAGES", (proof.Stage(0, 2, 1),))
    in_branching(patch, stall)


def in_search(patch, stall):
    work_on = LevelSearch.work_on

    def work_and_stall(search, *arguments):
        work_on(search, *arguments)
        if search.best:
            stall()

    proof.compile_search()
    patch(LevelSearch, "work_on", work_and_stall)
