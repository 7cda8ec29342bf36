"""Build the site, the PDF and the slides in _docs/ with Quarto."""

import shutil
import subprocess
from collections.abc import Callable
from functools import partial
from pathlib import Path

import nbformat
import yaml

from tools import (
    ROOT,
    book,
    files_under,
    frames,
    notebooks,
    pages,
    quarto,
    reference,
    repository,
    slides,
    toolkit_index,
)

SITE_FILES = ["references.bib", "tools/site.css", "tools/site.js"]


def stage(folder: Path, address: str, cache: Path) -> None:
    """Lay out a Quarto project in `folder`, for a repository at `address` if there is one."""
    shutil.rmtree(folder, ignore_errors=True)
    links = reference.links()
    for path in [*(ROOT / name for name in SITE_FILES), *files_under(ROOT / "nbs")]:
        target = folder / path.relative_to(ROOT)
        target.parent.mkdir(parents=True, exist_ok=True)
        if path.suffix == ".ipynb":
            nbformat.write(pages.page(path, links, address, cache), target)
        else:
            shutil.copy(path, target)
    reference.write(folder / "reference")
    (folder / "nbs" / "toolkit.qmd").write_text(toolkit_index.page(), encoding="utf-8")
    settings = yaml.safe_load((ROOT / "_quarto.yml").read_bytes())
    del settings["project"]["pre-render"]
    (folder / "_quarto.yml").write_text(yaml.safe_dump(settings, sort_keys=False), encoding="utf-8")


def render_handout(
    command: list[str], name: str, write: Callable[[Path], Path], staged: Path
) -> Path:
    """Render the PDF or the slides, as a project of its own inside the staged one."""
    folder = staged / f"_{Path(name).stem}"
    folder.mkdir()
    (folder / "_quarto.yml").write_text("project: {type: default}\n")
    subprocess.run([*command, "render", str(write(folder))], check=True)
    return folder / name


def copy_frames(cache: Path, folder: Path) -> None:
    for path in notebooks():
        for drawn in frames.drawn(nbformat.read(path, as_version=4).cells, cache).values():
            shutil.copytree(drawn.folder, folder / drawn.folder.name)


def build(staged: Path, site: Path, address: str, cache: Path) -> None:
    """Stage the pages with the frames in `cache`, render them, and move the result to `site`."""
    command = quarto.obtain()
    stage(staged, address, cache)
    writers = {"course.pdf": partial(book.write, cache=cache), "slides.html": slides.write}
    handouts = [render_handout(command, name, write, staged) for name, write in writers.items()]
    subprocess.run([*command, "render", str(staged)], check=True)
    for path in handouts:
        shutil.move(path, staged / "_docs")
    copy_frames(cache, staged / "_docs" / "frames")
    repository.write_downloads(staged / "_docs", address)
    shutil.rmtree(site, ignore_errors=True)
    shutil.move(staged / "_docs", site)


if __name__ == "__main__":
    faults = frames.draw(notebooks(), frames.CACHE)
    build(ROOT / "_proc", ROOT / "_docs", repository.address(), frames.CACHE)
    for fault in faults:
        print(fault)
    print("Serve the site with: python3 -m http.server --bind 127.0.0.1 --directory _docs")
