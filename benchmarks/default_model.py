"""Measure the default model where it is hardest pressed. Prints Markdown. The sections:

broken   a third of one domain's units fail, unseen by the auxiliaries
latency  domains whose noise differs a hundredfold, beside method "direct"
lme4     one fit beside R's lme4 (on Debian: apt-get install r-cran-lme4)
large    100 simulated models by 14,000 items, with and without `cluster`
"""

import argparse
import os
import subprocess
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import numpy as np
import pandas as pd
from cases import SHARED, Case, real_cases
from each import broken, covered
from measuring import best_times, resident_peak
from printing import Row, machine, print_table, say, verdict

import ppsmooth as pps
from ppsmooth.auto import default_estimator
from ppsmooth.each import with_own_intervals
from ppsmooth.own_labels import SmallSample
from ppsmooth.sampling import observe

BUDGET = 0.1


def drawn(case: Case, rng: np.random.Generator) -> pps.Sample:
    return observe(case.population, *case.draw(BUDGET, rng))


def broken_row(case: Case, replications: int) -> Row:
    rng, marks = np.random.default_rng(0), []
    for _ in range(replications):
        changed, victim = broken(case, rng)
        sample, truth = drawn(changed, rng), changed.population.truth
        fit = default_estimator(sample).fit(sample)
        each, named = with_own_intervals(sample, fit, 0.95), fit.details.unusual > 0.5
        drops = case.population.truth - [fit.estimate, truth]
        hits = covered(fit, truth), covered(each, truth), named
        marks.append([*drops[:, victim], *(hit[victim] for hit in hits), named.sum()])
    shown, dropped, default, own, named, every = np.mean(marks, axis=0)
    return {
        "Population": case.name,
        "Share of the drop seen": shown / dropped,
        "Covered": default,
        'Covered under "each"': own,
        "Named as unusual": named,
        "Other domains named": every - named,
    }


def broken_domains(real: list[Case], options: argparse.Namespace) -> None:
    # The other two have nothing to drop to: most of their units already have the lowest outcome.
    cases = [case for case in real if case.name not in ("flawed", "asr")]
    table = pd.DataFrame([broken_row(case, options.replications) for case in cases])
    table.loc[len(table)] = ["Mean", *(means := table.iloc[:, 1:].mean())]
    print_table(table.round(2).to_dict("records"))
    say(verdict("0.72 seen, covered at 0.76 and 0.90", all(means[:3] >= [0.72, 0.76, 0.9])))


def latency(real: list[Case], options: argparse.Namespace) -> None:
    table = pd.read_csv(options.shared / "data" / "latency.csv.gz")
    case = Case("latency", table, "seconds", ["size", "provider"], "output_tokens")
    rng, truth, marks = np.random.default_rng(0), case.population.truth, []
    for _ in range(options.replications):
        sample = drawn(case, rng)
        fits = [one.fit(sample) for one in (default_estimator(sample), SmallSample(), pps.HT())]
        marks.append(
            [[f.upper - f.lower, (f.estimate - truth) ** 2, covered(f, truth)] for f in fits]
        )
    default, direct, ht = np.mean(marks, axis=0)
    width, error = np.median(default[0] / direct[0]), np.median(np.sqrt(default[1] / ht[1]))
    row = {"Median width over direct's": width, "Median RMSE over HT's": error}
    row |= {"Coverage": default[2].mean(), "Direct's coverage": direct[2].mean()}
    print_table([{name: f"{value:.3f}" for name, value in row.items()}])
    say(verdict("at most 1.25 and 1.1", width <= 1.25 and error <= 1.1))


def lme4_seconds(case: Case, chosen: np.ndarray, runs: int) -> float:
    """Time the same effects, group slopes and linear auxiliaries; lme4 is spared the curve."""
    table, aux = case.table, case.table[case.aux]
    labels = ((aux - aux.mean()) / aux.std()).assign(y=table[case.outcome])
    groups = [*case.groupings, *(case.cluster or [])]
    labels = labels.join(table[groups]).assign(domain=case.population.domain)
    terms = [*case.aux, *(f"(1 | {name})" for name in ["domain", *groups])]
    terms += [f"(0 + {case.aux[0]} | {name})" for name in case.groupings]
    script = Path(__file__).with_name("lme4.R")
    command = ["Rscript", str(script), "y ~ " + " + ".join(terms), str(runs)]
    text = labels[chosen].to_csv(index=False)
    return float(
        subprocess.run(command, input=text, capture_output=True, text=True, check=True).stdout
    )


def lme4_row(case: Case) -> Row:
    chosen = case.choose(BUDGET, np.random.default_rng(0))
    sample = observe(case.population, chosen)
    ours = best_times({"fit": lambda: default_estimator(sample).fit(sample)}, 5)["fit"]
    theirs = lme4_seconds(case, chosen, 3)
    return {
        "Population": case.name,
        "Ours, s": ours,
        "lme4, s": theirs,
        "Times as fast": theirs / ours,
    }


def beside_lme4(real: list[Case], options: argparse.Namespace) -> None:
    cases = [case for case in real if case.name in ("WMT23", "MMLU-Pro", "livecodebench")]
    try:
        table = pd.DataFrame(map(lme4_row, cases))
    except (OSError, subprocess.CalledProcessError):
        return say("**Not measured:** Rscript or lme4 is missing.")
    print_table(table.round(3).to_dict("records"))
    mean = np.exp(np.log(table["Times as fast"]).mean())
    say(f"Geometric mean: {mean:.1f} ({verdict('at least 10', mean >= 10)}).")


def large_row(cluster: str | None, models: int = 100, items: int = 14_000) -> Row:
    rng, domain = np.random.default_rng(0), ["model", "subject"]
    model, item = np.divmod(np.arange(models * items), items)
    table = pd.DataFrame({"model": model, "subject": item * 57 // items, "item": item})
    ease = rng.normal(0, 1.5, items) + rng.normal(0, 0.5, 57)[np.arange(items) * 57 // items]
    ability = rng.normal(0, 0.7, (models, 1)) + rng.normal(0, 0.2, (models, 57))
    table["ok"] = 1.0 * (rng.logistic(ease[item] + ability[model, table.subject]) > 0)
    truth = table.groupby(domain).ok.mean().to_numpy()
    table["ok"] = table.ok.where(pps.draw(table, domain, BUDGET).sampled)
    start = time.process_time()
    with warnings.catch_warnings(action="ignore", category=pps.DataWarning):
        result = pps.estimate(table, "ok", domain, cluster=cluster)
    return {
        "`cluster`": str(cluster),
        "Method": result.method,
        "RMSE": np.sqrt(np.mean((result.table.estimate - truth) ** 2)),
        "Coverage": np.mean(covered(result.table, truth)),
        "Seconds": time.process_time() - start,
        "Peak, GB": resident_peak() / 1e9,
    }


def large(real: list[Case], options: argparse.Namespace) -> None:
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as fresh:
        without, with_items = rows = list(fresh.map(large_row, [None, "item"]))
    print_table(pd.DataFrame(rows).round(3).to_dict("records"))
    ratio = with_items["Seconds"] / without["Seconds"]
    met = ratio <= 3 and with_items["Peak, GB"] <= 3 and with_items["Method"] == "logistic"
    say(f"{ratio:.1f} times as long ({verdict('the model, in 3 GB and 3 times as long', met)}).")


SECTIONS = {"broken": broken_domains, "latency": latency, "lme4": beside_lme4, "large": large}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--sections", nargs="+", choices=SECTIONS, default=list(SECTIONS))
    parser.add_argument("--replications", type=int, default=100, help="default: 100")
    parser.add_argument("--shared", type=Path, default=SHARED, help="default: ../shared")
    options = parser.parse_args()
    if not (real := real_cases(options.shared)):
        parser.error("the real tables are not in the folder that --shared names")
    warnings.simplefilter("ignore", pps.DataWarning)
    say(f"# The default model\n\n{options.replications} replications. {machine()}")
    for name in options.sections:
        say(f"## {name}")
        SECTIONS[name](real, options)


if __name__ == "__main__":
    main()
