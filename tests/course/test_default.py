"""Each piece of the default, on a table that needs it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from simulate import ROLES, hide, population, shared_items, truth

import ppsmooth as pps
from ppsmooth import default
from ppsmooth.auto import default_estimator
from ppsmooth.clusters import cluster_sample
from ppsmooth.sampling import observe, stratified_sample

pytestmark = pytest.mark.filterwarnings("ignore::ppsmooth.DataWarning")


def samples_of(table, budget, count=20):
    whole = pps.as_population(table, **ROLES)
    return whole.truth, [stratified_sample(whole, budget, seed=100 + k) for k in range(count)]


def coverage(fits, means):
    return np.mean([(fit.lower <= means) & (means <= fit.upper) for fit in fits], axis=0)


@pytest.mark.parametrize("kind", ["binary", "graded"])
def test_a_broken_domain_is_named_and_keeps_its_drop(kind):
    table = population(kind, 5, 6, 300, between=0.1)
    before = truth(table)[7]
    table.loc[(table.task == "t07") & (table.index % 5 < 3), "y"] = table.y.quantile(0.02)
    means, samples = samples_of(table, 0.1, 10)
    models = [default_estimator(sample).model(sample) for sample in samples]
    mixture, normal = (
        [replace(model, unusual_share=share).fit() for model in models] for share in (0.05, 0)
    )
    seen = [
        np.mean([before - fit.estimate[7] for fit in fits]) / (before - means[7])
        for fits in (mixture, normal)
    ]
    chances = np.mean([fit.details.unusual for fit in mixture], axis=0)
    assert seen[0] > max(0.8, seen[1] + 0.1)
    assert chances[7] > 0.7 and np.delete(chances, 7).max() < 0.15


@pytest.mark.parametrize("kind", ["binary", "graded", "skewed"])
def test_nudging_one_chance_changes_next_to_nothing(kind):
    table = hide(population(kind, size=120)).assign(pi=0.1)
    nudged = table.assign(pi=table.pi.mask(table.index == table.y.first_valid_index(), 0.101))
    first, second = (pps.estimate(rows, **ROLES, pi="pi") for rows in (table, nudged))
    assert_allclose(second.table.se, first.table.se, rtol=0.02)
    assert_allclose(second.rollup().se, first.rollup().se, rtol=0.03)


def test_a_stated_scale_reaches_the_model():
    table = hide(population("binary", between=1.5))
    table["y"] = (4 + table.y).mask(table.task == "t00")
    guessed, stated = (
        pps.estimate(table, outcome, ["group", "task"])
        for outcome in ("y", pps.Outcome("y", scale=(1, 5)))
    )
    assert (guessed.method, stated.method) == ("logistic", "multilevel")
    assert stated.table.lower.min() < 4 <= guessed.table.lower.min()


def test_a_cost_with_a_long_tail_is_covered_and_stays_positive():
    rng, table = np.random.default_rng(0), population(groups=5, tasks=6, size=300)
    level, score = table.groupby("task").y.transform("mean").values, rng.normal(size=len(table))
    table["y"], table["judge"] = np.exp(level + 2 * np.array([score, rng.normal(0.7 * score, 0.7)]))
    means, samples = samples_of(table, 0.1)
    fits = [default_estimator(sample).fit(sample) for sample in samples]
    assert coverage(fits, means).mean() > 0.92 and min(fit.lower.min() for fit in fits) > 0


def test_an_outcome_that_is_mostly_zero_is_covered():
    means, samples = samples_of(population("skewed", 5, 6, 150), 0.1)
    assert coverage([pps.Logistic().fit(sample) for sample in samples], means).mean() > 0.93


def test_labels_that_agree_do_not_make_a_domain_noiseless():
    table = population(groups=5, tasks=8, size=100, between=0.2)
    table["y"] = 3 + (0.5 * table.y).round()
    means, samples = samples_of(table, 0.04)
    fits = [pps.Multilevel(aux=[]).fit(sample) for sample in samples]
    assert all(fit.se.min() > 0.4 * np.median(fit.se) for fit in fits)
    assert coverage(fits, means).mean() > 0.92


def test_doubt_about_the_domains_variance_lengthens_the_far_domains_intervals(monkeypatch):
    sample = samples_of(population(groups=1, tasks=8, between=0.3), 0.1, 1)[1][0]
    model = replace(pps.Multilevel(aux=[]).model(sample), benchmark=False, noise_level=None)
    fit = model.fit()
    monkeypatch.setattr(default, "prasad_rao", lambda own, shift: 0)
    gained, distance = fit.se / model.fit().se, np.abs(fit.details.residual)
    assert gained[distance.argmax()] > 1.05 > gained[distance.argmin()] >= 1


def test_benchmarking_mends_a_model_that_is_wrong_everywhere():
    whole, rng = pps.as_population(population(size=400), **ROLES), np.random.default_rng(5)
    pi = np.where(whole.outcome < 0, 0.3, 0.1)
    model = pps.Multilevel().model(observe(whole, rng.random(len(pi)) < pi, pi))
    blind = replace(model, weight=np.ones(len(model.weight)))
    alone, benchmarked = (
        replace(blind, benchmark=on).fit().estimate.mean() - whole.outcome.mean()
        for on in (False, True)
    )
    assert abs(benchmarked) < 0.25 * abs(alone)


def test_labels_that_were_sure_to_be_drawn_stand_for_no_other_unit():
    table = population("binary", size=200)
    table["pi"] = np.where(table.y == 0, 1, 0.1)
    table["y"] = table.y.where(np.random.default_rng(3).random(len(table)) < table.pi)
    found = pps.estimate(table, **ROLES, pi="pi").table
    assert_allclose(found.estimate, truth(table.fillna({"y": 1})), atol=0.02)


@pytest.mark.parametrize("slope", [1, 0])
def test_a_perfect_or_constant_auxiliary_is_taken(slope):
    table = population()
    found = pps.estimate(hide(table.assign(judge=slope * table.y)), **ROLES).table
    assert np.all(np.abs(found.estimate - truth(table)) < 4 * found.se + 1e-3)
    assert (found.se.max() < 0.01) == bool(slope)


def test_a_fully_labelled_table_is_neither_modelled_nor_validated(monkeypatch):
    monkeypatch.setattr(pps.auto, "compare", None)
    result = pps.estimate(population(), **ROLES)
    pd.testing.assert_series_equal(result.table.lower, result.table.upper, check_names=False)
    assert_allclose(result.table.estimate, truth(population()))


def test_a_paired_design_does_not_shrink_the_systems_towards_each_other():
    table = shared_items(systems=8, items=300)
    table["y"] -= 0.27 * table.system.str[1].astype(
        int
    )  # leaves small gaps, which invite shrinking
    whole = pps.as_population(table, "y", ["system", "genre"], cluster="item")
    sample, system = cluster_sample(whole, 0.1), whole.domains.codes[:, 0]
    estimates = pps.Multilevel().fit(sample).estimate, sample.mean(sample.outcome)
    model, plain = (np.bincount(system, one).std() for one in estimates)
    assert model == pytest.approx(plain, rel=0.12)
