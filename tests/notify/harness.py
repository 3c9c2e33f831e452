"""Notifiers inside the test: on a real store, or on a clock that the test turns."""

import json
import time
from contextlib import aclosing, asynccontextmanager

from service.formats.timestamps import parse_timestamp
from service.notify.budget import Budget
from service.notify.channels import AlertMirror, MessageQueue
from service.notify.delivery import Attempt
from service.notify.ledger import Ledger
from service.notify.notifier import Notifier
from service.notify.settings import NotificationSettings, Receiver
from service.store.alarms import alarm_writes, encode_alarm
from service.store.keys import Address
from service.store.relay import event_write
from tests.alarms.makers import event
from tests.support.signals import SECOND, START
from tests.support.waiting import eventually


async def commit(store, events):
    writes = []
    for each in events:
        address, record = Address(each.alarm.series), encode_alarm(each.alarm)
        writes += alarm_writes(address, each.alarm, record, time.time_ns())
        writes.append(event_write(address, each.type, record))
    await store.database.call_many("test", writes)
    return await store.log.newest()


def brief(names):
    return [event(name, change) for name in names for change in ("raised", "resolved")]


async def until(is_so):
    async def check():
        return is_so()

    await eventually(check)


def hooks(urls, **settings):
    quick = {"group_wait": 0.01, "group_interval": 0.01} | settings
    receivers = [Receiver(name=name, url=url, **quick) for name, url in urls.items()]
    return NotificationSettings(receivers=receivers)


@asynccontextmanager
async def notifying(store, name, listener, **settings):
    async with aclosing(Notifier(store, "http://offbeat")) as notifier:
        await notifier.configure(hooks({name: listener.url}, **settings))
        yield notifier


class Timeline:
    """A channel on a clock that the test turns. It is its own sender."""

    def __init__(self, monkeypatch, kind, **settings):
        self.second, self.is_up, self.sent = 0, True, []
        settings = {"url": "http://127.0.0.1", "min_firing": 0} | settings
        self.receiver = Receiver(name="test", type=kind, **settings)
        self.ledger = Ledger(self.receiver, {}, digest_since=self.time_ns())
        channel = AlertMirror if kind == "alertmanager" else MessageQueue
        budget = Budget(self.receiver.per_week or 0)
        self.channel = channel(self.receiver, "http://x", self, self, self.ledger, [], None, budget)
        for module in ("channels", "delivery"):
            monkeypatch.setattr(f"service.notify.{module}.time", self)

    def monotonic(self):
        return self.second

    def time_ns(self):
        return (START + self.second) * SECOND

    async def save(self, **changes):
        pass

    async def post(self, message_id, body):
        if not self.is_up:
            return Attempt("failed", 3600)
        self.sent.append((self.second, json.loads(body)))
        return Attempt("delivered")

    async def wait(self, seconds, *events, is_up=True, step=1):
        self.is_up = is_up
        for each in events:
            self.ledger.note(each)
        for _ in range(0, seconds, step):
            await self.channel.send_due()
            self.second += step

    def alerts(self):
        """When each was sent, its severity, and the second at which it ends."""
        return [
            (second, each["labels"]["severity"], parse_timestamp(each["endsAt"]) // SECOND - START)
            for second, alerts in self.sent
            for each in alerts
        ]
