"""The commands that contributors will type leave a checkout as it is, or name `make docs`."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from browsing import find_quarto

from tools import ROOT

COPIED = [
    "nbs",
    "ppsmooth",
    "tools",
    "pyproject.toml",
    "_quarto.yml",
    "references.bib",
    ".gitignore",
]


def contents(folder):
    paths = [path for name in COPIED for path in [folder / name, *(folder / name).rglob("*")]]
    return {
        path.relative_to(folder).as_posix(): path.read_bytes()
        for path in paths
        if path.is_file()
        and not {"__pycache__", ".ipynb_checkpoints", ".last_checked", "_modidx.py"} & {*path.parts}
    }


@pytest.fixture
def checkout(tmp_path):
    for name in COPIED:
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, tmp_path / name)
    yield tmp_path
    now, committed = contents(tmp_path), contents(ROOT)
    changed = [name for name in now | committed if now.get(name) != committed.get(name)]
    assert not changed, "run make export"


def run(folder, command, *words):
    scripts = [str(Path(sys.executable).parent), str(folder / "bin"), os.environ["PATH"]]
    settings = {"PATH": os.pathsep.join(scripts), "JUPYTER_DATA_DIR": str(folder / ".jupyter")}
    return subprocess.run(
        [command, *words], cwd=folder, env=os.environ | settings, capture_output=True, text=True
    )


def test_the_export_is_fresh_and_has_no_orphans(checkout):
    for module in checkout.glob("ppsmooth/**/*.py"):
        module.unlink()
    assert run(checkout, "nbdev-export").returncode == 0


def test_cleaning_changes_nothing(checkout):
    assert run(checkout, "nbdev-clean").returncode == 0


def test_nbdev_runs_a_lesson(checkout):
    # Running them all would only repeat test_notebooks.py.
    done = run(checkout, "nbdev-test", "nbs/course/04_populations.ipynb")
    assert done.returncode == 0, done.stderr


def test_nbdev_docs_names_the_way(checkout):
    (checkout / "bin").mkdir()
    (checkout / "bin" / "quarto").touch(0o755)  # or nbdev would try to download one
    done = run(checkout, "nbdev-docs")
    assert done.returncode and done.stderr.strip().endswith("`make docs`.")


def test_quarto_render_names_the_way(checkout):
    done = run(checkout, *find_quarto(), "render")
    assert done.returncode and "`make docs`" in done.stderr
