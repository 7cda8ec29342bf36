"""Describe what the package offers, in a form that can be stored and compared.

`python tests/released/surface.py > tests/released/VERSION.json` records a release.
"""

import argparse
import ast
import dataclasses
import importlib
import inspect
import json
import pkgutil
import re
import warnings
from pathlib import Path

import numpy as np

import ppsmooth as pps
from ppsmooth._cli import _parser

METHODS = ["ht", "ppi", "greg", "fh", "pp-s", "tfh", "pp-ts"]
TASKS = ["benchmark", "task"]


def is_public(module):
    return module.split(".")[0] == "ppsmooth" and "._" not in module


def promised_names():
    """Each public module's `__all__`, and what a lesson has its reader import from one."""
    found = pkgutil.walk_packages(pps.__path__, "ppsmooth.")
    modules = filter(is_public, ["ppsmooth", *(module.name for module in found)])
    names = {
        f"{module}:{name}"
        for module in modules
        for name in getattr(importlib.import_module(module), "__all__", [])
    }
    for path in Path(pps.__file__).parent.with_name("nbs").rglob("*.ipynb"):
        cells = [] if "toolkit" in path.parts else json.loads(path.read_bytes())["cells"]
        sources = ["".join(cell["source"]) for cell in cells]
        text = "\n".join(one for one in sources if not re.search(r"^#\| *export", one, re.M))
        for statement in re.findall(r"from ppsmooth[\w.]* import (?:\([^)]*\)|[\w, ]+)", text):
            node = ast.parse(statement).body[0]
            names |= {f"{node.module}:{one.name}" for one in node.names if is_public(node.module)}
    return sorted(names)


def arguments(function):
    """Write the parameters in order, as in `data, level=0.95, *folds=5`; a star marks a keyword."""
    written = []
    for one in inspect.signature(function).parameters.values():
        plain = isinstance(one.default, str | int | float | tuple | None)
        default = "" if one.default is one.empty else f"={one.default!r}" if plain else "=..."
        by_position = one.kind in (one.POSITIONAL_ONLY, one.POSITIONAL_OR_KEYWORD)
        written.append(f"{'' if by_position else '*'}{one.name}{default}")
    return written


def describe(name):
    """Map a name, and each public member of a class, to its arguments or to None."""
    module, attribute = name.split(":")
    thing = getattr(importlib.import_module(module), attribute)
    if not str(getattr(thing, "__module__", "")).startswith("ppsmooth"):
        return {name: None}
    if not inspect.isclass(thing):
        return {name: arguments(thing) if inspect.isfunction(thing) else None}
    only_returned = thing in (pps.Result, pps.Plan) or issubclass(thing, BaseException)
    built = dataclasses.is_dataclass(thing) and not only_returned
    found = {name: arguments(thing) if built else None}
    for member in {*dir(thing), *getattr(thing, "__dataclass_fields__", [])}:
        if not member.startswith("_") and not hasattr(Exception, member):
            value = getattr(thing, member, None)
            found[f"{name}.{member}"] = arguments(value) if inspect.isfunction(value) else None
    return found


def is_required(action):
    # Python 3.15 stopped calling a positional with nargs="*" required.
    return action.required or (not action.option_strings and action.nargs == "*")


def flags(parser=None):
    """Map each flag and positional argument to how it is read."""
    parser, found = parser or _parser(), {}
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command in action.choices.values():
                found |= flags(command)
        elif not isinstance(action, argparse._HelpAction):
            form = f"nargs={action.nargs} required={is_required(action)} default={action.default}"
            found |= {
                f"{parser.prog} {flag}": form for flag in action.option_strings or [action.dest]
            }
    return found


def draws():
    """The rows that each allocation draws with one seed, by id and without one."""
    units = pps.datasets.benchmark().assign(ease=lambda table: table.history + 0.1)
    units = units.iloc[::5].reset_index(drop=True)
    tables = {"id": units.assign(key=units.index), "content": units[[*TASKS, "history", "ease"]]}
    found = {}
    for allocation in ("proportional", "equal", "neyman", "poisson"):
        by = "ease" if allocation in ("neyman", "poisson") else None
        for kind, table in tables.items():
            id = "key" if kind == "id" else None
            drawn = pps.draw(table, TASKS, 90, 3, allocation=allocation, by=by, id=id)
            found[f"{allocation} by {kind}"] = np.flatnonzero(drawn.sampled).tolist()
    return found


def numbers():
    """Each named method's estimates and interval ends, in every fourth domain of one sample."""
    drawn = pps.draw(pps.datasets.benchmark(), TASKS, 0.1, seed=0)
    drawn["correct"] = drawn.correct.where(drawn.sampled)
    found = {}
    for method, engine in [*((name, "exact") for name in METHODS), ("pp-ts", "gibbs")]:
        with warnings.catch_warnings(action="ignore"):
            result = pps.estimate(drawn, "correct", TASKS, "history", method, "pi", engine=engine)
        table = result.table[["estimate", "se", "lower", "upper"]].iloc[::4].round(10)
        found[f"{method} {engine}"] = table.astype(object).where(table.notna()).values.tolist()
    return found


def record():
    names = {key: form for name in promised_names() for key, form in describe(name).items()}
    return {"names": names, "flags": flags(), "draws": draws(), "numbers": numbers()}


if __name__ == "__main__":
    parts = [
        f'"{part}": {{\n'
        + ",\n".join(f"{json.dumps(key)}: {json.dumps(entries[key])}" for key in sorted(entries))
        + "\n}"
        for part, entries in record().items()
    ]
    print("{\n" + ",\n".join(parts).replace("NaN", "null") + "\n}")
