"""Logs that could be misread without a word. All but `harness-cached` are made up here."""

import hashlib
import json
import warnings
import zipfile
from fnmatch import fnmatch
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from ppsmooth import DataWarning, InputError, logs
from ppsmooth._cli import main

pytestmark = pytest.mark.filterwarnings("error::ppsmooth.DataWarning")
LOGS = Path(__file__).parent
TIME = "2025-03-01T09-00-00.000000"


def inspect_log(grades, *, model="new", task="quiz", figures=None, ids=None, **arguments):
    ids = ids or list(range(1, len(grades) + 1))
    samples = [
        {
            "id": id,
            "epoch": 1,
            "input": f"{arguments.get('language', 'en')} question {id}",
            "metadata": {"topic": "a"},
            "scores": {"grade": {"value": grade}},
        }
        for id, grade in zip(ids, grades, strict=True)
    ]
    metrics = {k: v if isinstance(v, dict) else {"value": v} for k, v in (figures or {}).items()}
    spec = {
        "eval_id": f"{model} {task} {arguments}",
        "created": "2025-03-01T09:00:00+00:00",
        "task": task,
        "task_args": arguments,
        "model": model,
        "dataset": {"samples": len(ids), "sample_ids": ids},
        "config": {},
    }
    results = {"scores": [{"name": "grade", "scorer": "grade", "metrics": metrics}]}
    return {"version": 2, "status": "success", "eval": spec, "results": results, "samples": samples}


@pytest.fixture
def save(tmp_path):
    def write(*contents):
        start = len(list(tmp_path.iterdir()))
        paths = [tmp_path / f"{start + k}.json" for k in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_text(json.dumps(content))
        return paths

    return write


def harness_run(folder, lines, *, size=None, figures=None, time=TIME, **config):
    folder.mkdir(exist_ok=True)
    (folder / f"samples_sums_{time}.jsonl").write_text("\n".join(map(json.dumps, lines)))
    results = {
        "results": {"sums": {"alias": "sums"} | (figures or {})},
        "configs": {"sums": config},
        "n-samples": {"sums": {"original": size or len({line["doc_id"] for line in lines})}},
    }
    (folder / f"results_{time}.json").write_text(json.dumps(results))
    return folder


def scored(values):
    return [{"doc_id": k, "doc": {"n": k}, "acc": value} for k, value in enumerate(values)]


def group(value, of):
    return {"value": value, "params": {"group_key": "topic", "metric": {"name": of}}}


@pytest.mark.parametrize(
    "figures",
    [{"accuracy": 0.25}, {"stderr": 0.625, "my/strict": 0.25}, {"all": group(0.25, "accuracy")}],
)
def test_a_summary_that_disagrees_is_named_with_both_figures(save, figures):
    with pytest.warns(DataWarning, match=r"reports 0\.250.*average 0\.625"):
        logs.read(save(inspect_log("CPPP", figures=figures)))


@pytest.mark.parametrize(
    "figures",
    [
        {"accuracy": 0.667, "f1": 0.1},
        {"f1": 0.1, "pass_rate": 2 / 3},
        {"accuracy": None, "bootstrap_stderr": 0.1, "var": 0.2},
        {"a": group(0.1, "accuracy"), "all": group(0.2, "stderr")},
    ],
)
def test_other_figures_draw_no_warning(save, figures):
    assert len(logs.read(save(inspect_log("CCI", figures=figures)))) == 3


def test_a_summary_is_compared_under_its_own_reducer(save):
    log = inspect_log("CI", figures={"accuracy": 1.0})
    log["samples"] += [sample | {"epoch": 2} for sample in inspect_log("IC")["samples"]]
    log["results"]["scores"][0]["reducer"] = "max"
    assert logs.read(save(log), epochs="mean")["score"].mean() == 0.5
    log["results"]["scores"][0]["reducer"] = "min"
    with pytest.warns(DataWarning, match=r"reports 1\.000.*average 0\.000"):
        logs.read(save(log), epochs="mean")


def test_the_harness_summary_is_compared_too(tmp_path):
    with pytest.warns(DataWarning, match=r"reports 0\.5001 .*average 0\.5000"):
        logs.read(harness_run(tmp_path, scored([1, 0]), figures={"acc,none": 0.5001}))


def test_sets_of_arguments_are_told_apart_through_a_whole_round(save, tmp_path):
    def runs(model, de, fr):
        return save(
            *(inspect_log(g, model=model, language=k, shots=2) for k, g in [("de", de), ("fr", fr)])
        )

    new, old = runs("new", "CCCI", "IIIC"), runs("old", "CCII", "IIII")
    table = logs.read(new, history=old)
    means = table.groupby("language")[["score", "history"]].mean()
    assert means.T.to_dict("list") == {"de": [0.75, 0.5], "fr": [0.25, 0]}
    assert len(table) == 8 and table["id"].is_unique and "shots" not in table
    with pytest.warns(DataWarning, match=r"does not include quiz \[language=de\]"):
        assert logs.read(new[1], history=old)["history"].tolist() == [0] * 4

    drawn = logs.read(history=old).assign(sampled=[True] + [False] * 6 + [True])
    with pytest.warns(DataWarning, match="not by arguments"):
        logs.write_sample(drawn, tmp_path / "sample.json", tool="inspect")
    written = json.loads((tmp_path / "sample.json").read_text())
    assert written["eval_config"]["sample_id"] == ["quiz:1", "quiz:4"]
    with pytest.warns(DataWarning, match="lack 1 drawn item"):
        filled = logs.fill(drawn, save(inspect_log("C", ids=[4], language="fr", shots=2)))
    assert filled.dropna()["id"].tolist() == ["quiz [language=fr]:4"]


def test_a_history_with_other_arguments_serves_if_its_questions_are_the_same(save):
    old = save(inspect_log("CI", model="old", grader="a"))
    table = logs.read(save(inspect_log("CC", grader="b")), history=old, metadata="grader")
    assert table["id"].tolist() == ["quiz:1", "quiz:2"] and set(table["grader"]) == {"b"}
    both = save(inspect_log("CC", hints=["x"]), inspect_log("II", hints=["y\n" * 50]))
    assert logs.read(both, history=old)["history"].tolist() == [1, 0, 1, 0]
    with pytest.warns(DataWarning) as caught:
        logs.fill(table.drop(columns="score").assign(sampled=True), both)
    assert "differ in hints" in str(caught[0].message)


def test_the_harness_runs_are_told_apart_by_their_shots(tmp_path):
    harness_run(tmp_path, scored([0, 1]), num_fewshot=0)
    harness_run(tmp_path, scored([1, 1]), num_fewshot=5, time=TIME.replace("09", "10"))
    assert logs.read(tmp_path).groupby("num_fewshot")["score"].mean().to_dict() == {0: 0.5, 5: 1}


@pytest.mark.parametrize("config", [{}, {"filter_list": [{"name": "tight"}, {"name": "any"}]}])
def test_unnamed_filters_take_their_names_from_the_results(tmp_path, config):
    lines, figures = (
        scored([1, 0, 0, 0]) + scored([1, 1, 0, 1]),
        {"acc,tight": 0.25, "acc,any": 0.75},
    )
    run = harness_run(tmp_path, lines, figures=figures, **config)
    assert logs.read(run, filter="any")["score"].tolist() == [1, 1, 0, 1]
    assert logs.read(run, metric=["f1,any", "acc,tight"])["score"].tolist() == [1, 0, 0, 0]
    with pytest.raises(InputError, match="several filters.*'tight', 'any'"):
        logs.read(run)
    with pytest.raises(InputError, match="1 line for item 3.*2 filters"):
        logs.read(harness_run(tmp_path, lines[:-1], figures=figures, **config), filter="any")


def test_a_metric_may_be_named_as_the_harness_prints_it():
    run = LOGS / "harness/old-a"
    assert_frame_equal(
        logs.read(run, metric=["acc,none", "exact_match,digits"]),
        logs.read(run, metric=["acc", "exact_match"], filter="digits"),
    )


@pytest.mark.parametrize("kind, figures", [(bool, {}), (int, {"acc,none": 0.6})])
def test_a_list_for_each_item_becomes_its_sum_and_length(tmp_path, kind, figures):
    lists = [list(map(kind, parts)) for parts in ([1, 0, 1], [0], [1], [])]
    table = logs.read(harness_run(tmp_path, scored(lists), figures=figures))
    assert table[["score", "score_count"]].T.to_numpy().tolist() == [[2, 0, 1, 0], [3, 1, 1, 0]]


def test_the_pairs_of_a_corpus_score_are_no_such_list(tmp_path):
    with pytest.raises(InputError, match="not one number"):
        logs.read(harness_run(tmp_path, scored([[1, 1], [0, 1]]), figures={"acc,none": 2 / 3}))


def test_a_run_from_cached_requests_is_refused_and_warned_of(tmp_path, capsys):
    drawn = str(LOGS / "harness-drawn.csv")
    with pytest.raises(InputError, match="doc_hash of 8 items.*without --cache_requests"):
        logs.fill(drawn, LOGS / "harness-cached", metric="acc")
    assert main(["logs", "write-sample", drawn, "--tool=lm-eval", f"--out={tmp_path}/s.json"]) == 0
    assert "without --cache_requests" in capsys.readouterr().err


def asked_line(item, asked, **added):
    def document(k):
        return {"question": f"What is {k} + {k}, é?", "subject": "arithmetic"}

    content = json.dumps(document(asked), indent=2, ensure_ascii=False)
    return {
        "doc_id": item,
        "doc": document(item) | added,
        "arguments": {"gen_args_0": {"arg_0": f"On arithmetic. {document(asked)['question']}"}},
        "doc_hash": hashlib.sha256(content.encode()).hexdigest(),
        "acc": 1,
    }


def test_wrong_documents_are_caught_when_none_of_them_was_drawn(tmp_path):
    lines = [asked_line(item, asked) for asked, item in enumerate([40, 50, 60])]
    with pytest.raises(InputError, match="doc_hash of 3 items"):
        logs.read(harness_run(tmp_path, lines, size=100))


@pytest.mark.parametrize("added", [{}, {"parsed": 4}, {"image": "<PIL.Image at 0x7f00>"}])
def test_a_document_that_the_task_altered_is_no_wrong_one(tmp_path, added):
    lines = [asked_line(item, item, **added) for item in (40, 50, 60)]
    assert logs.read(harness_run(tmp_path, lines, size=100))["score"].count() == 3


def test_early_stopping_is_no_random_sample(save):
    log = inspect_log("CCIC")
    log["results"]["early_stopping"] = {"manager": "rule", "early_stops": []}
    assert logs.read(save(log))["score"].count() == 4
    log["results"]["early_stopping"]["early_stops"] = [{"id": 4, "epoch": 1}]
    del log["samples"][3]
    with pytest.warns(DataWarning, match="skipped 1 attempt.*no random sample"):
        logs.read(save(log))


def test_a_task_with_a_colon_is_selected_by_its_ids_alone(save, tmp_path):
    ids = ["a:b", "a-b", "7", "8"]
    log = save(inspect_log("CCII", task="suite:quiz", ids=ids))
    drawn = logs.read(history=log).assign(sampled=lambda t: t["item"].isin(["a:b", "7"]))
    logs.write_sample(drawn, tmp_path / "sample.json", tool="inspect")
    patterns = json.loads((tmp_path / "sample.json").read_text())["eval_config"]["sample_id"]
    assert ":" not in "".join(patterns)
    assert [id for id in ids if any(fnmatch(id, each) for each in patterns)] == ["a:b", "7"]
    with pytest.raises(InputError, match="items of two tasks"):
        logs.read(log + save(inspect_log("C", task="suite", ids=["quiz:7"])))


def with_epochs(grades, reducer):
    """A log with a string of grades for each item, in which ? is an unscored attempt."""
    log = inspect_log("C" * len(grades))
    log["eval"]["config"]["epochs_reducer"] = [reducer]
    log["samples"] = [
        sample | {"epoch": epoch, "scores": {"grade": {"value": None if grade == "?" else grade}}}
        for sample, own in zip(log["samples"], grades, strict=True)
        for epoch, grade in enumerate(own, start=1)
    ]
    return log


@pytest.mark.parametrize(
    "reducer, expected",
    [
        ("pass_at_2", [5 / 6, 1 / 2, 1, None, 5 / 6]),
        ("pass_k_2", [1 / 6, 0, 1, None, 1 / 6]),
        ("at_least_2", [1, 0, 1, 0, 1]),
        ("mode", [0, 0.5, 1, 1, 1]),
        ("majority", [None, None, 1, None, None]),
        ("max", [1, 1, 1, 1, 1]),
    ],
)
def test_epochs_are_combined_as_the_log_says(save, reducer, expected):
    grades = ["ICIC", "PPCI", "CC?C", "?C??", "INCC"]
    with warnings.catch_warnings(action="ignore"):
        own = logs.read(save(with_epochs(grades, reducer)))
        asked = logs.read(save(with_epochs(grades, "mean")), epochs=reducer)
    assert_allclose(own["score"], pd.Series(expected, dtype=float))
    assert_frame_equal(own, asked)


def test_the_advice_for_an_unscored_attempt_works(save, capsys):
    (path,) = save(with_epochs(["C", "?", "I", "C"], "mean"))
    with pytest.warns(DataWarning, match="setting unscored to 0") as caught:
        assert logs.read(path, errors="zero")["score"].count() == 3
    assert "'zero'" not in str(caught[0].message)
    assert logs.read(path, unscored=0)["score"].tolist() == [1, 0, 0, 1]
    assert main(["logs", "read", str(path), "--unscored", "0"]) == 0
    assert "4 with a score" in capsys.readouterr().err


def amended(folder, time=TIME, **results):
    path = folder / f"results_{time}.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"model_name": "small"} | results))
    return folder


@pytest.mark.parametrize(
    "config",
    [
        {"model_args": "pretrained=small,revision=step1"},
        {"model_args": {"pretrained": "small", "revision": "step1"}},
        {"model_revision": "step1"},
    ],
)
def test_two_revisions_are_two_models(tmp_path, config):
    early = amended(harness_run(tmp_path / "a", scored([0, 1])), config=config)
    late = amended(harness_run(tmp_path / "b", scored([1, 1])), config={"model_revision": "main"})
    with pytest.raises(InputError, match=r"several models \(small@step1, small\)"):
        logs.read(tmp_path)
    assert logs.read(late, history=early)["history"].tolist() == [0, 1]
    assert logs.read(history=tmp_path)["history_models"].tolist() == [2, 2]
    assert logs.read(early, model="small")["score"].tolist() == [0, 1]


@pytest.mark.parametrize(
    "column, results",
    [
        ("chat_template", {"chat_template": "{{ messages }}"}),
        ("system_instruction", {"system_instruction": "Be brief."}),
        ("temperature", {"config": {"gen_kwargs": "temperature=0.7"}}),
        ("top_p", {"configs": {"sums": {"generation_kwargs": {"top_p": 0.9}}}}),
    ],
)
def test_the_harness_settings_tell_runs_apart(tmp_path, column, results):
    later = TIME.replace("09", "10")
    amended(harness_run(tmp_path / "new", scored([0, 1])))
    amended(harness_run(tmp_path / "new", scored([1, 1]), time=later), later, **results)
    table = logs.read(tmp_path / "new", history=harness_run(tmp_path / "old", scored([1, 0])))
    assert sorted(table.groupby(column, dropna=False)["score"].mean()) == [0.5, 1]
    assert table["history"].tolist() == [1, 0, 1, 0]
    assert logs.read(history=tmp_path / "new")["history"].tolist() == [0.5, 1]


def test_inspects_settings_tell_runs_apart(save):
    def run(grades, **config):
        log = inspect_log(grades)
        log["eval"] |= {"eval_id": str(config), "model_generate_config": config}
        return log

    table = logs.read(save(run("CC", temperature=0), run("CI", temperature=1, max_connections=2)))
    assert table.groupby("temperature")["score"].mean().to_dict() == {0: 1, 1: 0.5}
    assert "max_connections" not in table
    with pytest.warns(DataWarning, match="latest score was kept.*differ in seed"):
        assert len(logs.read(save(run("CC", seed=1), run("CI", seed=2, timeout=9)))) == 2


def pictured(image):
    content = [{"type": "text", "text": "Which?"}, {"type": "image", "image": image}]
    return {"input": [{"role": "user", "content": content}]}


def one_stem(model, order, content):
    log = inspect_log("C" * len(order), model=model)
    log["eval"]["dataset"]["shuffled"] = order != sorted(order)
    for sample, k in zip(log["samples"], order, strict=True):
        sample |= {"input": "Which?"} | content(k)
    return log


@pytest.mark.parametrize(
    "content",
    [
        lambda k: {"choices": [f"a{k}", "b"], "target": "B"},
        lambda k: {"target": str(k)},
        lambda k: pictured(f"{k}.png"),
        lambda k: pictured("attachment://x") | {"attachments": {"x": f"data:{k}"}},
    ],
)
def test_items_with_one_stem_are_told_apart(save, content):
    old = save(one_stem("old", [0, 1, 2], content))
    assert logs.read(save(one_stem("new", [0, 1, 2], content)), history=old)[
        "fingerprint"
    ].is_unique
    with pytest.raises(InputError, match="other questions"):
        logs.read(save(one_stem("new", [2, 0, 1], content)), history=old)


def test_shuffled_choices_and_missing_images_change_no_item(save):
    def whole(k):
        return pictured(f"data:{k}") | {"choices": ["a", "b"], "target": "A"}

    def stripped(k):
        return pictured("<base64-data-removed>") | {"choices": ["b", "a"], "target": "B"}

    old = save(one_stem("old", [0, 1], whole))
    assert len(logs.read(save(one_stem("new", [0, 1], stripped)), history=old)) == 2
    with pytest.warns(DataWarning, match="2 items .* look alike"):
        logs.read(save(one_stem("new", [1, 0], stripped)), history=old)


def test_shards_and_their_merged_log_draw_no_warning(save):
    shards = [inspect_log("CI", ids=[1, 2]), inspect_log("CC", ids=[3, 4])]
    for k, log in enumerate(shards):
        log["eval"] |= {"eval_id": str(k), "config": {"limit": [2 * k, 2 * k + 2]}}
        log["eval"]["dataset"]["samples"] = 4
    paths, merged = save(*shards), inspect_log("CICC")
    merged["eval"]["shards"] = {"ledger": [{"log": path.name} for path in paths]}
    whole = save(merged)
    for given in (paths, whole, paths + whole):
        assert logs.read(given)["score"].tolist() == [1, 0, 1, 1]
    with pytest.warns(DataWarning, match="cut to 2 of its 4"):
        logs.read(paths[1], history=save(inspect_log("CCCC", model="old")))


def test_a_retry_that_reused_samples_draws_no_warning(save):
    retry = inspect_log("CIC")
    for sample in retry["samples"]:
        sample["uuid"] = f"u{sample['id']}"
    failed = retry | {"status": "error", "samples": retry["samples"][:2]}
    failed["eval"] = retry["eval"] | {"eval_id": "first"}
    assert logs.read(save(failed, retry))["score"].tolist() == [1, 0, 1]


@pytest.mark.parametrize("samples", [None, []])
def test_a_log_without_its_samples_is_refused(save, samples):
    with pytest.raises(InputError, match="holds no samples"):
        logs.read(save(inspect_log("CI") | {"samples": samples}))


def test_chunked_samples_read_as_whole_ones(save, tmp_path):
    log = inspect_log("CIPC", ids=["a/b", "x_epoch_1/y", "z_epoch_1/w", 4])
    with zipfile.ZipFile(tmp_path / "a.eval", "w") as archive:
        members = {"header.json": log | {"samples": None}}
        for place, sample in enumerate(log["samples"]):
            name = f"samples/{sample['id']}_epoch_1"
            if place == 2:  # one log may hold both shapes
                members[f"{name}.json"] = sample
                continue
            question = [{"role": "user", "content": "attachment://3"}]
            members |= {
                f"{name}/sample.json": sample | {"input": question, "metadata": None},
                f"{name}/metadata.json": sample["metadata"],
                f"{name}/events/0.json": [{"event": "model"}],
                f"{name}/attachments/0.json": ["other", "texts"],
                f"{name}/attachments/2.json": ["more", sample["input"]],
            }
        for name, content in members.items():
            archive.writestr(name, json.dumps(content))
    tables = [logs.read(path, metadata="topic") for path in (tmp_path / "a.eval", save(log))]
    assert_frame_equal(*tables)
    assert pd.notna(tables[0]["score"]).all()
