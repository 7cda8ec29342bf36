"""Checks tell the truth, and the student copy keeps a student's work."""

import argparse
import ast
import re

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pandas as pd
import pytest

from ppsmooth import InputError, __version__
from ppsmooth._cli.course import add_commands
from ppsmooth.teaching import check, explore
from ppsmooth.teaching._student_copy import is_solution, student_copy
from tools import ROOT, notebooks


def starter():
    raise NotImplementedError


@pytest.mark.parametrize(
    ("answer", "expected", "verdict"),
    [
        (lambda: 0.33333, 1 / 3, "Right"),
        (lambda: " GREG", "greg", "Right"),
        (lambda: pd.Series([1.0, 2.0]), np.array([1, 2]), "Right"),
        (lambda: (np.ones(2), "ht"), [np.ones(2), "ht"], "Right"),
        (starter, 1, "Not attempted"),
        (lambda: ..., 1, "Not attempted"),
        (lambda: [1, None], [1, 2], "Not attempted"),
        (lambda: 0.34, 1 / 3, "Not yet: you got 0.34"),
        (lambda: np.nan, 1, "Not yet"),
        (lambda: 1, np.ones(3), "Not yet"),
        (lambda: [1], [1, 2], "Not yet"),
        (lambda: "one", 1, "Not yet"),
        (lambda: 1 / 0, 1, "Not yet: your code raised ZeroDivisionError"),
    ],
)
def test_verdicts(answer, expected, verdict, capsys):
    exercise = check(answer, expected, "Look again.")
    said = capsys.readouterr().out
    assert said.startswith(verdict)
    assert ("Look again." in said) == verdict.startswith("Not yet")
    if verdict == "Right":
        exercise.confirm()
    else:
        with pytest.raises(AssertionError, match="solution fails"):
            exercise.confirm()


@pytest.mark.parametrize(
    ("spans", "message"),
    [
        ({"slop": (0, 2, 1)}, "did you mean 'slope'"),
        ({"slope": (2, 5, 1)}, "off its slider"),
        ({"slope": [2, 3]}, "choose from 2, 3"),
        ({"height": (0, 2, 1)}, "give that argument a default"),
    ],
)
def test_an_explorer_refuses_a_slider_that_cannot_start(spans, message):
    with pytest.raises(InputError, match=message):
        explore(lambda height, slope=1: plt.plot([height, slope]), **spans)


def course(*words):
    parser = argparse.ArgumentParser()
    add_commands(parser.add_subparsers())
    arguments = parser.parse_args(["course", *map(str, words)])
    arguments.run(arguments)


def test_the_student_copy_has_every_notebook_and_no_solution(tmp_path):
    course(tmp_path)
    for path in notebooks():
        copy = nbformat.read(tmp_path / path.relative_to(ROOT / "nbs"), as_version=4)
        nbformat.validate(copy)
        assert copy.metadata.ppsmooth.version == __version__
        original = nbformat.read(path, as_version=4)
        solutions = {cell.id for cell in original.cells if is_solution(cell)}
        assert not solutions & {cell.id for cell in copy.cells}
        assert not any(cell.source.startswith("#|") for cell in copy.cells)
    lesson = (tmp_path / "toolkit" / "teaching.ipynb").read_text(encoding="utf-8")
    assert "your code here" in lesson
    assert "np.sum(w * y)" not in lesson and "Let $I_j$" not in lesson


def test_the_instructors_copy_has_its_solutions_folded(tmp_path):
    course(tmp_path, "--solutions")
    cells = nbformat.read(tmp_path / "toolkit" / "teaching.ipynb", as_version=4).cells
    (solution,) = [cell for cell in cells if "np.sum(w * y)" in cell.source]
    assert solution.metadata.jupyter.source_hidden


def test_work_is_replaced_only_on_request(tmp_path, capsys):
    course(tmp_path)
    worked, deleted = tmp_path / "toolkit/teaching.ipynb", tmp_path / "toolkit/errors.ipynb"
    worked.write_text("my answers")
    deleted.unlink()
    course(tmp_path)
    assert worked.read_text() == "my answers" and deleted.exists()
    assert "teaching.ipynb; --overwrite" in capsys.readouterr().err
    course(tmp_path, "--overwrite")
    assert nbformat.read(worked, as_version=4).cells


def test_a_folder_that_will_not_do_is_refused(tmp_path):
    (tmp_path / "file").touch()
    for folder in (tmp_path / "file", ROOT / "nbs" / "copy"):
        with pytest.raises(InputError, match="name another folder"):
            course(folder)


def code_cells(notebook):
    return [cell for cell in notebook["cells"] if cell["cell_type"] == "code"]


def test_plotting_code_is_collapsed_and_the_rest_stays_in_sight():
    sources = [
        "#| fig-alt: A line.\nerror = a - b\n\nplt.plot(error)",
        "def draw(n=1):\n    plt.plot([n])",
        "#| export\ndef chart(ax):\n    ax.plot([1])",
        "slope = ...\nplt.plot([0, slope])",
    ]
    lesson = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, sources)))
    lesson.cells[0].outputs = [nbformat.v4.new_output("stream", text="the figure")]
    cells = student_copy(lesson)["cells"]
    hidden = [cell["metadata"].get("jupyter", {}).get("source_hidden", False) for cell in cells]
    assert hidden == [False, True, True, False, False]
    assert cells[0]["source"] == "error = a - b"
    assert [len(cell["outputs"]) for cell in cells[:2]] == [0, 1]


CHAPTERS = pytest.mark.parametrize(
    "path", sorted(ROOT.glob("nbs/course/*.ipynb")), ids=lambda path: path.stem
)


@CHAPTERS
def test_the_student_copy_runs_the_chapters_statements_in_their_order(path):
    def program(cells):
        return [ast.dump(one) for cell in cells for one in ast.parse(cell["source"]).body]

    chapter = nbformat.read(path, as_version=4)
    taught = [cell for cell in code_cells(chapter) if not is_solution(cell)]
    assert program(code_cells(student_copy(chapter))) == program(taught)


@CHAPTERS
def test_every_exercise_has_a_hint_that_the_student_copy_keeps(path):
    cells = student_copy(nbformat.read(path, as_version=4))["cells"]
    text = "\n".join(cell["source"] for cell in cells if cell["cell_type"] == "markdown")
    exercises = re.split(r"(?m)^\*\*(?=Exercise \d)", text)[1:]
    hint = re.compile(r"<details>\s*<summary>Hint</summary>\s*[^<\s]")
    assert not [exercise[:30] for exercise in exercises if not hint.search(exercise)]
