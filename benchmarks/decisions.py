"""Measure the gate and the monitor: how often they err, and how soon they find a drop.

Prints Markdown.
"""

import argparse
import os
import warnings
from collections.abc import Callable
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pandas as pd
from cases import SHARED
from printing import Row, print_table, say, verdict
from scipy import stats

import ppsmooth as pps

Read = Callable[[str], pd.DataFrame]
Rng = np.random.Generator
VERSIONS = {"version": "version", "baseline": "old"}


def share(values: object) -> str:
    """Write the share of runs, with its Monte Carlo error."""
    hits = np.asarray(values, dtype=float)
    return f"{hits.mean():.3f} ± {hits.std() / np.sqrt(len(hits)):.3f}"


def lots(groups: pd.Series, rng: Rng) -> pd.Series:
    """Number each group's rows from one, in random order."""
    return pd.Series(rng.random(len(groups)), groups.index).groupby(groups).rank()


def stacked(pairs: pd.DataFrame, drawn: tuple[object, object]) -> pd.DataFrame:
    """Turn the columns `old` and `new` into rows, labelled where each was drawn."""
    return pd.concat(
        pairs.assign(version=name, y=pairs[name].where(chosen), judge=pairs.get(f"{name}_judge"))
        for name, chosen in zip(("old", "new"), drawn, strict=True)
    )[["slice", "item", "version", "y", "judge", *pairs.columns.intersection(["pi", "group"])]]


def gate_on_mmlu_pro(read: Read, runs: int, rng: Rng) -> list[Row]:
    """Flip 6% of the answers, lower one category by 0.15, and label a tenth of the items."""
    table = read("mmlu_pro")
    pairs = pd.DataFrame({"slice": table.category, "item": table.index, "old": 1.0 * table.correct})
    names, size = sorted(set(pairs.slice)), pairs.groupby("slice").item.transform("size")
    found = []
    for run in range(runs):
        drawn, broken = lots(pairs.slice, rng) <= np.round(size / 10), names[run % len(names)]
        new = pairs.old.where(rng.random(len(pairs)) >= 0.06, 1 - pairs.old)
        swap = rng.random(len(pairs)) < 0.5  # so that neither version is the better one
        alike = pairs.assign(old=pairs.old.where(swap, new), new=new.where(swap, pairs.old))
        passes = (pairs.slice == broken) & (new == 1)
        changed = pairs.assign(new=new.mask(passes & (lots(passes, rng) <= 0.15 * size), 0.0))
        lowered, same = (
            pps.gate(
                stacked(one, (drawn, drawn)),
                "y",
                "slice",
                cluster="item",
                margin=margin,
                **VERSIONS,
            )
            for one, margin in ((changed, 0.02), (alike, 0.02))
        )
        row, gap = (
            lowered.table.iloc[names.index(broken)],
            (changed.new - changed.old)[pairs.slice == broken],
        )
        p_value = stats.ttest_1samp(gap[drawn], -0.02, alternative="less").pvalue
        found.append(
            {
                "covered": row.lower <= gap.mean() <= row.upper,
                "gate": row.verdict == "fail",
                "t": p_value < 0.025 / len(names),
                "one-sided": p_value < 0.05 / len(names),
                "false": same.verdict == "fail",
            }
        )
    got = pd.DataFrame(found)
    rows = [
        (
            "The lowered category's change is covered",
            got.covered,
            verdict("0.93", got.covered.mean() >= 0.93),
        ),
        ("The gate finds it", got.gate, verdict("the t-tests'", got.gate.mean() >= got.t.mean())),
        ("Paired t-tests with Bonferroni's correction find it", got.t, ""),
        ("The same, one-sided", got["one-sided"], ""),
        ("A false fail with no change", got["false"], verdict("0.05", got["false"].mean() <= 0.05)),
    ]
    return [
        {"Figure": name, "Share of runs": share(hits), "Target": target}
        for name, hits, target in rows
    ]


def system_pairs(
    table: pd.DataFrame, system: str, item: list[str], slice_: str, y: str
) -> pd.DataFrame:
    """Pair neighbouring systems on the same items; each pair has slices of its own."""
    names, pairs = sorted(set(table[system])), []
    for old, new in zip(names[::2], names[1::2], strict=False):
        first, second = (
            table[table[system] == name].set_index([slice_, *item]) for name in (old, new)
        )
        columns = {
            "old": first[y],
            "new": second[y],
            "old_judge": first.judge,
            "new_judge": second.judge,
        }
        both = pd.DataFrame(columns).dropna().reset_index()
        where = f"{old}/" + both[slice_]
        pairs.append(both.assign(slice=where, group=where + both[item[0]].astype(str)))
    return pd.concat(pairs, ignore_index=True).reset_index(names="item")


def populations(read: Read) -> dict[str, pd.DataFrame]:
    """Return real results of two versions on the same items."""
    redux, asr, latency = read("mmlu_redux"), read("asr"), read("latency")
    models = {"openai_gpt-4-0613": "old", "openai_gpt-4o-2024-05-13": "new", "subject": "slice"}
    latency = latency.assign(
        all="", judge=0.0, system=latency["size"].astype(str) + latency.provider
    )
    asr = asr.assign(all="", judge=asr.disagreement, number=asr.groupby("speaker").cumcount())
    return {
        "MMLU-Redux": redux.rename(columns=models).assign(item=redux.index),
        "xstest": system_pairs(read("xstest"), "model", ["prompt"], "prompt_type", "refused"),
        "hanna": system_pairs(read("hanna"), "system", ["prompt"], "criterion", "rating"),
        "WMT23": system_pairs(
            read("wmt23_zh_en"), "system", ["document", "segment"], "genre", "mqm"
        ),
        "asr": system_pairs(asr, "speaker", ["number"], "all", "wer"),
        "latency": system_pairs(
            latency.assign(number=latency.groupby("system").cumcount()),
            "system",
            ["number"],
            "all",
            "seconds",
        ),
    }


def labelled(pairs: pd.DataFrame, design: str, labels: int, rng: Rng) -> tuple[pd.DataFrame, dict]:
    """Label about this many items of each slice, and return the gate's arguments too."""
    order, asked = lots(pairs.slice, rng), {"cluster": "item"}
    old = new = order <= labels
    if design == "independent":
        new, asked = lots(pairs.slice, rng) <= labels, {}
    elif design == "half shared":
        new = (order > labels // 2) & (order <= labels + labels // 2)
    elif (
        design == "unequal chances"
    ):  # four times as high for the items that the baseline did badly on
        size = 1 + 3 * (pairs.old < pairs.groupby("slice").old.transform("mean"))
        pairs = pairs.assign(
            pi=np.minimum(labels * size / size.groupby(pairs.slice).transform("sum"), 1)
        )
        old = new = rng.random(len(pairs)) < pairs.pi
        asked["pi"] = "pi"
    elif design == "whole documents":
        first = pairs.drop_duplicates("group")
        old = new = pairs.group.isin(first.group[lots(first.slice, rng) <= labels])
        asked = {"cluster": ["group", "item"]}
    elif design == "with the judge":
        asked["aux"] = "judge"
    elif design == "fully scored":
        pairs = pairs.groupby("slice").sample(labels, replace=True, random_state=rng)
        pairs = pairs.reset_index(drop=True).assign(item=np.arange(len(pairs)))
        old = new = pairs.item >= 0
        asked["population"] = "infinite"
    return stacked(pairs, (old, new)), asked


DESIGNS = [
    *[("MMLU-Redux", design, 15) for design in ("shared", "fully scored")],
    *[("MMLU-Redux", design, 50) for design in ("shared", "independent", "half shared")],
    ("MMLU-Redux", "unequal chances", 30),
    ("xstest", "with the judge", 25),
    *[("hanna", design, 15) for design in ("shared", "independent")],
    *[("hanna", design, 40) for design in ("half shared", "unequal chances", "with the judge")],
    ("WMT23", "shared", 15),
    ("WMT23", "fully scored", 50),
    ("WMT23", "whole documents", 10),
    ("asr", "independent", 20),
    ("latency", "independent", 30),
]


def gate_design_row(
    name: str, pairs: pd.DataFrame, design: str, labels: int, runs: int, rng: Rng
) -> Row:
    """Put the margin at the worst slice's true drop, where either verdict is as good as false."""
    truth = (pairs.new - pairs.old).groupby(pairs.slice).mean()
    found = []
    for _ in range(runs):
        table, asked = labelled(pairs, design, labels, rng)
        gate = pps.gate(table, "y", "slice", margin=max(-truth.min(), 0), **VERSIONS, **asked)
        rows, wanted = gate.table, truth[gate.table.slice].to_numpy()
        missed = (rows.lower > wanted + 1e-9) | (rows.upper < wanted - 1e-9)
        worst = rows.verdict.iloc[wanted.argmin()]
        warned = any("long tail" in text for text in gate.warnings)
        found.append(
            [
                warned,
                warned or not missed.any(),
                not missed.any(),
                gate.verdict == "fail",
                gate.verdict == "pass" or worst == "pass",
            ]
        )
    warned, safe, covered, failed, passed = map(share, np.transpose(found))
    about = {"Data": name, "Design": design, "Drawn": labels, "Slices": len(truth)}
    return about | {
        "All covered": covered,
        "Warned": warned,
        "Either": safe,
        "Fail": failed,
        "Pass": passed,
    }


def second_look_row(runs: int, rng: Rng) -> Row:
    """Top up by as much as the gate advises, in ten slices that all lie just on the margin."""
    pairs = pd.DataFrame({"slice": np.repeat(range(10), 600), "item": range(6000)})
    pairs = pairs.assign(
        old=1.0 * (pairs.item % 100 >= 8), new=1.0 * ~pairs.item.mod(100).between(8, 20)
    )
    found = []
    for _ in range(runs):
        order, labels, failed = lots(pairs.slice, rng), np.full(10, 60), []
        for _ in range(2):
            drawn = order <= labels[pairs.slice]
            asked = {"cluster": "item", "margin": 0.05, "looks": 2, **VERSIONS}
            gate = pps.gate(stacked(pairs, (drawn, drawn)), "y", "slice", **asked)
            labels = labels + gate.table.more.fillna(0).to_numpy(int) // 2
            failed.append(gate.verdict == "fail")
        found.append([failed[0], any(failed)])
    return dict(
        zip(
            ["False fail at the first look", "At either"],
            map(share, np.transpose(found)),
            strict=True,
        )
    )


def weekly(table: pd.DataFrame, weeks: int, rng: Rng, labels: int = 20) -> pd.DataFrame:
    """Deal the rows into random weeks, and mark some of each slice and week as drawn."""
    if weeks > 12:  # too few rows to go round, so the weeks are drawn with replacement
        table = table.sample(len(table) * weeks // 12, replace=True, random_state=rng)
    table = table.reset_index(drop=True).assign(week=rng.integers(1, weeks + 1, len(table)))
    return table.assign(drawn=lots(table.groupby(["slice", "week"]).ngroup(), rng) <= labels)


def watched(table: pd.DataFrame, **asked: str) -> pps.Monitor:
    columns = ["slice", "week", *asked.values()]
    return pps.monitor(
        table[columns].assign(y=table.y.where(table.drawn)), "y", "slice", time="week", **asked
    )


def covered(watch: pps.Monitor, table: pd.DataFrame) -> pd.Series:
    rows, truth = (
        watch.table.set_index(["slice", "week"]),
        table.groupby(["slice", "week"]).y.mean(),
    )
    return (rows.lower <= truth[rows.index]) & (truth[rows.index] <= rows.upper)


def plain_alert(table: pd.DataFrame, domains: int) -> float:
    """Return the first week in which Fisher's test finds a drop, with the level spent plainly."""
    counts = table[table.drawn].groupby("week").y.agg(["sum", "size"]).cumsum().to_numpy()
    for now in range(2, len(counts) + 1):
        (passes, labels), since = counts[now - 1], counts[now - 1] - counts[: now - 1]
        chance = stats.hypergeom.cdf(since[:, 0], labels, passes, since[:, 1]).min()
        if chance * domains * (now - 1) <= 0.05 / (now * (now - 1)):
            return now
    return np.inf


def seven_categories(read: Read) -> pd.DataFrame:
    table = read("mmlu_pro").rename(
        columns={"category": "slice", "correct": "y", "history": "judge"}
    )
    return table[table.slice.isin(table.slice.value_counts().index[:7])]


def monitor_drop_rows(table: pd.DataFrame, runs: int, rng: Rng) -> list[Row]:
    """Let 40% of the best category's passes fail from week 8."""
    best, first, held = table.groupby("slice").y.mean().idxmax(), [], []
    for _ in range(runs):
        weeks = weekly(table, 12, rng)
        weeks["y"] *= ~((weeks.slice == best) & (weeks.week >= 8) & (rng.random(len(weeks)) < 0.4))
        watches = watched(weeks), watched(weeks, aux="judge")
        own = [one.table[(one.table.slice == best) & one.table.alert].week.min() for one in watches]
        first.append([*own, plain_alert(weeks[weeks.slice == best], 7)])
        held.append(covered(watches[1], weeks)[best])
    found, rows = np.array(first), []
    for week in range(7, 13):
        alone, helped, plain = (found <= week).T
        rows.append(
            {
                "Week": week,
                "Monitor": share(alone),
                "With history": share(helped),
                "Plain test": share(plain),
            }
            | {
                "Target": verdict(
                    "the plain test's", min(alone.mean(), helped.mean()) >= plain.mean()
                )
            }
            | {"The trend covers": share([one[week] for one in held])}
        )
    return rows


def trend_row(table: pd.DataFrame, runs: int, rng: Rng, **asked: str) -> Row:
    """Hold the trend against `estimate` on each week alone, where nothing changes."""
    squares = []
    for _ in range(runs):
        weeks = weekly(table, 12, rng)
        truth, hidden = (
            weeks.groupby(["slice", "week"]).y.mean(),
            weeks.assign(y=weeks.y.where(weeks.drawn)),
        )
        alone = [
            pps.estimate(one, "y", "slice", **asked).table.estimate
            for _, one in hidden.groupby("week")
        ]
        answers = watched(weeks, **asked).table.estimate.to_numpy(), np.transpose(alone).ravel()
        squares.append([np.mean((one - truth) ** 2) for one in answers])
    ours, theirs = np.sqrt(np.mean(squares, axis=0))
    figures = {
        "Auxiliary": "history" if asked else "none",
        "Trend": f"{ours:.4f}",
        "Each week alone": f"{theirs:.4f}",
    }
    return figures | {
        "Ratio": f"{ours / theirs:.3f}",
        "Target": verdict("0.7", ours <= 0.7 * theirs),
    }


def unchanged(read: Read, rng: Rng) -> dict[str, Callable[[], tuple[pd.DataFrame, dict]]]:
    """Return makers of traffic in which the outcome does not change."""
    seven = seven_categories(read)
    wmt, asr = (read(name) for name in ("wmt23_zh_en", "asr"))
    wmt, asr = wmt.assign(slice=wmt.genre, y=wmt.mqm), asr.assign(slice=asr.split, y=-asr.wer)
    latency = read("latency").assign(slice=lambda rows: rows.provider, y=lambda rows: -rows.seconds)

    def harsher_judge() -> tuple[pd.DataFrame, dict]:
        weeks = weekly(seven, 12, rng)
        slips = rng.random(len(weeks)) < np.where(weeks.week >= 8, 0.25, 0.02)
        return weeks.assign(judge=weeks.y * ~slips), {"aux": "judge"}

    def documents() -> tuple[pd.DataFrame, dict]:
        key = wmt.groupby(["system", "document"]).ngroup()
        week, drawn = rng.integers(1, 13, key.max() + 1), rng.random(key.max() + 1) < 0.3
        return wmt.assign(week=week[key], drawn=drawn[key], group=key), {"cluster": "group"}

    return {
        "MMLU-Pro, 12 weeks": lambda: (weekly(seven, 12, rng), {}),
        "MMLU-Pro, 50 weeks": lambda: (weekly(seven, 50, rng), {}),
        "MMLU-Pro, 2 labels a week": lambda: (weekly(seven, 12, rng, 2), {}),
        "MMLU-Pro, a judge that turns harsh": harsher_judge,
        "WMT23": lambda: (weekly(wmt, 12, rng), {}),
        "WMT23, whole documents": documents,
        "asr": lambda: (weekly(asr, 12, rng), {}),
        "latency": lambda: (weekly(latency, 12, rng, 10), {}),
    }


def unchanged_row(name: str, make: Callable[[], tuple[pd.DataFrame, dict]], runs: int) -> Row:
    found = []
    for _ in range(runs):
        table, asked = make()
        watch = watched(table, **asked)
        noted = any("has changed" in text for text in watch.warnings)
        found.append([len(watch.alerts) > 0, covered(watch, table).mean(), noted])
    alerted, held, noted = np.transpose(found)
    figures = {"Any alert": share(alerted), "Target": verdict("0.05", alerted.mean() <= 0.05)}
    return (
        {"Traffic": name}
        | figures
        | {"The trend covers": share(held), "The judge is named": share(noted)}
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    sections = ["gate", "designs", "looks", "drop", "trend", "unchanged"]
    parser.add_argument("--sections", nargs="+", choices=sections, default=sections)
    parser.add_argument("--replications", type=int, default=200, help="default: 200")
    parser.add_argument("--shared", type=Path, default=SHARED, help="default: ../shared")
    options = parser.parse_args()
    if not (options.shared / "data" / "mmlu_pro.csv.gz").is_file():
        parser.error("the real tables are not in the folder that --shared names")
    warnings.simplefilter("ignore", pps.DataWarning)

    def read(name: str) -> pd.DataFrame:
        return pd.read_csv(options.shared / "data" / f"{name}.csv.gz")

    for section in options.sections:
        runs, rng = options.replications, np.random.default_rng(sections.index(section))
        if section == "gate":
            say("## The gate on MMLU-Pro")
            print_table(gate_on_mmlu_pro(read, runs, rng))
        elif section == "designs":
            say("## The gate on small slices, with the margin at the worst slice's true drop")
            real = populations(read)
            print_table(
                [gate_design_row(name, real[name], *how, runs, rng) for name, *how in DESIGNS]
            )
        elif section == "looks":
            say("## A second look, in simulated slices")
            print_table([second_look_row(runs, rng)])
        elif section == "drop":
            say("## The monitor: runs with an alert by each week, after a drop in week 8")
            print_table(monitor_drop_rows(seven_categories(read), runs, rng))
        elif section == "trend":
            say("## The trend's RMSE on unchanged weeks")
            table, few = seven_categories(read), max(runs // 10, 2)  # a run has twelve fits
            print_table([trend_row(table, few, rng), trend_row(table, few, rng, aux="judge")])
        else:
            say("## The monitor where the outcome does not change")
            print_table([unchanged_row(*each, runs) for each in unchanged(read, rng).items()])


if __name__ == "__main__":
    main()
