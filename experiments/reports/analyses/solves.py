"""Solves of equivalent problems, and how to pair them when some were cut off."""

from collections.abc import Iterable, Iterator

import pandas as pd

from drsim.core.timeline import format_duration
from drsim.experiments.reports.analyses.analysis import text_in

# The order of the built-in models in tables and legends. Any others follow by name.
MODELS = [
    *(name + ending for ending in ("", " eliminated") for name in ("std", "spc1", "spc2")),
    "tight",
    "tight decomposed",
    "tight eliminated",
]
MODEL_FACTORS = ("formulation", "eliminate_temperatures", "decompose", "method")
EFFORTS = ("ticks", "iterations", "nodes", "cpu_seconds")
_METHOD_ENDINGS = {
    "decomposition": " decomposed",
    "branch_and_bound": "",
    "dive": " dived",
    "lp": " as an LP",
    "mixed": " (mixed methods)",
}
_INSTANCE = ["problem_id", "solver_seed", "step_seconds"]


def with_models(rows: pd.DataFrame) -> pd.DataFrame:
    """Adds `model`: the formulation, its method, and whether its temperatures are eliminated.

    `formulation` gains the method too, so that no pairing pools two methods.
    """
    decomposed = rows.reindex(columns=["decomposed"])["decomposed"].eq(True)
    formulation, method = text_in(rows, "formulation"), text_in(rows, "method")
    eliminated = rows["eliminate_temperatures"].astype(bool).map({True: " eliminated", False: ""})
    # Where `method` is a factor it may hold a level's name, such as "auto", and not what ran.
    used = text_in(rows, "method_used")
    is_level = method.ne("") & method.ne(used) & (used.ne("") | ~method.isin(_METHOD_ENDINGS))
    ending = used.mask(used == "", method).map(_METHOD_ENDINGS).astype(object)
    ending = ending.fillna(decomposed.map({True: " decomposed", False: ""})).astype(str)
    clashes = method.groupby(formulation + ending + eliminated).transform("nunique") > 1
    ending = ending.mask(is_level & clashes, ending + " (" + method + ")")
    names = formulation + ending + eliminated
    return rows.assign(
        formulation=formulation + ending,
        method_ending=ending,
        model=pd.Categorical(names, in_order(names)),
    )


def in_order(names: Iterable[str]) -> list[str]:
    present = set(names)
    return [*(name for name in MODELS if name in present), *sorted(present - set(MODELS))]


def solves_in(rows: pd.DataFrame) -> pd.DataFrame:
    """A solve that reached a limit is not `finished`: its effort is only a lower bound."""
    solves = with_models(rows[rows["job"] == "plan"])
    numbers = [*EFFORTS, "objective", "bound", "gap", "relaxation"]
    extend = text_in(solves, "extend")
    return solves.assign(
        **solves.reindex(columns=numbers).astype(float),
        finished=solves["status"] == "optimal",
        solver_seed=solves["solver_seed"].astype(float).fillna(-1),
        extend=extend,
        problem_id=solves["problem_id"] + extend,  # an extension makes another problem
    )


def by_setting(solves: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    """The solves that may be compared, which share a solver and an extension, under a name."""
    return [
        (f"{solver} with {extend}" if extend else solver, part)
        for (solver, extend), part in solves.groupby(["solver", "extend"])
    ]


def without_repeats(solves: pd.DataFrame) -> pd.DataFrame:
    """Two cases are one solve if an option, such as `decompose`, had no effect on it."""
    return solves.drop_duplicates([*_INSTANCE, "model"])


def contradictions(solves: pd.DataFrame) -> int:
    """The problems in which one formulation's bound is above another's objective."""
    problems = solves.groupby("problem_id")
    least = problems["objective"].min()
    return int((problems["bound"].max() - least > 1e-6 * least.abs().clip(lower=1)).sum())


def repeatable_effort(solves: pd.DataFrame) -> str:
    """The best measure that a solver gives and that does not depend on the machine."""
    return next((k for k in ("ticks", "iterations") if solves[k].notna().any()), "cpu_seconds")


def pair_up(first: pd.DataFrame, second: pd.DataFrame, same: str, effort: str) -> pd.DataFrame:
    """Each solve in `first` beside that of the same problem, seed and `same` in `second`."""
    keys = [*_INSTANCE, same]
    sides = (
        side[[*keys, "finished"]].assign(effort=side[effort])
        for side in map(without_repeats, (first, second))
    )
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
    # `tight` is not the paper's, whose result these pairs are set beside.
    compared = solves["formulation"] != "tight" + solves["method_ending"]
    return pair_up(solves[eliminated & compared], solves[~eliminated], "formulation", effort)


def by_method(solves: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    """The solves of each method that ran with temperatures eliminated, under its name."""
    methods = {ending: method for method, ending in _METHOD_ENDINGS.items()}
    return [
        (methods.get(ending, ending.strip()), part)
        for ending, part in solves.groupby("method_ending")
        if len(elimination_pairs(part, "cpu_seconds"))
    ]


def formulation_pairs(solves: pd.DataFrame, pair: tuple[str, str], effort: str) -> pd.DataFrame:
    first, second = (solves[solves["formulation"] == name] for name in pair)
    return pair_up(first, second, "eliminate_temperatures", effort)
