"""Records that are kept in memory, and stored as they change."""

from typing import TypeVar

_Record = TypeVar("_Record")


class Tracked(dict[str, _Record]):
    """Change it only with `put` and `drop`."""

    def __init__(self, stored: dict[str, _Record] | None = None) -> None:
        super().__init__(stored or {})
        self._changed: set[str] = set()

    def put(self, key: str, record: _Record) -> None:
        self[key] = record
        self._changed.add(key)

    def drop(self, *keys: str) -> None:
        for key in keys:
            self.pop(key, None)
        self._changed.update(keys)

    def take_changes(self) -> dict[str, _Record | None]:
        """Those changed since the last call; None for one that is gone."""
        changed, self._changed = self._changed, set()
        return {key: self.get(key) for key in changed}
