"""Drives the known stream through a deployment, and compares with an undisturbed service."""

import contextlib
import random
import time
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import dropwhile

from websockets.exceptions import InvalidStatus

from tests.faults import stream
from tests.faults.clients import PATIENCE, Client, Crowd, Sender, Subscriber
from tests.faults.reference import Reference, assert_same
from tests.support.service import next_event, series_path
from tests.support.waiting import wait_until


class Trial:
    """`urls` are where clients go: the replicas themselves, unless a proxy is in front."""

    def __init__(self, deployment, undisturbed, seed, urls=None):
        self.store, self.replicas = deployment.store, deployment.replicas
        self.rng = random.Random(seed)
        self.totals = Counter()
        self._webhook = deployment.webhook
        self._undisturbed = undisturbed
        self._seed = seed
        self._urls = urls or [replica.url for replica in self.replicas]
        self._threads = ThreadPoolExecutor(16)
        self._running = []
        self._clients = []
        self._follower = None
        self.client = self._new_client(self._urls)
        self.senders = [Sender(self._new_client(self._urls)) for _ in stream.streams(seed)]
        self._crowd = Crowd(self._new_client(self._urls))
        self.subscribers = [Subscriber(at, "/v1/alarms/stream", "cursor", 0) for at in self._urls]

    def __enter__(self):
        self.begin()
        for each in (*self.senders, self._crowd, *self.subscribers):
            self._running.append(self._threads.submit(each.run))
        return self

    def __exit__(self, *_):
        for client in self._clients:
            client.closing.set()
        for subscriber in [*self.subscribers, self._follower]:
            subscriber.close()
        self._threads.shutdown()
        for client in self._clients:
            client.close()

    def run(self, faults):
        """Inflict each fault while requests are in flight and a timer is about to fire."""
        self.advance(1)
        for fault in faults:
            print(time.strftime("%T"), fault.__name__)
            self._start_timer()
            self.advance(self.rng.randint(1, 3))
            time.sleep(self.rng.uniform(0, 0.03))
            fault(self)
            self.store.settle()
            self.wait_for_readiness(200)
            self.advance(2)
            self.totals["faults"] += 1
        with self.paused():
            self.verify()
        return self.totals + sum((sender.client.outcomes for sender in self.senders), Counter())

    def begin(self):
        """Start the stream again, with other values. The store must be empty."""
        seed = f"{self._seed} {self.totals['faults']}"
        for sender, requests in zip(self.senders, stream.streams(seed), strict=True):
            sender.begin(requests)
        self._crowd.begin(stream.bursts(seed))
        self.client.call("PUT", f"/v1/groups/{stream.GROUP}", json={"series": stream.MEMBERS})
        self._timers = []
        self._was_emptied = self._follower is not None
        self._webhook.requests.clear()
        for subscriber in self.subscribers:
            subscriber.heard.clear()
        if self._was_emptied:
            self._follower.close()
        path = series_path(stream.TIMED, "/stream")
        self._follower = Subscriber(self._urls[-1], path, "index", -1)
        self._running.append(self._threads.submit(self._follower.run))

    def wait(self, condition, what):
        """As `wait_until`, but a client's failure ends the wait."""

        def checked():
            for future in self._running:
                if future.done():
                    future.result()
            return condition()

        return wait_until(checked, what, PATIENCE, interval=0.05)

    def advance(self, requests):
        """Wait until every sender has had so many more acknowledged."""
        goals = {sender: sender.acknowledged + requests for sender in self.senders}
        self.hurry()
        self.wait(lambda: all(s.acknowledged >= goal for s, goal in goals.items()), "progress")

    def hurry(self):
        for sender in self.senders:
            sender.hurry(12)
        self._crowd.hurry(3)

    def wait_for_readiness(self, status):
        for replica in self.replicas:
            ask = replica.http.get
            self.wait(lambda ask=ask: ask("/readyz").status_code == status, f"/readyz {status}")

    def wait_for_refusals(self):
        """Every replica is alive and says that it is not ready, and a sender has had a 503."""
        before = self._refusals()
        self.wait_for_readiness(503)
        self.wait(lambda: self._refusals() > before, "a 503")
        assert all(replica.get("/healthz") for replica in self.replicas)

    @contextlib.contextmanager
    def paused(self):
        with contextlib.ExitStack() as locks:
            for each in (self._crowd, *self.senders):
                self.wait(partial(each.busy.acquire, timeout=1), "a sender to finish")
                locks.callback(each.busy.release)
            for sender in self.senders:
                sender.settle()
            yield

    def verify(self):
        """While paused: all that was stored and told is what an undisturbed service gives."""
        reference = Reference(self._undisturbed, self._new_client([self._undisturbed.url]))
        points = sum(map(reference.check_sender, self.senders)) + reference.check_crowd(self._crowd)
        self.totals.update(points=points)
        reference.check_stored(self.client)
        reference.check_group(self.client, self.senders[-1].archive.points)
        self._compare_events(reference.events)
        self._compare_followed_points()

    def _compare_events(self, wanted):
        for name in self._timers:
            path = f"/v1/alarms?series={name}"
            (alarm,) = self.wait(lambda p=path: self.client.call("GET", p)["alarms"], "a timer")
            wanted[name] = [("raised", alarm)]
        newest = self.client.persist(self._newest_cursor, "the log's end")
        logs = [self._heard_by(subscriber, newest) for subscriber in self.subscribers]
        for log in logs[1:]:
            assert_same(log, logs[0], "what subscribers heard")
        heard = defaultdict(list)
        for event in logs[0]:
            heard[event["alarm"]["series"]].append((event["type"], event["alarm"]))
        for name in heard.keys() | wanted.keys():
            assert_same(heard[name], wanted[name], f"the events of {name}")
        self._compare_notifications([alarm for events in wanted.values() for _, alarm in events])
        self.totals.update(events=len(logs[0]), timers=len(self._timers))

    def _compare_notifications(self, alarms):
        """Each loud alarm is told, and its end, which a brief one's first notification has."""
        heard = self._webhook.heard
        loud = _ids(alarm for alarm in alarms if not alarm["silenced"])
        self.totals.update(quiet=len(_ids(alarms) - loud))
        self.wait(lambda: loud <= _ids(heard()), "notifications")
        ended = loud & _ids(alarms, "resolved")
        self.wait(lambda: ended <= _ids(heard() + heard("resolved"), "resolved"), "alarms' ends")

    def _heard_by(self, subscriber, newest):
        """Its events. It is told of a gap first if Redis was emptied, and else never."""
        self.wait(lambda: subscriber.position == newest, "a subscriber to catch up")
        events = list(dropwhile(lambda message: message["type"] == "gap", subscriber.heard))
        assert (len(events) < len(subscriber.heard)) == self._was_emptied
        assert all(event["type"] != "gap" for event in events)
        return events

    def _compare_followed_points(self):
        points = self.senders[0].archive.points[stream.TIMED]
        self.wait(lambda: self._follower.position == points[-1]["index"], "the last point")
        wanted = [{"type": "point"} | point for point in points]
        assert_same(self._follower.heard, wanted, "the points on the websocket")

    def _newest_cursor(self):
        with contextlib.suppress(InvalidStatus), self.replicas[0].subscribe() as socket:
            return next_event(socket, ["subscribed"])["cursor"]
        return None

    def _start_timer(self):
        self._timers.append(name := f"timer/{self.totals['faults']}")
        self.client.call("POST", series_path(name, "/points"), json={"value": 1, "timestamp": 1e9})

    def _refusals(self):
        return sum(sender.client.outcomes["503"] for sender in self.senders)

    def _new_client(self, urls):
        self._clients.append(Client(urls, random.Random(f"{self._seed} {len(self._clients)}")))
        return self._clients[-1]


def _ids(alarms, state=None):
    return {alarm["id"] for alarm in alarms if state in (None, alarm["state"])}
