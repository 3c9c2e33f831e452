"""A real HTTP server on loopback that stands where a user's webhook would."""

import json
import threading
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.support.waiting import wait_until

SECRET = "whsec_" + "A" * 32


@dataclass
class Request:
    path: str
    headers: dict
    body: bytes
    status: int

    @property
    def json(self):
        return json.loads(self.body)


class Listener:
    """Answers with `answer(body)`, which gives a status or (status, headers)."""

    def __init__(self, answer=lambda body: 200):
        self.answer = answer
        self.requests = []
        listener = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                size = int(self.headers["content-length"])
                body = self.rfile.read(size)
                if len(body) < size:
                    return  # The sender was killed part way, and no real server takes that.
                answer = listener.answer(body)
                status, headers = answer if isinstance(answer, tuple) else (answer, {})
                received = {name.lower(): value for name, value in self.headers.items()}
                listener.requests.append(Request(self.path, received, body, status))
                self.send_response(status)
                for name, value in (headers | {"content-length": "0"}).items():
                    self.send_header(name, value)
                self.end_headers()

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self._server.handle_error = lambda *_: None
        self.url = f"http://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def delivered(self, path=None):
        return [r for r in self.requests if r.status == 200 and path in (None, r.path)]

    def heard(self, news="raised", path=None):
        """The alarms of all the notifications of one type that were taken."""
        bodies = [request.json for request in self.delivered(path)]
        return [a for b in bodies if b["type"] == f"alarms.{news}" for a in b["data"]["alarms"]]

    def wait_for(self, series, news="raised", path=None):
        return wait_until(
            lambda: [alarm for alarm in self.heard(news, path) if alarm["series"] == series],
            f"a notification that {series} was {news}",
        )
