"""Pass@k and pass^k, against published figures, enumeration and the formulas by problem."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import ppsmooth as pps
from ppsmooth._cli import main
from ppsmooth.attempts import pass_all, pass_at

ANY_TWO, BY_PROBLEM = pps.Outcome("ok", pass_at=2), {"cluster": "problem", "method": "ht"}


@pytest.fixture(scope="module")
def attempts():
    """Two models' two to six attempts at 60 problems, in no order."""
    rng, rows = np.random.default_rng(0), []
    for problem, ease in enumerate(rng.beta(0.7, 0.7, 60)):
        for model in "ab":
            passed = rng.random(rng.integers(2, 7)) < ease
            rows += [(model, f"t{problem % 2}", problem, 1.0 * ok) for ok in passed]
    table = pd.DataFrame(rows, columns=["model", "topic", "problem", "ok"])
    table = table.sample(frac=1, random_state=0, ignore_index=True).rename_axis("id").reset_index()
    return table.assign(judge=table.ok + rng.normal(size=len(table)))


def any_two(passed):
    return np.mean([max(pair) for pair in combinations(passed, 2)])


def problems(table):
    grouped = table.groupby(["model", "topic", "problem"])
    return grouped.agg(ok=("ok", any_two), judge=("judge", "mean")).reset_index()


def test_the_estimators_average_over_every_pick():
    for n in range(1, 7):
        for c in range(n + 1):
            for k in range(1, n + 1):
                picks = np.array(list(combinations(np.arange(n) < c, k)))
                assert_allclose(pass_at(c, n, k), picks.any(axis=1).mean(), atol=1e-12)
                assert_allclose(pass_all(c, n, k), picks.all(axis=1).mean(), atol=1e-12)
    with pytest.raises(pps.InputError, match="fewer than 3"):
        pass_at([1, 1], [3, 2], 3)


def test_tau_benchs_published_figures(shared):
    table = pps.datasets.fetch_tau_airline(shared / "mirror")
    stored = pd.read_csv(shared / "data" / "tau_airline.csv.gz")
    assert_frame_equal(table[stored.columns], stored)
    options = {"cluster": "task", "population": "infinite", "method": "ht"}
    found = pd.concat(
        pps.estimate(table, pps.Outcome("reward", pass_all=k), **options).table
        for k in (1, 2, 3, 4)
    )
    assert_allclose(found.estimate, [0.420, 0.273, 0.220, 0.200], atol=5e-4)
    assert_allclose(found.se, [0.052, 0.055, 0.057, 0.057], atol=5e-4)


@pytest.mark.parametrize(
    ("flag", "expected"), [("--pass-at", [0.75, 0.9, 0.745]), ("--pass-all", [0.2, 0.49, 0.135])]
)
def test_on_the_command_line(shared, tmp_path, flag, expected):
    line = f"--outcome ok --domain topic --cluster id {flag} 3 --out {tmp_path / 'out.csv'}"
    assert main(["estimate", str(shared / "cases" / "attempts.jsonl"), *line.split()]) == 0
    assert_allclose(pd.read_csv(tmp_path / "out.csv").estimate, expected)


def test_unequal_attempts_count_by_problem_and_models_are_paired(attempts):
    result = pps.estimate(attempts, ANY_TWO, "model", population="infinite", **BY_PROBLEM)
    wide = problems(attempts).pivot(index="problem", columns="model", values="ok")
    assert_allclose(result.table[["estimate", "se"]].T, [wide.mean(), wide.sem()])
    assert_allclose(result.difference("a", "b").se, (wide.a - wide.b).sem())
    assert result.table.N.eq(60).all() and result.table.n.eq(60).all()


@pytest.mark.parametrize("method", ["greg", "multilevel"])
@pytest.mark.parametrize("pi", [None, "pi"])
def test_drawn_problems_give_what_a_table_of_problems_gives(attempts, method, pi):
    drawn = pps.draw(attempts, "topic", 0.5, cluster="problem")
    drawn["ok"] = drawn.ok.where(drawn.sampled)
    options = {"domain": ["model", "topic"], "aux": "judge", "method": method, "cluster": "problem"}
    found = pps.estimate(drawn, ANY_TWO, pi=pi, **options).table
    expected = pps.estimate(problems(drawn), pps.Outcome("ok", scale=(0, 1)), **options).table
    assert_allclose(found[["N", "n", "estimate"]], expected[["N", "n", "estimate"]], atol=0.01)
    assert_allclose(found.se, expected.se, rtol=0.1)


def test_the_drawn_problems_alone_suffice(attempts):
    drawn = pps.draw(attempts, "topic", 0.5, cluster="problem")
    alone = pps.estimate(drawn[drawn.sampled], ANY_TWO, "model", pi="pi", **BY_PROBLEM).table
    drawn["ok"] = drawn.ok.where(drawn.sampled)
    whole = pps.estimate(drawn, ANY_TWO, "model", pi="pi", **BY_PROBLEM).table
    assert_allclose(alone[["N", "estimate", "se"]], whole[["N", "estimate", "se"]])


def test_a_partly_labelled_problem_is_not_taken_as_known(attempts):
    two = attempts.ok.where(attempts.groupby(["model", "problem"]).cumcount() < 2)
    result = pps.estimate(attempts.assign(ok=two), ANY_TWO, "model", **BY_PROBLEM)
    seen = problems(attempts[two.notna()]).groupby("model").ok
    assert_allclose(result.table[["estimate", "se"]].T, [seen.mean(), seen.sem()])


def test_each_rater_has_an_estimate_of_each_problem(attempts):
    strict = attempts.assign(by="strict", ok=attempts.ok * (attempts.id % 4 > 0))
    both = pd.concat([attempts.assign(by="kind"), strict], ignore_index=True)
    rated = pps.Outcome("ok", pass_at=2, rater="by")
    result = pps.estimate(both, rated, "model", id="id", **BY_PROBLEM)
    kind, harsh = (problems(one).groupby("model").ok.mean() for one in (attempts, strict))
    assert_allclose(result.table.estimate, (kind + harsh) / 2)
    assert_allclose(result.raters.offset[0], (kind - harsh).mean() / 2, rtol=0.01)


def test_retrying_until_a_pass_draws_a_warning(attempts):
    earlier = attempts.groupby(["model", "problem"]).ok.cumsum() - attempts.ok
    tried = attempts.groupby(["model", "problem"]).ok.transform("size")
    stopped = attempts[(earlier == 0) & (tried == 6)]
    with pytest.warns(pps.DataWarning, match="only until they passed"):
        pps.estimate(stopped, pps.Outcome("ok", pass_at=1), "model", **BY_PROBLEM)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cluster": None}, "name that column in `cluster`"),
        ({"outcome": pps.Outcome("ok", pass_all=3)}, "lower it to 2"),
        ({"outcome": pps.Outcome("judge", pass_at=2)}, "pass or fail"),
        ({"outcome": pps.Outcome("ok", pass_at=2, per="judge")}, "combined with `per`"),
        ({"sizes": {"model": ["a", "b"], "N": [999, 999]}}, "combined with `sizes`"),
        ({"flagged": "first"}, "flag whole problems"),
    ],
)
def test_what_has_no_unbiased_estimate_is_refused(attempts, options, message):
    given = {"outcome": ANY_TWO, "domain": "model", **BY_PROBLEM} | options
    with pytest.raises(pps.InputError, match=message):
        pps.estimate(attempts.assign(first=attempts.id == 0), **given)
