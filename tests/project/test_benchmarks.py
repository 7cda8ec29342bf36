"""The benchmarks' arithmetic, and the accuracy of "auto" on a few samples of the real tables."""

import importlib
import os
import shutil
import sys
import warnings
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ppsmooth as pps
from ppsmooth._design.effects import crossed_columns
from ppsmooth.planning import AutoDefault
from ppsmooth.study import mean_and_se, paired
from tools import ROOT


def script(name):
    """Import a benchmark as running it would, and undo its changes to the environment."""
    with patch.object(sys, "path", [str(ROOT / "benchmarks"), *sys.path]), patch.dict(os.environ):
        return importlib.import_module(name)


accuracy, speed, jags = map(script, ["accuracy", "speed", "jags"])
cases, trials, scorecards = map(script, ["cases", "trials", "scorecards"])
measuring, printing, peers = map(script, ["measuring", "printing", "peers"])


@pytest.fixture(scope="module")
def small():
    return cases.simulated(4, 3, 60, binary=False)


@pytest.fixture
def by_hand():
    """Two domains of 1 and 3 units with the means 0 and 2, and two answers for them."""
    table = pd.DataFrame({"task": list("abbb"), "y": [0.0, 1, 2, 3], "f": [0.0, 1, 0, 1]})
    answers = [np.array([[1, 2], [0.5, 1], [1.5, 3]]), np.array([[0, 4], [-1, 1], [1, 5.0]])]
    return cases.Case("by hand", table, "y", ["task"], "f", "size", target=0.6), answers


def test_grades_match_a_calculation_by_hand(by_hand):
    grades = trials.graded(*by_hand)
    assert_allclose(grades.rmse, np.sqrt([1 / 4, 4 * 3 / 4]))
    assert_allclose(grades.coverage, [3 / 4, 1])
    assert_allclose(grades.width, [(1 + 2 * 3) / 4, (2 + 4 * 3) / 4])
    assert_allclose(grades.interval_score, grades.width + [40 * 0.5 / 4, 0])
    assert (grades.worst_tenth, grades.missing) == (0.5, 0)


@pytest.mark.parametrize(
    ("shrunk", "refused", "said"),
    [(0.5, False, "met"), (0.7, False, "missed"), (0.5, True, "missed")],
)
def test_a_target_is_missed_by_a_large_error_or_a_refusal(by_hand, shrunk, refused, said):
    case, answers = by_hand
    truth, made = case.population.truth, []
    for ht in [*answers, answers[0]]:
        made.append({"ht": ht, "pp-ts": ht, "auto": truth + shrunk * (ht - truth)})
    if refused:
        made[-1]["auto"][:] = np.nan
    row = scorecards.error_row(trials.Run(case, 0.1, [trials.Trial(None, one) for one in made]))
    assert row["auto over HT"].startswith(f"{shrunk:.3f}") and said in row["Target"]


def test_a_rollup_is_held_against_the_truth_of_its_own_weighting(by_hand):
    case = by_hand[0]
    rolled = pd.DataFrame({"lower": [1.4], "upper": [1.6]})  # the means: 1.5 by size, 1 equally
    result = SimpleNamespace(table=pd.DataFrame({"N": [1, 3]}), rollup=lambda by, weights: rolled)
    assert trials._rollup_coverage(case, result, None, "size") == 1
    assert trials._rollup_coverage(case, result, None, "equal") == 0


def test_the_baselines_match_the_study_runner(small):
    run = trials.run_trials(small, 0.2, 5, seed=3, auto=False)
    study = pps.run_study(small.population, [pps.HT(), pps.PPTS()], 0.2, replications=5, seed=3)
    for row in study.summary.itertuples():
        grades = run.grades(row.estimator)
        for name in ("rmse", "coverage", "width", "interval_score"):
            assert_allclose(getattr(grades, name).mean(), getattr(row, name))


def test_the_peers_get_the_labels_and_never_the_hidden_outcomes(small):
    chosen = small.choose(0.2, np.random.default_rng(0))
    blind = small.variant("blind", small.table["y"].where(chosen, 99.0), "f")
    for peer in peers.PEERS:
        assert peer.job(small.population, chosen) == peer.job(blind.population, chosen)
    labels = small.table[chosen].groupby(small.domain)["y"]
    areas = peers._plain_areas(small.population, chosen)
    assert_allclose(sorted(areas["z"]), sorted(labels.mean()))
    assert_allclose(sorted(areas["d"]), sorted(labels.var() * (1 / 12 - 1 / 60)))


@pytest.mark.parametrize("new_domains", [False, True])
def test_a_repeated_table_grows_as_asked(small, new_domains):
    domains = cases.repeated(small, 10, new_domains=new_domains).population.domains
    assert domains.size.tolist() == ([60] * 120 if new_domains else [600] * 12)
    assert crossed_columns(domains) == []


def test_the_least_time_of_each_job_is_kept():
    with patch.object(measuring.time, "process_time", side_effect=[0, 5, 5, 6, 6, 8, 8, 12]):
        assert measuring.best_times({"a": list, "b": list}, rounds=2) == {"a": 2, "b": 1}


def test_memory_is_the_peak_and_not_what_is_left():
    assert 8e6 <= measuring.allocated_peak(lambda: np.ones(10**6).sum()) < 8.5e6


@pytest.mark.parametrize(("size", "said"), [(10, "met"), (20, "missed")])
def test_growth_in_memory_alone_misses_the_target(size, said):
    with patch.object(speed, "best_times", return_value={"small": 0.1, "large": 1.0}):
        row = speed.growth("", lambda: np.ones(10**5), lambda: np.ones(size * 10**5), 1)
    assert (row["Time grows"], round(float(row["Memory grows"]))) == ("10.0", size)
    assert said in row["Target"]


def test_a_table_holds_every_column(capsys):
    printing.print_table([{"a": 1}, {"b": 2}])
    assert capsys.readouterr().out == "| a | b |\n| --- | --- |\n| 1 |  |\n|  | 2 |\n\n"


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
@pytest.mark.parametrize("form", ["pp-s", "pp-ts", "pp-ts, centred"])
def test_jags_is_timed_on_the_same_posterior(form):
    case = cases.simulated(6, 5, 100, binary=False)
    sample = pps.as_sample(speed.labelled(case), case.outcome, case.domain, case.aux)
    try:
        theirs = jags.fit_in_jags(sample, form, draws=20_000)
    except jags.JagsError as error:
        if "no package called" not in str(error):
            raise
        pytest.skip("needs rjags")
    ours = speed.SMOOTHERS[form.split(",")[0]].fit(sample)
    for name in ("estimate", "lower", "upper"):
        assert np.max(np.abs(getattr(ours, name) - theirs[name]) / ours.se) < 0.2


def test_the_accuracy_script_says_what_it_could_not_measure(tmp_path, capsys):
    line = ["accuracy.py", "--shared", str(tmp_path), "--replications", "2", "--workers", "1"]
    with patch.object(sys, "argv", [*line, "--sections", "stress", "--only", "means far apart"]):
        accuracy.main()
    printed = capsys.readouterr().out
    assert "**Not measured:** the real tables" in printed
    assert printed.count("| Simulated, graded, means far apart | 10% |") == 6


@pytest.mark.parametrize("number", range(10))
def test_auto_keeps_its_accuracy_on_the_real_tables(shared, number):
    """A target may be passed by three standard errors: this finds a regression, not a near miss."""
    case = cases.real_cases(shared)[number]
    run = trials.run_trials(case, 0.1, 10, auto=False)
    default = AutoDefault()  # validation takes most of the time, and rarely overturns it
    with warnings.catch_warnings(action="ignore", category=pps.DataWarning):
        tables = [case.estimate(case.hide(trial.chosen), default).table for trial in run.trials]
    auto = trials.graded(case, [table[trials.ANSWER].to_numpy().T for table in tables])
    error = paired(auto.rmse, run.grades("ht").rmse)
    score = paired(auto.interval_score, run.grades("pp-ts").interval_score)
    coverage, coverage_se = mean_and_se(auto.coverage)
    assert auto.missing == 0
    assert max(error["ratio_se"], score["ratio_se"], coverage_se) < 0.1  # noise excuses little
    assert error["ratio"] < case.target + 3 * error["ratio_se"]
    assert score["ratio"] < 1 + 3 * score["ratio_se"]
    assert coverage > 0.93 - 3 * coverage_se
