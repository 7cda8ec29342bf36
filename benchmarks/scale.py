"""Draw from and estimate a simulated population that is larger than memory.

Prints Markdown, with each target marked as met or missed. Needs ppsmooth[large], and about 6 GB
free in the temporary folder (set TMPDIR to move it).
"""

import argparse
import io
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import chdir, redirect_stderr
from importlib.metadata import version
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
from measuring import resident_peak
from printing import Row, machine, print_table, say, verdict
from scipy.special import expit

import ppsmooth as pps
from ppsmooth._cli import main as command_line

PRODUCTS, LANGUAGES, LABELS, BLOCK = 20, 10, 20_000, 1_000_000
DOMAIN = ["product", "language"]
WRITERS = {"parquet": pyarrow.parquet.ParquetWriter, "csv": pyarrow.csv.CSVWriter}


def block_of_units(start: int, rows: int) -> pa.Table:
    """Simulate some traffic, in domains of unequal size, with a judge's score."""
    rng = np.random.default_rng(start)
    product = (PRODUCTS * rng.random(rows) ** 2).astype(int)
    language = rng.integers(LANGUAGES, size=rows)
    judge = expit(np.sin(product) + np.cos(language) / 2 + rng.normal(size=rows))
    columns = {
        "item": np.arange(start, start + rows),
        "product": pa.array([f"product-{k:02}" for k in range(PRODUCTS)]).take(product),
        "language": pa.array([f"language-{k}" for k in range(LANGUAGES)]).take(language),
        "judge": judge.round(4),
    }
    return pa.table(columns)


def write_population(path: Path, rows: int) -> None:
    """Write the population a block at a time."""
    with WRITERS[path.suffix[1:]](path, block_of_units(0, 1).schema) as writer:
        for start in range(0, rows, BLOCK):
            writer.write_table(block_of_units(start, min(BLOCK, rows - start)))


def fill_in(path: Path) -> None:
    """Give a sheet simulated pass/fail labels, on which the judge is too kind."""
    sheet = pd.read_csv(path)
    passed = np.random.default_rng(0).random(len(sheet)) < sheet.judge**1.5
    sheet.assign(label=passed).to_csv(path, index=False)


def apart(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function in a new process, so that no step's memory counts for another."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def measure(folder: Path, command: str, expected_error: str) -> tuple[float, float, int]:
    """Run a command; return its CPU and wall seconds, and the process's peak memory."""
    cpu, wall = time.process_time(), time.perf_counter()
    with chdir(folder), redirect_stderr(io.StringIO()) as said:
        status = command_line(command.split())
    if bool(status) != bool(expected_error) or expected_error not in said.getvalue():
        raise RuntimeError(f"ppsmooth {command}: {said.getvalue()}")
    return time.process_time() - cpu, time.perf_counter() - wall, resident_peak()


def step(folder: Path, name: str, command: str, expected_error: str = "") -> Row:
    cpu, wall, peak = apart(measure, folder, f"{command} --large", expected_error)
    row = {"Step": name, "CPU": f"{cpu:.0f} s", "Wall": f"{wall:.0f} s"}
    return row | {"Peak memory": f"{peak / 1e6:,.0f} MB", "Target": verdict("< 1 GB", peak < 1e9)}


def whole_round(folder: Path, suffix: str, rows: int) -> None:
    """Draw, label and estimate through the command line."""
    file = folder / f"units.{suffix}"
    apart(write_population, file, rows)
    say(f"## {rows:,} rows in a .{suffix} file of {file.stat().st_size / 1e6:,.0f} MB")
    table = f"{file.name} --id item --domain {' '.join(DOMAIN)}"
    draw = f"draw {table} --budget {LABELS}"
    labels = "--labels sheet.csv --outcome label --aux judge"
    steps = [step(folder, "`draw --labels`", f"{draw} --labels sheet.csv")]
    fill_in(folder / "sheet.csv")
    estimate = f"estimate {table} {labels} --out result.csv --report report.html"
    slip = f"estimate {file.name} --id item --domain item {labels}"
    steps += [
        step(folder, "`estimate --labels --report`, by auto", estimate),
        step(folder, "`draw --out`, writing every row", f"{draw} --out drawn.{suffix}"),
        step(folder, "refusing the id as the domain", slip, "as an id column would"),
    ]
    result = pd.read_csv(folder / "result.csv")
    print_table(steps)
    say(f"The result has {result.N.sum():,} units and {result.n.sum():,} labels.")


def agreement(folder: Path, suffix: str, rows: int) -> Row:
    """Compare the draw and the estimates with those from the same file in memory."""
    file, sheet = folder / f"units.{suffix}", folder / "sheet.csv"
    write_population(file, rows)
    drawn = []
    for large in (False, True):
        pps.draw(file, DOMAIN, LABELS, id="item", labels=sheet, overwrite=True, large=large)
        drawn.append(pd.read_csv(sheet))
    fill_in(sheet)
    loaded, scanned = (
        pps.estimate(file, "label", DOMAIN, "judge", labels=sheet, id="item", large=large).table
        for large in (False, True)
    )
    numbers = ["N", "n", "estimate", "se", "lower", "upper"]
    gap, same = (
        np.abs((loaded[numbers] - scanned[numbers]).to_numpy()).max(),
        drawn[0].equals(drawn[1]),
    )
    return {
        "File": f".{suffix}",
        "Labelling sheet": "identical" if same else "different",
        "Largest gap in the table of estimates": f"{gap:.0e}",
        "Target": verdict("the same", same and gap < 1e-7),
    }


def in_new_folder(job: Callable[[Path, str, int], Any], suffix: str, rows: int) -> Any:
    with TemporaryDirectory() as folder:
        return job(Path(folder), suffix, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--rows", type=int, default=50_000_000, help="default: 50 million")
    add("--formats", nargs="+", choices=WRITERS, default=list(WRITERS), help="default: both")
    options = parser.parse_args()
    if options.rows < 2 * LABELS:
        parser.error(f"--rows must be at least {2 * LABELS}")
    say("# Scale")
    say(
        f"Simulated traffic in {PRODUCTS} x {LANGUAGES} domains, with {LABELS:,} pass/fail labels. "
        "Each step is one run in a process of its own; its memory is that process's resident "
        f"peak, Python included. {machine()} DuckDB {version('duckdb')}."
    )
    for suffix in options.formats:
        in_new_folder(whole_round, suffix, options.rows)
    fitting = min(options.rows, BLOCK)
    say(f"## DuckDB beside the table in memory, on {fitting:,} rows")
    print_table([in_new_folder(agreement, suffix, fitting) for suffix in options.formats])


if __name__ == "__main__":
    main()
