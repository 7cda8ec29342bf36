"""The mixed model in both families, against algebra and simulation."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from simulate import ROLES, hide, labelled_by, population, shared_items, truth

import ppsmooth as pps
from ppsmooth._design.effects import crossed_columns
from ppsmooth._design.samples import every_unit
from ppsmooth._numerics import equations
from ppsmooth.crossed import label_influence, measure_noise
from ppsmooth.default import fit_model
from ppsmooth.families import binary_values
from ppsmooth.sampling import observe, poisson_probabilities, stratified_sample
from ppsmooth.terms import learned_prediction
from ppsmooth.weights import likelihood_weights


def units(*arguments, **options):
    return pps.as_population(population(*arguments, **options), **ROLES)


def test_crossing_is_recognised_and_can_be_overridden(wmt23, mmlu_pro):
    crossed = pps.as_population(wmt23, "mqm", ["system", "genre"]).domains
    nested = pps.as_population(mmlu_pro, "correct", ["category", "source"]).domains
    assert (crossed_columns(crossed), crossed_columns(nested)) == (["genre"], [])
    assert (crossed_columns(crossed, False), crossed_columns(nested, "source")) == ([], ["source"])


def test_the_column_order_of_crossed_factors_does_not_matter():
    table = hide(population(groups=3, tasks=6, crossed=True))
    tables = [
        pps.estimate(table, "y", domain, "judge", "multilevel").table.sort_values(["group", "task"])
        for domain in (["group", "task"], ["task", "group"])
    ]
    assert_allclose(tables[0].estimate, tables[1].estimate, atol=0.1 * tables[0].se.mean())


def test_influence_is_the_jackknifes_and_gives_the_usual_variance():
    sample = stratified_sample(units(), 0.2)
    noise = measure_noise(sample, sample.outcome)
    assert_allclose(noise.design * noise.spread, pps.HT().fit(sample).se ** 2)
    weight = np.random.default_rng(0).uniform(1, 9, len(sample.outcome))
    y, w = sample.outcome[sample.domain == 0], weight[sample.domain == 0]
    without = [np.average(np.delete(y, j), weights=np.delete(w, j)) for j in range(len(y))]
    found = label_influence(sample, sample.outcome, weight)[sample.domain == 0]
    assert_allclose(found, (len(y) - 1) * (np.average(y, weights=w) - without))


def weights_of(sample):
    return pps.Logistic().model(sample).weight


def divided_out(sample):
    rows = every_unit(sample)
    aux, prediction = learned_prediction(sample, rows, np.ones(len(sample.pi)))
    return likelihood_weights(sample, rows, aux, prediction)[1]


def test_a_stratified_sample_is_not_reweighted():
    assert_allclose(weights_of(stratified_sample(units("binary"), 0.2)), 1)


@pytest.mark.parametrize(
    ("labels", "expected"),
    [([0, 0], (0, 1)), ([1], (0, 1)), ([0, 100], (0, 100)), ([-5, 0], (-5, 0))]
    + [([1, 2] * 15, (1, 2)), ([4, 5], None), ([5, 5], None), ([0, 0.5, 1], None)],
)
def test_what_counts_as_binary(labels, expected):
    assert binary_values(np.array(labels, dtype=float)) == expected


@pytest.mark.parametrize("kind", ["binary", "skewed", "graded"])
def test_joint_draws_agree_with_the_estimates(kind):
    estimator = pps.Multilevel() if kind == "graded" else pps.Logistic()
    fit = estimator.fit(stratified_sample(units(kind, crossed=True), 0.2))
    draws = fit.draw(4000, np.random.default_rng(0))
    assert np.max(np.abs(draws.mean(axis=0) - fit.estimate) / fit.se) < 0.1
    assert np.median(draws.std(axis=0) / fit.se) == pytest.approx(1, abs=0.05)
    ends = np.quantile(draws, [0.025, 0.975], axis=0)
    assert np.all(np.abs([fit.lower, fit.upper] - ends) < 0.2 * (fit.upper - fit.lower))


def test_domain_means_of_the_auxiliary_nearly_replace_the_units():
    sample = stratified_sample(units("binary", size=300), 0.1)
    whole, means = (pps.Logistic().fit(s) for s in (sample, replace(sample, unlabelled=None)))
    gaps = np.abs(whole.estimate - means.estimate) / whole.se
    assert gaps.mean() < 0.2 and gaps.max() < 0.5


@pytest.mark.parametrize("kind", ["binary", "graded"])
def test_sampling_that_follows_the_outcome_leaves_no_bias(kind):
    estimator = pps.Logistic() if kind == "binary" else pps.Multilevel()
    whole, rng = units(kind, groups=5, tasks=6, size=120), np.random.default_rng(0)
    pi = poisson_probabilities(np.where(whole.outcome > 0, 1.0, 4.0), 0.1)
    samples = [observe(whole, rng.random(len(pi)) < pi, pi) for _ in range(50)]
    fits = [estimator.fit(sample) for sample in samples]
    errors = np.array([fit.estimate - whole.truth for fit in fits])
    blind = estimator.fit(replace(samples[0], pi=np.full(len(samples[0].pi), 0.1)))
    assert abs(errors.mean()) < 0.15 * abs(np.mean(blind.estimate - whole.truth))
    assert np.mean([(f.lower <= whole.truth) & (whole.truth <= f.upper) for f in fits]) > 0.93


def test_the_overall_mean_holds_when_the_noisy_domains_are_the_high_ones():
    # Weighing by precision pulls the mean down.
    rng, table = np.random.default_rng(0), population(groups=1, tasks=30, size=400, between=0)
    noisy = table.task < "t10"
    table["y"] = np.where(noisy, rng.normal(2, 8, len(table)), rng.normal(0, 0.5, len(table)))
    whole = pps.as_population(table, "y", "task")
    covered = []
    for seed in range(40):
        draws = pps.Multilevel().fit(stratified_sample(whole, 0.05, seed=seed)).draw(400, rng)
        lower, upper = np.quantile(draws.mean(axis=1), [0.025, 0.975])
        covered.append(lower <= whole.truth.mean() <= upper)
    assert np.mean(covered) >= 0.9


@pytest.mark.parametrize("method", ["auto", "direct"])
@pytest.mark.parametrize("labels", [[5.0] * 10, [5.0] * 9 + [6.5], [3, 4, 4, 5, 2, 4, 5, 5, 1, 4]])
def test_an_interval_does_not_depend_on_the_origin(method, labels):
    table = pd.DataFrame({"task": "only", "y": labels + [np.nan] * 90})
    with warnings.catch_warnings(action="ignore", category=pps.DataWarning):
        low, high = (
            pps.estimate(table.assign(y=table.y + shift), "y", "task", method=method).table
            for shift in (0, 100)
        )
    assert_allclose(high[["estimate", "lower", "upper"]] - 100, low[["estimate", "lower", "upper"]])


def test_a_lone_domain_gets_about_students_interval():
    y = np.random.default_rng(0).normal(size=2000)
    table = pd.DataFrame({"task": "only", "y": np.where(np.arange(2000) < 60, y, np.nan)})
    found = pps.estimate(table, "y", "task", method="multilevel").table.iloc[0]
    expected = stats.ttest_1samp(y[:60], 0).confidence_interval()
    assert_allclose([found.lower, found.upper], expected, atol=0.35 * stats.sem(y[:60]))


@pytest.mark.parametrize("kind", ["graded", "binary"])
def test_useless_and_far_off_auxiliaries_change_little(kind):
    rng, table = np.random.default_rng(0), hide(population(kind, 5, 6, 200), 20)
    noise = pd.DataFrame(rng.normal(size=(len(table), 30))).add_prefix("noise")
    far = table.judge + 200 * (rng.random(len(table)) < 0.003)
    plain, *others = (
        pps.estimate(data, "y", ["group", "task"], aux).table
        for data, aux in [
            (table, "judge"),
            (table.join(noise), ["judge", *noise]),
            (table.assign(judge=far), "judge"),
        ]
    )
    for other in others:
        assert np.sqrt(np.mean(((other.estimate - plain.estimate) / plain.se) ** 2)) < 0.4


@pytest.mark.parametrize("kind", ["graded", "binary"])
def test_what_the_other_domains_predict_matches_a_refit(kind):
    sample = stratified_sample(units(kind, groups=4, tasks=6, size=400), 0.05)
    model = pps.Logistic() if kind == "binary" else pps.Multilevel()
    details = model.fit(sample).details
    for row in (0, 9, 22):
        without = model.fit(sample.take(sample.domain != row))
        assert abs(details.prior_mean[row] - without.estimate[row]) < 0.8 * without.se[row]
    assert np.all((details.own_weight > 0.05) & (details.own_weight < 0.95))


def test_domains_on_different_scales_are_covered():
    rng, table = np.random.default_rng(0), population(groups=3, tasks=10, size=400)
    table["y"] = rng.exponential(rng.lognormal(size=30).repeat(400))  # as latencies are
    whole = pps.as_population(table, "y", ["group", "task"])
    study = pps.run_study(whole, ["ht", pps.Multilevel(draws=500)], 0.05, replications=30)
    ht, mixed = study.summary.itertuples()
    assert mixed.coverage > 0.92 and mixed.rmse < 1.2 * ht.rmse


@pytest.mark.filterwarnings("ignore:The labelled units differ")
def test_a_rare_indicator_is_not_tamed_away():
    rng, table = np.random.default_rng(0), population(size=400, between=0.1)
    table["judge"] = 1.0 * (rng.random(len(table)) < np.where(table.task == "t00", 0.2, 0.005))
    table["y"] += 20 * table.judge
    helped, alone = (
        pps.estimate(hide(table, 60), "y", ["group", "task"], aux).table for aux in ("judge", None)
    )
    assert helped.se.mean() < 0.5 * alone.se.mean()
    assert np.max(np.abs(helped.estimate - truth(table)) / helped.se) < 4


@pytest.mark.filterwarnings("ignore:No variance")
def test_a_rollup_comes_from_the_domains_own_draws():
    result = pps.estimate(hide(population("skewed")), **ROLES)
    assert_allclose(result.rollup("group").estimate, result.table.groupby("group").estimate.mean())
    alone = result.rollup(["group", "task"])
    assert_allclose(alone[["lower", "upper"]], result.table[["lower", "upper"]], atol=1e-9)


@pytest.mark.parametrize("seed", range(10))
def test_the_logistic_fit_settles_when_a_few_far_off_units_hold_the_failures(seed):
    rng, rows = np.random.default_rng(seed), np.arange(600)
    prediction = rng.normal(0, 0.3, 600) - 30 * rng.random(600) * (rows < 12)
    success = 1.0 * ((rows == 0) | (rows >= 12) & (rows != 599))
    table = pd.DataFrame({"task": rows % 40, "y": success, "judge": prediction})
    table = pd.concat([table, table.assign(y=np.nan)])
    fitted = fit_model(pps.Logistic().model(pps.as_sample(table, "y", "task", "judge")))
    design, factor = fitted.problem.blocks.design, fitted.solution.factor

    def cost(b):
        return (
            np.sum(np.logaddexp(0, design @ b) - success * (design @ b)) + factor.prior @ b**2 / 2
        )

    mode = optimize.minimize(cost, np.zeros(design.shape[1]), method="L-BFGS-B").x
    assert np.abs((fitted.solution.coefficients - mode) / np.sqrt(factor.variances)).max() < 1.5


def test_weights_that_follow_the_outcome_alone_are_on_one_scale():
    whole = units("binary", size=300, between=1)
    sample = poisson_sample(whole, np.where(whole.outcome == 1, 1.0, 8.0))
    scale = weights_of(sample) / (1 / sample.pi - 1)
    assert np.ptp(scale) < 0.01 * scale.mean()


def poisson_sample(whole, measure, budget=0.15, seed=0):
    pi = poisson_probabilities(measure, budget)
    return observe(whole, np.random.default_rng(seed).random(len(pi)) < pi, pi)


def test_weights_that_follow_an_auxiliary_are_divided_out_and_known_for_every_unit():
    whole = units("binary", size=600)
    sample = poisson_sample(whole, np.exp(np.sin(whole.aux[:, 0])), 0.1)
    rows = every_unit(sample)
    weight, divided = weights_of(sample), divided_out(sample)
    assert np.log(weight).std() < 0.1 * np.log(sample.pi).std()
    gap = pd.Series(divided + np.sin(rows.aux[:, 0]))
    assert gap.groupby(rows.domain).std().mean() < 0.25 * divided.std()


def test_a_selection_on_the_outcome_that_differs_by_domain_keeps_its_weights():
    whole = units("binary", size=2000)
    favoured = whole.outcome == whole.domain % 2
    sample = poisson_sample(whole, np.where(favoured, 4.0, 1.0), 0.1)
    weight = weights_of(sample)
    assert np.corrcoef(np.log(weight), -np.log(sample.pi))[0, 1] > 0.7
    estimates = pps.Logistic().estimate_only(sample), sample.total(sample.outcome) / sample.labels
    model, unweighted = (np.sqrt(np.mean((one - whole.truth) ** 2)) for one in estimates)
    assert model < 0.2 * unweighted


@pytest.mark.parametrize("values", [2, 3])
def test_domains_that_differ_most_on_the_units_seldom_labelled_are_covered(values):
    rng, covered = np.random.default_rng(0), []
    table = population("binary", groups=4, tasks=10, size=300)
    table["judge"], domain = rng.integers(values, size=len(table)), np.arange(len(table)) // 300
    often = table.judge.to_numpy() == 1
    for seed in range(10):
        odds = rng.normal(0, [0.7, 0.2], (40, 2))[domain, 1 * often]
        table["y"] = 1.0 * (rng.logistic(odds) > 0)
        whole = pps.as_population(table, **ROLES)
        fit = pps.Logistic(draws=500).fit(poisson_sample(whole, 1.0 + 9 * often, 0.25, seed))
        covered.append((fit.lower <= whole.truth) & (whole.truth <= fit.upper))
    assert np.mean(covered) > 0.91


def test_a_domain_without_labels_is_as_unsure_of_its_seldom_labelled_units():
    whole = units("binary", size=600)
    pi = poisson_probabilities(np.exp(np.sin(whole.aux[:, 0])), 0.1)
    chosen, found = np.random.default_rng(0).random(len(pi)) < pi, []
    for kept in (True, whole.domain != 0):
        rows = every_unit(sample := observe(whole, chosen & kept, pi))
        found.append(divided_out(sample)[rows.domain == 0].mean())
    assert found[0] > 0.3 and found[1] == pytest.approx(found[0], abs=0.15)


def test_the_overall_mean_is_unbiased_when_failures_are_drawn_far_more_often():
    whole, errors = units("binary", tasks=12, size=80, between=0.8), []
    pi = poisson_probabilities(np.where(whole.outcome == 1, 1.0, 10.0), 0.1)
    for seed in range(240):  # the bias in sds then has a Monte Carlo error of 0.06
        sample = observe(whole, np.random.default_rng(seed).random(len(pi)) < pi, pi)
        fit = pps.Logistic(draws=200).fit(sample)
        errors.append(fit.estimate.mean() - whole.outcome.mean())
    assert abs(np.mean(errors)) < 0.35 * np.std(errors)
    counts = fit.draw(200, np.random.default_rng(0)) * 80
    assert_allclose(counts, counts.round(), atol=1e-9)


@pytest.mark.parametrize("kind", ["graded", "binary"])
def test_solving_in_parts_changes_no_estimate(kind, monkeypatch):
    table = shared_items(kind, systems=60, items=240)
    table = labelled_by(pps.draw(table, ["system", "genre"], 0.05))
    sample = pps.as_sample(table, "y", ["system", "genre"], "judge", cluster="item")
    model, fits = (pps.Logistic() if kind == "binary" else pps.Multilevel()).model(sample), []
    for wide, dense_entries, steps in [(100, 0, 3), (1000, 10**9, 2)]:
        monkeypatch.setattr(equations, "WIDE", wide)
        monkeypatch.setattr(equations, "DENSE_ENTRIES", dense_entries)
        assert len(fit_model(model).solution.factor.steps) == steps
        fit = model.fit()
        fits.append([fit.estimate, fit.lower, fit.upper])
    assert_allclose(*fits, atol=1e-6)


@pytest.mark.parametrize(("ratio", "warned"), [(3, False), (60, True)])
def test_a_few_heavy_labels_draw_a_warning_and_a_wide_interval(ratio, warned):
    table, covered = population("binary", size=200), []
    table["length"] = np.where(table.judge > table.judge.median(), 1.0, ratio)
    for seed in range(25):
        drawn = pps.draw(table, ROLES["domain"], 0.1, seed, allocation="poisson", by="length")
        with warnings.catch_warnings(action="ignore"):
            result = pps.estimate(
                labelled_by(drawn), **ROLES, method=pps.Logistic(draws=300), pi="pi"
            )
        overall = result.rollup().iloc[0]
        covered.append(overall.lower <= table.y.mean() <= overall.upper)
    assert any("so unequal" in text for text in result.warnings) == warned
    assert np.mean(covered) >= 0.88
