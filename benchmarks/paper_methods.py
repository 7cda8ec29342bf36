"""Grade the paper's estimators and validation scores on the real tables, and print Markdown."""

import argparse
from pathlib import Path

from cases import SHARED, Case, real_cases
from printing import Row, machine, print_table, say, verdict

import ppsmooth as pps

ESTIMATORS = ["ht", "greg", "fh", "pp-s", "tfh", "pp-ts"]
SCORES = ["db-cv", "naive", "adjusted"]


def estimator_row(case: Case, replications: int, workers: int) -> Row:
    study = pps.run_study(
        case.population, ESTIMATORS, replications=replications, weights=case.weights, n_jobs=workers
    )
    rows = study.summary.set_index("estimator")
    ratio = study.against("ht").set_index("estimator")["ratio"]
    return {
        "Population": case.name,
        "HT's RMSE": "{rmse:.4f} ± {rmse_se:.4f}".format(**rows.loc["ht"]),
        "Labels all agree": f"{study.agreeing.mean():.0%}",
        **{name: f"{ratio[name]:.2f} / {rows.loc[name, 'coverage']:.2f}" for name in ESTIMATORS},
        "PP-TS's interval score": f"{rows.loc['pp-ts', 'interval_score']:.3f}",
    }


def validation_row(case: Case, replications: int, workers: int) -> Row:
    grades = pps.run_validation_study(
        case.population,
        ESTIMATORS,
        replications=replications,
        weights=case.weights,
        splits=[],
        n_jobs=workers,
    ).summary.set_index("procedure")
    form = "{ratio:.2f} ± {ratio_se:.2f} / {tau:.2f}"
    return {
        "Population": case.name,
        **{name: form.format(**grades.loc[name]) for name in SCORES},
        "DB-CV's target": verdict("0.85 to 1.25", 0.85 <= grades.loc["db-cv", "ratio"] <= 1.25),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, default=SHARED, help="the folder that holds data/")
    parser.add_argument("--replications", type=int, default=200)
    parser.add_argument("--workers", type=int, default=1)
    options = parser.parse_args()
    cases = real_cases(options.shared)
    if not cases:
        parser.error(f"the real tables are not in {options.shared / 'data'}; give --shared")
    say(machine())
    say(
        f"{options.replications} stratified samples at 10%. Every domain is scored, by size in "
        "WMT23 and equally elsewhere; ± is one Monte Carlo standard error."
    )
    say("Each estimator's RMSE over HT's / the coverage of its 95% intervals:")
    print_table([estimator_row(case, options.replications, options.workers) for case in cases])
    say("Choosing among those six with five folds: reported over true RMSE / Kendall's tau:")
    print_table([validation_row(case, options.replications, options.workers) for case in cases])


if __name__ == "__main__":
    main()
