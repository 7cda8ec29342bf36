"""Measure what a better draw gains, and the word error rate as a ratio of totals.

Prints Markdown. Every design labels a tenth of the units, and uses the default of "auto".
With --glide, GLIDE's active sampler draws a second wave too.
"""

import argparse
import os
import warnings
from dataclasses import replace
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pandas as pd
from cases import SHARED, Case, misleading_cases, other_outcomes, real_cases
from printing import Row, print_table, say, verdict
from trials import ANSWER, graded

import ppsmooth as pps
from ppsmooth.families import family_of
from ppsmooth.planning import AutoDefault
from ppsmooth.sampling import observe
from ppsmooth.spending import active_measure, combined_chance
from ppsmooth.study import paired

BUDGET = 0.1


def glide_wave(case: Case, first: pd.DataFrame, seed: int) -> pd.DataFrame:
    """Let GLIDE draw the second wave, from the same predicted standard deviations as "active"."""
    from glide.samplers import ActiveSampler

    taken = first.sampled.to_numpy()
    wave = observe(replace(case.population, cluster=None), taken, first.pi.to_numpy())
    measure = np.empty(len(taken))
    measure[np.argsort(~taken, kind="stable")] = active_measure(wave)[1]
    sd = np.sqrt(measure) if family_of(wave).link == "logit" else measure
    count = round((BUDGET * len(taken) - taken.sum()) / (1 - taken.mean()))
    pi, drawn = ActiveSampler().sample(sd, count, seed)
    return first.assign(sampled=taken | (drawn == 1), pi=combined_chance(first.pi, pi))


def labelled(case: Case, allocation: str, seed: int) -> pd.DataFrame:
    """Draw by this allocation; "active" follows a random quarter of the budget."""
    table = case.hide(np.zeros(len(case.table), dtype=bool))
    if allocation in ("active", "glide"):
        first = pps.draw(table, case.domain, BUDGET / 4, seed, minimum=1)
        first[case.outcome] = case.table[case.outcome].where(first.sampled)
        roles = {"outcome": case.outcome, "aux": case.aux}
        roles |= {"top_up": True, "allocation": "active"}
        glide = allocation == "glide"
        drawn = (
            glide_wave(case, first, seed)
            if glide
            else pps.draw(first, case.domain, BUDGET, seed, **roles)
        )
    else:
        drawn = pps.draw(table, case.domain, BUDGET, seed, allocation=allocation)
    return drawn.assign(**{case.outcome: case.table[case.outcome].where(drawn.sampled)})


def _error_of_ht(case: Case, table: pd.DataFrame) -> float:
    """Return the error of the labels' mean with weights 1/pi, as a check of `pi`."""
    labels = table[table.sampled]
    return np.average(labels[case.outcome], weights=1 / labels.pi) - case.table[case.outcome].mean()


def design_row(case: Case, designs: list[str], replications: int) -> Row:
    grades, errors = {}, []
    for name in ["proportional", *designs]:
        answers = []
        for seed in range(replications):
            table = labelled(case, name, seed)
            answers.append(case.estimate(table, AutoDefault(), pi="pi").table[ANSWER].to_numpy().T)
            errors += [_error_of_ht(case, table)] * (name == "active")
        grades[name] = graded(case, answers)
    ratios = {name: paired(grades[name].rmse, grades["proportional"].rmse) for name in designs}
    coverage = grades["active"].coverage.mean()
    return {
        "Population": case.name,
        **{name: f"{one['ratio']:.3f} ± {one['ratio_se']:.3f}" for name, one in ratios.items()},
        "Active's coverage": f"{coverage:.3f}",
        "HT's bias, in sds": f"{np.mean(errors) / np.std(errors):.2f}",
        "Target": verdict(
            "at most 1.03, covered at 0.93", ratios["active"]["ratio"] <= 1.03 and coverage >= 0.93
        ),
    }


def ratio_rows(asr: Case, replications: int) -> list[Row]:
    totals = asr.table.groupby(asr.domain)[["errors", "words"]].sum()
    truth, rows = (totals.errors / totals.words).to_numpy(), []
    for known, hidden in [("every unit", ["errors"]), ("the labelled", ["errors", "words"])]:
        marks = []
        for seed in range(replications):
            drawn = pps.draw(asr.table, asr.domain, BUDGET, seed)
            drawn[hidden] = drawn[hidden].where(drawn.sampled, axis=0)
            direct, model = (
                pps.estimate(
                    drawn, pps.Outcome("errors", per="words"), asr.domain, asr.aux, method
                ).table
                for method in ("ht", "auto")
            )
            errors = (np.sqrt(np.mean((one.estimate - truth) ** 2)) for one in (direct, model))
            marks.append([*errors, np.mean((model.lower <= truth) & (truth <= model.upper))])
        direct, model, coverage = np.mean(marks, axis=0)
        rows.append(
            {
                "Words known for": known,
                "RMSE over the direct ratio's": f"{model / direct:.3f}",
                "Coverage": f"{coverage:.3f}",
                "Target": verdict(
                    "at most 0.6, covered at 0.93", model <= 0.6 * direct and coverage >= 0.93
                ),
            }
        )
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    sections = ["ratio", "waves", "others", "misleading"]
    parser.add_argument("--sections", nargs="+", choices=sections, default=sections)
    parser.add_argument("--replications", type=int, default=100, help="default: 100")
    parser.add_argument("--shared", type=Path, default=SHARED, help="default: ../shared")
    parser.add_argument("--glide", action="store_true", help="needs the package glide-py")
    parser.add_argument("--sqrt", action="store_true", help="also try the allocation sqrt")
    options = parser.parse_args()
    if not (real := real_cases(options.shared)):
        parser.error("the real tables are not in the folder that --shared names")
    warnings.simplefilter("ignore", pps.DataWarning)
    if "ratio" in options.sections:
        say("## Word error rate")
        print_table(
            ratio_rows(next(case for case in real if case.name == "asr"), options.replications)
        )
    designs = ["sqrt"] * options.sqrt + ["active"] + ["glide"] * options.glide
    tables = {"waves": real, "others": other_outcomes(real), "misleading": misleading_cases(real)}
    for section, cases in tables.items():
        if section in options.sections:
            say(f"## RMSE over one proportional draw's: {section}")
            print_table(rows := [design_row(case, designs, options.replications) for case in cases])
            for name in designs:
                mean = np.exp(np.mean([np.log(float(row[name].split()[0])) for row in rows]))
                say(f"Geometric mean for {name}: {mean:.3f}.")


if __name__ == "__main__":
    main()
