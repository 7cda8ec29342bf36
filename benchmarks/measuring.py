"""Measure CPU time and memory in ways that hold on a busy machine."""

import sys
import time
import tracemalloc
from collections.abc import Callable, Mapping

Job = Callable[[], object]


def best_times(jobs: Mapping[str, Job], rounds: int) -> dict[str, float]:
    """Run the jobs in turn, so that load falls on all alike; return their least CPU seconds."""
    best = dict.fromkeys(jobs, float("inf"))
    for _ in range(rounds):
        for name, job in jobs.items():
            start = time.process_time()
            job()
            best[name] = min(best[name], time.process_time() - start)
    return best


def allocated_peak(job: Job) -> int:
    """Return the most bytes that Python and NumPy held for the job at any one time."""
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def resident_peak() -> int:
    """Return the most bytes that this process has held, whichever library took them."""
    import resource  # absent on Windows, where the other measures still work

    unit = 1 if sys.platform == "darwin" else 1024
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
