"""The package is what the notebooks export, and its imports run one way."""

import ast
import re
import shutil
import subprocess
import sys

import nbformat

from tools import ROOT, notebooks


def modules_in(folder):
    return {path.name: path.read_text(encoding="utf-8") for path in folder.glob("*.py")}


def test_the_export_is_fresh_and_has_no_orphans(tmp_path):
    shutil.copytree(ROOT / "nbs", tmp_path / "nbs")
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    export = "from nbdev.doclinks import nbdev_export; nbdev_export.__wrapped__()"
    subprocess.run([sys.executable, "-c", export], cwd=tmp_path, check=True)
    fresh, committed = modules_in(tmp_path / "ppsmooth"), modules_in(ROOT / "ppsmooth")
    stale = [name for name in fresh | committed if fresh.get(name) != committed.get(name)]
    assert not stale, "run make export"


def test_importing_the_package_loads_nothing_heavy():
    listing = "import sys, ppsmooth; print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", listing], capture_output=True, text=True, cwd=ROOT)
    loaded = {name.partition(".")[0] for name in done.stdout.split()}
    assert "ppsmooth" in loaded, done.stderr
    plotting = {"matplotlib", "seaborn"}
    jupyter = {"IPython", "ipykernel", "ipywidgets", "jupyter_core", "nbformat", "nbdev"}
    assert not loaded & (plotting | jupyter | {"statsmodels", "sympy", "openai", "duckdb"})


def chapter_of_each_module():
    chapters = {}
    for path in notebooks():
        if path.parent.name == "course":
            code = "\n".join(cell.source for cell in nbformat.read(path, as_version=4).cells)
            exported = re.findall(r"^#\| *default_exp +(\w+)", code, re.M)
            assert len(exported) == 1, f"{path.name} should export one module"
            chapters[exported[0]] = int(path.name[:2])
    return chapters


def imported_modules(source):
    """The package's modules that a source imports, inside functions too."""
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            parent = ".".join(filter(None, ["ppsmooth" if node.level else "", node.module]))
            names += [f"{parent}.{alias.name}" for alias in node.names]
    return {name.split(".")[1] for name in names if name.startswith("ppsmooth.")}


def test_imports_are_found_in_every_form():
    source = "import ppsmooth.a, numpy\nfrom . import b\ndef f():\n    from .c import name"
    assert imported_modules(source) == {"a", "b", "c"}


def test_a_chapter_imports_only_from_earlier_chapters():
    chapters, sources = chapter_of_each_module(), modules_in(ROOT / "ppsmooth")
    forward = [
        f"{module} imports {other}"
        for module, number in chapters.items()
        for other in imported_modules(sources[f"{module}.py"])
        if chapters.get(other, 0) > number
    ]
    assert not forward
