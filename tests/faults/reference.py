"""What an undisturbed service makes of the same requests."""

from collections import Counter, defaultdict

import numpy as np
import pytest

from detectors.group import Group
from service.alarms.groups import observe_group
from service.alarms.state import NO_ALARMS
from tests.faults import stream
from tests.faults.clients import Archive
from tests.support.service import series_path
from tests.support.signals import nanoseconds


class Reference:
    """`events` gathers each series' (type, alarm) pairs as requests are replayed."""

    def __init__(self, service, client):
        self.events = defaultdict(list)
        self._service = service
        self._client = client
        for name in stream.SERIES:
            assert service.http.delete(series_path(name)).status_code in (204, 404)

    def check_sender(self, sender):
        """Each acknowledged point was stored once with the same scores. Returns their number."""
        archive, stored = Archive(self._client), sender.archive.points
        stamps = (point["timestamp"] for point in stored.get(stream.UNTIMED, ()))
        sizes = sum((request.sizes for request, _ in sender.sent), Counter())
        for name, count in sizes.items():
            assert_same([point["index"] for point in stored[name]], range(count), f"{name} indexes")
        for request, reply in sender.sent:
            body = request.body
            if stream.UNTIMED in request.sizes:
                body = body | {"timestamps": [next(stamps) for _ in body["values"]]}
            wanted = self._replay(request.path, body)
            if request.key:
                assert _by_series(reply) == _by_series(wanted)
            archive.note(request.sizes)
        archive.read()
        for name in sizes:
            assert_same(stored[name], archive.points[name], f"the points of {name}")
        return sizes.total()

    def check_crowd(self, crowd):
        """Whichever order won, no value is there twice, and every acknowledged one is there."""
        points = crowd.client.ring(stream.CROWDED)
        stored = Counter(point["value"] for point in points)
        acknowledged = {value for value, is_so in crowd.is_acknowledged.items() if is_so}
        assert acknowledged <= stored.keys()
        assert [value for value, count in stored.items() if count > 1] == []
        assert stored.keys() <= crowd.is_acknowledged.keys()
        body = [{"value": point["value"], "timestamp": point["timestamp"]} for point in points]
        self._replay(series_path(stream.CROWDED, "/points"), body)
        return len(points)

    def check_stored(self, client):
        """Everything that can be read of each series is the same."""
        for name in stream.SERIES:
            assert_same(client.ring(name), self._client.ring(name), f"the ring of {name}")
            alarms = f"/v1/alarms?series={name}&limit=10000"
            for path in (series_path(name), series_path(name, "/top"), alarms):
                assert client.call("GET", path) == self._client.call("GET", path)
            assert _summary(client, name) == pytest.approx(_summary(self._client, name), abs=1e-4)
        assert {"anomaly", "out_of_range"} <= {a["kind"] for _, a in self.events[stream.TIMED]}

    def check_group(self, client, points):
        """Its scores are the library's on its members' points. Its events join the others."""
        values, scores, expected = (
            np.array([[point[key] for point in points[name]] for name in stream.MEMBERS], float).T
            for key in ("value", "score", "expected")
        )
        times, path = nanoseconds(len(values)), f"/v1/groups/{stream.GROUP}"
        report = Group(stream.MEMBERS).observe(values, times, scores=scores, expected=expected)
        client.persist(lambda: client.call("GET", path)["rows"] == len(values), "the group's rows")
        rows = client.call("GET", f"{path}/points?limit=100000")["points"]
        got = np.array([row["score"] for row in rows], np.float32)
        np.testing.assert_array_equal(got, report.scores.astype(np.float32)[-len(rows) :])
        events = observe_group(NO_ALARMS, stream.GROUP, {}, report.findings).events
        assert events
        self.events[stream.GROUP] = [(e.type, e.alarm.model_dump(mode="json")) for e in events]

    def _replay(self, path, body):
        reply = self._service.http.post(path, json=body).raise_for_status().json()
        for event in reply["alarms"]:
            self.events[event["alarm"]["series"]].append((event["type"], event["alarm"]))
        return reply


def assert_same(got, wanted, what):
    """Names the first difference, which pytest is slow to find in long lists."""
    for place, (one, other) in enumerate(zip(got, wanted, strict=False)):
        assert one == other, f"{what} differ at {place}"
    assert len(got) == len(wanted), f"{what} differ in number"


def _summary(client, name):
    """Means are added up in another order, so they may differ in their last digits."""
    buckets = client.call("GET", series_path(name, "/summary"))["buckets"]
    return {(each["timestamp"], key): each[key] for each in buckets for key in each}


def _by_series(reply):
    """Series take their turns in no fixed order."""
    return reply | {"alarms": sorted(reply["alarms"], key=lambda event: event["alarm"]["series"])}
