"""Draw each explorer ahead at every setting of its sliders, for readers who have no kernel.

A notebook is run as far as its last explorer. The pictures are kept in _frames/, under a digest
of the code and the stored picture, so only a notebook that has changed is run again.
"""

import hashlib
import inspect
import io
import json
import math
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass
from itertools import product
from pathlib import Path
from typing import Any

import nbformat
import numpy as np
from nbformat import NotebookNode
from PIL import Image

from ppsmooth import teaching
from ppsmooth.teaching._student_copy import is_solution
from tools import ROOT, notebooks

CACHE = ROOT / "_frames"
MIRROR = ROOT.parent / "shared" / "mirror"
MOST_FRAMES = 100  # of one explorer: about half a minute to draw, and two megabytes to serve


@dataclass(frozen=True)
class Slider:
    name: str
    labels: list[str]
    start: int


@dataclass(frozen=True)
class Frames:
    """The pictures of one explorer."""

    folder: Path
    sliders: list[Slider]

    def picture(self, positions: list[int]) -> Path:
        return self.folder / f"{'-'.join(map(str, positions))}.png"

    def extremes(self) -> dict[str, Path]:
        """Name the picture at each end of each slider, with the others at their starts."""
        found = {}
        for moved in self.sliders:
            for end in sorted({0, len(moved.labels) - 1} - {moved.start}):
                positions = [end if one is moved else one.start for one in self.sliders]
                found[f"{moved.name} = {moved.labels[end]}"] = self.picture(positions)
        return found


def is_explorer(cell: NotebookNode) -> bool:
    calls = cell.cell_type == "code" and re.search(r"^explore\(", cell.source, re.M)
    return bool(calls) and not is_solution(cell)


def folders(cells: list[NotebookNode], cache: Path) -> dict[int, Path]:
    """Say where the frames of each explorer belong, by the place of its cell."""
    digest, found = hashlib.sha256(), {}
    for place, cell in enumerate(cells):
        if cell.cell_type == "code":
            digest.update(cell.source.encode())
        if is_explorer(cell):
            for output in cell.outputs:
                digest.update(output.get("data", {}).get("image/png", "").encode())
            found[place] = cache / digest.hexdigest()[:16]
    return found


def drawn(cells: list[NotebookNode], cache: Path) -> dict[int, Frames]:
    """Return the frames that are ready, by the place of their cell."""
    return {
        place: Frames(folder, [Slider(**one) for one in json.loads(listing.read_bytes())])
        for place, folder in folders(cells, cache).items()
        if (listing := folder / "sliders.json").exists()
    }


def values_of(span: tuple[float, float, float] | list[Any], start: Any) -> list[Any]:
    if not isinstance(span, tuple):
        return list(span)
    low, high, step = span
    steps = math.floor(round((high - low) / step, 6))
    return sorted({start, *(round(low + count * step, 10) for count in range(steps + 1))})


def spread(values: list[Any], start: Any, count: int) -> list[Any]:
    """Keep `count` values at even distances, with the start and both ends among them."""
    places = np.linspace(0, len(values) - 1, count).round().astype(int).tolist()
    if (home := values.index(start)) not in places:
        places.remove(min(places[1:-1], key=lambda place: abs(place - home)))
    return [values[place] for place in sorted({home, *places})]


def stops(spans: Mapping[str, Any], starts: Mapping[str, Any]) -> dict[str, list[Any]]:
    """Choose where each slider can stop, thinning the longest until the frames are few enough."""
    values = {name: values_of(span, starts[name]) for name, span in spans.items()}
    counts = {name: len(each) for name, each in values.items()}
    while math.prod(counts.values()) > MOST_FRAMES and max(counts.values()) > 3:
        counts[max(counts, key=counts.__getitem__)] -= 1
    return {name: spread(values[name], starts[name], counts[name]) for name in spans}


def label(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def record(folder: Path, draw: Callable[..., Any], spans: Mapping[str, Any]) -> None:
    """Save a picture for each setting, and last the list of sliders, which marks them as ready."""
    starts = {name: inspect.signature(draw).parameters[name].default for name in spans}
    values = stops(spans, starts)
    sliders = [
        Slider(name.replace("_", " "), [*map(label, each)], each.index(starts[name]))
        for name, each in values.items()
    ]
    folder.mkdir(parents=True, exist_ok=True)
    for positions in product(*(range(len(each)) for each in values.values())):
        setting = {name: values[name][at] for name, at in zip(values, positions, strict=True)}
        picture = Image.open(io.BytesIO(teaching._picture(draw, setting))).convert("RGB")
        small = picture.quantize(method=Image.Quantize.MAXCOVERAGE)  # a third of the bytes
        small.save(Frames(folder, sliders).picture(list(positions)))
    (folder / "sliders.json").write_text(json.dumps([*map(asdict, sliders)]))


def run(path: Path, cache: Path) -> None:
    """Run a notebook in this process, with `record` in the place of `explore`."""
    import matplotlib.pyplot as plt
    from IPython.core.interactiveshell import InteractiveShell

    cells = nbformat.read(path, as_version=4).cells
    wanted, shell = folders(cells, cache), InteractiveShell.instance()
    calls: list[tuple[Callable[..., Any], Mapping[str, Any]]] = []
    teaching.explore = lambda draw, /, **spans: calls.append((draw, spans))
    for place, cell in enumerate(cells[: max(wanted) + 1]):
        if cell.cell_type == "code":
            shell.user_ns["explore"] = teaching.explore  # also on the page that defines it
            shell.run_cell(cell.source).raise_error()
            plt.close("all")
        if place in wanted:
            record(wanted[place], *calls[-1])


def draw(paths: list[Path], cache: Path) -> list[str]:
    """Draw the frames that are missing, a process to a notebook, and return what went wrong."""
    environment = os.environ | {"MPLBACKEND": "Agg", "PYTHONPATH": str(ROOT)}
    environment |= dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")
    environment.pop("PPSMOOTH_QUICK", None)  # the frames must agree with the stored outputs
    if MIRROR.is_dir():
        environment.setdefault("PPSMOOTH_DATA", str(MIRROR))

    def fault(path: Path) -> str:
        cells = nbformat.read(path, as_version=4).cells
        if drawn(cells, cache).keys() == folders(cells, cache).keys():
            return ""
        print(f"Drawing the frames of {path.name}", flush=True)
        command = [sys.executable, "-m", "tools.frames", str(path), str(cache)]
        with tempfile.TemporaryDirectory() as scratch:
            done = subprocess.run(command, cwd=scratch, env=environment, capture_output=True)
        reason = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        return f"{path.name} keeps its still picture: {reason}" if done.returncode else ""

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return [*filter(None, pool.map(fault, paths))]


if __name__ == "__main__":
    if sys.argv[1:]:
        run(*map(Path, sys.argv[1:]))
    else:
        sys.exit("\n".join(draw(notebooks(), CACHE)) or None)
