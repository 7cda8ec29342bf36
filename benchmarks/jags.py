"""Fit the paper's smoothers in JAGS, through Rscript and rjags."""

import io
import subprocess
from pathlib import Path

import pandas as pd

from ppsmooth.direct import corrected_mean, greg_slope
from ppsmooth.fay_herriot import Inputs, smoother_inputs
from ppsmooth.sampling import Sample


class JagsError(Exception):
    """R, rjags or JAGS is missing, or failed."""


def greg_inputs(sample: Sample) -> Inputs:
    """Return the standardised GREG estimates that PP-S and PP-TS smooth."""
    direct = corrected_mean(sample, greg_slope(sample))
    return smoother_inputs(sample, direct, sample.domains.aux_mean)


def fit_in_jags(sample: Sample, method: str, draws: int = 2000, runs: int = 1) -> pd.DataFrame:
    """Return estimate, lower and upper by domain, with the best run's CPU seconds inside R.

    The sample has one auxiliary, two levels, and labels that differ in every domain.
    """
    inputs = greg_inputs(sample)
    table = pd.DataFrame({"z": inputs.estimate, "precision": 1 / inputs.variance})
    table = table.assign(x=inputs.covariates[:, 1], group=sample.domains.levels[0] + 1)
    command = ["Rscript", str(Path(__file__).with_name("jags.R")), method, str(draws), str(runs)]
    try:
        done = subprocess.run(
            command, input=table.to_csv(index=False), capture_output=True, text=True
        )
    except OSError as error:
        raise JagsError("Rscript cannot be started") from error
    if done.returncode:
        raise JagsError(" ".join(done.stderr.split()))
    answer = pd.read_csv(io.StringIO(done.stdout))
    columns = ["estimate", "lower", "upper"]
    answer[columns] = inputs.centre + inputs.scale * answer[columns]
    return answer
