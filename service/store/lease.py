"""Work that one process at a time is to do."""

import asyncio
import contextlib
import secrets
from collections.abc import Callable, Coroutine

from service.errors import UnavailableError
from service.store.database import Database, Script
from service.store.keys import shared
from service.store.outbox import LEASE_SECONDS, RELEASE

RENEW_SECONDS = 1

# ARGV: holder, seconds.
_HOLD = Script("""#!lua flags=allow-oom
if (redis.call('GET', KEYS[1]) or ARGV[1]) ~= ARGV[1] then return 0 end
redis.call('SET', KEYS[1], ARGV[1], 'EX', ARGV[2])
return 1
""")


class Lease:
    """Its key expires, so backups leave it out."""

    def __init__(self, database: Database, name: str) -> None:
        self._database, self._keys = database, [shared(name)]
        self._holder = secrets.token_hex(8)

    async def hold(self) -> bool:
        """Take or renew it, unless another process has it."""
        command = _HOLD.command(self._keys, [self._holder, LEASE_SECONDS])
        return bool(await self._database.call("lease", *command))

    async def keep_during(self, work: Callable[[], Coroutine[None, None, None]]) -> bool:
        """Once it is held, do `work` and release it. False if losing it cancelled the work."""
        working = asyncio.create_task(work())
        try:
            while not (await asyncio.wait([working], timeout=RENEW_SECONDS))[0]:
                # While Redis is away nobody else can take it.
                with contextlib.suppress(UnavailableError):
                    if not await self.hold():
                        return False
            working.result()
            return True
        finally:
            working.cancel()
            await asyncio.wait([working])
            with contextlib.suppress(UnavailableError):
                await self._database.call("lease", *RELEASE.command(self._keys, [self._holder]))
