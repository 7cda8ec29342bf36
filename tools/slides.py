"""The tutorial's slides: the words of slides.md, with the chapters' own figures.

A line `![](06_direct#the-best-slope)` stands for the first figure in that section of that chapter,
and an ending such as `:2` picks a later one.
"""

import re
from pathlib import Path

import nbformat
from nbformat import NotebookNode

from tools import ROOT
from tools.cells import alt_text
from tools.markdown import pictures, sections
from tools.pages import front_matter

WORDS = ROOT / "tools" / "slides.md"
FIGURE = re.compile(r"^!\[\]\((?P<chapter>\w+)#(?P<section>[\w-]+)(:(?P<place>\d+))?\)$", re.M)
SETTINGS = {
    "title": "Survey methods for AI evaluation",
    "subtitle": "An estimate for every slice, from few labels: a 90-minute tutorial with ppsmooth",
    "bibliography": "../references.bib",
    "suppress-bibliography": True,
    "format": {
        "revealjs": {
            "embed-resources": True,
            "html-math-method": "mathml",  # MathJax would need a network
            "slide-number": True,
            "width": 1200,
            "height": 700,
            "fontsize": "36px",
            "code-line-numbers": False,
        }
    },
}


def figures_of(chapter: str, section: str) -> list[NotebookNode]:
    cells = nbformat.read(ROOT / "nbs" / "course" / f"{chapter}.ipynb", as_version=4).cells
    return [
        part
        for heading, part in sections(cells)
        if "-".join(re.findall(r"\w+", heading.lower())) == section
        and not isinstance(part, str)
        and alt_text(part)
    ]


def figure(line: re.Match[str], folder: Path) -> str:
    """Save the figure that a line names, and return the Markdown that shows it."""
    found, place = figures_of(line["chapter"], line["section"]), int(line["place"] or 1)
    if len(found) < place:
        raise ValueError(f"{WORDS.name} asks for {line[0]}, and the chapter has no such figure.")
    cell = found[place - 1]
    alt = alt_text(cell).replace('"', "'")
    return f'![]({pictures(cell, folder)[0]}){{.r-stretch fig-alt="{alt}" fig-align="center"}}'


def write(folder: Path) -> Path:
    """Write the slides and their figures in a folder beside the bibliography."""
    text = FIGURE.sub(lambda line: figure(line, folder), WORDS.read_text(encoding="utf-8"))
    (folder / "slides.qmd").write_text(f"{front_matter(SETTINGS)}\n{text}", encoding="utf-8")
    return folder / "slides.qmd"
