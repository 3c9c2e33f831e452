"""What is known of a session on an MQTT broker: its filters, and which replica is to use it."""

import secrets
from collections.abc import Sequence

from service.store.database import Database, Script
from service.store.keys import shared
from service.store.outbox import LEASE_SECONDS, RELEASE, UNUSED_SECONDS

# ARGV: seconds to keep them, then the filters.
_NOTE_FILTERS = Script("""#!lua flags=allow-oom
for at = 2, #ARGV do redis.call('SADD', KEYS[1], ARGV[at]) end
redis.call('EXPIRE', KEYS[1], ARGV[1])
return redis.call('SMEMBERS', KEYS[1])
""")

# ARGV: holder, seconds.
_HOLD = Script("""#!lua flags=allow-oom
if (redis.call('GET', KEYS[1]) or ARGV[1]) ~= ARGV[1] then return 0 end
redis.call('SET', KEYS[1], ARGV[1], 'EX', ARGV[2])
return 1
""")


class MqttSession:
    """Both keys expire, and describe the broker and not the data, so backups leave them out."""

    def __init__(self, database: Database, name: str) -> None:
        self._database = database
        self._filters, self._lease = shared(f"mqtt-filters:{name}"), shared(f"mqtt-lease:{name}")
        self._holder = secrets.token_hex(8)

    async def note_filters(self, filters: Sequence[str]) -> set[str]:
        """Returns the others that the session has been given."""
        command = _NOTE_FILTERS.command([self._filters], [UNUSED_SECONDS, *filters])
        return {each.decode() for each in await self._database.call("mqtt", *command)} - {*filters}

    async def hold(self) -> bool:
        """Take or renew the lease, unless another process has it."""
        command = _HOLD.command([self._lease], [self._holder, LEASE_SECONDS])
        return bool(await self._database.call("mqtt", *command))

    async def release(self) -> None:
        await self._database.call("mqtt", *RELEASE.command([self._lease], [self._holder]))
