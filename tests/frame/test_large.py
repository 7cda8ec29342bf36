"""DuckDB gives the draw, the result and the messages of a table in memory."""

import warnings

import numpy as np
import pandas as pd
import pytest

import ppsmooth as pps
from ppsmooth._cli import main
from ppsmooth._files.options import reading_options
from ppsmooth._files.writing import write_table
from ppsmooth._frame.scan import Scan, wants_duckdb

pytest.importorskip("duckdb")

TASK, JUDGE = 'the "task"; it\'s', "position"
DOMAIN = ["group", TASK]


@pytest.fixture(scope="module")
def units():
    rng = np.random.default_rng(0)
    task = rng.choice(["007", "NA", "=1+1", "O'Brien'); --", 'a "b"', "é,;"], 900)
    judge, length = rng.uniform(0, 1, 900).round(3), rng.lognormal(0, 1.2, 900).round(2) + 0.5
    item = [f"={i}" if i % 7 == 0 else f"{i:04d}" for i in range(900)]
    table = pd.DataFrame({"item": item, "group": rng.integers(1, 3, 900), TASK: task})
    return table.assign(**{JUDGE: judge}, length=length, ok=1.0 * (rng.random(900) < judge))


@pytest.fixture(scope="module")
def labelled(units):
    drawn = pps.draw(units, DOMAIN, 0.2)
    return drawn.assign(ok=drawn.ok.where(drawn.sampled))


def save(table, folder, name="it's [1]*.csv"):
    write_table(table, folder / name, spreadsheet=True)
    return folder / name


def both_ways(call, *arguments, **options):
    """Return the answer or the error, and the warnings, in memory and by DuckDB."""
    for large in (False, True):
        with warnings.catch_warnings(
            record=True, action="always", category=pps.DataWarning
        ) as raised:
            try:
                answer = call(*arguments, large=large, **options)
            except pps.InputError as error:
                answer = str(error)
        yield answer, [str(warning.message) for warning in raised]


def assert_same_result(path, *arguments, **options):
    (small, said), (large, also_said) = both_ways(
        pps.estimate, path, "ok", DOMAIN, *arguments, **options
    )
    pd.testing.assert_frame_equal(large.table, small.table, rtol=1e-7)
    assert said == also_said and large.method == small.method
    return said


@pytest.mark.parametrize(
    "name, method", [("u.parquet", "auto"), ("it's [1]*.csv", "logistic"), ("u.tsv.gz", "greg")]
)
def test_the_result_is_the_same(labelled, tmp_path, name, method):
    assert_same_result(save(labelled, tmp_path, name), [JUDGE, "length"], method, id="item")


def test_the_result_is_the_same_without_auxiliaries_and_with_categories(labelled, tmp_path):
    order = pd.CategoricalDtype(labelled[TASK].unique())
    assert_same_result(
        save(labelled.astype({TASK: order}), tmp_path, "u.parquet"), method="logistic", pi="pi"
    )


def test_a_spreadsheets_spellings_are_read_alike(labelled, tmp_path):
    table = labelled.assign(ok=labelled.ok.map({0: "FAIL", 1: " pass"}).fillna("n/a"))
    table[JUDGE] = [f"{100 * value:.0f}%" for value in table[JUDGE]]
    text = table.rename(columns=str.upper).to_csv(sep=";", decimal=",", index=False)
    (tmp_path / "u.csv").write_text(f"Export of May\n\n{text};;;;;;;\n", encoding="utf-8-sig")
    assert_same_result(tmp_path / "u.csv", [JUDGE, "length"], "greg", pi="pi")


def test_the_warnings_are_the_same(labelled, tmp_path):
    # The labelled units' lengths lean one way in one group, and the other way in the other.
    lean = labelled.sampled * np.where(labelled.group == 1, 4, -4)
    table = labelled.assign(length=labelled.length + lean, twice=2 * labelled[JUDGE], one=1)
    table.loc[table.index[table.sampled][:3], "ok"] = np.nan
    said = assert_same_result(save(table, tmp_path), [JUDGE, "length", "twice", "one"], "greg")
    for doubt in (
        "duplicates",
        "is constant",
        "Non-response: 3",
        "differ from the rest in 'length'",
    ):
        assert any(doubt in text for text in said), doubt


def test_an_auxiliary_with_text_in_it_or_far_from_zero_is_read_alike(labelled, tmp_path):
    worded = labelled.astype({JUDGE: object})
    worded.loc[100:800:100, JUDGE] = ["(Failed)", "refused"] * 4
    assert_same_result(save(worded, tmp_path, "u.csv"), JUDGE, "greg", "pi")
    late = labelled.assign(**{JUDGE: 1.7e12 + (4 * labelled[JUDGE]).round()})
    assert_same_result(save(late, tmp_path), JUDGE, "logistic", "pi")


def test_a_sheet_joins_a_large_population(units, tmp_path):
    path, sheet = save(units.drop(columns="ok"), tmp_path), tmp_path / "labels.xlsx"
    pps.draw(path, DOMAIN, 0.2, id=["group", "item"], labels=sheet, large=True)
    filled = pps.read_table(sheet, text=["item"])
    filled["ok"] = filled.item.map(units.set_index("item").ok)
    assert_same_result(path, JUDGE, "logistic", id=["group", "item"], labels=filled)


@pytest.mark.parametrize(
    "column, value, message",
    [
        (JUDGE, np.inf, "is infinite"),
        ("pi", "high", "not a number"),
        (JUDGE, "50%", "mixes percentages"),
        ("ok", np.inf, "is infinite"),
        ("pi", 10, "outside"),
        ("item", "0001", "Duplicate ids"),
        ("item", None, "is empty"),
    ],
)
@pytest.mark.parametrize("name", ["u.csv", "u.parquet"])
def test_the_errors_are_the_same(labelled, tmp_path, name, column, value, message):
    table = labelled.astype({column: object})
    table.loc[100:800:100, column] = value
    path = save(table, tmp_path, name)
    small, large = both_ways(pps.estimate, path, "ok", DOMAIN, JUDGE, "ht", "pi", id="item")
    assert small == large and message in large[0]


@pytest.mark.parametrize(
    "outcome, domain, message",
    [("ok", "item", "as an id column would"), ("okk", "group", "did you mean")],
)
def test_wrong_columns_get_the_same_sentence(labelled, tmp_path, outcome, domain, message):
    small, large = both_ways(pps.estimate, save(labelled, tmp_path), outcome, domain)
    assert small == large and message in large[0]


def test_very_many_domains_are_refused_on_a_rough_count(tmp_path):
    pd.DataFrame({"item": range(400_000), "ok": 1.0}).to_parquet(tmp_path / "u.parquet")
    with pytest.raises(pps.InputError, match="about .00,000 domains for 400,000 rows"):
        pps.estimate(tmp_path / "u.parquet", "ok", "item", large=True)


@pytest.mark.parametrize(
    "name, design",
    [
        ("u.csv", {}),
        ("u.parquet", {"id": ["item", "group"], "allocation": "equal"}),
        ("u.csv", {"id": "item", "allocation": "neyman", "by": "length"}),
        ("u.parquet", {"allocation": "poisson", "by": "length"}),
    ],
)
def test_the_draw_is_the_same(units, tmp_path, name, design):
    (small, _), (large, said) = both_ways(
        pps.draw, save(units, tmp_path, name), DOMAIN, 205, 3, **design
    )
    pd.testing.assert_frame_equal(large, small[small.sampled], rtol=1e-10)
    assert not said


def test_a_draw_without_ids_warns(units, tmp_path):
    with pytest.warns(pps.DataWarning, match="depends on the order"):
        assert (
            len(pps.draw(save(units.drop(columns="item"), tmp_path), DOMAIN, 90, large=True)) == 90
        )


@pytest.mark.parametrize(
    "source, out", [("u.csv", "d.tsv.gz"), ("u.parquet", "d.parquet"), ("u.parquet", "d.csv")]
)
def test_the_command_writes_every_row(units, tmp_path, source, out):
    path = save(units, tmp_path, source)
    command = ["draw", str(path), "--domain", *DOMAIN, "--budget", "0.1", "--out"]
    assert main([*command, str(tmp_path / f"small-{out}")]) == 0
    assert main([*command, str(tmp_path / out), "--large"]) == 0
    small, large = (pps.read_table(tmp_path / name) for name in (f"small-{out}", out))
    pd.testing.assert_frame_equal(large, small)
    if out.endswith(".csv"):
        assert ",=1+1" not in (tmp_path / out).read_text(encoding="utf-8")


def test_files_that_duckdb_cannot_take_get_a_sentence(labelled, tmp_path):
    with pytest.raises(pps.InputError, match="`large` reads Parquet"):
        pps.estimate(save(labelled, tmp_path, "u.xlsx"), "ok", DOMAIN, large=True)
    (tmp_path / "cut.csv").write_text("task,ok\n" + "a,1\n" * 600_000 + "a,1,2,3\n")
    with pytest.raises(pps.InputError, match="Line 600002"):
        pps.estimate(tmp_path / "cut.csv", "ok", "task", large=True)


def test_duckdb_takes_over_only_big_files_and_fetches_no_extension(tmp_path):
    path = tmp_path / "u.parquet"
    reading = reading_options(path, None, None, None, None)
    for rows, expected in [(1_000_000, False), (5_000_001, True)]:
        pd.DataFrame({"ok": np.zeros(rows, dtype=bool)}).to_parquet(path)
        assert wants_duckdb(path, None, reading) == expected
    with Scan(path, reading) as scan:
        for setting in ("autoinstall_known_extensions", "autoload_known_extensions"):
            assert scan.row(f"SELECT current_setting('{setting}')") == (False,)


def test_an_id_as_the_domain_is_refused_from_a_csv_files_first_rows(tmp_path):
    pd.DataFrame({"item": range(210_000), "y": 1}).to_csv(path := tmp_path / "a.csv", index=False)
    with pytest.raises(pps.InputError, match="200,000 domains in the first 200,000 rows"):
        pps.estimate(path, "y", "item", large=True)
    with pytest.raises(pps.InputError, match="in the first 200,000 rows"):
        pps.draw(path, "item", 0.1, large=True)
