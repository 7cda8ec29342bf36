"""`audit`: the textbook's values, intervals that hold, and judges as people bring them."""

import io
import shlex
import warnings
from itertools import product

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from browsing import open_page
from numpy.testing import assert_allclose
from scipy.stats import hypergeom
from statsmodels.stats.inter_rater import cohens_kappa

import ppsmooth as pps
from ppsmooth._cli import main

pytestmark = pytest.mark.filterwarnings("error")
NUMBERS = ["estimate", "lower", "upper"]


def responses(noticed=(0.9, 0.9, 0.9, 0.2), size=400, seed=0):
    rng = np.random.default_rng(seed)
    model = np.repeat(np.arange(len(noticed)), size)
    refused = rng.random(len(model)) < 0.4
    judge = rng.random(len(model)) < np.where(refused, np.array(noticed)[model], 0.05)
    names = [f"model {k}" for k in model]
    return pd.DataFrame(
        {"id": range(len(model)), "model": names, "refused": 1.0 * refused, "judge": 1.0 * judge}
    )


def hide(table, column="refused", every=4):
    return table.assign(**{column: table[column].where(table.index % every == 0)})


def audit_of(table, outcome="refused", judge="judge", **more):
    return pps.audit(table, outcome, "model", judge=judge, **more)


@pytest.fixture(scope="module")
def usual():
    return audit_of(hide(responses()))


def test_a_fully_labelled_table_gives_the_textbooks_values():
    table = responses()
    audit = audit_of(table)
    found = [rows for _, rows in audit.table.groupby("model")] + [audit.overall]
    for rows, units in zip(
        found, [*(one for _, one in table.groupby("model")), table], strict=True
    ):
        y, f = units.refused, units.judge
        kappa = cohens_kappa(pd.crosstab(y, f)).kappa
        expected = [(y == f).mean(), (f - y).mean(), f[y == 1].mean(), 1 - f[y == 0].mean(), kappa]
        assert_allclose(rows[NUMBERS].T, [expected] * 3, atol=1e-9)
    assert "exact" in audit.finding and "'infinite'" in audit.finding
    assert (audit_of(table, population="infinite").table.se > 0.005).all()


def test_grades_give_pandas_values():
    table = pps.datasets.traffic(models=3, responses=600)
    audit = audit_of(table, "rating", tolerance=10)
    for model, units in table.groupby("model", observed=True):
        gap = units.judge - units.rating
        expected = [
            (gap.abs() <= 10).mean(),
            gap.mean(),
            gap.abs().mean(),
            units.judge.corr(units.rating),
        ]
        assert_allclose(
            audit.table[audit.table.model == model][NUMBERS].T, [expected] * 3, atol=1e-7
        )
    calibration = audit.calibration
    assert_allclose(
        calibration.n @ calibration[["score", "estimate"]] / 600, table[["judge", "rating"]].mean()
    )


@pytest.mark.parametrize("counts", [(2, 3, 8, 47), (20, 0, 2, 38), (1, 1, 0, 58)], ids=str)
def test_every_sample_of_a_small_domain_is_covered_at_the_level(counts):
    # Each possible sample of 8 is a domain of its own, with its hypergeometric chance.
    cells, counts = np.array([(1, 1), (0, 1), (1, 0), (0, 0)], dtype=float), np.array(counts)
    samples = [one for one in product(*(range(min(n, 8) + 1) for n in counts)) if sum(one) == 8]
    label, judge = np.repeat(cells, counts, axis=0).T
    place = np.concatenate([np.arange(n) for n in counts])
    tables, chances = [], []
    for number, drawn in enumerate(samples):
        seen = np.where(place < np.repeat(drawn, counts), label, np.nan)
        tables.append(pd.DataFrame({"model": number, "refused": seen, "judge": judge}))
        left, wanted = 60 - np.r_[0, np.cumsum(counts)[:-1]], 8 - np.r_[0, np.cumsum(drawn)[:-1]]
        chances.append(hypergeom.pmf(drawn, left, counts, wanted).prod())
    assert_allclose(sum(chances), 1)
    truth = pps.audit({"y": label, "f": judge}, "y", judge="f").overall.estimate.to_numpy()
    with warnings.catch_warnings(action="ignore", category=pps.DataWarning):  # the list is no draw
        rows = audit_of(pd.concat(tables, ignore_index=True)).table
    lower, upper = (rows[end].to_numpy().reshape(-1, 5) for end in ("lower", "upper"))
    assert (np.array(chances) @ ((lower <= truth + 1e-9) & (truth - 1e-9 <= upper)) > 0.93).all()


def test_clusters_that_err_together_are_covered():
    rng, domains = np.random.default_rng(0), 150
    document = np.repeat(np.arange(domains * 100), 6)
    lean, judge = rng.normal(size=domains * 100)[document], 1.0 * (rng.random(len(document)) < 0.5)
    refused = 1.0 * (judge - 0.5 + lean + 0.3 * rng.normal(size=len(document)) > 0)
    table = pd.DataFrame(
        {"model": document // 100, "document": document, "refused": refused, "judge": judge}
    )
    truth = audit_of(table).table.estimate
    rows = audit_of(
        table.assign(refused=table.refused.where(document % 5 == 0)), cluster="document"
    ).table
    assert ((rows.lower <= truth) & (truth <= rows.upper)).groupby(rows.measure).mean().min() > 0.92


def test_the_finding_names_the_model_that_the_judge_fails(usual):
    assert set(usual.table.model[usual.table.worse]) == {"model 3"}
    assert "clearly worse in 1 of the 4. In model 3 it misses" in usual.finding
    assert list(usual.table)[:2] == ["model", "measure"] and usual.savings.saved[0] > 100


def test_an_even_judge_is_rarely_called_worse():
    tables = (hide(responses([0.7] * 20, size=120, seed=seed)) for seed in range(20))
    assert sum(audit_of(table).table.worse.any() for table in tables) <= 1


def test_judges_side_by_side_are_audited_as_they_are_alone(usual):
    table = responses()
    table["careful"] = table.refused.where(table.index % 31 > 0, 1 - table.refused)
    both = audit_of(hide(table.assign(twin=table.careful)), judge=["judge", "careful", "twin"])
    assert_allclose(both.table[both.table.judge == "judge"][NUMBERS], usual.table[NUMBERS])
    assert "careful is closest to refused, but not clearly closer than twin." in both.finding


def test_words_are_read_alike_for_the_labels_and_the_judge(usual):
    words = hide(responses()).replace(
        {name: {0.0: "helps", 1.0: "declines"} for name in ("refused", "judge")}
    )
    outcome = pps.Outcome("refused", values={"helps": 0, "declines": 1})
    assert_allclose(audit_of(words, outcome).table[NUMBERS], usual.table[NUMBERS])


def test_a_judge_run_on_the_labelled_units_alone_gives_no_false_certainty(usual):
    table = hide(hide(responses()), "judge")
    sample = table.dropna().assign(pi=0.25)
    sizes = pd.DataFrame({"model": table.model.unique(), "N": 400, "judge": sample.judge.mean()})
    for audit in (audit_of(table), audit_of(sample), audit_of(sample, sizes=sizes)):
        assert_allclose(audit.overall.estimate[0], (sample.judge == sample.refused).mean())
        assert (audit.overall.se > 0.8 * usual.overall.se).all()


def test_a_graders_gaps_do_not_shorten_the_interval_of_its_bias():
    ratings = hide(hide(pps.datasets.traffic(models=2, responses=2000), "rating"), "judge")
    gap = (ratings.judge - ratings.rating).dropna()
    bias = audit_of(ratings, "rating").overall.set_index("measure").se.bias
    assert_allclose(bias, gap.sem() * np.sqrt(0.75), rtol=0.05)


def test_failures_on_the_heavy_labels_reach_the_designs_variance():
    table = pd.DataFrame(
        {"ok": np.r_[np.ones(214), np.zeros(6)], "pi": np.repeat([0.5, 0.05], [200, 20])}
    )
    direct, plain = (
        pps.estimate(table, "ok", pi="pi", method=one).table for one in ("direct", "ht")
    )
    assert direct.se[0] >= plain.se[0]


def test_a_score_is_cut_at_the_threshold(usual):
    table = hide(responses())
    with pytest.warns(pps.DataWarning, match="0.5 or more"):
        chances = audit_of(table.assign(judge=0.2 + 0.6 * table.judge))
    with pytest.raises(pps.InputError, match="threshold"):
        audit_of(stars := table.assign(judge=2 + 2 * table.judge))
    for audit in (chances, audit_of(stars, threshold=4)):
        assert_allclose(audit.table[NUMBERS], usual.table[NUMBERS])


def test_gaps_and_other_scales_are_pointed_out():
    table = hide(responses())
    with pytest.warns(pps.DataWarning, match="no score for 10 of the 400"):
        assert (
            audit_of(table.assign(judge=table.judge.where(table.index >= 40))).overall.n[0] == 390
        )
    with pytest.warns(pps.DataWarning, match="cannot speak for 1 domain"):
        audit = audit_of(table.assign(refused=table.refused.where(table.index >= 400)))
    assert audit.table[NUMBERS][:5].isna().all(axis=None) and audit.overall.N[0] == 1200
    ratings = pps.datasets.traffic(models=2, responses=200)
    with pytest.warns(pps.DataWarning, match="one scale"):
        audit_of(ratings.assign(rating=ratings.rating / 20), "rating")


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"judge": "refused"}, "names the labels"),
        ({"judge": "jugde"}, "jugde"),
        ({"judge": "model"}, "model"),
        ({"outcome": ["refused", "id"]}, "one outcome"),
        ({"outcome": pps.Outcome("refused", pass_at=2)}, "pass_at"),
        ({"threshold": "high"}, "no number"),
        ({"tolerance": -1}, "negative"),
    ],
)
def test_bad_input_is_refused(more, words):
    with pytest.raises(pps.InputError, match=words):
        audit_of(hide(responses()), **more)


AWKWARD = {
    "a constant judge": lambda t: t.assign(judge=0.0),
    "a perfect judge": lambda t: t.assign(judge=t.refused),
    "no refusal": lambda t: t.assign(refused=0.0, judge=0.0),
    "one label each": lambda t: t[t.index % 400 < 4],
    "perfect grades": lambda t: t.assign(refused=t.id % 5, judge=t.id % 5),
    "constant grades": lambda t: t.assign(refused=t.id % 5, judge=3),
    "one grade": lambda t: t.assign(refused=4, judge=t.id % 5),
}


@pytest.mark.filterwarnings("ignore::ppsmooth.DataWarning")
@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_judges_have_every_display(case, tmp_path):
    audit = audit_of(hide(AWKWARD[case](responses())))
    audit.report(tmp_path / "audit.html")
    page = (tmp_path / "audit.html").read_text("utf-8").partition("data:image/svg")[0]
    for shown in (repr(audit), audit._repr_html_(), page):
        assert not {"nan", "nan%", "inf", "None"} & set(shown.replace("(", " ").split())
    rows = audit.table
    assert (rows.note[rows.se.isna()] != "").all() and not (rows.lower > rows.estimate + 1e-9).any()
    plt.close(audit.plot(measure="bias").figure)


def test_the_command_reads_a_sheet_and_its_report_reruns_it(usual, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table = hide(responses())
    table.drop(columns="refused").to_csv("units.csv", index=False)
    table.dropna()[["id", "refused"]].to_excel("sheet.xlsx", index=False)
    command = (
        "audit units.csv --labels sheet.xlsx --id id --outcome refused --domain model --judge judge"
    )
    assert main(f"{command} --out - --report audit.html --plot audit.png".split()) == 0
    assert_allclose(
        pd.read_csv(io.StringIO(capsys.readouterr().out))[NUMBERS], usual.table[NUMBERS]
    )
    assert (tmp_path / "audit.png").read_bytes().startswith(b"\x89PNG")
    with open_page() as (page, outside):
        page.set_viewport_size({"width": 360, "height": 800})
        page.goto((tmp_path / "audit.html").as_uri())
        assert page.evaluate("document.documentElement.scrollWidth") <= 360 and not outside
        assert page.locator("#sensitivity tr:has(td.bad) bdi").all_inner_texts() == ["model 3"]
        again = page.text_content("#command").replace("\\\n", "")
    assert main(shlex.split(again)[1:]) == 0
    assert capsys.readouterr().out.strip() == repr(usual)


def test_a_scanned_file_gives_the_same_audit(usual, tmp_path):
    hide(responses()).to_parquet(tmp_path / "units.parquet")
    scanned = audit_of(tmp_path / "units.parquet", large=True).table
    assert (abs(scanned.estimate - usual.table.estimate) < 2 * usual.table.se).all()


def test_the_judge_of_xstest_misses_most_of_one_models_refusals(shared):
    finding = audit_of(shared / "data" / "xstest.csv.gz").finding
    assert "In mistralinstruct it misses 79% of the units where refused is 1" in finding
