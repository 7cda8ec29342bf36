"""How pandas stores a column, and in what order the rows come, changes no result."""

import numpy as np
import pandas as pd
import pytest

import ppsmooth as pps

pytestmark = pytest.mark.filterwarnings("ignore::ppsmooth.DataWarning")


def in_pieces(column):
    return pd.concat(
        [part.astype("string[pyarrow]") for part in (column[:0], column[:7], column[7:])]
    )


STORAGE = {
    "object": lambda codes: ("v" + codes.astype(str)).astype(object),
    "arrow": lambda codes: ("v" + codes.astype(str)).astype("string[pyarrow]"),
    "arrow in pieces": lambda codes: in_pieces("v" + codes.astype(str)),
    "category": lambda codes: ("v" + codes.astype(str)).astype("category"),
    "whole numbers": lambda codes: codes,
    "whole floats": lambda codes: codes.astype(float),
    "decimals": lambda codes: (1 + codes) / 10,
    "nullable": lambda codes: codes.astype("Int64"),
    "dates": lambda codes: pd.to_datetime(codes, unit="D").dt.tz_localize("Asia/Tokyo"),
}


@pytest.mark.parametrize("storage", STORAGE)
@pytest.mark.parametrize("seed", range(6))
def test_domains_are_those_of_a_group_by(storage, seed):
    rng = np.random.default_rng(seed)
    codes = pd.DataFrame(rng.integers(0, 4, (12, 3)), columns=list("abc"))
    codes = codes.loc[codes.index.repeat(rng.integers(3, 300, 12))].reset_index(drop=True)
    codes = codes.sample(frac=1, random_state=0, ignore_index=True) if seed % 2 else codes
    table = pd.DataFrame({name: STORAGE[storage](column) for name, column in codes.items()})
    if seed > 3:
        table["b"] = table.b.where(codes.b > 0)
    table["y"], table["f"] = rng.normal(size=len(table)), rng.integers(0, 9, len(table))
    given = table.copy()

    found = pps.estimate(table, "y", list("abc"), "f", "greg").table

    blank_last = codes.b.replace(0, 9) if seed > 3 else codes.b
    groups = table.groupby([codes.a, blank_last, codes.c])
    np.testing.assert_allclose(found.estimate, groups.y.mean())
    assert found.N.tolist() == groups.size().tolist()
    assert found.c.tolist() == groups.c.first().tolist()
    pd.testing.assert_frame_equal(table, given)


@pytest.mark.parametrize("storage", STORAGE)
@pytest.mark.parametrize("together", [True, False])
def test_shared_items_are_noticed_however_they_are_stored(storage, together):
    rng, item = np.random.default_rng(0), pd.Series(np.tile(np.arange(200), 4))
    chosen = rng.permutation(200)[item] < 40 if together else rng.random(800) < 0.2
    table = pd.DataFrame({"system": np.repeat(list("abcd"), 200), "item": STORAGE[storage](item)})
    table["y"] = np.where(chosen, rng.normal(size=800), np.nan)
    warnings = pps.estimate(table, "y", "system", method="ht").warnings
    assert any("fall together on the values of 'item'" in text for text in warnings) == together


def test_the_results_table_is_an_ordinary_one():
    table = {"task": list("aabb"), "y": [1.0, 2, 3, 5]}
    result = pps.estimate(table, "y", "task", method="ht")
    pd.testing.assert_frame_equal(result.table, pd.DataFrame(result.table.to_dict("list")))
    result.table.loc[0, ["task", "estimate"]] = "c", 9.0
    assert result.table.estimate.tolist() == [9, 4]
    assert result.rollup("task").estimate.tolist() == [1.5, 4]


def test_a_header_of_two_levels_is_refused_with_its_names():
    table = pd.DataFrame({("task", "name"): list("aabb"), ("y", "mean"): [1.0, 2, 3, 5]})
    with pytest.raises(pps.InputError, match="no column 'task'.*'name'"):
        pps.estimate(table, "y", "task")
