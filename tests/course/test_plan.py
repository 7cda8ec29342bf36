"""`pps.plan` and `ppsmooth plan`: the forecast against what then happens, and bad input."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from simulate import ROLES, hide, population

import ppsmooth as pps
from ppsmooth._cli import main
from ppsmooth.planning import AutoDefault, Bootstrap
from ppsmooth.sampling import stratified_sample

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def quick(table, **options):
    return pps.plan(table, **ROLES | {"method": "greg", "worlds": 5} | options)


def misjudged(kind="graded", **shape):
    """A population whose judge is biased by domain, so that domains have effects to find."""
    table = population(kind, size=200, **shape)
    bias = np.random.default_rng(1).normal(0, 0.5, len(table) // 200)
    return table.assign(judge=table.judge + bias.repeat(200))


def what_happens(units, estimator, budget, replications=30, weights="equal"):
    study = pps.run_study(units, estimator, budget, replications=replications, weights=weights)
    return np.sqrt(np.mean(study.by_replication.rmse**2)), study.summary.width.item()


@pytest.fixture(scope="module")
def pilot():
    return hide(misjudged())


@pytest.fixture(scope="module")
def planned(pilot):
    return quick(pilot, rmse=0.1)


# One pilot's forecast of a rare or skewed outcome is off by about a quarter, either way.
@pytest.mark.parametrize(
    ("kind", "pilots"), [("graded", 3), ("binary", 3), ("rare", 5), ("skewed", 5)]
)
def test_auto_does_what_was_forecast(kind, pilots):
    table = misjudged(kind, groups=6, tasks=5)
    plans = [pps.plan(hide(table, 20, n), **ROLES, worlds=5, seed=n) for n in range(pilots)]
    forecast = pd.concat([plan.at(1500) for plan in plans]).mean()
    actual = what_happens(pps.as_population(table, **ROLES), AutoDefault(), 1500, 8 * pilots)
    assert_allclose([forecast.rmse, forecast.width], actual, rtol=0.25)


def test_the_real_tables_are_forecast_within_a_quarter(wmt23, mmlu_pro, mmlu_redux):
    claude = "anthropic_claude-3-5-sonnet-20240620"
    cases = [
        (wmt23, "mqm", ["system", "genre"], "judge", "size"),
        (mmlu_pro, "correct", ["category", "source"], "history", "equal"),
        (mmlu_redux, claude, ["category", "subject"], "history", "equal"),
        (mmlu_redux, "flawed", ["category", "subject"], "history", "equal"),
    ]
    misses = []
    for table, outcome, domain, aux, weights in cases:
        drawn = pps.draw(table, domain, 0.1)
        drawn[outcome] = drawn[outcome].where(drawn.sampled)
        plan = pps.plan(drawn, outcome, domain, aux, weights=weights, worlds=8)
        units = pps.as_population(table, outcome, domain, aux)
        actual, _ = what_happens(units, AutoDefault(), 0.25, 15, weights)
        misses.append(abs(plan.at(0.25).rmse[0] / actual - 1))
    assert np.mean(misses) < 0.25


@pytest.mark.parametrize(("allocation", "weights"), [("proportional", "size"), ("equal", "equal")])
def test_plain_means_match_the_textbook_on_millions_of_units(allocation, weights):
    rng, size = np.random.default_rng(0), np.array([1, 1, 2, 4, 30]) * 1_000_000
    rows = pd.DataFrame({"task": np.repeat(range(5), 400), "y": rng.normal(0, 3, 2000)})
    sizes = pd.DataFrame({"task": range(5), "N": size})
    options = {"allocation": allocation, "weights": weights, "sizes": sizes, "worlds": 20}
    table = pps.plan(rows, "y", "task", method="ht", **options).at([2000, 1_000_000])
    share = size / size.sum() if allocation == "proportional" else np.full(5, 0.2)
    variance = 9 * (1 / np.outer(table.labels, share) - 1 / size)
    weight = size if weights == "size" else None
    assert_allclose(table.rmse, np.sqrt(np.average(variance, 1, weight)), rtol=0.15)
    assert_allclose(table.width, 3.92 * np.average(np.sqrt(variance), 1, weight), rtol=0.06)


def test_one_domain_needs_the_classical_sample_size():
    rows = pd.DataFrame({"task": "all", "y": np.tile([0, 1], 100)})
    sizes = pd.DataFrame({"task": ["all"], "N": [20_000]})
    plan = pps.plan(rows, "y", "task", width=0.06, sizes=sizes, worlds=5)
    assert plan.labels == pytest.approx(1067 / (1 + 1067 / 20_000), rel=0.1)


@pytest.mark.parametrize("kind", ["graded", "binary", "skewed"])
def test_a_simulated_population_has_its_drawn_means_and_the_real_noise(kind):
    units = pps.as_population(population(kind, size=500), **ROLES)
    sample, rng = stratified_sample(units, 0.5), np.random.default_rng(0)
    simulated = Bootstrap(sample).population(units.truth, rng)
    assert_allclose(simulated.truth, units.truth, atol=1e-9)

    def noise(each):
        deviation = each.outcome - each.truth[each.domain]
        return deviation.std(), np.corrcoef(deviation, each.aux[:, 0])[0, 1]

    assert_allclose(noise(simulated), noise(units), rtol=0.15)
    assert np.mean(simulated.outcome == 0) == pytest.approx(np.mean(units.outcome == 0), abs=0.03)


def test_the_answer_is_the_smallest_budget_that_meets_the_target(planned):
    before, at = planned.at([planned.labels - 1, planned.labels]).rmse
    assert before > 0.1 >= at
    low, high = planned.labels_range
    assert low < planned.labels < high
    assert planned.labels_for(rmse=0.1) == planned.labels < planned.labels_for(rmse=0.05)
    assert planned.labels in planned.table.labels.tolist()
    assert planned.table.rmse.is_monotonic_decreasing
    assert planned.at(1.0).rmse[0] == 0


@pytest.mark.filterwarnings("ignore:All but")
def test_a_smaller_pilot_leaves_more_doubt():
    table = population("rare", size=400, between=0.2)
    small, large = (quick(hide(table, n), method="ht", worlds=30).at(3000) for n in (30, 300))
    assert np.log(small.rmse_high / small.rmse)[0] > 1.5 * np.log(large.rmse_high / large.rmse)[0]


@pytest.mark.parametrize("kind", ["graded", "binary"])
def test_order_names_and_unit_do_not_matter(kind):
    table = hide(population(kind))
    other = table.sample(frac=1, random_state=1).assign(y=lambda t: 1e-6 * t.y)
    other["task"] = other.task.str[::-1]
    first, second = quick(table).table, quick(other).table
    assert_allclose(second.rmse, 1e-6 * first.rmse, rtol=1e-6)
    assert not quick(table, seed=1).table.equals(first)


def test_a_sheet_and_a_sizes_table_serve_as_the_pilot(pilot, planned):
    units = pilot.rename_axis("item").reset_index()
    sheet = units[["item", "y"]].dropna()
    assert (
        quick(units.drop(columns="y"), labels=sheet, id="item", rmse=0.1).labels == planned.labels
    )
    sizes = pilot.groupby(ROLES["domain"]).judge.agg(N="size", judge="mean").reset_index()
    paired = quick(pilot.dropna(), sizes=sizes, rmse=0.1, worlds=30)
    assert paired.labels == pytest.approx(quick(pilot, rmse=0.1, worlds=30).labels, rel=0.15)


@pytest.mark.parametrize("method", ["ppi", "fh", "pp-ts", pps.Multilevel(name="mine")])
def test_other_methods_are_forecast(pilot, method):
    units = pps.as_population(misjudged(), **ROLES)
    actual, _ = what_happens(units, method, 800, 20)
    assert quick(pilot, method=method).at(800).rmse[0] == pytest.approx(actual, rel=0.25)


def test_budgets_that_a_method_refuses_are_not_offered(pilot):
    class Choosy:
        def fit(self, sample, level):
            if len(sample.outcome) < 100:
                raise pps.InputError("Too few.")
            return pps.HT().fit(sample, level)

    plan = quick(pilot, method=Choosy(), rmse=0.9)
    assert plan.labels >= 100
    with pytest.raises(pps.InputError, match="needs at least"):
        plan.at(50)


def test_intervals_that_will_not_cover_draw_a_warning(pilot):
    class Bold:
        def fit(self, sample, level):
            fit = pps.HT().fit(sample, level)
            return replace(fit, lower=fit.estimate - fit.se / 2, upper=fit.estimate + fit.se / 2)

    with pytest.warns(pps.DataWarning, match="covered only"):
        assert "covered only" in quick(pilot, method=Bold(), width=0.1)._repr_html_()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rmse": 0}, "above zero"),
        ({"rmse": np.nan}, "above zero"),
        ({"width": -1}, "above zero"),
        ({"width": "0.1"}, "above zero"),
        ({"rmse": 0.1, "width": 0.1}, "two targets"),
        ({"rmse": 50}, "asks for nothing"),
        ({"rmse": 1e-6}, "more than 99%"),
        ({"method": ["ht", "greg"]}, "one method"),
        ({"method": "pp-tz"}, "did you mean"),
        ({"method": "ppi", "aux": None}, "needs a prediction"),
        ({"allocation": "neyman"}, "'proportional', 'equal'"),
        ({"minimum": 200}, "lower `minimum`"),
        ({"worlds": 1}, "at least 5"),
        ({"level": 95}, "0.95"),
        ({"crossed": "tusk"}, "did you mean"),
    ],
)
def test_bad_settings_are_named(pilot, options, message):
    with pytest.raises(pps.InputError, match=message):
        quick(pilot, **options)


def test_thin_pilots_are_refused_or_flagged(pilot):
    for thin in (hide(population(), 2), pilot.assign(y=pilot.y.where(pilot.group == "g0"))):
        with pytest.raises(pps.InputError, match="too small"):
            quick(thin)
    with pytest.raises(pps.InputError, match="all agree"):
        quick(pilot.assign(y=0 * pilot.y))
    with pytest.warns(pps.DataWarning, match="All but 3 "):
        quick(pilot.assign(y=(pilot.y.rank() <= 3).where(pilot.y.notna()).astype(float)))
    with pytest.warns(pps.DataWarning, match="no label in 4 of 16"):
        quick(pilot.assign(y=pilot.y.where(pilot.group != "g0")))


@pytest.mark.filterwarnings("ignore::ppsmooth.DataWarning")
@pytest.mark.parametrize("kind", ["graded", "binary"])
def test_odd_tables_get_a_finite_forecast(kind):
    table = population(kind, groups=5, tasks=4, size=20)
    pilot = hide(table)
    lonely = pd.concat([pilot, table[:1].assign(task="lonely")], ignore_index=True)
    for odd, aux in [(table, "judge"), (lonely, None), (pilot.assign(judge=0.1), "judge")]:
        forecast = quick(odd, aux=aux, method="auto").table
        assert (forecast > 0).all(axis=None) and np.isfinite(forecast).all(axis=None)


def test_text_stays_text(pilot):
    name = "<b>$x^$"
    plan = quick(pilot.rename(columns={"y": name}), outcome=name, width=0.5)
    assert name in repr(plan) and name not in plan._repr_html_()
    ax = plan.plot()
    ax.figure.canvas.draw()
    assert name in ax.get_ylabel()
    assert ax.lines[-1].get_xydata()[0] == pytest.approx([plan.labels, 0.5], rel=0.01)


def test_the_command_gives_the_same_plan(pilot, planned, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pilot.to_csv("units.csv", index=False)
    pilot.to_csv("precious.csv", index=False)
    command = "plan units.csv --outcome y --domain group task --aux judge --method greg --worlds 5"

    def run(more):
        return main(f"{command} {more}".split()), *capsys.readouterr()

    status, out, err = run("--rmse 0.1 --out - --plot plan.svg")
    assert status == 0 and f"{planned.labels:,} labels" in err
    assert_allclose(pd.read_csv(io.StringIO(out)), planned.table, rtol=1e-6)
    assert "<svg" in (tmp_path / "plan.svg").read_text()
    assert run("--out plan.csv")[0] == run("--out plan.csv")[0] == 0
    for bad in ("--rmse 0", "--plot plan.txt", "--out units.csv", "--out precious.csv"):
        status, out, err = run(bad)
        assert (status, out) == (1, "") and err.startswith("error: ") and err.count("\n") == 1
