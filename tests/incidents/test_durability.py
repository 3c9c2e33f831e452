"""Incidents through replicas, crashes and backups."""

import pytest

from service.store import backup, backup_file
from service.store.incidents import IncidentLease, IncidentWrites
from service.store.keys import shared
from service.store.store import Store
from tests.incidents.outages import fresh_time, incidents_of, outage, post
from tests.notify.setups import BOUNDED
from tests.support.waiting import wait_until

pytestmark = pytest.mark.anyio


async def test_incidents_are_the_same_on_replicas_after_a_crash_and_from_a_backup(
    start_service, redis_url, shared_redis, tmp_path
):
    first, second = (start_service("--redis-url", redis_url, config=BOUNDED) for _ in range(2))
    at = fresh_time()
    outage(second, "pump", 300, at=at)
    [incident] = wait_until(
        lambda: [each for each in incidents_of(first, "pump") if each["alarm_count"] == 300]
    )
    path = f"/v1/incidents/{incident['id']}"
    post(first, f"{path}/acknowledge", by="night")
    post(second, f"{path}/notes", text="The breaker")
    assert first.get(path) == second.get(path)

    first.kill()
    outage(second, "pump/more", 5, at=at + 200)
    wait_until(lambda: second.get(path, limit=1)["alarm_count"] == 305, interval=0.1)
    whole = second.get(path)
    assert (whole["acknowledged"]["by"], len(whole["notes"])) == ("night", 1)

    async with Store(redis_url) as store:
        with backup_file.writing(tmp_path / "backup") as write:
            async for record in backup.dump(store):
                write(record)
        shared_redis.client.flushall()
        assert incidents_of(second, "pump") == []
        records = backup_file.read(tmp_path / "backup")
        assert all([done async for _, done in backup.restore(store, records, replace=False)])
    wait_until(lambda: second.http.get(path).json() == whole, interval=0.2)
    assert len(incidents_of(second, "pump")) == 1

    second.http.delete("/v1/series", params={"confirm": 305}).raise_for_status()
    kept = [shared(name) for name in ("notes", "acknowledgements", "alarm-onsets", "incidents")]
    kept += [shared("incident-members"), shared(f"incident-alarms:{incident['id']}")]
    wait_until(lambda: not shared_redis.client.exists(*kept), interval=0.1)


async def test_a_process_that_has_been_replaced_writes_nothing(redis_url, shared_redis):
    async with Store(redis_url) as store:
        slow, other = IncidentLease(store.database), IncidentLease(store.database)
        assert (await slow.acquire(), await other.acquire()) == ("", None)
        shared_redis.client.delete(shared("incident-lease"))
        await other.acquire()
        assert await other.write("5-0", IncidentWrites())
        await other.release()
        writes = IncidentWrites()
        writes.put("incident-members", "a", b"stale")
        assert not await slow.write("5-0", writes)
        assert await store.incidents.read("incident-members", ["a"]) == [None]
        assert await slow.acquire() == "5-0"
