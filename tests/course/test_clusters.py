"""Estimates from whole clusters, against R's survey package, textbook formulas and simulation."""

import warnings
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from simulate import hide, labelled_by, population, shared_items, truth

import ppsmooth as pps

DOMAIN = ["system", "genre"]


def covers(rows, truth):
    return ((rows.lower <= np.ravel(truth)) & (np.ravel(truth) <= rows.upper)).mean()


@pytest.mark.parametrize("with_pi", [False, True])
@pytest.mark.parametrize("drawn_by", ["segment", "document"])
def test_ht_on_whole_clusters_matches_the_survey_package(wmt23, shared, drawn_by, with_pi):
    drawn = pd.read_csv(shared / "oracles" / "wmt23_cluster_samples.csv.gz")
    table = wmt23.assign(mqm=wmt23.mqm.where(drawn[drawn_by] == 1), pi=drawn[f"{drawn_by}_pi"])
    result = pps.estimate(
        table,
        "mqm",
        DOMAIN,
        method="ht",
        pi="pi" if with_pi else None,
        cluster=["document", "segment"],
    )
    oracle = pd.read_csv(shared / "oracles" / "clusters.csv").query("cluster == @drawn_by")
    expected = {what: rows.sort_values(DOMAIN) for what, rows in oracle.groupby("what")}
    gaps = [
        result.difference({"system": name}, {"system": "ANVITA"})
        for name in expected["system minus ANVITA"].system
    ]
    found = {
        "domain": result.table.sort_values(DOMAIN),
        "system": result.rollup("system").sort_values("system"),
        "overall": result.rollup(),
        "system minus ANVITA": pd.DataFrame(gaps),
    }
    assert found.keys() == expected.keys()
    for what, rows in found.items():
        assert_allclose(rows[["estimate", "se"]], expected[what][["estimate", "se"]], atol=1e-6)


def test_an_infinite_population_has_the_textbook_errors():
    table = shared_items()
    wide = table.pivot(index="item", columns="system", values="y")
    plain, paired, clustered = (
        pps.estimate(table, "y", "system", method="ht", population="infinite", cluster=cluster)
        for cluster in (None, "item", "document")
    )
    assert_allclose(plain.table.se, wide.sem())
    assert_allclose(plain.difference("s1", "s0").se, np.hypot(*wide.sem()[:2]))
    assert_allclose(paired.table.se, wide.sem())
    gap = paired.difference("s1", "s0")
    assert_allclose([gap.lower, gap.upper], stats.ttest_rel(wide.s1, wide.s0).confidence_interval())
    assert_allclose(clustered.table.se, wide.groupby(wide.index // 5).mean().sem())


@pytest.mark.parametrize("kind", ["graded", "binary"])
def test_the_default_gives_a_fully_scored_table_about_the_textbook_errors(kind):
    table = shared_items(kind, items=300)
    default, plain = (
        pps.estimate(table, "y", "system", method=method, population="infinite", cluster="item")
        for method in ("auto", "ht")
    )
    for ask in (lambda r: r.table, lambda r: r.rollup(), lambda r: r.compare("system")):
        assert_allclose(ask(default).se, ask(plain).se, rtol=0.25)


@pytest.mark.parametrize("kind", ["graded", "binary"])
def test_answers_from_whole_clusters_cover(kind):
    table = shared_items(kind, items=300)
    systems = table.groupby("system").y.mean()
    gaps = [a - b for a, b in combinations(systems, 2)]
    method, covered = (pps.Logistic if kind == "binary" else pps.Multilevel)(draws=500), []
    for seed in range(40):
        drawn = labelled_by(pps.draw(table, DOMAIN, 0.15, seed, cluster="item"))
        with warnings.catch_warnings(action="ignore", category=pps.DataWarning):
            result = pps.estimate(drawn, "y", DOMAIN, "judge", method, "pi", cluster="item")
        covered.append(
            [
                covers(result.table, table.groupby(DOMAIN).y.mean()),
                covers(result.rollup("system"), systems),
                covers(result.rollup(), table.y.mean()),
                covers(result.compare("system"), gaps) == 1,
            ]
        )
    assert np.min(np.mean(covered, axis=0)) >= 0.87


def test_comparisons_use_the_pairing_and_hold_together():
    drawn = labelled_by(pps.draw(shared_items(items=600), DOMAIN, 0.2, cluster="item"))
    result = pps.estimate(drawn, "y", DOMAIN, method="ht", cluster="item")
    pairs, alone = result.compare("system"), result.difference({"system": "s0"}, {"system": "s1"})
    assert list(pairs) == ["first", "second", "estimate", "se", "lower", "upper"]
    assert list(zip(pairs["first"], pairs.second, strict=True)) == list(
        combinations(["s0", "s1", "s2", "s3"], 2)
    )
    assert_allclose(pairs.loc[0, ["estimate", "se"]].astype(float), [alone.estimate, alone.se])
    assert alone.se < 0.85 * np.hypot(*result.rollup("system").se[:2])
    tukey = stats.studentized_range.ppf(0.95, 4, 117) / np.sqrt(2)
    assert_allclose((pairs.upper - pairs.estimate) / pairs.se, tukey, rtol=0.04)


@pytest.mark.parametrize("kind", ["graded", "binary"])
def test_own_intervals_cover_the_odd_domain(kind):
    table = population(kind, groups=5, tasks=6, size=100, between=0.05)
    odd = table.task == "t00"
    table.loc[odd, "y"] = (
        table.y[odd] + 1.2 if kind == "graded" else table.y[odd] * (table.index[odd] % 3 == 0)
    )
    method, covered = (pps.Logistic if kind == "binary" else pps.Multilevel)(draws=200), []
    for seed in range(40):
        with warnings.catch_warnings(action="ignore", category=pps.DataWarning):
            results = [
                pps.estimate(hide(table, 10, seed), "y", "task", None, method, intervals=intervals)
                for intervals in ("average", "each")
            ]
        covered.append([covers(result.table[:1], truth(table)[0]) for result in results])
    average, each = np.mean(covered, axis=0)
    assert average < each and each >= 0.87
    assert "on average" in str(results[0].assumptions) and "by itself" in str(
        results[1].assumptions
    )


@pytest.mark.parametrize("method", ["fh", "pp-ts"])
def test_a_smoothers_overall_mean_does_not_inherit_its_bias(method):
    table, covered = population("skewed", groups=6, tasks=6, size=150), []
    for seed in range(60):
        with warnings.catch_warnings(action="ignore", category=pps.DataWarning):
            result = pps.estimate(hide(table, 25, seed), "y", ["group", "task"], "judge", method)
        covered.append(covers(result.rollup(), table.y.mean()))
    assert np.mean(covered) >= 0.87
