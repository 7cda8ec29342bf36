"""The student copy shows its citations as text."""

import re

import nbformat
import pytest

from ppsmooth.teaching._citations import read_works, spell_out
from ppsmooth.teaching._student_copy import write_course
from tools import ROOT

BIBLIOGRAPHY = (ROOT / "references.bib").read_text(encoding="utf-8")
WORKS = read_works(BIBLIOGRAPHY)


@pytest.mark.parametrize(
    ("text", "spelt"),
    [
        ("@hajek1971 divides.", "Hájek (1971) divides."),
        ("GREG [@sarndal1992].", "GREG (Särndal et al. 1992)."),
        ("[see @rao2015, ch. 6; @pratt1963]", "(see Rao and Molina 2015, ch. 6; Pratt 1963)"),
        ("@lohr2022 [ch. 3] does", "Lohr (2022, ch. 3) does"),
        ("Meng's paradox [-@meng2018]", "Meng's paradox (2018)"),
        ("$$a$$ {#eq-one}\n\nBy @eq-one.", "$$a\\tag{1}$$\n\nBy Equation 1."),
        *[(same, same) for same in ["`x @fay1979`", "pass@1", "[a](b) [c]", "$a @fay1979$"]],
    ],
)
def test_each_form(text, spelt):
    assert spell_out([text], WORKS)[0] == [spelt]


def test_every_entry_is_read():
    assert len(WORKS) == len(re.findall("^@", BIBLIOGRAPHY, re.M))
    for key in WORKS:
        assert WORKS[key]["title"] in spell_out([f"@{key}"], WORKS)[1]


def test_no_key_is_left_in_the_student_copy(tmp_path):
    write_course(tmp_path, solutions=True, overwrite=False)
    for path in tmp_path.rglob("*.ipynb"):
        for cell in nbformat.read(path, as_version=4).cells:
            if cell.cell_type == "markdown":
                assert not re.findall(r"(?<!\w)@[a-z][\w-]+", re.sub("`[^`]*`", "", cell.source)), (
                    path
                )
    last = nbformat.read(tmp_path / "course/06_direct.ipynb", as_version=4).cells[-1].source
    assert last.startswith("## References") and "Horvitz and Thompson (1952)" in last
