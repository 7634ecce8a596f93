"""The opening sentences, and the tables behind them, for results that are made by hand."""

import json
from dataclasses import replace
from itertools import chain
from math import nan

import pandas as pd
import pytest

import drsim
from drsim.experiments.reports.analyses.fit import fit_finding
from drsim.experiments.reports.analyses.record import record_findings
from drsim.experiments.reports.analyses.study import study_findings
from drsim.experiments.reports.analyses.validation import CAUSES, validation_findings
from drsim.fitting.parameters import FITTED, UNKNOWN, Parameter

from homes import ROOT, home


@pytest.fixture
def study(tmp_path):
    """The findings of a folder that holds these cases. One with no figures has not run."""

    def findings(analysis, factors, cases):
        versions = dict.fromkeys(["drsim", "linopy", "highspy"], "1")
        lines = [{"format": 1, "name": "made", "analysis": analysis, "factors": factors}]
        lines[0]["versions"] = versions
        (tmp_path / "cases").mkdir()
        for key, case in enumerate(cases):
            facts = {"job": "run", "seed": 0, "currency": "EUR", "step_seconds": 900}
            facts |= {"scenario_id": case.get("scenario", "home"), "problem_id": "p"}
            labels = {name: case[name] for name in factors} | case.pop("levels", {})
            lines.append({"key": str(key), "labels": labels, "facts": facts})
            if case.keys() - factors:
                result = {"figures": case, "error": case.get("error"), "final": True}
                (tmp_path / "cases" / f"{key}.json").write_text(json.dumps(result))
        (tmp_path / "study.jsonl").write_text("\n".join(map(json.dumps, lines)))
        return study_findings(tmp_path / "study.jsonl")

    return findings


@pytest.fixture
def compared(study):
    return lambda *runs: study(
        "controllers", ["scenario", "seed", "controller"], list(chain(*runs))
    )


def runs(controller, *objectives, scenario="home", **more):
    """One for each seed. None is a run that failed."""
    same = {"scenario": scenario, "controller": controller, "discomfort_kh": {"room": 0.0}}
    return [
        {**same, "seed": seed, **({"error": "timed out"} if cost is None else {"objective": cost})}
        | more
        for seed, cost in enumerate(objectives)
    ]


COLD = {"discomfort_kh": {"room": 1.5, "tank": 0.5}}
# Student's 97.5 % point for two degrees of freedom is 4.303, so a spread of 0.1 gives ± 0.248.
COMPARISONS = {
    "cheaper": (
        [runs("a", 4, 4, 4), runs("b", 2.9, 3, 3.1)],
        "The objective of 'b' was 1.000 EUR (25.0 %) lower than that of 'a' (mean of 3 seeds, "
        "95 % interval 0.752 to 1.248 EUR), with no more discomfort.",
    ),
    "inside the interval": (
        [runs("a", 4, 4, 4), runs("b", 3.8, 3.9, 4)],
        "The objective of 'b' cannot be told from that of 'a' (difference -0.100 EUR, mean of 3 "
        "seeds, 95 % interval -0.348 to 0.148 EUR), with no more discomfort.",
    ),
    "cheaper and colder, in one seed": (
        [runs("a", 4), runs("b", 3, **COLD)],
        "The objective of 'b' was 1.000 EUR (25.0 %) lower than that of 'a' (one seed, so no "
        "interval), but with 2.00 K·h more discomfort.",
    ),
    "dearer and warmer, in seeds that do not differ": (
        [runs("a", 4, 4, **COLD), runs("b", 5, 5, missed_kwh=0)],
        "The objective of 'b' was 1.000 EUR (25.0 %) higher than that of 'a' (alike in all 2 "
        "seeds), with 2.00 K·h less discomfort.",
    ),
    "cheaper by leaving the car empty": (
        [runs("a", 4, missed_kwh=0), runs("b", 3, missed_kwh=7)],
        "but with 7.00 kWh more missed charge.",
    ),
    "tie": (
        [runs("a", 4, 5), runs("b", 4, 5 + 1e-12)],
        "The objective of 'b' was the same as that of 'a' (in each of 2 seeds), with no more",
    ),
    "negative": ([runs("a", -2), runs("b", -3)], "'b' was 1.000 EUR lower than that of 'a'"),
    "across zero": ([runs("a", 0.5), runs("b", -0.5)], "'b' was 1.000 EUR lower than"),
    "near zero": ([runs("a", 0.001), runs("b", 1.001)], "'b' was 1.000 EUR higher than"),
    "one controller": (
        [runs("a", 1, 2, **COLD)],
        "Only 'a' has results: an objective of 1.500 EUR, with 2.00 K·h of discomfort (mean of 2 "
        "seeds).",
    ),
    "failed on the dear seed": (
        [runs("a", 1, 9), runs("b", 2, None)],
        "'b' was 1.000 EUR (100.0 %) higher than that of 'a' (one seed, so no interval), with no "
        "more discomfort; of 4 cases, 1 failed.",
    ),
    "the one with more seeds leads": (
        [runs("a", 4, 4), runs("b", 1, None), runs("c", 3, 3)],
        "(alike in all 2 seeds), with no more discomfort; the tables have 1 more controller; of 6",
    ),
    "no common seed": ([runs("a", 1, None), runs("b", None, 1)], "so none is compared with it"),
    "all failed": (
        [runs("a", None), runs("b", None)],
        "No case has a result; of 2 cases, 2 failed.",
    ),
    "not run": (
        [runs("a", 1), [{"scenario": "home", "seed": 0, "controller": "b"}]],
        "(one seed); of 2 cases, 1 has not run.",
    ),
    "solves that timed out": (
        [runs("a", 4), runs("b", 3, solves_at_limit=5, fallbacks=1)],
        "'b' fell back in 1 decision; 'b' stopped at a solver's limit in 5 decisions.",
    ),
    "the cheapest gives up comfort": (
        [runs("a", 4), runs("off", 1, total_cost=21, **COLD), runs("b", 3)],
        "; 'off' was cheaper than 'b', but not once penalties are counted.",
    ),
    "tie for the lead": (
        [runs("a", 4), runs("b", 3), runs("c", 3)],
        "; 'c' was no cheaper than 'b' on average.",
    ),
    "scenarios in two currencies": (
        [
            runs("a", 4), runs("b", 3, **COLD),
            runs("a", 400, scenario="far", currency="JPY"),
            runs("b", 500, scenario="far", currency="JPY"),
        ],
        "Over 2 scenarios, the objective of 'b' against that of 'a' was lower in 1 and higher in 1 "
        "(one seed each, so no interval), with more discomfort in 1.",
    ),
}  # fmt: skip


@pytest.mark.parametrize("case", COMPARISONS)
def test_comparison(compared, case):
    results, words = COMPARISONS[case]
    assert words in compared(*results)._finding


@pytest.mark.parametrize(
    ("key", "values", "rows"),
    [
        ("method", ["decomposition", "mixed"], [(2, "mixed")]),
        ("method", ["decomposition", "branch_and_bound"], [(2, "mixed")]),
        ("extend", ["", "mine.py:cap"], [(1, ""), (3, "mine.py:cap")]),
    ],
)
def test_a_comparison_pools_the_methods_that_ran_but_no_extensions(compared, key, values, rows):
    cases = [run | {key: value} for run, value in zip(runs("mpc", 1, 3), values, strict=True)]
    means = compared(cases).tables["controllers"]
    assert list(zip(means["objective"], means[key], strict=True)) == rows


def test_the_first_controller_stays_the_baseline_if_its_first_seed_fails(compared):
    first, second = runs("a", 1, 2, 3), runs("b", 5, 6, 7)
    first[0]["error"] = "it broke"
    by_seed = [run for pair in zip(first, second, strict=True) for run in pair]
    assert set(compared(by_seed).tables["differences"]["minus"]) == {"a"}


def test_an_extended_plan_bounds_nothing(compared):
    plans = [
        *runs("plain", 2, job="plan", bound=2.0),
        *runs("capped", 9, job="plan", bound=9.0, extend="cap"),
    ]
    assert compared(runs("a", 3), plans).to_dict()["bound"] == 2


def loop(formulation, seconds, **more):
    figures = {"objective": 3.0, "discomfort_kh": {"room": 0.0}, "decisions": 8, "fallbacks": 0}
    case = {"formulation": formulation, "eliminate_temperatures": False, **figures}
    return case | {"decision_median_seconds": seconds, **more}


def test_closed_loops_show_time_beside_proof_and_cost(study):
    cases = [
        loop("std", 0.4, method="branch_and_bound", steps_proven=8, currency="GBP"),
        loop("mine", 0.02, method="decomposition", steps_proven=2, currency="GBP", objective=3.5),
        loop("mine", 0.1, method="decomposition", steps_proven=4, currency="GBP", extend="cap"),
    ]
    cases[0] |= {"novel": {"by": "text"}, "listed": [1, 2]}
    found = study("closed-loop", ["formulation"], cases)
    assert found._finding == (
        "In closed loop (step 15min), mine decomposed was the fastest of the 3 compared, at a "
        "median of 0.0200 s a decision (0.400 s for std), with 25.0 % of steps proven (100.0 % "
        "for std), an objective of 3.500 GBP (3.000 GBP for std) and 0.00 K·h of discomfort "
        "(0.00 K·h for std)."
    )
    headings, rows, _ = found._tables["closed_loop"].cells("GBP")
    assert headings[2:5] == ["Extension", "Decision time, median (s)", "Steps proven (%)"]
    assert rows[2][1:5] == ["mine decomposed", "cap", "0.100", "50.0"]
    [panel] = [p for p in found.figures()["closed_loop"].axes if "Objective" in p.get_xlabel()]
    assert panel.get_xlabel() == "Objective (GBP)"
    assert sorted(bar.get_width() for bar in panel.patches) == [3, 3, 3.5]


def test_closed_loops_by_step_name_their_currency(study):
    cases = [loop("std", 0.4, step_seconds=step_s, scenario=str(step_s)) for step_s in (300, 900)]
    figure = study("closed-loop", ["formulation"], cases).figures()["closed_loop"]
    assert "Objective (EUR)" in [panel.get_ylabel() for panel in figure.axes]


def test_a_factor_named_method_does_not_hide_what_ran(study):
    cases = [
        loop("tight", 0.1, method=method, seed=seed, levels={"method": "auto"})
        for seed, method in enumerate(["decomposition", "mixed"])
    ]
    table = study("closed-loop", ["method"], cases).tables["closed_loop"]
    assert list(table["model"]) == ["tight decomposed", "tight (mixed methods)"]


@pytest.mark.parametrize(
    ("cases", "words"),
    [
        ([loop("std", 0.4), loop("spc1", 0.4)], "std tied for fastest"),
        (
            [loop("std", 0.4), loop("spc1", 0.1, seed=1)],
            "no other result is for the same household",
        ),
        ([loop("std", 0.4), loop("spc1", 0.1, fallbacks=8)], "spc1 fell back in 8 decisions"),
        (
            [loop("std", 1), loop("spc1", 2), loop("std", 2, seed=1), loop("spc1", 1, seed=1)],
            "it was the fastest in 1 of 2 cases",
        ),
        (
            [loop(name, 1, job="same-states", states_id=name) for name in ("std", "spc1")],
            "At the same states (step 15min), std took a median of 1 s a decision; no other",
        ),
    ],
    ids=["tie", "other households", "fallbacks", "split", "other states"],
)
def test_closed_loops(study, cases, words):
    assert words in study("closed-loop", ["formulation"], cases)._finding


@pytest.mark.parametrize(
    ("figures", "words"),
    [
        (
            [{"objective": 2.0}, {"objective": -1.0, **COLD}],
            "Over 2 cases, the objective ranged from -1.000 EUR (case 1; 2.00 K·h of discomfort) "
            "to 2.000 EUR (case 0).",
        ),
        ([{"objective": 2.0}] * 2, "All 2 cases with an objective gave the same one, 2.000 EUR."),
        (
            [{"objective": 2.0}, {"objective": 900, "currency": "JPY"}],
            "One case gave an objective of 2.000 EUR; the table has 1 case in another currency.",
        ),
        (
            [{"job": "plan", "status": "time_limit", "objective": cost} for cost in (2.0, None)],
            "2.000 EUR; 1 plan stopped short of the gap; 1 case found no plan.",
        ),
        ([{"job": "plan", "status": "infeasible", "objective": None}], "No case has an objective"),
        ([{"job": "same-states", "decision_median_seconds": 0.5}], "decision took 0.500 s."),
    ],
    ids=["range", "tie", "currencies", "timed out", "infeasible", "no objective"],
)
def test_plain_study(study, figures, words):
    cases = [{"case": place, **each} for place, each in enumerate(figures)]
    assert words in study("table", ["case"], cases)._finding


def test_an_unfinished_run():
    def stops(observation):
        return {} if observation["step"] < 4 else 1 / 0

    with pytest.raises(drsim.ControllerError) as raised:
        drsim.run(home(site={"base_load_kw": 2}), stops)
    finding = record_findings(raised.value.record)._finding
    assert finding.startswith("Over the first 1h of an unfinished run of 2h, ")
    assert finding.endswith(
        "stops' reached an objective of 0.400 EUR (the bill is 0.400 EUR), with a peak of 2.00 kW "
        "and 0.00 K·h of discomfort."
    )


@pytest.mark.parametrize(("bound", "words"), [(1.5, "model is 1.500 EUR"), (None, "was proven")])
def test_a_plan_that_timed_out(bound, words):
    plan = drsim.load_record(ROOT / "tests/release/aaebb13/plan")
    cut = replace(plan, summary=plan.summary | {"status": "time_limit", "bound": bound})
    ending = f"{words}; the search ended short of the gap (time limit)."
    assert record_findings(cut)._finding.endswith(ending)


def validated(*drifts_k):
    zeros = ["one_step_max_k", "one_step_rms_k", "rms_error_k", "final_error_k", "excursion_max_k"]
    row = dict.fromkeys([*zeros, "unseen_discomfort_kh", *(f"{c}_max_k" for c in CAUSES)], 0.0)
    rows = [
        row | {"device": "tank", "step_seconds": step_s, "max_error_k": k, "valve_max_k": k}
        for step_s, k in zip((60, 900), drifts_k, strict=False)
    ]
    netting = [{"step_seconds": 60, "bill_error": 0.1}, {"step_seconds": 900, "bill_error": -0.2}]
    about = {"scenario": "home", "actions": "rule", "discretisation": "mean", "currency": "EUR"}
    return validation_findings({"rows": rows, "netting": netting, "closed_loop": [], **about})


def test_validation():
    assert validated(0.01, 0.5)._finding == (
        "The plan's model drifts up to 0.500 K from the plant (tank in steps of 15min, where the "
        "largest cause is the tank's valve opening), and up to 0.0100 K in steps of 1min; netting "
        "over a step would misstate the bill by up to 0.200 EUR."
    )
    assert "(tank in steps of 1min, " in validated(0.5, 0.01)._finding
    assert "stays within 1e-07 K of the plant" in validated(1e-9, 1e-8)._finding
    assert validated()._finding.startswith("The home has no thermal load; netting")


def test_fit():
    def finding(error_k, lag):
        errors = pd.Series({"rms_error_k": error_k, "rms_change_k": 1.5})
        return fit_finding("room", "24h", errors, {"time_constant_h": lag})

    assert finding(0.25, Parameter(5, 0.5, FITTED)).endswith(
        "0.250 K, against 1.50 K for assuming no change; its time constant is 5.00 h "
        "(95 % interval 4.50 to 5.50 h)."
    )
    assert finding(2.5, Parameter(nan, nan, UNKNOWN)).endswith(
        "2.50 K, which is no better than the 1.50 K for assuming no change; the log does not "
        "identify 1 of the 1 parameters."
    )
