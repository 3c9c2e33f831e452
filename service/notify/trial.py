"""A trial notification, sent as a real one would be but with no store and no second attempt."""

import time

import msgspec

from service.errors import OffbeatError
from service.formats.dates import SECOND
from service.notify.bodies import TRIAL, alert, list_url
from service.notify.channels import FORMATS, new_id
from service.notify.delivery import sender_for
from service.notify.settings import Receiver


async def send_trial(receiver: Receiver, public_url: str) -> str | None:
    """Returns why the receiver did not take it, if it did not."""
    now = time.time_ns()
    if receiver.type == "alertmanager":
        ends = now + round(max(receiver.min_firing, receiver.resend_interval) * SECOND)
        labels = {"alertname": "OffbeatTest", "severity": "info"}
        body = msgspec.json.encode(
            [alert(labels, {"summary": TRIAL}, list_url(public_url), now, ends)]
        )
    else:
        body = FORMATS[receiver.type].trial(public_url, now)
    try:
        async with sender_for(receiver) as sender:
            attempt, cause = await sender.attempt(new_id(), body)
    except OffbeatError as error:
        return str(error)
    return None if attempt.outcome == "delivered" else cause
