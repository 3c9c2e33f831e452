"""Clients that behave as the manual tells users' programs to: retry, and resume."""

import concurrent.futures as futures
import contextlib
import json
import threading
from collections import Counter, defaultdict

import httpx
from websockets.exceptions import ConnectionClosed, WebSocketException
from websockets.sync.client import connect

from tests.faults.stream import CROWDED
from tests.support.service import problem, series_path
from tests.support.waiting import wait_until

# Long enough for a service to start again on a busy machine.
PATIENCE = 180
_RETRY_SECONDS = 0.15
_SEND_SECONDS = 3
_UNREAD_POINTS = 128


class Client:
    """Every answer must be a success, a 503 with Retry-After, or none at all."""

    def __init__(self, urls, rng):
        self.urls = urls
        self.rng = rng
        self.outcomes = Counter()
        self.closing = threading.Event()
        self._http = httpx.Client(trust_env=False, verify=False, timeout=_SEND_SECONDS)

    def close(self):
        self._http.close()

    def attempt(self, method, url, **options):
        """The reply's JSON, or None if it should be tried again."""
        try:
            response = self._http.request(method, url, **options)
        except httpx.TransportError:
            self.outcomes["no reply"] += 1
            return None
        if response.status_code == 200:
            return response.json()
        assert problem(response, 503)
        assert int(response.headers["retry-after"]) > 0
        self.outcomes["503"] += 1
        return None

    def persist(self, attempt, what):
        def unless_closing():
            if self.closing.is_set():
                raise futures.CancelledError
            return attempt()

        return wait_until(unless_closing, what, PATIENCE, _RETRY_SECONDS)

    def call(self, method, path, url=None, **options):
        """To `url`, or else each time to any replica."""
        return self.persist(
            lambda: self.attempt(method, (url or self.rng.choice(self.urls)) + path, **options),
            f"{method} {path}",
        )

    def ring(self, name, **params):
        page = self.call("GET", series_path(name, "/points"), params=params | {"limit": 10**6})
        return page["points"]


class Archive:
    """Every point as the service gave it back, read before it could leave the ring."""

    def __init__(self, client):
        self.points = defaultdict(list)
        self._client = client
        self._unread = Counter()

    def note(self, sizes):
        self._unread += sizes
        self.read([name for name, count in self._unread.items() if count >= _UNREAD_POINTS])

    def read(self, names=None):
        for name in list(self._unread) if names is None else names:
            known = self.points[name]
            since = {"since": known[-1]["timestamp"]} if known else {}
            found = [point for point in self._client.ring(name, **since) if not point["late"]]
            if known:
                assert found[:1] == known[-1:], f"an acknowledged point of {name} has changed"
            known += found[bool(known) :]
            del self._unread[name]


class Paced:
    """Delivers one request after another: flat out when hurried, and else slowly."""

    def __init__(self, client):
        self.client = client
        self.busy = threading.Lock()
        self._hurried = 0
        self._woken = threading.Event()
        self._racers = futures.ThreadPoolExecutor(16)

    def hurry(self, requests):
        self._hurried = requests
        self._woken.set()

    def run(self):
        with self._racers:
            while not self.client.closing.is_set():
                with self.busy:
                    self._deliver(next(self.requests))
                self._hurried -= 1
                self._woken.clear()
                self._woken.wait(0.002 if self._hurried > 0 else 0.3)


class Crowd(Paced):
    """Sends values to one series all at once, with no timestamp or key, and so never again."""

    def begin(self, bursts):
        self.requests = bursts
        self.is_acknowledged = {}

    def _deliver(self, values):
        self.is_acknowledged.update(zip(values, self._racers.map(self._post, values), strict=True))

    def _post(self, value):
        url = self.client.rng.choice(self.client.urls) + series_path(CROWDED, "/points")
        return bool(self.client.attempt("POST", url, json=value, timeout=PATIENCE))


class Sender(Paced):
    """Sends each request until it is acknowledged."""

    def __init__(self, client):
        super().__init__(client)
        self.acknowledged = 0
        self.replies_to_lose = 0
        self._racing = []

    def begin(self, requests):
        self.requests = requests
        self.sent = []
        self.archive = Archive(self.client)

    def settle(self):
        """Leave nothing in flight. A replica takes a repeat after all that it was sent before."""
        for future in self._racing:
            future.result()
        request = self.sent[-1][0]
        for url in self.client.urls:
            self.client.call("POST", request.path, url, **_options(request))
        self.archive.read()

    def _deliver(self, request):
        if self.replies_to_lose:
            # Hang up while it is being handled, or else ignore the answer.
            self._post(request, self.client.urls[0], timeout=self.client.rng.choice([0.003, 3]))
            self.replies_to_lose -= 1
        reply = self.client.persist(lambda: self._race(request), "an acknowledgement")
        size = request.sizes.total()
        assert reply["accepted"] + reply["duplicates"] + reply["late"] == size + request.late
        assert reply["late"] <= request.late
        assert reply["accepted"] == size or not request.key
        self.client.outcomes["repeated"] += bool(reply["duplicates"])
        self.sent.append((request, reply))
        self.archive.note(request.sizes)
        self.acknowledged += 1

    def _race(self, request):
        """Send to one replica, or to all at once. The slower ones go on into the next request."""
        urls, rng = self.client.urls, self.client.rng
        chosen = urls if rng.random() < 0.4 else [rng.choice(urls)]
        for future in [future for future in self._racing if future.done()]:
            self._racing.remove(future)
            future.result()
        tries = [self._racers.submit(self._post, request, url) for url in chosen]
        self._racing += tries
        replies = (future.result() for future in futures.as_completed(tries))
        return next(filter(None, replies), None)

    def _post(self, request, url, **more):
        return self.client.attempt("POST", url + request.path, **_options(request), **more)


class Subscriber:
    """Follows one websocket, and resumes after the last message's `resume_by` member."""

    def __init__(self, url, path, resume_by, start):
        self.heard = []
        self.close_codes = []
        self.position = start
        self.socket = None
        self._url = url.replace("http", "ws", 1) + path
        self._resume_by = resume_by
        self._closing = threading.Event()

    def run(self):
        while not self._closing.is_set():
            with contextlib.suppress(OSError, WebSocketException):
                self._listen()
            self.socket = None
            self._closing.wait(_RETRY_SECONDS)

    def close(self):
        self._closing.set()
        if socket := self.socket:
            socket.close()

    def _listen(self):
        with connect(f"{self._url}?after={self.position}", proxy=None) as self.socket:
            try:
                while not self._closing.is_set():
                    self._take(json.loads(self.socket.recv()))
            except ConnectionClosed as closed:
                self.close_codes.append(closed.rcvd and closed.rcvd.code)

    def _take(self, message):
        if message["type"] not in ("subscribed", "heartbeat"):
            self.heard.append(message)
        self.position = message.get(self._resume_by, self.position)


def _options(request):
    return {
        "json": request.body,
        "headers": {"Idempotency-Key": request.key} if request.key else {},
    }
