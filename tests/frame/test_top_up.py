"""A second wave adds rows to a sheet, and leaves all that people did to it."""

import gzip
import io
import json
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from matplotlib.image import imsave
from openpyxl.chart import BarChart, Reference
from openpyxl.comments import Comment
from openpyxl.drawing.image import Image
from openpyxl.styles import Font, PatternFill
from openpyxl.worksheet.datavalidation import DataValidation
from openpyxl.worksheet.table import Table

import ppsmooth as pps
from ppsmooth._files.writing import write_table

pytestmark = pytest.mark.filterwarnings(
    "error::ppsmooth.DataWarning",
    "ignore:.*(is not UTF-8|has a total|beside the table|formulas with no stored result)",
)
RNG = np.random.default_rng(0)
UNITS = pd.DataFrame(
    {
        "item": [f"{i:03d}" for i in range(90)],
        "task": np.repeat(["référence", "=sums", "law; tax"], 30),
        "prompt": 'say "a" & <b>\nthen stop',
        "judge": RNG.uniform(1, 9, 90).round(2),
    }
)
TRUTH = pd.Series(RNG.integers(2, 19, 90) / 2, UNITS.item)
TAB = "xl/worksheets/sheet2.xml"


def top_up(path, budget=30, data=UNITS, **options):
    return pps.draw(data, "task", budget, id="item", labels=path, top_up=True, **options)


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    path = tmp_path_factory.mktemp("first") / "labels.csv"
    pps.draw(UNITS, "task", 12, id="item", labels=path)
    sheet = pps.read_table(path, text=["item", "task"], numbers=["judge", "pi"])
    return sheet.assign(label=sheet.item.map(TRUTH)).reset_index(drop=True)


def assert_holds_both_waves(path, first, outcome="label", **options):
    """The estimate finds 30 drawn units, with the first wave's labels on the right ones."""
    with pytest.warns(pps.DataWarning) as warned:
        result = pps.estimate(
            UNITS, outcome, "task", method="ht", id="item", labels=path, **options
        )
    assert any("18 of the 30 drawn units" in str(one.message) for one in warned)
    assert not any("another domain" in str(one.message) for one in warned)
    means = first.groupby("task").label.mean()
    np.testing.assert_allclose(result.table.estimate, means[result.table.task])


def without_ours(text):
    return re.sub(r'"?0[.,]\d{9,}"?|v1 draw=[\w =]+', "", text)


@pytest.mark.parametrize(
    ("above", "below", "encoding", "form"),
    [
        ("", "", "utf-8", {}),
        ("Round 1, March\n\n", "", "utf-8-sig", {"sep": ";", "decimal": ","}),
        ("sep=;\r\n", "", "cp1252", {"sep": ";", "decimal": ",", "lineterminator": "\r\n"}),
        ("", "", "utf-16", {"sep": "\t", "lineterminator": "\r\n"}),
        ("", "", "utf-16-be", {"decimal": ",", "lineterminator": "\r"}),
        ("# notes\n", "Total,,,,99,,,\n", "utf-8", {}),
    ],
)
@pytest.mark.parametrize("name", ["labels.csv", "labels.csv.gz"])
def test_text_keeps_every_other_byte(first, tmp_path, name, above, below, encoding, form):
    sheet = first.sort_values("label").replace("=sums", "'=sums").assign(remark='"1.50", or so')
    body = above + sheet.to_csv(index=False, **form)
    pack, unpack = (gzip.compress, gzip.decompress) if name.endswith("gz") else (bytes, bytes)
    (path := tmp_path / name).write_bytes(pack((body + below).encode(encoding)))
    top_up(path)
    after = unpack(path.read_bytes())
    assert after[:4] == body.encode(encoding)[:4] and list(tmp_path.iterdir()) == [path]
    text = after.decode(encoding)
    assert without_ours(text).startswith(without_ours(body)) and text.endswith(below)
    assert text.count(f"0{form.get('decimal', '.')}3333333333") == 30
    assert text.count("\r") == (30 + 1 + above.count("\r") if "lineterminator" in form else 0)
    assert_holds_both_waves(path, first)


def parts_of(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def save_parts(parts, path):
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)


def worked_in(first):
    """A workbook whose second tab has the sheet in B3:I15, with much that people add."""
    book = openpyxl.Workbook()
    guide, tab = book.active, book.create_sheet("Round 1")
    guide["A1"], guide["A2"] = "Mean so far", "=AVERAGE('Round 1'!F4:F15)"
    tab["B1"] = "Labels, March"
    for number, row in enumerate([[*first, "remark"], *first.values.tolist()], start=3):
        for column, value in enumerate(row, start=2):
            cell = tab.cell(number, column, value)
            cell.data_type = "s" if isinstance(value, str) else "n"
        tab.cell(number, 4).font = Font(italic=True)
    tab["F5"].fill, tab["F5"].comment = PatternFill("solid", "FFFF00"), Comment("Unsure", "")
    tab["I4"], tab["F4"] = "=F4*2", "=0+0"
    tab.row_dimensions[15].hidden, tab.column_dimensions["D"].width = True, 60
    tab.add_table(Table(displayName="Labels", ref="B3:I15"))
    tab.add_data_validation(DataValidation("decimal", "0", "10", sqref="F4:F15"))
    (chart := BarChart()).add_data(Reference(tab, 6, 4, 6, 15))
    tab.add_chart(chart, "L3")
    imsave(picture := io.BytesIO(), np.eye(2), format="png")
    guide.add_image(Image(picture), "C3")
    return book


def save(book, path, first):
    """Save as a spreadsheet would, with the result of the formula that gives a label."""
    book.save(path)
    parts, result = parts_of(path), f"<f>0+0</f><v>{first.label[0]}</v>".encode()
    parts[TAB] = re.sub(rb"<f>0\+0</f><v ?(/>|></v>)", result, parts[TAB])
    save_parts(parts | {"customXml/item1.xml": b"<unknown/>"}, path)


@pytest.mark.parametrize("writer", ["plain", "prefixed"])
def test_a_workbook_keeps_all_else(first, tmp_path, writer):
    save(worked_in(first), path := tmp_path / "labels.xlsx", first)
    before, old = parts_of(path), openpyxl.load_workbook(path)["Round 1"]
    if writer == "prefixed":
        xml = re.sub(rb"<(/?)(?=\w+[ />])", rb"<\1x:", before[TAB]).replace(b"xmlns=", b"xmlns:x=")
        save_parts(before | {TAB: re.sub(rb' r="[C-H]([4-9]|1\d)"', b"", xml)}, path)
    top_up(path, 21)
    top_up(path)
    after, tab = parts_of(path), openpyxl.load_workbook(path)["Round 1"]
    assert list(tmp_path.iterdir()) == [path] and list(after) == list(before)
    assert {name for name in after if after[name] != before[name]} == {TAB, "xl/tables/table1.xml"}
    for cell in (cell for row in old.iter_rows() for cell in row):
        same = tab[cell.coordinate]
        assert (same.style_id, same.comment) == (cell.style_id, cell.comment)
        assert (same.value == cell.value) != (cell.column_letter in "GH" and cell.row > 3)
    assert [row for row in range(1, 40) if tab.row_dimensions[row].hidden] == [15]
    assert tab.tables["Labels"].ref == "B3:I33" and tab.max_row == 33
    assert tab.data_validations.dataValidation[0].sqref == "F4:F33"
    assert tab["D33"].font.italic and tab["D33"].value == UNITS.prompt[0]
    assert all(cell.data_type != "f" and not cell.fill.fill_type for cell in tab["C"] + tab[33])
    assert_holds_both_waves(path, first)


def test_a_total_and_a_summary_at_the_side_stay_where_they_are(first, tmp_path):
    book = worked_in(first)
    kept = {"B17": "Total", "F17": first.label.sum(), "K3": "Done", "K19": "by Friday"}
    for place, value in kept.items():
        book["Round 1"][place] = value
    save(book, path := tmp_path / "labels.xlsx", first)
    top_up(path, 21)
    top_up(path)
    tab = openpyxl.load_workbook(path)["Round 1"]
    assert {place: tab[place].value for place in kept} == kept
    assert list(tmp_path.iterdir()) == [path]
    assert_holds_both_waves(path, first)


def test_one_of_two_like_tabs_is_named(first, tmp_path):
    with pd.ExcelWriter(path := tmp_path / "labels.xlsx") as writer:
        for name in ("Copy", "Final"):
            first.drop(columns="task").to_excel(writer, sheet_name=name, index=False)
    with pytest.raises(pps.InputError, match="--sheet labels="):
        top_up(path)
    top_up(path, sheet={"labels": "Final"})
    assert [len(tab) for tab in pd.read_excel(path, sheet_name=None).values()] == [12, 30]


@pytest.mark.parametrize("ending", ["csv", "xlsx", "parquet", "json", "jsonl"])
@pytest.mark.parametrize("change", ["none", "raters", "no stamp", "renamed"])
def test_a_rearranged_sheet_is_added_to(first, tmp_path, ending, change):
    sheet = {
        "none": first,
        "raters": pd.concat([first.assign(who="a"), first[["item", "label"]].assign(who="b")]),
        "no stamp": first.drop(columns=["ppsmooth_sheet", "judge"]),
        "renamed": first.iloc[::-1, ::-1].rename(columns=str.upper),
    }[change]
    write_table(sheet, path := tmp_path / f"labels.{ending}", spreadsheet=True)
    top_up(path)
    after = pps.read_table(path)
    assert list(after) == list(sheet) and len(after) == len(sheet) + 18
    assert list(tmp_path.iterdir()) == [path]
    assert_holds_both_waves(
        path, first, pps.Outcome("label", rater="who" if change == "raters" else None)
    )


@pytest.mark.parametrize("cause", ["lacks characters", "no column 'pi'", "JSON", "holds formulas"])
def test_what_cannot_be_kept_stays_in_a_copy(first, tmp_path, cause):
    path, units = tmp_path / "labels.csv", UNITS
    if cause == "lacks characters":
        first.to_csv(path, index=False, encoding="cp1252")
        units = UNITS.assign(prompt="日本")
    elif cause == "no column 'pi'":
        path.write_text("March\n" + first.drop(columns="pi").to_csv(index=False), encoding="utf-8")
    elif cause == "JSON":
        path = path.with_suffix(".json")
        path.write_text(json.dumps({"round": "March", "rows": first.to_dict("records")}))
    else:
        write_table(first, path := path.with_suffix(".xlsx"))
        parts, tab = parts_of(path), "xl/worksheets/sheet1.xml"
        save_parts(parts | {tab: parts[tab].replace(b"<v>0.1333", b"<f>4/30</f><v>0.1333")}, path)
    (taken := path.with_stem("labels.old")).write_text("an earlier copy")
    before = path.read_bytes()
    with pytest.warns(pps.DataWarning, match=f"{cause}.*labels.old2"):
        top_up(path, data=units)
    assert path.with_stem("labels.old2").read_bytes() == before
    assert taken.read_text() == "an earlier copy"
    assert_holds_both_waves(path, first)


def scrambled(sheet):
    ordered = sheet.sort_values("item", ignore_index=True)
    return sheet.assign(item=ordered.item, task=ordered.task)


@pytest.mark.parametrize("with_draw", [False, True])
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (scrambled, "sorted alone"),
        (
            lambda s: s.replace(s.item[0], UNITS.item[~UNITS.item.isin(s.item)].iloc[0]),
            "drawn there",
        ),
        (lambda s: s.replace(s.item[0], "stray"), "unknown to the population"),
        (lambda s: pd.concat([s, s.head(1)]), "duplicate ids"),
        (lambda s: pd.concat([s, s.head(1)]).assign(who="a"), "duplicate ids"),
        (lambda s: s[s.task != "=sums"], "deleted from the sheet"),
    ],
)
def test_a_faulty_sheet_is_not_stamped_as_sound(first, tmp_path, spoil, message, with_draw):
    write_table(spoil(first), path := tmp_path / "labels.csv")
    before = path.read_bytes()
    with pytest.raises(pps.InputError, match=message):
        top_up(path, data=pps.draw(UNITS, "task", 12, id="item") if with_draw else UNITS)
    assert path.read_bytes() == before


def test_every_reader_refuses_a_scrambled_sheet(first, tmp_path):
    sheet, sizes = scrambled(first), UNITS.groupby("task").size().reset_index(name="N")
    for read in [
        lambda: pps.estimate(UNITS, "label", "task", id="item", labels=sheet),
        lambda: pps.estimate(sheet, "label", "task", sizes=sizes),
        lambda: pps.draw(UNITS, "task", 30, id="item", pilot=sheet, labels=tmp_path / "new.csv"),
        lambda: pps.draw(UNITS, "task", 30, pilot=sheet, allocation="neyman", by="label"),
    ]:
        with pytest.raises(pps.InputError, match="sorted alone"):
            read()


def test_an_id_of_two_columns_is_checked_without_being_named(tmp_path):
    pps.draw(UNITS, "task", 12, id=["task", "item"], labels=(path := tmp_path / "labels.csv"))
    sheet = pps.read_table(path, text=["item"]).reset_index(drop=True).assign(label=range(12))
    sizes = UNITS.groupby("task").size().reset_index(name="N")
    assert pps.estimate(sheet, "label", "task", method="ht", sizes=sizes).table.n.sum() == 12
    with pytest.raises(pps.InputError, match="sorted alone"):
        pps.estimate(scrambled(sheet), "label", "task", sizes=sizes)


@pytest.mark.parametrize("form", ["{:.5E}", "{:.14e}", "zeros"])
def test_rounded_ids_are_named_as_the_cause(tmp_path, form):
    units = UNITS.assign(item=[str(123456789012345678 + 7_000_003 * i) for i in range(90)])
    pps.draw(units, "task", 12, id="item", labels=(path := tmp_path / "labels.csv"))
    sheet = pd.read_csv(path).assign(label=1)
    rounded = sheet.item // 1000 * 1000 if form == "zeros" else sheet.item.map(form.format)
    sheet.assign(item=rounded).to_csv(path, index=False)
    with pytest.raises(pps.InputError, match="rounded the sheet's ids"):
        pps.estimate(units, "label", "task", id="item", labels=path)
    with pytest.raises(pps.InputError, match="rounded the sheet's ids"):
        top_up(path, data=units)
