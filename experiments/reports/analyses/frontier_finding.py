"""The sentence that opens a comparison of frontiers: who is cheaper at equal discomfort."""

from collections import Counter
from collections.abc import Sequence

from drsim.experiments.reports.analyses.frontier_curves import (
    Frontier,
    common_discomfort_kh,
    difference,
    differences_at_corners,
    shared_kh,
)
from drsim.experiments.reports.quantities import ROUNDING, amount, rounded
from drsim.experiments.reports.wording import counted, listed, tally_evidence

# Of more controllers, the sentence names only the next cheapest and the first.
_MOST_NAMED = 3


def frontier_clauses(frontiers: Sequence[Frontier], currency: str) -> list[str]:
    """For one scenario."""
    if len(frontiers) == 1:
        return [f"Only {_name(frontiers[0])} has a frontier, so nothing is compared"]
    if (level_kh := common_discomfort_kh(frontiers)) is None:
        return _apart(frontiers)
    best, *others = _ranked(frontiers, level_kh)
    named = others
    if len(others) > _MOST_NAMED:
        named = [each for each in others if each in (others[0], frontiers[0])]
    seeds = best.cost.shape[1]
    evidence = "one seed, so no interval" if seeds == 1 else f"means of {seeds:,} seeds"
    lead = (
        f"t an equal discomfort of {amount('discomfort_kh', level_kh)} ({evidence}), "
        f"the cost of {_name(best)} {_against(best, named, level_kh, currency)}"
    )
    better = _better_still(frontiers, best, level_kh)
    outside = [each for each in frontiers if not each.covers(level_kh) and each not in better]
    if better:
        ahead = listed(f"{_name(each)} ({_range(each)})" for each in better)
        lead = (
            f"With less discomfort, {ahead} cost less than any other controller did at "
            f"{amount('discomfort_kh', level_kh)}, which is beyond "
            f"{'its frontier' if len(better) == 1 else 'their frontiers'}; of the rest, a{lead}"
        )
    rest = len(others) - len(named)
    return [
        lead if better else f"A{lead}",
        f"the tables have {counted(rest, 'more controller')}" * (rest > 0),
        _elsewhere(best, [each for each in frontiers if each not in (best, *better)]),
        *(_outside(each, best) for each in outside),
    ]


def tally_clause(by_scenario: Sequence[Sequence[Frontier]]) -> str:
    """Count the verdicts. A mean would mix costs of different scales and currencies."""
    verdicts = Counter(map(_verdict, by_scenario))
    lone = sum(frontiers[0].cost.shape[1] == 1 for frontiers in by_scenario)
    tally = listed(f"{verdict} in {count}" for verdict, count in verdicts.most_common())
    count = len(by_scenario)
    return f"Over {counted(count, 'scenario')}, {tally} ({tally_evidence(lone, count)})"


def _verdict(frontiers: Sequence[Frontier]) -> str:
    if (level_kh := common_discomfort_kh(frontiers)) is None:
        return "no two frontiers overlapped"
    best, *others = _ranked(frontiers, level_kh)
    if better := _better_still(frontiers, best, level_kh):
        return f"{listed(map(_name, better))} cost less than the others with less discomfort"
    if any(not _is_lower(*difference(best, each, level_kh)) for each in others):
        return "the cheapest at equal discomfort could not be told from another"
    outside = [_name(each) for each in frontiers if not each.covers(level_kh)]
    without = f" (which {listed(outside)} did not reach)" if outside else ""
    return f"{_name(best)} was the cheapest at equal discomfort{without}"


def _ranked(frontiers: Sequence[Frontier], level_kh: float) -> list[Frontier]:
    covering = (each for each in frontiers if each.covers(level_kh))
    return sorted(covering, key=lambda each: each.cost_at(level_kh))


def _better_still(frontiers: Sequence[Frontier], best: Frontier, level_kh: float) -> list[Frontier]:
    """Those that never get this uncomfortable, and are cheaper all the same."""
    least = best.cost_at(level_kh) - ROUNDING
    return [each for each in frontiers if each.range_kh[1] < level_kh and each.least_cost < least]


def _is_lower(mean: float, low: float, high: float) -> bool:
    return mean < -ROUNDING and not high >= 0  # one seed's interval is NaN


def _against(best: Frontier, others: Sequence[Frontier], level_kh: float, currency: str) -> str:
    lower, same, unclear, own = [], [], [], best.cost_at(level_kh)
    for other in others:
        mean, low, high = difference(best, other, level_kh)
        ends, size = rounded("cost", (-high, -low)), amount("cost", -mean, currency)
        interval = f"95 % interval {ends[0]} to {ends[1]} {currency}" * (high - low >= ROUNDING)
        if _is_lower(mean, low, high):
            # Only a share of costs: one of earnings, or of a sum near zero, would mislead.
            share = amount("share_percent", 100 * mean / (mean - own)) if own > 0 else ""
            details = ", ".join(filter(None, [share, interval]))
            lower.append(f"{size} below that of {_name(other)}" + f" ({details})" * bool(details))
        elif interval:
            unclear.append(f"{_name(other)} ({size} lower, {interval})")
        else:
            same.append(_name(other))
    parts = [
        f"was {listed(lower)}" if lower else "",
        f"was the same as that of {listed(same)}" if same else "",
        f"cannot be told from that of {' or '.join(unclear)}" if unclear else "",
    ]
    return ", but ".join(filter(None, parts))


def _elsewhere(best: Frontier, others: Sequence[Frontier]) -> str:
    """Whether the ranking holds along the frontiers."""
    crossings, spans_any, leads_any = [], False, False
    for other in others:
        if by_level := differences_at_corners(best, other):
            worst_kh = max(by_level, key=by_level.__getitem__)
            spans_any |= len(by_level) > 1
            leads_any |= min(by_level.values()) < -ROUNDING
            if by_level[worst_kh] > ROUNDING:
                crossings.append(f"{_name(other)} at {amount('discomfort_kh', worst_kh)}")
    if crossings:
        return f"the frontiers cross, and {_name(best)} was dearer than {listed(crossings)}"
    if not spans_any:
        return "these frontiers share no other discomfort"
    return f"no frontier lies below that of {_name(best)} anywhere in their overlap" * leads_any


def _outside(frontier: Frontier, best: Frontier) -> str:
    lead = f"the frontier of {_name(frontier)} ({_range(frontier)})"
    if shared_kh(frontier, best):
        return f"{lead} does not reach that discomfort"
    return f"{lead} does not overlap that of {_name(best)} ({_range(best)})"


def _apart(frontiers: Sequence[Frontier]) -> list[str]:
    ranges = listed(f"{_name(each)} has {_range(each)}" for each in frontiers)
    cheapest = min(frontiers, key=lambda each: each.least_cost)
    beaten = [
        _name(each)
        for each in frontiers
        if each.range_kh[0] > cheapest.range_kh[1] and each.least_cost > cheapest.least_cost
    ]
    return [
        f"The frontiers do not overlap ({ranges}), so no costs are compared at equal discomfort",
        f"{_name(cheapest)} had a setting with both less cost and less discomfort, on average, "
        f"than any of {listed(beaten)}"
        if beaten
        else "the more comfortable was dearer, so sweep a wider range of values",
    ]


def _name(frontier: Frontier) -> str:
    """In quotes, since names such as rule and random would read as words."""
    return f"'{frontier.name}'"


def _range(frontier: Frontier) -> str:
    low, high = rounded("discomfort_kh", frontier.range_kh)
    return f"{low} K·h" if low == high else f"{low} to {high} K·h"
