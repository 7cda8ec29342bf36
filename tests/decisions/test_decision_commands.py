"""The commands `gate` and `monitor`, and what they write."""

import html
import re
import shlex

import numpy as np
import pandas as pd
import pytest

from ppsmooth._cli import main

NAME = "<b>a|b</b> $x$ @ann"
GATE = "gate old.csv new.csv --outcome ok --domain task --id item --population infinite"
MONITOR = "monitor weeks.csv --outcome ok --domain task --time week --population infinite"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    """The task with the awkward name loses a fifth of its items."""
    monkeypatch.chdir(tmp_path)
    old = pd.DataFrame({"item": range(400), "task": np.repeat([NAME, "sums"], 200), "ok": 1})
    new = old.assign(ok=1 * (old.item >= 40))
    old.to_csv("old.csv", index=False)
    new.to_csv("new.csv", index=False)
    pd.concat([old.assign(week=1), old.assign(week=2), new.assign(week=3)]).to_csv(
        "weeks.csv", index=False
    )


@pytest.mark.parametrize(
    ("line", "status", "opening"),
    [
        (f"{GATE} --margin 0.3", 0, "Pass"),
        (f"{GATE} --margin 0.02", 3, "Fail"),
        (f"{GATE} --margin 0.2", 4, "Undecided"),
        (f"{GATE} --margin 0.02 --better lower", 0, "Pass"),
        (f"{GATE} --margin 0.02 --markdown -", 3, "**Fail"),
        (
            f"{GATE} --margin 0.02 --out -",
            3,
            "task,baseline,candidate,change,se,lower,upper,verdict",
        ),
        (MONITOR, 0, "Alert"),
        (f"{MONITOR} --fail-on-alert", 3, "Alert"),
        (f"{MONITOR} --fail-on-alert --where week!=3", 0, "No alert"),
    ],
)
def test_the_exit_status_is_the_verdict(capsys, line, status, opening):
    assert main(line.split()) == status
    assert capsys.readouterr().out.startswith(opening)


@pytest.mark.parametrize(
    "more",
    ["--baseline older", "--out old.csv", "--out weeks.csv", "--markdown x.csv", "--plot x.gif"],
)
def test_bad_input_is_one_sentence_and_replaces_nothing(capsys, tmp_path, more):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert main(f"{GATE} {more}".split()) == 1
    assert re.fullmatch(r"error: .*\n", capsys.readouterr().err)
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


@pytest.mark.parametrize("line", [f"{GATE} --margin 0.02", MONITOR])
def test_the_report_keeps_names_as_text_and_can_be_rerun(tmp_path, line):
    main(f"{line} --report first.html --plot plot.png --out table.csv".split())
    page = (tmp_path / "first.html").read_text("utf-8")
    assert NAME not in page and html.escape(NAME) in page and "`" not in page.split("<script>")[0]
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    command = html.unescape(re.search(r'<pre id="command">(.*?)</pre>', page, re.S)[1])
    assert main([*shlex.split(command.replace("\\\n", ""))[1:], "--out", "table.csv"]) in (0, 3)
    assert (tmp_path / "report.html").read_text("utf-8") == page


def test_the_summary_lists_only_what_does_not_pass(tmp_path):
    main(f"{GATE} --margin 0.05 --markdown summary.md".split())
    rows = [line for line in (tmp_path / "summary.md").read_text().splitlines() if line[:1] == "|"]
    assert len(rows) == 3 and len({len(re.findall(r"(?<!\\)\|", row)) for row in rows}) == 1
    assert "@ann" not in rows[2] and "| fail |" in rows[2]
