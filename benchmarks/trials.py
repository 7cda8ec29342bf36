"""Hide the labels, call `pps.estimate` as an analyst would, and keep what it answered."""

from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd
from cases import Case
from numpy.typing import NDArray
from scipy.stats import ttest_rel
from statsmodels.stats.multitest import multipletests

import ppsmooth as pps
from ppsmooth.auto import default_estimator
from ppsmooth.domains import Mask, Vector
from ppsmooth.each import with_own_intervals
from ppsmooth.own_labels import SmallSample
from ppsmooth.sampling import observe
from ppsmooth.study import average, grade, replicate, rounding_slack

LEVEL = 0.95
ANSWER = ["estimate", "lower", "upper"]


@dataclass(frozen=True, eq=False)
class Trial:
    """What came of one sample."""

    chosen: Mask  # the labelled rows, for the peers
    answers: dict[str, NDArray]  # by method: rows as in ANSWER, a column a domain; NaN if refused


@dataclass(frozen=True, eq=False)
class AutoTrial(Trial):
    """A trial with "auto" among the answers, and what else it reported."""

    method: str  # the choice of "auto"
    reported_mse: float  # its validation score
    stated_mse: float  # the mean square of its standard errors
    rollups: dict[tuple[str, str], float]  # by grouping and weighting: the share that covered
    paper_rollups: dict[tuple[str, str], float]  # the same by smoother and grouping, by size
    pairs: dict[str, float]  # how the comparison of the first column's groups fared


def _rollup_coverage(case: Case, result: pps.Result, by: str | None, weights: str) -> float:
    domains = result.table.assign(share=result.table["N"] if weights == "size" else 1, every="")
    domains["total"] = domains["share"] * case.population.truth
    sums = domains.groupby(by or "every")[["total", "share"]].sum()
    rolled = result.rollup(by, weights)
    truth = (sums["total"] / sums["share"]).loc[rolled[by] if by else [""]].to_numpy()
    slack = rounding_slack(case.population.outcome)
    return float(((rolled["lower"] - slack <= truth) & (truth <= rolled["upper"] + slack)).mean())


def _baseline(estimator: pps.Estimator, sample: pps.Sample) -> NDArray:
    try:
        fit = estimator.fit(sample, LEVEL)
    except pps.InputError:
        return np.full((3, len(sample.domains)), np.nan)
    return np.array([fit.estimate, fit.lower, fit.upper])


def _on_sample(case: Case, chosen: Mask, pi: Vector) -> Trial:
    sample = observe(case.population, chosen, pi)
    field = pps.HT(), pps.PPTS(), SmallSample()
    return Trial(chosen, {one.name: _baseline(one, sample) for one in field})


def _baselines(case: Case, budget: float, rng: np.random.Generator) -> Trial:
    return _on_sample(case, *case.draw(budget, rng))


def _paired_tests(case: Case, chosen: Mask, truth: pd.Series) -> int:
    """Count the gaps that paired t-tests on the clusters' means find, with Holm's correction."""
    means = case.table[chosen].pivot_table(case.outcome, case.drawn_by, case.domain[0])
    pairs = list(combinations(truth.index, 2))
    tests = [ttest_rel(means[first], means[second]) for first, second in pairs]
    found = multipletests(np.nan_to_num([test.pvalue for test in tests], nan=1), 1 - LEVEL, "holm")[
        0
    ]
    right = [
        test.statistic * (truth[a] - truth[b]) > 0
        for test, (a, b) in zip(tests, pairs, strict=True)
    ]
    return int(np.sum(found & right))


def _pair_grades(case: Case, result: pps.Result, chosen: Mask) -> dict[str, float]:
    column = case.domain[0]
    truth, pairs = case.table.groupby(column)[case.outcome].mean(), result.compare(column)
    gap = truth[pairs["first"]].to_numpy() - truth[pairs["second"]].to_numpy()
    alone = pd.DataFrame(
        map(
            result.difference,
            *([{column: name} for name in pairs[side]] for side in ("first", "second")),
        )
    )
    return {
        "each": np.mean((alone["lower"] <= gap) & (gap <= alone["upper"])),
        "together": np.all((pairs["lower"] <= gap) & (gap <= pairs["upper"])),
        "found": np.sum((pairs["lower"] > 0) & (gap > 0) | (pairs["upper"] < 0) & (gap < 0)),
        "by t-tests": _paired_tests(case, chosen, truth),
    }


def _paper_rollups(case: Case, table: pd.DataFrame) -> dict[tuple[str, str], float]:
    found = {}
    for method in ("fh", "pp-s", "tfh", "pp-ts"):
        with suppress(pps.InputError):
            result = case.estimate(table, method, pi="chance")
            for by in [*case.groupings, None]:
                found[method, by or "overall"] = _rollup_coverage(case, result, by, "size")
    return found


def _with_auto(case: Case, validate: bool, budget: float, rng: np.random.Generator) -> AutoTrial:
    (chosen, pi), domains = case.draw(budget, rng), case.population.domains
    table = case.hide(chosen).assign(chance=pi)
    # "auto" reports its default, so only the validation score needs the whole call.
    method = "auto" if validate else default_estimator(observe(case.population, chosen, pi))
    result = case.estimate(table, method, pi="chance")
    if not np.array_equal(result.table[case.domain], domains.keys):
        raise RuntimeError("The result and the truth list the domains in different orders.")
    # What `intervals="each"` does last, without fitting everything again.
    fitted = result._fitted
    each = with_own_intervals(fitted.sample, fitted.fit, LEVEL)
    answers = {"auto": result.table[ANSWER].to_numpy().T} | _on_sample(case, chosen, pi).answers
    answers["each"] = np.array([each.estimate, each.lower, each.upper])[:, fitted.place]
    rollups = {
        (by or "overall", weights): _rollup_coverage(case, result, by, weights)
        for by in [*case.groupings, None]
        for weights in ("size", "equal")
    }
    reported = result.scores.loc[result.scores["chosen"], "mse"].item() if validate else np.nan
    stated = domains.weights(case.weights) @ result.table["se"].to_numpy() ** 2
    paper = _paper_rollups(case, table) if validate and (case.score or case.drawn_by) else {}
    pairs = _pair_grades(case, result, chosen) if case.drawn_by else {}
    return AutoTrial(chosen, answers, result.method, reported, stated, rollups, paper, pairs)


@dataclass(frozen=True, eq=False)
class Grades:
    """One method's grades, with a value for each replication; NaN where it gave no answer."""

    rmse: NDArray
    coverage: NDArray
    interval_score: NDArray
    width: NDArray
    worst_tenth: (
        float  # the coverage of the tenth of domains that the other replications cover least
    )
    missing: int  # estimates that it did not give


def graded(case: Case, answers: list[NDArray]) -> Grades:
    """Grade an answer for each replication, on every domain."""
    population, (estimate, lower, upper) = case.population, np.swapaxes(answers, 0, 1)
    slack, share = rounding_slack(population.outcome), population.domains.weights(case.weights)
    grades = grade(estimate, lower, upper, population.truth, LEVEL, slack)
    means = {name: average(values, share) for name, values in grades.items()}
    halves = [average(grades["coverage"][start::2].T) for start in (0, 1)]
    tenth = -(-len(share) // 10)
    worst = [one[np.argsort(other, kind="stable")[:tenth]] for one, other in (halves, halves[::-1])]
    return Grades(
        rmse=np.sqrt(means["rmse"]),
        coverage=means["coverage"],
        interval_score=means["interval_score"],
        width=means["width"],
        worst_tenth=float(np.nanmean(worst)),
        missing=int(np.isnan(estimate).sum()),
    )


@dataclass(frozen=True, eq=False)
class Run:
    """Every replication of one population at one budget."""

    case: Case
    budget: float
    trials: list[Trial]

    def grades(self, method: str) -> Grades:
        return graded(self.case, [trial.answers[method] for trial in self.trials])

    @property
    def rollups(self) -> pd.DataFrame:
        """The roll-ups' coverage: a row a replication, a column a grouping and weighting."""
        return pd.DataFrame([trial.rollups for trial in self.trials])


def run_trials(
    case: Case,
    budget: float,
    replications: int,
    seed: int = 0,
    workers: int = 1,
    auto: bool = True,
    validate: bool = True,
) -> Run:
    """Replicate on the samples that `pps.run_study` draws with the same seed."""
    task = partial(_with_auto, case, validate) if auto else partial(_baselines, case)
    (trials,) = replicate(task, [budget], replications, seed, workers)
    return Run(case, budget, trials)
