"""Find in the notebooks a public name's sources in the literature, and a cell that runs it."""

import ast
import functools
import inspect
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

import nbformat
from nbformat import NotebookNode

from ppsmooth.teaching._plotting import statements
from tools import ROOT, notebooks
from tools.cells import FOLDS, alt_text, names_in, parts, title_of
from tools.markdown import fenced, pictures, printed, sections

LONGEST_OUTPUT = 16  # lines


@dataclass(frozen=True)
class Code:
    """A code cell, where it stands, and the names that it defines and mentions."""

    path: str
    title: str
    heading: str
    cell: NotebookNode
    kind: str
    text: str
    defines: dict[str, set[str]]  # each function or class, with the names that it mentions
    mentions: set[str]


def notebook_of(module: ModuleType | None) -> str:
    """Return the path of the notebook that exports a module, which nbdev names in its header."""
    source = Path(module.__file__).read_text(encoding="utf-8") if module and module.__file__ else ""
    found = re.search(r"File to edit: [./]*/(nbs/\S+\.ipynb)", source)
    return found[1] if found else ""


@functools.cache
def read(path: str) -> NotebookNode:
    return nbformat.read(ROOT / path, as_version=4)


@functools.cache
def code_in(path: str) -> list[Code]:
    title, found = title_of(read(path))[0], []
    for heading, cell in sections(read(path).cells):
        if isinstance(cell, str) or "#| solution" in cell.source or not parts(cell.source):
            continue
        kinds, texts = zip(*parts(cell.source), strict=True)
        body = statements(text := "\n".join(texts))
        definitions = [one for one in body if isinstance(one, ast.FunctionDef | ast.ClassDef)]
        defines = {one.name: names_in(one) for one in definitions}
        mentions = set().union(*(names_in(one) for one in body if one not in definitions))
        found.append(Code(path, title, heading, cell, kinds[-1], text, defines, mentions))
    return found


def sources(thing: Any) -> str:
    """Name the works cited in the section that defines a thing, or else in its whole notebook."""
    path = notebook_of(inspect.getmodule(thing))
    here = {code.heading for code in code_in(path) if thing.__name__ in code.defines}
    cited = [
        (heading, key)
        for heading, text in sections(read(path).cells)
        if isinstance(text, str)
        for key in re.findall(r"(?<![\w`])@([a-z]+\d{4}\w*)", text)
    ]
    near = [key for heading, key in cited if heading in here]
    keys = ", ".join(f"@{key}" for key in dict.fromkeys(near or [key for _, key in cited]))
    return keys and f"The {'section' if near else 'notebook'} that defines it cites: {keys}."


@functools.cache
def importers() -> dict[str, list[str]]:
    """Map each name to the notebooks that take it from the package."""
    found: dict[str, list[str]] = {}
    for path in (path.relative_to(ROOT).as_posix() for path in notebooks()):
        text = "\n".join(code.text for code in code_in(path))
        taken = re.findall(r"^from ppsmooth\S* import (\([^)]*|.*)|\bpps\.([\w.]+)", text, re.M)
        for name in set(re.findall(r"\w+", " ".join(map("".join, taken)))):
            found.setdefault(name, []).append(path)
    return found


def runs(name: str, home: str) -> Iterator[tuple[Code, str]]:
    """Yield the cells that call a name, then those that call its callers; each with its call."""
    queue = [(name, home, True)]
    for name, home, exported in queue:
        for path in dict.fromkeys([home, *importers().get(name, []) * exported]):
            cells = [code for code in code_in(path) if code.kind != "library"]
            cells.sort(key=lambda code: (code.kind in FOLDS, not code.cell.outputs))
            yield from ((code, name) for code in cells if name in code.mentions)
            for code in code_in(path):
                for caller, mentioned in code.defines.items():
                    step = (caller, path, code.kind == "library")
                    if name in mentioned and step not in queue:
                        queue.append(step)


def example(thing: Any, folder: Path) -> Iterator[str]:
    """Give a cell that runs a thing, with its stored outputs; figures are saved in `folder`."""
    name = thing.__name__
    code, through = next(runs(name, notebook_of(inspect.getmodule(thing))), (None, ""))
    if code is None:
        return
    where = f"[{code.title}](/{code.path})" + (f", under *{code.heading}*" if code.heading else "")
    way = "" if through == name else f" The cell calls `{through}`, which uses it."
    yield f"From {where}, whose earlier cells define the other names.{way}"
    yield fenced(code.text, "python")
    if lines := printed(code.cell).splitlines():
        shown = lines[:LONGEST_OUTPUT] + ["..."] * (len(lines) > LONGEST_OUTPUT)
        yield "::: cell-output\n" + fenced("\n".join(shown)) + "\n:::"
    alt = alt_text(code.cell).replace('"', "'")
    for picture in pictures(code.cell, folder):
        yield f'![]({picture}){{fig-alt="{alt}"}}'
