"""All that is kept in one Redis."""

from collections.abc import Iterable
from typing import Self

from service.store.alarms import AlarmStore
from service.store.capacity import Capacity
from service.store.channels import Channels
from service.store.commit import Committer
from service.store.database import Database, Script
from service.store.encoding import FORMAT_VERSION
from service.store.groups import GroupStore, Memberships
from service.store.incidents import IncidentStore
from service.store.keys import FORMAT, RESTORED, SHARDS
from service.store.log import AlarmLog
from service.store.receipts import Receipts
from service.store.relay import Relay
from service.store.scrapers import Scrapers
from service.store.series import SeriesStore
from service.store.settings import StoreSettings
from service.store.silences import SilenceStore
from service.store.workers import Workers

# Declared as a writer, so Redis refuses it whenever it would refuse a commit.
_PROBE = Script("#!lua\nreturn 1")
_RAISE_FORMAT = Script("""#!lua
if (tonumber(redis.call('GET', KEYS[1])) or 0) < tonumber(ARGV[1]) then
  redis.call('SET', KEYS[1], ARGV[1])
end
""")


class Store:
    """Connects when first used, and again whenever it must.

    `receivers` are the names of those that are owed the alarm events of this process.
    """

    def __init__(
        self, url: str, settings: StoreSettings | None = None, *, receivers: Iterable[str] = ()
    ) -> None:
        self.settings = settings = settings or StoreSettings()
        self.database = database = Database(url, settings)
        self.series = SeriesStore(database)
        self.capacity = Capacity(database, self.series)
        self.silences = SilenceStore(database)
        self.alarms = AlarmStore(database, self.silences, settings)
        self.incidents = IncidentStore(database)
        self.receipts = Receipts(database, settings)
        self.workers = Workers(database)
        self.relay = Relay(database, self.workers, settings, receivers)
        self.log = AlarmLog(database, self.relay, settings)
        self.groups = GroupStore(database)
        self.scrapers = Scrapers(database)
        self.channels = Channels(database)
        self.memberships = Memberships()
        self.commit = Committer(
            database, self.silences, self.receipts, self.relay, self.memberships
        ).commit

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def check_writable(self) -> None:
        """Raise UnavailableError, with the cause, unless every shard would take a commit."""
        groups = await self.database.partition(SHARDS)
        probes = [_PROBE.command([SHARDS[at].heads for at in group]) for group in groups]
        await self.database.call_many("ready", probes, durable=True)

    async def last_restore(self) -> bytes:
        """Differs after each restore."""
        return await self.database.call("restore", "GET", RESTORED) or b""

    async def tidy(self, now: int) -> None:
        """Drop what is past its retention, and see that the data says which format it has."""
        await self.alarms.expire(now)
        await self.relay.trim()
        await self.database.call("expire", *_RAISE_FORMAT.command([FORMAT], [FORMAT_VERSION]))

    async def close(self) -> None:
        await self.log.close()
        await self.database.close()
