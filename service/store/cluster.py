"""Sending commands to a Redis Cluster, over one `ServerLink` for each node.

redis-py's own Cluster client repeats and redirects commands out of sight, so a WAIT could follow
a write onto another server; and it keeps its map of slots while a primary hangs.
"""

import asyncio
import random
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Sequence
from typing import TypeAlias

from redis import exceptions
from redis.crc import key_slot

from service.store.links import Command, Quorum, Reply, ServerLink, first_key

_Address: TypeAlias = tuple[str, int]

_ASKING_SECONDS = 1.0
# Any of these may mean that a slot has another primary now.
_DOUBTS = (
    exceptions.MovedError,
    exceptions.ClusterDownError,
    exceptions.ConnectionError,
    exceptions.TimeoutError,
    OSError,
)


class ClusterLink:
    """Repeats nothing: a command that met the wrong node fails, and the map is renewed."""

    def __init__(self, seed: ServerLink) -> None:
        self._seed = seed
        self._nodes: dict[_Address, ServerLink] = {}
        # The last slot of each range, rising, and its primary.
        self._ends: list[int] = []
        self._primaries: list[_Address] = []
        self._is_doubted = True
        self._mapping = asyncio.Lock()

    async def deliver(self, commands: Sequence[Command], quorum: Quorum | None) -> list[Reply]:
        await self.refresh()
        places: dict[_Address, list[int]] = defaultdict(list)
        for place, command in enumerate(commands):
            places[self._primary_of(command)].append(place)
        sends = [
            self._deliver_to(address, [commands[place] for place in own], quorum)
            for address, own in places.items()
        ]
        try:
            answers = await asyncio.gather(*sends)
        except asyncio.CancelledError:
            self._is_doubted = True  # A deadline is the only sign of a primary that hangs.
            raise
        replies: list[Reply] = [None] * len(commands)
        for own, answer in zip(places.values(), answers, strict=True):
            for place, reply in zip(own, answer, strict=True):
                replies[place] = reply
        if any(isinstance(reply, _DOUBTS) for reply in replies):
            self._is_doubted = True
        return replies

    async def refresh(self) -> None:
        if self._is_doubted:
            async with self._mapping:
                if self._is_doubted:
                    await self._map_slots()

    def server_of(self, key: bytes) -> ServerLink:
        return self._node(self._primary_of([key]))

    async def close(self) -> None:
        for link in (self._seed, *self._nodes.values()):
            await link.close()

    async def _deliver_to(
        self, address: _Address, commands: list[Command], quorum: Quorum | None
    ) -> list[Reply]:
        replies = await self._node(address).deliver(commands, quorum)
        for place, reply in enumerate(replies):
            # The key has migrated ahead of its slot. A write that needs replicas waits it out.
            if type(reply) is exceptions.AskError and quorum is None:
                target = self._node((reply.host or address[0], reply.port))
                _, replies[place] = await target.deliver([("ASKING",), commands[place]], None)
        return replies

    def _primary_of(self, command: Command) -> _Address:
        # A slot that nobody serves goes to a neighbour, which says so.
        place = bisect_left(self._ends, key_slot(first_key(command)))
        return self._primaries[min(place, len(self._ends) - 1)]

    def _node(self, address: _Address) -> ServerLink:
        if address not in self._nodes:
            self._nodes[address] = self._seed.sibling(*address)
        return self._nodes[address]

    async def _map_slots(self) -> None:
        """Ask the nodes in a new order each time, so that one that hangs cannot always be first."""
        links = [self._seed, *self._nodes.values()]
        failure: Exception = exceptions.ClusterDownError("no node of the Cluster has any slot")
        for link in random.sample(links, len(links)):
            try:
                async with asyncio.timeout(_ASKING_SECONDS):
                    (ranges,) = await link.deliver([("CLUSTER", "SLOTS")], None)
            except TimeoutError:
                ranges = exceptions.TimeoutError("no node of the Cluster answers")
            if isinstance(ranges, Exception):
                failure = ranges
            elif ranges:
                return await self._adopt(ranges, link.host)
        raise failure

    async def _adopt(self, ranges: list[Reply], asked: str) -> None:
        """A node that is listed without a host is on the host that was `asked`."""
        groups = {
            last: [(host.decode() if host else asked, port) for host, port, *_ in nodes]
            for _, last, *nodes in ranges
        }
        self._ends = sorted(groups)
        self._primaries = [groups[last][0] for last in self._ends]
        listed = {address: self._node(address) for group in groups.values() for address in group}
        gone = [link for address, link in self._nodes.items() if address not in listed]
        self._nodes, self._is_doubted = listed, False
        for link in gone:
            await link.close()
