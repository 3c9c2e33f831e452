"""A real `offbeat serve`, and short ways to talk to it."""

import contextlib
import json
from pathlib import Path
from urllib.parse import quote

import httpx
from prometheus_client.parser import text_string_to_metric_families
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

from service.store.embedded import EmbeddedServer, FolderInUseError
from tests.support.processes import OFFBEAT, Process, free_port
from tests.support.waiting import PATIENCE


def series_path(name, tail=""):
    return f"/v1/series/{quote(name, safe='')}{tail}"


class Service(Process):
    """`args` are further flags, `config` is the text of a TOML file, `token` is sent by `http`."""

    def __init__(self, folder, *args, config=None, env=None, token=None, port=None):
        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        port = port or free_port()
        self.data_dir = folder / "data"
        command = [*OFFBEAT, "serve", "--port", port, "--data-dir", self.data_dir, *args]
        if config is not None:
            (folder / "offbeat.toml").write_text(config)
            command += ["--config", folder / "offbeat.toml"]
        super().__init__(command, folder / "offbeat.log", port=port, env=env)
        self.url = f"http://127.0.0.1:{port}"
        self.headers = {"Authorization": f"Bearer {token}"} if token else {}
        self.http = httpx.Client(
            base_url=self.url, headers=self.headers, timeout=PATIENCE, trust_env=False
        )

    def is_ready(self):
        try:
            return super().is_ready() and self.http.get("/readyz").status_code == 200
        except httpx.TransportError:
            return False

    def close(self):
        self.http.close()
        super().close()
        if (self.data_dir / "valkey.lock").exists():
            self._stop_orphaned_store()

    def _stop_orphaned_store(self):
        """A killed service leaves its embedded server running, in a group of its own."""
        server = EmbeddedServer(self.data_dir)
        if server.pid is not None:
            with contextlib.suppress(FolderInUseError), server:
                pass

    def get(self, path, **params):
        """The JSON of a request that must succeed."""
        return _json(self.http.get(path, params=params or None))

    def send(self, name, values, timestamps=None, **params):
        """Post values to one series and return the reply, which must be a success."""
        body = {"values": [None if value != value else float(value) for value in values]}
        if timestamps is not None:
            body["timestamps"] = [int(timestamp) for timestamp in timestamps]
        return _json(self.http.post(series_path(name, "/points"), json=body, params=params))

    def configure(self, name, **config):
        return _json(self.http.put(series_path(name), json=config))

    def status(self, name):
        return self.get(series_path(name))

    def points(self, name, **params):
        return self.every("points", series_path(name, "/points"), **params)

    def alarms(self, **params):
        return self.every("alarms", "/v1/alarms", **params)

    def every(self, key, path, **params):
        """The items of all pages of a list."""
        page = self.get(path, **params)
        items = page[key]
        while page["next"] is not None:
            page = self.get(path, **params | {"cursor": page["next"]})
            items += page[key]
        return items

    def metric(self, name, **labels):
        """The sum of the samples on /metrics that have this name and these labels."""
        families = text_string_to_metric_families(self.http.get("/metrics").text)
        samples = [sample for family in families for sample in family.samples]
        return sum(
            s.value for s in samples if s.name == name and labels.items() <= s.labels.items()
        )

    def subscribe(self, path="/v1/alarms/stream", **options):
        """A websocket, as a context manager."""
        defaults = {"additional_headers": self.headers, "open_timeout": PATIENCE, "proxy": None}
        defaults["max_queue"] = None  # Or unread messages would hold up the closing handshake.
        return connect(f"ws://127.0.0.1:{self.port}{path}", **defaults | options)


def _json(response):
    assert response.is_success, f"{response.status_code}: {response.text}"
    return response.json()


def next_event(socket, types=("raised", "updated", "resolved")):
    """The next message on a websocket whose type is one of `types`."""
    while True:
        message = json.loads(socket.recv(PATIENCE))
        if message["type"] in types:
            return message


def read_until_closed(socket):
    """The remaining messages of a websocket, and its close code."""
    messages = []
    try:
        while True:
            messages.append(json.loads(socket.recv(PATIENCE)))
    except ConnectionClosed as closed:
        return messages, closed.rcvd and closed.rcvd.code


def problem(response, status):
    """The `detail` of a reply that must be problem details with this status."""
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    assert response.json()["status"] == status
    return response.json()["detail"]
