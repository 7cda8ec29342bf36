"""Tell from a cell's code and directives what it is for."""

import ast
import re

from nbformat import NotebookNode

from ppsmooth.teaching._plotting import STARTER, sets_up, split_plotting, statements

EXPORTING = {"export", "exporti", "exports"}
HIDING = {"default_exp", "hide"}
LABELS = {
    "library": "Library code",
    "experiment": "Experiment",
    "check": "Check",
    "exercise": "Your turn",
}
FOLDS = {"imports": "Imports", "plotting": "Plotting code", "marking": "The exercise's check"}


def split_directives(source: str) -> tuple[dict[str, str], str]:
    """Separate the `#|` lines at the top of a cell from its code."""
    directives = {}
    while line := re.match(r"#\| *([\w-]+):? *(.*)\n?", source):
        directives[line[1]] = line[2].strip()
        source = source[line.end() :]
    return directives, source


def names_in(statement: ast.stmt) -> set[str]:
    """Return the variables and attributes that a statement mentions."""
    return {
        node.id if isinstance(node, ast.Name) else node.attr
        for node in ast.walk(statement)
        if isinstance(node, ast.Name | ast.Attribute)
    }


def checks(statement: ast.stmt) -> bool:
    return any(isinstance(node, ast.Assert) for node in ast.walk(statement)) or any(
        name == "same" or name.startswith("assert_") for name in names_in(statement)
    )


def parts(source: str) -> list[tuple[str, str]]:
    """Return a cell's code in parts, each with its kind: a key of `LABELS` or of `FOLDS`.

    What a cell computes before it starts to plot is a part of its own, and stays in sight.
    """
    directives, code = split_directives(source)
    body = statements(code)
    if directives.keys() & HIDING or not code.strip():
        return []
    # `_all_` tells nbdev which imported names a module offers, so it folds with the imports.
    if body and all(sets_up(one) or ast.unparse(one).startswith("_all_ =") for one in body):
        return [("imports", code)]
    if directives.keys() & EXPORTING:
        return [("library", code)]
    if re.search(r"^\w+ = check\(", code, re.M):
        return [("marking", code)]
    if STARTER.search(code):
        return [("exercise", code)]
    computing, plotting = split_plotting(code)
    if plotting and "code-fold" in directives:
        return [("plotting", code)]
    kind = "check" if any(map(checks, statements(computing))) else "experiment"
    return [part for part in [(kind, computing), ("plotting", plotting)] if part[1]]


def alt_text(cell: NotebookNode) -> str:
    return split_directives(cell.source)[0].get("fig-alt", "").strip("\"'")


def shown_outputs(cell: NotebookNode) -> list[NotebookNode]:
    """Return the outputs that mean something without a kernel and without a learner."""
    return [
        output
        for output in cell.outputs
        if not output.get("text", "").startswith("Not attempted")
        and not (
            any("widget-view" in form for form in output.get("data", {}))
            and "image/png" not in output.data
        )
    ]


def unwrap(text: str) -> tuple[str, str]:
    """Return the summary and the body of a cell that is one `<details>`; else no summary."""
    found = re.fullmatch(r"(?s)\s*<details[^>]*>\s*<summary>(.*?)</summary>(.*)</details>\s*", text)
    if found and "<details" not in found[2]:
        return found[1].strip(), found[2].strip()
    return "", text


def title_of(notebook: NotebookNode) -> tuple[str, str, str]:
    """Return a notebook's title, its description, and the rest of its first cell."""
    text = notebook.cells[0].source
    if not (opening := re.match(r"# (.+)\n+> (.+)\n*", text)):
        raise ValueError(f"A notebook must open with '# Title' and '> description': {text[:60]!r}")
    return opening[1], opening[2], text[opening.end() :]
