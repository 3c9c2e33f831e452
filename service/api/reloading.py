"""Reading the configuration again. The main process does it once, so all workers get the same."""

import logging
import pickle
import queue
import threading
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from pydantic import BaseModel

from service.errors import InvalidError
from service.series.config import SeriesRule, check_rules
from service.settings import Settings, read_settings, with_sized_caches

_log = logging.getLogger(__name__)

_RELOADABLE = (
    *("series", "groups", "sources", "notifications"),
    *("read_tokens", "write_tokens", "admin_tokens", "no_auth", "allowed_hosts"),
)


@dataclass(frozen=True, slots=True)
class Revision:
    """The outcome of the reloads so far. `number` counts those that succeeded.

    changes: each setting that any of them changed.
    warning: why the last one failed, or else what it could not change.
    """

    number: int = 0
    changes: dict[str, object] = field(default_factory=dict)
    warning: str = ""
    has_failed: bool = False

    def over(self, settings: Settings) -> Settings:
        return settings.model_copy(update=self.changes)


class Revisions:
    """Where the latest is kept: in memory, or for several workers in their private `folder`."""

    def __init__(self, folder: Path | None) -> None:
        self._path = folder and folder / "revision"
        self._encoded = b""
        self.publish(Revision())

    def publish(self, revision: Revision) -> None:
        if self._path:
            draft = self._path.with_suffix(".new")
            draft.write_bytes(pickle.dumps(revision))
            draft.replace(self._path)
        self._latest = revision

    def latest(self) -> Revision:
        try:
            if self._path and (encoded := self._path.read_bytes()) != self._encoded:
                self._latest, self._encoded = pickle.loads(encoded), encoded
        except FileNotFoundError:
            pass  # Something has tidied the temporary folder.
        return self._latest


class Reloader:
    """`settings` are those to start with. Flags and variables go on winning over the file."""

    def __init__(self, file: Path | None, flags: Mapping[str, object]) -> None:
        self._file, self._flags = file, flags
        self._in_force = read_settings(file, flags)
        self._requests: queue.SimpleQueue[None] = queue.SimpleQueue()
        self.settings = with_sized_caches(self._in_force)

    def request(self) -> None:
        """A signal handler may call this, also before `start`."""
        self._requests.put(None)

    def start(self, revisions: Revisions) -> None:
        def serve_requests() -> None:
            while True:
                self._requests.get()
                try:
                    self.reload(revisions)
                except Exception:
                    _log.exception("The configuration was not reloaded")

        threading.Thread(target=serve_requests, name="reload", daemon=True).start()

    def reload(self, revisions: Revisions) -> None:
        before = revisions.latest()
        try:
            wanted = self._read()
        except InvalidError as error:
            warning = f"The configuration was not reloaded, and nothing has changed: {error}"
            _log.error("%s", warning)
            revisions.publish(replace(before, warning=warning, has_failed=True))
            return
        changed, warning = list(_differences(self._in_force, wanted)), ""
        if fixed := [key for key in changed if key not in _RELOADABLE]:
            warning = f"Only a restart can change {', '.join(fixed)}."
            _log.warning("%s", warning)
        changes = {key: getattr(wanted, key) for key in changed if key in _RELOADABLE}
        revision = Revision(before.number + 1, before.changes | changes, warning)
        revisions.publish(revision)
        self._in_force = revision.over(self._in_force)
        _log.info("Read %s again, with changes to: %s", self._file, ", ".join(changes) or "nothing")

    def _read(self) -> Settings:
        if self._file is None:
            raise InvalidError("the service was started without --config")
        if self._file.exists() and not self._file.is_file():
            raise InvalidError(f"{self._file} is not a regular file, so it cannot be read twice")
        wanted, in_force = read_settings(self._file, self._flags), self._in_force
        if in_force.has_tokens and not (wanted.has_tokens or wanted.no_auth):
            raise InvalidError("no token is left: to let anyone in, set no_auth = true")
        check_rules(wanted.series, wanted.limits)
        try:
            check_rules(wanted.series, in_force.limits)
        except InvalidError as error:
            raise InvalidError(f"only a restart can change [limits]. {error}") from None
        return wanted


def _differences(one: BaseModel, other: BaseModel) -> Iterator[str]:
    for key in type(one).model_fields:
        mine, theirs = getattr(one, key), getattr(other, key)
        if isinstance(mine, BaseModel) and key not in _RELOADABLE:
            yield from (f"{key}.{inner}" for inner in _differences(mine, theirs))
        elif mine != theirs or _stated(mine) != _stated(theirs):
            yield key


def _stated(setting: object) -> list[set[str]]:
    """A rule that states a default overrides the rules before it, yet equals one that does not."""
    rules = setting if isinstance(setting, tuple) else ()
    return [rule.model_fields_set for rule in rules if isinstance(rule, SeriesRule)]
