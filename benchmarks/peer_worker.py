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


def compile_svy_sae(job: dict[str, Any]) -> None:
    """Have JAX keep svy-sae's optimiser compiled, provided that the answer to `job` stays put.

    As shipped it is compiled anew for every fit, which takes a hundred times as long as the fit.
    """
    import jax
    from svy_sae.models import area

    shipped, expected = area.fit_fay_herriot_reml, svy_sae(job)
    area.fit_fay_herriot_reml = jax.jit(shipped, static_argnames=["tol", "max_iter"])
    found = svy_sae(job)
    refused = isinstance(expected, str) or isinstance(found, str)
    if refused or not np.allclose(found, expected, rtol=0, atol=1e-4 * np.std(job["z"])):
        area.fit_fay_herriot_reml = shipped


if __name__ == "__main__":
    peer, jobs = {"ppi-python": ppi_python, "svy-sae": svy_sae}[sys.argv[1]], json.load(sys.stdin)
    with contextlib.redirect_stdout(sys.stderr):
        if peer is svy_sae:
            compile_svy_sae(jobs[0])
        answers = [peer(job) for job in jobs]
    json.dump(answers, sys.stdout)
