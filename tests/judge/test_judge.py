"""The judge against a loopback server that throttles, stalls and answers badly."""

import pickle
import shutil
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from judge_server import WRAPPED, serve

from ppsmooth import DataWarning, InputError
from ppsmooth.judge import Endpoint, Prompt, score
from ppsmooth.judge import _run as _judge_run

pytestmark = pytest.mark.filterwarnings("error::ppsmooth.DataWarning")
KEY = "made-up-key-for-tests"
SAMPLE = Path(__file__).parents[1] / "judge_cache_v1.sqlite"


@pytest.fixture
def server(monkeypatch):
    with serve() as server:
        monkeypatch.setenv("OPENAI_API_KEY", KEY)
        monkeypatch.setenv("OPENAI_BASE_URL", server.url)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield server


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    monkeypatch.setattr(_judge_run, "_FIRST_PAUSE", 0.001)


def judged(texts, judge=None, **options):
    options = dict(columns="text", cache=None, progress=False) | options
    return score(pd.DataFrame({"text": texts}), judge or Endpoint("small"), **options)


def test_the_request_holds_the_frozen_prompt_and_only_the_named_columns(server, capsys):
    data = pd.DataFrame({"text": ["3", "1 ok é", "3"], "rating": [5, 4, None]}, index=[9, 9, 2])
    prompt = Prompt("Is it {fluent}?", 1, 5)
    endpoint = Endpoint("small", prompt, base_url=server.url, options={"temperature": 0})
    table = score(data, endpoint, columns="text", cache=None, name="fluency")
    assert table["fluency"].tolist() == [3, 1, 3]
    assert table["fluency_confidence"].tolist() == [0.5] * 3
    assert table[["text", "rating"]].equals(data) and data.shape == (3, 2)
    assert {request["messages"][1]["content"] for request in server.requests} == {
        '{"text": "3"}',
        '{"text": "1 ok é"}',
    }
    for request in server.requests:
        assert request["messages"][0] == {"role": "system", "content": prompt.text}
        assert request["response_format"]["json_schema"]["strict"]
        assert (request["temperature"], request["key"]) == (0, f"Bearer {KEY}")
    assert "2/2" in capsys.readouterr().err


@pytest.mark.parametrize("low, high", [(0, 100), (1, 5), (0, 1), (-25, 0), (0.25, 0.3), (0, 10**6)])
def test_the_schema_allows_the_scale_and_nothing_else(server, low, high):
    judged([str(low)], Endpoint("small", Prompt(low=low, high=high)))
    fields = server.requests[0]["response_format"]["json_schema"]["schema"]["properties"]
    for field, ends in [(fields["score"], (low, high)), (fields["confidence"], (0, 1))]:
        assert (field["minimum"], field["maximum"]) == ends
        if field["type"] != "integer":  # llama.cpp ignores the bounds of any other number
            assert (min(field["enum"]), max(field["enum"])) == ends
            assert 10 < len(field["enum"]) <= 101


def test_a_server_that_refuses_bounds_is_asked_without(server):
    table = judged([f"{k} unbounded!" for k in range(5)], concurrency=1, retries=0)
    assert table["judge"].tolist() == list(range(5)) and len(server.requests) == 6


def counting(limit, kept):
    """Count three characters as a token, and cut as Ollama does."""

    def usage(request):
        tokens = sum(len(message["content"]) for message in request["messages"]) // 3
        read = tokens if tokens <= limit else kept
        return {"usage": {"prompt_tokens": read}, "system_fingerprint": "fp_ollama"}

    return usage


@pytest.mark.parametrize("limit, kept", [(2048, 2048), (2047, 1026), (3000, 3000)])
@pytest.mark.parametrize("filler", ["words ", "天気がいい。"])
def test_a_prompt_that_was_cut_is_a_failure_and_is_not_cached(
    server, tmp_path, limit, kept, filler
):
    texts = [f"7 |{filler * int(limit * share / 2)}" for share in (0.1, 0.8, 1, 3, 20)]
    server.usage = counting(limit, kept)
    with pytest.warns(DataWarning, match=f"3 rows of 5.*cut the prompt short, to {kept:,} tokens"):
        table = judged(texts, cache=tmp_path / "cache")
    assert table["judge"].notna().tolist() == [True, True, False, False, False]
    server.usage, before = counting(10**6, None), len(server.requests)
    assert (judged(texts, cache=tmp_path / "cache")["judge"] == 7).all()
    assert len(server.requests) >= before + 3


def test_a_prompt_that_fits_is_never_called_cut(server):
    server.usage = counting(10**6, None)
    # Some of these counts are round, and single letters put others under the floor.
    texts = [f"7 |{'abc' * k}" for k in range(40, 170)] + ["7 |" + "a " * 900, "7 |" + "-" * 9000]
    assert (judged(texts)["judge"] == 7).all()
    assert len(texts) < len(server.requests) < 1.1 * len(texts)


def test_requests_overlap(server):
    # The server answers these only once all four have arrived.
    table = judged([f"{k} meet!" for k in range(4)], concurrency=4, retries=0)
    assert table["judge"].tolist() == [0, 1, 2, 3]


def test_passing_faults_are_retried(server):
    faults = ["prose", "range", "nan", "text", "bool", "half", "null", "html", "torn", "hangup"]
    faults += ["408", "429", "500", "503", "throttle", "late-text", "late-choice", "late-finish"]
    faults += ["throttle-ms", "do-retry", "quoted", "both", "unfinished", "only-thought"]
    table = judged([f"7 {fault}" for fault in faults])
    assert (table["judge"] == 7).all() and (table["judge_error"] == "").all()
    assert [len(server.times[f"7 {fault}"]) for fault in faults] == [2] * len(faults)
    assert np.diff(server.times["7 throttle"]) >= 0.3 <= np.diff(server.times["7 throttle-ms"])


def test_a_verdict_is_found_beside_reasoning_and_prose(server):
    table = judged([f"7 {form}!" for form in WRAPPED], retries=0)
    assert table["judge"].tolist() == [7] * len(WRAPPED)


def test_a_rejected_reply_is_shown_without_the_key(server):
    with pytest.raises(
        InputError, match=r"model wrote '1.0 No good: Bearer \[key\].*The end.' \(2\)"
    ):
        judged(["1 echo!", "2 echo!"], retries=0)


def test_a_wait_of_a_day_ends_the_run(server):
    with pytest.raises(InputError, match="a wait of 24 hours.*were not tried"):
        judged([f"{k} day!" for k in range(50)], concurrency=1, patience=3)
    assert len(server.requests) == 3


@pytest.mark.parametrize("fault", ["stall", "trickle"])
def test_a_stalled_request_times_out(server, fault):
    endpoint = Endpoint("small", timeout=0.5)
    with pytest.raises(InputError, match="no whole answer within 0.5 seconds"):
        judged([f"7 {fault}!"], endpoint, retries=0)
    assert judged([f"7 {fault}"], endpoint)["judge"][0] == 7


def test_lasting_faults_are_reported_and_never_scored(server, tmp_path):
    lasting = {
        "7 prose!": ("not JSON with a score and a confidence; the model wrote 'I would give", 3),
        "7 too-large!": ("Request too large", 1),
        "7 no-retry!": ("HTTP 503", 1),
        "7 far-date!": ("asks for a wait of", 1),
        "7 range!": ("700 is outside 0 to 100", 3),
        "7 500!": ("HTTP 500", 3),
        "7 hangup!": ("connection failed", 3),
        "7 400!": ("HTTP 400: No good: Bearer [key]", 1),
        "7 flagged!": ("HTTP 403: No.", 1),
        "7 moderated!": ("input was flagged", 1),
        "7 late-flag!": ("HTTP 403: No.", 1),
        "7 late-400!": ("HTTP 400: Too long.", 1),
        "7 late-text!": ("Model crashed.", 3),
        "7 refuse!": ("declined", 1),
        "7 long!": ("token limit", 1),
    }
    for run in (1, 2):
        with pytest.warns(DataWarning, match="no score to 15 rows of 16") as caught:
            table = judged([*lasting, "7"], retries=2, cache=tmp_path / "cache")
        assert table["judge"].notna().tolist() == [False] * 15 + [True]
        for row, (text, (reason, tries)) in enumerate(lasting.items()):
            assert reason in table["judge_error"][row]
            assert len(server.times[text]) == run * tries
    assert len(server.times["7"]) == 1
    kept = table.to_csv() + str(caught[0].message) + repr(Endpoint("small"))
    files = b"".join(path.read_bytes() for path in tmp_path.iterdir())
    assert KEY.encode() not in kept.encode() + files + pickle.dumps(Endpoint("small"))


@pytest.mark.parametrize(
    "fault, message",
    [("404", "base URL")]
    + [(fault, "OPENAI_API_KEY") for fault in ("401", "403", "late-key")]
    + [
        (fault, "out of credit")
        for fault in ("broke", "quota", "balance", "capped", "late-402", "late-quota")
    ],
)
def test_a_fault_of_the_whole_run_stops_it_at_once(server, fault, message):
    with pytest.raises(InputError, match=message) as caught:
        judged([f"{k} {fault}!" for k in range(50)], concurrency=2)
    assert len(server.requests) <= 2
    assert KEY not in str(caught.value) and caught.value.__context__ is None


def test_failures_in_a_row_stop_the_spending(server):
    with pytest.raises(InputError, match="scored no row.*45 were not tried"):
        judged([f"{k} prose!" for k in range(50)], concurrency=1, retries=0, patience=5)
    assert len(server.requests) == 5


def test_a_block_of_bad_rows_does_not_stop_the_run():
    with pytest.warns(DataWarning, match="30 rows of 100"):
        table = judged(range(100), lambda unit: 1 / (unit["text"] >= 30))
    assert table["judge"][30:].notna().all()


def test_the_cache_is_keyed_by_model_prompt_and_unit(server, tmp_path):
    def sent(texts, *judge, **options):
        before = len(server.requests)
        table = judged(texts, *judge, cache=tmp_path / "new" / "cache", **options)
        assert table["judge"].tolist() == [float(text) for text in texts]
        return len(server.requests) - before

    assert sent(["1", "2", "1"]) == 2
    assert sent(["3", "2", "1"]) == sent([3.0, 2.0, 4.0]) == 1
    assert sent(["1"], Endpoint("small", timeout=5)) == 0
    assert sent(["1"], Endpoint("large")) == 1
    assert sent(["1"], Endpoint("small", Prompt("Another."))) == 1
    assert sent(["1"], Endpoint("small", Prompt(high=10))) == 1
    assert sent(["1"], Endpoint("small", options={"temperature": 1})) == 1
    assert sent(["1"], version="2") == 1


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("stop", ["SIGKILL", "SIGINT"])
def test_a_stopped_run_resumes_and_pays_for_nothing_twice(server, tmp_path, stop):
    data, cache = tmp_path / "units.csv", tmp_path / "cache"
    pd.DataFrame({"text": range(40)}).to_csv(data, index=False)
    program = (
        "import signal, sys; from ppsmooth.judge import Endpoint, score;"
        "signal.signal(signal.SIGINT, signal.default_int_handler);"
        "score(sys.argv[1], Endpoint('small'), columns='text', cache=sys.argv[2], concurrency=3)"
    )
    server.answer_only = 15
    with subprocess.Popen([sys.executable, "-c", program, data, cache]) as process:
        while len(server.requests) < 18 and process.poll() is None:
            time.sleep(0.01)
        process.send_signal(getattr(signal, stop))
        server.closing.set()
    assert process.returncode == -getattr(signal, stop)
    answered = {request["messages"][1]["content"] for request in server.requests[:15]}
    server.answer_only, before = float("inf"), len(server.requests)
    table = score(data, Endpoint("small"), columns="text", cache=cache, progress=False)
    assert table["judge"].tolist() == list(range(40))
    again = [request["messages"][1]["content"] for request in server.requests[before:]]
    assert len(again) == 25 and not answered & set(again)


def length(unit):
    return len(unit["text"])


def test_a_cache_of_version_1_still_opens(server, tmp_path):
    # Never regenerate the sample: it stands for the caches that users have paid for.
    cache = shutil.copy(SAMPLE, tmp_path)
    texts = ["12", "34.5 ok é"]
    table = judged(texts, Endpoint("small", options={"temperature": 0}), cache=cache)
    assert table[["judge", "judge_confidence"]].to_numpy().tolist() == [[12, 0.5], [34.5, 0.5]]
    assert not server.requests

    def changed(unit):
        return -1

    changed.__qualname__ = "length"
    assert judged(texts, changed, cache=cache, version="1")["judge"].tolist() == [2, 9]


@pytest.mark.parametrize(
    "change, message",
    [
        ("PRAGMA user_version = 2", "newer release"),
        ("PRAGMA application_id = 0", "another program"),
        (None, "Cannot use"),
    ],
)
def test_another_file_is_left_untouched(tmp_path, change, message):
    cache = Path(shutil.copy(SAMPLE, tmp_path))
    if change:
        with closing(sqlite3.connect(cache)) as database:
            database.execute(change)
    else:
        cache.write_text("id,label\n" * 100)
    before = cache.read_bytes()
    with pytest.raises(InputError, match=message):
        judged(["a"], length, cache=cache, version="1")
    assert cache.read_bytes() == before


def test_functions_of_every_kind(tmp_path):
    async def later(unit):
        return {"score": np.float32(2), "confidence": 1}

    options = dict(cache=tmp_path / "cache", version="1")
    assert judged(["abc"], later, **options).iloc[0].tolist() == ["abc", 2, 1, ""]
    assert judged(["abc"], length, **options)["judge"][0] == 3
    arrays = [np.r_[np.zeros(999), k, np.zeros(999)] for k in (1, 2)]
    assert judged(arrays, lambda unit: unit["text"].sum())["judge"].tolist() == [1, 2]


def test_a_function_is_retried_and_its_secrets_are_cut(monkeypatch):
    monkeypatch.setenv("SOME_TOKEN", KEY)
    calls = []

    def flaky(unit):
        calls.append(unit["text"])
        if unit["text"] == "never" or (unit["text"] == "once" and calls.count("once") == 1):
            raise ConnectionError(f"refused {KEY}")
        return None if unit["text"] == "none" else 1

    with pytest.warns(DataWarning, match="2 rows of 3"):
        table = judged(["once", "never", "none"], flaky, retries=1)
    errors = ["", "ConnectionError: refused [key]", "the score is not a number"]
    assert table["judge_error"].tolist() == errors and len(calls) == 6


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: judged(["a"], length, columns="txet"), "did you mean 'text'"),
        (lambda: judged(["a"], length, columns=[]), "No columns"),
        (lambda: judged([], length), "no rows"),
        (lambda: judged(["a"], length, name="text"), "already has a column"),
        (lambda: judged(["a"], length, cache="unused"), "needs a version"),
        (lambda: judged(["a"], length, concurrency=0), "concurrency is 0"),
        (lambda: judged(["a"], length, retries=-1), "retries is -1"),
        (lambda: judged(["a"], "small"), "Endpoint or a function"),
        (lambda: Endpoint("small", "Rate it."), "must be a Prompt"),
        (lambda: Endpoint("small", key_variable=KEY), "name in capitals"),
        (lambda: Endpoint("small", options={"stream": True}), "sets 'stream'"),
        (lambda: Endpoint("small", base_url="v1"), "no web address"),
        (lambda: Endpoint("small", options={"stop": {"."}}), "not JSON"),
        (lambda: Prompt(low=5, high=1), "no range"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_a_local_server_needs_no_key_but_the_client_is_needed(server, monkeypatch):
    monkeypatch.delenv("OPENAI_API_KEY")
    assert judged(["1"])["judge"][0] == 1
    monkeypatch.setitem(sys.modules, "openai", None)
    with pytest.raises(InputError, match="pip install openai"):
        judged(["1"])
    monkeypatch.delenv("OPENAI_BASE_URL")
    with pytest.raises(InputError, match="There is no key"):
        judged(["1"])
