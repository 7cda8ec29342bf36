"""Several raters: their offsets, their agreement, and intervals that allow for both."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr
from simulate import population, truth

import ppsmooth as pps
from ppsmooth._cli import main
from ppsmooth.raters import fit_panel

DOMAIN, RATED = ["group", "task"], pps.Outcome("y", rater="rater")
UNITS = population(size=100).rename_axis("id").reset_index()
OFFSETS = {"a": -1.0, "b": 0.4, "c": 0.6}


def ratings(seed, twice=0.15, noise=0.5):
    """The harsh rater takes nine tenths of the first task, and a fifth of the others."""
    rng, drawn = np.random.default_rng(seed), pps.draw(UNITS, DOMAIN, 0.3, seed)
    rows = drawn[drawn.sampled]
    harsh = rng.random(len(rows)) < np.where(rows.task == "t00", 0.9, 0.2)
    first = np.where(harsh, 0, rng.integers(1, 3, len(rows)))
    again = rng.random(len(rows)) < twice
    who = np.r_[first, (first[again] + rng.integers(1, 3, again.sum())) % 3]
    rows = pd.concat([rows, rows[again]], ignore_index=True)
    y = rows.y + np.array(list(OFFSETS.values()))[who] + rng.normal(0, noise, len(rows))
    return pd.DataFrame({"id": rows.id, "rater": np.array(list(OFFSETS))[who], "y": y})


def estimate(labels, outcome=RATED, method="ht"):
    return pps.estimate(
        UNITS.drop(columns="y"), outcome, DOMAIN, "judge", method, labels=labels, id="id"
    )


@pytest.mark.parametrize("joined", [True, False])
def test_raters_who_agree_give_the_plain_figures(shared, tmp_path, capsys, joined):
    folder = shared / "cases" / "two_raters"
    files = (
        [folder / "units.csv", "--labels", folder / "labels.csv"]
        if joined
        else [folder / "merged.csv"]
    )
    line = [
        "estimate",
        *map(str, files),
        *["--outcome", "ok", "--domain", "topic", "--id", "id", "--method", "ht"],
    ]
    assert main(line) == 1 and "--rater" in capsys.readouterr().err
    assert main([*line, "--rater", "rater", "--out", str(tmp_path / "out.csv")]) == 0
    plain = pps.estimate(shared / "cases" / "plain.csv", "ok", "topic", method="ht").table
    assert_allclose(
        pd.read_csv(tmp_path / "out.csv")[["n", "estimate", "se"]], plain[["n", "estimate", "se"]]
    )


@pytest.mark.parametrize("twice", [0, 0.15])
@pytest.mark.parametrize("method", ["ht", pps.Multilevel(draws=400)])
def test_a_harsh_rater_does_not_bias_a_domain(twice, method):
    errors, covered, naive = [], [], []
    for seed in range(20):
        labels = ratings(seed, twice)
        result = estimate(labels, method=method)
        rows, true = pd.concat([result.table, result.rollup()]), np.r_[truth(UNITS), UNITS.y.mean()]
        errors.append(rows.estimate.iloc[0] - true[0])
        covered.append((rows.lower <= true) & (true <= rows.upper))
        naive.append(labels.y[labels.id < 100].mean() - true[0])
    assert abs(np.mean(errors)) < 0.15 and np.mean(naive) < -0.6
    assert np.mean(covered) > 0.91 and np.mean(covered, axis=0)[[0, -1]].min() >= 0.8


def test_offsets_and_agreement_are_found():
    results = [estimate(ratings(seed, twice=0.5)) for seed in range(20)]
    scores = np.array([(r.raters.offset - list(OFFSETS.values())) / r.raters.se for r in results])
    assert abs(scores.mean(axis=0)).max() < 0.7 and 0.7 < scores.std() < 1.3
    expected = UNITS.y.var() / (UNITS.y.var() + 0.25)
    assert np.mean([result.agreement for result in results]) == pytest.approx(expected, abs=0.02)


def test_disagreement_gives_a_fully_rated_table_an_error():
    rng = np.random.default_rng(0)
    labels = pd.concat(UNITS[["id", "y"]].assign(rater=name) for name in "ab")
    labels = labels.assign(y=labels.y + rng.normal(0, 0.5, len(labels))).reset_index(drop=True)
    assert_allclose(estimate(labels).table.se, 0.5 / np.sqrt(2 * 100), rtol=0.06)


def test_raters_who_never_meet_draw_a_warning_and_wide_intervals():
    labels = ratings(0, twice=0)
    labels["rater"] = np.where(labels.id < 800, "a", "b")
    with pytest.warns(pps.DataWarning, match="rated twice"):
        assert estimate(labels).table.se.min() > 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.assign(rater=t.rater.mask(t.index == 3)), "is empty"),
        (lambda t: pd.concat([t, t[:1]], ignore_index=True), "same unit twice"),
        (lambda t: t.drop_duplicates("id").assign(rater="a"), "1 rater"),
    ],
)
def test_ratings_that_cannot_be_told_apart_are_refused(change, message):
    with pytest.raises(pps.InputError, match=message):
        estimate(change(ratings(0)))


def test_the_report_lists_the_raters_from_the_harshest(tmp_path):
    labels = ratings(0).replace({"rater": {"a": "strict <one>"}})
    estimate(labels).report(tmp_path / "report.html")
    section = (tmp_path / "report.html").read_text("utf-8").split("<h3>The raters</h3>")[1]
    assert section.index("strict &lt;one&gt;") < section.index(">c<")


def test_offsets_errors_allow_for_raters_who_take_whole_clusters():
    rng, document, scores = np.random.default_rng(0), np.repeat(np.arange(60), 10), []
    for _ in range(40):
        y = rng.normal(size=60)[document] + rng.normal(size=600)
        table = {"id": range(600), "document": document, "rater": document % 2, "y": y}
        raters = pps.estimate(table, RATED, method="ht", id="id", cluster="document").raters
        scores.append(raters.offset[0] / raters.se[0])
    assert 0.7 < np.std(scores) < 1.35  # without the design effect it is above 2


def test_a_few_pairs_that_agree_by_luck_do_not_settle_the_offsets():
    rng, unit, covered = np.random.default_rng(0), np.r_[np.arange(300), np.arange(5)], []
    sample = pps.as_sample({"y": range(300)}, "y", None).take(unit)
    for _ in range(200):
        rater = np.r_[first := rng.integers(2, size=300), 1 - first[:5]]
        liked = rng.normal(size=300)[unit] + rng.normal(0, 0.5, 305) + 0.4 * rater > 0.2
        panel = fit_panel(replace(sample, outcome=1.0 * liked), unit, rater, 2, np.ones(305))
        missed = panel.offset[1] - (ndtr(0.2 / np.hypot(1, 0.5)) - 0.5)
        covered.append(abs(missed) < 1.96 * np.linalg.norm(panel.root[1]))
    assert np.mean(covered) > 0.9  # 0.67 if the five pairs' own noise is trusted


def test_a_strict_rater_is_not_corrected_for_where_everything_fails():
    rng, task = np.random.default_rng(0), np.repeat([0, 1], [1000, 200])
    strict = (task == 1) | (rng.random(1200) < 0.5)
    passed = (task == 0) & (rng.random(1200) < np.where(strict, 0.35, 0.65))
    table = {"id": range(1200), "task": task, "rater": strict, "y": 1.0 * passed}
    result = pps.estimate(table, RATED, "task", method="ht", id="id")
    average = (passed[(task == 0) & strict].mean() + passed[~strict].mean()) / 2
    assert_allclose(result.table.estimate, [average, 0], atol=0.002)  # not 0.15 for the second


def test_an_audit_does_not_drop_the_raters_errors_in_silence():
    with pytest.raises(pps.InputError, match="cannot allow for `rater`"):
        pps.audit(UNITS, RATED, DOMAIN, judge="judge", labels=ratings(0), id="id")
