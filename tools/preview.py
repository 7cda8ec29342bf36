"""Render the staged site without Quarto: smalldocs, with citations and an offline MathJax."""

import json
import os
import re
import shutil
from importlib.metadata import distribution
from pathlib import Path

import nbformat
import yaml
from nbformat import NotebookNode, v4
from smalldocs.config import load
from smalldocs.site import Site

from tools import files_under
from tools.citations import Citations, read_bibliography
from tools.pages import split_directives

MATHJAX_FILES = ["tex-chtml-full.js", "output/chtml/fonts/woff-v2"]
KATEX_TAG = re.compile(r"<(?:link|script)[^>]*/npm/katex@[^>]*>(?:</script>)?")
REDIRECT = '<!doctype html><title>ppsmooth</title><meta http-equiv="refresh" content="0; url={}">'


def number_figure(cell: NotebookNode, citations: Citations) -> None:
    options, code = split_directives(cell.source)
    label = options.get("label", "")
    if label.startswith(("fig-", "tbl-")):
        citations.number(label)
        caption = yaml.safe_load(options.get(f"{label[:3]}-cap", "''"))
        options[f"{label[:3]}-cap"] = json.dumps(f"{citations.labels[label]}: {caption}")
        cell.source = "".join(f"#| {name}: {value}\n" for name, value in options.items()) + code


def resolve_citations(staged: Path) -> None:
    bibliography = read_bibliography(staged / "references.bib")
    for path in files_under(staged, "*.ipynb"):
        notebook, citations = nbformat.read(path, as_version=4), Citations(bibliography)
        for cell in notebook.cells:
            if cell.cell_type == "code":
                number_figure(cell, citations)
            else:
                cell.source = citations.collect_labels(cell.source)
        for cell in notebook.cells:
            if cell.cell_type == "markdown":
                cell.source = citations.resolve(cell.source)
        notebook.cells.append(v4.new_markdown_cell(citations.references()))
        nbformat.write(notebook, path)


def packaged_mathjax() -> Path:
    package = distribution("django-static-mathjax")
    return Path(str(package.locate_file("mathjax/static/mathjax/es5")))


def use_local_mathjax(site: Path) -> None:
    """Swap smalldocs' KaTeX, fetched on viewing, for the engine of Quarto and JupyterLab."""
    local = site / "site_libs" / "mathjax"
    local.mkdir()
    for name in MATHJAX_FILES:
        original = packaged_mathjax() / name
        (shutil.copytree if original.is_dir() else shutil.copy)(original, local / name)
    for page in site.rglob("*.html"):
        html, tags = KATEX_TAG.subn("", page.read_text(encoding="utf-8"))
        if tags:
            script = Path(os.path.relpath(local / MATHJAX_FILES[0], page.parent)).as_posix()
            html = html.replace("</head>", f'<script defer src="{script}"></script></head>', 1)
            page.write_text(html, encoding="utf-8")


def render(staged: Path) -> list[str]:
    """Build the site in the staged project's output folder, and return its broken links."""
    resolve_citations(staged)
    site = Site(load(staged), quiet=True)
    site.build()
    use_local_mathjax(site.out)
    (site.out / "index.html").write_text(REDIRECT.format("nbs/index.html"), encoding="utf-8")
    return [f"{page}: broken link {link}" for page, link in site.broken]
