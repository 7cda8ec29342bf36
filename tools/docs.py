"""Build the site in _docs/: with Quarto where it is installed, and as a preview otherwise."""

import shutil
import subprocess
import sys
from pathlib import Path

import nbformat

from tools import ROOT, files_under, pages, preview, reference

SITE_FILES = ["_quarto.yml", "references.bib", "tools/site.css"]


def stage(folder: Path) -> None:
    """Lay out a Quarto project in `folder`, as nbdev does in _proc/."""
    shutil.rmtree(folder, ignore_errors=True)
    links = reference.links()
    for path in [*(ROOT / name for name in SITE_FILES), *files_under(ROOT / "nbs")]:
        target = folder / path.relative_to(ROOT)
        target.parent.mkdir(parents=True, exist_ok=True)
        if path.suffix == ".ipynb":
            nbformat.write(pages.page(path, links), target)
        else:
            shutil.copy(path, target)
    reference.write(folder / "reference")


def build(staged: Path, site: Path) -> None:
    """Stage the pages, render them, and move the result to `site`."""
    stage(staged)
    if quarto := shutil.which("quarto"):
        subprocess.run([quarto, "render", str(staged)], check=True)
    else:
        print("Quarto is not installed, so this is the preview.", file=sys.stderr)
        for broken in preview.render(staged):
            print(broken, file=sys.stderr)
    shutil.rmtree(site, ignore_errors=True)
    shutil.move(staged / "_docs", site)


if __name__ == "__main__":
    build(ROOT / "_proc", ROOT / "_docs")
    print("Serve the site with: python3 -m http.server --bind 127.0.0.1 --directory _docs")
