"""Answer jobs with ppi-python or svy-sae: JSON in, JSON out, under the peers' own interpreter.

An answer is a list of (estimate, lower, upper) by domain, or the reason why there is none.
"""

import contextlib
import json
import sys
from typing import Any

import numpy as np


def ppi_python(job: dict[str, Any]) -> list[list[float]]:
    """Run PPI++ in each domain, with the power tuning that is the package's default."""
    from ppi_py import ppi_mean_ci

    rows = []
    for domain in job["domains"]:
        lower, upper = np.ravel(ppi_mean_ci(*map(np.array, domain), alpha=0.05))
        rows.append([(lower + upper) / 2, lower, upper])  # its estimate is the midpoint
    return rows


def svy_sae(job: dict[str, Any]) -> list[list[float]] | str:
    """Fit Fay-Herriot by REML, with the package's Prasad-Rao intervals."""
    import polars
    import svy
    from svy.errors import ModelError
    from svy_sae.models import AreaLevel

    areas = polars.DataFrame(job).with_row_index("area")
    terms = ["x", svy.Cat("factor")] if "factor" in job else ["x"]
    try:
        fit = AreaLevel(areas).fh(y="z", x=terms, variance="d", area="area", method="reml")
    except ModelError as error:
        return str(error.detail)
    return [[p.pred, p.lci, p.uci] for p in sorted(fit.prediction, key=lambda p: int(p.area))]


if __name__ == "__main__":
    peer = {"ppi-python": ppi_python, "svy-sae": svy_sae}[sys.argv[1]]
    with contextlib.redirect_stdout(sys.stderr):
        answers = [peer(job) for job in json.load(sys.stdin)]
    json.dump(answers, sys.stdout)
