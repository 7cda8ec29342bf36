"""The report and the displays: true to the result, readable anywhere, and names stay text."""

import re
import shlex
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from browsing import open_page

import ppsmooth as pps
from ppsmooth._cli import main
from ppsmooth._results.rerun import command_line, python_call
from ppsmooth._results.result import report_html

pytestmark = pytest.mark.filterwarnings("ignore::ppsmooth.DataWarning")

ODD_NAMES = [
    "<script>window.acted = 1</script>",
    '"><img src=x onerror="window.acted = 1">',
    "</table></style><!--",
    "{{ 7 * 7 }} {% raw %}",
    r"$\frac{1}{$ and \(x\)",
    "&lt;b&gt; & 'quotes'",
    "two  spaces",
    "007",
    "w" * 150,
]
OUTCOME, GROUP, NAME, AUX = "<i>cost</i> in $ or $", "it's a `group`", "side", "<u>judge</u>; ls"


def units(means, size=80, labels=12, seed=0):
    rng = np.random.default_rng(seed)
    task = np.repeat(np.arange(len(means)), size)
    table = pd.DataFrame({"area": [f"area {k % 4}" for k in task]})
    table["task"] = [f"task {k:03}" for k in task]
    table["judge"] = rng.normal(size=len(task))
    score = np.asarray(means)[task] + 0.6 * table.judge + rng.normal(0, 0.8, len(task))
    return table.assign(score=score.where(np.arange(len(task)) % size < labels))


@pytest.fixture(scope="module")
def odd_table():
    table = units(np.linspace(-3, 3, len(ODD_NAMES)))
    table["area"] = table.area.map({f"area {k}": ODD_NAMES[k] for k in range(4)})
    table["task"] = np.repeat(ODD_NAMES, 80)
    return table.rename(columns={"area": GROUP, "task": NAME, "score": OUTCOME, "judge": AUX})


@pytest.fixture(scope="module")
def odd(odd_table):
    methods = ["ht", pps.Multilevel(name="<b>$mine$</b>")]
    result = pps.estimate(odd_table, OUTCOME, [GROUP, NAME], AUX, method=methods)
    result.warnings.append(ODD_NAMES[1])
    return result


@pytest.fixture(scope="module")
def many():
    table = units(np.random.default_rng(1).normal(size=500), size=20, labels=6)
    return pps.estimate(table, "score", ["area", "task"], "judge", method="pp-s")


@pytest.fixture(scope="module")
def three():
    return pps.estimate(units([-2, 0, 2]), "score", "task")


@pytest.fixture(scope="module")
def browser():
    with open_page() as (page, _):
        yield page


@pytest.fixture
def view(browser, tmp_path):
    """Open a result's report; at the end, check that it fetched nothing and raised nothing."""
    events = []
    listeners = {
        "request": lambda request: request.is_navigation_request() or events.append(request.url),
        "console": lambda message: events.append(message.text),
        "pageerror": lambda error: events.append(str(error)),
    }
    for name, listener in listeners.items():
        browser.on(name, listener)

    def open_report(result, width=1200, media="screen"):
        path = tmp_path / "report.html"
        path.exists() or result.report(path)
        browser.set_viewport_size({"width": width, "height": 900})
        browser.emulate_media(media=media)
        browser.goto(path.as_uri())
        return browser

    yield open_report
    for name, listener in listeners.items():
        browser.remove_listener(name, listener)
    assert not events


@pytest.mark.parametrize("method", ["ht", "multilevel", "auto"])
def test_the_finding_names_the_domains_that_differ(method):
    result = pps.estimate(units([0] * 10 + [3, -3]), "score", ["area", "task"], method=method)
    assert "1 of the 12 is clearly above the overall mean: area 2 / task 010" in result.finding
    assert (
        "By area and task, 1 of the 12 is clearly below the overall mean: area 3 / task 011"
        in result.finding
    )
    stated = re.search(r"is (\S+) \(95% interval (\S+) to (\S+)\)", result.finding).groups()
    overall = result.rollup().loc[0, ["estimate", "lower", "upper"]].to_numpy(float)
    np.testing.assert_allclose(np.array(stated, dtype=float), overall, atol=0.0051)


@pytest.mark.parametrize("method", ["ht", "multilevel"])
def test_equal_domains_rarely_yield_a_finding(method):
    found = 0
    for seed in range(10):
        table = units(np.zeros(100), size=60, labels=4, seed=seed)
        finding = pps.estimate(table, "score", "task", method=method).finding
        found += "none of the 100 is clearly below" not in finding or "above" in finding
    assert found <= 2


def test_the_page_shows_the_results_numbers(view):
    result = pps.estimate(units(np.arange(12.0)), "score", ["area", "task"], "judge")
    page = view(result)
    for section, table in {"domains": result.table, "rollups": result.rollup("area")}.items():
        table = table.sort_values("estimate")
        spans = page.locator(f"#{section} td.span").all_inner_texts()
        shown = np.array([span.split(" to ") for span in spans], dtype=float)
        np.testing.assert_allclose(shown, table[["lower", "upper"]], atol=0.0051)
        # Read each dot back off the page, against the labels of its axis.
        centres = "all => all.map(e => (b => b.x + b.width / 2)(e.getBoundingClientRect()))"
        ticks, dots = (page.locator(f"#{section} {part}") for part in ("thead text", "circle"))
        axis = np.polyfit(
            ticks.evaluate_all(centres), list(map(float, ticks.all_text_contents())), 1
        )
        np.testing.assert_allclose(
            np.polyval(axis, dots.evaluate_all(centres)), table.estimate, atol=0.05
        )
    for fold in ("method", "assumptions"):
        assert not page.locator(f"#{fold} p").first.is_visible()
        page.click(f"#{fold} summary")
    assert set(page.locator("#method bdi").all_inner_texts()) == set(result.scores.candidate)
    assert page.locator("#method .chosen bdi").all_inner_texts() == [result.method]
    assert set(page.locator("#assumptions li").all_inner_texts()) >= {
        one.replace("`", "") for one in result.assumptions
    }
    assert " ".join(page.locator("#finding :is(p, dd)").all_inner_texts()).startswith(
        result.finding
    )
    assert "`" not in page.inner_text("body")


@pytest.mark.parametrize("name", ["three", "odd", "many"])
def test_the_page_fits_a_desk_a_phone_and_a_sheet(view, name, request):
    result = request.getfixturevalue(name)
    for width, media in [(1200, "screen"), (360, "screen"), (688, "print")]:
        page = view(result, width, media)
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        bars = page.locator("td.bar > svg:visible").evaluate_all(
            "all => all.map(e => e.clientWidth)"
        )
        assert len(bars) >= min(len(result.table), 25) and min(bars) > 150


def shown_names(page, section="domains"):
    return page.locator(f"#{section} tbody bdi:visible").all_inner_texts()


def test_five_hundred_domains_start_short_and_can_all_be_found(view, many):
    page, worst = view(many), many.table.nsmallest(25, "estimate")
    assert shown_names(page) == list(worst.area + " / " + worst.task)
    assert page.locator("#domains figure circle").count() == 500
    assert page.locator("#rerun").bounding_box()["y"] < 4000
    page.get_by_label("Find a name").first.fill("TASK 123")
    assert shown_names(page) == ["area 3 / task 123"]
    page.emulate_media(media="print")
    assert len(shown_names(page)) == 500
    page.emulate_media(media="screen")
    page.get_by_label("Find a name").first.fill("")
    page.get_by_role("button", name="Show all 500 rows").click()
    assert len(shown_names(page)) == 500


def test_a_click_sorts_a_table(view):
    table = units([-20, 3, 1000, -3, 10]).replace({"task 000": "x 9", "task 001": "x 10"})
    page = view(pps.estimate(table, "score", "task", method="ht"))
    rising = ["x 9", "task 003", "x 10", "task 004", "task 002"]
    assert shown_names(page) == rising
    page.locator("#domains").get_by_role("button", name="task").press("Enter")
    assert shown_names(page) == ["task 002", "task 003", "task 004", "x 9", "x 10"]
    for heading in ("Estimate", "95% interval"):
        for expected in (rising, rising[::-1]):
            page.locator("#domains").get_by_role("button", name=heading).click()
            assert shown_names(page) == expected


@pytest.mark.parametrize("target", [None, 0.5])
@pytest.mark.parametrize("better", ["higher", "lower"])
def test_orange_is_bad_for_domains_and_groups_alike(view, better, target):
    table, outcome = units([3, -2, 0.5, 0.5] * 2, labels=30), pps.Outcome("score", better=better)
    page = view(
        pps.estimate(table, outcome, ["area", "task"], target=target, method="ht", level=0.999)
    )
    bad, good = ("area 1", "area 0") if better == "higher" else ("area 0", "area 1")
    for section in ("domains", "rollups"):
        for side, area in {"bad": bad, "good": good}.items():
            names = page.locator(f"#{section} tr:has(td.{side}) bdi").all_inner_texts()
            assert {name[:6] for name in names} == {area}
        assert shown_names(page, section)[0].startswith(bad)
    assert bad in page.locator("#finding div:has(dt:text-is('Worst'))").inner_text()
    box = page.locator("#finding").bounding_box()
    assert box["y"] + box["height"] < 600


def test_names_stay_text_in_the_page(view, odd):
    page = view(odd)
    paths = odd.table[GROUP] + " / " + odd.table[NAME]
    assert set(page.locator("#domains bdi").all_inner_texts()) == set(paths)
    assert page.title() == page.inner_text("h1") == f"Mean of {OUTCOME}, by {GROUP} / {NAME}"
    assert page.locator("#warnings li").last.inner_text() == ODD_NAMES[1]
    assert page.locator("img, i, u, b").count() == 0 and page.locator("script").count() == 1
    assert page.evaluate("window.acted") is None


def test_names_stay_text_in_a_notebook(browser, odd):
    browser.goto("about:blank")
    browser.set_content(odd._repr_html_())
    cells = browser.locator("table").first.locator("td:nth-child(2)").all_text_contents()
    assert cells == odd.table.sort_values("estimate")[NAME].tolist()
    assert browser.locator("img, i, u, script").count() == 0
    assert "<b>$mine$</b>" in browser.text_content("body")
    texts = re.split(r"<[^>]*>", odd._repr_html_())
    assert not [text for text in texts if len(text) > 1 and re.search(r"[$\\]", text)]


def test_names_stay_text_in_a_plot(odd_table):
    method = pps.HT(name=r"$\oops$")
    ax = pps.estimate(odd_table, OUTCOME, NAME, method=method).plot()
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # such as a layout squeezed to nothing
        ax.figure.canvas.draw()  # a broken formula would raise
    assert {label.get_text() for label in ax.get_yticklabels()} >= set(ODD_NAMES[:-1])
    assert OUTCOME in ax.get_xlabel() and not ax.xaxis.label.get_parse_math()
    plt.close(ax.figure)


def test_control_characters_are_spelled_out_everywhere():
    table = units([0, 5]).replace({"task 000": "red\x1b[31m\n\u202eup"})
    result = pps.estimate(table, "score", "task", method="ht")
    for shown in (repr(result), result._repr_html_(), report_html(result)):
        assert "\x1b" not in shown and "\u202e" not in shown and "u202eup" in shown


class Midpoint:
    def fit(self, sample, level=0.95):
        mean = sample.mean(sample.outcome)
        return pps.Fit(mean, mean - 1, mean + 1)


AWKWARD = {
    "one domain": (units([1]), "auto", "Overall"),
    "all labelled": (units([0, 1], labels=80), "auto", "exact"),
    "one label each": (units([0, 1, 2], labels=1), "ht", "no interval"),
    "all agree": (units([0, 1]).assign(score=lambda t: t.score * 0), "auto", "are all 0"),
    "one unlabelled": (units([0, 1, 2]).eval("score = score.where(index > 80)"), "ht", "Leaving"),
    "tiny": (units(range(6)).eval("score = score * 1e-9"), "auto", "e-09"),
    "numbered": (units(range(6)).assign(task=np.arange(480) // 80 + 2020), "auto", "2025 ("),
    "a user's estimator": (units([0, 5]), Midpoint(), "above the overall mean: task 001"),
}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_results_have_every_display(case):
    table, method, words = AWKWARD[case]
    result = pps.estimate(table, "score", "task", method=method)
    assert words in result.finding
    for shown in (repr(result), result._repr_html_(), report_html(result)):
        assert not re.search(r"\b(nan|inf)\b|None[<,\"]", shown)
    plt.close(result.plot().figure)


def test_the_rerun_section_reruns_it(view, odd_table, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    odd_table.to_csv("my $data.csv", index=False)
    roles = ["--outcome", OUTCOME, "--domain", GROUP, NAME, "--aux", AUX]
    options = ["--method", "greg", "multilevel", "--level", "0.9", "--seed", "3"]
    file = str(tmp_path / "my $data.csv")
    assert main(["estimate", file, *roles, *options, "--report", "report.html"]) == 0
    page, first = view(None), Path("report.html").read_text(encoding="utf-8")
    assert str(tmp_path) not in first
    page.click("#rerun summary")
    assert re.search(r"ppsmooth \d+\.\d+", page.inner_text("#rerun"))

    Path("report.html").unlink()
    assert main(shlex.split(page.inner_text("#command").replace("\\\n", ""))[1:]) == 0
    assert Path("report.html").read_text(encoding="utf-8") == first

    scope = {}
    exec(page.inner_text("#python"), scope)
    again = page.context.browser.new_page()
    again.set_content(report_html(scope["result"]))
    assert again.inner_text("#domains") == page.inner_text("#domains")
    again.close()


def test_the_call_copes_with_any_setting(three):
    settings = three.settings | {"of_tomorrow": object(), "seed": np.int64(4)}
    assert "of_tomorrow" not in python_call(settings) and "seed=4," in python_call(settings)
    assert "--seed 4" in command_line(settings)[0]
    settings["method"] = [Midpoint(), pps.PPS(engine="gibbs")]
    assert "[your_method_1, pps.PPS(engine='gibbs')]" in python_call(settings)
    assert command_line(settings) == ("", ["method"])
    assert command_line(three.settings | {"domain": ["a", "-b"]}) == ("", ["domain"])


def test_a_report_never_replaces_the_data(three, tmp_path, capsys):
    data = tmp_path / "units.csv"
    units([0, 1]).to_csv(data, index=False)
    before = data.read_bytes()
    with pytest.raises(pps.InputError, match=r"\.html"):
        three.report(data)
    roles = ["--outcome", "score", "--domain", "task"]
    assert main(["estimate", str(data), *roles, "--report", str(data)]) == 1
    assert data.read_bytes() == before and not capsys.readouterr().out


def test_the_demo_writes_a_report_that_says_it_is_simulated(tmp_path):
    assert main(["demo", "--out", str(tmp_path)]) == 0
    assert re.search("<h1>.*simulated", (tmp_path / "report.html").read_text(encoding="utf-8"))
