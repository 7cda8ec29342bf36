"""The gate: its bounds against exact ones, its promises by simulation, and its ways in."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ppsmooth as pps
from tools import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::ppsmooth.DataWarning")
OLD = {"version": "model", "baseline": "old"}
PAIRED = OLD | {"cluster": "item"}
LIKE_THESE = PAIRED | {"population": "infinite"}
NUMBERS = ["change", "se", "lower", "upper"]


def runs(old, new, **columns):
    """Stack two versions' scores, each with a row for every task and a column for every item."""
    scores = np.array([np.atleast_2d(old), np.atleast_2d(new)], dtype=float)
    model, task, item = np.indices(scores.shape).reshape(3, -1)
    table = {"model": np.array(["old", "new"])[model], "task": task, "y": scores.ravel()}
    columns = {name: np.broadcast_to(one, scores.shape).ravel() for name, one in columns.items()}
    return pd.DataFrame(table | {"item": task * scores.shape[2] + item} | columns)


@pytest.fixture
def release():
    """Three tasks of 300 items; the first loses a third of its passes."""
    rng = np.random.default_rng(0)
    old = rng.random((3, 300)) < 0.8
    new = np.where(rng.random(old.shape) < 0.1, rng.random(old.shape) < 0.8, old)
    new[0] &= rng.random(300) > 1 / 3
    return runs(old, new)


def test_paired_change_and_error_are_the_textbooks(release):
    found = pps.gate(release, "y", "task", margin=0.1, **LIKE_THESE)
    wide = release.pivot(index=["task", "item"], columns="model", values="y")
    gaps = (wide.new - wide.old).groupby("task")
    assert_allclose(found.table[["change", "se"]].T, [gaps.mean(), gaps.sem()])
    assert_allclose(found.overall.se, np.sqrt((gaps.sem() ** 2).sum()) / 3)
    assert (found.verdict, found.table.verdict.tolist()) == ("fail", ["fail", "pass", "pass"])


@pytest.mark.parametrize("items", [5, 20, 200])
def test_pairs_that_all_agree_get_the_exact_bound(items):
    scores = np.arange(items) % 2
    row = pps.gate(runs(scores, scores), "y", **LIKE_THESE).table.iloc[0]
    exact = stats.binomtest(0, items).proportion_ci().high
    assert_allclose([-row.lower, row.upper], exact, rtol=0.01)
    assert row.se > 0 and row.verdict == "undecided"


@pytest.mark.parametrize(("losses", "gains"), [(5, 0), (4, 0), (10, 2), (9, 3), (30, 12), (20, 12)])
def test_without_a_margin_the_verdict_is_mcnemars(losses, gains):
    old, new = (np.repeat(scores, [losses, gains, 100]) for scores in ([1, 0, 1], [0, 1, 1]))
    exact = stats.binom.cdf(gains, losses + gains, 0.5)
    assert (pps.gate(runs(old, new), "y", **LIKE_THESE).verdict == "fail") == (exact <= 0.05)


def test_no_boundary_of_rare_losses_fails_too_often():
    """Every sample of 15 items is a task of its own, so the chance is an exact sum."""
    table = runs(np.ones((16, 15)), np.arange(15) >= np.arange(16)[:, None])
    for rate in (0.01, 0.05, 0.2):
        said = pps.gate(table, "y", "task", margin=rate, **LIKE_THESE).table.verdict
        assert stats.binom.pmf(range(16), 15, rate) @ (said == "fail") <= 0.05 / 17


def drawn_in(design, rng, shape):
    order = rng.random(shape).argsort(axis=1)
    masks = {
        "shared": (order < 30, order < 30),
        "independent": (order < 30, rng.random(shape).argsort(axis=1) < 30),
        "half shared": (order < 30, (order >= 15) & (order < 45)),
        "disjoint halves": (order < 30, order >= 30),
        "baseline in full": (order >= 0, order < 20),
    }
    return np.array(masks[design])


@pytest.mark.parametrize("kind", ["binary", "skewed"])
@pytest.mark.parametrize(
    "design", ["shared", "independent", "half shared", "disjoint halves", "baseline in full"]
)
def test_the_error_is_not_understated(design, kind):
    """Every task is the same population, so the tasks are repeated samples."""
    rng, tasks = np.random.default_rng(1), 300
    scores = np.exp(rng.normal(size=60) / 2 + rng.normal(size=(2, 1, 60)) / 8)
    scores = np.repeat(1.0 * (scores > 1) if kind == "binary" else scores, tasks, axis=1)
    truth = scores[1].mean() - scores[0].mean()
    table = runs(*np.where(drawn_in(design, rng, (tasks, 60)), scores, np.nan))
    rows = pps.gate(table, "y", "task", **PAIRED).table
    assert ((rows.lower <= truth) & (truth <= rows.upper)).all()
    assert 0.85 < np.sqrt((rows.se**2).mean() / ((rows.change - truth) ** 2).mean()) < 1.7


def test_unequal_chances_and_a_biased_judge_leave_the_change_unbiased():
    rng = np.random.default_rng(2)
    scores = rng.normal(size=(2, 40, 400))
    judge = scores + rng.normal(size=scores.shape) / 3 + np.array([0, 5])[:, None, None]
    pi = np.where(scores[0] > 0, 0.4, 0.1)
    table = runs(*np.where(rng.random(pi.shape) < pi, scores, np.nan), pi=pi, judge=judge)
    plain, helped = (
        pps.gate(table, "y", "task", pi="pi", aux=aux, **PAIRED) for aux in (None, "judge")
    )
    for found in (plain, helped):
        assert abs(found.overall.change - np.diff(scores.mean(axis=(1, 2)))) < 3 * found.overall.se
    assert helped.table.se.mean() < 0.5 * plain.table.se.mean()


def test_repeated_attempts_count_as_their_problems():
    scores = np.repeat(np.arange(20) % 2, 5)
    table = runs(scores, scores).assign(item=lambda rows: rows.item // 5)
    for outcome in ("y", pps.Outcome("y", pass_at=2)):
        assert_allclose(pps.gate(table, outcome, **LIKE_THESE).table.upper, 0.168, atol=0.002)


def test_a_ratio_is_a_ratio_of_totals():
    rng = np.random.default_rng(3)
    words = rng.integers(5, 50, 200)
    errors = rng.binomial(words, [[0.1], [0.2]])
    rate = pps.Outcome("y", per="words", better="lower")
    found = pps.gate(runs(*errors, words=words), rate, margin=0.02, **LIKE_THESE)
    assert_allclose(found.table.change, np.diff(errors.sum(axis=1)) / words.sum())
    assert found.verdict == "fail"


def test_lower_is_better_mirrors_the_answer(release):
    high = pps.gate(release, "y", "task", margin=0.05, **LIKE_THESE).table
    wrong = release.assign(y=1 - release.y)
    low = pps.gate(wrong, pps.Outcome("y", better="lower"), "task", margin=0.05, **LIKE_THESE).table
    assert_allclose(low[["change", "lower", "upper"]], -high[["change", "upper", "lower"]])
    assert_allclose(low.baseline, 1 - high.baseline)
    assert low[["verdict", "more"]].equals(high[["verdict", "more"]])


def test_units_and_row_order_do_not_matter():
    rng = np.random.default_rng(4)
    table = runs(*rng.exponential(size=(2, 3, 25)))
    moved = table.assign(y=1e-6 * table.y + 1e-3).sample(frac=1, random_state=0)
    first, second = (
        pps.gate(one, "y", "task", **LIKE_THESE).table[NUMBERS] for one in (table, moved)
    )
    assert_allclose(second, 1e-6 * first, rtol=1e-5)


def test_a_shift_of_traffic_is_no_change():
    table = runs(*[[np.arange(200) % 10 < 9, np.arange(200) % 10 < 3]] * 2)
    table = table[(table.model == "old") | (table.task == 1) | (table.item < 20)]
    assert_allclose(pps.gate(table, "y", "task", **OLD).overall.change, 0, atol=1e-12)


def test_a_small_drop_everywhere_fails_overall():
    found = pps.gate(
        runs(np.ones((20, 30)), np.tile(np.arange(30) > 1, (20, 1))), "y", "task", **LIKE_THESE
    )
    assert (found.verdict, set(found.table.verdict)) == ("fail", {"undecided"})


def test_passing_needs_no_correction_but_a_second_look_does():
    table = runs(*[np.tile(np.arange(64) % 2, (10, 1))] * 2)  # 0.95 ** 64 lies between 2.5% and 5%
    said = [
        pps.gate(table, "y", "task", margin=0.05, looks=k, **LIKE_THESE).verdict for k in (1, 2)
    ]
    assert said == ["pass", "undecided"]


def test_a_fully_scored_table_is_exact_and_says_so():
    table = runs(np.ones(50), np.arange(50) > 0)
    with pytest.warns(pps.DataWarning, match="'infinite'"):
        found = pps.gate(table, "y", margin=0.02, **OLD)
    assert (found.verdict, found.table.se[0]) == ("pass", 0)
    assert pps.gate(table, "y", margin=0.019, **OLD).verdict == "fail"


def test_a_domain_that_cannot_be_compared_blocks_a_pass(release):
    table = release[(release.model == "old") | (release.task != 0)].copy()
    table.loc[(table.model == "old") & (table.task == 1), "y"] = np.nan
    with pytest.warns(pps.DataWarning, match="Only one version has 1 domain"):
        found = pps.gate(table, "y", "task", margin=0.5, **LIKE_THESE)
    assert found.table.note.tolist() == ["no units in new", "no labels in old", ""]
    assert found.verdict == "undecided" and found.table[NUMBERS][:2].isna().all(axis=None)


def test_ratings_that_all_agree_need_their_scale():
    table = runs(np.full(200, 4), np.full(200, 4))
    assert pps.gate(table, "y", margin=1, **LIKE_THESE).verdict == "undecided"
    assert pps.gate(table, pps.Outcome("y", scale=(1, 5)), margin=1, **LIKE_THESE).verdict == "pass"


def test_a_long_tail_draws_a_warning():
    rng = np.random.default_rng(5)
    for scores, warned in (
        (rng.normal(size=(2, 8, 40)), False),
        (rng.pareto(1.5, (2, 8, 40)), True),
    ):
        found = pps.gate(runs(*scores), "y", "task", **LIKE_THESE)
        assert any("long tail" in text for text in found.warnings) == warned


def test_the_advised_top_up_settles_the_gate():
    rng = np.random.default_rng(6)
    old = rng.random((2, 3000)) < 0.8
    table = runs(old, np.where(rng.random(old.shape) < 0.2, rng.random(old.shape) < 0.8, old))
    asked = {"domain": ["task", "model"], "cluster": "item"}
    drawn = pps.draw(table.drop(columns="y"), budget=0.02, **asked)

    def looked():
        labelled = drawn.assign(y=table.y.where(drawn.sampled))
        return pps.gate(labelled, "y", "task", margin=0.08, pi="pi", looks=2, **PAIRED)

    first = looked()
    assert first.verdict == "undecided" and first.budget < 1
    drawn = pps.draw(drawn, budget=first.budget, top_up=True, **asked)
    second = looked()
    assert (
        second.table.n >= first.table.n + first.table.more - 2
    ).all() and second.verdict == "pass"


def test_every_way_in_gives_the_same_answer(release, tmp_path):
    asked = {"domain": "task", "margin": 0.05, "population": "infinite"}
    wanted = pps.gate(release, "y", **asked, **PAIRED).table[NUMBERS]
    old, new = (release[release.model == name].drop(columns="model") for name in ("old", "new"))
    old.to_csv(first := tmp_path / "v1.csv", index=False, sep=";", decimal=",")
    new.sample(frac=1, random_state=0).to_parquet(second := tmp_path / "v2.parquet")
    wide = old.rename(columns={"y": "old"}).assign(new=new.y.to_numpy())
    three = pd.concat([release, old.assign(model="older", y=0)])
    for found in (
        pps.gate([old, new], "y", id="item", **asked),
        pps.gate([first, second], "y", id="item", **asked),
        pps.gate([second, first], "y", id="item", baseline="v1", **asked),
        pps.gate(second, "y", baseline=str(first), cluster="item", **asked),
        pps.gate(release, "y", id="item", **OLD, **asked),
        pps.gate(wide, "score", wide=["model", "old", "new"], baseline="old", **asked),
        pps.gate(three, "y", candidate="new", **PAIRED, **asked),
        pps.gate(three, "y", where="model!=older", **PAIRED, **asked),
    ):
        assert_allclose(found.table[NUMBERS], wanted)


def test_each_version_may_have_its_own_sheet(release, tmp_path):
    files, sheets, kept = [], [], []
    for name in ("old", "new"):
        own = release[release.model == name].drop(columns="model")
        files.append(tmp_path / f"{name}.csv"), sheets.append(tmp_path / f"{name}-labels.csv")
        own.drop(columns="y").to_csv(files[-1], index=False)
        pps.draw(files[-1], "task", 0.3, id="item", labels=sheets[-1], outcome="y")
        sheet = pd.read_csv(sheets[-1])
        sheet.assign(y=sheet.item.map(own.set_index("item").y)).to_csv(sheets[-1], index=False)
        kept.append(own.assign(model=name, y=own.y.where(own.item.isin(sheet.item))))
    found = pps.gate(files, "y", "task", id="item", labels=sheets)
    assert_allclose(
        found.table[NUMBERS], pps.gate(pd.concat(kept), "y", "task", **PAIRED).table[NUMBERS]
    )
    assert not found.warnings


def test_two_logs_are_paired_by_their_items():
    logs = [
        next((ROOT / "tests/logs/harness" / name).glob("samples_sums_*"))
        for name in ("old-a", "old-b")
    ]
    old, new = (pps.logs.read(log, metric="acc", metadata="topic") for log in logs)
    gaps = (new.score - old.score).groupby(old.topic)
    found = pps.gate(logs, "acc", "topic", population="infinite")
    assert_allclose(found.table.change, gaps.mean())
    assert any("paired by 'id'" in text for text in found.assumptions)


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"baseline": None}, "set `baseline` to one of 'new', 'old'"),
        ({"baseline": "Old"}, "did you mean 'old'"),
        ({"version": None}, "needs two versions"),
        ({"version": "task", "domain": None, "baseline": 0}, "name the new one in `candidate`"),
        ({"candidate": "old"}, "same version"),
        ({"domain": "model"}, "leave it out of `domain`"),
        ({"margin": -0.02}, "no sign"),
        ({"looks": 0}, "number of looks"),
        ({"where": "model=old"}, "only the version 'old'"),
        ({"outcome": ["y", "item"]}, "one outcome"),
        ({"outcome": pps.Outcome("y", rater="item")}, "`rater`"),
    ],
)
def test_bad_input_names_the_way_out(release, changes, said):
    with pytest.raises(pps.InputError, match=said):
        pps.gate(release, **{"outcome": "y", "domain": "task"} | OLD | changes)
