"""Other shapes, several files and odd files give the table that a plain file does."""

import io
import json
import shlex
import sys
import tracemalloc

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose

import ppsmooth as pps
from ppsmooth._cli import main
from ppsmooth._results.rerun import command_line

pytestmark = pytest.mark.filterwarnings("error::ppsmooth.DataWarning")

MEANS = [0.3, 0.5, 0.8]


@pytest.fixture
def units():
    place = np.arange(60)
    ok = 1 * (place * 7 % 10 < np.repeat([3, 5, 8], 20))
    return pd.DataFrame({"id": place + 1, "topic": np.repeat(["art", "law", "tax"], 20), "ok": ok})


def ht(data, outcome="ok", domain="topic", **options):
    return pps.estimate(data, outcome, domain, method="ht", **options)


def assert_means(*arguments, **options):
    table = ht(*arguments, **options).table
    assert_allclose([table.estimate, table.N], [MEANS, [20] * 3])


@pytest.mark.parametrize(
    ("where", "query"),
    [
        ({"topic": "LAW"}, "topic == 'law'"),
        ({"Topic": ["law", "art"], "ok": True}, "topic != 'tax' and ok == 1"),
        (["topic!=law", "topic!=art", "ok=0.0"], "topic == 'tax' and ok == 0"),
        ("note=", "id > 5"),
        ("note!=", "id <= 5"),
        ({"note": "a=b"}, "id <= 5"),
    ],
)
def test_where(units, tmp_path, where, query):
    units = units.assign(note=np.where(units.id <= 5, "a=b", None))
    units.to_csv(path := tmp_path / "a.csv", index=False)
    for source in (units, path):
        assert pps.read_table(source, where=where).id.tolist() == units.query(query).id.tolist()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": "topic=lwa"}, "no row whose 'topic' is 'lwa'"),
        ({"where": "tpic=law"}, "did you mean 'topic'"),
        ({"where": "law"}, "a column and a value"),
        ({"where": ["topic=law", "id=1"]}, "No row has"),
        ({"keep": "last"}, "name that column in `id`"),
        ({"keep": "latest", "id": "id"}, "did you mean 'last'"),
        ({"long": "topic", "id": "id"}, "two columns"),
        ({"long": ["topic", "id"], "id": "ok"}, "more than once.*--keep last"),
        ({"wide": ["ok", "ok"]}, "cannot call"),
        ({"wide": ["topic", "ok"]}, "the table has one"),
        ({"wide": ["model", "okk"]}, "did you mean 'ok'"),
    ],
)
def test_a_shape_that_does_not_fit_is_refused(units, options, message):
    with pytest.raises(pps.InputError, match=message):
        pps.read_table(units, **options)


def test_a_sheet_follows_its_population(units):
    labels, others = units[units.id % 4 < 2], {"id": "id", "where": ["topic!=art", "lang=en"]}
    found = ht(units.drop(columns="ok").assign(lang="en"), labels=labels, **others).table
    assert_allclose(found.estimate, labels.groupby("topic").ok.mean()[1:])


def test_a_long_table_keeps_what_describes_a_unit(units):
    scores = units.assign(judge=units.id / 60).melt(["id", "topic"], var_name="name")
    scores["time"], shape = range(120), {"long": ["name", "value"], "id": "id"}
    scores.loc[:30, "topic"] = None
    scores.loc[5, "name"] = " OK"
    assert list(pps.read_table(scores, **shape)) == ["id", "topic", "ok", "judge"]
    assert_means(scores, **shape)
    assert len(pps.read_table(scores, where="ok=1", **shape)) == units.ok.sum()
    with pytest.raises(pps.InputError, match="differ in 'time'"):
        ht(scores, domain="time", **shape)


@pytest.mark.parametrize("id", [[], ["--id", "id"]])
def test_a_wide_table_is_paired(units, tmp_path, capsys, id):
    wide = units.rename(columns={"ok": "a"}).assign(b=units.ok * (units.id % 5 > 0))
    wide.to_csv(path := tmp_path / "a.csv", index=False)
    flags = (
        "--wide model a b --outcome score --population infinite --compare model --method ht --out -"
    )
    assert main(["estimate", str(path), *flags.split(), *id]) == 0
    found, gap = pd.read_csv(io.StringIO(capsys.readouterr().out)), wide.a - wide.b
    assert_allclose(found[["estimate", "se"]], [[gap.mean(), gap.sem()]])


def test_wide_columns_may_be_raters(units):
    wide = units.assign(ann=units.ok + 0.1, bo=units.ok - 0.1)
    found = ht(wide, pps.Outcome("score", rater="who"), wide={"who": ["ann", "bo"]}, id="id").table
    assert_allclose([found.estimate, found.N], [MEANS, [20] * 3])


def test_every_call_takes_a_shape_and_a_result_records_it(units, tmp_path, capsys):
    wide = units.assign(other=1 - units.ok)
    files = [tmp_path / "one.csv", tmp_path / "two.csv"]
    wide[::2].to_csv(files[0], index=False)
    wide[1::2].to_csv(files[1], index=False)
    shape = {"wide": {"model": ["ok", "other"]}, "where": {"topic": ["art", "law"]}}
    drawn = pps.draw(files, "model", 0.5, id="id", **shape)
    assert len(drawn) == 80 and set(drawn.groupby("id").sampled.sum()) == {0, 2}
    assert (
        pps.plan(files, "score", "model", method="ht", worlds=5, **shape).table.labels.max() <= 80
    )
    result = ht(files, "score", "model", **shape)
    assert_allclose(result.table.estimate, [0.4, 0.6])
    assert pps.estimate(**result.settings).table.equals(result.table)
    words = shlex.split(command_line(result.settings)[0].replace("\\\n", ""))
    assert words[2:4] == ["one.csv", "two.csv"] and "topic=law" in " ".join(words)
    assert main(["estimate", *map(str, files), *words[4:-2]]) == 0
    assert (
        main(["estimate", *map(str, files), *words[4:-2], "--overwrite", "--out", str(files[1])])
        == 1
    )
    assert "another file of this call" in capsys.readouterr().err


def test_files_of_any_format_are_one_table(units, tmp_path):
    art, law, tax = (part.drop(columns="topic") for _, part in units.groupby("topic"))
    art.to_csv(tmp_path / "art.csv.gz", sep=";", index=False)
    law[["ok", "id"]].rename(columns=str.upper).to_json(
        tmp_path / "law.jsonl", orient="records", lines=True
    )
    tax.assign(more="x").to_parquet(tmp_path / "tax.parquet")
    (tmp_path / "README.md").write_text("# Runs")
    for source in (tmp_path, sorted(tmp_path.glob("[alt]*")), tmp_path / "???.*"):
        assert_means(source, domain="file")
    assert ht(tmp_path, domain="file").table.file.tolist() == ["art", "law", "tax"]
    (tmp_path / "config.json").write_text('{"temperature": 0}')
    with pytest.warns(pps.DataWarning, match="'config' has none of the wanted"):
        assert_means(tmp_path, domain="file")


def test_a_fault_in_one_of_several_files_is_placed(units, tmp_path):
    units[:30].to_csv(tmp_path / "a.csv", index=False)
    units[30:].rename(columns={"ok": "good"}).to_csv(tmp_path / "b.csv", index=False)
    with pytest.warns(pps.DataWarning, match="'ok' is not in 'b'"):
        pps.read_table(tmp_path, text=["topic"], numbers=["ok"])
    (tmp_path / "b.csv").write_text("id,topic,ok\n61,tax,1\n62,tax,perhaps\n")
    with pytest.raises(pps.InputError, match="row 3 of b"):
        ht(tmp_path)
    with pytest.raises(pps.InputError, match="named twice"):
        ht([tmp_path / "a.csv", tmp_path])


@pytest.mark.parametrize("mark", ["", "\ufeff"])
def test_a_header_that_comes_again(units, tmp_path, mark):
    first, second = (mark + part.to_csv(index=False) for part in (units[:25], units[25:]))
    (path := tmp_path / "a.csv").write_text(first + second, encoding="utf-8")
    for source, large in [(path, False), (path, True), (pd.read_csv(path), False)]:
        with pytest.warns(pps.DataWarning, match="header comes again"):
            assert_means(source, large=large)
    path.write_text(first + units[25:][["ok", "topic", "id"]].to_csv(index=False), encoding="utf-8")
    with pytest.raises(pps.InputError, match="another order"):
        ht(path)


def test_the_further_headers_of_qualtrics(units, tmp_path):
    above = [["Topic?", "Was it right?"], ['{"ImportId":"QID1"}', '{"ImportId":"QID2"}']]
    table = pd.concat([pd.DataFrame(above, columns=["topic", "ok"]), units[["topic", "ok"]]])
    table.to_csv(path := tmp_path / "a.csv", index=False)
    with pytest.warns(pps.DataWarning, match="lines 2, 3"):
        assert_means(path)


@pytest.mark.parametrize("ending", ["csv", "xlsx"])
def test_a_file_without_a_header(units, tmp_path, ending):
    path, table = tmp_path / f"a.{ending}", units.assign(same=1)
    (table.to_csv if ending == "csv" else table.to_excel)(path, index=False, header=False)
    with pytest.raises(pps.InputError, match="no header"):
        ht(path)


@pytest.mark.parametrize("ending", ["dta", "sav"])
def test_value_labels_name_a_domain_and_leave_a_number(units, tmp_path, monkeypatch, ending):
    coded, path = units.assign(topic=np.repeat([1, 2, 3], 20)), tmp_path / f"a.{ending}"
    names = {"topic": {1: "art", 2: "law", 3: "tax"}, "ok": {0: "Poor", 1: "Good"}}
    if ending == "dta":
        coded.to_stata(path, value_labels=names)
    else:
        pytest.importorskip("pyreadstat").write_sav(coded, str(path), variable_value_labels=names)
    assert_means(path)
    assert ht(path, where="topic!=law").table.topic.tolist() == ["art", "tax"]
    assert pps.draw(path, "topic", 0.5).ok.tolist() == units.ok.tolist()
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(pps.InputError, match="file is damaged"):
        ht(path)


def test_spss_names_its_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    (path := tmp_path / "a.sav").write_bytes(b"$FL2@(#) SPSS DATA FILE")
    with pytest.raises(pps.InputError, match=r"ppsmooth\[spss\]"):
        ht(path)


ODD_COLUMNS = {
    "date": pa.array([2_000_000_000] * 60, pa.date32()),
    "early": pa.array([-800_000] * 60, pa.date32()),
    "time": pa.array([1] * 60, pa.time64("ns")),
    "stamp": pa.array([2**62] * 60, pa.timestamp("us", "UTC")),
    "zone": pa.array([0] * 60, pa.timestamp("us", "Mars/Olympus")),
    "nested": pa.array([{"at": [2**62]}] * 60, pa.struct([("at", pa.list_(pa.timestamp("us")))])),
}


@pytest.mark.parametrize("large", [False, True])
def test_parquet_that_python_cannot_hold(units, tmp_path, large):
    plain, path = pa.Table.from_pandas(units), tmp_path / "a.parquet"
    tables = [plain.append_column(name, column) for name, column in ODD_COLUMNS.items()]
    tables += [
        plain.replace_schema_metadata({"pandas": notes}) for notes in ("", "{}", "null", "[")
    ]
    for table in tables:
        pq.write_table(table, path)
        assert_means(path, large=large)
        assert_means(table)


def peak_megabytes(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def test_a_key_for_every_record_costs_little_and_is_kept(units, tmp_path):
    records = [
        one | {f"test_{i}": 1}
        for i, one in enumerate(units[["topic", "ok"]].to_dict("records") * 50)
    ]
    (path := tmp_path / "a.jsonl").write_text("\n".join(map(json.dumps, records)))
    assert peak_megabytes(lambda: assert_allclose(ht(path).table.estimate, MEANS)) < 20
    table = pps.read_table(path, numbers=["test_7"])
    assert table.test_7.sum() == 1 and table["other fields"].iloc[5] == {"test_5": 1}


@pytest.mark.parametrize("cell", ["XFD2", "XFD70"])
def test_a_stray_cell_in_a_workbook_s_last_column(units, tmp_path, cell):
    units.to_excel(path := tmp_path / "a.xlsx", index=False)
    book = openpyxl.load_workbook(path)
    book.active[cell] = "x"
    book.save(path)
    with pytest.warns(pps.DataWarning, match="beside the table"):
        assert peak_megabytes(lambda: assert_means(path)) < 5


def test_the_exports_of_promptfoo_and_label_studio(units, tmp_path):
    def task(row):
        result = [
            {
                "id": f"r{row.id}",
                "from_name": "quality",
                "type": "rating",
                "value": {"rating": row.ok},
            },
            {"id": f"s{row.id}", "from_name": "tone", "type": "rating", "value": {"rating": 5}},
        ]
        return {
            "id": row.id,
            "data": {"topic": row.topic},
            "annotations": [{"result": result[:: (-1) ** row.id]}],
        }

    (path := tmp_path / "a.json").write_text(json.dumps([task(row) for row in units.itertuples()]))
    assert_means(path, "annotations.result.quality.value.rating", "data.topic")
    tests = [
        {
            "id": f"r{row.id}",
            "promptId": "p",
            "promptIdx": 0,
            "testIdx": row.id,
            "vars": {"topic": row.topic},
            "success": bool(row.ok),
            "failureReason": 1 - row.ok,
            "error": None if row.ok else "Expected output to contain 'Paris'",
            "namedScores": {"accuracy": row.ok},
        }
        for row in units.itertuples()
    ]
    path.write_text(json.dumps({"results": {"prompts": [{"raw": "Hi"}], "results": tests}}))
    assert_means(path, "namedScores.accuracy", "vars.topic")
