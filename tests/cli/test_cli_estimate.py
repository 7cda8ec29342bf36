"""The commands `draw`, `estimate` and `demo`."""

import html
import io
import re
import shlex
from inspect import signature

import numpy as np
import pandas as pd
import pytest

import ppsmooth as pps
from ppsmooth._cli import main
from ppsmooth._files.writing import write_table
from ppsmooth._results.result import report_html

DRAW = "draw units.csv --domain task --budget 0.3"
ESTIMATE = "estimate labelled.csv --outcome score --domain task --aux judge --method greg"


@pytest.fixture(autouse=True)
def units(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    judge = rng.uniform(1, 9, 120).round(2)
    table = pd.DataFrame(
        {"item": range(120), "task": np.repeat(["a", "é", "c"], 40), "judge": judge}
    )
    table.to_csv("units.csv", index=False)
    score = np.where(table.item % 4 == 0, (judge + rng.normal(0, 1, 120)).round(1), np.nan)
    table.assign(score=score).to_csv("labelled.csv", index=False)
    return table


@pytest.fixture
def run(capsys):
    def command(line):
        try:
            status = main(line.split())
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return command


@pytest.mark.parametrize("function", [pps.draw, pps.estimate])
def test_every_argument_is_an_option(run, function):
    status, out, _ = run(f"{function.__name__} --help")
    names = set(signature(function).parameters) - {"data"}
    assert status == 0 and all(f"--{name}".replace("_", "-") in out for name in names)


@pytest.mark.parametrize("out", ["drawn.csv", "drawn.parquet", "drawn.xlsx", "-"])
def test_draw_writes_what_the_function_returns(run, units, out):
    status, printed, said = run(f"{DRAW} --allocation neyman --by judge --seed 4 --out {out}")
    written = pd.read_csv(io.StringIO(printed)) if out == "-" else pps.read_table(out)
    expected = pps.draw(units, "task", 0.3, 4, allocation="neyman", by="judge")
    pd.testing.assert_frame_equal(written.reset_index(drop=True), expected)
    assert status == 0 and said == "Drew 36 of 120 units in 3 domains.\n"


def test_the_drawn_table_keeps_text_as_typed(run, tmp_path):
    cells = {"task": ["=1+1", "007", "NA"] * 8, "python": ["3.10", "3.9"] * 12, "share": "85%"}
    pd.DataFrame(cells).to_csv("units.csv", index=False)
    assert run(f"{DRAW} --out drawn.csv")[0] == 0
    assert "\n=" not in (tmp_path / "drawn.csv").read_text(encoding="utf-8")
    back = pps.read_table("drawn.csv", text=list(cells))
    assert back[list(cells)].values.tolist() == pd.DataFrame(cells).values.tolist()


def test_estimate_writes_the_table_alone_to_standard_output(run):
    status, out, said = run(f"{ESTIMATE} ht --folds 3 --no-crossed --level 0.9 --out - --verbose")
    expected = pps.estimate(
        "labelled.csv", "score", "task", "judge", ["greg", "ht"], level=0.9, folds=3
    )
    written = pd.read_csv(io.StringIO(out), keep_default_na=False)
    pd.testing.assert_frame_equal(written, expected.table)
    assert status == 0 and "2/3 of the labels" in said


def test_the_round_with_a_sheet(run, units):
    assert run(f"{DRAW} --id item --outcome score --labels sheet.xlsx")[0] == 0
    sheet = pd.read_excel("sheet.xlsx")
    sheet.assign(score=sheet.judge.iloc[2:] * 2).to_excel("sheet.xlsx", index=False)
    status, out, said = run(
        f"{ESTIMATE} --id item --labels sheet.xlsx --out -".replace("labelled.csv", "units.csv")
    )
    assert status == 0 and "warning: Non-response: 2 of the 36" in said
    np.testing.assert_allclose(
        pd.read_csv(io.StringIO(out)).estimate, 2 * units.groupby("task").judge.mean()
    )


def test_the_readers_options_reach_the_file(run):
    expected = run(f"{ESTIMATE} --out -")[1]
    table = pd.read_csv("labelled.csv")
    table.to_csv("labelled.csv", sep="~", decimal=",", encoding="cp850", index=False)
    assert run(f"{ESTIMATE} --separator ~ --decimal , --encoding cp850 --out -")[1] == expected
    with pd.ExcelWriter("book.xlsx") as book:
        table.head(60).to_excel(book, sheet_name="May", index=False)
        table.to_excel(book, sheet_name="June", index=False)
    assert (
        run(f"{ESTIMATE} --sheet June --out -".replace("labelled.csv", "book.xlsx"))[1] == expected
    )


@pytest.mark.parametrize("name", ["drawn.csv", "drawn.xlsx", "drawn.parquet"])
def test_a_drawn_table_is_replaced_until_it_holds_a_label(run, tmp_path, name):
    assert run(f"{DRAW} --out {name}")[0] == run(f"{DRAW} --seed 1 --out {name}")[0] == 0
    write_table(pps.read_table(name).assign(verdict=["pass"] + [None] * 119), name)
    before = (tmp_path / name).read_bytes()
    for line in (f"{DRAW} --id item --labels sheet.csv --out {name}", f"{ESTIMATE} --out {name}"):
        status, _, said = run(line)
        assert status == 1 and "may hold labels" in said
    assert (tmp_path / name).read_bytes() == before and not (tmp_path / "sheet.csv").exists()
    assert run(f"{DRAW} --out {name} --overwrite")[0] == 0
    assert "verdict" not in pps.read_table(name)


def test_labels_on_another_tab_are_kept(run):
    run(f"{DRAW} --out drawn.xlsx")
    with pd.ExcelWriter("drawn.xlsx", mode="a") as book:
        pd.DataFrame({"verdict": [1]}).to_excel(book, sheet_name="mine")
    assert "may hold labels" in run(f"{DRAW} --out drawn.xlsx")[2]


def test_an_earlier_result_is_replaced(run):
    assert (
        run(f"{ESTIMATE} --out result.csv")[0]
        == run(f"{ESTIMATE} --level 0.5 --out result.csv")[0]
        == 0
    )


@pytest.mark.parametrize(
    "line, message",
    [
        (DRAW, "Nothing would be written"),
        (f"{DRAW} --out ./units.csv --overwrite", "would replace another file"),
        (f"{DRAW} --out link.csv", "would replace another file"),
        (f"{DRAW} --id item --out a.csv --labels a.csv", "would replace another file"),
        (f"{DRAW} --budget lots --out a.csv", "is no share"),
        (f"{DRAW} --budget 200% --out a.csv", "is no share"),
        (f"{DRAW} --budget nan --out a.csv", "cannot be spent"),
        (f"{DRAW} --budget 3 --out a.csv", "raise the budget"),
        (f"{DRAW} --seed -1 --out a.csv", "whole number"),
        (f"{DRAW} --large --out a.xlsx", "A large table cannot"),
        (f"{ESTIMATE} --out labelled.csv", "would replace another file"),
        (f"{ESTIMATE} --level 95", "write 95% as 0.95"),
        (f"{ESTIMATE} --crossed judge", "'judge'"),
        (f"{ESTIMATE} --encoding klingon", "no encoding"),
        (f"{ESTIMATE} --labels absent.csv --id item", "In `labels`, there is no file"),
        # The outputs are checked before the input is looked at.
        ("estimate absent.csv --outcome y --domain d --out a.txt", "Cannot tell a format"),
        ("estimate absent.csv --outcome y --domain d --out units.csv/a.csv", "Cannot write"),
        ("estimate absent.csv --outcome y --domain d --report a.pdf", ".html"),
        ("draw absent.csv --domain d --budget 9 --out .", "is a folder"),
        ("demo --out units.csv", "Cannot write"),
        ("demo --out .", "may hold labels"),
    ],
)
def test_bad_input_is_one_line_and_changes_no_file(run, tmp_path, line, message):
    (tmp_path / "link.csv").symlink_to("units.csv")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    status, out, said = run(line)
    assert status != 0 and not out and message in said and said.count("\n") == 1
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.fixture
def other_tables(units):
    """A filled sheet, under the population's name in another folder, and the domains' sizes."""
    pps.draw("units.csv", "task", 0.3, id="item", labels="back/units.csv", outcome="score")
    sheet = pd.read_csv("back/units.csv").assign(score=lambda t: (t.judge + t.item / 999).round(3))
    sheet.to_csv("back/units.csv", index=False)
    sizes = units.groupby("task", as_index=False).agg(N=("item", "size"), judge=("judge", "mean"))
    sizes.to_csv("sizes.csv", index=False)
    return sheet, sizes


def test_the_way_out_that_an_error_names_works_for_the_other_tables(run, other_tables):
    sheet, sizes = other_tables
    start = ESTIMATE.replace("labelled.csv", "units.csv") + " --out - --id item --labels"
    expected = run(f"{start} back/units.csv")[1]
    with pd.ExcelWriter("book.xlsx") as book:
        sheet.assign(score=0).to_excel(book, sheet_name="trial", index=False)
        sheet.to_excel(book, sheet_name="final", index=False)
    assert "--sheet labels=..." in run(f"{start} book.xlsx")[2]
    assert run(f"{start} book.xlsx --sheet labels=final")[1] == expected
    sheet[["item", "score"]].assign(score=sheet.score.map("{:.3f}".format)).to_csv(
        "doubtful.csv", sep=";", index=False
    )
    assert "--decimal labels=..." in run(f"{start} doubtful.csv")[2]
    assert run(f"{start} doubtful.csv --decimal labels=. --encoding utf-8")[1] == expected

    sizes.to_csv("sizes.csv", index=False, encoding="cp1252")
    pair = ESTIMATE.replace("labelled.csv", "back/units.csv") + " --out - --sizes sizes.csv"
    assert "warning: In `sizes`, the file is not UTF-8" in run(pair)[2]
    _, out, said = run(f"{pair} --encoding sizes=cp1252")
    assert "warning" not in said
    pd.testing.assert_frame_equal(*(pd.read_csv(io.StringIO(text)) for text in (out, expected)))

    neyman = f"{DRAW} --allocation neyman --by score --out - --pilot"
    assert run(f"{neyman} book.xlsx --sheet pilot=final")[1] == run(f"{neyman} back/units.csv")[1]
    assert "no table of this call" in run(f"{ESTIMATE} --sheet labels=final")[2]


@pytest.mark.parametrize(
    "data, options",
    [
        ("units.csv", {"labels": "back/units.csv", "id": "item"}),
        ("units.csv", {"labels": "back/units.csv", "id": ["item"], "large": True}),
        ("back/units.csv", {"sizes": "sizes.csv", "decimal": {"data": ".", "sizes": "."}}),
        ("tabs.tsv", {"separator": "\t", "large": False, "crossed": False}),
    ],
)
def test_the_reports_calls_give_the_result_again(run, other_tables, tmp_path, data, options):
    pd.read_csv("labelled.csv").to_csv("tabs.tsv", sep="\t", index=False)
    paths = {name: tmp_path / options[name] for name in {"labels", "sizes"} & set(options)}
    result = pps.estimate(tmp_path / data, "score", "task", "judge", "greg", **options | paths)
    page = report_html(result)
    assert str(tmp_path) not in page and "is called" not in page
    python, command = (
        html.unescape(re.search(f'<pre id="{name}">(.*?)</pre>', page, re.S)[1])
        for name in ("python", "command")
    )
    exec(python, scope := {})
    pd.testing.assert_frame_equal(scope["result"].table, result.table)
    assert scope["result"].settings["large"] == options.get("large")
    assert main([*shlex.split(command.replace("\\\n", ""))[1:], "--out", "again.parquet"]) == 0
    np.testing.assert_array_equal(pd.read_parquet("again.parquet").upper, result.table.upper)


def test_the_report_says_what_each_dataframe_holds(other_tables):
    sheet, sizes = other_tables
    page = report_html(pps.estimate(sheet, "score", "task", "judge", "greg", sizes=sizes))
    text = " ".join(re.sub("<.*?>", "", html.unescape(page)).split())
    assert "a row for each labelled unit is called data and FILE" in text
    assert "auxiliary means is called your_sizes and SIZES" in text
    assert "sizes=your_sizes" in text and "--sizes SIZES" in text


def test_a_name_that_the_terminal_cannot_show_is_escaped(monkeypatch):
    monkeypatch.setattr("sys.stdout", terminal := io.TextIOWrapper(io.BytesIO(), "ascii"))
    assert main(ESTIMATE.split()) == 0 and rb"\xe9" in terminal.buffer.getvalue()
