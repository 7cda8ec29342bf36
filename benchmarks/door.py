"""Show what reading and checking a table costs beside the work itself.

Prints Markdown, with each target marked as met or missed. Needs ppsmooth[large].
"""

import argparse
import os
import time

# Idle BLAS threads spin, which would count as CPU time; NumPy reads these as it loads.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import duckdb
import numpy as np
import pandas as pd
from cases import SHARED
from measuring import best_times, resident_peak
from printing import Row, machine, print_table, say, verdict
from scale import DOMAIN, LABELS, apart, fill_in, measure, write_population

import ppsmooth as pps
from ppsmooth._api.sample import checked_sample
from ppsmooth._options.calls import EstimateOptions

# A draw by the same lots, with the same count in every domain, and the inputs of an estimate.
BARE = {
    "draw": f"""SELECT * FROM units QUALIFY row_number() OVER (
        PARTITION BY product, language ORDER BY md5('0:' || item)) <= {LABELS // 200}""",
    "estimate": """SELECT product, language, count(*), avg(judge) FROM units GROUP BY ALL;
        SELECT units.*, label FROM units JOIN read_csv($sheet) USING (item)""",
}


def call_row(table: pd.DataFrame, rounds: int) -> Row:
    roles = "mqm", ["system", "genre"], "judge"
    # A fresh sample for each fit, so that nothing is cached.
    samples = [pps.as_sample(table, *roles) for _ in range(rounds)]
    jobs = {
        "fit": lambda: pps.PPTS().fit(samples.pop()),
        "call": lambda: pps.estimate(table, *roles, "pp-ts"),
        "read": lambda: pps.estimate(table, *roles, "pp-ts").table,
    }
    fit, call, read = best_times(jobs, rounds).values()
    return {
        "PP-TS fit": f"{1000 * fit:.1f} ms",
        "The call, in fits": f"{call / fit:.2f}",
        "With `.table`": f"{read / fit:.2f}",
        "Target": verdict("the call at most 3", call <= 3 * fit),
    }


def whole_call(shared: Path, rounds: int) -> None:
    say("## A whole call beside its fit")
    if not (file := shared / "data" / "wmt23_zh_en.csv.gz").is_file():
        return say("**Not measured:** the real tables are not in the folder that --shared names.")
    table = pps.draw(pps.read_table(file), ["system", "genre"], 0.1)
    table["mqm"] = table.mqm.where(table.sampled)
    orders = {"as published": table, "shuffled": table.sample(frac=1, random_state=0)}
    print_table([{"WMT23's rows": name} | call_row(one, rounds) for name, one in orders.items()])


def census(models: int = 100, items: int = 14_000, subjects: int = 57) -> None:
    say(f"## A fully labelled, simulated table of {models * items:,} rows, in groupby means")
    rng, domain = np.random.default_rng(0), ["model", "subject"]
    table = pd.DataFrame({"model": np.repeat([f"model {i}" for i in range(models)], items)})
    table["item"] = np.tile(np.arange(items), models)
    table["subject"] = "subject " + (table.item * subjects // items).astype(str)
    table["ok"] = 1 * (rng.normal(size=items)[table.item] > rng.normal(size=len(table)))
    rows = []
    for cluster in (None, "item"):
        options = EstimateOptions(data=table, outcome="ok", domain=domain, cluster=cluster)
        jobs = {
            "mean": lambda: table.groupby(domain).ok.mean(),
            "read": partial(checked_sample, options),
            "call": partial(pps.estimate, table, "ok", domain, cluster=cluster),
        }
        mean, read, call = best_times(jobs, 2).values()
        row = {"`cluster`": str(cluster), "Reading and checking": f"{read / mean:.1f}"}
        row |= {
            "The call": f"{call / mean:.1f}",
            "Target": verdict("at most 20", call <= 20 * mean),
        }
        rows.append(row)
    print_table(rows)


def bare(folder: Path, queries: str) -> tuple[float, int]:
    """Run some SQL on the file; return its CPU seconds and the process's peak memory."""
    start = time.process_time()
    with duckdb.connect(config={"threads": 2}) as database:
        database.execute("SET enable_progress_bar = false")
        database.read_parquet(str(folder / "units.parquet")).create_view("units")
        for query in queries.split(";"):
            given = {"sheet": str(folder / "sheet.csv")} if "$sheet" in query else None
            database.execute(query, given).df()
    return time.process_time() - start, resident_peak()


def beside_duckdb(folder: Path, job: str, command: str, most: float) -> Row:
    runs = [
        (
            apart(measure, folder, f"{command} --large --overwrite", ""),
            apart(bare, folder, BARE[job]),
        )
        for _ in range(3)
    ]
    (ours, _, peak), (plain, plain_peak) = map(min, zip(*runs, strict=True))
    return {
        "Job": f"`{job}`",
        "ppsmooth": f"{ours:.2f} s, {peak / 1e6:,.0f} MB",
        "Bare query": f"{plain:.2f} s, {plain_peak / 1e6:,.0f} MB",
        "Ratio": f"{ours / plain:.1f}",
        "Target": verdict(f"at most {most:g}", ours <= most * plain),
    }


def large_file(rows: int) -> None:
    say(f"## Beside DuckDB alone, on {rows:,} simulated rows of Parquet")
    say("The best of three fresh processes. Only ppsmooth checks the ids and the sheet.")
    table = f"units.parquet --id item --domain {' '.join(DOMAIN)} --labels sheet.csv"
    estimate = f"estimate {table} --outcome label --aux judge --method pp-ts --out result.csv"
    with TemporaryDirectory() as name:
        folder = Path(name)
        apart(write_population, folder / "units.parquet", rows)
        drawing = beside_duckdb(folder, "draw", f"draw {table} --budget {LABELS}", 3)
        fill_in(folder / "sheet.csv")
        print_table([drawing, beside_duckdb(folder, "estimate", estimate, 2)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--rows", type=int, default=10_000_000, help="default: 10 million; 0 skips the large file")
    add("--rounds", type=int, default=200, help="rounds to take the best of (default: 200)")
    add("--shared", type=Path, default=SHARED, help="the real tables' folder (default: ../shared)")
    options = parser.parse_args()
    say("# The cost of the door")
    say(f"CPU time. {machine()} DuckDB {duckdb.__version__}.")
    whole_call(options.shared, options.rounds)
    census()
    if options.rows:
        large_file(max(options.rows, 2 * LABELS))


if __name__ == "__main__":
    main()
