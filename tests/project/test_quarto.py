"""What is handed to Quarto, and how Quarto is found."""

import math
import re
from unittest.mock import Mock, patch

import nbformat
import pytest
import yaml
from IPython.core.inputtransformer2 import TransformerManager

from tools import ROOT, book, cells, docs, frames, pages, quarto, reference, repository, slides

CONFIG = (ROOT / "_quarto.yml").read_text(encoding="utf-8")


def matching(folder, patterns):
    return {path.relative_to(folder) for pattern in patterns for path in folder.glob(pattern)}


def listed(entry):
    """The paths and patterns under an entry of the sidebar."""
    if isinstance(entry, dict):
        return listed([entry[key] for key in ("href", "contents") if key in entry])
    return [entry] if isinstance(entry, str) else [path for each in entry for path in listed(each)]


def test_every_page_is_listed_and_has_options_that_are_yaml(tmp_path):
    docs.stage(tmp_path, "", tmp_path / "no frames")
    patterns = listed(yaml.safe_load(CONFIG)["website"]["sidebar"])
    assert not [pattern for pattern in patterns if not matching(tmp_path, [pattern])]
    patterns += re.findall(r"\]\(/(\S+)\)", (tmp_path / "nbs/toolkit.qmd").read_text("utf-8"))
    assert matching(tmp_path, patterns) == matching(tmp_path, ["**/*.ipynb", "**/*.qmd"])
    for path in tmp_path.rglob("*.ipynb"):
        for cell in nbformat.read(path, as_version=4).cells:
            lines = [line[2:] for line in cell.source.splitlines() if line.startswith("#|")]
            if cell.cell_type == "code" and lines:
                assert None not in yaml.safe_load("\n".join(lines)).values(), cell.source


def test_the_reference_shows_no_inner_workings_and_every_command(tmp_path):
    reference.write(tmp_path / "reference")
    text = "".join(path.read_text(encoding="utf-8") for path in tmp_path.glob("reference/*.qmd"))
    assert not re.findall(r"<factory>|~_\w+|\*args|^ +_\w+:| at 0x", text, re.M)
    assert "covariance: NDArray[float64] | None = None,  # with HT" in text
    assert "## ppsmooth logs write-sample" in text and "--report" in text


@pytest.mark.parametrize(
    ("source", "kinds"),
    [
        ("#| default_exp direct", []),
        ("#| export\nimport numpy as np", ["imports"]),
        ("#| export\n_all_ = ['Fit']", ["imports"]),
        ("import pandas as pd\nuse_style()", ["imports"]),
        ("#| export\ndef plot(ax):\n    assert ax", ["library"]),
        ("error = estimate - truth\nerror.mean()", ["experiment"]),
        ("%time fit()", ["experiment"]),
        ("assert_allclose(one, other)", ["check"]),
        ("for k in folds:\n    assert k", ["check"]),
        (
            "error = estimate - truth\n\n_, ax = plt.subplots()\nax.plot(error)",
            ["experiment", "plotting"],
        ),
        ("def draw(n=1):\n    plt.plot(n)\nexplore(draw, n=[1, 2])", ["plotting"]),
        ("def greg(sample):\n    raise NotImplementedError  # your code here", ["exercise"]),
        ("exercise_1 = check(lambda: greg(sample), 2)", ["marking"]),
    ],
)
def test_a_cell_is_known_by_its_code_and_loses_none_of_it(source, kinds):
    found = cells.parts(source)
    assert [kind for kind, _ in found] == kinds
    assert " ".join(code for _, code in found).split() == cells.split_directives(source)[1].split()


ADDRESS = "https://github.com/owner/name"


@pytest.mark.parametrize("address", ["", ADDRESS, f"{ADDRESS}.git"])
def test_the_address_brings_the_links_and_the_install(address, tmp_path):
    def text(name):
        page = pages.page(ROOT / "nbs" / name, {}, address, tmp_path / "no frames")
        return "\n".join(cell.source for cell in page.cells)

    name, is_set = "course/06_direct.ipynb", bool(address)
    assert f'href="../../notebooks/{name}" download' in text(name)
    for link in [
        f"{ADDRESS}/blob/HEAD/nbs/{name}",
        f"colab.research.google.com/github/owner/name/blob/notebooks/{name}",
        f"mybinder.org/v2/gh/owner/name/notebooks?labpath={name}",
    ]:
        assert (link in text(name)) == is_set
    assert (f'pip install "ppsmooth[course] @ git+{ADDRESS}"' in text("index.ipynb")) == is_set
    assert (f"](/notebooks/{repository.WHEEL})" in text("index.ipynb")) != is_set

    repository.write_notebooks(tmp_path, address)
    nbformat.validate(copy := nbformat.read(tmp_path / name, as_version=4))
    assert (f'"ppsmooth @ git+{ADDRESS}"' in copy.cells[1].source) == is_set
    assert (f'"../{repository.WHEEL}"' in copy.cells[1].source) != is_set
    assert (tmp_path / "requirements.txt").exists() == is_set


@pytest.mark.parametrize("missing", [None, "ppsmooth", "ipywidgets"])
def test_the_first_cell_installs_only_if_something_is_missing(missing):
    cell = repository.install_cell(ROOT / "nbs/index.ipynb", "")
    code, shell = TransformerManager().transform_cell(cell), Mock()
    with patch("importlib.util.find_spec", lambda name: name != missing or None):
        exec(code, {"get_ipython": lambda: shell})
    assert [call.args[0] for call in shell.run_line_magic.mock_calls] == ["pip"] * bool(missing)


def test_the_four_parts_hold_every_chapter_in_order():
    assert len(parts := book.course_parts()) == 4
    chapters = [path for paths in parts.values() for path in paths]
    assert chapters == sorted(ROOT.glob("nbs/course/*.ipynb"))


def test_an_address_in_another_form_is_refused():
    with pytest.raises(SystemExit, match="write https://github.com/OWNER/NAME"):
        repository.owner_and_name("git@github.com:owner/name")


def test_the_slides_find_their_figures_and_say_more_than_the_alt_text(tmp_path):
    text = slides.write(tmp_path).read_text(encoding="utf-8")
    shown = re.findall(r'!\[\]\((\S+)\)\{.*fig-alt="(.+?)".*\n\n(.+)', text)
    assert len(shown) == text.count("![]") > 10
    for name, alt, caption in shown:
        assert (tmp_path / name).exists() and caption != alt and not caption.startswith("#")
    assert not re.search(r"(?i)exercise \d|\.ipynb|<details", text)


def test_a_live_explorer_is_staged_as_its_picture():
    widget = {pages.WIDGET: {"model_id": "0"}, "text/plain": "a widget"}
    forms = [widget, widget | {"image/png": "AAAA"}]
    cell = nbformat.v4.new_code_cell("#| fig-alt: Bias: it grows\nexplore(draw)")
    cell.outputs = [nbformat.v4.new_output("display_data", data) for data in forms]
    (staged,) = pages.code_cell(cell)
    assert [set(output.data) for output in staged.outputs] == [{"image/png", "text/plain"}]
    assert '#| fig-alt: "Bias: it grows"\n' in staged.source


@pytest.mark.parametrize("start", [0.0, 0.05, 0.33, 0.9, 0.95])
def test_thinned_sliders_keep_their_starts_and_ends(start):
    spans = {"correlation": (0.0, 0.95, 0.05), "bias": (-30, 30, 2), "design": ["srs", "pps"]}
    stops = frames.stops(spans, {"correlation": start, "bias": 2, "design": "pps"})
    assert frames.MOST_FRAMES / 2 < math.prod(map(len, stops.values())) <= frames.MOST_FRAMES
    assert {0.0, start, 0.95} <= set(stops["correlation"])
    assert {-30, 2, 30} <= set(stops["bias"]) and {*map(type, stops["bias"])} == {int}
    assert stops["design"] == ["srs", "pps"]


def test_frames_go_stale_with_the_code_before_them_or_their_stored_picture(tmp_path):
    def folder(prose="Look.", before="n = 1", after="n", picture="AAAA"):
        output = nbformat.v4.new_output("display_data", {"image/png": picture})
        code = [nbformat.v4.new_code_cell(text) for text in (before, "explore(draw)", after)]
        code[1].outputs = [output]
        return frames.folders([nbformat.v4.new_markdown_cell(prose), *code], tmp_path)[2]

    assert folder() == folder(prose="See.", after="n + 1")
    assert len({folder(), folder(before="n = 2"), folder(picture="BBBB")}) == 3


def test_a_notebook_that_cannot_run_is_named_and_gets_no_frames(tmp_path):
    code = [nbformat.v4.new_code_cell(text) for text in ("1 / 0", "explore(draw)")]
    nbformat.write(nbformat.v4.new_notebook(cells=code), path := tmp_path / "broken.ipynb")
    (fault,) = frames.draw([path], tmp_path)
    assert "broken.ipynb" in fault and "ZeroDivisionError" in fault
    assert not frames.drawn(code, tmp_path)


def test_without_quarto_it_is_installed_or_asked_for(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(quarto, "ENVIRONMENT", home := tmp_path / "environment")
    with pytest.raises(SystemExit, match="get it at https://quarto.org"):
        quarto.obtain()
    conda = tmp_path / "conda"
    conda.write_text(f"#!/bin/sh\n/bin/mkdir -p {home}/conda-meta/quarto-1.9\n")
    conda.chmod(0o755)
    assert quarto.obtain() == [str(conda), "run", "-p", str(home), "quarto"]
