"""Hide the labels, call `pps.estimate` as an analyst would, and keep what it answered."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from cases import Case
from numpy.typing import NDArray

import ppsmooth as pps
from ppsmooth.domains import Mask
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


def _baselines(case: Case, budget: float, rng: np.random.Generator) -> Trial:
    chosen = case.choose(budget, rng)
    sample = observe(case.population, chosen)
    return Trial(chosen, {one.name: _baseline(one, sample) for one in (pps.HT(), pps.PPTS())})


def _with_auto(case: Case, budget: float, rng: np.random.Generator) -> AutoTrial:
    trial, domains = _baselines(case, budget, rng), case.population.domains
    result = case.estimate(case.hide(trial.chosen))
    if not np.array_equal(result.table[case.domain], domains.keys):
        raise RuntimeError("The result and the truth list the domains in different orders.")
    answers = {"auto": result.table[ANSWER].to_numpy().T} | trial.answers
    rollups = {
        (by or "overall", weights): _rollup_coverage(case, result, by, weights)
        for by in [*case.groupings, None]
        for weights in ("size", "equal")
    }
    reported = result.scores.loc[result.scores["chosen"], "mse"].item()
    stated = domains.weights(case.weights) @ result.table["se"].to_numpy() ** 2
    return AutoTrial(trial.chosen, answers, result.method, reported, stated, rollups)


@dataclass(frozen=True, eq=False)
class Grades:
    """One method's grades, with a value for each replication; NaN where it gave no answer."""

    rmse: NDArray
    coverage: NDArray
    interval_score: NDArray
    width: NDArray
    worst_tenth: float  # the mean coverage of the tenth of domains that are covered least
    missing: int  # estimates that it did not give


def graded(case: Case, answers: list[NDArray]) -> Grades:
    """Grade an answer for each replication, on every domain."""
    population, (estimate, lower, upper) = case.population, np.swapaxes(answers, 0, 1)
    slack, share = rounding_slack(population.outcome), population.domains.weights(case.weights)
    grades = grade(estimate, lower, upper, population.truth, LEVEL, slack)
    means = {name: average(values, share) for name, values in grades.items()}
    by_domain = np.sort(average(grades["coverage"].T))
    return Grades(
        rmse=np.sqrt(means["rmse"]),
        coverage=means["coverage"],
        interval_score=means["interval_score"],
        width=means["width"],
        worst_tenth=float(by_domain[: -(-len(by_domain) // 10)].mean()),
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
    case: Case, budget: float, replications: int, seed: int = 0, workers: int = 1, auto: bool = True
) -> Run:
    """Replicate on the samples that `pps.run_study` draws with the same seed."""
    task = partial(_with_auto if auto else _baselines, case)
    (trials,) = replicate(task, [budget], replications, seed, workers)
    return Run(case, budget, trials)
