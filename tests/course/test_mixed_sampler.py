"""The default's fit, against a long Gibbs run on the same terms with the priors written anew."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, sparse, stats
from scipy.special import expit, logit
from simulate import labelled_by, shared_items

import ppsmooth as pps

DOMAIN = ["system", "genre"]
UNUSUAL_SHARE, FIXED_SD = 0.05, 2.5


def metropolis(log_density, state, step, rng):
    """Move each entry by itself; `log_density` gives a value for each."""
    moved = state + step * rng.normal(size=np.shape(state))
    accept = np.log(rng.random(np.shape(state))) < log_density(moved) - log_density(state)
    return np.where(accept, moved, state)


def polya_gamma(linear, rng, terms=40):
    """Draw the precisions given which logistic labels are normal (Polson et al., 2013)."""
    scale = (np.arange(terms)[:, None] + 0.5) ** 2 + linear**2 / (4 * np.pi**2)
    return (np.sum(rng.exponential(size=scale.shape) / scale, axis=0) + 1 / terms) / (2 * np.pi**2)


class Sampler:
    def __init__(self, model, rng):
        self.rng, self.binary, sample = rng, model.family.binary, model.sample
        blocks = [sparse.csr_array(term.matrix).toarray() for term in model.terms]
        self.everyone, self.domain = np.hstack(blocks), model.rows.domain
        self.term = np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks])
        self.origin, self.scale = (0, 1) if self.binary else stats.norm.fit(sample.outcome)
        self.y, self.size = (sample.outcome - self.origin) / self.scale, sample.domains.size
        self.design, self.unit = self.everyone[: len(self.y)], 2 if self.binary else 1
        self.fixed = np.array([term.kind == "fixed" for term in model.terms])
        self.typical = self.unit * np.array([term.sd for term in model.terms])
        self.log_sd, self.b = np.log(self.typical), np.zeros(len(self.term))
        self.unusual, self.log_noise = np.zeros((2, len(self.size)))
        self.trend = np.column_stack([np.ones(len(self.size)), model.noise_level])
        self.log_spread, self.line = 0.0, np.zeros(len(self.size))

    def prior_variance(self, log_sd):
        variance = np.where(self.fixed, FIXED_SD**2, np.exp(2 * log_sd))[self.term]
        variance[: len(self.size)] += self.unusual * self.unit**2
        return variance

    def draw_coefficients(self):
        precision, observed = np.exp(-self.log_noise)[self.domain[: len(self.y)]], self.y
        if self.binary:
            precision = polya_gamma(self.design @ self.b, self.rng)
            observed = (self.y - 0.5) / precision
        weighted = self.design.T * precision
        root = linalg.cholesky(
            weighted @ self.design + np.diag(1 / self.prior_variance(self.log_sd))
        )
        scores = linalg.solve_triangular(root, weighted @ observed, trans="T")
        self.b = linalg.solve_triangular(root, scores + self.rng.normal(size=len(scores)))

    def draw_variances(self):
        def density(log_sd):
            variance = self.prior_variance(log_sd)
            fit = np.bincount(self.term, np.log(variance) + self.b**2 / variance) / 2
            return log_sd - np.exp(log_sd) / self.typical - fit

        for _ in range(3):
            self.log_sd = metropolis(density, self.log_sd, np.bincount(self.term) ** -0.5, self.rng)
        variances = np.exp(2 * self.log_sd[0]) + np.array([[0], [self.unit**2]])
        usual, wide = -(np.log(variances) + self.b[: len(self.size)] ** 2 / variances) / 2
        self.unusual = self.rng.random(len(wide)) < expit(logit(UNUSUAL_SHARE) + wide - usual)

    def draw_noise(self):
        domain, rng = self.domain[: len(self.y)], self.rng
        labels, squares = (
            np.bincount(domain),
            np.bincount(domain, (self.y - self.design @ self.b) ** 2),
        )

        def around_line(log_noise, log_spread):
            return -log_spread - (log_noise - self.line) ** 2 / np.exp(2 * log_spread) / 2

        def of_noise(v):
            return around_line(v, self.log_spread) - (labels * v + squares * np.exp(-v)) / 2

        def of_spread(v):
            return around_line(self.log_noise, v).sum() + v - np.exp(v)

        self.log_noise = metropolis(of_noise, self.log_noise, 0.6, rng)
        self.log_spread = metropolis(of_spread, self.log_spread, 0.4, rng)
        weighted = self.trend.T * np.exp(-2 * self.log_spread)
        covariance = np.linalg.inv(weighted @ self.trend + np.eye(2) / FIXED_SD**2)
        self.line = self.trend @ rng.multivariate_normal(
            covariance @ weighted @ self.log_noise, covariance
        )

    def step(self):
        """Draw every unknown once, and return the domains' means."""
        self.draw_coefficients()
        self.draw_variances()
        linear = self.everyone @ self.b
        if self.binary:
            y = 1.0 * (self.rng.logistic(linear) > 0)
        else:
            self.draw_noise()
            y = self.rng.normal(linear, np.exp(self.log_noise / 2)[self.domain])
        y[: len(self.y)] = self.y
        return self.origin + self.scale * np.bincount(self.domain, y) / self.size


@pytest.mark.parametrize("kind", ["graded", "binary"])
def test_the_fit_with_items_a_judge_and_unequal_noise_matches_a_long_sampler_run(kind):
    rng, table = np.random.default_rng(1), shared_items(kind, items=90)
    if kind == "graded":
        table["y"] += rng.normal(0, np.where(table.system == "s0", 3, 0.1))
    table = labelled_by(pps.draw(table, DOMAIN, 0.5))
    sample = pps.as_sample(table, "y", DOMAIN, "judge", cluster="item")
    model = (pps.Logistic() if kind == "binary" else pps.Multilevel()).model(sample)
    sampler = Sampler(model, rng)
    draws = np.array([sampler.step() for _ in range(2800)])[300:]
    fit, sd = replace(model, benchmark=False).fit(), draws.std(axis=0)
    assert kind == "binary" or sd.max() > 2 * sd.min()
    assert np.max(np.abs(fit.estimate - draws.mean(axis=0)) / sd) < 0.2
    assert np.all((0.88 * sd < fit.se) & (fit.se < 1.2 * sd))
    ends = np.quantile(draws, [0.025, 0.975], axis=0)
    step = (kind == "binary") / 30  # counts are whole
    assert np.all(np.abs([fit.lower, fit.upper] - ends) <= 0.5 * sd + step + 1e-9)
    overall = fit.draw(4000, rng).mean(axis=1)
    assert overall.std() == pytest.approx(draws.mean(axis=1).std(), rel=0.15)
