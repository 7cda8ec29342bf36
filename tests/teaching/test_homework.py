"""Homework differs from student to student, hides its answers, and is marked whatever comes in."""

import nbformat
import pandas as pd
import pytest
from nbformat.v4 import new_code_cell

from ppsmooth._cli import main
from ppsmooth.teaching._assignments import role_of
from ppsmooth.teaching._marking import homeworks, run_cells
from ppsmooth.teaching._student_copy import student_copy
from tools import ROOT, pages

PATHS = sorted(ROOT.glob("nbs/homework/*.ipynb"))
EACH = pytest.mark.parametrize("path", PATHS, ids=lambda path: path.stem)


def read(path):
    return nbformat.read(path, as_version=4)


def code(cells, *roles):
    return [cell["source"] for cell in cells if role_of(cell) in roles]


@pytest.mark.parametrize("title", homeworks())
def test_a_solution_passes_for_its_own_student_and_for_no_other(title):
    cells, names = homeworks()[title], {"STUDENT": "s1024"}
    for source in code(cells, "given", "answer") + code(cells, "given") + code(cells, "test"):
        exec(source, names)
    names["STUDENT"] = "s2048"
    for source in code(cells, "given"):
        exec(source, names)
    assert len(code(cells, "test")) == len(code(cells, "answer")) >= 3
    for source in code(cells, "test"):
        with pytest.raises(AssertionError, match="expected"):
            exec(source, names)


@EACH
def test_no_answer_reaches_the_site_or_the_student_copy(path, tmp_path):
    cells = read(path).cells
    secret = [cell for cell in cells if role_of(cell) in ("answer", "test", "written")]
    assert not any(cell.get("outputs") for cell in secret)
    last_lines = [cell.source.splitlines()[-2] for cell in secret]
    for shown in (student_copy(read(path)), pages.page(path, {}, "", tmp_path)):
        text = "\n".join(cell["source"] for cell in shown["cells"])
        assert "YOUR CODE HERE" in text and "BEGIN" not in text and "require(" not in text
        assert not [line for line in last_lines if len(line) > 20 and line in text]


@EACH
def test_both_copies_give_nbgrader_the_same_cells(path):
    student, teacher = (
        [cell["metadata"]["nbgrader"] for cell in copy["cells"] if "nbgrader" in cell["metadata"]]
        for copy in (student_copy(read(path)), student_copy(read(path), solutions=True))
    )
    assert student == teacher
    assert len({one["grade_id"] for one in student}) == len(student)
    assert sum(one.get("points", 0) for one in student) == 5


def hand_in(path, student, solved=True, answers=None):
    """Write homework 1, with other code in place of some of its answers."""
    notebook = nbformat.from_dict(student_copy(read(PATHS[0]), solutions=solved))
    notebook.cells[1].source = f"STUDENT = {student!r}"
    places = [k for k, cell in enumerate(notebook.cells) if role_of(cell) == "answer"]
    for problem, source in (answers or {}).items():
        notebook.cells[places[problem - 1]] = new_code_cell(source)
    path.parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(notebook, path)


def test_a_folder_is_marked_whatever_is_in_it(tmp_path):
    folder, out = tmp_path / "in", tmp_path / "marks.csv"
    hand_in(
        folder / "a_slips.ipynb", "s1", answers={1: "wilson = (", 2: "paired = 0, 1\ndel graded"}
    )
    hand_in(folder / "b" / "blank.ipynb", "S1", solved=False)
    hand_in(folder / ".ipynb_checkpoints" / "blank.ipynb", "s1", solved=False)
    hand_in(folder / "c_nameless.ipynb", "")
    (folder / "d_cut_short.ipynb").write_text('{"cells": [')
    nbformat.write(nbformat.v4.new_notebook(), folder / "e_other.ipynb")
    assert main(["mark", str(folder), "--out", str(out)]) == 0
    marks = pd.read_csv(out)
    assert marks.marks.fillna(-1).tolist() == [1, 0, -1, -1, -1]
    slips, blank, nameless, cut_short, other = marks.notes
    assert "SyntaxError" in slips and "Problem 2: got (0, 1), expected" in slips
    assert blank.count("not attempted") == 4 and "same STUDENT" in blank
    assert "STUDENT" in nameless and "cannot be read" in cut_short and "title" in other


def test_a_cell_that_hangs_or_ends_the_kernel_costs_only_itself():
    cells = ["a = 1", "while True: pass", "import os; os._exit(1)", "input()", "assert a == 1"]
    errors = run_cells(cells, seconds=2)
    assert errors[:3] == ["", "still running after 2 s", "stopped the kernel"]
    assert errors[3].startswith("StdinNotImplementedError") and errors[4] == ""


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["absent"], "is not a folder"),
        (["empty"], "holds no .ipynb"),
        (["in", "--timeout", "0"], "positive"),
        (["in"], "already exists"),
    ],
)
def test_marking_refuses_before_it_starts(words, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "empty").mkdir()
    hand_in(tmp_path / "in" / "one.ipynb", "s1")
    (tmp_path / "marks.csv").write_text("my own marks")
    assert main(["mark", *words]) == 1
    assert message in capsys.readouterr().err
    assert (tmp_path / "marks.csv").read_text() == "my own marks"
