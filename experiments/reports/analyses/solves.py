"""Solves of equivalent problems, and how to pair them when some were cut off."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from drsim.core.timeline import format_duration

MODELS = [
    *(name + ending for ending in ("", " eliminated") for name in ("std", "spc1", "spc2")),
    "tight",
    "tight decomposed",
    "tight eliminated",
]
EFFORTS = ("ticks", "iterations", "nodes", "cpu_seconds")
_INSTANCE = ["problem_id", "solver_seed", "step_seconds"]


def with_models(rows: pd.DataFrame) -> pd.DataFrame:
    """Adds `model`, the formulation and whether its temperatures are eliminated."""
    decomposed = rows.reindex(columns=["decomposed"])["decomposed"].eq(True)
    rows = rows.assign(formulation=rows["formulation"] + np.where(decomposed, " decomposed", ""))
    names = rows["formulation"] + np.where(
        rows["eliminate_temperatures"].astype(bool), " eliminated", ""
    )
    return rows.assign(model=pd.Categorical(names, MODELS))


def solves_in(rows: pd.DataFrame) -> pd.DataFrame:
    """A solve that reached a limit is not `finished`: its effort is only a lower bound."""
    solves = with_models(rows[rows["job"] == "plan"])
    numbers = [*EFFORTS, "objective", "bound", "gap", "relaxation"]
    return solves.astype(dict.fromkeys(numbers, float)).assign(
        finished=solves["status"] == "optimal",
        solver_seed=solves["solver_seed"].astype(float).fillna(-1),
    )


def repeatable_effort(solves: pd.DataFrame) -> str:
    """The best measure that a solver gives and that does not depend on the machine."""
    return next(key for key in ("ticks", "iterations", "cpu_seconds") if solves[key].notna().any())


def pair_up(first: pd.DataFrame, second: pd.DataFrame, same: str, effort: str) -> pd.DataFrame:
    """Each solve in `first` beside that of the same problem, seed and `same` in `second`."""
    keys = [*_INSTANCE, same]
    sides = (side[[*keys, "finished"]].assign(effort=side[effort]) for side in (first, second))
    pairs = pd.merge(*sides, on=keys, suffixes=("_first", "_second"))
    # Decomposition does most of its work outside the solver, so it has only a CPU time.
    pairs = pairs.dropna(subset=["effort_first", "effort_second"])
    return pairs.assign(
        decided=pairs["finished_first"] & pairs["finished_second"],
        # Presolve alone can finish a problem, in no iterations.
        ratio=(pairs["effort_first"] / pairs["effort_second"]).where(
            (pairs["effort_first"] > 0) & (pairs["effort_second"] > 0)
        ),
    )


def count_pairs(pairs: pd.DataFrame) -> dict[str, int]:
    """Only a pair in which both finished is a win, a loss or a tie."""
    decided, first, second = (
        pairs[pairs["decided"]],
        pairs["finished_first"],
        pairs["finished_second"],
    )
    difference = decided["effort_first"] - decided["effort_second"]
    return {
        "less": int((difference < 0).sum()),
        "more": int((difference > 0).sum()),
        "equal": int((difference == 0).sum()),
        "only_first_finished": int((first & ~second).sum()),
        "only_second_finished": int((second & ~first).sum()),
        "neither_finished": int((~first & ~second).sum()),
    }


def by_step_and_all(frame: pd.DataFrame) -> Iterator[tuple[str, int | None, pd.DataFrame]]:
    for step_s, part in frame.groupby("step_seconds"):
        yield format_duration(step_s), int(step_s), part
    if frame["step_seconds"].nunique() > 1:
        yield "all", None, frame


def elimination_pairs(solves: pd.DataFrame, effort: str) -> pd.DataFrame:
    eliminated = solves["eliminate_temperatures"].astype(bool)
    papers = solves["formulation"] != "tight"
    return pair_up(solves[eliminated & papers], solves[~eliminated], "formulation", effort)


def formulation_pairs(solves: pd.DataFrame, pair: tuple[str, str], effort: str) -> pd.DataFrame:
    first, second = (solves[solves["formulation"] == name] for name in pair)
    return pair_up(first, second, "eliminate_temperatures", effort)
