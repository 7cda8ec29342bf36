"""Hand the benchmark's samples to ppi-python and svy-sae, in an environment of their own."""

import json
import subprocess
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ppsmooth.direct import corrected_mean, greg_slope
from ppsmooth.domains import Mask, Population
from ppsmooth.sampling import observe

Job = dict[str, Any]
FITS_PER_PROCESS = 100  # a process does not survive many more of svy-sae's


class PeerError(Exception):
    """A peer's interpreter or package is missing, or its process failed."""


def _by_domain(population: Population, chosen: Mask) -> Job:
    """Give each domain's labels, their predictions, and the other units' predictions."""
    # PPI++ clips its weight at zero, so an auxiliary that runs against the outcome is turned round.
    against = greg_slope(observe(population, chosen))[0] < 0
    outcome, prediction = population.outcome, population.aux[:, 0] * (-1 if against else 1)
    domains = []
    for domain in range(len(population.domains)):
        inside = population.domain == domain
        parts = outcome[inside & chosen], prediction[inside & chosen], prediction[inside & ~chosen]
        domains.append([part.tolist() for part in parts])
    return {"domains": domains}


def _plain_areas(population: Population, chosen: Mask) -> Job:
    """Give each domain's mean, its estimated variance, and the auxiliary's mean."""
    direct, aux_mean = corrected_mean(observe(population, chosen)), population.domains.aux_mean
    return {
        "z": direct.estimate.tolist(),
        "d": direct.variance.tolist(),
        "x": aux_mean[:, 0].tolist(),
    }


def _prepared_areas(population: Population, chosen: Mask) -> Job:
    """Give GREG estimates with a pooled variance, and a factor if it has ten domains a level."""
    sample, domains = observe(population, chosen), population.domains
    direct = corrected_mean(sample, greg_slope(sample))
    per_unit = 1 / sample.labels - 1 / domains.size
    pooled = np.average(direct.variance / per_unit, weights=sample.labels - 1)
    job = _plain_areas(population, chosen)
    job |= {"z": direct.estimate.tolist(), "d": (pooled * per_unit).tolist()}
    factor = min(domains.codes.T, key=lambda codes: len(set(codes)))
    return job | ({"factor": factor.tolist()} if 10 * len(set(factor)) <= len(domains) else {})


@dataclass(frozen=True)
class Peer:
    """A package, and one way of putting a sample to it."""

    name: str
    package: str
    job: Callable[[Population, Mask], Job]
    described: str


PEERS = [
    Peer(
        "ppi-python",
        "ppi-python",
        _by_domain,
        "`ppi_mean_ci` in each domain, power-tuned; an auxiliary that runs against the outcome is "
        "reversed for it. It aims at an infinite population, so has no finite-population factor.",
    ),
    Peer(
        "svy-sae, plain",
        "svy-sae",
        _plain_areas,
        "`AreaLevel.fh` by REML on each domain's mean and own variance, as its documentation "
        "shows, with the auxiliary's mean as covariate. It takes a variance of zero as certainty.",
    ),
    Peer(
        "svy-sae, prepared",
        "svy-sae",
        _prepared_areas,
        "the same with an expert's preparation: variances smoothed (pooled), a step that its "
        "documentation leaves to the user; GREG inputs; and a fixed effect for the domain column "
        "with the fewest levels, if it has ten domains a level.",
    ),
]


def _call(python: str, arguments: list[str], text: str = "") -> str:
    try:
        done = subprocess.run([python, *arguments], input=text, capture_output=True, text=True)
    except OSError as error:
        raise PeerError(f"its interpreter cannot be started: {error.strerror}") from error
    if done.returncode:
        last_line = done.stderr.strip().rpartition("\n")[2]
        raise PeerError(last_line or f"its process ended with status {done.returncode}")
    return done.stdout


def installed_version(python: str, peer: Peer) -> str:
    code = "import sys, importlib.metadata as m; print(m.version(sys.argv[1]))"
    return _call(python, ["-c", code, peer.package]).strip()


def ask(
    python: str, peer: Peer, population: Population, samples: list[Mask], workers: int
) -> tuple[list[NDArray], set[str]]:
    """Return an answer for each sample, NaN where the peer refused, and its reasons."""
    worker = str(Path(__file__).with_name("peer_worker.py"))

    def answer(start: int) -> list[Any]:
        jobs = [peer.job(population, one) for one in samples[start : start + FITS_PER_PROCESS]]
        return json.loads(_call(python, [worker, peer.package], json.dumps(jobs)))

    with ThreadPoolExecutor(workers) as pool:
        batches = pool.map(answer, range(0, len(samples), FITS_PER_PROCESS))
        replies = [reply for batch in batches for reply in batch]
    nothing = np.full((3, len(population.domains)), np.nan)
    answers = [nothing if isinstance(one, str) else np.array(one, float).T for one in replies]
    return answers, {one for one in replies if isinstance(one, str)}
