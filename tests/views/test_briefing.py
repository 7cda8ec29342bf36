"""What a result says first: the target, the order, the unusual domain and the terminal."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import ppsmooth as pps
from ppsmooth._cli import main
from ppsmooth._results.result import report_html

pytestmark = pytest.mark.filterwarnings("ignore::ppsmooth.DataWarning")


def waits(means, labels=40):
    rng, task = np.random.default_rng(0), np.repeat(list(means), 200)
    noise = rng.normal(size=(len(means), 200))
    noise -= noise[:, :labels].mean(axis=1, keepdims=True)  # the labels' means are the given ones
    noise[:, labels:] = np.nan
    return pd.DataFrame(
        {"task": task, "wait": np.repeat(list(means.values()), 200) + noise.ravel()}
    )


def printed_order(result, names):
    starts = [line.strip().split("  ")[0] for line in repr(result).splitlines()]
    return [start for start in starts if start in map(str, names)]


def test_a_target_divides_the_domains_and_points_to_the_open_ones():
    table, lower = waits({"a": 2, "b": 4.9, "c": 8, "d": 5.1}), pps.Outcome("wait", better="lower")
    result = pps.estimate(table, lower, "task", method="ht", target=5)
    said = " ".join(repr(result).split())
    assert "may or may not meet the target of at most 5" in said
    assert "1 of the 4 clearly misses it, and 1 clearly meets it" in said
    assert "missed by c (8.00)" in said and "help most in d (40 labels) and b (40 labels)" in said
    assert printed_order(result, "abcd") == list("cdba")
    assert "target=5" in report_html(result) and "--better=lower" in report_html(result)


@pytest.mark.parametrize("target", ["0.8", np.nan, True, 80])
def test_a_target_that_no_mean_can_reach_is_refused(target):
    with pytest.raises(pps.InputError, match="`target`"):
        pps.estimate({"ok": [0, 1, None]}, pps.Outcome("ok", scale=(0, 1)), target=target)


class Hopeful:
    """Call every domain 10, and the lowest one unusual."""

    def fit(self, sample, level=0.95):
        own, ten = sample.mean(sample.outcome), np.full(len(sample.domains), 10.0)
        details = SimpleNamespace(unusual=1 - own / 10)
        return replace(pps.Fit(ten, ten - 1, ten + 1), details=details)


def test_a_model_cannot_pass_a_domain_that_its_labels_fail():
    result = pps.estimate(
        waits({"a": 9, "b": 2, "c": 8}), "wait", "task", method=Hopeful(), target=7
    )
    assert "2 clearly meet it" in result.finding and "help most in b (40" in " ".join(
        repr(result).split()
    )


def test_an_unusual_domain_is_listed_marked_and_named():
    table = waits({"a": 9, "b": 2, "c": 8})
    result = pps.estimate(table, "wait", "task", method=Hopeful())
    expected = pd.DataFrame({"task": list("bca"), "chance": [0.8, 0.2, 0.1]})
    pd.testing.assert_frame_equal(result.unusual, expected, check_dtype=False)
    assert result.table.note.str.contains("unusual").tolist() == [False, True, False]
    assert "b is probably unlike the rest: its own 40 labels give 2.00" in result.finding
    assert "and the smoothed estimate is 10.00" in result.finding
    assert report_html(result).count('class="tag"') == 1
    assert "unusual" in [text.get_text() for text in result.plot().get_legend().get_texts()]
    assert pps.estimate(table, "wait", "task", method="ht").unusual.empty


@pytest.mark.parametrize(
    "names",
    [
        [2, 9, 10],
        ["2026-W02", "2026-W09", "2026-W10"],
        ["turn 2", "turn 9", "turn 10"],
        ["2026-01-09", "2026-02-01", "2026-11-30"],
    ],
)
def test_periods_and_numbers_keep_their_order(names):
    result = pps.estimate(
        waits(dict(zip(names, [5, 9, 1], strict=True))), "wait", "task", method="ht"
    )
    assert printed_order(result, names) == list(map(str, names))
    assert [label.get_text() for label in result.plot().get_yticklabels()] == list(map(str, names))


def test_the_terminal_keeps_the_method_for_verbose(tmp_path, capsys):
    waits({"a": 2, "b": 3, "c": 8}).to_csv(file := tmp_path / "waits.csv", index=False)
    command = ["estimate", str(file), "--outcome", "wait", "--domain", "task", "--target", "2.5"]
    assert main(command) == 0
    brief = capsys.readouterr().out
    assert "missed by a" in brief and "alidation" not in brief and "candidate" not in brief
    assert main([*command, "--verbose"]) == 0
    assert "candidate" in capsys.readouterr().out


def test_the_default_names_the_domain_that_broke():
    means = {f"task {k}": 5 + 0.1 * np.sin(k) for k in range(20)} | {"task 7": 3.5}
    result = pps.estimate(waits(means, labels=15), "wait", "task")
    assert result.unusual.task[0] == "task 7" and (result.unusual.chance > 0.5).sum() == 1
    assert "task 7 is probably unlike the rest: its own 15 labels give 3.50" in result.finding
