import json
import time
from math import inf

import pandas as pd
import pytest
from pytest import approx

import drsim
from drsim.experiments.reports.analyses.formulation_charts import model_style, performance_ratios
from drsim.experiments.reports.analyses.formulations import analyse_formulations
from drsim.experiments.reports.analyses.solves import MODELS, solves_in
from drsim.experiments.reports.analyses.statistics import mean_interval, shifted_geometric_mean
from drsim.experiments.reports.wording import sentence

from homes import EVENING, EVENING_OPTIMUM, home, room


def solves(*cases):
    """From (problem, model, iterations, status), with any further keys."""
    same = {
        "job": "plan",
        "currency": "EUR",
        "solver": "highs",
        "solver_seed": None,
        "step_seconds": 900,
        "ticks": None,
    }
    same |= dict.fromkeys(
        ["variables", "binaries", "constraints", "nonzeros", "nodes", "cpu_seconds"], 1
    )
    same |= {"objective": 2.0, "bound": 1.9, "gap": 0.05, "relaxation": 1.5}
    return pd.DataFrame(
        {
            **same,
            "problem_id": problem,
            "formulation": model.removesuffix("-"),
            "eliminate_temperatures": model.endswith("-"),
            "iterations": iterations,
            "status": status,
            **dict(*more),
        }
        for problem, model, iterations, status, *more in cases
    )


def test_censored_solves_are_never_wins_or_ties():
    rows = solves(
        ("a", "std", 100, "optimal"), ("a", "spc1", 50, "optimal"),
        ("b", "std", 100, "optimal"), ("b", "spc1", 10, "time_limit"),
        ("c", "std", 100, "time_limit"), ("c", "spc1", 100, "node_limit"),
        ("d", "std", 100, "optimal"), ("d", "spc1", 400, "optimal"),
    )  # fmt: skip
    table = analyse_formulations(rows)[0]["levels"].frame.iloc[0]
    keys = ["less", "more", "equal", "only_second_finished", "neither_finished", "less_percent"]
    assert list(table[keys]) == [1, 1, 0, 1, 1, 50]
    assert table["paper_less_percent"] == approx(100 * 29 / 54)
    assert list(performance_ratios(solves_in(rows), "iterations")["spc1"]) == [1, inf, inf, 4]


def test_elimination_equivalence_and_root_gap():
    rows = solves(
        ("a", "std", 100, "optimal"), ("a", "std-", 400, "optimal", {"objective": 2.1}),
        ("b", "std", 100, "optimal"),
        ("b", "std-", 80, "optimal", {"objective": 2.5, "bound": 2.2}),
    )  # fmt: skip
    tables = {
        name: table.frame.iloc[0]
        for name, table in analyse_formulations(rows)[0].items()
        if len(table.frame)
    }
    keys = ["more_percent", "mean_increase_percent", "mean_decrease_percent"]
    assert list(tables["elimination"][keys]) == approx([50, 300, 20])
    keys = ["objective_spread", "bound_spread", "contradictions"]
    assert list(tables["equivalence"][keys]) == approx([0.5, 0.3, 1])
    assert tables["size"]["root_gap_percent"] == approx(25)


def test_seed_noise_is_told_from_a_difference():
    efforts = {"std": (100, 200), "spc1": (10, 20), "spc2": (100, 200)}
    rows = solves(
        *(
            (
                problem,
                model,
                effort * (scale if model == "spc2" else 1),
                "optimal",
                {"solver_seed": seed},
            )
            for problem, scale in (("a", 0.5), ("b", 2))
            for model, by_seed in efforts.items()
            for seed, effort in enumerate(by_seed)
        )
    )
    noise = analyse_formulations(rows)[0]["noise"].frame
    assert list(noise["ratio"]) == approx([1, 0.1, 1])
    assert list(noise["seed_noise"]) == approx([2, 2, 2])
    assert list(noise["verdict"]) == ["", "less", "not told apart"]


def finding(rows):
    return sentence(*analyse_formulations(rows).clauses)


def timed(problem, model, seconds, status="optimal", **more):
    return problem, model, 100, status, {"cpu_seconds": seconds, **more}


@pytest.mark.parametrize(
    ("cases", "words"),
    [
        (
            [timed("a", "std", 4), timed("a", "spc1", 1),
             timed("b", "std", 6), timed("b", "spc1", 3)],
            "spc1 was the quickest of 2 formulations to reach the gap in 2 of the 2 trials that "
            "all ran, at a median CPU time of 2 s (5 s for std).",
        ),
        (
            [timed("a", "std", 4), timed("a", "spc1", 1, "node_limit")],
            "std was the quickest of 2 formulations to reach the gap in 1 of the 1 trial that all "
            "ran; in all, 1 of 2 solves did not reach the gap.",
        ),
        ([timed("a", "std", 4), timed("a", "spc1", 4)], "no formulation leads"),
        (
            [timed("a", "std", 4, "time_limit"), timed("a", "spc1", 1, "time_limit")],
            "none of 2 formulations reached the gap",
        ),
        ([timed("a", "std", 4), timed("b", "spc1", 1)], "so they are not ranked"),
        ([timed("a", "std", 4)], "the only formulation, std, reached the gap in 1 of 1 solve,"),
        (
            [timed("a", "std", 4), timed("a", "spc1", 1, objective=1.0, bound=1.0)],
            "the formulations contradict each other in 1 problem.",
        ),
    ],
    ids=["leader", "cut off", "tie", "none finished", "no common problem", "one", "contradiction"],
)  # fmt: skip
def test_finding_about_formulations(cases, words):
    assert words in finding(solves(*cases))


def test_a_formulation_of_any_name_joins_every_table_and_figure():
    rows = solves(*(timed("a", name, 1, novel=7) for name in ("std", "_mine", "_mine-")))
    tables, charts, *_ = analyse_formulations(rows)
    for name in ("effort", "noise", "size"):
        assert list(tables[name].frame["model"]) == ["std", "_mine", "_mine eliminated"]
    assert set(tables["levels"].frame["pair"]) == {"_mine vs std"}
    assert tables["elimination"].frame["equal"][0] == 1
    for name in ("profiles", "gaps"):
        assert " _mine" in [text.get_text() for text in charts[name].draw().legends[0].texts]
    colours = {name: model_style(name)["color"] for name in [*MODELS, "_mine", "_mine eliminated"]}
    assert colours.pop("_mine eliminated") == colours["_mine"]
    assert colours.pop("_mine") not in colours.values()


def test_methods_and_extensions_are_never_pooled():
    rows = solves(
        timed("a", "tight", 1, method="decomposition"),
        timed("a", "tight", 2, method="branch_and_bound"),
        timed("a", "tight", 3, method="mixed"),
        timed("a", "tight", 4, method="auto", decomposed=True),
        timed("a", "tight", 5, method="decomposition", extend="cap", objective=3.0, bound=2.9),
    )
    tables = analyse_formulations(rows).tables
    effort = tables["effort"].frame
    assert sorted(effort["cpu_seconds"]) == approx([1, 2, 3, 4, 5])
    assert list(effort.loc[effort["extend"] == "cap", "cpu_seconds"]) == approx([5])
    assert len(tables["size"].frame) == 5
    assert "contradict" not in finding(rows)


def test_a_solve_that_ran_twice_makes_one_pair():
    rows = solves(timed("a", "std", 1), timed("a", "mine", 2), timed("a", "mine", 2))
    assert list(analyse_formulations(rows).tables["levels"].frame["equal"]) == [1, 0]


def test_students_interval():
    # The 97.5 % point for two degrees of freedom is 4.302653.
    assert mean_interval([1, 2, 3]) == approx((2, 2 - 4.302653 / 3**0.5, 2 + 4.302653 / 3**0.5))


@pytest.mark.parametrize("preset", ["quick", "closed-loop"])
@pytest.mark.slow
def test_presets_end_in_tables_figures_and_data(tmp_path, preset):
    changes = {"scenario": EVENING, "set": {}, "factors.set.step": ["30min"], "factors.seed": [0]}
    if preset == "closed-loop":
        changes |= {"sampled_states": 3, "factors.options.formulation": ["std", "tight"]}
    findings = drsim.study(preset, changes=changes, out=tmp_path, workers=0)
    assert set(findings.rows["outcome"]) == {"done"}
    assert {path.suffix for path in findings.files} == {".html", ".csv", ".png", ".pdf"}
    if preset == "quick":
        assert findings.tables["equivalence"]["contradictions"][0] == 0
        gaps = findings.tables["size"].set_index("model")["root_gap_percent"]
        assert gaps["std"] == approx(gaps["std eliminated"])
        assert 0 < gaps["tight"] < gaps["std"]
    else:
        assert findings.rows["states_id"].nunique() == 1
        assert list(findings.tables["same_states"]["decisions"]) == [3] * 4


def test_deadline_misses_are_counted():
    def slow_at_first(observation):
        time.sleep(1.05 * (observation["step"] == 0))
        return {}

    study = {"scenario": home(), "controller": slow_at_first, "deadline": "1s"}
    assert drsim.study(study, workers=0).rows["deadline_misses"].item() == 1


def test_comparison_pairs_by_seed():
    site = {"base_load_kw": 1, "pv_kw": 0.1}
    scenario = home({"room": room()}, site=site, variation={"base_load_kw": {"relative_sd": 0.3}})
    controllers = {"off": lambda _: {"room": 0}, "on": lambda _: {"room": 1}}
    findings = drsim.compare(scenario, controllers, seeds=range(3), bound=False)
    assert findings.rows["bill"].nunique() == 6
    bill = findings.tables["differences"].set_index("measure").loc["bill"]
    assert list(bill[["mean", "low", "high"]]) == approx([0.4] * 3)
    assert list(findings.tables["controllers"]["self_consumption"]) == [1, 1]


@pytest.mark.slow
def test_compare_command(cli):
    flags = ["--controller", "thermostat", "--controller", "mpc,horizon=1h"]
    result = json.loads(cli("compare", EVENING, *flags, "--json").out)
    assert (
        EVENING_OPTIMUM * 0.997 <= result["bound"] <= EVENING_OPTIMUM + 1e-6
    )  # proven to within 0.3 %
    assert [row["controller"] for row in result["rows"]] == ["thermostat", "mpc,horizon=1h"]
    alone = json.loads(cli("run", EVENING, "--horizon", "1h", "--json").out)
    row = result["rows"][1]
    assert set(row) >= set(alone) - {"baseline"}
    assert row["discomfort_kh"] == alone["discomfort_kh"]
    assert row["above_bound"] == approx(alone["objective"] - result["bound"])
    assert "does not bound the plant" in " ".join(cli("compare", EVENING, *flags).out.split())


def test_shifted_geometric_mean_keeps_zeros_zero():
    assert shifted_geometric_mean([0] * 16, 10) == 0
    assert shifted_geometric_mean([0, 30], 10) == approx(10)
