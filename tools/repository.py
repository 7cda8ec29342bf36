"""The site's downloads, and the links that need the repository's address."""

import json
import re
import shutil
import subprocess
import sys
import tempfile
from configparser import ConfigParser
from pathlib import Path

from nbformat import v4

from ppsmooth import __version__
from ppsmooth.teaching._student_copy import student_copy, with_citations
from tools import ROOT, files_under

NBS = ROOT / "nbs"
BRANCH = "notebooks"  # Colab and Binder open only what is in git, so the workflow pushes it there
WHEEL = f"ppsmooth-{__version__}-py3-none-any.whl"
STUDENT_COPY = "ppsmooth-course.zip"
WHEEL_SOURCES = [
    *("nbs", "ppsmooth", "settings.ini", "setup.py", "pyproject.toml"),
    *("README.md", "LICENSE", "references.bib"),
]


def settings() -> ConfigParser:
    parser = ConfigParser()
    parser.read(ROOT / "settings.ini", encoding="utf-8")
    return parser


def address() -> str:
    """Return the repository's address, or nothing while it is unset."""
    return settings()["package"]["repository"]


def owner_and_name(repository: str) -> str:
    found = re.fullmatch(r"https://github\.com/([\w.-]+/[\w.-]+?)(\.git)?/?", repository)
    if not found:
        raise SystemExit(
            f"settings.ini has repository = {repository}; write https://github.com/OWNER/NAME."
        )
    return found[1]


def extras() -> list[str]:
    """Name what a lesson needs besides the package, where Jupyter is already running."""
    return [one for one in settings()["extras"]["course"].split() if "jupyterlab" not in one]


def from_git(repository: str) -> str:
    return f"ppsmooth @ git+https://github.com/{owner_and_name(repository)}"


def is_lesson(path: Path) -> bool:
    return "toolkit" not in path.relative_to(NBS).parts


def links(path: Path, repository: str) -> str:
    """Return the line of links under a page's title."""
    name = path.relative_to(NBS).as_posix()
    up, found = "../" * (name.count("/") + 1), []
    if is_lesson(path):
        found.append(f'<a href="{up}notebooks/{name}" download>Download the notebook</a>')
    if repository:
        slug = owner_and_name(repository)
        colab = f"https://colab.research.google.com/github/{slug}/blob/{BRANCH}/{name}"
        binder = f"https://mybinder.org/v2/gh/{slug}/{BRANCH}?labpath={name}"
        if is_lesson(path):
            found += [f"[Open in Colab]({colab})", f"[Open in Binder]({binder})"]
        found.append(f"[Source](https://github.com/{slug}/blob/HEAD/nbs/{name})")
    if path.stem == "index" or path.stem.endswith("_teaching"):
        found.append(f'<a href="{up}notebooks/{WHEEL}" download>The package, as a wheel</a>')
        found.append(f'<a href="{up}{STUDENT_COPY}" download>All the notebooks, for students</a>')
        found.append(f'<a href="{up}course.pdf">The course as a PDF</a>')
        found.append(f'<a href="{up}slides.html">Slides for the tutorial</a>')
    return f"::: page-links\n{' '.join(found)}\n:::" if found else ""


def with_install_command(text: str, repository: str) -> str:
    """Install from the address or the wheel, in a text that installs from a repository's copy."""
    if repository:
        lead, source = "", from_git(repository).replace(" @", r"\1 @")
    else:
        lead = f" Download [its wheel](/notebooks/{WHEEL}), and in the same folder run:"
        source = rf"{WHEEL}\1"
    text = text.replace(" In a copy of its repository:", lead)
    return re.sub(r'pip install "\.(\[\w+\])" *', f'pip install "{source}" ', text)


def install_cell(path: Path, repository: str) -> str:
    """Return the code that installs what is missing, from the repository or else the wheel."""
    up = "../" * (len(path.relative_to(NBS).parts) - 1) or "./"
    package = from_git(repository) if repository else up + WHEEL  # site.js may make it absolute
    modules = ["ppsmooth", *(re.split(r"[<>=]", one)[0] for one in extras())]
    wanted = " ".join(f'"{one}"' for one in [package, *extras()])
    return (
        "from importlib.util import find_spec\n\n"
        f"if not all(map(find_spec, {json.dumps(modules)})):\n"
        f"    %pip install --quiet {wanted}"
    )


def write_notebooks(folder: Path, repository: str) -> None:
    """Write the student copy, in which each lesson first installs what it needs."""
    for path in files_under(NBS):
        contents = path.read_bytes()
        if path.suffix == ".ipynb":
            copy = with_citations(student_copy(json.loads(contents)))
            if is_lesson(path):
                install = v4.new_code_cell(install_cell(path, repository), id="install")
                copy["cells"].insert(1, install)
            contents = json.dumps(copy, indent=1, ensure_ascii=False).encode()
        target = folder / path.relative_to(NBS)
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_bytes(contents)
    if repository:  # what Binder builds its image from
        (folder / "requirements.txt").write_text(
            "\n".join([from_git(repository), *extras()]) + "\n"
        )
        (folder / "runtime.txt").write_text("python-3.11\n")


def write_wheel(folder: Path) -> None:
    """Build the wheel from a copy of its sources, since a build leaves files beside them."""
    with tempfile.TemporaryDirectory() as copy:
        for name in WHEEL_SOURCES:
            (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(
                ROOT / name, Path(copy, name)
            )
        pip = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
        subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", folder, copy], check=True)


def write_downloads(site: Path, repository: str) -> None:
    """Put the notebooks and the wheel in a folder of the site, and an archive of it beside."""
    write_notebooks(site / "notebooks", repository)
    write_wheel(site / "notebooks")
    shutil.make_archive(str((site / STUDENT_COPY).with_suffix("")), "zip", site, "notebooks")
