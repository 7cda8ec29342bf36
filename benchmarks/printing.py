"""Print a benchmark's findings as Markdown."""

import os
import platform
from collections.abc import Mapping, Sequence
from importlib.metadata import version

Row = Mapping[str, object]


def verdict(target: str, met: object) -> str:
    """Mark a target as met or missed."""
    return f"{target}: {'met' if met else '**missed**'}"


def say(text: str) -> None:
    """Print a paragraph at once, as the next may be minutes away."""
    print(text, end="\n\n", flush=True)


def print_table(rows: Sequence[Row]) -> None:
    """Print rows under the union of their keys."""
    columns = list(dict.fromkeys(name for row in rows for name in row))
    cells = [[str(row.get(name, "")) for name in columns] for row in rows]
    lines = [columns, ["---"] * len(columns), *cells]
    say("\n".join(f"| {' | '.join(line)} |" for line in lines))


def machine() -> str:
    """Describe the hardware and the libraries that the figures depend on."""
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "pandas"))
    hardware = f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores"
    return f"{hardware}; Python {platform.python_version()}, {libraries}."
