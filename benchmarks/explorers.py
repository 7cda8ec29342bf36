"""Time a redraw of each explorer in the course, and print the times as Markdown.

A redraw is the call of the drawing function and the encoding of its picture. It is timed in CPU
seconds, with the sliders at their defaults and at every combination of their ends.
"""

import io
import os
import time
import warnings
from collections.abc import Callable
from contextlib import redirect_stdout
from itertools import product
from pathlib import Path
from statistics import median
from typing import Any

# Idle BLAS threads spin, which would count as CPU time; NumPy reads these as it loads.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
os.environ.update(MPLBACKEND="Agg", PPSMOOTH_QUICK="1")

import matplotlib.pyplot as plt
import nbformat
from printing import Row, machine, print_table, say, verdict

from ppsmooth.teaching import _picture

COURSE = Path(__file__).resolve().parent.parent / "nbs" / "course"
TARGET = 1 / 3


def redraw_time(draw: Callable[..., Any], values: dict[str, Any]) -> float:
    """Return the median CPU time of three redraws."""
    times = []
    for _ in range(3):
        start = time.process_time()
        _picture(draw, values)
        times.append(time.process_time() - start)
    return median(times)


def time_explorers(chapter: Path) -> list[Row]:
    """Run a chapter as far as its last explorer, with a timer in the place of `explore`."""
    rows: list[Row] = []

    def timer(draw: Callable[..., Any], /, **spans: Any) -> None:
        ends = [s[:2] if isinstance(s, tuple) else (s[0], s[-1]) for s in spans.values()]
        times = [redraw_time(draw, dict(zip(spans, end, strict=True))) for end in product(*ends)]
        at_start = redraw_time(draw, {})
        slowest = max(at_start, *times)
        row: Row = {"chapter": chapter.stem, "explorer": draw.__name__}
        row |= {"at the defaults (s)": f"{at_start:.2f}", "slowest (s)": f"{slowest:.2f}"}
        rows.append(row | {"target": verdict("a third of a second", slowest <= TARGET)})

    cells = [cell.source for cell in nbformat.read(chapter, 4).cells if cell.cell_type == "code"]
    last = max((place for place, code in enumerate(cells) if "\nexplore(" in code), default=-1)
    names: dict[str, Any] = {"__name__": "__main__"}
    with redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        for code in cells[: last + 1]:
            exec(code, names)
            names["explore"] = timer
            plt.close("all")
    return rows


if __name__ == "__main__":
    say(machine())
    print_table([row for path in sorted(COURSE.glob("*.ipynb")) for row in time_explorers(path)])
