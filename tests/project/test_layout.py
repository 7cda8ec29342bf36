"""The package's imports run one way, and its top is the course."""

import ast
import dataclasses
import graphlib
import inspect
import re
import subprocess
import sys

import nbformat
import pytest

import ppsmooth
from ppsmooth._options.audit import AuditOptions
from ppsmooth._options.calls import DrawOptions, EstimateOptions, PlanOptions
from ppsmooth._options.decisions import GateOptions, MonitorOptions
from tools import ROOT, notebooks

# What each folder may import besides itself, `errors` and `style`. The chapters and `study` are
# one layer, in which no chapter may reach a later one. Whoever may import them may import their
# machinery.
MACHINERY = "_numerics _design _smoothing"
ALLOWED = {
    "errors": "",
    "style": "",
    "_numerics": "",
    "_design": "_numerics",
    "_smoothing": "_numerics _design",
    "course": MACHINERY,
    "_files": "",
    "_views": "_files",
    "_frame": "_files course logs",
    "_options": "_files _frame course",
    "_results": "_files _frame _options _views course",
    "_api": "_files _frame _options _results logs course",
    "logs": "_files",
    "judge": "_files",
    "teaching": "_files",
    "datasets": "_files course",
    "_cli": "_api _files _options _results _views datasets judge logs teaching",
    "__main__": "_cli",
    "": "_api _files _frame _results course datasets",
}


def name_of(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


FILES = {name_of(path): path for path in ROOT.glob("ppsmooth/**/*.py") if path.stem != "_modidx"}


def imported_modules(source, package=""):
    """The package's modules that a source imports, inside functions too."""
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            start = package.rsplit(".", node.level - 1)[0] if node.level else ""
            parent = ".".join(filter(None, [start, node.module]))
            names += [
                f"{parent}.{one.name}" if f"{parent}.{one.name}" in FILES else parent
                for one in node.names
            ]
    return {name for name in names if name in FILES}


IMPORTS = {
    name: imported_modules(path.read_text(encoding="utf-8"), name_of(path.parent))
    for name, path in FILES.items()
}


def layer(module):
    folder = [*module.split("."), ""][1]
    return folder if folder in ALLOWED else "course"


def code_of(path, exported=True):
    cells = nbformat.read(path, as_version=4).cells
    code = [cell.source for cell in cells if cell.cell_type == "code"]
    return "\n".join(one for one in code if exported or not re.search(r"^#\| *export", one, re.M))


def test_imports_are_found_in_every_form():
    source = (
        "import ppsmooth.exact, numpy\nfrom . import ids\ndef f():\n    from ..direct import HT"
    )
    found = imported_modules(source, "ppsmooth._frame")
    assert found == {"ppsmooth.exact", "ppsmooth._frame.ids", "ppsmooth.direct"}


def test_no_imports_run_in_a_circle():
    assert {*graphlib.TopologicalSorter(IMPORTS).static_order()} == {*FILES}


def allowed(module):
    named = ALLOWED[layer(module)].replace("course", f"course {MACHINERY}")
    return [layer(module), "errors", "style", *named.split()]


def test_imports_follow_the_plan():
    against = [
        f"{module} imports {other}"
        for module, others in IMPORTS.items()
        for other in others
        if layer(other) not in allowed(module)
    ]
    assert not against


def chapter_of_each_module():
    chapters = {}
    for path in ROOT.glob("nbs/course/*.ipynb"):
        for exported in re.findall(r"^#\| *default_exp +(\w+)", code_of(path), re.M):
            chapters[f"ppsmooth.{exported}"] = int(path.name[:2])
    return chapters


def test_a_chapter_reaches_only_earlier_chapters():
    chapters, latest = chapter_of_each_module(), {}
    for module in graphlib.TopologicalSorter(IMPORTS).static_order():
        latest[module] = max([chapters.get(module, 0), *(latest[one] for one in IMPORTS[module])])
    assert {module: latest[module] for module in chapters} == chapters


def released_paths():
    """The modules that only keep released names at their old paths."""
    pages = "\n".join(map(code_of, ROOT.glob("nbs/toolkit/released/*.ipynb")))
    return {f"ppsmooth.{name}" for name in re.findall(r"^#\| *default_exp +(\S+)", pages, re.M)}


def test_the_top_of_the_package_is_the_course():
    top = {name_of(path) for path in ROOT.glob("ppsmooth/[!_]*.py")} - released_paths()
    assert top - {*chapter_of_each_module()} == {"ppsmooth.errors", "ppsmooth.style"}


def test_nothing_in_the_package_imports_from_an_old_path():
    assert not [module for module, others in IMPORTS.items() if others & released_paths()]


def test_no_lesson_imports_from_a_private_module():
    lessons = [path for path in notebooks() if "toolkit" not in path.relative_to(ROOT).parts]
    private = {
        f"{path.name} imports {module}"
        for path in lessons
        for module in imported_modules(code_of(path, exported=False))
        if "._" in module
    }
    assert not private


@pytest.mark.parametrize(
    ("call", "kind"),
    [
        (ppsmooth.estimate, EstimateOptions),
        (ppsmooth.plan, PlanOptions),
        (ppsmooth.draw, DrawOptions),
        (ppsmooth.audit, AuditOptions),
        (ppsmooth.gate, GateOptions),
        (ppsmooth.monitor, MonitorOptions),
    ],
)
def test_a_function_and_its_command_have_the_same_defaults(call, kind):
    parameters = inspect.signature(call).parameters.values()
    ours = {
        one.name: dataclasses.MISSING if one.default is one.empty else one.default
        for one in parameters
    }
    ours["large"] = None  # `draw` in Python returns every row unless asked
    ours["domain"] = None  # in `draw` it stands before the budget, so it has no default
    assert ours == {one.name: one.default for one in dataclasses.fields(kind) if one.init}


def test_importing_the_package_loads_nothing_heavy():
    listing = "import sys, ppsmooth; print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", listing], capture_output=True, text=True, cwd=ROOT)
    loaded = {name.partition(".")[0] for name in done.stdout.split()}
    assert "ppsmooth" in loaded, done.stderr
    plotting = {"matplotlib", "seaborn"}
    jupyter = {"IPython", "ipykernel", "ipywidgets", "jupyter_core", "nbformat", "nbdev"}
    assert not loaded & (plotting | jupyter | {"statsmodels", "sympy", "openai", "duckdb"})
