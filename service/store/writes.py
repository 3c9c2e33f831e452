"""Replacing many heads in one script, each only if it still has the version that was read."""

import os
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from detectors._base import Integers
from service.store.database import Database, Script
from service.store.encoding import HEAD, ROW, Rows, version_of
from service.store.keys import Address, Shard
from service.store.links import Argument, Command

# A head holds its series' newest rows until they are this long, and then they go to the tail's
# key. A command for each series costs Redis more than all else, and a shard's heads share one.
RECENT_BYTES = 8 * ROW.itemsize

# KEYS: the writer's memo; then for each shard its heads, and the keys of its further commands.
# ARGV: the commit's id; then for each shard the versions that were read, the number of further
# commands, each series' name and new head (empty for none), and those commands. Each is its
# series' place, a count, a verb and its arguments. EXTEND is an APPEND that does not double the
# memory that the key takes.
# The reply has a 1 or a 0 for each series. The memo gives a repeated commit the same reply.
_BODY = """
local call, keys, args, sub = redis.call, KEYS, ARGV, string.sub
local memo = call('GET', keys[1])
if memo and sub(memo, 1, 8) == args[1] then return sub(memo, 9) end
local outcomes, done, key, arg, names = {}, 0, 2, 2, {}
while args[arg] do
  local heads, versions, further, first = keys[key], args[arg], args[arg + 1], arg + 2
  local count, is_whole = #versions / 8, true
  for i = 1, count do names[i] = args[first + 2 * i - 2] end
  local stored = call('HMGET', heads, unpack(names, 1, count))
  for i = 1, count do
    local found, read = sub(stored[i] or '', 2, 9), sub(versions, 8 * i - 7, 8 * i)
    local current = found == read or sub(found .. '        ', 1, 8) == read
    outcomes[done + i] = current and '1' or '0'
    is_whole = is_whole and current and args[first + 2 * i - 1] ~= ''
  end
  key, arg = key + 1, first + 2 * count
  for _ = 1, further do
    local last = arg + 1 + args[arg + 1]
    local current, verb = outcomes[done + args[arg]] == '1', args[arg + 2]
    if current and verb == 'EXTEND' then
      call('SET', keys[key], (call('GET', keys[key]) or '') .. args[last])
    elseif current then call(verb, keys[key], unpack(args, arg + 3, last)) end
    key, arg = key + 1, last + 1
  end
  if is_whole then call('HSET', heads, unpack(args, first, first + 2 * count - 1)) end
  for i = 1, is_whole and 0 or count do
    local head = args[first + 2 * i - 1]
    if outcomes[done + i] == '1' and head ~= '' then call('HSET', heads, names[i], head) end
  end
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


@dataclass(slots=True)
class Appends:
    """Series that only gain rows, as columns. The commit sets `written` and `refused`.

    stored: the encoded heads that were read, all of this format and without notes.
    heads, deadlines: what they become, as `head_columns` gives them. No index may need to change.
    """

    addresses: Sequence[Address]
    stored: Sequence[bytes]
    heads: Rows
    deadlines: Integers
    rows: Sequence[bytes]
    written: list[bytes] = field(default_factory=list)
    refused: set[Address] = field(default_factory=set)


class _ShardWrites:
    __slots__ = ("addresses", "further", "keys", "pairs", "versions")

    def __init__(self) -> None:
        self.addresses: list[Address] = []
        self.versions: list[bytes] = []
        self.pairs: list[bytes] = []
        self.keys: list[Argument] = []
        self.further: list[Argument] = []

    def add_command(self, verb: Argument, key: Argument, *rest: Argument) -> None:
        """For the series that was added last."""
        self.keys.append(key)
        self.further += (len(self.addresses), len(rest) + 1, verb, *rest)


class VersionedWrites:
    """One commit's writes. `version` is what each head that it writes must carry."""

    def __init__(self) -> None:
        self.version = os.urandom(8)
        self._shards: dict[Shard, _ShardWrites] = defaultdict(_ShardWrites)
        self._only_removes = True

    def add(self, address: Address, stored: bytes, head: bytes, further: Sequence[Command]) -> None:
        """`further` commands have one key each. An empty `head` is not written."""
        shard = self._shards[address.shard]
        shard.addresses.append(address)
        shard.versions.append(version_of(stored).ljust(8))
        shard.pairs += (address.field, head)
        for command in further:
            shard.add_command(*command)
        self._only_removes &= not head

    def append(self, appends: Appends) -> None:
        """`add` for each series, without its calls."""
        appends.heads["version"] = np.frombuffer(self.version, np.uint64)
        size, shards, written = HEAD.itemsize, self._shards, appends.written
        starts, ends = (
            appends.heads.view(f"V{size}").tolist(),
            appends.deadlines.view("V8").tolist(),
        )
        columns = appends.addresses, appends.stored, starts, appends.rows, ends
        for address, stored, start, rows, end in zip(*columns, strict=True):
            shard, recent = shards[address.shard], stored[size:-8] + rows
            shard.addresses.append(address)
            shard.versions.append(stored[1:9])
            if len(recent) >= RECENT_BYTES:
                shard.add_command("APPEND", address.tail, recent)
                recent = b""
            written.append(head := start + recent + end)
            shard.pairs += (address.field, head)
        self._only_removes = False

    async def send(self, database: Database, writer: str) -> set[Address]:
        """Those that were refused. A `writer` has one commit under way at a time."""
        shards = list(self._shards)
        groups = [[shards[at] for at in group] for group in await database.partition(shards)]
        commands = [self._command(group, writer) for group in groups]
        outcomes = b"".join(await database.call_many("commit", commands, durable=True))
        if b"0" not in outcomes:
            return set()
        sent = (at for group in groups for shard in group for at in self._shards[shard].addresses)
        return {at for at, outcome in zip(sent, outcomes, strict=True) if outcome != _APPLIED}

    def _command(self, group: Sequence[Shard], writer: str) -> Command:
        keys: list[Argument] = [group[0].writer(writer)]
        args: list[Argument] = [self.version]
        for shard in group:
            own = self._shards[shard]
            keys += (shard.heads, *own.keys)
            args += (b"".join(own.versions), len(own.keys), *own.pairs, *own.further)
        return (_COMMIT_REMOVALS if self._only_removes else _COMMIT).command(keys, args)
