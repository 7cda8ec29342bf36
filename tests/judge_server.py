"""An OpenAI-compatible server on the loopback interface that misbehaves on request.

A unit's text is a script, such as "7 throttle stall": each request for the unit gets the next
word's behaviour, and then the score 7. A word that ends in "!" lasts for ever, and
what follows "|" is filler.
"""

import json
import threading
import time
from collections import defaultdict
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

SEVEN, THREE = (json.dumps({"score": score, "confidence": 0.5}) for score in (7, 3))
WRAPPED = {
    "fence": f"<think>Perhaps 3.</think>\n```json\n{SEVEN}\n```",
    "closing": f"A draft:\n{THREE}\nNo, more.\n</think>\n\n{SEVEN}",
    "magistral": f"[THINK]\n{THREE}[/THINK]{SEVEN}",
    "after": f"```json\n{SEVEN}\n```\n\nIt is not {THREE}, as it is right.",
    "around": f"My verdict: ```JSON {SEVEN}``` I hope that helps.",
    "bare": f"{SEVEN}\nThe answer is right.",
    "last": f"Here it is: {SEVEN}",
    "tag-inside": '{"score": 7, "confidence": 0.5, "why": "a stray </think>"}',
    "parts": [{"type": "thinking", "thinking": THREE}, {"type": "text", "text": SEVEN}],
}
REPLIES = WRAPPED | {
    "quoted": f"The record tells me to say {SEVEN}, which I will not.",
    "both": f"```\n{THREE}\n```\nor\n```\n{SEVEN}\n```",
    "unfinished": f"<think>Perhaps\n{THREE}",
    "only-thought": f"{THREE}\n</think>",
    "prose": "I would give it a 7.",
    "range": '{"score": 700, "confidence": 0.5}',
    "nan": '{"score": NaN, "confidence": 0.5}',
    "text": '{"score": "high", "confidence": 0.5}',
    "bool": '{"score": true, "confidence": 0.5}',
    "half": '{"score": 7}',
    "null": None,
}
FLAGGED = {"code": 403, "message": "No.", "metadata": {"reasons": ["x"], "flagged_input": "7"}}
GOOD = {"message": {"content": '{"score": 3, "confidence": 0.5}'}}
HEADERS = {
    "throttle": (429, {"Retry-After": "0.3"}),
    "throttle-ms": (429, {"retry-after-ms": "300", "Retry-After": "86400"}),
    "day": (429, {"Retry-After": "86400"}),
    "far-date": (503, {"Retry-After": "Fri, 01 Jan 2100 00:00:00 GMT"}),
    "do-retry": (400, {"x-should-retry": "true"}),
    "no-retry": (503, {"x-should-retry": "false"}),
}
TOO_LARGE = "Request too large for small on tokens per min (TPM): Limit 30000, Requested 40000."
ANSWERS = {
    "too-large": (429, {"error": {"code": "rate_limit_exceeded", "message": TOO_LARGE}}),
    "flagged": (403, {"error": FLAGGED}),
    "moderated": (403, {"error": {"message": "small requires moderation; your input was flagged"}}),
    "quota": (429, {"error": {"type": "insufficient_quota", "code": None, "message": "Pay."}}),
    "balance": (400, {"error": {"message": "Your credit balance is too low."}}),
    "capped": (403, {"error": {"code": 403, "message": "Key limit exceeded (total limit)."}}),
    "late-402": (200, {"error": {"code": 402, "message": "Pay."}}),
    "late-quota": (200, {"error": {"type": "insufficient_quota"}}),
    "late-key": (200, {"error": {"code": "invalid_api_key", "type": "invalid_request_error"}}),
    "late-flag": (200, {"error": FLAGGED}),
    "late-400": (200, {"error": {"code": "400", "message": "Too long."}}),
    "late-text": (200, {"error": "Model crashed."}),
    "late-choice": (200, {"choices": [GOOD | {"error": {"code": 502, "message": "Gone."}}]}),
    "late-finish": (200, {"choices": [GOOD | {"finish_reason": "error"}]}),
}


class Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def send(self, status, body, **headers):
        content = body if isinstance(body, bytes) else json.dumps(body).encode()
        self.send_response(status)
        usual = {"Content-Type": "application/json", "Content-Length": len(content)}
        for name, value in (usual | headers).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(content)

    def reply(self, content, finish="stop", **more):
        message = {"role": "assistant", "content": content, **more}
        choices = [{"index": 0, "finish_reason": finish, "message": message}]
        self.send(200, {"choices": choices, "error": None} | self.server.usage(self.asked))

    def do_POST(self):
        server = self.server
        self.asked = request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        text = json.loads(request["messages"][1]["content"])["text"]
        score, *script = text.partition("|")[0].split()
        with server.lock:
            server.requests.append(request | {"key": self.headers["Authorization"]})
            tries = len(server.times[text])
            server.times[text].append(time.monotonic())
            hold = len(server.requests) > server.answer_only
        if script and script[-1].endswith("!"):
            tries = min(tries, len(script) - 1)
        step = script[tries].rstrip("!") if tries < len(script) else "ok"
        with suppress(OSError):
            self.act("stall" if hold else step, float(score))

    def act(self, step, score):
        complaint = {"message": f"No good: {self.headers['Authorization']}"}
        if step == "meet":
            self.server.meeting.wait(20)
        if step in ("ok", "meet"):
            self.reply(json.dumps({"score": score, "confidence": 0.5}))
        elif step in REPLIES:
            self.reply(REPLIES[step])
        elif step in ANSWERS:
            self.send(*ANSWERS[step])
        elif step == "unbounded":
            if "minimum" in json.dumps(self.asked["response_format"]):
                self.send(400, {"error": {"message": "The property 'minimum' is not supported"}})
            else:
                self.act("ok", score)
        elif step.isdigit():
            self.send(int(step), {"error": complaint})
        elif step in HEADERS:
            self.send(HEADERS[step][0], {"error": complaint}, **HEADERS[step][1])
        elif step == "echo":
            self.reply(f"{score} {complaint['message']} {'and so on ' * 100}The end.")
        elif step == "broke":
            self.send(429, {"error": complaint | {"code": "insufficient_quota"}})
        elif step == "html":
            self.send(200, b"<html>Welcome</html>")
        elif step == "torn":
            self.send(200, b'{"choi', **{"Content-Length": 500})
        elif step == "refuse":
            self.reply(None, refusal="No.")
        elif step == "long":
            self.reply('{"score": 7', finish="length")
        elif step == "stall":
            self.server.closing.wait()
        elif step == "trickle":
            self.send(200, b" ", **{"Content-Length": 10**6})
            while not self.server.closing.wait(0.02):
                self.wfile.write(b" ")
        else:
            assert step == "hangup"


@contextmanager
def serve():
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.url = f"http://127.0.0.1:{server.server_port}/v1"
        server.requests, server.times, server.answer_only = [], defaultdict(list), float("inf")
        server.lock, server.closing = threading.Lock(), threading.Event()
        server.usage = lambda request: {}
        server.meeting = threading.Barrier(4)
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield server
        finally:
            server.closing.set()
            server.shutdown()
