"""Bringing stored series under the `[[series]]` rules: at the start, a reload or a restore.

Not at every load, since replicas whose rules differ would then undo each other without end.
"""

import asyncio
import contextlib
import logging
import random
from collections import defaultdict, deque
from collections.abc import Iterable, Sequence
from dataclasses import replace

from service.errors import InvalidError, NotFoundError
from service.series.config import SeriesConfig, SeriesRule
from service.series.editing import Editor
from service.series.layers import Layers, differences, is_same, sources_of
from service.series.live import decode_config
from service.store.encoding import DamagedError, NewerFormatError
from service.store.keys import Address
from service.store.store import Store

_log = logging.getLogger(__name__)

_SERIES_A_STEP = 32
_RESTORE_CHECK_SECONDS = 5
_NOT_FOLLOWED = DamagedError, NewerFormatError, NotFoundError


class RuleSweep:
    def __init__(self, store: Store, editor: Editor, rules: Sequence[SeriesRule]) -> None:
        self._store = store
        self._editor = editor
        self._rules = rules
        self._swept_after: bytes | None = None
        # For each remark, how many series it holds for, and one of them.
        self._remarks: dict[str, tuple[int, str]] = defaultdict(lambda: (0, ""))
        self._is_requested = asyncio.Event()
        self._busy: deque[str] = deque()
        self.has_run = asyncio.Event()

    def request(self, busy: Iterable[str]) -> None:
        """The rules have changed. `busy` series may be about to be stored under the old ones."""
        self._busy += busy
        self._is_requested.set()

    async def run(self) -> None:
        while True:
            await self._run_if_due()
            while self._busy and not self._is_requested.is_set():
                with contextlib.suppress(InvalidError, *_NOT_FOLLOWED):
                    await self._editor.revise(self._busy[0])
                self._busy.popleft()
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._is_requested.wait(), _RESTORE_CHECK_SECONDS)

    async def _run_if_due(self) -> None:
        if self._is_requested.is_set():
            self._is_requested.clear()
            self._swept_after = None
        try:
            if (restore := await self._store.last_restore()) != self._swept_after:
                await self._sweep()
                self._swept_after = restore
        finally:
            self.has_run.set()

    async def _sweep(self) -> None:
        self._remarks.clear()
        async for names in self._store.series.names(b"", None):
            random.shuffle(names)  # So that workers which start together share the work.
            for start in range(0, len(names), _SERIES_A_STEP):
                some = names[start : start + _SERIES_A_STEP]
                stored = await self._store.series.configs([*map(Address, some)])
                outcomes = await asyncio.gather(
                    *map(self._follow, some, stored), return_exceptions=True
                )
                for error in filter(None, outcomes):
                    raise error
        for remark, (count, name) in self._remarks.items():
            _log.warning("%s series, such as %r: %s", f"{count:,}", name, remark)

    async def _follow(self, name: str, encoded: bytes) -> None:
        try:
            stored = decode_config(encoded)
            layers = Layers.of(name, stored, self._rules)
            config = layers.under(self._rules)
            if not is_same(config, stored):
                await self._editor.revise(name)
        except _NOT_FOLLOWED:
            return
        except InvalidError as error:
            self._remark(name, f"the rules cannot be applied, as {error}")
            return
        if changed := differences(stored, config):
            self._remark(name, f"the rules have changed {', '.join(changed)}")
        for key in self._withheld(layers, config):
            why = "the API may have set it" if key in layers.unknown else "that would drop points"
            self._remark(
                name,
                f"{key} is not as the rules have it, since {why}. To follow them, send {{}} to "
                f"PATCH /v1/series/NAME?reset={key}",
            )

    def _withheld(self, layers: Layers, config: SeriesConfig) -> list[str]:
        """The settings in which the rules give way, though not to what is known to be the API's."""
        own = sources_of(config)
        if not layers.unknown and own["history"] != "kept":
            return []
        ruled = replace(layers, unknown={}, least_history=0).under(self._rules)
        others = sources_of(ruled)
        return [
            key for key in differences(config, ruled) if others[key] == "rule" or own[key] == "kept"
        ]

    def _remark(self, name: str, remark: str) -> None:
        self._remarks[remark] = self._remarks[remark][0] + 1, name
