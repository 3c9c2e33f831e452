"""Silences, in one hash. A field that changes with every write lets readers keep a copy."""

import logging
import secrets
from collections.abc import Sequence

from detectors import NewerSnapshotError, SnapshotError
from service.alarms.models import Alarm
from service.alarms.silences import Silence, SilenceRequest, apply_silences
from service.errors import NotFoundError, TooLargeError
from service.records import decode, encode
from service.store.database import Database, Script
from service.store.encoding import NewerFormatError
from service.store.keys import SILENCES

log = logging.getLogger(__name__)

MAX_SILENCES = 1000

REVISION = b"revision"

# ARGV: limit, revision, id, silence, then the ids of those that have ended.
_CREATE = Script("""#!lua
for at = 5, #ARGV do redis.call('HDEL', KEYS[1], ARGV[at]) end
redis.call('HSET', KEYS[1], 'revision', ARGV[2])
local is_new = redis.call('HEXISTS', KEYS[1], ARGV[3]) == 0
if is_new and redis.call('HLEN', KEYS[1]) > tonumber(ARGV[1]) then return 0 end
redis.call('HSET', KEYS[1], ARGV[3], ARGV[4])
return 1
""")

# ARGV: revision, id.
_DELETE = Script("""#!lua flags=allow-oom
redis.call('HDEL', KEYS[1], ARGV[2])
return redis.call('HSET', KEYS[1], 'revision', ARGV[1])
""")


class SilenceStore:
    """Times are Unix nanoseconds. A change is seen by every replica's next call."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._revision: bytes | None = None
        self._silences: dict[str, Silence] = {}

    async def create(self, request: SilenceRequest, now: int) -> Silence:
        return await self.add(request.to_silence(now), now)

    async def add(self, silence: Silence, now: int) -> Silence:
        ended = [id_ for id_, each in (await self._current()).items() if each.has_ended(now)]
        command = _CREATE.command(
            [SILENCES], [MAX_SILENCES, secrets.token_hex(8), silence.id, encode(silence), *ended]
        )
        if not await self._database.call("silences", *command, durable=True):
            raise TooLargeError(
                f"there are already {MAX_SILENCES:,} silences: "
                "delete some, or cover many series with one glob"
            )
        return silence

    async def delete(self, silence_id: str) -> None:
        if silence_id not in await self._current():
            raise NotFoundError(f"there is no silence {silence_id!r}: see GET /v1/silences")
        args = [secrets.token_hex(8), silence_id]
        await self._database.call("silences", *_DELETE.command([SILENCES], args), durable=True)

    async def mark(self, alarms: Sequence[Alarm], now: int) -> list[Alarm]:
        """The alarms, each with `silenced` and `quiet` as they stand at `now`."""
        if not alarms:
            return []
        active = [each for each in (await self._current()).values() if each.is_active(now)]
        return [apply_silences(alarm, active, now) for alarm in alarms]

    async def list(self, now: int) -> list[Silence]:
        """Those in force or yet to begin, the first to end first."""
        silences = [each for each in (await self._current()).values() if not each.has_ended(now)]
        return sorted(silences, key=lambda each: (each.end, each.id))

    async def _current(self) -> dict[str, Silence]:
        if await self._database.call("silences", "HGET", SILENCES, REVISION) != self._revision:
            flat = await self._database.call("silences", "HGETALL", SILENCES)
            fields = dict(zip(flat[::2], flat[1::2], strict=True))
            revision = fields.pop(REVISION, None)
            silences = filter(None, map(_read, fields.values()))
            self._silences = {silence.id: silence for silence in silences}
            self._revision = revision
        return self._silences


def _read(encoded: bytes) -> Silence | None:
    try:
        return decode(Silence, encoded)
    except NewerSnapshotError:
        raise NewerFormatError("A silence") from None
    except SnapshotError as error:
        log.error("Ignoring a silence: %s", error)
        return None
