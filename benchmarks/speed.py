"""Time ppsmooth beside JAGS, and show how its time and memory grow.

Prints Markdown, with each target marked as met or missed. The section `jags` needs R with rjags
(on Debian: apt-get install r-cran-rjags).
"""

import argparse
import os
import warnings

# Idle BLAS threads spin, which would count as CPU time; NumPy reads these as it loads.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
from cases import SHARED, Case, real_cases, repeated, simulated
from jags import JagsError, fit_in_jags, greg_inputs
from measuring import Job, allocated_peak, best_times, resident_peak
from printing import Row, machine, print_table, say, verdict

import ppsmooth as pps
from ppsmooth._smoothing.summaries import summarise_posterior
from ppsmooth.exact import exact_fay_herriot, exact_taxonomy

SMOOTHERS: dict[str, pps.Estimator] = {"pp-s": pps.PPS(), "pp-ts": pps.PPTS()}
FORMS = {"pp-s": ["pp-s"], "pp-ts": ["pp-ts", "pp-ts, centred"]}  # the models of jags.R
RUNS = 5  # of each side in a round of the race
WHOLE_CALL = "`pps.estimate`, from the whole table"
NO_TABLES = "**Not measured:** the real tables are not in the folder that --shared names."


def labelled(case: Case) -> pd.DataFrame:
    """Return the table with a stratified tenth of its labels."""
    return case.hide(case.choose(0.1, np.random.default_rng(0)))


def fit_job(case: Case, table: pd.DataFrame, method: str) -> Job:
    """Return a job that fits a smoother to a copy of the sample, so that nothing is cached."""
    sample = pps.as_sample(table, case.outcome, case.domain, case.aux)
    return lambda: SMOOTHERS[method].fit(replace(sample, domains=replace(sample.domains)))


def milliseconds(seconds: float) -> str:
    return f"{1000 * seconds:,.{2 if seconds < 0.01 else 0}f} ms"


def posterior_job(sample: pps.Sample, method: str) -> Job:
    """Return a job that does just what JAGS does: from the same inputs to means and intervals."""
    inputs, levels = greg_inputs(sample), sample.domains.levels
    solver = partial(exact_taxonomy, levels=levels) if method == "pp-ts" else exact_fay_herriot
    return lambda: summarise_posterior(solver(inputs), 0.95)


def seconds_each(job: Job, calls: int) -> float:
    """Time calls in a row, so that a short job gains no more from a quiet moment than JAGS does."""
    return best_times({"all": lambda: [job() for _ in range(calls)]}, RUNS)["all"] / calls


def race(case: Case, table: pd.DataFrame, method: str, rounds: int) -> list[Row]:
    """Time JAGS and ppsmooth in turn; without JAGS, say so and time ppsmooth alone."""
    sample = pps.as_sample(table, case.outcome, case.domain, case.aux)
    jobs = {
        "from the inputs that JAGS gets": (posterior_job(sample, method), 25),
        "the fit, from the labelled rows": (fit_job(case, table, method), 25),
        WHOLE_CALL: (partial(case.estimate, table, method), 3),
    }
    ours, theirs = [], []
    try:
        for _ in range(rounds):
            ours.append({name: seconds_each(*job) for name, job in jobs.items()})
            theirs.append(
                {form: fit_in_jags(sample, form, runs=RUNS)["seconds"][0] for form in FORMS[method]}
            )
    except JagsError as error:
        say(f"**JAGS did not run {method}** ({error}); install R and rjags.")
    rows: list[Row] = []
    for form in FORMS[method] if theirs else [method]:
        for name, seconds in pd.DataFrame(ours).min().items():
            row = {"Model": form, "Timed": name, "ppsmooth": milliseconds(seconds)}
            if theirs:
                jags = min(one[form] for one in theirs)
                row |= {"JAGS": milliseconds(jags), "Times faster": f"{jags / seconds:.1f}"}
                if form == method and name != WHOLE_CALL:
                    row["Target"] = verdict("at least 25", jags >= 25 * seconds)
            rows.append(row)
    return rows


def agreement(sample: pps.Sample, method: str, draws: int) -> Row:
    """Compare a fit with a long run of the same JAGS model."""
    ours, theirs = SMOOTHERS[method].fit(sample), fit_in_jags(sample, method, draws)
    gaps = [
        np.max(np.abs(getattr(ours, name) - theirs[name]) / ours.se)
        for name in ("estimate", "lower", "upper")
    ]
    # Four standard errors of a mean and of a 2.5% quantile, if four draws are worth one.
    limits = 4 * np.array([1, 2.67, 2.67]) / np.sqrt(draws / 4)
    return {
        "Method": method,
        "JAGS": theirs["version"][0],
        "Means": f"{gaps[0]:.3f}",
        "Interval ends": f"{max(gaps[1:]):.3f}",
        "Target": verdict(f"within {limits[0]:.3f} and {limits[1]:.3f}", all(gaps < limits)),
    }


def beside_jags(real: list[Case], options: argparse.Namespace) -> None:
    say("## Beside JAGS")
    drawn = options.shared / "oracles" / "wmt23_samples.csv.gz"
    if not (real and drawn.is_file()):
        return say(NO_TABLES)
    case, draws = replace(real[0], cluster=None), 4_000 if options.small else 40_000
    table = case.hide(pd.read_csv(drawn)["stratified"].to_numpy() == 1)
    say(
        "The 10% sample of WMT23: 45 domains, the paper's priors, intervals included. JAGS runs "
        "1,000 + 2,000 iterations; its time, taken inside R, covers compiling, sampling and "
        "quantiles. It is handed the GREG estimates, which ppsmooth's fit computes itself. "
        "The targets are for the models as the paper writes them; the centred one is a rewriting "
        "that JAGS runs faster."
    )
    print_table([row for name in SMOOTHERS for row in race(case, table, name, options.rounds)])
    sample = pps.as_sample(table, case.outcome, case.domain, case.aux)
    try:
        rows = [agreement(sample, method, draws) for method in SMOOTHERS]
    except JagsError:
        return say("**Not measured:** agreement with JAGS.")
    say(f"The largest gap from {draws:,} draws of JAGS, in posterior standard deviations:")
    print_table(rows)


def growth(name: str, small: Job, large: Job, rounds: int) -> Row:
    """Compare the time and memory of a job with those of one ten times its size."""
    times = list(best_times({"small": small, "large": large}, rounds).values())
    sizes = [allocated_peak(job) / 1e6 for job in (small, large)]
    slower, larger = times[1] / times[0], sizes[1] / sizes[0]
    return {
        "Timed": name,
        "Time": " to ".join(map(milliseconds, times)),
        "Time grows": f"{slower:.1f}",
        "Memory": f"{sizes[0]:.1f} to {sizes[1]:.1f} MB",
        "Memory grows": f"{larger:.1f}",
        "Target": verdict("both at most 15", max(slower, larger) <= 15),
    }


def many_domains(real: list[Case], options: argparse.Namespace) -> None:
    groups = 5 if options.small else 50
    say(f"## From {10 * groups:,} to {100 * groups:,} nested domains")
    say("Simulated: 10 domains a group, 100 units and 10 labels a domain. Memory by tracemalloc.")
    rows = []
    for binary in (False, True):
        pair = [simulated(count, 10, 100, binary=binary) for count in (groups, 10 * groups)]
        tables, kind = [(case, labelled(case)) for case in pair], "binary" if binary else "graded"
        for method in [] if binary else SMOOTHERS:
            small, large = (fit_job(*one, method) for one in tables)
            rows.append(growth(f"{method} fit, {kind}", small, large, options.rounds))
        for method in ["auto"] if binary else ["pp-ts", "auto"]:
            small, large = (partial(case.estimate, table, method) for case, table in tables)
            rows.append(growth(f"whole {method} call, {kind}", small, large, options.rounds))
    print_table(rows)


def _long_table_row(size: int, binary: bool, method: str) -> Row:
    """Measure one call on a long table; the process must be fresh."""
    warnings.simplefilter("ignore", pps.DataWarning)
    case = simulated(20, 5, size, binary=binary)
    table = case.table.assign(y=case.table["y"].where(np.arange(len(case.table)) % 10 == 0))
    own, job = table.memory_usage(deep=True).sum(), partial(case.estimate, table, method)
    seconds = best_times({method: job}, 1)[method]
    beyond = resident_peak() - own
    return {
        "Timed": f"whole {method} call, {'binary' if binary else 'graded'}",
        "Time": milliseconds(seconds),
        "Table": f"{own / 1e6:.0f} MB",
        "Allocated by the call": f"{allocated_peak(job) / 1e6:.0f} MB",
        "Process beyond the table": f"{beyond / 1e6:.0f} MB",
        "Target": verdict("under 1 GB", beyond < 1e9),
    }


def many_rows(real: list[Case], options: argparse.Namespace) -> None:
    size = 100 if options.small else 10_000
    say(f"## {100 * size:,} rows")
    say(
        "Simulated: 100 domains, a tenth labelled; one run each, in a fresh process. The target "
        "is held against that process's peak, which also counts Python and the simulation."
    )
    runs = [(False, "pp-ts"), (False, "auto"), (True, "auto")]
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as fresh:
        print_table([fresh.submit(_long_table_row, size, *run).result() for run in runs])


def auto_row(base: Case, longer: Case, wider: Case, rounds: int) -> Row:
    """Time "auto" on a table, and on ones with ten times its rows and its domains."""
    sizes = {"base": base, "10 x rows": longer, "10 x domains": wider}
    jobs = {name: partial(case.estimate, labelled(case)) for name, case in sizes.items()}
    times = best_times(jobs, rounds)
    once = times.pop("base")
    return {
        "Population": base.name,
        "Rows": f"{len(base.table):,}",
        "Domains": len(base.population.domains),
        "One call": milliseconds(once),
        **{name: f"{milliseconds(time)} ({time / once:.1f} x)" for name, time in times.items()},
        "Time": verdict("at most 1 s", once <= 1),
        "Growth": verdict("at most 15 x", max(times.values()) <= 15 * once),
    }


def auto_calls(real: list[Case], options: argparse.Namespace) -> None:
    say('## One "auto" call')
    say(
        "The whole `pps.estimate` call with a tenth of the labels. Ten times the domains has ten "
        "times the rows too, and ten times the rows ten times the items. "
        "A real table grows by copies, under new names for more domains; a "
        'simulated one from 10 by 5 domains to 25 by 20. With "subjects crossed" the copies '
        "share their subjects, which adds a dense effect of 57 values to the model."
    )
    if not real:
        say(NO_TABLES)
    trios = [
        [case, repeated(case, 10, new_domains=False), repeated(case, 10, new_domains=True)]
        for case in real
    ]
    for case, longer, _ in trios[2:3]:  # the dearest way to grow: a nested table turns crossed
        wider = repeated(replace(case, crossed=True), 10, new_domains=True)
        trios.append([replace(case, name=f"{case.name}, subjects crossed"), longer, wider])
    shapes = [(10, 5, 250), (10, 5, 2500), (25, 20, 250)]
    trios += [
        [simulated(*shape, binary=binary, crossed=crossed) for shape in shapes]
        for crossed in (False, True)
        for binary in (False, True)
    ]
    print_table(
        [auto_row(a, b, c, options.rounds) for a, b, c in trios[: 1 if options.small else None]]
    )


SECTIONS = {"jags": beside_jags, "domains": many_domains, "rows": many_rows, "auto": auto_calls}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--sections", nargs="+", choices=SECTIONS, default=list(SECTIONS), help="default: all")
    add("--rounds", type=int, default=5, help="rounds to take the best of (default: 5)")
    add("--shared", type=Path, default=SHARED, help="the real tables' folder (default: ../shared)")
    add("--small", action="store_true", help="fewer and smaller tables, to see that it all runs")
    options = parser.parse_args()
    if options.rounds < 1:
        parser.error("--rounds must be at least 1")
    warnings.simplefilter("ignore", pps.DataWarning)
    say("# Speed")
    say(f"CPU time on one thread, the best of {options.rounds} interleaved rounds. {machine()}")
    if options.small:
        say("**The targets are meant for larger tables than --small uses.**")
    real = real_cases(options.shared)
    for name in options.sections:
        SECTIONS[name](real, options)


if __name__ == "__main__":
    main()
