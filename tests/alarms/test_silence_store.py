import pytest

from service.alarms.silences import SilenceRequest
from service.errors import NotFoundError, TooLargeError
from service.store import silences
from service.store.silences import SilenceStore
from service.store.store import Store
from tests.alarms.makers import alarm
from tests.support.signals import SECOND, START

pytestmark = pytest.mark.anyio

NOW = START * SECOND
MINUTE = SilenceRequest(series="pump*", duration=60)


@pytest.fixture
async def database(redis_url):
    async with Store(redis_url) as store:
        yield store.database


async def test_another_replica_sees_each_change_at_once(database):
    one, other = SilenceStore(database), SilenceStore(database)
    assert await other.list(NOW) == []
    silence = await one.create(MINUTE, NOW)
    assert await other.list(NOW) == [silence]
    marked = await other.mark([alarm("pump"), alarm("fan")], NOW)
    assert [each.silenced for each in marked] == [True, False]
    await one.delete(silence.id)
    assert await other.list(NOW) == []


@pytest.mark.parametrize("silence_id", ["unknown", "revision"])
async def test_deleting_what_is_no_silence_is_an_error(database, silence_id):
    store = SilenceStore(database)
    await store.create(MINUTE, NOW)
    with pytest.raises(NotFoundError):
        await store.delete(silence_id)


async def test_ended_silences_do_not_count_towards_the_limit(database, monkeypatch):
    monkeypatch.setattr(silences, "MAX_SILENCES", 2)
    store = SilenceStore(database)
    for _ in range(2):
        await store.create(MINUTE, NOW)
    with pytest.raises(TooLargeError, match="delete some"):
        await store.create(MINUTE, NOW)
    later = NOW + 60 * SECOND
    assert await store.list(later) == []
    silence = await store.create(MINUTE, later)
    assert await store.list(later) == [silence]
