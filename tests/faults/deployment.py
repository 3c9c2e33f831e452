"""A store, the replicas of the service on it, and a webhook that they notify."""

import contextlib
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from tests.faults import stream
from tests.faults.stores import Embedded
from tests.notify.listener import Listener
from tests.support.service import Service


class Deployment(NamedTuple):
    store: contextlib.ExitStack
    replicas: list[Service]
    webhook: Listener


@contextlib.contextmanager
def deploy(folder, store):
    """Two workers on an embedded server, or two replicas on any other store."""
    with contextlib.ExitStack() as stack:
        webhook = stack.enter_context(Listener())
        stack.enter_context(store)
        config = f"""
        log_format = "json"
        sharing.min_series = 1
        store.timeout_seconds = 1.5
        store.wait_replicas = {store.wait_replicas}
        [[notifications.receivers]]
        name = "webhook"
        url = "{webhook.url}"
        group_wait = 0.2
        group_interval = 0.2
        {stream.RULES}
        """
        if isinstance(store, Embedded):
            replicas = [Service(folder, "--workers", 2, config=config)]
            store.adopt(replicas[0])
        else:
            options = ("--redis-url", store.url)
            replicas = [Service(folder / name, *options, config=config) for name in "ab"]
        for replica in replicas:
            stack.callback(replica.close)
        with ThreadPoolExecutor() as threads:
            list(threads.map(Service.start, replicas))
        yield Deployment(store, replicas, webhook)
        for replica in replicas:
            assert "Traceback" not in replica.output
