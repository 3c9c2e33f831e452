"""A service in which a value out of range raises an alarm at once, with no warm-up."""

import json

BOUNDED = """
[[series]]
match = "*"
valid_range = [0, 10]
no_data_after = 0
train = 100000
"""


def receiver(name, url, **settings):
    """A `[[notifications.receivers]]` table for the series under `name`/, which hardly waits."""
    quick = {"series": f"{name}/*", "group_wait": 0.05, "group_interval": 0.05}
    table = {"name": name, "url": url} | quick | settings
    lines = [f"{key} = {json.dumps(value)}" for key, value in table.items()]
    return "\n".join(["[[notifications.receivers]]", *lines, ""])


def fail(service, series):
    [event] = service.send(series, [99])["alarms"]
    return event["alarm"]


def recover(service, series):
    events = service.send(series, [5] * 500)["alarms"]
    assert events[-1]["type"] == "resolved"
