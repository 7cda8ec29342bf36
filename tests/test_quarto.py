"""What can be checked of the Quarto build without running Quarto."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
import yaml
from jsonschema import Draft202012Validator
from quarto_schema import QuartoSchema

from tools import ROOT, docs, notebooks, pages, reference
from tools.citations import Citations, read_bibliography

CONFIG = (ROOT / "_quarto.yml").read_text(encoding="utf-8")


def test_the_configuration_fits_quartos_schema():
    if not (folder := os.environ.get("QUARTO_SCHEMA")):
        pytest.skip("set QUARTO_SCHEMA to src/resources/schema of a quarto-dev/quarto-cli clone")
    validator = Draft202012Validator(QuartoSchema(Path(folder)).for_a_project())
    validator.validate(yaml.safe_load(CONFIG))
    slips = {
        "output-dir": "output_dir",
        "docked": "dockd",
        "- section": "- sections",
        "toc-depth: 2": "toc-depth: deep",
        "mathjax": "mathjaks",
        "enabled": "enable",
        "toc: true": "documentclass: book",
    }
    for right, wrong in slips.items():
        assert not validator.is_valid(yaml.safe_load(CONFIG.replace(right, wrong))), wrong


def front_matter(path):
    return next(yaml.safe_load_all(nbformat.read(path, as_version=4).cells[0].source))


def matching(folder, patterns):
    return {path.relative_to(folder) for pattern in patterns for path in folder.glob(pattern)}


def test_nbdev_stages_the_same_project(tmp_path):
    shutil.copytree(ROOT / "nbs", tmp_path / "nbs")
    shutil.copy(ROOT / "_quarto.yml", tmp_path)
    # Running the exported cells for `show_doc` would only repeat tests/test_notebooks.py.
    settings = (ROOT / "pyproject.toml").read_text(encoding="utf-8")
    skipping = '[tool.nbdev]\nskip_procs = "add_show_docs,exec_show_docs"'
    (tmp_path / "pyproject.toml").write_text(settings.replace("[tool.nbdev]", skipping))
    staging = (
        "from nbdev.quarto import refresh_quarto_yml; from nbdev.serve import proc_nbs;"
        "refresh_quarto_yml(); proc_nbs(n_workers=0)"
    )
    subprocess.run([sys.executable, "-c", staging], cwd=tmp_path, check=True)

    theirs, ours = tmp_path / "_proc", tmp_path / "ours"
    docs.stage(ours)
    assert (theirs / "_quarto.yml").read_text(encoding="utf-8") == CONFIG
    rendered = matching(theirs, yaml.safe_load(CONFIG)["project"]["render"])
    assert rendered == {path.relative_to(ROOT) for path in notebooks()}
    for name in rendered:
        by_nbdev, by_us = front_matter(theirs / name), front_matter(ours / name)
        assert by_us["title"].endswith(by_nbdev["title"])
        assert by_us["description"] == by_nbdev["description"]


def listed(entry):
    """The paths and patterns under an entry of the sidebar."""
    if isinstance(entry, dict):
        return listed(entry.get("href") or entry["contents"])
    return [entry] if isinstance(entry, str) else [path for each in entry for path in listed(each)]


def test_every_page_is_in_the_sidebar_and_has_options_that_are_yaml(tmp_path):
    docs.stage(tmp_path)
    patterns = listed(yaml.safe_load(CONFIG)["website"]["sidebar"])
    assert not [pattern for pattern in patterns if not matching(tmp_path, [pattern])]
    assert matching(tmp_path, patterns) == matching(tmp_path, ["**/*.ipynb", "**/*.qmd"])
    for path in tmp_path.rglob("*.ipynb"):
        for cell in nbformat.read(path, as_version=4).cells:
            lines = [line[2:] for line in cell.source.splitlines() if line.startswith("#|")]
            if cell.cell_type == "code" and lines:
                assert None not in yaml.safe_load("\n".join(lines)).values(), cell.source


def test_the_reference_shows_no_inner_workings_and_every_command(tmp_path):
    reference.write(tmp_path / "reference")
    text = "".join(path.read_text(encoding="utf-8") for path in tmp_path.glob("reference/*"))
    assert not re.findall(r"<factory>|~_\w+|\*args|^ +_\w+:| at 0x", text, re.M)
    assert "covariance: NDArray[float64] | None = None,  # with HT" in text
    assert "## ppsmooth logs write-sample" in text and "--report" in text


def test_make_docs_hands_the_staged_project_to_quarto(tmp_path, monkeypatch):
    stand_in = tmp_path / "quarto"
    stand_in.write_text('#!/bin/sh\ncd "$2" && mkdir _docs && echo "$1" * > _docs/call\n')
    stand_in.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    docs.build(tmp_path / "staged", tmp_path / "site")
    verb, *staged = (tmp_path / "site" / "call").read_text().split()
    assert verb == "render"
    assert {"_quarto.yml", "references.bib", "nbs", "reference"} <= set(staged)


def test_a_live_explorer_is_staged_as_its_picture():
    widget = {pages.WIDGET: {"model_id": "0"}, "text/plain": "a widget"}
    forms = [widget, widget | {"image/png": "AAAA"}]
    cell = nbformat.v4.new_code_cell("#| fig-alt: Bias: it grows\nexplore(draw)")
    cell.outputs = [nbformat.v4.new_output("display_data", data) for data in forms]
    (staged,) = pages.code_cell(cell)
    assert [set(output.data) for output in staged.outputs] == [{"image/png", "text/plain"}]
    assert staged.source.startswith('#| fig-alt: "Bias: it grows"\n')


@pytest.mark.parametrize(
    ("typed", "shown"),
    [
        ("@fay1979.", "Fay and Herriot ([1979](#ref-fay1979))."),
        ("[see @meng2018, p. 3]", "(see Meng [2018](#ref-meng2018), p. 3)"),
        ("[-@meng2018; @kirk2024]", "([2018](#ref-meng2018); Kirk et al. [2024](#ref-kirk2024))"),
        ("@eq-second", "[Equation\u00a02](#eq-second)"),
        ("`a @fay1979`, $@fay1979$, me@fay1979", "`a @fay1979`, $@fay1979$, me@fay1979"),
    ],
)
def test_the_preview_writes_out_citations(typed, shown):
    citations = Citations(read_bibliography(ROOT / "references.bib"))
    numbered = citations.collect_labels("$$a$$ {#eq-first} $$b$$ and $$c$$ {#eq-second}")
    assert r"$$c \tag{2}$$" in numbered and "$$b$$" in numbered
    assert citations.resolve(typed) == shown
