"""Making series fail together, in a service whose valid range is 0 to 10."""

import itertools

from tests.support.signals import START

_hours = itertools.count()


def fresh_time():
    """Hours from that of any other outage, so that tests do not join each other's incidents."""
    return START + 3 * 3600 * next(_hours)


def send(service, names, value, at, *, apart=1, **params):
    points = [
        {"series": name, "value": value, "timestamp": at + n * apart}
        for n, name in enumerate(names)
    ]
    reply = service.http.post("/v1/points", json=points, params=params)
    return [event["alarm"] for event in reply.raise_for_status().json()["alarms"]]


def outage(service, prefix, count, *, labels=None, at=None, **options):
    """The last name fails first. Returns the names in order of onset."""
    names = [f"{prefix}/{n:03}" for n in reversed(range(count))]
    for name in names if labels else ():
        service.configure(name, labels=labels)
    send(service, names, 99, fresh_time() if at is None else at, **options)
    return names


def incidents_of(service, prefix, **params):
    found = service.every("incidents", "/v1/incidents", **params)
    return [each for each in found if each["first"].startswith(prefix)]


def post(service, path, **body):
    return service.http.post(path, json=body).raise_for_status().json()
