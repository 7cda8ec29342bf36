"""A second wave, and units that are labelled anyway."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from simulate import labelled_by, population, shared_items, truth

import ppsmooth as pps
from ppsmooth._cli import main
from ppsmooth._design.samples import every_unit
from ppsmooth._design.waves import second_chances
from ppsmooth.sampling import observe
from ppsmooth.spending import spread_choice
from ppsmooth.terms import learned_prediction

DOMAIN = ["group", "task"]
pytestmark = pytest.mark.filterwarnings("ignore:No variance can be estimated")


def units(kind="binary", **options):
    table = population(kind, **options)
    return table.assign(id=np.arange(len(table)), length=np.exp(table.judge / 3))


def allocation(name):
    return {"allocation": name} | ({"by": "length"} if name in ("neyman", "poisson") else {})


@pytest.mark.parametrize(
    ("first", "second", "shift"),
    [
        ("proportional", "proportional", 0),
        ("equal", "poisson", 0),
        ("poisson", "neyman", 1),
        ("sqrt", "sqrt", 1),
    ],
)
def test_pi_is_the_chance_of_both_waves(first, second, shift):
    table, runs = units(groups=1, tasks=3, size=30).iloc[12:], []
    for seed in range(120):
        one = pps.draw(table, DOMAIN, 15, seed, id="id", **allocation(first))
        two = pps.draw(one, DOMAIN, 40, seed + shift, id="id", top_up=True, **allocation(second))
        assert two.sampled.sum() == 40 and two.sampled[one.sampled].all()
        runs.append(two.sampled / two.pi)
    # Each unit's weight must average 1.
    errors = (np.mean(runs, axis=0) - 1) / (np.std(runs, axis=0) / np.sqrt(len(runs)) + 1e-9)
    assert np.sqrt(np.mean(errors**2)) < 1.3 and abs(np.mean(runs) - 1) < 0.02


@pytest.mark.parametrize("seed", range(5))
def test_a_spread_wave_has_exactly_its_chances_and_counts(seed):
    rng, stratum = np.random.default_rng(seed), np.repeat([2, 0, 1, 3], [30, 12, 5, 4])
    taken, counts = np.isin(np.arange(51), [0, 7, 33, 42]), np.array([9, 4, 6, 0])
    pi = (np.bincount(stratum, taken) / np.bincount(stratum))[stratum]
    chance = second_chances(stratum, taken, pi, counts, rng.lognormal(size=51)) * ~taken
    keys = rng.permutation(51), rng.integers(0, 3, 51) / 2
    runs = np.array([spread_choice(stratum, chance, rng.random(51), *keys) for _ in range(2000)])
    assert all(np.bincount(stratum, run).tolist() == counts.tolist() for run in runs)
    assert np.all(np.abs(runs.mean(axis=0) - chance) <= 4 * np.sqrt(chance * (1 - chance) / 2000))


@pytest.mark.parametrize("id", ["id", None])
def test_an_active_wave_is_spread_over_the_ids_however_the_rows_are_sorted(id):
    table = units(groups=2, tasks=4, size=200)
    first = labelled_by(pps.draw(table[["id", *table.columns.drop("id")]], DOMAIN, 0.05, id=id))
    active = {"id": id, "top_up": True, "allocation": "active", "outcome": "y", "aux": "judge"}
    both = pps.draw(first, DOMAIN, 0.25, **active)
    shuffled = pps.draw(first.sample(frac=1, random_state=0), DOMAIN, 0.25, **active)
    assert shuffled.sampled.sort_index().equals(both.sampled)
    second = ((both.pi - first.pi) / (1 - first.pi))[~first.sampled]
    excess = (both.sampled - second).groupby(table.id // 100).sum()
    assert np.sqrt(np.mean(excess**2)) < 1.2  # near 2.8 if drawn without a spread


def test_two_random_waves_have_the_chances_of_one():
    first = labelled_by(pps.draw(units(), DOMAIN, 0.1, id="id"))
    both = pps.draw(first, DOMAIN, 0.3, id="id", top_up=True)
    assert_allclose(both.pi, both.groupby(DOMAIN).sampled.transform("mean"))
    assert both.y.equals(first.y)


@pytest.mark.parametrize("sign", [1, -1, 0])
def test_an_active_wave_keeps_the_estimates_honest(sign):
    table, errors, covered = units(size=150), [], []
    table["judge"] = (
        sign * table.judge if sign else np.random.default_rng(0).permutation(table.judge)
    )
    for seed in range(12):
        first = labelled_by(pps.draw(table, DOMAIN, 0.05, seed, id="id"))
        both = pps.draw(
            first,
            DOMAIN,
            0.2,
            seed,
            id="id",
            top_up=True,
            allocation="active",
            outcome="y",
            aux="judge",
        )
        both["y"] = table.y.where(both.sampled)
        result = pps.estimate(both, "y", DOMAIN, "judge", pps.Logistic(draws=400), "pi")
        overall = result.rollup().iloc[0]
        errors.append((overall.estimate - table.y.mean()) / overall.se)
        covered.append((result.table.lower <= truth(table)) & (truth(table) <= result.table.upper))
    assert abs(np.mean(errors)) < 0.9 and np.mean(covered) > 0.9
    if sign:
        sure = sign * table.judge > np.quantile(sign * table.judge, 0.9)
        assert both.pi[sure].mean() < 0.9 * both.pi.mean()


@pytest.mark.parametrize("kind", ["binary", "skewed"])
def test_a_domains_own_labels_hardly_move_its_chances(kind):
    table = units(kind, tasks=10, size=200)
    first = labelled_by(pps.draw(table, DOMAIN, 0.05, id="id"))
    own = first.task == "t00"
    active = {"id": "id", "top_up": True, "allocation": "active", "outcome": "y", "aux": "judge"}
    quiet = first.assign(y=first.y.mask(own & first.sampled, table.y.mode()[0]))
    before, after = (pps.draw(one, DOMAIN, 0.2, **active).pi[own].sum() for one in (first, quiet))
    assert first.y[own].nunique() > 1 and after == pytest.approx(before, rel=0.12)


def test_a_blend_keeps_both_judges_and_fades_useless_columns():
    rng, table = np.random.default_rng(0), units("graded", size=200)
    judges = table.y.to_numpy()[:, None] + table.y.std() * rng.normal(size=(len(table), 2))
    noise = pd.DataFrame(rng.normal(size=(len(table), 40))).add_prefix("noise")
    table = table.join(noise).assign(judge=judges[:, 0], reversed=1e6 - 1e3 * judges[:, 1])
    whole = pps.as_population(table, "y", DOMAIN, ["judge", "reversed", *noise])
    labelled = np.arange(len(table)) % 15 == 0
    sample = observe(whole, labelled)
    blend = learned_prediction(sample, every_unit(sample), np.ones(labelled.sum()))[1]
    assert (
        np.corrcoef(blend, judges.mean(axis=1)[np.argsort(~labelled, kind="stable")])[0, 1] > 0.97
    )


@pytest.mark.parametrize("column", ["constant", "unseen", "copy", "far off"])
def test_an_active_wave_takes_awkward_auxiliaries(column):
    first = labelled_by(pps.draw(units(size=200), DOMAIN, 0.05, id="id"))
    first["other"] = {
        "constant": 0.1,
        "unseen": 1.0 * (~first.sampled & (first.id % 50 == 0)),
        "copy": first.judge,
        "far off": first.judge + 1e6 * (first.id % 300 == 0),
    }[column]
    active = {"id": "id", "top_up": True, "allocation": "active", "outcome": "y"}
    with warnings.catch_warnings(action="ignore", category=pps.DataWarning):
        alone, both = (
            pps.draw(first, DOMAIN, 0.2, **active, aux=aux).pi
            for aux in ("judge", ["judge", "other"])
        )
    assert np.corrcoef(alone, both)[0, 1] > 0.9


def test_an_active_wave_on_a_table_whose_units_are_predicted_in_cells():
    first = labelled_by(pps.draw(units(size=13_000), DOMAIN, 600))
    both = pps.draw(first, DOMAIN, 2000, top_up=True, allocation="active", outcome="y", aux="judge")
    assert both.sampled.sum() == 2000
    assert both.pi[both.judge > 3].mean() < 0.6 * both.pi[both.judge.between(-2, 0)].mean()


@pytest.mark.parametrize("name", ["proportional", "active"])
def test_a_second_wave_takes_whole_clusters(name):
    table, domain = shared_items(items=300), ["system", "genre"]
    first = labelled_by(pps.draw(table, domain, 0.1, cluster="item"))
    more = {"allocation": name, "outcome": "y", "aux": "judge" if name == "active" else None}
    both = pps.draw(first, domain, 0.3, cluster="item", top_up=True, **more)
    assert both.sampled.mean() == pytest.approx(0.3)
    assert (both.groupby("item")[["sampled", "pi"]].nunique() == 1).all(axis=None)
    assert np.sum(both.sampled / both.pi) == pytest.approx(len(table), rel=0.05)


@pytest.mark.parametrize("ending", ["csv", "xlsx"])
def test_a_sheet_keeps_all_that_was_typed(tmp_path, ending):
    table, sheet = units(), tmp_path / f"labels.{ending}"
    table.drop(columns="y").to_csv(tmp_path / "units.csv", index=False)
    line = f"draw {tmp_path / 'units.csv'} --domain group task --id id --outcome y --labels {sheet}"
    read, write = (pd.read_csv, "to_csv") if ending == "csv" else (pd.read_excel, "to_excel")
    assert main(f"{line} --budget 0.1".split()) == 0
    first = read(sheet)
    first = first.assign(y=table.y[first.id].to_numpy(), remark=[f"r{k}" for k in first.id])
    getattr(first, write)(sheet, index=False)
    assert main(f"{line} --budget 0.25 --top-up --allocation active --aux judge".split()) == 0
    both = read(sheet)
    kept = ["id", "y", "remark"]
    pd.testing.assert_frame_equal(both[kept][: len(first)], first[kept], check_dtype=False)
    assert len(both) == 240 and both.y.count() == len(first)
    getattr(both.assign(y=table.y[both.id].to_numpy()), write)(sheet, index=False)
    result = pps.estimate(tmp_path / "units.csv", "y", DOMAIN, method="ht", labels=sheet, id="id")
    assert result.table.n.sum() == 240 and not [w for w in result.warnings if "variance" not in w]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"budget": 0.05}, "counts every wave"),
        ({"top_up": False}, "`top_up`"),
        ({"large": True}, "`top_up` cannot be combined with `large`"),
        ({"aux": "judge"}, "`aux` would not be used"),
        ({"cluster": "task"}, "whole clusters"),
        ({"data": units()}, "needs the earlier draw"),
        ({"allocation": "active", "outcome": pps.Outcome("y", per="length")}, "`per`"),
    ],
)
def test_what_cannot_be_topped_up_is_refused(options, message):
    first = labelled_by(pps.draw(units(), DOMAIN, 0.1))
    with pytest.raises(pps.InputError, match=message):
        pps.draw(**{"data": first, "domain": DOMAIN, "budget": 0.3, "top_up": True} | options)


@pytest.fixture(scope="module")
def complaints():
    table = units(size=150)
    chance = np.where(table.y == 0, 0.25, 0.005)
    return table.assign(complaint=np.random.default_rng(0).random(len(table)) < chance)


@pytest.mark.parametrize("method", ["ht", pps.Logistic(draws=400)])
def test_flagged_units_count_for_themselves_alone(complaints, method):
    errors, covered, naive = [], [], []
    for seed in range(20):
        drawn = labelled_by(pps.draw(complaints, DOMAIN, 0.2, seed, flagged="complaint"))
        assert (drawn.pi[drawn.complaint] == 1).all() and drawn.sampled[drawn.complaint].all()
        assert (drawn.sampled & ~drawn.complaint).sum() == 480
        result = pps.estimate(drawn, "y", DOMAIN, None, method, "pi", flagged="complaint")
        errors.append(result.rollup().estimate.item() - complaints.y.mean())
        covered.append(
            (result.table.lower <= truth(complaints)) & (truth(complaints) <= result.table.upper)
        )
        naive.append(drawn.groupby(DOMAIN).y.mean().mean() - complaints.y.mean())
    assert abs(np.mean(errors)) < 0.01 and np.mean(covered) > 0.88 and np.mean(naive) < -0.1
    assert result.table.N.eq(150).all() and result.table.n.sum() == drawn.sampled.sum()


def test_flagged_ht_is_the_textbooks_stratified_estimate(complaints):
    drawn = labelled_by(pps.draw(complaints, DOMAIN, 0.2, flagged="complaint"))
    rest = drawn[~drawn.complaint].groupby(DOMAIN).y
    known = drawn.y.where(drawn.complaint).groupby([drawn.group, drawn.task]).sum()
    result = pps.estimate(drawn, "y", DOMAIN, method="ht", flagged="complaint")
    assert not [text for text in result.warnings if "'pi'" in text]
    found = result.table
    assert_allclose(found.estimate, (known + rest.size() * rest.mean()) / 150)
    se = rest.size() / 150 * rest.sem() * np.sqrt(1 - rest.count() / rest.size())
    assert_allclose(found.se.fillna(0), se)


def test_a_flagged_unit_without_a_label_is_refused(complaints):
    drawn = labelled_by(pps.draw(complaints, DOMAIN, 0.2))
    with (
        warnings.catch_warnings(action="ignore"),
        pytest.raises(pps.InputError, match="without a label"),
    ):
        pps.estimate(drawn, "y", DOMAIN, flagged="complaint")
