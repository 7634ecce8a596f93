"""The sentence that opens a comparison of controllers.

It sets one controller against the first, on the seeds that both completed. That is the one of
least total cost, so that a controller cannot take the headline by giving up comfort. In a street
the least overload of the feeder comes first, because no cost counts it.
"""

from collections import Counter
from dataclasses import dataclass

import pandas as pd

from drsim.experiments.reports.analyses.statistics import mean_interval
from drsim.experiments.reports.quantities import ROUNDING, amount, currency_of, rounded
from drsim.experiments.reports.wording import counted, listed, tally_evidence

_SHORTFALLS = {
    "discomfort_kh": "discomfort",
    "unmet_hot_water_kwh": "unmet hot water",
    "missed_kwh": "missed charge",
    "overload_kwh": "overload",
    "missed_disinfections": "missed disinfections",
}
_FAULTS = {"fallbacks": "fell back", "solves_at_limit": "stopped at a solver's limit"}
_FIGURES = ["objective", "total_cost", "feeder_overload_kwh", *_SHORTFALLS, *_FAULTS]
# A smaller shortfall is the integrator's.
_LEAST_SHORTFALL = 1e-6
_LOWER, _HIGHER, _SAME, _UNCLEAR = "lower", "higher", "the same", "not told apart"


@dataclass(frozen=True)
class _Pair:
    """The figures of a controller and of the first, by the seeds that both completed."""

    name: str
    first_name: str
    own: pd.DataFrame
    first: pd.DataFrame

    def difference(self, key: str) -> pd.Series:
        return self.own[key] - self.first[key]

    @property
    def feeder_overload_kwh(self) -> float:
        return self.own["feeder_overload_kwh"].mean()

    @property
    def verdict(self) -> str:
        differences = self.difference("objective")
        if differences.abs().max() < ROUNDING:
            return _SAME
        mean, low, high = mean_interval(differences)
        return _UNCLEAR if low <= 0 <= high else _LOWER if mean < 0 else _HIGHER


def comparison_clauses(runs: pd.DataFrame) -> list[str]:
    """`runs` has a row for each scenario, controller and seed that was completed."""
    runs = runs.reindex(columns=["scenario", "controller", "seed", "currency", *_FIGURES])
    runs = runs.astype(dict.fromkeys(_FIGURES, float))
    runs["total_cost"] = runs["total_cost"].fillna(runs["objective"])
    runs["feeder_overload_kwh"] = runs["feeder_overload_kwh"].fillna(0)
    # In quotes, since names such as rule and random would read as words.
    runs["controller"] = "'" + runs["controller"] + "'"
    first, controllers = runs["controller"].iloc[0], runs["controller"].nunique()
    if controllers == 1:
        return [_alone(runs), *fault_clauses(runs, [first])]
    by_scenario = [
        pairs for _, part in runs.groupby("scenario", sort=False) if (pairs := _pairs(part, first))
    ]
    if not by_scenario:
        return [f"No controller completed a case that {first} did, so none is compared with it"]
    name = Counter(_best(pairs).name for pairs in by_scenario).most_common(1)[0][0]
    chosen = [pair for pairs in by_scenario for pair in pairs if pair.name == name]
    if runs["scenario"].nunique() > 1:
        clauses = [_across_scenarios(chosen), _elsewhere(controllers - 2)]
    else:
        lead = _objectives(chosen[0], currency_of(runs))
        rest = _others(chosen[0], by_scenario[0], controllers - 2)
        clauses = [f"{lead}, {_shortfalls(chosen[0])}", rest]
    return [*clauses, *fault_clauses(runs, [name, first])]


def _pairs(runs: pd.DataFrame, first: str) -> list[_Pair]:
    by_seed = {name: own.set_index("seed") for name, own in runs.groupby("controller", sort=False)}
    if (reference := by_seed.pop(first, None)) is None:
        return []
    pairs = (
        _Pair(name, first, *own.align(reference, "inner", axis=0)) for name, own in by_seed.items()
    )
    return [pair for pair in pairs if len(pair.own)]


def _best(pairs: list[_Pair]) -> _Pair:
    """Among those with the most seeds: one that failed on some may have failed on the hard ones."""
    return min(
        pairs,
        key=lambda p: (-len(p.own), p.feeder_overload_kwh, p.difference("total_cost").mean()),
    )


def _alone(runs: pd.DataFrame) -> str:
    lead, scenarios = f"Only {runs['controller'].iloc[0]} has results", runs["scenario"].nunique()
    if scenarios > 1:
        return f"{lead}, on {scenarios} scenarios, so nothing is compared"
    objective = amount("objective", runs["objective"].mean(), currency_of(runs))
    evidence = "one seed" if len(runs) == 1 else f"mean of {len(runs):,} seeds"
    suffered = [
        f"{amount(key, runs[key].mean())} {'of ' * (key != 'missed_disinfections')}{words}"
        for key, words in _SHORTFALLS.items()
        if runs[key].mean() > _LEAST_SHORTFALL
    ]
    shortfalls = listed(suffered or ["no discomfort"])
    return f"{lead}: an objective of {objective}, with {shortfalls} ({evidence})"


def _objectives(pair: _Pair, currency: str) -> str:
    differences, verdict = pair.difference("objective"), pair.verdict
    mean, low, high = mean_interval(differences)
    seeds = len(differences)
    if seeds == 1:
        evidence = "one seed, so no interval"
    elif high - low < ROUNDING:
        evidence = f"alike in all {seeds:,} seeds"
    else:
        ends = rounded("objective", (-high, -low) if verdict == _LOWER else (low, high))
        evidence = f"mean of {seeds:,} seeds, 95 % interval {ends[0]} to {ends[1]} {currency}"
    if verdict == _SAME:
        evidence = "one seed" if seeds == 1 else f"in each of {seeds:,} seeds"
        return (
            f"The objective of {pair.name} was the same as that of {pair.first_name} ({evidence})"
        )
    if verdict == _UNCLEAR:
        difference = amount("objective", mean, currency)
        return (
            f"The objective of {pair.name} cannot be told from that of {pair.first_name} "
            f"(difference {difference}, {evidence})"
        )
    size = amount("objective", abs(mean), currency) + _share(pair)
    than = f"{verdict} than that of {pair.first_name}"
    return f"The objective of {pair.name} was {size} {than} ({evidence})"


def _share(pair: _Pair) -> str:
    """Only of costs: a share of earnings, or of a sum near zero, would mislead."""
    if min(pair.own["objective"].min(), pair.first["objective"].min()) <= 0:
        return ""
    percent = 100 * abs(pair.difference("objective").mean()) / pair.first["objective"].mean()
    return f" ({amount('share_percent', percent)})" if percent <= 100 else ""


def _shortfalls(pair: _Pair) -> str:
    """Any difference in discomfort, and whatever else the controller did worse in."""
    means = {key: pair.difference(key).mean() for key in _SHORTFALLS}
    worse = [
        f"{amount(key, means[key])} more {words}"
        for key, words in _SHORTFALLS.items()
        if means[key] > _LEAST_SHORTFALL
    ]
    if means["discomfort_kh"] < -_LEAST_SHORTFALL:
        less = f"with {amount('discomfort_kh', -means['discomfort_kh'])} less discomfort"
        return f"{less} but {listed(worse)}" if worse else less
    if worse:
        return "but " * (pair.verdict == _LOWER) + f"with {listed(worse)}"
    return "with no more discomfort"


def _others(chosen: _Pair, pairs: list[_Pair], count: int) -> str:
    others = [pair for pair in pairs if pair is not chosen]
    seeds = set(chosen.own.index)
    if not others or len(others) < count or any(set(p.own.index) != seeds for p in others):
        return _elsewhere(count)
    cheapest = min(others, key=lambda pair: pair.own["objective"].mean())
    if cheapest.own["objective"].mean() < chosen.own["objective"].mean() - ROUNDING:
        overloads_more = cheapest.feeder_overload_kwh > chosen.feeder_overload_kwh
        catch = "overloaded the feeder more" if overloads_more else "not once penalties are counted"
        return f"{cheapest.name} was cheaper than {chosen.name}, but {catch}"
    if count == 1:
        return f"{cheapest.name} was no cheaper than {chosen.name} on average"
    return f"none of the {count} other controllers was cheaper than {chosen.name} on average"


def _elsewhere(count: int) -> str:
    return f"the tables have {counted(count, 'more controller')}" * (count > 0)


def _across_scenarios(pairs: list[_Pair]) -> str:
    """Count the verdicts. A mean would mix objectives of different scales and currencies."""
    verdicts = Counter(pair.verdict for pair in pairs)
    tally = [f"{v} in {verdicts[v]}" for v in (_LOWER, _HIGHER, _SAME, _UNCLEAR) if verdicts[v]]
    worse = [
        f"more {words} in {count}"
        for key, words in _SHORTFALLS.items()
        if (count := sum(pair.difference(key).mean() > _LEAST_SHORTFALL for pair in pairs))
    ]
    lone = sum(len(pair.own) == 1 for pair in pairs)
    return (
        f"Over {counted(len(pairs), 'scenario')}, the objective of {pairs[0].name} against that of "
        f"{pairs[0].first_name} was {listed(tally)} ({tally_evidence(lone, len(pairs))}), "
        f"with {listed(worse or ['no more discomfort in any'])}"
    )


def fault_clauses(runs: pd.DataFrame, names: list[str]) -> list[str]:
    totals = runs.groupby("controller")[list(_FAULTS)].sum()
    return [
        f"{name} {words} in {counted(totals.loc[name, key], 'decision')}"
        for name in names
        for key, words in _FAULTS.items()
        if totals.loc[name, key]
    ]
