"""Grade method="auto" on fully labelled populations, beside the paper's PP-TS and the peers.

Prints Markdown, with each target marked as met or missed. The sections:

  real     the four real populations, at each budget
  stress   useless and reversed auxiliaries, and simulated domains that share nothing
  others   other outcomes in the real tables
  peers    ppi-python and svy-sae, on the samples of `real` at 10%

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

from cases import SHARED, Case, misleading_cases, other_outcomes, real_cases, unrelated_cases
from peers import PEERS, Peer, PeerError, ask, installed_version
from printing import Row, machine, print_table, say
from scorecards import (
    TARGET_BUDGET,
    choice_row,
    contender_row,
    error_row,
    interval_row,
    rollup_rows,
)
from trials import Run, graded, run_trials

TITLES = {
    "real": "The real populations",
    "stress": "Stress cases",
    "others": "Other outcomes in the real tables",
    "peers": "The peers, on the same samples",
}

METHOD = """\
Stratified samples with proportional allocation; "auto" is `pps.estimate` on the table with the \
other labels hidden. Every domain is scored, by size in WMT23 and equally elsewhere. Intervals \
are at 95%, and ± is one Monte Carlo standard error. The worst tenth is the mean coverage of the \
tenth of domains covered least; picking them on the same replications biases it down. The \
validated error is the root of the chosen candidate's mean DB-CV score, and the standard error \
the root mean square of the column `se`; each is set over the root of the true mean squared \
error. Targets apply at 10%."""


def print_scorecards(runs: list[Run]) -> None:
    tables = {
        "Error": [error_row(run) for run in runs],
        "Intervals": [interval_row(run) for run in runs],
        "Coverage of roll-ups": [row for run in runs for row in rollup_rows(run)],
        "The choice, and the error that it reports": [choice_row(run) for run in runs],
    }
    for title, rows in tables.items() if runs else ():
        say(f"### {title}")
        print_table(rows)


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
    add, shares = parser.add_argument, [TARGET_BUDGET, 0.05, 0.3]
    add("--sections", nargs="+", choices=TITLES, default=list(TITLES), help="default: all")
    add("--budgets", nargs="+", type=float, default=shares, help="of `real`; default: 0.1 0.05 0.3")
    add("--only", metavar="TEXT", default="", help="only populations with this in their name")
    add("--without-auto", action="store_true", help='in `peers`, leave out the slow "auto"')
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
    settings = {name: getattr(options, name) for name in ("replications", "seed", "workers")}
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
        elif section == "stress":
            cases = selected(misleading_cases(real) + unrelated_cases())
            print_scorecards([run(case, TARGET_BUDGET) for case in cases])
        elif section == "others":
            print_scorecards([run(case, TARGET_BUDGET) for case in selected(other_outcomes(real))])
        else:
            beside = partial(run, auto=False) if options.without_auto else run
            print_peers(selected(real), beside, options.peer_python, options.workers)


if __name__ == "__main__":
    main()
