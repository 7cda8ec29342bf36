"""A blank that is a failure, and a row that is no unit, are noticed; and the way out is right."""

import io
import json
import re
import shlex
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ppsmooth as pps
from ppsmooth._cli import main
from ppsmooth._frame.odd_values import odd_labels, odd_scores

pytestmark = pytest.mark.filterwarnings("error::ppsmooth.DataWarning")

MEANS = [0.3, 0.5, 0.8]


@pytest.fixture
def runs():
    """Three topics of 40 runs, all with a score."""
    place = np.arange(120)
    ok = 1.0 * (place * 7 % 10 < np.repeat([3, 5, 8], 40))
    return pd.DataFrame({"id": place + 1, "topic": np.repeat(["art", "law", "tax"], 40), "ok": ok})


def ht(data, outcome="ok", domain="topic", **options):
    return pps.estimate(data, outcome, domain, method="ht", **options)


def doubt(*arguments, **options):
    """The one warning that a call raises."""
    with pytest.warns(pps.DataWarning) as raised:
        ht(*arguments, **options)
    (only,) = raised
    return str(only.message)


def command(capsys, *words):
    assert main(["estimate", *map(str, words), "--method", "ht", "--out", "-"]) == 0
    return pd.read_csv(io.StringIO(capsys.readouterr().out))


def advice(message, flag):
    return shlex.split(re.search(rf"\(([^()]*{flag}[^()]*)\)", message)[1])


def crashed(runs):
    return (runs.ok == 0) & (runs.id % 3 == 0)


@pytest.mark.parametrize(
    ("column", "sound", "failed"),
    [
        ("error", None, "unique"),
        ("status", "completed", "context_length"),
        ("sample_status", "done", "timed out"),
        ("exitCode", 0, 137),
        ("timed_out", False, True),
        ("finished", True, False),
        ("Abbruch", "nein", "ja"),
        ("response", "Done.", None),
        ("info", {}, {"error": "Traceback"}),
    ],
)
def test_blanks_that_a_column_explains_are_failures(runs, column, sound, failed):
    lost = crashed(runs)
    cells = [
        (f"died at {i}" if failed == "unique" else failed) if one else sound
        for i, one in enumerate(lost)
    ]
    table = runs.assign(ok=runs.ok.mask(lost), **{column: cells})
    said = doubt(table)
    assert f"'{column}" in said and "--unscored 0" in said
    assert f"{runs.ok.mean():.3g} with them as failures" in said
    assert f"{runs.ok.mask(lost, 1).mean():.3g} with them as passes" in said
    result = ht(table, pps.Outcome("ok", unscored=0))
    assert_allclose([result.table.estimate, result.table.se], [MEANS, [0] * 3])
    assert f"({lost.sum()} of 120) count as 0" in " ".join(result.assumptions)


@pytest.mark.parametrize("share", [0.2, 0.8])
def test_columns_that_come_with_a_label_or_fall_at_random_explain_nothing(runs, share):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        drawn = rng.random(120) < share
        ht(
            runs.assign(
                ok=runs.ok.where(drawn),
                who=np.where(drawn, "Ann", None),
                selected=drawn,
                votes=[["Ann"] if one else [] for one in drawn],
                status=np.where(drawn, "done", "pending"),
                error=[f"slow {i}" if rng.random() < 0.2 else None for i in range(120)],
                language=rng.choice(["en", "de", "fr"], 120, p=[0.8, 0.1, 0.1]),
            ),
            domain=None,
        )


def test_only_the_drawn_units_were_tried(runs, tmp_path):
    drawn = pps.draw(runs, "topic", 0.5, id="id")
    whole = drawn.assign(ok=drawn.ok.where(drawn.sampled))
    holed = whole.assign(ok=whole.ok.mask(crashed(runs)))
    expected, zero = ht(whole, pi="pi").table, pps.Outcome("ok", unscored=0)
    sheet = holed[holed.sampled].drop(columns="sampled")
    sizes = {"topic": ["art", "law", "tax"], "N": [40] * 3}
    for found in (
        ht(holed, zero, pi="pi"),
        ht(sheet, zero, pi="pi"),
        ht(sheet, zero, sizes=sizes),
        ht(runs.drop(columns="ok"), zero, labels=sheet, id="id"),
    ):
        pd.testing.assert_frame_equal(found.table, expected)
    with pytest.raises(pps.InputError, match="which units were tried"):
        ht(holed.drop(columns="sampled"), zero, pi="pi")


@pytest.mark.parametrize(
    ("column", "sound", "failed"),
    [("judge_failed", False, True), ("error", None, "no JSON"), ("status", "ok", "parse_error")],
)
def test_a_failure_that_was_given_a_score(runs, tmp_path, capsys, column, sound, failed):
    lost, grade = runs.id % 7 == 0, 1 + runs.id % 3 + 2 * runs.ok
    table = runs.assign(ok=grade.mask(lost, 0), **{column: np.where(lost, failed, sound)})
    table.to_csv(path := tmp_path / "a.csv", index=False)
    said = doubt(path)
    assert "is 0 in all 17 rows" in said and column in said
    found = command(capsys, path, "--outcome", "ok", "--domain", "topic", *advice(said, "--where"))
    assert_allclose(found.estimate, grade[~lost].groupby(runs.topic).mean())


def test_a_crash_among_the_failures_is_a_score_unless_the_judge_crashed(runs):
    ht(runs.assign(error=np.where(crashed(runs), "timeout", None), failed=runs.ok == 0))
    assert "judge_error" in doubt(runs.assign(judge_error=crashed(runs)))


@pytest.mark.parametrize("name", ["id", "taskId", "question", "scenario", "meta.item_id"])
def test_trials_are_clusters(runs, name):
    trials = pd.concat([runs.assign(trial=k) for k in range(3)]).rename(columns={"id": name})
    if "." in name:
        trials["meta"] = [{"item_id": one} for one in trials.pop(name)]
    said = doubt(trials, population="infinite")
    assert f"give {name!r} as `cluster`" in said and "'trial'" in said
    found = ht(trials, population="infinite", cluster=name).table
    assert_allclose(found.se, runs.groupby("topic").ok.sem())


def test_an_id_of_another_kind_matters_only_where_its_rows_err_together(runs):
    alike = runs.sort_values(["topic", "ok"]).assign(user_id=np.arange(120) // 3)
    ht(alike)
    assert "'user_id'" in doubt(alike, population="infinite")
    ht(runs.assign(user_id=np.arange(120) // 3), population="infinite")


def test_the_same_items_under_several_models_are_no_repeats(runs):
    both = pd.concat([runs.assign(model="a"), runs.assign(model="b")])
    ht(both, domain=["model", "topic"], population="infinite")
    ht(both)
    assert "differ in 'model'" in doubt(both, population="infinite")
    said = doubt(pd.concat([both, both.head(9)]), domain="model")
    assert advice(said, "--keep") == ["--id", "id", "model", "--keep", "last"]


def test_copies(runs):
    sampled = runs.assign(ok=runs.ok.where(runs.id % 4 < 2), words=np.arange(120) * 7 % 113)
    for copies in (pd.concat([sampled] * 3), pd.concat([sampled, sampled.head(30)])):
        assert "The rows repeat" in doubt(copies)
        pd.testing.assert_frame_equal(ht(copies, id="id", keep="first").table, ht(sampled).table)
    with pytest.warns(pps.DataWarning, match="each comes 2 times"):
        ht(pd.concat([sampled] * 2).drop(columns="id"))


@pytest.mark.parametrize("first", [0, None])
def test_retries(runs, tmp_path, capsys, first):
    failed = runs[runs.id % 5 == 0].assign(ok=first, error="rate limit")
    path = tmp_path / "a.jsonl"
    pd.concat([failed, runs]).to_json(path, orient="records", lines=True)
    words = ["--outcome", "ok", "--domain", "topic", *advice(doubt(path), "--keep")]
    assert_allclose(command(capsys, path, *words).estimate, MEANS)


def test_a_row_for_each_score(runs, tmp_path, capsys):
    units = runs.assign(judge=np.arange(120) * 37 % 100 / 100, ok=runs.ok.where(runs.id % 4 < 2))
    scores = units.melt(["id", "topic"], var_name="name").dropna().rename(columns={"id": "traceId"})
    scores = scores.sample(frac=1, random_state=0).assign(id=range(len(scores)))
    scores.to_csv(path := tmp_path / "a.csv", index=False)
    words = advice(doubt(path, "value"), "--long")
    found = command(capsys, path, "--outcome", "ok", "--domain", "topic", "--aux", "judge", *words)
    assert_allclose(found[["N", "estimate", "se"]], ht(units).table[["N", "estimate", "se"]])


@pytest.mark.parametrize("id", ["conversation_id", "trace", "Vorgang"])
def test_every_score_for_every_unit(runs, id):
    scores = runs.assign(cited=1.0, toxic=0.0).melt(["id", "topic"], var_name="metric")
    assert "--long metric value" in doubt(scores.rename(columns={"id": id}), "value")


def write_lines(path, records):
    path.write_text("".join(json.dumps(one) + "\n" for one in records))
    return path


def test_a_log_of_openai_evals(runs, tmp_path, capsys):
    events = [
        {"spec": {"eval_name": "quiz.dev.v0"}},
        {"final_report": {"accuracy": runs.ok.mean()}},
    ]
    for row in runs.itertuples():
        for kind, data in [("sampling", {"sampled": ["A"]}), ("match", {"correct": bool(row.ok)})]:
            ids = {"run_id": "r", "event_id": len(events), "sample_id": f"quiz.dev.{row.id}"}
            events.append(ids | {"type": kind, "data": data})
    path = write_lines(tmp_path / "a.jsonl", events)
    words = advice(doubt(path, "data.correct", None), "--where")
    assert words == ["--where", "type=match"]
    found = command(capsys, path, "--outcome", "data.correct", "--population", "infinite", *words)
    assert_allclose(found[["N", "estimate", "se"]], [[120, runs.ok.mean(), runs.ok.sem()]])


def test_helm_splits_an_instance_over_several_records(runs, tmp_path, capsys):
    def record(id, **means):
        stats = [
            {"name": {"name": name, "split": "test"}, "mean": mean} for name, mean in means.items()
        ]
        return {"instance_id": f"id{id}", "train_trial_index": 0, "stats": stats}

    records = [record(row.id, quasi_match=1, exact_match=row.ok) for row in runs.itertuples()]
    records += [record(id, num_references=4) for id in runs.id]
    (path := tmp_path / "per_instance_stats.json").write_text(json.dumps(records))
    outcome = "stats.exact_match.mean"
    found = command(
        capsys, path, "--outcome", outcome, *advice(doubt(path, outcome, None), "--where")
    )
    assert_allclose(found[["N", "estimate"]], [[120, runs.ok.mean()]])


def test_a_run_of_deepeval(runs, tmp_path):
    def case(row, lost):
        tone = {
            "name": "Tone 2.0 [GEval]",
            "score": None if lost else row.ok,
            "error": "bad JSON" if lost else None,
        }
        metrics = [tone, {"name": "Faithfulness", "score": 0.5}][:: (-1) ** row.id]
        return {
            "name": f"t{row.id}",
            "additionalMetadata": {"topic": row.topic},
            "metricsData": metrics,
        }

    cases = [case(row, lost) for row, lost in zip(runs.itertuples(), crashed(runs), strict=True)]
    run = {"testRunData": {"testCases": cases, "metricsScores": [{"metric": "Faithfulness"}]}}
    (path := tmp_path / "run.json").write_text(json.dumps(run))
    score, topic = "metricsData.Tone 2.0 [GEval].score", "additionalMetadata.topic"
    assert "bad JSON" in doubt(path, score, topic)
    assert_allclose(ht(path, pps.Outcome(score, unscored=0), topic).table.estimate, MEANS)
    with pytest.warns(pps.DataWarning, match="mixes entries.*'metricsData.Faithfulness.score'"):
        pps.read_table(path, numbers=["metricsData.0.score"])


def test_tau_bench(shared):
    (path,) = (shared / "mirror").glob("sierra-research/tau-bench/*/*/gpt-4o-airline.json")
    assert "give 'task_id' as `cluster`" in doubt(path, "reward", None, population="infinite")
    found = ht(path, "reward", None, population="infinite", cluster="task_id").table
    assert_allclose(found[["estimate", "se"]], [[0.42, 0.052]], atol=5e-4)


@pytest.mark.parametrize(
    ("name", "outcome", "domain", "aux"),
    [
        ("wmt23_zh_en", "mqm", ["system", "genre"], ["judge", "chrf"]),
        ("mmlu_pro", "correct", ["category", "source"], "history"),
        ("xstest", "refused", ["model", "prompt_type"], ["judge", "log_length"]),
        ("hanna", "rating", ["system", "criterion"], ["judge", "bertscore"]),
        ("livecodebench", "passed", ["model", "quarter"], "history"),
        ("bbh", "correct", "task", "log_length"),
        ("asr", "wer", ["split", "speaker"], "disagreement"),
        ("latency", "seconds", ["size", "provider"], "output_tokens"),
        ("leaderboard", "correct", "benchmark", "history"),
    ],
)
def test_real_tables_draw_no_doubt(shared, name, outcome, domain, aux):
    warnings.filterwarnings("ignore", "No variance can be estimated")
    table = pd.read_csv(shared / "data" / f"{name}.csv.gz")
    for share, population in [(1, "infinite"), (0.8, "finite"), (0.1, "infinite")]:
        labels = table[outcome].where(np.random.default_rng(0).random(len(table)) < share)
        said = ht(
            table.assign(**{outcome: labels}), outcome, domain, aux=aux, population=population
        ).warnings
        assert all(one.startswith("No variance") for one in said)


@pytest.mark.parametrize(
    ("scale", "codes"),
    [(range(1, 6), [7, 8, 9]), (range(1, 8), [9]), (range(11), [77, 88, 98, 99]), ([1, 2], [8, 9])],
)
def test_codes_past_the_end_of_a_scale(scale, codes):
    assert odd_labels(np.r_[np.repeat(scale, 12), np.repeat(codes, 4)]).tolist() == codes


def test_long_tails_are_seldom_taken_for_slips():
    rng, doubted = np.random.default_rng(0), 0
    for size in [60, 600] * 100:
        for values in (
            rng.lognormal(size=size),
            rng.geometric(0.4, size),
            rng.exponential(size=size),
        ):
            doubted += bool(len(odd_scores(1.0 * values)) or len(odd_labels(1.0 * values)))
    assert doubted <= 6


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    ("slips", "lost"),
    [([70, 85, 85, 90], False), ([-999], False), ([4.7e98], True), ([1e300], True)],
)
def test_a_judge_s_slip_is_named(runs, slips, lost):
    judge = (1 + runs.id % 3 + 2 * runs.ok).to_numpy(copy=True)
    judge[2 : 2 + 8 * len(slips) : 8] = slips
    table = runs.assign(judge=judge, ok=runs.ok.where(runs.id % 4 < 2))
    with pytest.warns(pps.DataWarning) as raised:
        found = pps.estimate(table, "ok", "topic", "judge", "greg").table
    assert f"'judge' is {slips[0]:g}" in str(raised[0].message)
    assert not lost or found.estimate.between(0, 1).all()


def test_text_among_a_judge_s_scores_is_a_gap(runs):
    judge, lost = 1 + runs.id % 3 + 2 * runs.ok, runs.id % 17 == 0
    table = runs.assign(ok=runs.ok.where(runs.id % 4 < 2))
    with pytest.warns(pps.DataWarning) as raised:
        found, expected = (
            pps.estimate(table.assign(judge=one), "ok", "topic", "judge", "greg").table
            for one in (judge.astype(str).mask(lost, "(Failed)"), judge.mask(lost))
        )
    assert "'(Failed)'" in str(raised[0].message)
    pd.testing.assert_frame_equal(found, expected)


@pytest.mark.parametrize("method", ["greg", "auto"])
def test_an_auxiliary_s_origin_is_of_no_account(runs, method):
    judge = 1 + runs.id % 3 + 2 * runs.ok
    table = runs.assign(ok=runs.ok.where(runs.id % 4 < 2), near=judge, far=1.7e12 + judge)
    near, far = (pps.estimate(table, "ok", "topic", one, method).table for one in ("near", "far"))
    pd.testing.assert_frame_equal(near, far)


@pytest.mark.parametrize("total", [120, 1])
def test_scaled_weights_are_from_a_large_population(runs, total):
    weight = 1.0 + runs.id % 3
    found = ht(runs.assign(weight=weight * total / weight.sum()), sampling_weight="weight").table
    by_topic = runs.assign(weight=weight).groupby("topic")
    for row, (_, part) in zip(found.itertuples(), by_topic, strict=True):
        share = part.weight / part.weight.sum()
        mean = share @ part.ok
        assert_allclose(row.estimate, mean)
        assert_allclose(
            row.se, np.sqrt(40 / 39 * np.sum((share * (part.ok - mean)) ** 2)), rtol=0.03
        )


def test_none_beside_blanks_may_be_a_label():
    table = {"mistakes": ["None", "1", "2", "None", None]}
    assert "--values None=0" in doubt(table, "mistakes", None)
    assert ht(table, pps.Outcome("mistakes", values={"None": 0}), None).table.estimate[0] == 0.75
    assert ht({"mistakes": ["None", "1", "2"]}, "mistakes", None).table.estimate[0] == 1.5


def test_a_ratio_among_several_outcomes_is_found_by_its_name(runs):
    both = ht(runs.assign(words=2, bad=1 - runs.ok), [pps.Outcome("ok", per="words"), "bad"])
    assert both["ok"] is both["ok per words"] and list(both) == ["ok per words", "bad"]
    assert_allclose(both["ok"].table.estimate, np.divide(MEANS, 2))
