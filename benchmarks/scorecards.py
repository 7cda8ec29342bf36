"""Turn a run of trials into rows of the accuracy benchmark's tables."""

from collections import Counter

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from printing import Row, verdict
from trials import Grades, Run

from ppsmooth.study import average, mean_and_se, paired

TARGET_BUDGET = 0.1  # the targets are set for this share of labels, and not shown at others


def _with_error(values: NDArray) -> str:
    return "{:.3f} ± {:.3f}".format(*mean_and_se(values))


def _ratio(first: NDArray, second: NDArray) -> tuple[float, str]:
    found = paired(first, second)
    return float(found["ratio"]), f"{found['ratio']:.3f} ± {found['ratio_se']:.3f}"


def _title(run: Run) -> dict[str, object]:
    return {"Population": run.case.name, "Budget": f"{100 * run.budget:g}%"}


def error_row(run: Run) -> Row:
    """Set the RMSE of "auto" and of PP-TS against HT's."""
    ht, paper, auto = map(run.grades, ("ht", "pp-ts", "auto"))
    (ratio, shown), target = _ratio(auto.rmse, ht.rmse), run.case.target
    row = _title(run) | {"HT's RMSE": f"{average(ht.rmse):.4g}"}
    row |= {"PP-TS over HT": _ratio(paper.rmse, ht.rmse)[1], "auto over HT": shown}
    if run.budget == TARGET_BUDGET:
        row["Target"] = verdict(f"at most {target:.3g}", ratio <= target and not auto.missing)
    gaps = [f"{name} {g.missing:,}" for name, g in (("PP-TS", paper), ("auto", auto)) if g.missing]
    return row | ({"Estimates not given": ", ".join(gaps)} if gaps else {})


def interval_row(run: Run) -> Row:
    """Set the coverage and the interval score of "auto" beside PP-TS's."""
    paper, auto = run.grades("pp-ts"), run.grades("auto")
    row = _title(run) | {
        "Coverage": _with_error(auto.coverage),
        "PP-TS's coverage": f"{average(paper.coverage):.3f}",
        "Worst tenth": f"{auto.worst_tenth:.3f}",
        "PP-TS's worst tenth": f"{paper.worst_tenth:.3f}",
        "Interval score": f"{average(auto.interval_score):.3g}",
        "PP-TS's score": f"{average(paper.interval_score):.3g}",
    }
    if run.budget == TARGET_BUDGET:
        row["Coverage target"] = verdict("at least 0.93", average(auto.coverage) >= 0.93)
        if most := run.case.score:
            row["Score target"] = verdict(
                f"at most {most:.3g}", average(auto.interval_score) <= most
            )
    return row


def rollup_rows(run: Run) -> list[Row]:
    """Give the coverage of each grouping's roll-ups, under both weightings."""
    rows: list[Row] = []
    for by in [*run.case.groupings, "overall"]:
        size, equal = (run.rollups[by, weights].to_numpy() for weights in ("size", "equal"))
        row = _title(run) | {"Roll-up": by, "By size": _with_error(size)}
        row["Equal"] = _with_error(equal)
        if run.budget == TARGET_BUDGET:
            row["Target"] = verdict("at least 0.90", size.mean() >= 0.9 - 1e-9)
        rows.append(row)
    return rows


def geometric_mean(runs: list[Run], measure: str, method: str, baseline: str) -> float:
    """Return the geometric mean over the runs of a method's measure over a baseline's."""
    ratios = [
        _ratio(*(getattr(run.grades(name), measure) for name in (method, baseline)))[0]
        for run in runs
    ]
    return float(np.exp(np.mean(np.log(ratios))))


def each_row(run: Run) -> Row:
    """Grade the intervals that are to hold for each domain."""
    each, direct = run.grades("each"), run.grades("direct")
    return _title(run) | {
        "Coverage": f"{average(each.coverage):.3f}",
        "Worst tenth": f"{each.worst_tenth:.3f}",
        "Width over direct's": f"{_ratio(each.width, direct.width)[0]:.2f}",
        "Target": verdict("worst tenth at least 0.90", each.worst_tenth >= 0.9),
    }


def paper_rollup_rows(run: Run) -> list[Row]:
    """Give each of the paper's smoothers' lowest coverage among the roll-ups."""
    if not any(trial.paper_rollups for trial in run.trials):
        return []
    covered = pd.DataFrame([trial.paper_rollups for trial in run.trials]).mean()
    lowest = covered.groupby([method for method, _ in covered.index], sort=False).min()
    return [
        _title(run)
        | lowest.map("{:.3f}".format).to_dict()
        | {"Target": verdict("at least 0.90", lowest.min() >= 0.9)}
    ]


def pair_rows(run: Run) -> list[Row]:
    """Grade the comparison of every pair of systems."""
    if not run.case.drawn_by:
        return []
    pairs = pd.DataFrame([trial.pairs for trial in run.trials]).astype(float).mean()
    met = (
        pairs["each"] >= 0.92
        and pairs["together"] >= 0.93
        and pairs["found"] >= pairs["by t-tests"]
    )
    row = {"A pair covered": f"{pairs['each']:.3f}", "All together": f"{pairs['together']:.3f}"}
    row |= {"True gaps found": f"{pairs['found']:.1f}", "By t-tests": f"{pairs['by t-tests']:.1f}"}
    return [_title(run) | row | {"Target": verdict("0.92, 0.93, and as many", met)}]


def choice_row(run: Run) -> Row:
    """Say what "auto" chose, and how its own account of its error compares with the truth."""
    counts = Counter(trial.method for trial in run.trials).most_common()
    reported = np.array([trial.reported_mse for trial in run.trials])
    stated = np.array([trial.stated_mse for trial in run.trials])

    def over_truth(mse: NDArray) -> str:
        found = paired(mse, run.grades("auto").rmse ** 2)
        if not found["ratio"] > 0:
            return "not positive"
        root = np.sqrt(found["ratio"])
        return f"{root:.2f} ± {found['ratio_se'] / (2 * root):.2f}"

    return _title(run) | {
        "Chosen": ", ".join(f"{name} {times}" for name, times in counts),
        "Validated error over true": over_truth(reported),
        "Negative scores": f"{np.mean(reported < 0):.0%}",
        "Standard error over true": over_truth(stated),
    }


def contender_row(run: Run, name: str, grades: Grades) -> Row:
    """Describe any method that answered the run's samples."""
    return _title(run) | {
        "Method": name,
        "RMSE over HT's": _ratio(grades.rmse, run.grades("ht").rmse)[1],
        "Coverage": _with_error(grades.coverage),
        "Worst tenth": f"{grades.worst_tenth:.3f}",
        "Width": f"{average(grades.width):.3g}",
        "Interval score": f"{average(grades.interval_score):.3g}",
        "Estimates not given": f"{grades.missing:,}",
    }
