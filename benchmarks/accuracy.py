"""Grade method="auto" on fully labelled populations, beside the paper's PP-TS and the peers.

Prints Markdown, with each target marked as met or missed. The sections:

  real         the ten real populations, drawn at random within domains, at each budget
  clusters     those with shared items, drawn by whole clusters
  auxiliaries  many, useless and far-off auxiliaries, and few domains
  unequal      Poisson draws whose chances follow the outcome, or an auxiliary
  stress       useless and reversed auxiliaries, and simulated domains that share nothing
  others       other outcomes in the real tables
  peers        ppi-python and svy-sae, on the samples of `real` at 10%

svy-sae needs Python 3.12, so the peers run in an environment of their own:

  python3.12 -m venv ../peers
  ../peers/bin/pip install ppi-python==0.2.3 svy-sae==0.4.1
  python benchmarks/accuracy.py --peer-python ../peers/bin/python
"""

import argparse
import os
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

# The workers fill the cores, so each gets one BLAS thread; NumPy reads these as it loads.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import numpy as np
from cases import (
    SHARED,
    Case,
    auxiliary_cases,
    cluster_cases,
    misleading_cases,
    other_outcomes,
    real_cases,
    unequal_cases,
    unrelated_cases,
)
from peers import PEERS, Peer, PeerError, ask, installed_version
from printing import Row, machine, print_table, say, verdict
from scorecards import (
    TARGET_BUDGET,
    choice_row,
    contender_row,
    each_row,
    error_row,
    geometric_mean,
    interval_row,
    pair_rows,
    paper_rollup_rows,
    rollup_rows,
)
from trials import Run, graded, run_trials

TITLES = {
    "real": "The real populations",
    "clusters": "Drawn by whole clusters",
    "auxiliaries": "Auxiliaries and domains as users bring them",
    "unequal": "Strongly unequal probabilities",
    "stress": "Stress cases",
    "others": "Other outcomes in the real tables",
    "peers": "The peers, on the same samples",
}

VARIANTS = {
    "clusters": cluster_cases,
    "auxiliaries": auxiliary_cases,
    "unequal": unequal_cases,
    "stress": lambda real: misleading_cases(real) + unrelated_cases(),
    "others": other_outcomes,
}

METHOD = """\
Unless a section says otherwise, samples are stratified with proportional allocation; \
"auto" is `pps.estimate` on the table with the \
other labels hidden. Every domain is scored, by size in WMT23 and equally elsewhere. Intervals \
are at 95%, and ± is one Monte Carlo standard error. The worst tenth is the mean coverage of the \
tenth of domains covered least, picked on one half of the replications and \
measured on the other. The \
validated error is the root of the chosen candidate's mean DB-CV score, and the standard error \
the root mean square of the column `se`; each is set over the root of the true mean squared \
error. Targets apply at 10%."""


def print_scorecards(runs: list[Run]) -> None:
    tables = {
        "Error": [error_row(run) for run in runs],
        "Intervals": [interval_row(run) for run in runs],
        "Coverage of roll-ups": [row for run in runs for row in rollup_rows(run)],
        'With intervals="each"': [each_row(run) for run in runs],
        "Lowest coverage of a roll-up of the paper's smoothers": [
            row for run in runs for row in paper_rollup_rows(run)
        ],
        "Comparing systems": [row for run in runs for row in pair_rows(run)],
        "The choice, and the error that it reports": [
            choice_row(run) for run in runs if np.isfinite(run.trials[0].reported_mse)
        ],
    }
    for title in filter(tables.get, tables):
        say(f"### {title}")
        print_table(tables[title])


def print_means(runs: list[Run]) -> None:
    for about, most, ratio in [
        ("the RMSE over HT's", 0.525, ("rmse", "auto", "ht")),
        ('the width of "each" over that of "direct"', 0.8, ("width", "each", "direct")),
    ]:
        mean = geometric_mean(runs, *ratio)
        say(f"Geometric mean of {about}: {mean:.3f} ({verdict(f'at most {most}', mean <= most)}).")


def available_peers(python: str | None) -> list[Peer]:
    """Describe each peer, or say why it cannot be run."""
    found = []
    for peer in PEERS:
        try:
            if python is None:
                raise PeerError("no --peer-python was given")
            version = installed_version(python, peer)
        except PeerError as error:
            say(f"**{peer.name} was not run** ({error}); see --help.")
        else:
            say(f"**{peer.name}** (version {version}): {peer.described}")
            found.append(peer)
    return found


def peer_rows(run: Run, peers: list[Peer], python: str, workers: int) -> list[Row]:
    rows = [contender_row(run, name, run.grades(name)) for name in run.trials[0].answers]
    samples = [trial.chosen for trial in run.trials]
    for peer in peers:
        try:
            answers, reasons = ask(python, peer, run.case.population, samples, workers)
        except PeerError as error:
            say(f"**{peer.name} failed on {run.case.name}** ({error}).")
            continue
        if reasons:
            said = " ".join(sorted(reasons))
            say(f"{peer.name} refused samples of {run.case.name}, and is graded without: {said}")
        rows.append(contender_row(run, peer.name, graded(run.case, answers)))
    return rows


def print_peers(real: list[Case], run: Callable[..., Run], python: str, workers: int) -> None:
    if real and (peers := available_peers(python)):
        for case in real:
            print_table(peer_rows(run(case, TARGET_BUDGET), peers, python, workers))


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add, shares = parser.add_argument, [TARGET_BUDGET]
    add("--sections", nargs="+", choices=TITLES, default=list(TITLES), help="default: all")
    add("--budgets", nargs="+", type=float, default=shares, help="of `real`; default: 0.1")
    add("--only", metavar="TEXT", default="", help="only populations with this in their name")
    add("--without-auto", action="store_true", help='in `peers`, leave out the slow "auto"')
    add(
        "--no-validation",
        dest="validate",
        action="store_false",
        help="leave out the scores and the paper's roll-ups",
    )
    add("--replications", type=int, default=200, help="default: 200")
    add("--workers", type=int, default=2, help="never changes a figure; default: 2")
    add("--seed", type=int, default=0, help="of the samples; default: 0")
    add("--peer-python", metavar="PATH", help="the interpreter that has the peers")
    add("--shared", type=Path, default=SHARED, help="the real tables' folder; default: ../shared")
    options = parser.parse_args()
    if options.replications < 2 or options.workers < 1 or options.seed < 0:
        parser.error("give at least 2 replications and 1 worker, and a seed of 0 or more")
    if not all(0 < budget < 1 for budget in options.budgets):
        parser.error("a budget is a share between 0 and 1")
    return options


def main() -> None:
    options = parse()
    settings = {
        name: getattr(options, name) for name in ("replications", "seed", "workers", "validate")
    }
    run, real = cache(partial(run_trials, **settings)), real_cases(options.shared)

    def selected(cases: list[Case]) -> list[Case]:
        found = [case for case in cases if options.only.lower() in case.name.lower()]
        if cases and not found:
            say(f"**Not measured:** no population here has {options.only!r} in its name.")
        return found

    say("# Accuracy")
    say(f"{options.replications} replications, seed {options.seed}. {machine()}")
    say(METHOD)
    for section in options.sections:
        say(f"## {TITLES[section]}")
        if not real:
            say("**Not measured:** the real tables are not in the folder that --shared names.")
        if section == "real":
            cases = selected(real)
            print_scorecards([run(case, budget) for budget in options.budgets for case in cases])
            if cases and TARGET_BUDGET in options.budgets:
                print_means([run(case, TARGET_BUDGET) for case in cases])
        elif section in VARIANTS:
            print_scorecards(
                [run(case, TARGET_BUDGET) for case in selected(VARIANTS[section](real))]
            )
        else:
            beside = partial(run, auto=False) if options.without_auto else run
            print_peers(selected(real[:4]), beside, options.peer_python, options.workers)


if __name__ == "__main__":
    main()
