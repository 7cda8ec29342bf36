"""Turn a notebook into a page that Quarto reads."""

import html
import itertools
import json
import re
from collections.abc import Mapping
from pathlib import Path

import nbformat
import yaml
from nbformat import NotebookNode, v4

from ppsmooth.teaching._assignments import role_of, without_answers
from ppsmooth.teaching._citations import rewrite
from ppsmooth.teaching._student_copy import is_solution
from tools import frames, repository
from tools.cells import EXPORTING, FOLDS, parts, shown_outputs, split_directives, title_of, unwrap

CAPTIONS = {"fig-alt", "fig-cap", "tbl-cap"}
WIDGET = "application/vnd.jupyter.widget-view+json"


def front_matter(fields: Mapping[str, object]) -> str:
    return f"---\n{yaml.safe_dump(dict(fields), allow_unicode=True, width=1000)}---\n"


def options_of(cell: NotebookNode) -> dict[str, str]:
    """Keep those of a cell's directives that are Quarto's, as valid YAML."""
    directives, _ = split_directives(cell.source)
    options = {k: v for k, v in directives.items() if k not in {*EXPORTING, "solution"}}
    for name in CAPTIONS & options.keys():
        if not re.fullmatch(r"""(".*"|'.*'|\[.*\])""", options[name]):
            options[name] = json.dumps(options[name], ensure_ascii=False)  # it may hold a colon
    return options


def raw(markup: str) -> str:
    return f"```{{=html}}\n{markup}\n```"


def folded(summary: str, kind: str) -> tuple[str, str]:
    """Return the start and the end of a box that opens by mouse or by keyboard."""
    return raw(f'<details class="{kind}"><summary>{summary}</summary>'), raw("</details>")


def sliders(drawn: frames.Frames | None) -> NotebookNode:
    """Return what follows an explorer's picture: the sliders, which site.js sets to work."""
    if drawn is None:
        return v4.new_markdown_cell("[In the notebook, sliders redraw this figure.]{.still}")
    rows = [
        f'<label><span>{one.name}</span><input type="range" name="{one.name}" autocomplete="off" '
        f'max="{len(one.labels) - 1}" value="{one.start}" '
        f'aria-valuetext="{html.escape(one.labels[one.start])}" '
        f'data-labels="{html.escape(json.dumps(one.labels))}">'
        f'<span aria-hidden="true">{html.escape(one.labels[one.start])}</span></label>'
        for one in drawn.sliders
    ]
    panel = f'<div class="explorer" data-frames="frames/{drawn.folder.name}" hidden>'
    return v4.new_markdown_cell(raw(f"{panel}{''.join(rows)}</div>"))


def code_cell(cell: NotebookNode) -> list[NotebookNode]:
    """Return a cell for each part, marked with its kind or folded; the last has the outputs."""
    found, shown = parts(cell.source), []
    for place, (kind, code) in enumerate(found, 1):
        last = place == len(found)
        options = {"classes": f"kind-{kind}"}
        if kind in FOLDS:
            options |= {"code-fold": "true", "code-summary": FOLDS[kind]}
        options |= options_of(cell) if last else {}
        source = "".join(f"#| {name}: {value}\n" for name, value in options.items()) + code
        shown.append(v4.new_code_cell(source, outputs=shown_outputs(cell) if last else []))
        for output in shown[-1].outputs:
            output.get("data", {}).pop(WIDGET, None)
    return shown


def join_folds(cells: list[NotebookNode]) -> list[NotebookNode]:
    """Join neighbouring folds of one kind, so that a page shows a single line for them."""

    def fold(cell: NotebookNode) -> str | None:
        return cell.cell_type == "code" and split_directives(cell.source)[0].get("code-summary")

    joined: list[NotebookNode] = []
    for cell in cells:
        if joined and fold(cell) and fold(cell) == fold(joined[-1]) and not joined[-1].outputs:
            code = split_directives(cell.source)[1]
            earlier = split_directives(joined.pop().source)[1]
            cell.source = f"{cell.source.removesuffix(code)}{earlier}\n\n{code}"
        joined.append(cell)
    return joined


def link_names(text: str, links: Mapping[str, str]) -> str:
    """Link each public name in backticks to its reference."""

    def link(match: re.Match[str]) -> str:
        return f"[{match[0]}]({links[match['name']]})" if match["name"] in links else match[0]

    return rewrite(r"`(?P<name>[\w.]+)(?:\(\))?`", link, text)


def text_cell(cell: NotebookNode, links: Mapping[str, str], address: str) -> list[NotebookNode]:
    """Unwrap a solution, fold a hint, and link the public names."""
    summary, text = unwrap(cell.source)
    if summary and not is_solution(cell):
        opening, closing = folded(summary, "hint-box")
        text = f"{opening}\n\n{text}\n\n{closing}"
    cell.source = link_names(repository.with_install_command(text, address), links)
    return [cell] if cell.source.strip() else []


def page(path: Path, links: Mapping[str, str], address: str, cache: Path) -> NotebookNode:
    """Return the notebook with front matter, sliders for the frames in `cache`, and folds."""
    notebook = nbformat.read(path, as_version=4)
    drawn = frames.drawn(notebook.cells, cache)
    title, description, notebook.cells[0].source = title_of(notebook)
    if path.parent.name == "course" and not title[0].isdigit():
        title = f"{int(path.name[:2])}\u00a0· {title}"
    if path.parent.name == "homework":
        for cell in notebook.cells:
            cell.source = "" if role_of(cell) == "test" else without_answers(cell)
    fields = {"title": title, "description": description}
    if not repository.is_lesson(path):
        fields["search"] = False  # a search finds these by way of the toolkit's index
    cells = [
        v4.new_raw_cell(front_matter(fields)),
        v4.new_markdown_cell(repository.links(path, address)),
    ]
    for solution, group in itertools.groupby(
        enumerate(notebook.cells), lambda at: is_solution(at[1])
    ):
        shown = []
        for place, cell in group:
            is_code = cell.cell_type == "code"
            shown += code_cell(cell) if is_code else text_cell(cell, links, address)
            if frames.is_explorer(cell) and cell.outputs:
                shown.append(sliders(drawn.get(place)))
        if solution:
            opening, closing = map(v4.new_markdown_cell, folded("Solution", "solution-box"))
            shown = [opening, *shown, closing]
        cells += shown
    notebook.cells = join_folds(cells)
    notebook.metadata.pop("widgets", None)
    return notebook
