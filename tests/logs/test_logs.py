"""The readers against logs that the real tools wrote (see logs/README.md)."""

import json
import os
import random
import shutil
import struct
import subprocess
import warnings
import zipfile
import zlib
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pytest
from pandas.testing import assert_frame_equal

from ppsmooth import DataWarning, InputError, logs
from ppsmooth.logs._inspect import documents

pytestmark = pytest.mark.filterwarnings(
    "error::ppsmooth.DataWarning", "ignore:Run the sample without"
)

LOGS = Path(__file__).parents[1] / "logs"
HARNESS, INSPECT = LOGS / "harness", LOGS / "inspect"
EVAL = next(INSPECT.glob("earlier/*.eval"))
JSON = next(INSPECT.glob("earlier/*.json"))
SUMS = next(HARNESS.glob("old-a/samples_sums_*"))
CHOICES = {
    "harness": dict(metric=["acc", "exact_match"], filter="whole"),
    "inspect": dict(metric="match"),
}


def simulated_score(model, item, epoch=1):
    """What the solver of tasks/quiz.py does, without going through a log."""
    return float(random.Random(f"mockllm/{model} {item} {epoch}").random() < 0.6)


def edited(path, change):
    log = json.loads(JSON.read_text())
    change(log)
    path.write_text(json.dumps(log))
    return path


def repacked(path, method=zipfile.ZIP_DEFLATED, drop=()):
    with zipfile.ZipFile(path, "w", method) as archive:
        for name, document in documents(EVAL, ".*"):
            if name not in drop:
                archive.writestr(name, json.dumps(document))
    return path


def zstandard_zip(path, packed, content, size=None):
    """A zip of one header.json, already compressed, that declares this content."""
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("header.json", packed)
    raw = bytearray(path.read_bytes())
    entry = raw.rindex(b"PK\x01\x02")
    struct.pack_into("<H", raw, entry + 10, 93)
    struct.pack_into("<I", raw, entry + 16, zlib.crc32(content))
    struct.pack_into("<I", raw, entry + 24, size or len(content))
    path.write_bytes(raw)
    return path


@pytest.mark.parametrize(
    "task, metric, filter",
    [
        ("sums", "acc", "none"),
        ("sums", "acc_norm", "none"),
        ("free_text", "exact_match", "whole"),
        ("free_text", "exact_match", "digits"),
    ],
)
def test_mean_is_what_the_harness_reported(task, metric, filter):
    reported = json.loads(next(HARNESS.glob("old-a/results_*")).read_text())["results"][task]
    table = logs.read(HARNESS / f"old-a/samples_{task}_*", metric=metric, filter=filter)
    assert table["id"].tolist() == [f"{task}:{item}" for item in range(20)]
    assert table["score"].mean() == pytest.approx(reported[f"{metric},{filter}"])


@pytest.mark.parametrize("path", [EVAL, JSON], ids=["eval", "json"])
def test_mean_is_what_inspect_reported(path):
    header = json.loads(JSON.read_text()) if path == JSON else next(documents(EVAL, "header.*"))[1]
    metrics = ["match", "style.brief", "style.length"]
    for metric, reported in zip(metrics, header["results"]["scores"], strict=True):
        value = next(iter(reported["metrics"].values()))["value"]
        assert logs.read(path, metric=metric)["score"].mean() == pytest.approx(value)


def test_a_results_file_stands_for_its_run():
    assert_frame_equal(
        logs.read(next(HARNESS.glob("old-a/results_*")), **CHOICES["harness"]),
        logs.read(HARNESS / "old-a", **CHOICES["harness"]),
    )


@pytest.mark.parametrize(
    "source, options, message",
    [
        (SUMS, {}, "several metrics.*'acc', 'acc_norm'"),
        (SUMS, dict(metric="acc_nrom"), "did you mean 'acc_norm'"),
        (HARNESS / "old-a", dict(metric="acc"), "several filters"),
        (HARNESS / "old-a/*free*", dict(metric="chrf", filter="whole"), "not one number"),
        (SUMS, dict(metric="acc", metadata="topik"), "did you mean 'topic'"),
        (EVAL, dict(metric="match", epochs="best"), "rule for epochs"),
        (EVAL, dict(metric="match", errors="drop"), "rule for errors"),
        (EVAL, dict(metric="match", history=EVAL), "only the run itself"),
        (EVAL, dict(metric="match", history=SUMS), "no log of quiz"),
        (INSPECT / "earlier", dict(metric="match"), "several models"),
        (INSPECT / "earlier", dict(model="old-a"), "choose from 'mockllm/old-a'"),
        (INSPECT / "shuffled", dict(metric="match", history=EVAL), "other questions"),
        (LOGS / "absent", {}, "no file or folder"),
        (LOGS / "tasks", {}, "holds no log"),
        (LOGS / "tasks/questions.jsonl", {}, "not a samples file"),
        (LOGS / "harness-sample.json", {}, "not an Inspect log"),
        (None, {}, "No logs were given"),
    ],
)
def test_refusals_name_the_cause(source, options, message):
    with pytest.raises(InputError, match=message):
        logs.read(source, **options)


@pytest.mark.parametrize("source, metric", [(SUMS, "acc"), (EVAL, "match")])
def test_metadata_stay_as_typed(source, metric):
    table = logs.read(source, metric=metric, metadata=["topic", "source.level"])
    assert table["topic"].tolist()[:3] == ["addition", "product", "addition"]
    assert table["source.level"].tolist()[9:11] == ["007", "NA"]


def test_the_harness_group_is_metadata():
    with pytest.warns(DataWarning, match="No log gives the 'group' of 24 items"):
        table = logs.read(HARNESS / "new", metadata="group", **CHOICES["harness"])
    assert set(table["group"].dropna()) == {"arithmetic"}


def test_metadata_cannot_replace_a_column(tmp_path):
    path = edited(
        tmp_path / "a.json", lambda log: [s["metadata"].update(task=[1]) for s in log["samples"]]
    )
    row = logs.read(path, metric="match", metadata="task").iloc[0]
    assert (row["task"], row["metadata_task"]) == ("quiz", "[1]")


@pytest.mark.parametrize(
    "rule, combine",
    [(None, lambda s: sum(s) / len(s)), ("max", max), ("min", min), ("first", lambda s: s[0])],
)
@pytest.mark.parametrize("errors", ["blank", "zero"])
def test_epochs_and_errors(rule, combine, errors):
    warnings.simplefilter("ignore", DataWarning)
    table = logs.read(INSPECT / "flaky", metric="match", epochs=rule, errors=errors)
    broken = [(3, 1), (3, 2), (4, 2)]
    expected = []
    for item in range(1, 13):
        kept = [epoch for epoch in (1, 2) if errors == "zero" or (item, epoch) not in broken]
        scores = [simulated_score("flaky", item, e) * ((item, e) not in broken) for e in kept]
        expected.append(combine(scores) if scores else float("nan"))
    assert table["score"].tolist() == pytest.approx(expected, nan_ok=True)
    assert "the sandbox fell over" in table["note"][2]


def test_errors_draw_a_warning():
    with pytest.warns(DataWarning, match=r"2 items \(quiz:3, quiz:4\).*leaving 1 without"):
        logs.read(INSPECT / "flaky", metric="match")


def test_an_invalidated_or_unscored_sample_is_never_a_zero(tmp_path):
    def change(log):
        log["samples"][0]["invalidation"] = {"author": "someone"}
        log["samples"][1]["scores"]["match"]["value"] = float("nan")

    with pytest.warns(DataWarning, match="leaving 2 without"):
        table = logs.read(edited(tmp_path / "a.json", change), metric="match", errors="zero")
    assert table["note"][:3].tolist() == ["invalidated", "not scored", ""]
    assert table["score"].count() == 10


def test_an_unknown_reducer_draws_a_warning(tmp_path):
    def change(log):
        log["eval"]["config"]["epochs_reducer"] = ["trimmed"]
        log["samples"].append(log["samples"][0] | {"epoch": 2})

    path = edited(tmp_path / "a.json", change)
    with pytest.warns(DataWarning, match="combined its epochs by a rule of its own, 'trimmed'"):
        logs.read(path, metric="match")
    assert logs.read(path, metric="match", epochs="max")["epochs"][0] == 2


def test_history_is_the_pass_rate_and_supplies_the_items():
    table = logs.read(INSPECT / "new/*quiz*", history=INSPECT / "earlier", metric="match")
    items = range(1, 13)
    rates = [(simulated_score("old-a", i) + simulated_score("old-b", i)) / 2 for i in items]
    assert table["history"].tolist() == rates
    assert table.dropna().set_index("item")["score"].to_dict() == {
        str(item): simulated_score("new", item) for item in (2, 5, 10, 11)
    }


def test_the_run_is_kept_out_of_its_own_history():
    folder = INSPECT / "earlier"
    table = logs.read(folder, history=folder, model="mockllm/old-b", metric="match")
    assert table["history"].tolist() == [simulated_score("old-a", i) for i in range(1, 13)]


def test_another_run_of_the_same_model_in_the_history_draws_a_warning(tmp_path):
    again = edited(tmp_path / "a.json", lambda log: log["eval"].update(eval_id="again"))
    with pytest.warns(DataWarning, match="another run of 'mockllm/old-b'"):
        logs.read(JSON, history=again, metric="match")


def test_a_gap_in_the_history_gets_the_mean():
    with pytest.warns(DataWarning, match="No earlier model has a score for 8 items"):
        table = logs.read(JSON, history=INSPECT / "cut", metric="match")
    assert table["history_models"].tolist() == [1] * 4 + [0] * 8
    assert (table["history"][4:] == table["history"][:4].mean()).all()


@pytest.mark.parametrize(
    "run, history, metric", [(HARNESS / "cut", SUMS, "acc"), (INSPECT / "cut", EVAL, "match")]
)
def test_a_limit_is_no_random_sample(run, history, metric):
    with pytest.warns(DataWarning, match="no random sample"):
        logs.read(run, history=history, metric=metric)


def test_a_limit_after_a_shuffle_is_random_but_lacks_the_population():
    with pytest.warns(DataWarning, match="name 5 of the 12 items") as caught:
        logs.read(INSPECT / "shuffled", metric="match")
    assert len(caught) == 1


def test_samples_without_results_may_be_cut(tmp_path):
    with pytest.warns(DataWarning, match="results file.*missing"):
        assert len(logs.read(shutil.copy(SUMS, tmp_path), metric="acc")) == 20


def test_older_harness_lines_list_no_metrics(tmp_path):
    folder = shutil.copytree(HARNESS / "old-b", tmp_path / "old-b")
    path = next(folder.glob("samples_*"))
    lines = [json.loads(line) for line in path.read_text().splitlines()]
    older = [{k: v for k, v in line.items() if k not in ("metrics", "filter")} for line in lines]
    path.write_text("\n".join(map(json.dumps, older)))
    assert_frame_equal(logs.read(folder, metric="acc"), logs.read(HARNESS / "old-b", metric="acc"))


def test_a_retry_replaces_an_unfinished_run(tmp_path):
    def stopped(log):
        log["eval"] |= {"eval_id": "first", "created": "2020-01-01T00:00:00+00:00"}
        log |= {"status": "error", "samples": log["samples"][:3]}
        log["samples"][0]["scores"]["match"]["value"] = "P"

    edited(tmp_path / "z.json", stopped)
    with pytest.warns(DataWarning, match="did not finish"):
        assert logs.read(tmp_path, metric="match")["score"].isna().sum() == 9
    shutil.copy(JSON, tmp_path)
    with pytest.warns(DataWarning, match="Several logs score 3 items"):
        assert_frame_equal(logs.read(tmp_path, metric="match"), logs.read(JSON, metric="match"))


def test_a_changed_question_draws_a_warning(tmp_path):
    path = edited(tmp_path / "a.json", lambda log: log["samples"][0].update(input="new"))
    with pytest.warns(DataWarning, match=r"1 item \(quiz:1\) differs"):
        logs.read(path, history=EVAL, metric="match")


@pytest.mark.parametrize("method", [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED])
def test_older_compression_and_a_second_copy(tmp_path, method):
    copy, expected = repacked(tmp_path / "a.eval", method), logs.read(EVAL, metric="match")
    assert_frame_equal(logs.read(copy, metric="match"), expected)
    assert_frame_equal(logs.read([EVAL, copy], metric="match"), expected)


def test_an_archive_without_its_header_is_unfinished(tmp_path):
    path = repacked(tmp_path / "a.eval", drop=["header.json", "samples/12_epoch_1.json"])
    with pytest.warns(DataWarning, match="status is 'started'"):
        assert logs.read(path, metric="match")["note"].tolist() == [""] * 11 + ["not run"]


def test_a_member_of_several_frames(tmp_path):
    packed = b"".join(pa.compress(part, "zstd", asbytes=True) for part in (b'{"a"', b": 1}"))
    path = zstandard_zip(tmp_path / "a.eval", packed, b'{"a": 1}')
    assert dict(documents(path, ".*")) == {"header.json": {"a": 1}}


@pytest.mark.parametrize("size, message", [(2**31, "past the limit"), (10, "bad checksum")])
def test_expansion_is_limited_whatever_is_declared(tmp_path, size, message):
    content = b" " * 2**20
    path = zstandard_zip(tmp_path / "a.eval", pa.compress(content, "zstd", True), content, size)
    with pytest.raises(InputError, match=message):
        logs.read(path)


def test_other_compression_is_refused(tmp_path):
    with pytest.raises(InputError, match="compression method 12"):
        logs.read(repacked(tmp_path / "a.eval", zipfile.ZIP_BZIP2))


@pytest.mark.parametrize("source", [EVAL, JSON, SUMS], ids=["eval", "json", "jsonl"])
def test_damage_gives_a_table_or_a_sentence(tmp_path, source):
    warnings.simplefilter("ignore", DataWarning)
    rng, raw, path = random.Random(0), source.read_bytes(), tmp_path / source.name
    for length in (0, len(raw) // 2):
        path.write_bytes(raw[:length])
        with pytest.raises(InputError, match=source.name):
            logs.read(path, metric=["acc", "match"])
    for _ in range(100):
        damaged = bytearray(raw)
        damaged[rng.randrange(len(raw))] = rng.choice(b'0x"[ \xff')
        path.write_bytes(damaged)
        try:
            assert logs.read(path, metric=["acc", "match"])["id"].is_unique
        except InputError as error:
            assert "\n" not in str(error)


@pytest.mark.parametrize("name, tool", [("harness", "lm-eval"), ("inspect", "inspect")])
def test_the_recorded_run_is_exactly_the_written_sample(tmp_path, name, tool):
    drawn = LOGS / f"{name}-drawn.csv"
    logs.write_sample(drawn, tmp_path / "sample.json", tool=tool)
    assert (tmp_path / "sample.json").read_text() == (LOGS / f"{name}-sample.json").read_text()
    # An item too many or too few, or a question under another id, would raise here.
    table = logs.fill(drawn, LOGS / name / "new", **CHOICES[name])
    assert table["score"].notna().equals(table["sampled"])
    assert table["pi"].tolist() == pytest.approx(pd.read_csv(drawn)["pi"].tolist())


@pytest.fixture
def drawn():
    return pd.read_csv(LOGS / "harness-drawn.csv")


def test_the_harness_gets_sorted_positions_and_no_empty_list(tmp_path, drawn):
    drawn.loc[drawn["task"] == "free_text", "sampled"] = False
    with pytest.warns(DataWarning, match="Nothing was drawn from free_text"):
        logs.write_sample(drawn[::-1], tmp_path / "sample.json", tool="lm-eval")
    written = json.loads((tmp_path / "sample.json").read_text())
    assert written == {"sums": [1, 5, 6, 7, 9, 10, 16, 18]}


@pytest.mark.parametrize(
    "change, message",
    [
        (lambda t: t.drop(columns="sampled"), "sampled"),
        (lambda t: t.assign(sampled=False), "true in some"),
        (lambda t: pd.concat([t, t[:1]]), "appear twice"),
        (lambda t: t.assign(id=range(len(t))), "task:item"),
        (lambda t: t.assign(id=t["id"] + "x"), "numbers its items"),
    ],
)
def test_a_bad_sample_writes_nothing(tmp_path, drawn, change, message):
    with pytest.raises(InputError, match=message):
        logs.write_sample(change(drawn), tmp_path / "sample.json", tool="lm-eval")
    assert not list(tmp_path.iterdir())


def test_fill_names_what_is_missing_and_what_was_not_drawn(drawn):
    with pytest.warns(DataWarning) as caught:
        table = logs.fill(drawn, HARNESS / "old-b", metric="acc")
    assert "lack 8 drawn items" in str(caught[0].message)
    assert "12 items outside the sample" in str(caught[1].message)
    assert table["score"].notna().equals(drawn["sampled"] & (drawn["task"] == "sums"))
    assert drawn["score"].isna().all()
    with pytest.raises(InputError, match="none of the drawn items"):
        logs.fill(drawn, EVAL, metric="match")


def test_fill_notices_a_shuffled_run():
    with pytest.raises(InputError, match="other questions"):
        logs.fill(LOGS / "inspect-drawn.csv", INSPECT / "shuffled", metric="match")


@pytest.mark.skipif(not os.environ.get("PPSMOOTH_EVAL_TOOLS"), reason="see tests/logs/README.md")
@pytest.mark.parametrize("name, tool", [("harness", "lm-eval"), ("inspect", "inspect")])
def test_the_real_tool_runs_exactly_the_sample(tmp_path, name, tool):
    tasks = shutil.copytree(LOGS / "tasks", tmp_path / "tasks")
    drawn = LOGS / f"{name}-drawn.csv"
    logs.write_sample(drawn, tasks / "sample.json", tool=tool)
    arguments = {
        "lm-eval": "run --model dummy --include_path . --tasks arithmetic --samples sample.json "
        "--log_samples --output_path ../new",
        "inspect": "eval quiz.py --model mockllm/new --run-config sample.json --log-dir ../new",
    }
    program = Path(os.environ["PPSMOOTH_EVAL_TOOLS"]).resolve() / tool
    offline = {"HF_HUB_OFFLINE": "1", "HF_HOME": str(tmp_path), "XDG_DATA_HOME": str(tmp_path)}
    command = [program, *arguments[tool].split()]
    subprocess.run(command, cwd=tasks, env=os.environ | offline, check=True)
    table = logs.fill(drawn, tmp_path / "new", **CHOICES[name])
    assert table["score"].notna().equals(table["sampled"])
