"""Clusters at the door: drawing them, noticing them, and the designs that go wrong."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from simulate import labelled_by, shared_items

import ppsmooth as pps
from ppsmooth._cli import main

DOMAIN = ["system", "genre"]
UNITS = shared_items(items=300)


@pytest.fixture(scope="module")
def paired():
    return labelled_by(pps.draw(UNITS, DOMAIN, 0.2, cluster="item", id="id"))


def quietly(*arguments, **options):
    with warnings.catch_warnings(action="ignore", category=pps.DataWarning):
        return pps.estimate(*arguments, **options)


@pytest.mark.parametrize("cluster", ["item", "document", ["document", "item"]])
def test_a_draw_takes_whole_clusters_as_often_as_pi_says(cluster):
    table = shared_items(items=90)
    draws = [pps.draw(table, DOMAIN, 0.34, seed, cluster=cluster) for seed in range(150)]
    coarsest = table[np.ravel(cluster)[0]]
    assert all(drawn.sampled.groupby(coarsest).nunique().eq(1).all() for drawn in draws)
    taken, stated = (
        np.mean([drawn[name] for drawn in draws], axis=0) for name in ("sampled", "pi")
    )
    assert np.abs(taken - stated).max() < 4 * np.sqrt(0.25 / 150)
    assert taken.mean() == pytest.approx(0.34, abs=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_one_draw_for_each_system_with_one_seed_is_noticed(seed):
    drawn = pd.concat(
        pps.draw(own, "genre", 0.1, seed, id="item") for _, own in UNITS.groupby("system")
    )
    with pytest.warns(pps.DataWarning, match="'item'.*`cluster`"):
        pps.estimate(labelled_by(drawn), "y", DOMAIN, method="ht")


def test_independent_draws_are_not_taken_for_clusters():
    for seed in range(40):
        drawn = labelled_by(pps.draw(UNITS, DOMAIN, 0.05 + seed / 50, seed))
        assert pps.estimate(drawn, "y", DOMAIN, method="ht").warnings == []


def test_a_cluster_that_was_not_drawn_leaves_ht_as_it_is():
    drawn = labelled_by(pps.draw(UNITS, DOMAIN, 0.2))
    plain, named = (
        pps.estimate(drawn, "y", DOMAIN, method="ht", cluster=c) for c in (None, "item")
    )
    assert_allclose(named.table.se, plain.table.se)


def test_a_sheet_with_gaps_is_still_a_sample_of_clusters(tmp_path):
    units, path = UNITS.drop(columns="y"), tmp_path / "labels.csv"
    pps.draw(units, DOMAIN, 0.2, cluster="item", id="id", labels=path, outcome="y")
    sheet = pd.read_csv(path)
    assert (sheet["item"] != sheet["item"].shift()).sum() == sheet[
        "item"
    ].nunique()  # kept together
    answered = np.random.default_rng(0).random(len(sheet)) < 0.7
    sheet.assign(y=UNITS.y[sheet.id].where(answered).to_numpy()).to_csv(path, index=False)
    result = quietly(units, "y", DOMAIN, method="ht", labels=path, id="id", cluster="item")
    assert "drawn together" in str(result.assumptions)


def test_a_blank_cluster_is_refused(paired):
    with pytest.raises(pps.InputError, match="'item'"):
        pps.estimate(
            paired.assign(item=paired["item"].mask(paired.id == 7)), "y", DOMAIN, cluster="item"
        )


def test_probabilities_that_differ_within_a_whole_cluster_keep_it_the_sampling_unit(paired):
    uneven = paired.assign(pi=paired.pi * np.where(paired.system == "s0", 0.5, 1))
    even, found = (
        quietly(t, "y", DOMAIN, None, "ht", "pi", cluster="item") for t in (paired, uneven)
    )
    assert found.rollup().se.item() >= even.rollup().se.item()


def test_a_stratum_with_one_cluster_gets_no_false_precision():
    kept = UNITS.document.isin([0, *range(20, 28), *range(40, 48)])
    table = UNITS.assign(y=UNITS.y.where(kept))
    for method in ("ht", "auto"):
        with pytest.warns(pps.DataWarning, match="one cluster"):
            rows = pps.estimate(table, "y", DOMAIN, method=method, cluster="document").table
        lone, others = rows.se[rows.genre == "g0"], rows.se[rows.genre != "g0"]
        assert lone.isna().all() if method == "ht" else lone.min() > others.max()


def test_the_large_path_agrees_on_clusters(paired, tmp_path):
    pytest.importorskip("duckdb")
    UNITS.to_csv(tmp_path / "units.csv", index=False)
    drawn = pps.draw(tmp_path / "units.csv", DOMAIN, 0.2, cluster="item", id="id", large=True)
    assert sorted(drawn.id.astype(int)) == paired.id[paired.sampled].tolist()
    paired.to_csv(path := tmp_path / "labelled.csv", index=False)
    for method, slack in (("greg", 1e-9), ("auto", 0.05)):
        small, large = (
            pps.estimate(
                path, "y", DOMAIN, "judge", method, "pi", cluster=["document", "item"], large=large
            )
            for large in (False, True)
        )
        assert_allclose(large.table.estimate, small.table.estimate, atol=slack)
        assert_allclose(large.rollup().se, small.rollup().se, rtol=slack)
    with pytest.warns(pps.DataWarning, match="'item'.*`cluster`"):
        pps.estimate(path, "y", DOMAIN, method="ht", large=True)


def test_a_plan_shows_the_trade(paired):
    plan = pps.plan(paired, "y", DOMAIN, cluster="item", pi="pi", method="ht")
    rows = plan.table[plan.table.share.between(0.05, 0.5)]
    assert_allclose(rows.rmse, rows.unclustered_rmse, rtol=0.2)
    assert_allclose(rows.gap_rmse / rows.unclustered_gap_rmse, np.sqrt(1 - 0.5), atol=0.2)
    assert "by whole clusters" in str(plan)


def test_the_flags_reach_the_result_and_the_report(paired, tmp_path, capsys):
    paired.to_csv(tmp_path / "in.csv", index=False)
    line = (
        f"estimate {tmp_path / 'in.csv'} --outcome y --domain system genre --pi pi --cluster item"
    )
    line += f" --intervals each --compare system --below 1 --report {tmp_path / 'report.html'}"
    assert main(line.split()) == 0
    expected = pps.estimate(paired, "y", DOMAIN, pi="pi", cluster="item", intervals="each")
    printed, report = capsys.readouterr().out, (tmp_path / "report.html").read_text()
    assert "below 1" in printed and "by itself" in report and "s0" in report
    assert main([*line.replace(" --below 1", "").split(), "--out", str(tmp_path / "out.csv")]) == 0
    assert_allclose(pd.read_csv(tmp_path / "out.csv").lower, expected.compare("system").lower)


@pytest.mark.parametrize("with_sizes", [True, False])
@pytest.mark.parametrize("cluster", [None, "item", "document"])
def test_shared_items_are_noticed_in_the_labelled_rows_alone(cluster, with_sizes):
    table, domain = shared_items(items=600), ["system", "genre"]
    sizes = table.groupby(domain).size().rename("N").reset_index() if with_sizes else None
    drawn = pps.draw(table, domain, 0.1, cluster=cluster).query("sampled")
    with warnings.catch_warnings(action="ignore"):
        result = pps.estimate(drawn, "y", domain, method="ht", pi="pi", sizes=sizes)
    said = [text for text in result.warnings if "fall together" in text]
    assert len(said) == (cluster is not None) and all("'item'" in text for text in said)
