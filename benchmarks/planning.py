"""Set `pps.plan`'s forecasts beside what then happens, on the real populations.

Prints Markdown, with the target marked as met or missed.
"""

import argparse
import os
import time
import timeit
from functools import partial
from pathlib import Path

# The workers fill the cores, so each gets one BLAS thread; NumPy reads these as it loads.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import numpy as np
import pandas as pd
from cases import SHARED, Case, real_cases
from printing import Row, machine, print_table, say, verdict

import ppsmooth as pps
from ppsmooth.study import average, replicate

TARGET = 0.25
MOST_CALLS = 20  # of `estimate`, that one plan may cost
METHOD = (
    "What happens is `pps.estimate` on fresh stratified samples: the root of its mean squared "
    "error, and its intervals' mean width. Each pilot is a separate stratified sample, given to "
    "`pps.plan` with its defaults. A miss is |forecast / actual - 1|, averaged over pilots and "
    "budgets. Domains weigh by size in WMT23 and equally elsewhere."
)


def survey(case: Case, method: str, budget: float, rng: np.random.Generator) -> list[float]:
    """Return the squared error and the width on one sample, and HT's squared error."""
    hidden, truth = case.hide(case.choose(budget, rng)), case.population.truth
    own, plain = (case.estimate(hidden, name).table for name in (method, "ht"))
    marks = (own.estimate - truth) ** 2, own.upper - own.lower, (plain.estimate - truth) ** 2
    return [average(m.to_numpy(), case.population.domains.weights(case.weights)) for m in marks]


def what_happens(case: Case, options: argparse.Namespace) -> pd.DataFrame:
    task, columns = partial(survey, case, options.method), ["rmse", "width", "ht_rmse"]
    runs = replicate(task, options.budgets, options.replications, options.seed, options.workers)
    return pd.DataFrame(np.mean(runs, axis=1) ** [0.5, 1, 0.5], options.budgets, columns)


def from_pilot(
    case: Case, options: argparse.Namespace, share: float, rng: np.random.Generator
) -> pd.DataFrame:
    """Draw one pilot and return its forecast at each budget."""
    pilot, roles = case.hide(case.choose(share, rng)), (case.outcome, case.domain, case.aux)
    start, seed = time.process_time(), int(rng.integers(2**31))
    plan = pps.plan(pilot, *roles, options.method, weights=case.weights, seed=seed)
    table = plan.at(options.budgets).set_axis(options.budgets)
    return table.assign(seconds=time.process_time() - start)


def scorecard(forecasts: pd.DataFrame, actual: pd.DataFrame) -> Row:
    actual = actual.loc[forecasts.index]
    ratio = forecasts[actual.columns] / actual
    miss = (ratio - 1).abs()
    held = (forecasts.rmse_low <= actual.rmse) & (actual.rmse <= forecasts.rmse_high)
    return {
        "RMSE, forecast / actual": f"{ratio.rmse.mean():.2f}",
        "Average miss": f"{miss.rmse.mean():.1%}",
        "Worst miss": f"{miss.rmse.max():.0%}",
        "90% range holds": f"{held.mean():.0%}",
        "Miss of the width": f"{miss.width.mean():.1%}",
        "Miss of HT's RMSE": f"{miss.ht_rmse.mean():.1%}",
        "Seconds a plan": f"{forecasts.seconds.mean():.1f}",
        "Target": verdict(f"{TARGET:.0%}", miss.rmse.mean() <= TARGET),
    }


def by_budget(forecasts: pd.DataFrame, actual: pd.DataFrame) -> Row:
    mean = forecasts.rmse.groupby(level=0).mean()
    return {f"At {b:.0%}": f"{mean[b]:.3g} / {actual.rmse[b]:.3g}" for b in actual.index}


def cost() -> Row:
    """Time a plan against an estimate, on the simulated table and pilot of the analyst's guide."""
    domain = ["model", "conversation"]
    pilot = pps.draw(pps.datasets.traffic(models=6, responses=12_000), domain, 300, id="item")
    pilot["rating"] = pilot.rating.where(pilot.sampled)
    roles = pilot, "rating", domain, ["judge", "chosen"]
    estimate, plan = (
        min(timeit.repeat(partial(call, *roles), timer=time.process_time, number=1, repeat=3))
        for call in (pps.estimate, pps.plan)
    )
    return {
        "A plan, in calls of `estimate`": f"{plan / estimate:.1f}",
        "Target": verdict(f"at most {MOST_CALLS}", plan <= MOST_CALLS * estimate),
    }


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--method", default="auto", help="any but ht, which comes with each; default: auto")
    add("--shares", nargs="+", type=float, default=[0.05, 0.1], help="of pilots; default: 0.05 0.1")
    add("--budgets", nargs="+", type=float, default=[0.1, 0.2, 0.4], help="default: 0.1 0.2 0.4")
    add("--pilots", type=int, default=10, help="of each share; default: 10")
    add("--replications", type=int, default=50, help="of what happens; default: 50")
    add("--workers", type=int, default=2, help="never changes a forecast; default: 2")
    add("--seed", type=int, default=0, help="of the samples; default: 0")
    add("--shared", type=Path, default=SHARED, help="the real tables' folder; default: ../shared")
    options = parser.parse_args()
    if options.method.lower() == "ht":
        parser.error("HT is reported beside every method; name another")
    if min(options.pilots, options.replications, options.workers) < 1 or options.seed < 0:
        parser.error("give at least 1 pilot, replication and worker, and a seed of 0 or more")
    if not all(0 < share < 1 for share in options.shares + options.budgets):
        parser.error("pilots and budgets are shares between 0 and 1")
    return options


def main() -> None:
    options = parse()
    say(f"# Planning for {options.method}")
    print_table([cost()])
    if not (cases := real_cases(options.shared)):
        say("**Not measured:** the real tables are not in the folder that --shared names.")
        return
    counts = f"{options.pilots} pilots of each size, {options.replications} replications"
    say(f"{counts}, seed {options.seed}. {machine()}")
    say(METHOD)
    scores, curves = [], []
    for case in cases:
        actual, task = what_happens(case, options), partial(from_pilot, case, options)
        # Another seed, so that no pilot is part of a sample that it is graded against.
        runs = replicate(task, options.shares, options.pilots, options.seed + 1, options.workers)
        for share, forecasts in zip(options.shares, map(pd.concat, runs), strict=True):
            head = {"Population": case.name, "Pilot": f"{share:.0%}"}
            scores.append({**head, **scorecard(forecasts, actual)})
            curves.append({**head, **by_budget(forecasts, actual)})
    print_table(scores)
    say("The mean forecast of the RMSE / what happens:")
    print_table(curves)


if __name__ == "__main__":
    main()
