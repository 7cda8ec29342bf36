"""Measure the coverage of attempts, raters, ratios and flagged units, alone and together.

Prints Markdown. Every table is simulated: three systems translate the same 200 documents of four
segments, in four genres, and a fifth is labelled. A cell is the coverage of the twelve domains'
95% intervals / that of the three systems' roll-ups.
"""

import argparse
import os
import warnings
from collections.abc import Collection
from functools import cache
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pandas as pd
from printing import print_table
from scipy.special import expit, ndtr

import ppsmooth as pps
from ppsmooth.attempts import pass_at

DOMAIN, SHARE, DOCUMENTS = ["system", "genre"], 0.2, 200
OFFSETS, NOISE, TWICE = np.array([-0.5, 0.2, 0.3]), 0.4, 0.15
WORD = 0.05  # what a point of a rater's offset is worth, in errors per word
STEPS = [
    "per",
    "rater",
    "rater binary",
    "rater binary extreme",
    "flagged",
    "flagged binary",
    "per rater",
    "per flagged",
    "rater flagged",
    "per rater flagged",
    "pass_at",
    "pass_at flagged",
]
SETTINGS = ["", "cluster", "infinite", "sizes", "cluster infinite"]


def units(
    rng: np.random.Generator, options: Collection[str], documents: int = DOCUMENTS
) -> pd.DataFrame:
    """Simulate a table; the domains' own effects are the same in every one."""
    system, segment = np.divmod(np.arange(12 * documents), 4 * documents)
    document, count = segment // 4, len(segment)
    genre, effect = document % 4, np.random.default_rng(0).normal(0, 0.25, (3, 4))
    shared = rng.normal(0, 0.5, count)[document if "cluster" in options else slice(None)]
    bad = 0.2 * genre + effect[system, genre] + shared + rng.normal(0, 0.8, count)
    if "extreme" in options:  # three of the genres nearly always pass, or nearly always fail
        bad += np.array([-2.5, 0, 2, -1.5])[genre]
    words = 1 + rng.poisson(rng.gamma(3, 3 + 2 * genre[: 4 * documents]))[segment]
    table = pd.DataFrame({"system": system, "genre": genre, "document": document})
    return table.assign(
        segment=segment,
        id=np.arange(count),
        bad=bad,
        words=words,
        errors=rng.binomial(words, expit(0.6 * bad - 1.5)),
        judge=bad + rng.normal(0, 1, count),
        complaint=rng.random(count) < np.where(bad > 1, 0.25, 0.005),
        attempts=(attempts := rng.integers(2, 7, count)),
        passes=rng.binomial(attempts, expit(-1.5 * bad)),
    )


def true_means(table: pd.DataFrame, options: Collection[str]) -> np.ndarray:
    """Return what is wanted, for the domains and then for the systems."""
    wanted = table.errors if "per" in options else table.bad
    if "pass_at" in options:
        wanted = pass_at(table.passes, table.attempts, 2)
    elif "binary" in options and "rater" in options:
        wanted = ndtr((table.bad.to_numpy()[:, None] + OFFSETS) / NOISE).mean(axis=1)
    elif "binary" in options:
        wanted = table.bad > 0
    parts = table[DOMAIN].assign(top=wanted, bottom=table.words if "per" in options else 1)
    sums = pd.concat([parts.groupby(by).sum() for by in (DOMAIN, "system")])
    return (sums.top / sums.bottom).to_numpy()


@cache
def endless_means(options: frozenset[str]) -> np.ndarray:
    return true_means(units(np.random.default_rng(1), options, 200 * DOCUMENTS), options)


def drawn_units(table: pd.DataFrame, options: Collection[str], rng: np.random.Generator) -> Any:
    """Draw a share of each domain's units or of each genre's documents, and the flagged units."""
    sure = table.complaint & ("flagged" in options)
    if "cluster" in options:
        lots = pd.Series(rng.random(DOCUMENTS)).groupby(np.arange(DOCUMENTS) % 4).rank(pct=True)
        return sure | (lots.to_numpy()[table.document] <= SHARE)
    lots = pd.Series(rng.random(len(table))).mask(sure)
    return sure | (lots.groupby([table.system, table.genre]).rank(pct=True) <= SHARE)


def rated(rows: pd.DataFrame, options: Collection[str], rng: np.random.Generator) -> pd.DataFrame:
    """Hand the units, or whole documents, to raters; the first takes most of the first genre."""
    batch = rows.document if "cluster" in options else rows.id
    lots = rng.random((3, batch.max() + 1))[:, batch]
    first = np.where(lots[0] < np.where(rows.genre == 0, 0.8, 0.2), 0, 1 + (lots[1] < 0.5))
    again = lots[2] < TWICE
    rater = np.r_[first, (first[again] + 1) % 3]
    rows, noise = pd.concat([rows, rows[again]]), rng.normal(0, NOISE, len(rater))
    if "per" in options:
        rating = rows.y + WORD * OFFSETS[rater] * rows.words + 0.4 * noise * np.sqrt(rows.words)
    else:
        rating = rows.bad + OFFSETS[rater] + noise
    return rows.assign(rater=rater, y=1.0 * (rating > 0) if "binary" in options else rating)


def call(table: pd.DataFrame, options: Collection[str], rng: np.random.Generator) -> dict[str, Any]:
    """Label a sample, and return the arguments of `estimate`."""
    chosen = drawn_units(table, options, rng)
    y = table.errors if "per" in options else table.bad
    table = table.assign(y=(1.0 * (y > 0) if "binary" in options else y).where(chosen))
    cluster = ["document"] * ("cluster" in options)
    if "pass_at" in options:
        table, cluster = table.loc[table.index.repeat(table.attempts)], [*cluster, "segment"]
        passed = table.groupby("id").cumcount() < table.passes
        table = table.assign(y=(1.0 * passed).where(table.y.notna()), id=np.arange(len(table)))
    labelled, others = table[table.y.notna()], table[table.y.isna()]
    labelled = rated(labelled, options, rng) if "rater" in options else labelled
    sizes = table.groupby(DOMAIN).judge.agg(N="size", judge="mean").reset_index()
    outcome = pps.Outcome(
        "y",
        per="words" if "per" in options else None,
        rater="rater" if "rater" in options else None,
        pass_at=2 if "pass_at" in options else None,
    )
    data = pd.concat([labelled] if "sizes" in options else [labelled, others], ignore_index=True)
    return {
        "data": data.drop(columns=["bad", "errors", "attempts", "passes"]),
        "outcome": outcome,
        "domain": DOMAIN,
        "aux": "judge",
        "id": "id",
        "cluster": cluster or None,
        "flagged": "complaint" if "flagged" in options else None,
        "sizes": sizes if "sizes" in options else None,
        "population": "infinite" if "infinite" in options else "finite",
    }


def coverage(named: str, method: Any, replications: int, **more: Any) -> tuple[float, float]:
    """Return the coverage of the domains and of the systems, under the options that are `named`."""
    options, rng, covered = frozenset(named.split()), np.random.default_rng(0), []
    for _ in range(replications):
        table = units(rng, options)
        truth = endless_means(options) if "infinite" in options else true_means(table, options)
        with warnings.catch_warnings(action="ignore", category=pps.DataWarning):
            result = pps.estimate(**call(table, options, rng), method=method, **more)
        rows = pd.concat([result.table, result.rollup("system")])
        covered.append((rows.lower <= truth) & (truth <= rows.upper))
    shares = np.mean(covered, axis=0)
    return shares[:12].mean(), shares[12:].mean()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", default="auto", help="default: auto")
    parser.add_argument("--intervals", default="average", help="default: average")
    parser.add_argument("--replications", type=int, default=100, help="default: 100")
    parser.add_argument("--steps", nargs="+", choices=STEPS, default=STEPS)
    given, rows = parser.parse_args(), []
    for steps in given.steps:
        rows.append(row := {"Steps": steps})
        for setting in SETTINGS:
            if "pass_at" in steps and setting == "sizes":
                row[setting] = "refused"
                continue
            named = f"{steps} {setting}"
            found = coverage(named, given.method, given.replications, intervals=given.intervals)
            row[setting or "alone"] = "{:.2f} / {:.2f}".format(*found)
    print_table(rows)


if __name__ == "__main__":
    main()
