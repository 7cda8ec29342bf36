"""The monitor: its promises, its periods and its ways in."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ppsmooth as pps

pytestmark = pytest.mark.filterwarnings("ignore::ppsmooth.DataWarning")
NUMBERS = ["estimate", "se", "lower", "upper"]


def traffic(levels, labels=30, units=60, seed=0):
    """Simulate a pass rate for each week, a row each, and each segment, a column each."""
    rng = np.random.default_rng(seed)
    week, segment, unit = np.indices((*np.shape(levels), units)).reshape(3, -1)
    ok = 1.0 * (rng.random(len(unit)) < np.asarray(levels)[week, segment])
    table = {"week": week + 1, "segment": segment, "unit": unit, "truth": ok}
    return pd.DataFrame(table | {"ok": np.where(unit < labels, ok, np.nan)})


@pytest.fixture(scope="module")
def broken():
    """Of three segments, the first falls from 0.9 to 0.4 in the sixth of eight weeks."""
    return traffic([[0.9, 0.7, 0.8]] * 5 + [[0.4, 0.7, 0.8]] * 3)


def watch(table, outcome="ok", **asked):
    return pps.monitor(table, outcome, "segment", **{"time": "week"} | asked)


def test_a_drop_is_found_dated_and_covered(broken):
    found = watch(broken)
    rows, alert = found.table, found.alerts.iloc[0]
    assert set(rows.segment[rows.alert]) == {0} and rows.week[rows.alert].min() in (6, 7)
    assert (alert.since, alert.until, alert.open) == (6, 8, True)
    truth = broken.groupby(["segment", "week"]).truth.mean().to_numpy()
    assert ((rows.lower <= truth) & (truth <= rows.upper)).mean() > 0.9
    assert_allclose(rows.direct, broken.groupby(["segment", "week"]).ok.mean())


def test_a_gain_is_no_alert_unless_lower_is_better(broken):
    failures = broken.assign(ok=1 - broken.ok)
    assert watch(failures).alerts.empty
    low, high = watch(failures, pps.Outcome("ok", better="lower")), watch(broken)
    assert low.table.alert.equals(high.table.alert)
    assert_allclose(low.alerts.change, -high.alerts.change)
    assert_allclose(low.table.lower, 1 - high.table.upper, atol=1e-6)


def test_a_drop_within_the_margin_is_no_alert(broken):
    assert watch(broken, margin=0.5).alerts.empty


@pytest.mark.parametrize("asked", [{}, {"aux": "judge", "cluster": "unit"}])
def test_a_later_period_changes_no_earlier_alert(asked):
    rng = np.random.default_rng(1)
    levels = np.full((7, 30), 0.9)
    levels[3:] -= np.linspace(0.2, 0.5, 30)  # so that many tests are close to the bar
    table = traffic(levels).assign(judge=lambda rows: rows.truth + rng.normal(size=len(rows)) / 3)
    table = table[(table.segment > 9) | (table.week > 5)]  # ten segments come late
    table.loc[table.week == 7, "ok"] *= 0.5  # and the outcome stops being binary
    early, late = (watch(one, **asked).table for one in (table[table.week <= 5], table))
    assert early.alert.tolist() == late.alert[late.week <= 5].tolist()
    assert 5 < early.alert.sum() < 35


@pytest.mark.parametrize("kind", ["rare failures", "one label", "skewed", "clusters"])
def test_unchanged_traffic_is_quiet(kind):
    """The level is split over the segments, so 150 of them reach far into each test's tail."""
    rng, asked = np.random.default_rng(2), {}
    table = traffic(np.full((8, 150), 0.97 if kind == "rare failures" else 0.6), 20, 20)
    if kind == "one label":
        table["ok"] = table.ok.where(table.unit == 0)
    elif kind == "skewed":
        table["ok"] = -rng.lognormal(size=len(table))
    elif kind == "clusters":
        table, asked = table.assign(user=table.index // 5), {"cluster": "user"}
        table["ok"] = table.groupby("user").ok.transform("first")
    assert watch(table, **asked).alerts.empty


def test_a_fully_scored_period_is_exact_and_its_luck_is_no_alert():
    rows = watch(table := traffic(np.full((6, 3), 0.7), 60)).table
    assert_allclose(rows.estimate, table.groupby(["segment", "week"]).ok.mean())
    assert not rows.se.any() and not rows.alert.any()
    assert (watch(table, population="infinite").table.se > 0).all()


def test_the_same_items_every_night_are_paired():
    rng = np.random.default_rng(3)
    table = traffic(np.zeros((4, 1)), 60).assign(ok=lambda rows: rng.normal(size=60)[rows.unit])
    table["ok"] += rng.normal(size=240) / 20 - 0.2 * (table.week == 4)
    assert watch(table).alerts.empty
    assert watch(table, cluster="unit").table.alert.tolist() == [False, False, False, True]


def test_a_small_drop_everywhere_is_an_overall_alert():
    found = watch(traffic([[0.8] * 20] * 4 + [[0.68] * 20] * 2))
    assert "(overall)" in set(found.alerts.segment) and found.finding.startswith("Alert")


def test_a_judge_that_changes_is_named_and_raises_no_alert(broken):
    rng = np.random.default_rng(4)
    table = traffic(np.full((8, 3), 0.9), 20, 200)
    table["judge"] = table.truth * ((table.week < 5) | (rng.random(len(table)) > 0.3))
    with pytest.warns(pps.DataWarning, match="'judge' has changed: from about 5 it scores lower"):
        assert watch(table, aux="judge").alerts.empty
    broken = broken.drop(columns="unit")
    found = watch(
        broken.assign(judge=abs(broken.truth - (rng.random(len(broken)) < 0.1))), aux="judge"
    )
    assert len(found.alerts) and not found.warnings


def test_a_judge_that_agrees_with_a_few_labels_is_not_taken_for_perfect():
    table = traffic(np.full((4, 25), 0.8), 20, 200)
    table["judge"] = abs(table.truth - (np.random.default_rng(6).random(len(table)) < 0.02))
    rows, truth = watch(table, aux="judge").table, table.groupby(["segment", "week"]).truth.mean()
    assert ((rows.lower <= truth.to_numpy()) & (truth.to_numpy() <= rows.upper)).mean() > 0.9


def test_the_trend_pools_quiet_weeks_and_follows_restless_ones():
    restless = np.random.default_rng(5).uniform(0.2, 0.8, (12, 20))
    for levels, most in ((np.full((12, 20), 0.7), 0.55), (restless, 1.1)):
        rows = watch(traffic(levels), population="infinite").table
        truth = levels.T.ravel()
        assert np.linalg.norm(rows.estimate - truth) < most * np.linalg.norm(rows.direct - truth)
        assert ((rows.lower <= truth) & (truth <= rows.upper)).mean() > 0.88


def test_domains_come_and_go(broken):
    table = broken[(broken.week != 3) & ((broken.segment != 1) | broken.week.between(4, 5))].copy()
    table.loc[(table.segment == 2) & (table.week == 8), "ok"] = np.nan
    found = watch(table)
    assert found.table.groupby("segment").size().tolist() == [7, 2, 7]
    last = found.table.iloc[-1]
    assert last.n == 0 and last.lower < 0.8 < last.upper and "no labels" in last.note
    assert "no labels for 2 domains" in found.finding and found.table.alert.any()


def test_every_spelling_of_time_gives_the_same_answer(broken):
    wanted = watch(broken).table
    monday = pd.Timestamp("2025-12-01") + pd.to_timedelta(7 * broken.week, "D")
    moments = monday + pd.to_timedelta(broken.unit * 2, "h")
    words = list("hgfedcba")
    for periods, every in (
        (monday, None),
        (monday.dt.strftime("%G-W%V"), None),
        (monday.dt.strftime("%d/%m/%Y"), None),
        ("run " + (broken.week + 5).astype(str), None),
        (pd.Categorical.from_codes(broken.week - 1, words, ordered=True), None),
        (moments, "week"),
        (moments.dt.strftime("%Y-%m-%dT%H:%M:%SZ"), "week"),
    ):
        rows = watch(broken.assign(week=periods).sample(frac=1, random_state=0), every=every).table
        assert_allclose(rows[NUMBERS], wanted[NUMBERS])
        assert rows.alert.equals(wanted.alert)
    assert rows.week[:5].tolist() == ["2025-W50", "2025-W51", "2025-W52", "2026-W01", "2026-W02"]


def test_each_period_may_have_its_own_file_draw_and_sheet(broken, tmp_path):
    files, sheets, kept = [], [], []
    broken = broken[broken.week.between(4, 7)].assign(
        item=lambda rows: 100 * rows.segment + rows.unit
    )
    for week, own in broken.groupby("week"):
        (
            files.append(tmp_path / f"2026-W{week:02}.csv"),
            sheets.append(tmp_path / f"labels-{week}.csv"),
        )
        own[["week", "segment", "item"]].to_csv(files[-1], index=False)
        pps.draw(files[-1], "segment", week / 10, week, id="item", labels=sheets[-1], outcome="ok")
        sheet = pd.read_csv(sheets[-1])
        sheet.assign(ok=sheet.item.map(own.set_index("item").truth)).to_csv(sheets[-1], index=False)
        kept.append(own.assign(ok=own.truth.where(own.item.isin(sheet.item))))
    wanted = watch(pd.concat(kept)).table
    for data, time, labels in ((files, None, sheets), (files, "week", sheets[::-1])):
        found = watch(data, time=time, labels=labels, id="item")
        assert_allclose(found.table[NUMBERS], wanted[NUMBERS])
        assert not found.warnings


@pytest.mark.parametrize(
    ("periods", "asked", "said"),
    [
        (["spring", "summer"], {}, "order of the periods"),
        (["03/04/2026", "04/04/2026"], {}, "day or the month first"),
        (["2026-W7", "2026-W07"], {}, "are the same"),
        ([1, None], {}, "is empty"),
        ([1, 2], {"every": "week"}, "groups dates"),
        ([1, 2], {"every": "weekly"}, "did you mean 'week'"),
        ([1, 2], {"time": None}, "in `time`"),
        (pd.date_range("2026-01-01", periods=40, freq="h"), {}, "with `every`"),
    ],
)
def test_bad_periods_name_the_way_out(periods, asked, said):
    table = {"week": list(periods) * (40 // len(periods)), "segment": ["a"] * 40, "ok": [1, 0] * 20}
    with pytest.raises(pps.InputError, match=said):
        watch(table, **asked)
