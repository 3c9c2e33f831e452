"""Far more is sent than the service can take, while Redis answers and while it does not."""

import re
import uuid
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx

from tests.faults.service_faults import frozen
from tests.faults.stores import EmbeddedNode
from tests.support.service import problem, series_path
from tests.support.waiting import PATIENCE

MEGABYTE = 2**20
SENDERS, REQUESTS, POINTS = 48, 240, 20_000
# 2 MB, so that holding one for every sender, let alone all, would show.
BODY = b'{"values": [' + b",".join([b"1".ljust(100)] * POINTS) + b"]}"
LIMITS = f"""
store.timeout_seconds = 2
limits.bytes_in_flight = {8 * MEGABYTE}
limits.queued_points = {2 * POINTS}
"""


def megabytes(service, field):
    status = Path(f"/proc/{service.pid}/status").read_text()
    return int(re.search(rf"{field}:\s*(\d+)", status)[1]) / 1024


def flood(service):
    """The series whose request was acknowledged. Every other must be told to try again."""
    with httpx.Client(base_url=service.url, timeout=PATIENCE, trust_env=False) as http:

        def send(name):
            response = http.post(series_path(name, "/points"), content=BODY)
            if response.status_code == 200:
                return name
            assert problem(response, 503)
            assert response.headers["retry-after"]
            return None

        with ThreadPoolExecutor(SENDERS) as threads:
            return list(
                filter(None, threads.map(send, (uuid.uuid4().hex for _ in range(REQUESTS))))
            )


def test_overload_is_shed_in_bounded_memory_and_loses_nothing_acknowledged(start_service):
    service = start_service(config=LIMITS)
    service.http.post(series_path("first", "/points"), content=BODY).raise_for_status()
    Path(f"/proc/{service.pid}/clear_refs").write_text("5")  # Forgets the peak so far.
    before = megabytes(service, "VmRSS")

    with frozen(EmbeddedNode(service.data_dir).pid):
        assert flood(service) == []
    stored = flood(service)

    print(f"{megabytes(service, 'VmHWM') - before:.0f} MB more, {len(stored)} stored")
    assert megabytes(service, "VmHWM") - before < SENDERS * len(BODY) / MEGABYTE * 0.75
    assert service.metric("offbeat_requests_shed_total") > REQUESTS
    assert {service.status(name)["points"] for name in stored} == {POINTS}
