"""Time the paper's whole benchmark study: python benchmarks/paper_study.py [--workers 2].

Eleven estimators, three auxiliaries, three budgets and 100 replications, on the simulated
benchmark. The target is two minutes on two cores.
"""

import argparse
import time

import pandas as pd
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--replications", type=int, default=100)
    options = parser.parse_args()
    table = pps.datasets.benchmark()

    wall, processor = time.perf_counter(), time.process_time()
    alone = whole_study(table, options.replications, 1)
    wall, processor = time.perf_counter() - wall, time.process_time() - processor
    say(machine())
    say(f"{len(alone) * options.replications:,} fits.")
    say(f"1 worker: {wall:.1f} s, of which {processor:.1f} s is processor time.")

    start = time.perf_counter()
    together = whole_study(table, options.replications, options.workers)
    shared = time.perf_counter() - start
    say(f"{options.workers} workers: {shared:.1f} s, {wall / shared:.2f} times as fast.")
    pd.testing.assert_frame_equal(alone, together, rtol=1e-9)
    say("The results agree.")
    if (options.workers, options.replications) == (2, 100):
        say(verdict("Under two minutes on two workers", shared < 120))


if __name__ == "__main__":
    main()
