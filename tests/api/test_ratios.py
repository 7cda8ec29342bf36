"""Ratios of totals, against R's survey package, the textbook's formula and simulation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from simulate import PAPER, population

import ppsmooth as pps
from ppsmooth import logs
from ppsmooth._cli import main

DOMAIN, RATE = ["group", "task"], pps.Outcome("errors", per="words")
pytestmark = pytest.mark.filterwarnings("ignore:No variance can be estimated")


@pytest.fixture(scope="module")
def speech():
    rng, table = np.random.default_rng(0), population(size=150).rename_axis("id").reset_index()
    table["words"] = 1 + rng.poisson(rng.gamma(2, 3 + 4 * table.group.str[1].astype(int)))
    return table.assign(errors=rng.binomial(table.words, 1 / (1 + np.exp(2 - table.pop("y")))))


def sampled(table, seed=0, hidden=("errors",), budget=0.2):
    drawn = pps.draw(table, DOMAIN, budget, seed)
    return drawn.assign(**{name: drawn[name].where(drawn.sampled) for name in hidden})


def true_ratio(table, by, top="errors", bottom="words"):
    sums = table.groupby(by)[[top, bottom]].sum()
    return (sums[top] / sums[bottom]).to_numpy()


def test_the_direct_ratio_matches_the_survey_package(shared):
    asr = pd.read_csv(shared / "data" / "asr.csv.gz")
    drawn = pd.read_csv(shared / "oracles" / "asr_sample.csv.gz").iloc[:, -1] == 1
    table = asr.assign(errors=asr.errors.where(drawn), words=asr.words.where(drawn))
    found = pps.estimate(table, RATE, "speaker", method="ht").table
    expected = pd.read_csv(shared / "oracles" / "ratios.csv").sort_values("speaker")
    # Where no label has an error, R says 0 and the package that there is no variance to estimate.
    assert_allclose(found[["estimate", "se"]].fillna(0), expected[["estimate", "se"]], atol=1e-6)


def test_a_rollup_with_estimated_totals_is_the_combined_ratio(speech):
    drawn = sampled(speech, hidden=("errors", "words"))
    found = pps.estimate(drawn, RATE, DOMAIN, method="ht").rollup("group")
    for row, (_, own) in zip(
        found.itertuples(), drawn[drawn.sampled].groupby("group"), strict=True
    ):
        ratio = own.errors.sum() / own.words.sum()
        within = (own.errors - ratio * own.words).groupby(own.task).var()
        se = np.sqrt(np.sum(150**2 * 0.8 * within / 30)) / (5 * own.words.sum())
        assert_allclose([row.estimate, row.se], [ratio, se])


@pytest.mark.parametrize("method", [*PAPER, "eblup", "direct", "auto"])
def test_every_method_rolls_up_to_a_ratio_of_totals(speech, method):
    result = pps.estimate(sampled(speech), RATE, DOMAIN, "judge", method)
    overall, whole = result.rollup().iloc[0], speech.errors.sum() / speech.words.sum()
    assert abs(overall.estimate - whole) < 3.5 * overall.se
    assert len(result.compare("group")) == 6 and "errors per words" in result.summary
    if method in ("ht", "auto"):
        words = speech.groupby(DOMAIN).words.sum()
        assert_allclose(overall.estimate, np.average(result.table.estimate, weights=words))


def test_a_fully_labelled_table_gives_the_exact_ratios(speech):
    result = pps.estimate(speech, RATE, DOMAIN)
    assert_allclose(result.table.estimate, true_ratio(speech, DOMAIN))
    assert_allclose(result.rollup("group").upper, true_ratio(speech, "group"))


@pytest.mark.parametrize("metric", ["known words", "unknown words", "precision", "recall", "f1"])
def test_the_model_covers_a_ratio(speech, metric):
    actual, said = 1.0 * (speech.errors > 0.1 * speech.words), 1.0 * (speech.judge > -0.3)
    top, bottom = {
        "precision": (actual * said, said),
        "recall": (actual * said, actual),
        "f1": (2 * actual * said, actual + said),
    }.get(metric, (speech.errors, speech.words))
    table, covered = speech.assign(errors=top, words=bottom), []
    hidden = ["errors"] + ["words"] * (metric not in ("known words", "precision"))
    method = (pps.Logistic if metric in ("precision", "recall") else pps.Multilevel)(draws=400)
    for seed in range(30):
        result = pps.estimate(sampled(table, seed, hidden), RATE, DOMAIN, method=method)
        rows = pd.concat([result.table, result.rollup("group")])
        true = np.r_[true_ratio(table, DOMAIN), true_ratio(table, "group")]
        covered.append((rows.lower <= true) & (true <= rows.upper))
    assert np.mean(covered) > 0.9 and result.table.N.eq(150).all()


def test_denominators_may_come_back_in_the_sheet(speech, tmp_path, capsys):
    drawn = sampled(speech, hidden=("errors", "words"))
    drawn[["id", *DOMAIN]].to_csv(tmp_path / "units.csv", index=False)
    drawn[["id", "errors", "words"]].dropna().to_csv(tmp_path / "labels.csv", index=False)
    line = f"estimate {tmp_path / 'units.csv'} --outcome errors --per words --id id"
    line += " --domain group task"
    line += f" --labels {tmp_path / 'labels.csv'} --method ht --out {tmp_path / 'out.csv'}"
    assert main([*line.split(), "--report", str(tmp_path / "report.html")]) == 0
    assert_allclose(pd.read_csv(tmp_path / "out.csv").estimate, true_ratio(drawn, DOMAIN))
    assert "--per=words" in (tmp_path / "report.html").read_text()


def test_a_harness_list_is_a_ratio(shared):
    table = logs.read(shared / "cases" / "harness_lists", metric="inst_level_strict_acc")
    found = pps.estimate(table, pps.Outcome("score", per="score_count"))
    assert found.table.estimate.item() == pytest.approx(7 / 9)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (
            lambda t: t.assign(words=t.words.mask(t.sampled & (t.id < 99))),
            {},
            "denominator 'words' is empty",
        ),
        (lambda t: t.assign(words=-t.words), {}, "negative"),
        (
            lambda t: t.assign(words=t.words * (t.id >= 150), errors=t.errors * (t.id >= 150)),
            {},
            "no ratio",
        ),
    ],
)
def test_what_is_no_ratio_is_refused(speech, change, options, message):
    with pytest.raises(pps.InputError, match=message):
        pps.estimate(change(sampled(speech)), RATE, DOMAIN, **options)
