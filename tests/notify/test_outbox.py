import pytest

from service.errors import UnavailableError
from service.store.alarms import encode_alarm
from service.store.keys import Address, shared
from service.store.outbox import Entry, LeaseLostError, Message, Outbox, Position, Tally, start_key
from service.store.relay import event_write
from service.store.store import Store
from tests.alarms.makers import alarm

pytestmark = pytest.mark.anyio

AT = Position(cursor="7-0")
ENTRY = Entry(alarm=alarm(), told_at=5)
TALLY = Tally(series="a", count=2, since=1, until=2)
FIRST, SECOND = Message(id="z", created=1, body="{}"), Message(id="a", created=2, body="[]")


@pytest.fixture
async def database(redis_url):
    async with Store(redis_url) as store:
        yield store.database


async def test_the_next_holder_finds_what_was_saved_in_order(database):
    one, other = Outbox(database, "hook"), Outbox(database, "hook")
    assert await one.acquire()
    await one.save(
        position=AT, entries={ENTRY.alarm.id: ENTRY}, queued=[SECOND, FIRST], tallies={"a": TALLY}
    )
    assert not await other.acquire()
    assert await Outbox(database, "another").acquire()
    await one.release()
    assert await other.acquire()
    assert await other.load() == (AT, {ENTRY.alarm.id: ENTRY}, [FIRST, SECOND], [TALLY], {}, {})
    await other.save(entries={ENTRY.alarm.id: None}, done=[FIRST], tallies={"a": None})
    assert await other.load() == (AT, {}, [SECOND], [], {}, {})


async def test_a_holder_whose_lease_ran_out_can_change_nothing(database):
    stalled, successor = Outbox(database, "hook"), Outbox(database, "hook")
    await stalled.acquire()
    await database.call("test", "DEL", shared("outbox-lease:hook"))
    with pytest.raises(LeaseLostError):
        await stalled.save(position=AT)
    await successor.acquire()
    await stalled.release()
    with pytest.raises(LeaseLostError):
        await stalled.save(position=AT)
    await successor.save()
    assert (await successor.load()).position is None


async def test_a_damaged_record_is_skipped_and_a_newer_one_refused(database):
    outbox = Outbox(database, "hook")
    await outbox.acquire()
    await outbox.save(queued=[FIRST])
    await database.call("test", "HSET", shared("outbox:hook"), "message:x", b"\x01{garbled")
    assert (await outbox.load()).messages == [FIRST]
    await database.call("test", "HSET", shared("outbox:hook"), "message:x", b"\x63{}")
    with pytest.raises(UnavailableError, match="upgrade"):
        await outbox.load()


async def test_a_receiver_starts_just_before_the_first_event_relayed_for_it(redis_url):
    async def relay_one(*receivers):
        async with Store(redis_url, receivers=receivers) as store:
            event = event_write(Address("s"), "raised", encode_alarm(alarm()))
            await store.database.call("test", *event)
            return await store.log.newest()

    first = await relay_one("old")
    await relay_one("old", "new")
    await relay_one("old", "new")
    async with Store(redis_url) as store:
        starts = [await Outbox(store.database, name).start() for name in ("old", "new", "absent")]
        assert starts == ["0-0", first, None]
        assert await store.database.call("test", "TTL", start_key("new")) > 0


async def test_a_change_too_large_for_one_write_is_stored_whole(database):
    alarms = (alarm(f"sensor/{number}") for number in range(2000))
    entries = {each.id: Entry(alarm=each) for each in alarms}
    outbox = Outbox(database, "hook")
    await outbox.acquire()
    await outbox.save(entries=entries, position=AT)
    assert await outbox.load() == (AT, entries, [], [], {}, {})
