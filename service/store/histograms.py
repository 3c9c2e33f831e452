"""For each histogram, a log of what has come and is not yet judged, and of its last reading.

Any worker appends. One that has stored the points replaces the entries that it read by what is
left of them, unless another was quicker.
"""

import os
from collections.abc import Mapping, Sequence

from service.store.database import Database, Script
from service.store.keys import Address
from service.store.links import Argument, Reply

# Each entry begins with so many random bytes.
_MARK_BYTES = 8
_KEYS_A_SCRIPT = 500

# ARGV: an entry for each key.
_APPEND = Script("""#!lua
local logs = {}
for at, key in ipairs(KEYS) do
  redis.call('RPUSH', key, ARGV[at])
  redis.call('EXPIRE', key, 86400)
  logs[at] = redis.call('LRANGE', key, 0, -1)
end
return logs
""")

# ARGV: for each key, the first entry's mark, how many entries were read, and their replacement.
_COMPACT = Script("""#!lua flags=allow-oom
for at, key in ipairs(KEYS) do
  local mark, last = ARGV[3 * at - 2], ARGV[3 * at - 1] - 1
  if string.sub(redis.call('LINDEX', key, 0) or '', 1, #mark) == mark then
    redis.call('LSET', key, last, ARGV[3 * at])
    redis.call('LTRIM', key, last, -1)
  end
end
return KEYS
""")


class Log:
    """As it was read."""

    __slots__ = ("entries", "mark")

    def __init__(self, stored: list[bytes]) -> None:
        self.mark = stored[0][:_MARK_BYTES]
        self.entries = [each[_MARK_BYTES:] for each in stored]


class HistogramStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    async def append(self, entries: Mapping[str, bytes]) -> dict[str, Log]:
        """Returns each whole log. An entry may be appended twice, if a connection is lost."""
        arguments = {name: [_marked(entry)] for name, entry in entries.items()}
        logs = await self._run(_APPEND, arguments, durable=True)
        return {name: Log(stored) for name, stored in logs.items()}

    async def compact(self, logs: Mapping[str, Log], rests: Mapping[str, bytes]) -> None:
        arguments: dict[str, Sequence[Argument]] = {
            name: (logs[name].mark, len(logs[name].entries), _marked(rest))
            for name, rest in rests.items()
        }
        await self._run(_COMPACT, arguments, durable=False)

    async def _run(
        self, script: Script, arguments: Mapping[str, Sequence[Argument]], *, durable: bool
    ) -> dict[str, Reply]:
        addresses = [Address(name) for name in arguments]
        runs = [
            [addresses[at] for at in group[start : start + _KEYS_A_SCRIPT]]
            for group in await self._database.partition([each.shard for each in addresses])
            for start in range(0, len(group), _KEYS_A_SCRIPT)
        ]
        commands = [
            script.command(
                [each.shard.prefix + b"histogram:" + each.field for each in run],
                [part for each in run for part in arguments[each.name]],
            )
            for run in runs
        ]
        replies = await self._database.call_many("histograms", commands, durable=durable)
        return {
            each.name: reply
            for run, answers in zip(runs, replies, strict=True)
            for each, reply in zip(run, answers, strict=True)
        }


def _marked(entry: bytes) -> bytes:
    return os.urandom(_MARK_BYTES) + entry
