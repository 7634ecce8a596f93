"""The sentence that opens a comparison of formulations.

It counts problems, since a mean over solves that were cut off is only a lower bound, and it goes
by CPU time, the one measure that every method has.
"""

import pandas as pd

from drsim.experiments.reports.analyses.solves import by_setting, contradictions, without_repeats
from drsim.experiments.reports.quantities import amount
from drsim.experiments.reports.wording import counted, listed

_INSTANCE = ["problem_id", "solver_seed"]


def formulation_clauses(solves: pd.DataFrame) -> list[str]:
    (setting, first), *others = by_setting(solves)
    unfinished, disagreeing = int((~solves["finished"]).sum()), contradictions(solves)
    return [
        f"On {setting}, {_fastest(first)}",
        f"the tables also have {listed(name for name, _ in others)}" if others else "",
        f"in all, {unfinished:,} of {counted(len(solves), 'solve')} did not reach the gap"
        * bool(unfinished),
        f"the formulations contradict each other in {counted(disagreeing, 'problem')}"
        * bool(disagreeing),
    ]


def _fastest(solves: pd.DataFrame) -> str:
    solves = without_repeats(solves).astype({"model": str})
    models = list(solves["model"].unique())
    if len(models) == 1:
        finished = solves.loc[solves["finished"], "cpu_seconds"]
        typical = f", in a median of {amount('cpu_seconds', finished.median())} of CPU time"
        return (
            f"the only formulation, {models[0]}, reached the gap in {len(finished):,} of "
            f"{counted(len(solves), 'solve')}" + typical * bool(len(finished))
        )
    ran = solves[solves.groupby(_INSTANCE)["model"].transform("size") == len(models)]
    if ran.empty:
        return f"no problem was run by all {len(models)} formulations, so they are not ranked"
    seconds = ran.assign(seconds=ran["cpu_seconds"].where(ran["finished"]))
    seconds = seconds.pivot(index=_INSTANCE, columns="model", values="seconds")[models]
    trials = f"{counted(len(seconds), 'trial')} that all ran"
    if seconds.isna().all(axis=None):
        return f"none of {len(models)} formulations reached the gap in the {trials}"
    wins = seconds.eq(seconds.min(axis=1), axis=0).sum()
    leaders = list(wins.index[wins == wins.max()])
    claim = f"was the quickest of {len(models)} formulations to reach the gap"
    score = f"in {wins.max():,} of the {trials}"
    if len(leaders) > 1:
        return f"no formulation leads: each of {listed(leaders)} {claim} {score}"
    [leader] = leaders
    rival = "std" if "std" in models and leader != "std" else wins.drop(leader).idxmax()
    both = seconds[[leader, rival]].dropna()
    if both.empty:
        return f"{leader} {claim} {score}"
    own, other = (amount("cpu_seconds", median) for median in both.median())
    where = f" in the {len(both):,} that both finished" * (len(both) < len(seconds))
    return f"{leader} {claim} {score}, at a median CPU time of {own} ({other} for {rival}){where}"
