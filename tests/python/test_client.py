"""`offbeat.Client`, against a real service."""

import re
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import httpx
import numpy as np
import pandas as pd
import pytest

import offbeat
from tests.groups.machines import NAMES, pump
from tests.notify.setups import BOUNDED
from tests.support.processes import ROOT, free_port
from tests.support.waiting import wait_until

TOKEN = "a-token-that-is-long-enough"


@pytest.fixture
def client(service):
    with offbeat.Client(service.url) as opened:
        yield opened


def test_a_dataframe_is_stored_with_its_times_and_may_be_sent_again(service, client, name):
    index = pd.date_range("2026-03-02 01:00", periods=1500, freq="s", tz="Europe/Berlin", unit="s")
    frame = pd.DataFrame({"in": np.arange(1500.0), "out": np.nan}, index)
    assert client.send_table(frame, prefix=f"{name}/").accepted == 3000
    assert client.send_table(frame, prefix=f"{name}/").duplicates == 3000
    first = service.points(f"{name}/out", since=0, limit=10_000)[0]
    assert (first["timestamp"], first["value"]) == ("2026-03-02T00:00:00Z", None)


def test_a_fast_sensors_equal_readings_are_kept_and_an_overlap_is_not(client, name):
    stamps = 1772409660 + np.arange(2100) // 7
    sent = client.send(name, np.ones(2130), np.append(stamps, stamps[:30]))
    assert (sent.accepted, sent.duplicates) == (2100, 30)


def test_numbers_arrays_and_mappings(service, client, name):
    client.send(name, 1, datetime(2026, 3, 2, tzinfo=UTC))
    client.send(name, np.ma.masked_equal([2, -999], -999), [1772409660, 1772409720])
    client.send_table({name: 4})
    assert [point["value"] for point in service.points(name)] == [1, 2, None, 4]
    assert service.points(name)[1]["timestamp"] == "2026-03-02T00:01:00Z"
    assert client.send(name, []).accepted == 0


def test_a_rejection_names_its_row_and_history_may_be_quiet(service, client, name):
    service.configure(name, valid_range=[0, 5])
    with pytest.warns(UserWarning, match="rejected 1 of the points; row 0"):
        sent = client.send(name, [1, 9], ["2200-01-01", "2026-03-02"], notify=False)
    assert (sent.accepted, sent.alarms[0].alarm.quiet.cause) == (1, "backfill")


def test_a_lost_reply_stores_nothing_twice(service, client, name, monkeypatch):
    real, replies = httpx.HTTPTransport.handle_request, []

    def lose_the_first(transport, request):
        replies.append(real(transport, request))
        if len(replies) == 1:
            raise httpx.ReadError("lost")
        return replies[-1]

    monkeypatch.setattr(httpx.HTTPTransport, "handle_request", lose_the_first)
    assert client.send(name, [1, 2]).accepted == 2
    assert (len(replies), len(service.points(name))) == (2, 2)


def test_a_group_is_made_read_and_deleted(client, name):
    group, index = f"{name}/../a b?/points", pd.date_range("2026-03-02", periods=1500, freq="s")
    frame = pd.DataFrame(pump(1500), index, [f"{name}/{each}" for each in NAMES])
    client.send_table(frame)
    made = client.set_group(group, frame.columns, train=np.int64(300))
    assert (made["name"], made["train"], {*made["members"]}) == (group, 300, {*frame})
    wait_until(lambda: client.group(group)["rows"] == 1500)
    assert [point["index"] for point in client.group_points(group)] == [*range(1500)]
    first, last = client.group_points(group, since=index[299], until="2026-03-02T00:05:00")
    assert (first["score"], last["index"], last["score"] < 3) == (None, 300, True)
    assert group in [each["name"] for each in client.groups()]
    with pytest.raises(offbeat.OffbeatError, match="at least 2 series"):
        client.set_group(group, ["alone"])
    for _ in range(2):
        client.delete_group(group)
    with pytest.raises(offbeat.OffbeatError, match="404"):
        client.group(group)


def test_an_incident_is_listed_read_and_acknowledged(service, client, name):
    names, at = [f"{name}/{n}" for n in range(3)], datetime(2019, 5, 1, tzinfo=UTC)
    for series in names:
        service.configure(series, valid_range=[0, 5])
    sent = client.send_table(dict.fromkeys(names, 9), at)
    [incident] = client.incidents(state="firing", since=at, until=at)
    assert client.incidents(state="resolved", since=at, until=at) == []
    seen = client.acknowledge_incident(incident["id"], by="night shift")
    whole = client.incident(sent.alarms[-1].alarm.id)
    assert [alarm["series"] for alarm in whole.pop("alarms")] == names
    assert (whole, seen["acknowledged"]["by"]) == (seen, "night shift")


def test_it_gives_up_when_nothing_answers():
    absent = offbeat.Client(f"127.0.0.1:{free_port()}", retry_for=0)
    with absent, pytest.raises(offbeat.UnavailableError, match="no answer"):
        absent.send("pump", 1)


def test_following_and_sending_outlast_a_crash(start_service, monkeypatch):
    own = start_service(config=BOUNDED, env={"OFFBEAT_ADMIN_TOKENS": TOKEN})
    with offbeat.Client(own.url) as stranger, pytest.raises(offbeat.OffbeatError, match="`token`"):
        stranger.follow()
    monkeypatch.setenv("OFFBEAT_TOKEN", TOKEN)
    with offbeat.Client(own.url, retry_for=600) as client, ThreadPoolExecutor() as threads:
        events = client.follow("pump/*")
        client.send_table({"fan": 99, "pump/1": 99})
        first = next(events)
        own.kill()
        sending = threads.submit(client.send, "pump/2", 99)
        own.start()
        assert sending.result().accepted == 1
        assert [first.alarm.series, next(events).alarm.series] == ["pump/1", "pump/2"]
        assert next(client.follow(after=first.cursor, series="pump/*")).alarm.series == "pump/2"


def test_the_manuals_examples_run(start_service, monkeypatch, tmp_path):
    monkeypatch.setenv("OFFBEAT_URL", start_service().url)
    monkeypatch.chdir(tmp_path)
    examples = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.DOTALL)
    names = {}
    exec("\n".join(examples), names)
    assert names["event"].alarm.id == names["found"].alarms["id"][0]
