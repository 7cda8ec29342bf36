"""Tables as people bring them give the right figures, and a clean one draws no warning."""

import json
import shlex

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import ppsmooth as pps
from ppsmooth._cli import main
from ppsmooth._frame.outcome import check_labels

pytestmark = pytest.mark.filterwarnings("error::ppsmooth.DataWarning")

MEANS = [0.3, 0.5, 0.8]
ERRORS = [np.sqrt((1 - 10 / 40) * mean * (1 - mean) / 9) for mean in MEANS]


@pytest.fixture
def plain():
    """Three topics of 40 units, of which every fourth is labelled."""
    place = np.arange(120)
    ok = np.where(place % 4 == 0, (place % 40) // 4 < np.repeat([3, 5, 8], 40), np.nan)
    judge = np.random.default_rng(1).random(120).round(2)
    topic = np.repeat(["art", "law", "tax"], 40)
    return pd.DataFrame({"id": place + 1, "topic": topic, "judge": judge, "ok": ok})


def ht(data, outcome="ok", domain="topic", **options):
    return pps.estimate(data, outcome, domain, method="ht", **options)


def assert_plain(result):
    table = result.table
    assert_allclose([table.estimate, table.se, table.N], [MEANS, ERRORS, [40] * 3], rtol=1e-6)


@pytest.mark.parametrize(
    ("column", "options"),
    [
        ({"pi": 0.25}, {"pi": "pi"}),
        ({"pi": 0.25}, {}),
        ({"pi": 0.25, "sampled": True}, {"pi": "pi", "aux": "judge"}),
        ({"factor": 4}, {"sampling_weight": "factor"}),
        ({"weight": 4}, {"pi": "weight"}),
    ],
)
def test_the_labelled_rows_alone_are_a_sample(plain, column, options):
    result = ht(plain.dropna().assign(**column), **options)
    assert_plain(result)
    assert "sum of its weights" in " ".join(result.assumptions)


def test_a_sample_alone_may_have_blanks_and_borrows_nothing_from_its_auxiliaries(plain):
    sample = plain.dropna().assign(pi=0.25)
    assert_plain(pps.estimate(sample, "ok", "topic", "judge", "greg", "pi"))
    with pytest.warns(pps.DataWarning, match="Non-response: 2 of the 30"):
        table = ht(sample.assign(ok=sample.ok.mask(sample.id.isin([81, 85]))), pi="pi").table
    assert table.N.tolist() == [40] * 3 and table.n.tolist() == [10, 10, 8]


@pytest.mark.parametrize("weight", [4, 1, 1 / 30])
def test_weights_on_any_scale_serve_with_the_whole_population(plain, weight):
    assert_plain(ht(plain.assign(w=weight * plain.ok.notna()), sampling_weight="w"))


STARS = [4, 1, 2, 5, 2, 3, 2, 1, 4, 4, 5, 3] * 2


@pytest.mark.parametrize(
    ("labels", "odd"),
    [(STARS, -1), (STARS, 99), (STARS, 9), (STARS, 44), (STARS, -999), ([0, 1] * 9, 11)]
    + [(np.linspace(0, 1, 40), -1), (np.linspace(0, 1, 40), 85), (np.linspace(50, 90, 40), 780)],
)
def test_a_code_or_a_slip_is_named(labels, odd):
    table = pd.DataFrame({"y": [*labels, odd, None]})
    with pytest.warns(pps.DataWarning, match=f"is {odd} in row {len(labels)}.*--missing={odd}"):
        ht(table, "y", None)
    found = ht(table, pps.Outcome("y", missing=[odd]), None).table
    assert_allclose(found.estimate, np.mean(labels))


def test_ordinary_labels_are_seldom_doubted(recwarn):
    rng, outcome = np.random.default_rng(0), pps.Outcome("y")
    scales = [[-1, 0, 1], [-1, 1], [-2, -1, 0, 1, 2], [0, 1, 5, 25], [0, 0, 0, 0, 1], range(1, 11)]
    for _ in range(100):
        shapes = [rng.normal(2, 1, 60), rng.lognormal(0, 1, 60), rng.poisson(1.5, 60)]
        for labels in [*shapes, *(rng.choice(scale, 60) for scale in scales)]:
            check_labels(1.0 * labels, pd.RangeIndex(60), outcome)
    assert len(recwarn) <= 3


def test_a_missing_code_widens_the_interval_as_a_blank_does(plain):
    coded = plain.assign(ok=plain.ok.mask(plain.id.isin([1, 5, 37]), -1), pi=0.25)
    blank = ht(coded.replace({"ok": {-1: np.nan}})).table
    pd.testing.assert_frame_equal(ht(coded, pps.Outcome("ok", missing=-1), pi="pi").table, blank)


def test_a_scale_holds_estimates_and_intervals(plain):
    judge = plain.judge + (plain.ok.isna() & (plain.topic == "tax"))
    table = plain.assign(judge=judge, ok=(1 + 4 * plain.judge).round().where(plain.ok.notna()))
    table["pi"] = 0.25
    free = pps.estimate(table, "ok", "topic", "judge", "greg", "pi").table
    assert free.estimate[2] > 5 and free.note.str.contains("beyond").tolist() == [
        False,
        False,
        True,
    ]
    for method in ("greg", "auto"):
        result = pps.estimate(
            table, pps.Outcome("ok", scale=(1, 5)), "topic", "judge", method, "pi"
        )
        for rows in (result.table, result.rollup("topic"), result.rollup()):
            assert ((rows.lower >= 1) & (rows.lower < rows.upper) & (rows.upper <= 5)).all()
            assert rows.estimate.between(rows.lower, rows.upper).all()
    with pytest.raises(pps.InputError, match="is 5 in row.*outside its scale of 1 to 4"):
        ht(table, pps.Outcome("ok", scale=(1, 4)))


def test_the_standard_error_ignores_the_level(plain):
    with pytest.warns(pps.DataWarning, match="level 0.05"):
        low = pps.estimate(plain, "ok", "topic", "judge", level=0.05)
    assert_allclose(low.table.se, pps.estimate(plain, "ok", "topic", "judge").table.se)


@pytest.mark.parametrize("gap", [None, "#DIV/0!", "#VALUE!", "n/a"])
def test_units_without_an_auxiliary_stay_in(plain, gap):
    failed = plain.id.isin([1, 2, 45, 50, 99])
    with pytest.warns(pps.DataWarning, match="'judge' is missing for 5 of 120"):
        table = plain.assign(judge=plain.judge.astype(object).mask(failed, gap))
        found = pps.estimate(table, "ok", "topic", "judge", "greg").table
    known = plain.judge.mask(failed)
    by_hand = plain.assign(
        judge=known.fillna(known.groupby(plain.topic).transform("mean")), gap=failed
    )
    expected = pps.estimate(by_hand, "ok", "topic", ["judge", "gap"], "greg").table
    pd.testing.assert_frame_equal(found, expected)


def test_a_text_auxiliary_is_a_set_of_indicators(plain):
    verdict = pd.cut(plain.judge, 3, labels=["bad", "so-so", "good"]).astype(str)
    found = pps.estimate(plain.assign(verdict=verdict), "ok", "topic", "verdict", "greg")
    by_hand = plain.assign(a=verdict == "bad", b=verdict == "good")
    expected = pps.estimate(by_hand, "ok", "topic", ["a", "b"], "greg")
    pd.testing.assert_frame_equal(found.table, expected.table)


@pytest.mark.parametrize(
    "words",
    [("0 - Poor", "1 - Good"), ("Poor (0)", "Good (1)"), ("I", "C"), ("F", "P")]
    + [('[{"rating": 0}]', '[{"rating": 1}]'), ('{"choices": ["No"]}', '{"choices": ["Yes"]}')],
)
def test_ratings_are_read_where_their_meaning_is_plain(plain, words):
    assert_plain(ht(plain.assign(ok=plain.ok.map(dict(enumerate(words))))))


@pytest.mark.parametrize(
    "words", [("Very poor", "Good"), ("C", "A"), ("1-2", "3-4"), ("5 ms", "2 s")]
)
def test_other_words_need_their_values(plain, tmp_path, capsys, words):
    plain.assign(ok=plain.ok.map(dict(enumerate(words)))).to_csv(path := tmp_path / "a.csv")
    with pytest.raises(pps.InputError, match="--values") as caught:
        ht(path)
    assert all(shlex.quote(f"{word}=N") in str(caught.value) for word in words)
    command = (
        f"estimate {path} --outcome ok --domain topic --method ht --out - --scale 0 1 --values"
    )
    assert main([*command.split(), f"{words[0]}=0", f"{words[1].upper()}=1"]) == 0
    assert_allclose(
        [float(row.split(",")[3]) for row in capsys.readouterr().out.split()[1:]], MEANS
    )


@pytest.mark.parametrize("given", [{"scale": (5, 1)}, {"values": {"a": "b"}}])
def test_a_description_that_cannot_be_used_is_refused_by_name(given):
    with pytest.raises(pps.InputError, match=f"`{next(iter(given))}`"):
        pps.Outcome("y", **given)


def test_units_without_a_domain_form_one(plain):
    topic = plain.topic.mask(plain.topic == "tax", pd.Series([None, " "] * 60))
    with pytest.warns(pps.DataWarning, match="empty for 40 units"):
        result = ht(plain.assign(topic=topic))
    assert_plain(result)
    assert result.table.topic.tolist() == ["art", "law", "(blank)"]


@pytest.mark.parametrize(
    "names",
    [
        ["2", "10", "11"],
        ["turn 2", "turn 10", "turn 100"],
        ["-1", "0.25", "0.5"],
        ["C", "C#", "C++"],
    ],
)
def test_numbered_domains_come_in_numeric_order(plain, names):
    result = ht(plain.assign(topic=np.repeat(names, 40), all="x")[::-1], domain=["all", "topic"])
    assert result.table.topic.tolist() == result.rollup("topic").topic.tolist() == names


def test_spellings_of_one_name_are_joined_and_lookalikes_pointed_out(plain):
    spellings = ["b\u00e9", "be\u0301", " b\u00e9\u00a0"] * 40
    assert_plain(
        ht(plain.assign(topic=plain.topic.mask(plain.topic == "law", pd.Series(spellings))))
    )
    for twin in ["Art", "art.", "**art**", "<b>art</b>", "'art'"]:
        with pytest.warns(pps.DataWarning, match="differ only in"):
            assert len(ht(plain.replace({"topic": {"law": twin}})).table) == 3


def test_other_kinds_of_table(plain):
    arrow = pa.Table.from_pandas(plain.astype({"topic": "category"}))
    for table in (plain.to_dict("list"), plain.to_dict("records"), arrow, arrow.to_reader()):
        assert_plain(ht(table))
    assert pps.draw(arrow, "topic", 30).sampled.equals(pps.draw(plain, "topic", 30).sampled)
    with pytest.raises(pps.InputError, match="one value for each unit"):
        ht({"ok": [1, 0], "topic": ["a"]})


def test_polars(plain):
    polars = pytest.importorskip("polars")
    table = polars.from_pandas(plain).with_columns(polars.col("topic").cast(polars.Categorical))
    assert_plain(ht(table))
    assert_plain(ht(table.lazy()))


def test_no_domain_gives_one_overall_mean(plain, tmp_path):
    labels = plain.ok.dropna()
    table = ht(plain, domain=None).table
    assert_allclose(table[["estimate", "se"]], [[labels.mean(), labels.sem() * np.sqrt(0.75)]])
    assert ht(plain.dropna(), domain=None, sizes={"N": [120]}).table.equals(table)
    assert pps.draw(plain, None, 30, id="id", labels=tmp_path / "sheet.csv").sampled.sum() == 30
    assert ht(plain.drop(columns="ok"), domain=None, id="id", labels=plain.dropna()).table.equals(
        table
    )
    pps.estimate(plain, "ok", aux="judge").report(tmp_path / "report.html")


def test_several_outcomes_share_a_call_and_a_report(plain, tmp_path, capsys):
    plain.assign(bad=1 - plain.ok).to_csv(path := tmp_path / "a.csv")
    both = ht(path, ["ok", pps.Outcome("bad", scale=(0, 1))])
    assert_plain(both["ok"])
    assert_allclose(both.table.query("outcome == 'bad'").estimate, 1 - np.array(MEANS))
    assert_allclose(both.rollup().estimate.sum(), 1)
    page = tmp_path / "report.html"
    command = (
        f"estimate {path} --outcome ok bad --domain topic --method ht --missing=-1 --report {page}"
    )
    assert main(command.split()) == 0
    for text in (capsys.readouterr().out, page.read_text()):
        assert "mean of ok is 0.533" in text and "mean of bad is 0.467" in text
    assert "--outcome bad" in text and "--missing=-1" in text
    assert main(f"estimate --method ht --outcome ok {path}".split()) == 0


def test_a_log_gets_the_command_that_reads_it(tmp_path):
    inspect = tmp_path / "run.json"
    inspect.write_text(json.dumps({"version": 2, "status": "success", "samples": [{"id": 1}]}))
    (tmp_path / "out").mkdir()
    samples = tmp_path / "out" / "samples_quiz_2026-01-01T00-00-00.jsonl"
    samples.write_text('{"doc_id": 0, "acc": 1}\n{"doc_id": 1, "acc": 0}\n')
    for log in (inspect, samples, samples.parent):
        with pytest.raises(pps.InputError, match=f"ppsmooth logs read {log} --metadata topic"):
            ht(log)


def test_none_among_worded_ratings_is_pointed_out():
    table = {"harm": ["None", "Minor", "Major", "Minor", None]}
    with pytest.warns(pps.DataWarning, match="holds 'None'"):
        ht(table, pps.Outcome("harm", values={"Minor": 1, "Major": 5}), None)
    described = pps.Outcome("harm", values={"None": 0, "Minor": 1, "Major": 5})
    assert_allclose(ht(table, described, None).table.estimate, 7 / 4)
