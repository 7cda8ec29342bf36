"""Raters, a ratio and flagged units together, and with clusters, sizes and infinite populations."""

import runpy
import sys
import warnings
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from simulate import shared_items

import ppsmooth as pps
from ppsmooth._api.sample import checked_sample
from ppsmooth._options.calls import EstimateOptions
from tools import ROOT

with patch.object(sys, "path", [str(ROOT / "benchmarks"), *sys.path]), patch.dict("os.environ"):
    SIMULATED = runpy.run_path(str(ROOT / "benchmarks" / "estimands.py"))
NUMBERS = ["N", "n", "estimate", "se"]


def arguments(named, seed=0):
    options, rng = named.split(), np.random.default_rng(seed)
    return SIMULATED["call"](SIMULATED["units"](rng, options), options, rng)


def family(named, **changes):
    given = arguments(named) | changes
    return checked_sample(EstimateOptions(**given), True, given["flagged"])[0].sample.family


@pytest.mark.parametrize("setting", ["cluster", "infinite", "sizes"])
def test_the_whole_chain_covers(setting):
    domains, systems = SIMULATED["coverage"](f"per rater flagged {setting}", "direct", 15)
    assert domains > 0.9 and systems > 0.85


@pytest.mark.parametrize("setting", ["", "cluster", "sizes"])
def test_a_flagged_ratio_divides_two_estimated_totals(setting):
    given = arguments(f"per flagged {setting}")
    rows = arguments(f"per flagged {setting.replace('sizes', '')}")["data"]
    rest = rows[~rows.complaint].groupby(["system", "genre"]).y
    weight = (rest.transform("size") / rest.transform("count")).reindex(rows.index).fillna(1)
    weight = weight.mask(~rows.complaint, 5) if setting == "cluster" else weight
    totals = rows.dropna()[["y", "words"]].mul(weight, axis=0).groupby([rows.system, rows.genre])
    expected = totals.y.sum() / totals.words.sum()
    found = pps.estimate(**given, method="ht").table.estimate
    # Drawn by documents, the other units' weights add up to their number only roughly.
    assert_allclose(found, expected, rtol=0.02 if setting == "cluster" else 1e-9)


def test_sizes_give_what_the_whole_table_gives():
    pair, whole = (
        pps.estimate(**arguments(f"rater flagged {setting}"), method="greg").table
        for setting in ("sizes", "")
    )
    assert_allclose(pair[NUMBERS], whole[NUMBERS])


def test_the_order_of_the_rows_changes_nothing():
    given = arguments("per rater flagged cluster infinite")
    shuffled = given | {"data": given["data"].sample(frac=1, random_state=0)}
    first, second = (pps.estimate(**one, method="greg") for one in (given, shuffled))
    assert_frame_equal(first.table, second.table)


def test_flagged_units_add_their_own_error_in_an_infinite_population():
    rng = np.random.default_rng(0)
    bad = rng.random(4000) < 0.05
    table = pd.DataFrame({"bad": bad, "y": 10 * bad + rng.normal(size=4000)})
    found = pps.estimate(table, "y", method="ht", flagged="bad", population="infinite").table
    assert_allclose(found[["estimate", "se"]].T, [[table.y.mean()], [table.y.sem()]], rtol=0.04)


def test_a_ratio_of_an_infinite_population_rolls_up_with_the_weights_error():
    rng, task = np.random.default_rng(0), np.repeat([0, 1], 500)
    words = rng.exponential(10, 1000)
    table = pd.DataFrame({"task": task, "words": words})
    table["y"] = words * (0.1 + 0.5 * task + rng.normal(0, 0.01, 1000))
    rate = pps.Outcome("y", per="words")
    found = pps.estimate(table, rate, "task", method="ht", population="infinite").rollup()
    residual = table.y - table.y.sum() / words.sum() * words
    assert_allclose(found.se, np.sqrt(500 * residual.groupby(task).var().sum()) / words.sum())


def test_flagged_units_join_a_draw_of_whole_clusters():
    table = shared_items(items=300).assign(bad=lambda rows: rows.y > 3.5)
    drawn = pps.draw(table, ["system", "genre"], 0.2, cluster="document", flagged="bad")
    assert drawn.sampled[drawn.bad].all() and drawn.pi[drawn.bad].eq(1).all()
    assert drawn[~drawn.bad].groupby("document").sampled.nunique().eq(1).all()
    drawn["y"] = drawn.y.where(drawn.sampled)
    options = {"domain": ["system", "genre"], "cluster": "document", "flagged": "bad"}
    stated, read = (pps.estimate(drawn, "y", method="ht", pi=pi, **options) for pi in ("pi", None))
    assert_allclose(stated.table[NUMBERS], read.table[NUMBERS])
    assert any("12 clusters of 'document'" in text for text in read.assumptions)


def test_the_family_describes_the_labels_after_the_chain():
    assert family("flagged binary").binary
    scaled = family("flagged", outcome=pps.Outcome("y", scale=(-9, 9)))
    assert (scaled.low, scaled.high) == (-9, 9)
    corrected = family("rater binary")
    assert (corrected.low, corrected.high, corrected.binary) == (0, 1, True)
    graded = family("rater", outcome=pps.Outcome("y", scale=(-9, 9), rater="rater"))
    assert -9.5 < graded.low < -9 and 9 < graded.high < 9.8
    linearised = family("per", outcome=pps.Outcome("y", per="words", scale=(0, 1)))
    assert (linearised.low, linearised.high) == (-np.inf, np.inf)
    attempts = family("pass_at")
    assert (attempts.low, attempts.high, attempts.binary) == (0, 1, False)


def test_a_large_file_is_not_loaded_in_silence(tmp_path):
    given = arguments("per") | {"data": tmp_path / "units.csv", "method": "ht"}
    arguments("per")["data"].to_csv(given["data"], index=False)
    with pytest.raises(pps.InputError, match="`per` cannot be combined with `large`"):
        pps.estimate(**given, large=True)
    with patch("ppsmooth._frame.sources.wants_duckdb", return_value=True):
        with pytest.warns(pps.DataWarning, match="`per` needs it in memory"):
            pps.estimate(**given)
        with pytest.warns(pps.DataWarning, match="`flagged` needs it in memory"):
            pps.draw(given["data"], "system", 0.1, flagged="complaint")


def test_raters_of_one_unit_must_agree_on_its_denominator():
    given = arguments("per rater")
    given["data"]["words"] += given["data"].rater.fillna(0)
    with pytest.raises(pps.InputError, match="differ in 'words'"):
        pps.estimate(**given)


def test_flagged_labels_alone_never_stand_for_a_domain_in_a_rollup():
    given = arguments("per flagged sizes")
    rows = given["data"]
    given["data"] = rows[rows.complaint | (rows.system > 0) | (rows.genre > 0)]
    with warnings.catch_warnings(action="ignore", category=pps.DataWarning):
        found = pps.estimate(**given, method="ht").rollup("system")
    assert found.estimate.isna().tolist() == [True, False, False]
