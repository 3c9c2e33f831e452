"""What is known of a session on an MQTT broker: its filters, and which replica is to use it."""

from collections.abc import Sequence

from service.store.database import Database, Script
from service.store.keys import shared
from service.store.lease import Lease
from service.store.outbox import UNUSED_SECONDS

# ARGV: seconds to keep them, then the filters.
_NOTE_FILTERS = Script("""#!lua flags=allow-oom
for at = 2, #ARGV do redis.call('SADD', KEYS[1], ARGV[at]) end
redis.call('EXPIRE', KEYS[1], ARGV[1])
return redis.call('SMEMBERS', KEYS[1])
""")


class MqttSession:
    """Both keys expire, and describe the broker and not the data, so backups leave them out."""

    def __init__(self, database: Database, name: str) -> None:
        self._database = database
        self._filters = shared(f"mqtt-filters:{name}")
        self.lease = Lease(database, f"mqtt-lease:{name}")

    async def note_filters(self, filters: Sequence[str]) -> set[str]:
        """Returns the others that the session has been given."""
        command = _NOTE_FILTERS.command([self._filters], [UNUSED_SECONDS, *filters])
        return {each.decode() for each in await self._database.call("mqtt", *command)} - {*filters}
