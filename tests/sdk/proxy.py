"""A bad uplink: a proxy on loopback that spoils the requests that it is told to."""

import json
import threading
import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx

_HTML = {"Content-Type": "text/html"}
_JSON = {"Content-Type": "application/json"}

# These answer in the service's place.
PAGES = {
    "502": (502, _HTML, b"<html><h1>502 Bad Gateway</h1></html>"),
    "503": (503, _HTML, b"<html><h1>503 Service Unavailable</h1></html>"),
    "520": (520, {}, b""),
    "403": (403, _HTML, b"<html>Blocked by policy</html>"),
    "413": (413, _HTML, b"<html>Request Entity Too Large</html>"),
    "portal": (200, _HTML, b"<html>Log in to use this network</html>"),
    "stranger": (200, _JSON, b'{"ok": true}'),
    "redirect": (301, {"Location": "/elsewhere"}, b""),
}
# After "lost" and "cut", the service has acted on the request.
PASSING = ("502", "503", "520", "portal", "stranger", "dropped", "lost", "cut")
# What a client makes of each: the class, its code, and words of its message.
ERRORS = [
    ("502", "UnavailableError", "foreign_reply", "'502 Bad Gateway'"),
    ("503", "UnavailableError", "foreign_reply", "'503 Service Unavailable'"),
    ("520", "UnavailableError", "foreign_reply", "status 520"),
    ("portal", "UnavailableError", "foreign_reply", "Log in"),
    ("stranger", "UnavailableError", "foreign_reply", "not one of onebit's"),
    ("403", "AccessError", "foreign_reply", "Blocked by policy"),
    ("redirect", "OnebitError", "foreign_reply", "redirects to '/elsewhere'"),
    ("dropped", "UnavailableError", "unreachable", "No reply"),
    ("silent", "UnavailableError", "timeout", "Check the network"),
]


@dataclass
class Seen:
    time: float
    method: str
    path: str
    headers: dict
    fault: object


class Proxy(ThreadingHTTPServer):
    """Each request gets the next of `faults`, or else what `weather` returns for it.

    A fault is one of PAGES or PASSING, a page of its own, "silent", "newer", or None for none.
    """

    def __init__(self, service):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.upstream = service.client()
        self.faults = deque()
        self.weather = lambda request: None
        self.seen = []
        self.stopping = threading.Event()

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.stopping.set()
        self.shutdown()
        self.server_close()
        self.upstream.close()


class _Handler(BaseHTTPRequestHandler):
    def relay(self):
        proxy = self.server
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        headers = {name.lower(): value for name, value in self.headers.items()}
        seen = Seen(time.monotonic(), self.command, self.path, headers, None)
        seen.fault = fault = proxy.faults.popleft() if proxy.faults else proxy.weather(seen)
        proxy.seen.append(seen)
        if fault == "silent":
            proxy.stopping.wait(30)
        elif isinstance(fault, tuple) or fault in PAGES:
            self.answer(*(fault if isinstance(fault, tuple) else PAGES[fault]))
        elif fault != "dropped":
            sent = {name: value for name, value in headers.items() if name != "content-length"}
            reply = proxy.upstream.request(self.command, self.path, content=body, headers=sent)
            content = reply.content
            if fault == "newer":
                content = json.dumps(reply.json(object_hook=lambda old: old | {"new": 1})).encode()
            kept = ("content-type", "retry-after", "x-request-id")
            headers = {name: reply.headers[name] for name in kept if name in reply.headers}
            if fault != "lost":
                self.answer(reply.status_code, headers, content, is_cut=fault == "cut")

    def answer(self, status, headers, content, is_cut=False):
        self.send_response(status)
        for name, value in (headers | {"Content-Length": len(content)}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(content[: len(content) // 2] if is_cut else content)

    do_GET = do_POST = do_DELETE = relay

    def handle(self):
        with suppress(OSError, httpx.TransportError, RuntimeError):  # Either end has gone.
            super().handle()

    def log_message(self, *_):
        pass
