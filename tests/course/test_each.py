"""Answers that rest on the domains' own labels: "direct" and `intervals="each"`."""

import pickle
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from simulate import hide, labelled_by, population, shared_items

import ppsmooth as pps
from ppsmooth._design.samples import every_unit
from ppsmooth.each import fab_bound
from ppsmooth.families import Family
from ppsmooth.own_labels import SmallSample, clopper_pearson
from ppsmooth.questions import averaging, combine_fit
from ppsmooth.sampling import poisson_sample, stratified_sample

pytestmark = pytest.mark.filterwarnings("ignore::ppsmooth.DataWarning")
TASKS = ["group", "task"]


def each(table, domain=TASKS, **options):
    return pps.estimate(table, "y", domain, intervals="each", **options)


def share_covered(fit, truth):
    return np.mean((fit.lower <= truth + 1e-12) & (truth - 1e-12 <= fit.upper))


def many_domains(outcome):
    domain = np.arange(len(outcome)).repeat(outcome.shape[1])
    return pps.as_population({"domain": domain, "y": 1.0 * outcome.ravel()}, "y", "domain")


@pytest.fixture(scope="module", params=["binary", "graded"])
def broken(request):
    table = population(request.param, size=200, between=0.1)
    table.loc[(table.task == "t00") & (table.index % 3 > 0), "y"] = table.y.quantile(0.02)
    return each(hide(table, 25), aux="judge")


@pytest.mark.parametrize("labels", [1, 5, 30])
@pytest.mark.parametrize(("mean", "pull"), [(0.9, 300), (0.2, 20), (0.5, 0)])
def test_a_pass_rate_is_covered_whatever_the_truth_and_the_prior(labels, mean, pull):
    counts, rates = np.arange(labels + 1), np.linspace(0.001, 0.999, 500)[:, None]

    def bound(side, tail):
        return clopper_pearson(counts / labels, labels, side, tail)

    lower, upper = (fab_bound(bound, side, 0.05, mean + 0 * counts, pull) for side in (-1, 1))
    coverage = (stats.binom.pmf(counts, labels, rates) * (lower <= rates) * (rates <= upper)).sum(1)
    assert coverage.min() >= 0.95 - 1e-9


def test_a_threshold_agrees_with_the_table(broken):
    for row in (0, 5):
        ends = broken.table.loc[row, ["lower", "upper"]]
        chances = [broken.probability_below(end).probability[row] for end in ends]
        assert_allclose(chances, [0.025, 0.975])
    rolled = broken.rollup("group")
    assert_allclose(broken.probability_below(rolled.lower[0], "group").probability[0], 0.025)


def test_the_estimates_of_sums_are_the_sums_of_the_tables(broken):
    table, gap = broken.table, broken.difference("t00", "t01")
    assert_allclose(broken.rollup("group").estimate, table.groupby("group").estimate.mean())
    assert_allclose(gap.estimate, table.estimate[0] - table.estimate[1])
    assert (gap.upper < 0) == (gap.probability < 0.025)
    pairs = broken.compare("task")
    assert pairs.lower[0] <= gap.lower and gap.upper <= pairs.upper[0]


def test_ranks_and_the_finding_claim_no_more_than_the_labels(broken):
    ranks = broken.ranks().set_index("task")
    assert ranks["rank"].idxmax() == "t00"
    clearly_above = sum(broken.difference(task, "t00").lower > 0 for task in ranks.index[:-1])
    assert 1 < ranks.lower["t00"] <= 1 + clearly_above and ranks.upper["t00"] == 16
    assert "t00" in str(broken) and pickle.loads(pickle.dumps(broken)).rollup().lower.notna().all()


def test_pairs_that_all_agree_leave_room_for_a_change():
    table = shared_items("binary", systems=1, items=300)
    both = pd.concat([table, table.assign(system="s1")], ignore_index=True)
    drawn = labelled_by(pps.draw(both, "system", 0.05, cluster="item"))
    gap = each(drawn, "system", cluster="item").difference("s0", "s1")
    assert 0.15 < gap.upper < 0.3 and -0.3 < gap.lower < -0.15  # the rule of three gives 0.2


@pytest.mark.parametrize("kind", ["binary", "graded"])
def test_a_question_about_a_domain_without_labels_is_refused_by_name(kind):
    table = hide(population(kind))
    result = each(table.assign(y=table.y.mask(table.task == "t01")))
    questions = [
        result.ranks,
        lambda: result.difference("t00", "t01"),
        lambda: result.compare("task"),
    ]
    for ask in questions:
        with pytest.raises(pps.InputError, match="no labels in.*t01"):
            ask()
    assert_array_equal(result.probability_below(0.5).probability.isna(), np.arange(16) == 1)
    group = result.rollup("group").iloc[0]
    assert "no labels" in group.note
    assert group.upper - group.lower > 0.25 if kind == "binary" else np.isnan(group.lower)


def test_a_fully_labelled_table_is_ranked_exactly():
    table = pd.DataFrame({"task": list("aabbccdd"), "y": [1, 1, 1, 1, 0, 1, 0, 0]})
    ranks = each(table, "task").ranks()
    expected = [[1.5, 1, 2, 0.5, 0], [1.5, 1, 2, 0.5, 0], [3, 3, 3, 0, 0], [4, 4, 4, 0, 1]]
    assert_allclose(ranks[["rank", "lower", "upper", "p_first", "p_last"]], expected)


@pytest.mark.parametrize("kind", ["binary", "graded"])
@pytest.mark.parametrize("cluster", [None, "item"])
@pytest.mark.parametrize("method", ["greg", "direct"])
def test_no_answer_jumps_when_one_chance_moves_a_little(kind, cluster, method):
    drawn = labelled_by(pps.draw(shared_items(kind), ["system", "genre"], 0.3, cluster=cluster))
    moved = drawn.copy()
    moved.loc[drawn.sampled.idxmax(), "pi"] *= 1.01
    roles = {"aux": "judge", "pi": "pi", "cluster": cluster, "method": method}
    results = [each(one, ["system", "genre"], **roles) for one in (drawn, moved)]
    for ask in (lambda r: r.table, lambda r: r.rollup(), lambda r: r.compare("system")):
        before, after = (ask(one).upper - ask(one).lower for one in results)
        assert_allclose(after, before, rtol=0.005)


def test_a_long_tailed_cost_is_covered_or_warned_of():
    costs = many_domains(np.random.default_rng(0).lognormal(0, 2, (600, 300)))
    sample = replace(stratified_sample(costs, 0.1), family=Family(0, np.inf))
    assert share_covered(SmallSample().fit(sample), costs.truth) > 0.92
    table = pd.DataFrame({"domain": sample.domain, "y": -sample.outcome})
    with warnings.catch_warnings(action="ignore"):
        result = pps.estimate(table, "y", "domain", method="direct", population="infinite")
    assert any("long a tail" in text for text in result.warnings)


def test_a_noisy_domain_does_not_widen_the_others():
    noise = np.random.default_rng(0).normal(size=(8, 100))
    quiet, mixed = (many_domains(noise * np.r_[sd, np.ones(7)][:, None]) for sd in (3, 300))
    fits = [SmallSample().fit(stratified_sample(one, 0.15)) for one in (quiet, mixed)]
    assert_allclose(fits[1].se[1:], fits[0].se[1:])


def test_the_bias_of_weighted_means_does_not_add_up_unseen():
    rng = np.random.default_rng(0)
    passes = many_domains(rng.random((60, 100)) < 0.6)
    overall, covered = averaging(passes.domains, np.zeros(60, int)), []
    for _ in range(30):
        fit = SmallSample().fit(poisson_sample(passes, 0.1, 10 - 9 * passes.outcome, rng))
        covered.append(share_covered(combine_fit(fit, overall), overall @ passes.truth))
    assert np.mean(covered) >= 0.9


def test_a_sum_of_wald_intervals_is_the_textbooks():
    fit = pps.HT().fit(stratified_sample(pps.as_population(population(), "y", TASKS), 0.3))
    weights = np.random.default_rng(0).normal(size=(3, 16))
    found = combine_fit(fit, sparse.csr_array(weights))
    se = np.sqrt(weights**2 @ fit.se**2)
    assert_allclose(
        [found.lower, found.upper], stats.norm.interval(0.95, weights @ fit.estimate, se)
    )


@pytest.mark.parametrize("infinite", [False, True])
def test_the_overall_total_of_one_domain_is_gregs(infinite):
    whole = pps.as_population(population().assign(all=0), "y", "all", "judge")
    sample = replace(stratified_sample(whole, 0.2), infinite=infinite)
    total, ppi = (
        sample.design.total(sample.outcome, every_unit(sample).aux[:, 0]),
        pps.PPI().fit(sample),
    )
    assert_allclose([total.estimate, total.variance**0.5], 960 * np.r_[ppi.estimate, ppi.se])
    assert 100 < total.freedom <= 191
