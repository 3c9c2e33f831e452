"""Replacing many heads in one script, each only if it still has the version that was read."""

import os
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import chain

import numpy as np

from service.store.appends import Appends
from service.store.database import Database, Script
from service.store.encoding import version_of
from service.store.keys import SHARDS, Address, Shard
from service.store.links import Argument, Command

# KEYS: the writer's memo; then for each shard its heads, the keys of its further commands, and the
# tails that gain rows.
# ARGV: the commit's id; then for each shard its series, the number of further commands, and those.
# Arguments cost more than bytes, so the series share one: each has the version that was read, and
# then, each after its size, its name, its new head (empty for none) and rows for its tail.
# A command is its series' place, a count, a verb and its arguments. EXTEND is an APPEND that does
# not double the memory that the key takes.
# The reply has a 1 or a 0 for each series. The memo gives a repeated commit the same reply.
_BODY = """
local call, keys, args, sub, read = redis.call, KEYS, ARGV, string.sub, struct.unpack
local memo = call('GET', keys[1])
if memo and sub(memo, 1, 8) == args[1] then return sub(memo, 9) end
local outcomes, done, key, arg, versions, names, new, rows, fields = {}, 0, 2, 2, {}, {}, {}, {}, {}
while args[arg] do
  local heads, packed, further, at, count = keys[key], args[arg], args[arg + 1], 1, 0
  while at <= #packed do
    count = count + 1
    versions[count], names[count], new[count], rows[count], at =
      read('>c8I2c0I2c0I4c0', packed, at)
  end
  local stored = call('HMGET', heads, unpack(names, 1, count))
  for i = 1, count do
    local found = sub(stored[i] or '', 2, 9)
    local current = found == versions[i] or sub(found .. '        ', 1, 8) == versions[i]
    outcomes[done + i] = current and '1' or '0'
  end
  key, arg = key + 1, arg + 2
  for _ = 1, further do
    local current, verb = outcomes[done + args[arg]] == '1', args[arg + 2]
    local last = arg + 1 + args[arg + 1]
    if current and verb == 'EXTEND' then
      call('SET', keys[key], (call('GET', keys[key]) or '') .. args[last])
    elseif current then call(verb, keys[key], unpack(args, arg + 3, last)) end
    key, arg = key + 1, last + 1
  end
  local n = 0
  for i = 1, count do
    local current = outcomes[done + i] == '1'
    if rows[i] ~= '' then
      if current then call('APPEND', keys[key], rows[i]) end
      key = key + 1
    end
    if current and new[i] ~= '' then fields[n + 1], fields[n + 2], n = names[i], new[i], n + 2 end
  end
  if n > 0 then call('HSET', heads, unpack(fields, 1, n)) end
  done = done + count
end
outcomes = table.concat(outcomes)
call('SET', keys[1], args[1] .. outcomes, 'EX', 600)
return outcomes
"""
# With a first line like these, a Redis that cannot take the writes refuses before the first one.
_COMMIT = Script("#!lua" + _BODY)
_COMMIT_REMOVALS = Script("#!lua flags=allow-oom" + _BODY)
_APPLIED = ord("1")


class _ShardWrites:
    __slots__ = ("addresses", "count", "further", "further_keys", "packed", "tails")

    def __init__(self) -> None:
        self.count = 0
        # In runs, which are gone through only if the commit refuses some.
        self.addresses: list[Iterable[Address]] = []
        self.packed: list[bytes | memoryview] = []
        self.tails: list[bytes] = []
        self.further_keys: list[Argument] = []
        self.further: list[Argument] = []


class VersionedWrites:
    """One commit's writes. `version` is what each head that it writes must carry."""

    def __init__(self) -> None:
        self.version = os.urandom(8)
        self._shards: dict[Shard, _ShardWrites] = defaultdict(_ShardWrites)
        self._only_removes = True

    def add(
        self, address: Address, stored: bytes, head: bytes, rows: bytes, further: Sequence[Command]
    ) -> None:
        """`further` commands have one key each, and come before the `rows` join the tail."""
        shard, name = self._shards[address.shard], address.field
        shard.count += 1
        shard.addresses.append((address,))
        shard.packed += (
            version_of(stored).ljust(8), len(name).to_bytes(2), name, len(head).to_bytes(2), head,
            len(rows).to_bytes(4), rows,
        )  # fmt: skip
        if rows:
            shard.tails.append(address.tail)
        for verb, key, *rest in further:
            shard.further_keys.append(key)
            shard.further += (shard.count, len(rest) + 1, verb, *rest)
        self._only_removes &= not head

    def append(self, appends: Appends) -> None:
        if not appends.places.size:
            return
        layout, address_at = appends.lay_out(self.version), appends.address_at
        lasts = np.flatnonzero(np.diff(layout.shard_numbers, append=-1))
        runs = layout.shard_numbers[lasts].tolist(), lasts.tolist(), layout.ends[lasts].tolist()
        packed, places, first, start = layout.packed, layout.places.tolist(), 0, 0
        for number, last, end in zip(*runs, strict=True):
            shard = self._shards[SHARDS[number]]
            shard.count += last + 1 - first
            shard.addresses.append(map(address_at, places[first : last + 1]))
            shard.packed.append(packed[start:end])
            first, start = last + 1, end
        for address in map(address_at, layout.places[layout.moves_rows].tolist()):
            self._shards[address.shard].tails.append(address.tail)
        self._only_removes = False

    async def send(self, database: Database, writer: str, then: Sequence[Command]) -> set[Address]:
        """Those that were refused. A `writer` has one commit under way at a time.

        then: commands to follow in the same round trip.
        """
        shards = list(self._shards)
        groups = [[shards[at] for at in group] for group in await database.partition(shards)]
        commands = [self._command(group, writer) for group in groups]
        replies = await database.call_many("commit", [*commands, *then], durable=True)
        outcomes = b"".join(replies[: len(commands)])
        if b"0" not in outcomes:
            return set()
        runs = (run for shard in chain(*groups) for run in self._shards[shard].addresses)
        sent = chain.from_iterable(runs)
        return {at for at, outcome in zip(sent, outcomes, strict=True) if outcome != _APPLIED}

    def _command(self, group: Sequence[Shard], writer: str) -> Command:
        keys: list[Argument] = [group[0].writer(writer)]
        args: list[Argument] = [self.version]
        for shard in group:
            own = self._shards[shard]
            keys += (shard.heads, *own.further_keys, *own.tails)
            args += (b"".join(own.packed), len(own.further_keys), *own.further)
        return (_COMMIT_REMOVALS if self._only_removes else _COMMIT).command(keys, args)
