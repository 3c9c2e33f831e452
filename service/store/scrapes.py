"""What Prometheus has said beside its samples. It says it all again, so backups leave it out."""

import secrets
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from service.store.database import Database, Script
from service.store.keys import Address, shared
from service.store.links import Argument

_TYPES, _RETYPED, _EXPORTERS = map(shared, ("metric-types", "retyped-metrics", "exporters"))
_MOST_TYPES = 100_000
_CODES = {True: "counter", False: "gauge", None: "unknown"}
_MEANINGS = {code.encode(): is_counter for is_counter, code in _CODES.items()}
# No metric has an empty name.
_REVISION = b""
_CLAIM_SECONDS = 300
_EXPORTER_SECONDS = 3600
_SERIES_A_SCRIPT = 2000

# ARGV: limit, revision, then each metric and its type.
_NOTE_TYPES = Script("""#!lua
for at = 3, #ARGV, 2 do
  local known = redis.call('HGET', KEYS[1], ARGV[at])
  local type = known and known ~= ARGV[at + 1] and 'unknown' or ARGV[at + 1]
  if type ~= known and (known or redis.call('HLEN', KEYS[1]) <= tonumber(ARGV[1])) then
    redis.call('HSET', KEYS[1], ARGV[at], type, '', ARGV[2])
    redis.call('ZADD', KEYS[2], 0, ARGV[at])
  end
end
""")

# ARGV: now, and when another may try.
_CLAIM_RETYPED = Script("""#!lua
local metrics = redis.call('ZRANGE', KEYS[1], 0, ARGV[1], 'BYSCORE')
for _, metric in ipairs(metrics) do redis.call('ZADD', KEYS[1], ARGV[2], metric) end
return metrics
""")

# ARGV: the metrics. One whose type has changed since it was claimed stays.
_FINISH_RETYPED = Script("""#!lua flags=allow-oom
for _, metric in ipairs(ARGV) do
  if redis.call('ZSCORE', KEYS[1], metric) ~= '0' then redis.call('ZREM', KEYS[1], metric) end
end
""")

# ARGV: now, seconds to remember, how many targets are exporters, those, then the ones asked about.
_FIND_EXPORTERS = Script("""#!lua
local now, seconds, last_shown = tonumber(ARGV[1]), tonumber(ARGV[2]), 3 + ARGV[3]
local found = {}
for at = 4, #ARGV do
  local age = now - (redis.call('ZSCORE', KEYS[1], ARGV[at]) or 0)
  if at <= last_shown and age > seconds / 2 then
    redis.call('ZREMRANGEBYSCORE', KEYS[1], 0, now - seconds)
    redis.call('ZADD', KEYS[1], now, ARGV[at])
  elseif at > last_shown and age < seconds then
    found[#found + 1] = ARGV[at]
  end
end
return found
""")

# ARGV: an Offer for each key. A key holds the newest time, how much later another replica's must
# be, and the replica. That allows for a scrape's interval, of up to 5 minutes, and for the 5
# seconds that Prometheus holds samples back.
_FOLLOW = Script("""#!lua
local longest, taken_after = 300000, {}
for i, key in ipairs(KEYS) do
  local replica, newest, step = ARGV[3 * i - 2], tonumber(ARGV[3 * i - 1]), tonumber(ARGV[3 * i])
  local last, wait, followed = string.match(redis.call('GET', key) or '', '^(%S+) (%S+) (.*)$')
  last, wait = tonumber(last), tonumber(wait)
  local is_followed = not followed or followed == replica
  taken_after[i] = not is_followed and (newest > last + wait and last or newest)
  if not last or newest > last + (is_followed and 0 or wait) then
    if step == 0 and followed == replica then step = newest - last end
    wait = step > 0 and math.min(1.5 * step + 6000, longest) or wait or longest
    redis.call('SET', key, string.format('%d %d ', newest, wait) .. replica, 'PX', 3 * longest)
  end
end
return taken_after
""")


class Offer(NamedTuple):
    """A replica's samples of one series, in milliseconds. `step` is 0 for a single sample."""

    replica: str
    newest: int
    step: int


class ScrapeStore:
    """A metric's type is True for a counter, False for a gauge, and None if it is not sure."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._revision: bytes | None = None
        self._types: dict[str, bool | None] = {}

    async def types(self) -> Mapping[str, bool | None]:
        if await self._database.call("scrapes", "HGET", _TYPES, _REVISION) != self._revision:
            flat = await self._database.call("scrapes", "HGETALL", _TYPES)
            fields = dict(zip(flat[::2], flat[1::2], strict=True))
            self._revision = fields.pop(_REVISION, None)
            self._types = {metric.decode(): _MEANINGS[code] for metric, code in fields.items()}
        return self._types

    async def note_types(self, types: Mapping[str, bool | None]) -> None:
        """Targets may disagree on a metric, whose type is then not sure for good."""
        pairs = [part for metric, kind in types.items() for part in (metric, _CODES[kind])]
        args: list[Argument] = [_MOST_TYPES, secrets.token_hex(8), *pairs]
        await self._database.call("scrapes", *_NOTE_TYPES.command([_TYPES, _RETYPED], args))

    async def claim_retyped(self, now: int) -> set[str]:
        """Metrics whose series have yet to be told their type. Unless finished, they come again."""
        command = _CLAIM_RETYPED.command([_RETYPED], [now, now + _CLAIM_SECONDS])
        return {metric.decode() for metric in await self._database.call("scrapes", *command)}

    async def finish_retyped(self, metrics: Collection[str]) -> None:
        await self._database.call("scrapes", *_FINISH_RETYPED.command([_RETYPED], metrics))

    async def exporters_among(
        self, targets: Collection[str], shown: Collection[str], now: int
    ) -> set[str]:
        """`shown` have just been seen to be exporters."""
        args: list[Argument] = [now, _EXPORTER_SECONDS, len(shown), *shown, *targets]
        found = await self._database.call("scrapes", *_FIND_EXPORTERS.command([_EXPORTERS], args))
        return {target.decode() for target in found}

    async def follow(self, names: Sequence[str], offers: Sequence[Offer]) -> list[int | None]:
        """For each offer, the time after which its samples are to be taken, or None for all."""
        addresses = [Address(name) for name in names]
        runs = [
            group[start : start + _SERIES_A_SCRIPT]
            for group in await self._database.partition([each.shard for each in addresses])
            for start in range(0, len(group), _SERIES_A_SCRIPT)
        ]
        commands = [
            _FOLLOW.command(
                [addresses[at].shard.prefix + b"replica:" + addresses[at].field for at in run],
                [part for at in run for part in offers[at]],
            )
            for run in runs
        ]
        times: dict[int, int | None] = {}
        for run, reply in zip(
            runs, await self._database.call_many("scrapes", commands), strict=True
        ):
            times.update(zip(run, reply, strict=True))
        return [times[at] for at in range(len(names))]
