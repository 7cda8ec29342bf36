"""Measure the answers that rest on a domain's own labels: `intervals="each"` and "direct".

Prints Markdown. The real populations label a tenth of their units.
"""

import argparse
import os
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pandas as pd
from cases import SHARED, Case, cluster_cases, real_cases, unequal_cases
from printing import Row, print_table, say, verdict

import ppsmooth as pps
from ppsmooth.domains import Vector

BUDGET = 0.1
BROKEN_SHARE = 0.35
CHANGE = 0.15


def covered(rows: pd.DataFrame | pd.Series, truth: Vector | float) -> Vector:
    return np.asarray((rows.lower <= truth + 1e-9) & (truth - 1e-9 <= rows.upper), dtype=float)


def answered(case: Case, rng: np.random.Generator, *methods: str) -> list[pps.Result]:
    """Estimate from one sample by each method, with intervals for each domain."""
    chosen, pi = case.draw(BUDGET, rng)
    table = case.hide(chosen).assign(chance=pi)
    return [case.estimate(table, one, pi="chance", intervals="each") for one in methods]


def broken(case: Case, rng: np.random.Generator) -> tuple[Case, int]:
    """Let part of one large, good domain fail, unseen by the auxiliaries."""
    whole = case.population
    size, truth = whole.domains.size, whole.truth
    victim = rng.choice(np.flatnonzero((size >= np.median(size)) & (truth >= np.median(truth))))
    fails = (whole.domain == victim) & (rng.random(len(whole.domain)) < BROKEN_SHARE)
    outcome = np.where(fails, np.quantile(whole.outcome, 0.02), whole.outcome)
    return replace(case, table=case.table.assign(**{case.outcome: outcome})), victim


def broken_row(case: Case, replications: int, rng: np.random.Generator) -> Row:
    hits = []
    for _ in range(replications):
        changed, victim = broken(case, rng)
        (result,) = answered(changed, rng, "auto")
        hits.append(covered(result.table, changed.population.truth)[victim])
    return {"Population": case.name, "The broken domain is covered": round(np.mean(hits), 2)}


def coverage_row(case: Case, replications: int, rng: np.random.Generator) -> Row:
    truth, found = case.population.truth, []
    column = case.domain[0]
    groups = case.table.groupby(column)[case.outcome].mean()
    for _ in range(replications):
        each, direct = answered(case, rng, "auto", "direct")
        rolled, widths = (
            each.rollup(column),
            [r.table.upper - r.table.lower for r in (each, direct)],
        )
        found.append(
            {
                '"each" covers': covered(each.table, truth)[each.table.n > 0].mean(),
                '"direct" covers': covered(direct.table, truth)[each.table.n > 0].mean(),
                "Roll-ups": covered(rolled.dropna(), groups[rolled.dropna()[column]].values).mean(),
                "Overall": covered(each.rollup().dropna(), case.table[case.outcome].mean()).mean(),
                'Median width over "direct"\'s': (widths[0] / widths[1]).median(),
                "Warns of the tail": any("long a tail" in text for text in each.warnings),
            }
        )
    return {"Population": case.name, **pd.DataFrame(found).mean().round(3)}


def lone_change_row(items: int, shared: bool, replications: int, rng: np.random.Generator) -> Row:
    """Two simulated versions agree on every item, but for a drop in one of twenty subjects."""
    subject, found = np.arange(20).repeat(items), []
    for _ in range(replications):
        ease = rng.normal(1.2, 0.4, 20)[subject] + rng.normal(size=len(subject))
        old = ease + rng.normal(size=len(subject)) > 0
        new = old.copy()
        new[rng.permutation(np.flatnonzero(old[:items]))[: round(CHANGE * items)]] = False
        table = pd.DataFrame({"subject": subject, "item": np.arange(len(subject)), "ease": ease})
        table = pd.concat(
            [table.assign(version="old", ok=old), table.assign(version="new", ok=new)]
        )
        roles = {"domain": ["version", "subject"], "cluster": "item" if shared else None}
        drawn = pps.draw(
            table.reset_index(drop=True), budget=BUDGET, seed=int(rng.integers(2**31)), **roles
        )
        drawn["ok"] = drawn.ok.astype(float).where(drawn.sampled)
        result = pps.estimate(drawn, "ok", aux="ease", pi="pi", intervals="each", **roles)
        gap = result.difference(("new", 0), ("old", 0))
        found.append([covered(gap, -CHANGE), gap.upper - gap.lower])
    coverage, width = np.mean(found, axis=0)
    return {
        "Labels a domain": round(BUDGET * items),
        "Shared items": "yes" if shared else "no",
        "Width": round(width, 2),
        "Covered": round(coverage, 3),
        "Target": verdict("0.92", coverage >= 0.92),
    }


def long_tails(shared: Path, rng: np.random.Generator) -> list[Case]:
    domain = np.arange(30).repeat(300)
    cost = rng.lognormal(rng.normal(0, 0.3, 30)[domain], 2)
    table = pd.DataFrame({"domain": domain, "cost": cost})
    cases = [Case("simulated cost, log sd 2", table, "cost", ["domain"], [])]
    if (path := shared / "data" / "latency.csv.gz").is_file():
        table = pd.read_csv(path)
        cases.append(Case("latency", table, "seconds", ["size", "provider"], "output_tokens"))
    return cases


def seconds(call: Callable[[], object]) -> float:
    start = time.process_time()
    call()
    return time.process_time() - start


def speed_row(share: float, rng: np.random.Generator) -> Row:
    """Time 100 simulated models on 14,000 items in 57 subjects, over the plain means by pandas."""
    model, item = np.divmod(np.arange(1_400_000), 14_000)
    ok = 1.0 * (rng.normal(0.01 * model + rng.normal(size=14_000)[item]) > 0)
    table = pd.DataFrame({"model": model, "subject": item % 57, "ok": ok})
    plain = seconds(table.groupby(["model", "subject"]).ok.mean)
    table["ok"] = table.ok.where(rng.random(len(table)) < share)
    run = partial(
        pps.estimate, table, "ok", ["model", "subject"], method="direct", intervals="each"
    )
    result = run()
    calls = {
        "estimate": run,
        "rollup": partial(result.rollup, "model"),
        "difference": partial(result.difference, (0, 0), (1, 0)),
        "compare models": partial(result.compare, "model"),
        "probability_below": partial(result.probability_below, 0.6),
        "ranks": result.ranks,
    }
    return {"Labelled": f"{share:.0%}"} | {
        k: round(seconds(v) / plain, 1) for k, v in calls.items()
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, default=SHARED, help="the folder that holds data/")
    parser.add_argument("--replications", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parts = ["broken", "change", "tails", "coverage", "speed"]
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    options = parser.parse_args()
    warnings.simplefilter("ignore", pps.DataWarning)
    real, rng = real_cases(options.shared), np.random.default_rng(options.seed)
    repeat = options.replications, rng
    if "broken" in options.only and real:
        rows = [broken_row(case, *repeat) for case in real if case.name not in ("flawed", "asr")]
        print_table(rows)
        mean = pd.DataFrame(rows).iloc[:, 1].mean()
        say(f"The mean is {mean:.3f}; {verdict('0.90', mean >= 0.9)}.")
    if "change" in options.only:
        say(f"A lone change of {CHANGE} between two simulated versions, by `difference`:")
        sizes = [(items, shared) for items in (100, 400) for shared in (False, True)]
        print_table([lone_change_row(*size, *repeat) for size in sizes])
    if "tails" in options.only:
        print_table([coverage_row(case, *repeat) for case in long_tails(options.shared, rng)])
    if "coverage" in options.only and real:
        cases = real + cluster_cases(real) + unequal_cases(real)
        print_table([coverage_row(case, *repeat) for case in cases])
    if "speed" in options.only:
        say("Time over that of pandas' `groupby`, for 1.4 million rows in 5,700 domains:")
        print_table([speed_row(share, rng) for share in (0.1, 1.0)])


if __name__ == "__main__":
    main()
