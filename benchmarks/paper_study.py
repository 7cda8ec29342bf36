"""Time the paper's whole benchmark study: python benchmarks/paper_study.py [--workers 2].

Eleven estimators, three auxiliaries, three budgets and 100 replications, on the simulated
benchmark. The target is two minutes on two cores.
"""

import argparse
import os
import time

import pandas as pd
from joblib.externals.loky import get_reusable_executor
from printing import machine, say, verdict

import ppsmooth as pps

AUXILIARIES = ["specialist", "generalist", "history"]
BUDGETS = [0.1, 0.2, 0.3]


def eleven_estimators() -> list[pps.Estimator]:
    estimators: list[pps.Estimator] = [pps.HT(), pps.PPI(), pps.GREG()]
    for kind in (pps.FH, pps.PPS, pps.TFH, pps.PPTS):
        estimators += [kind(covariates=[], name=f"{kind().name}, intercept"), kind()]
    return estimators


def whole_study(table: pd.DataFrame, replications: int, workers: int) -> pd.DataFrame:
    summaries = {
        aux: pps.run_study(
            pps.as_population(table, "correct", ["benchmark", "task"], aux),
            eleven_estimators(),
            BUDGETS,
            replications=replications,
            drop_agreeing=True,
            n_jobs=workers,
        ).summary
        for aux in AUXILIARIES
    }
    return pd.concat(summaries)


def processor_seconds() -> float:
    """Return the processor time of this process and its workers, which count once they stop."""
    get_reusable_executor().shutdown()
    return sum(os.times()[:4])


def timed(table: pd.DataFrame, replications: int, workers: int) -> tuple[pd.DataFrame, float]:
    processor, start = processor_seconds(), time.perf_counter()
    results = whole_study(table, replications, workers)
    wall, processor = time.perf_counter() - start, processor_seconds() - processor
    fits = len(results) * replications
    say(f"{fits:,} fits, n_jobs={workers}: {wall:.1f} s, and {processor:.1f} s of processor time.")
    return results, wall


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--replications", type=int, default=100)
    options = parser.parse_args()
    table = pps.datasets.benchmark()

    say(machine())
    alone, _ = timed(table, options.replications, 1)
    together, wall = timed(table, options.replications, options.workers)
    pd.testing.assert_frame_equal(alone, together, rtol=1e-9)
    say("The results agree.")
    if (options.workers, options.replications) == (2, 100):
        say(verdict("Under two minutes on two workers", wall < 120))


if __name__ == "__main__":
    main()
