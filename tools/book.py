"""The course as one document, which Quarto sets as a PDF with Typst."""

import json
import re
import shutil
from collections.abc import Iterator
from pathlib import Path

import nbformat
import yaml
from nbformat import NotebookNode

from ppsmooth import __version__
from ppsmooth.teaching._citations import rewrite
from ppsmooth.teaching._student_copy import is_solution
from tools import ROOT, frames
from tools.cells import LABELS, alt_text, parts, title_of, unwrap
from tools.markdown import LINK, fenced, pictures, printed
from tools.pages import front_matter

CHAPTERS = ROOT / "nbs" / "course"
SETTINGS = {
    "title": "Survey methods for AI evaluation",
    "subtitle": f"The course of ppsmooth {__version__}",
    "bibliography": "../references.bib",
    "citeproc": True,
    "link-citations": True,
    "from": "markdown+lists_without_preceding_blankline",
    "format": {
        "typst": {
            "syntax-highlighting": "idiomatic",
            "papersize": "a4",
            "fontsize": "10.5pt",
            "margin": {"x": "2.2cm", "y": "2.2cm"},
            "include-before-body": str(Path(__file__).with_name("book.typ")),
        }
    },
}


def typst(code: str) -> str:
    return fenced(code, "{=typst}")


def prose(text: str, chapter: Path) -> str:
    """Keep the links between chapters, and make a chapter's labels its own."""

    def link(match: re.Match[str]) -> str:
        target = (chapter.parent / match["target"].partition("#")[0]).resolve()
        inside = target.parent == CHAPTERS and target.suffix == ".ipynb"
        return f"[{match['text']}](#chapter-{target.name[:2]})" if inside else match["text"]

    text = re.sub(r"<summary>(.*?)</summary>", r"*\1.*", text)
    text = re.sub(r"([#@]eq-)", rf"\g<1>{chapter.name[:2]}-", text)
    return rewrite(LINK, link, re.sub(r"</?details[^>]*>", "", text))


def code(cell: NotebookNode, folder: Path) -> Iterator[str]:
    """Give a cell's code under the name of its kind, and then its outputs."""
    for kind, source in parts(cell.source):
        if kind in LABELS:
            yield typst(f'#kind("{"Solution" if is_solution(cell) else LABELS[kind]}")')
            yield fenced(source, "python")
    if text := printed(cell):
        yield from (typst("#output["), fenced(text), typst("]"))
    for name in pictures(cell, folder):
        alt = re.sub(r'["\\]', "", alt_text(cell))
        yield typst(f'#plot("{name}", "{alt}")')


def settings_side_by_side(drawn: frames.Frames, folder: Path) -> str:
    """Show an explorer at the ends of its sliders, since paper has none."""
    shown = []
    for setting, picture in drawn.extremes().items():
        name = f"{drawn.folder.name}-{picture.name}"
        shutil.copy(picture, folder / name)
        shown.append(f"({json.dumps(setting, ensure_ascii=False)}, {json.dumps(name)})")
    return typst(f"#settings({', '.join(shown)})")


def chapter(path: Path, folder: Path, cache: Path) -> Iterator[str]:
    notebook = nbformat.read(path, as_version=4)
    title, description, notebook.cells[0].source = title_of(notebook)
    drawn = frames.drawn(notebook.cells, cache)
    yield f"# {int(path.name[:2])} · {title} {{#chapter-{path.name[:2]}}}"
    yield f"*{prose(description, path)}*"
    solutions, exercise = [], ""
    for place, cell in enumerate(notebook.cells):
        if cell.cell_type == "code":
            shown = list(code(cell, folder))
        else:
            shown = [prose(unwrap(cell.source)[1] if is_solution(cell) else cell.source, path)]
        if is_solution(cell):
            solutions += [exercise, *shown]
            exercise = ""
            continue
        yield from shown
        if place in drawn:
            yield settings_side_by_side(drawn[place], folder)
        for name in re.findall(r"^\*\*(Exercise \d+)", cell.source, re.M):
            exercise = f"### {name}"
    if solutions:
        yield from ["## Solutions", *solutions]
    yield typst("#pagebreak(weak: true)")


def course_parts() -> dict[str, list[Path]]:
    """Return the chapters of each part of the course, as the site's sidebar groups them."""
    sidebar = yaml.safe_load((ROOT / "_quarto.yml").read_bytes())["website"]["sidebar"]
    return {
        entry["section"]: [ROOT / name for name in entry["contents"]]
        for entry in sidebar["contents"]
        if entry.get("section", "").startswith("Part ")
    }


def write(folder: Path, cache: Path) -> Path:
    """Write the document and its figures in a folder beside the bibliography."""
    blocks = [front_matter(SETTINGS)]
    for name, paths in course_parts().items():
        blocks.append(typst(f'#part("{name}")'))
        for path in paths:
            blocks += chapter(path, folder, cache)
    blocks += ["# References", "::: {#refs}\n:::"]
    (folder / "course.qmd").write_text("\n\n".join(blocks) + "\n", encoding="utf-8")
    return folder / "course.qmd"
