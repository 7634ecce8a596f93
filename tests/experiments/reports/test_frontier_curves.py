import numpy as np
import pytest

from drsim.experiments.reports.analyses.frontier_curves import (
    Frontier,
    common_discomfort_kh,
    difference,
)
from drsim.experiments.reports.analyses.frontier_finding import frontier_clauses, tally_clause
from drsim.experiments.reports.wording import sentence


def frontier(name, *points, default=None, noise=(0,)):
    """Each point is (discomfort, cost). `noise` is added to the costs, by seed."""
    discomfort_kh, cost = np.array(points, dtype=float).T[:, :, None]
    return Frontier(name, discomfort_kh + np.zeros(len(noise)), cost + noise, default)


def finding(*frontiers):
    return sentence(*frontier_clauses(frontiers, "EUR"))


BASE = frontier("base", (0, 12), (4, 10), (10, 7), default=1)


def test_beaten_settings_are_off_the_frontier():
    own = frontier("own", (5, 9), (0, 11), (0, 12), (2, 8), (6, 8), (9, 1))
    assert own.efficient.tolist() == [1, 3, 5]
    assert own.cost_at(5.5) == pytest.approx(4.5)
    with pytest.raises(ValueError, match="beyond"):
        own.cost_at(9.1)


def test_warmer_and_dearer_is_not_worse():
    assert finding(BASE, frontier("warm", (0, 11), (8, 5), default=0)) == (
        "At an equal discomfort of 4.00 K·h (one seed, so no interval), the cost of 'warm' was "
        "2.000 EUR below that of 'base' (20.0 %); no frontier lies below that of 'warm' anywhere "
        "in their overlap."
    )


def test_crossing_frontiers_are_reported():
    said = finding(BASE, frontier("steep", (0, 15), (4, 9)))
    assert "1.000 EUR below that of 'base'" in said
    assert "the frontiers cross, and 'steep' was dearer than 'base' at 0.00 K·h" in said


def test_interval_is_students_over_paired_seeds():
    """The differences are -1 and -3, so the half-width is t(1) = 12.706."""
    base = frontier("base", (0, 12), (4, 10), default=1, noise=(-5, 5))
    own = frontier("own", (0, 10), (4, 8), noise=(-4, 4))
    assert difference(own, base, 4) == pytest.approx((-2, -14.706, 10.706), abs=1e-3)
    assert "cannot be told from that of 'base' (2.000 EUR lower, 95 % interval -10.7" in finding(
        base, own
    )


def test_interval_counts_the_noise_in_discomfort():
    """Costs are exact here, so an interval on them alone would never cover the true -1."""
    rng, settings_kh, covered = np.random.default_rng(0), np.array([[0.0], [20.0], [40.0]]), []
    for _ in range(400):
        days_kh = rng.normal(0, 3, 8)
        own, other = (
            Frontier(
                "", settings_kh + days_kh + rng.normal(0, 2, 8), top - settings_kh / 2 + [0] * 8
            )
            for top in (29, 30)
        )
        _, low, high = difference(own, other, 12)
        covered.append(low <= -1 <= high)
    assert np.mean(covered) == pytest.approx(0.95, abs=0.03)


def test_level_is_the_middle_of_the_overlap_if_the_default_is_outside_it():
    assert common_discomfort_kh([BASE, frontier("own", (6, 9), (20, 1))]) == 8
    assert common_discomfort_kh([BASE, frontier("own", (11, 9), (20, 1))]) is None


def test_frontiers_that_do_not_overlap_are_not_extended():
    said = finding(BASE, frontier("cold", (11, 3), (20, 1)))
    assert said.startswith("The frontiers do not overlap ('base' has 0.00 to 10.00 K·h and 'cold'")
    assert "sweep a wider range" in said
    said = finding(BASE, frontier("bad", (11, 9), (20, 8)))
    assert "'base' had a setting with both less cost and less discomfort" in said


def test_controller_beyond_the_shared_discomfort_is_named():
    base, rival = frontier("base", (4, 10), (9, 7), default=0), frontier("rival", (3, 9), (5, 7))
    said = finding(base, rival, frontier("cold", (11, 3), (20, 1)))
    assert "the frontier of 'cold' (11.00 to 20.00 K·h) does not overlap that of 'rival'" in said
    said = finding(base, rival, frontier("seer", (0, 6), (1, 5)))
    assert said.startswith("With less discomfort, 'seer' (0.00 to 1.00 K·h) cost less than any")


def test_scenarios_are_counted():
    cheaper, apart = frontier("own", (0, 11), (8, 5)), frontier("own", (11, 3), (20, 1))
    assert tally_clause([[BASE, cheaper], [BASE, apart], [BASE, cheaper]]) == (
        "Over 3 scenarios, 'own' was the cheapest at equal discomfort in 2 and no two frontiers "
        "overlapped in 1 (one seed each, so no interval)"
    )
