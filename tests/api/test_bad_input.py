"""Bad input gets a right answer with a note, or an error that names the cause and the way out."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from simulate import PAPER, ROLES, hide, population, truth

import ppsmooth as pps

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::ppsmooth.DataWarning")

NUMBERS = ["estimate", "se", "lower", "upper"]
SMOOTHERS = ["fh", "pp-s", "tfh", "pp-ts", "multilevel", "auto"]


@pytest.fixture
def table():
    return hide(population())


def labelled_rows(table, task):
    return table.index[(table.task == task) & table.y.notna()]


@pytest.fixture
def thin(table):
    """The first five domains have no label, one, labels that agree, three, and all of them."""
    for task, kept in {"t00": 0, "t01": 1, "t03": 3}.items():
        table.loc[labelled_rows(table, task)[kept:], "y"] = np.nan
    table.loc[labelled_rows(table, "t02"), "y"] = 0.1
    return table.assign(y=table.y.mask(table.task == "t04", population().y))


@pytest.mark.parametrize("method", ["ht", "ppi", "greg"])
def test_direct_estimators_never_pass_off_a_missing_variance_as_certainty(thin, method):
    with pytest.warns(pps.DataWarning, match="3 of 16 domains"):
        rows = pps.estimate(thin, **ROLES, method=method).table
    assert np.isnan(rows.estimate[0]) and "no labels" in rows.note[0]
    assert np.isfinite(rows.estimate[1]) and np.isnan(rows.se[1]) and "no variance" in rows.note[1]
    assert "agree" in rows.note[2] and (np.isnan(rows.se[2]) if method == "ht" else rows.se[2] > 0)
    assert (rows.note[rows[NUMBERS].isna().any(axis=1)] != "").all()


@pytest.mark.parametrize("method", SMOOTHERS)
def test_smoothers_answer_for_thin_domains(thin, method):
    result = pps.estimate(thin, **ROLES, method=method)
    rows = result.table
    assert np.isfinite(rows[NUMBERS]).all(axis=None) and (rows.note[:3] != "").all()
    assert (rows.se[:4] > 0).all() and rows.se[0] > rows.se[5:].max()
    assert np.isfinite(result.scores.mse).all()


@pytest.mark.parametrize("method", [*PAPER, "multilevel", "logistic", "auto"])
def test_a_fully_labelled_domain_is_known_exactly(thin, method):
    row = pps.estimate(thin, **ROLES, method=method).table.iloc[4]
    assert_allclose([row.estimate, row.lower, row.upper], truth(population())[4], atol=1e-12)
    assert row.se == 0 and row.note == "fully labelled"


@pytest.mark.parametrize("kind", ["graded", "binary", "skewed"])
@pytest.mark.parametrize("method", ["ht", "pp-ts", "auto"])
def test_a_fully_labelled_table_gives_its_means(kind, method):
    result = pps.estimate(population(kind), **ROLES, method=method)
    assert_allclose(result.table.upper, truth(population(kind)), atol=1e-12)
    assert_allclose(result.rollup().lower, population(kind).y.mean())


def test_fewer_labels_than_folds_are_still_validated():
    result = pps.estimate(hide(population(groups=8), labels=3), **ROLES, method=["ht", "pp-s"])
    assert np.isfinite(result.scores.mse).all()
    assert any("fewer labels than the 5 folds" in text for text in result.assumptions)


def test_too_few_domains_for_the_flat_prior():
    few = hide(population(groups=1, tasks=4))
    with pytest.raises(ValueError, match="needs 5 domains.*there are 4.*'auto'"):
        pps.estimate(few, **ROLES, method="pp-s")
    with pytest.warns(pps.DataWarning, match="pp-s is left out"):
        assert pps.estimate(few, **ROLES, method=["greg", "pp-s"]).method == "greg"


def changed(table, column, value):
    spoilt = table.astype({column: object})
    spoilt.loc[[7, 9], column] = value
    return spoilt


@pytest.mark.parametrize(
    ("column", "value"),
    [
        ("y", "n/a?"),
        ("y", np.inf),
        ("judge", -np.inf),
        ("pi", 0),
        ("pi", 1.5),
        ("pi", -0.1),
    ],
)
def test_a_bad_cell_is_named_by_column_and_row(table, column, value):
    with pytest.raises(ValueError, match=rf"'{column}'.*rows 7, 9.*; \w+"):
        pps.estimate(changed(table.assign(pi=0.2), column, value), **ROLES, pi="pi")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"aux": "juge"}, "did you mean 'judge'"),
        ({"domain": ["group", "tsak"]}, "did you mean 'task'"),
        ({"method": "ppts"}, "did you mean 'pp-ts'"),
        ({"crossed": "tsk"}, "did you mean 'task'"),
        ({"method": []}, "empty"),
        ({"method": pps.HT}, "not its class"),
        ({"method": ["ht", "ht"]}, "Two candidates"),
        ({"method": "ppi", "aux": None}, "needs a prediction"),
        ({"aux": "y"}, "named twice"),
        ({"domain": []}, "names no column"),
        ({"domain": "judge", "aux": None}, "id column"),
        ({"level": 95}, "0.95"),
        ({"weights": "big"}, "'equal', 'size'"),
        ({"engine": "stan"}, "'exact', 'gibbs'"),
        ({"seed": -1}, "whole number"),
        ({"folds": 1}, "at least 2"),
    ],
)
def test_a_bad_argument_is_refused_with_the_way_out(table, arguments, message):
    with pytest.raises(pps.InputError, match=message):
        pps.estimate(table, **ROLES | arguments)


def test_no_labels_and_no_rows_are_refused(table):
    with pytest.raises(ValueError, match="'y' has no labels"):
        pps.estimate(table.assign(y=np.nan), **ROLES)
    with pytest.raises(ValueError, match="no rows"):
        pps.estimate(table[:0], **ROLES)


@pytest.mark.parametrize("method", ["greg", "pp-s", "pp-ts", "multilevel", "logistic"])
@pytest.mark.parametrize("fault", ["constant", "duplicates"])
def test_a_redundant_auxiliary_changes_nothing(table, method, fault):
    extra = table.assign(extra=0.1 if fault == "constant" else 2 * table.judge + 1)
    with pytest.warns(pps.DataWarning, match=f"'extra'.*{fault}"):
        found = pps.estimate(extra, **ROLES | {"aux": ["judge", "extra"]}, method=method)
    assert_allclose(
        found.table[NUMBERS], pps.estimate(table, **ROLES, method=method).table[NUMBERS], atol=1e-7
    )


@pytest.mark.parametrize("method", ["ppi", "greg", "pp-s", "pp-ts", "auto"])
def test_a_perfect_auxiliary_gives_the_truth_without_a_fault(method):
    whole = population()
    rows = pps.estimate(hide(whole.assign(judge=whole.y)), **ROLES, method=method).table
    assert_allclose(rows.estimate, truth(whole), atol=1e-9 if method in ("ppi", "greg") else 1e-3)


def test_without_pi_the_assumption_is_stated_and_checked():
    whole = population()
    with warnings.catch_warnings(action="error"):
        assert "random within each domain" in repr(pps.estimate(hide(whole), **ROLES))
    order = whole.judge.groupby(whole.task).rank()
    opposite = (order <= 12).where(whole.group < "g2", order > 48)
    for chosen in (order <= 12, opposite):
        with pytest.warns(pps.DataWarning, match="'judge' by more than chance"):
            assert pps.estimate(
                whole.assign(y=whole.y.where(chosen)), **ROLES, method="ht"
            ).warnings


def test_the_randomness_check_seldom_raises_a_false_alarm():
    whole = population().assign(judge=lambda rows: np.exp(rows.judge))
    results = [pps.estimate(hide(whole, 8, seed), **ROLES, method="ht") for seed in range(200)]
    assert sum(bool(result.warnings) for result in results) <= 3


def test_probabilities_that_do_not_fit_the_labels_draw_a_warning(table):
    with pytest.warns(pps.DataWarning, match="imply 384 units, but there are 960"):
        pps.estimate(table.assign(pi=0.5), **ROLES, method="ht", pi="pi")


def test_a_malformed_estimator_is_told_what_to_return(table):
    class Short:
        def fit(self, sample, level=0.95):
            return pps.Fit([0.0], [0.0], [0.0])

    with pytest.raises(pps.InputError, match="'Short' must return.*16 domains"):
        pps.estimate(table, **ROLES, method=Short())


def awkward_table(rng):
    """A tiny table with ragged sizes, few labels, ties and now and then unequal probabilities."""
    domain = np.repeat(np.arange(count := rng.integers(1, 12)), rng.integers(1, 14, count))
    values = [[0.0], [1.0], [5.0], [0, 1], [0, 0, 0, 0, 1], [1, 2, 3], rng.lognormal(0, 2, 50)]
    y = rng.choice(values[rng.integers(len(values))], len(domain)).astype(float)
    y = y[domain] if rng.random() < 0.15 else y
    pi = rng.choice([0.3, 0.6, 1.0], len(y))
    chosen = (rng.random(len(y)) < pi * rng.choice([0.2, 1])) | (np.arange(len(y)) == 0)
    judge = [y, rng.normal(size=len(y)), 1.0 * domain, 0 * y][rng.integers(4)]
    names = {"group": domain // 3, "task": domain % 3}
    return pd.DataFrame(names).assign(y=np.where(chosen, y, np.nan), judge=judge, pi=pi)


@pytest.mark.parametrize("seed", range(60))
def test_awkward_tables_give_an_answer_with_notes_or_a_clear_refusal(seed):
    rng = np.random.default_rng(seed)
    table, pi = awkward_table(rng), rng.choice([None, "pi"])
    result = pps.estimate(table, **ROLES, pi=pi)
    rows = result.table
    if table.y.nunique() == 1 and table.y.max() not in (0, 1):  # nothing gives the labels a scale
        open_ = rows[rows.n < rows.N]
        assert open_.lower.isna().all() and (open_.note != "").all() and result.summary
    else:
        assert np.isfinite(rows[NUMBERS]).all(axis=None)
        assert ((rows.upper > rows.lower) | (rows.n == rows.N)).all()
        assert ((rows.lower - 1e-9 <= rows.estimate) & (rows.estimate <= rows.upper + 1e-9)).all()
        assert np.isfinite(result.rollup()[NUMBERS]).all(axis=None) and result.summary
    for method in PAPER:
        try:
            result = pps.estimate(table, **ROLES, pi=pi, method=method)
        except pps.InputError as error:
            direct = method in ("ht", "ppi", "greg") and "only the sample" not in str(error)
            assert "domains" in str(error) and not direct
            continue
        for rows in (result.table, result.rollup("group")):
            assert (rows.note[rows[NUMBERS].isna().any(axis=1)] != "").all()
        assert (result.scores.note[result.scores.mse.isna()] != "").all()
