"""Measure the coverage of `audit`'s intervals on the judges of xstest and hanna.

Prints Markdown. Every design labels a fifth of the units. The truth comes from pandas, on the
whole table. A missing interval counts as a miss, unless the domain has no label.
"""

import argparse
import os
import warnings
from dataclasses import replace
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pandas as pd
from cases import SHARED, Case, real_cases
from printing import Row, print_table, say, verdict

import ppsmooth as pps

BUDGET, TARGET = 0.2, 0.92


def true_measures(label: pd.Series, score: pd.Series, binary: bool) -> pd.Series:
    """Count each measure by its textbook definition."""
    found = {"agreement": (score == label).mean(), "bias": (score - label).mean()}
    if not binary:
        found |= {"absolute_error": (score - label).abs().mean(), "correlation": score.corr(label)}
        return pd.Series(found)
    luck = label.mean() * score.mean() + (1 - label.mean()) * (1 - score.mean())
    found["sensitivity"] = score[label == 1].mean()
    found["specificity"] = 1 - score[label == 0].mean()
    found["kappa"] = (found["agreement"] - luck) / (1 - luck) if luck < 1 else np.nan
    return pd.Series(found)


def covered(rows: pd.DataFrame, truth: np.ndarray) -> pd.Series:
    """Return, for each measure, the share of the intervals that hold the truth."""
    inside = (rows.lower <= truth + 1e-9) & (truth - 1e-9 <= rows.upper)
    return inside[~np.isnan(truth) & (rows.n > 0)].groupby(rows.measure, sort=False).mean()


def coverage(case: Case, samples: int, only_labelled: bool = False) -> tuple[pd.DataFrame, ...]:
    """Return the coverage of the domains' and of the overall intervals, a row for each sample."""
    table, rng = case.table, np.random.default_rng(0)
    binary = table[case.outcome].nunique() == 2

    def truth_of(rows: pd.DataFrame) -> pd.Series:
        return true_measures(rows[case.outcome], rows.judge, binary)

    by_domain, overall = table.groupby(case.domain).apply(truth_of).stack(), truth_of(table)
    domains, whole = [], []
    for _ in range(samples):
        chosen, pi = case.draw(BUDGET, rng)
        seen = case.hide(chosen).assign(
            pi=pi, judge=table.judge.where(chosen | (not only_labelled))
        )
        roles = {"judge": "judge", "pi": "pi", "cluster": case.drawn_by}
        audit = pps.audit(seen, case.outcome, case.domain, **roles)
        keys = pd.MultiIndex.from_frame(audit.table[[*case.domain, "measure"]])
        domains.append(covered(audit.table, by_domain.reindex(keys).to_numpy()))
        whole.append(covered(audit.overall, overall[audit.overall.measure].to_numpy()))
    return pd.DataFrame(domains), pd.DataFrame(whole)


def designs(case: Case) -> dict[str, tuple[Case, bool]]:
    """Return ways to label a case, each with whether the judge saw only the labelled units."""
    rank = case.table[case.outcome].rank(pct=True).to_numpy()
    tilted = 5 ** ((rank - rank.min()) / np.ptp(rank))
    first = case.table[case.domain[0]]
    neglect = np.where(first == first.max(), 1.0, 8.0)
    return {
        f"by {case.domain[0]}": (replace(case, domain=case.domain[:1]), False),
        f"by {' and '.join(case.domain)}": (case, False),
        "the same, judged only where labelled": (case, True),
        "the same, drawn by prompt": (replace(case, drawn_by="prompt"), False),
        f"the same, an eighth as likely in one {case.domain[0]}": (
            replace(case, measure=neglect),
            False,
        ),
        "the same, high labels five times as likely": (replace(case, measure=tilted), False),
    }


def row_of(name: str, scope: str, runs: pd.DataFrame) -> Row:
    """Write one line, which meets the target if each measure does within two standard errors."""
    met = (runs.mean() + 2 * runs.sem() >= TARGET).all()
    cells = runs.mean().map("{:.3f}".format).to_dict()
    return {"Design": name, "Of": scope, **cells, "Target": verdict(f"{TARGET}", met)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=200)
    parser.add_argument("--shared", type=Path, default=SHARED)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    cases = [case for case in real_cases(options.shared) if case.name in ("xstest", "hanna")]
    if not cases:
        say(f"The real tables are not in {options.shared}.")
    for case in cases:
        rows = []
        for name, (drawn, only_labelled) in designs(case).items():
            domains, overall = coverage(drawn, options.samples, only_labelled)
            rows += [row_of(name, "domains", domains), row_of("", "overall", overall)]
        say(f"## {case.name}: coverage of 95% intervals, over {options.samples} samples")
        print_table(rows)


if __name__ == "__main__":
    main()
