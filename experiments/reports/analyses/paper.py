"""The results that Magalhães and Antunes report, on CPLEX 12.8 in deterministic ticks."""

FORMULATIONS = ("std", "spc1", "spc2")

# Section 5.1, in EUR, on objectives of 4.6 to 5.3.
EQUIVALENCE = {"objective_spread": 0.075, "bound_spread": 0.025, "best_objective_spread": 0.029}

# Section 5.2.
ELIMINATION = {
    "more": 321,
    "less": 3,
    "more_percent": 100 * 321 / 324,
    "mean_increase_percent": 981,
    "largest_increase_percent": 29_292,
    "mean_decrease_percent": 22,
}

# Table 1: by step in seconds, how many of 54 pairs the first formulation took less time in.
PAIRS_PER_STEP = 54
FIRST_TOOK_LESS = {
    ("spc1", "std"): {300: 40, 600: 34, 900: 29, 1800: 33},
    ("spc2", "std"): {300: 36, 600: 33, 900: 33, 1800: 35},
    ("spc1", "spc2"): {300: 27, 600: 31, 900: 25, 1800: 30},
}


def share_percent(pair: tuple[str, str], step_s: int | None) -> float | None:
    """Table 1's share at a step, or over all steps."""
    counts = FIRST_TOOK_LESS.get(pair, {})
    chosen = [count for step, count in counts.items() if step_s in (None, step)]
    return 100 * sum(chosen) / (PAIRS_PER_STEP * len(chosen)) if chosen else None
