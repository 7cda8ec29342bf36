"""An OpenAI-compatible server on the loopback interface that misbehaves on request.

A unit's text is a script, such as "7 throttle stall": each request for the unit gets the next
word's behaviour, and then the score 7. A word that ends in "!" lasts for ever.
"""

import json
import threading
import time
from collections import defaultdict
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

REPLIES = {
    "prose": "I would give it a 7.",
    "range": '{"score": 700, "confidence": 0.5}',
    "nan": '{"score": NaN, "confidence": 0.5}',
    "text": '{"score": "high", "confidence": 0.5}',
    "bool": '{"score": true, "confidence": 0.5}',
    "half": '{"score": 7}',
    "null": None,
    "fence": '<think>Perhaps 3.</think>\n```json\n{"score": 7, "confidence": 0.5}\n```',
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
        self.send(200, {"choices": [{"index": 0, "finish_reason": finish, "message": message}]})

    def do_POST(self):
        server = self.server
        request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        text = json.loads(request["messages"][1]["content"])["text"]
        score, *script = text.split()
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
        elif step.isdigit():
            self.send(int(step), {"error": complaint})
        elif step == "throttle":
            self.send(429, {"error": complaint}, **{"Retry-After": "0.3"})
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
        server.meeting = threading.Barrier(4)
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield server
        finally:
            server.closing.set()
            server.shutdown()
