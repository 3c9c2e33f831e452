"""Run the service: the listening socket, the embedded server, and one worker or several."""

import contextlib
import gc
import logging
import multiprocessing
import os
import signal
import socket
import ssl
import sys
import tempfile
import threading
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import uvicorn
from starlette.types import ASGIApp
from uvicorn.config import STARTUP_FAILURE
from uvicorn.supervisors import Multiprocess

from service.api.first_start import compile_missing, load_kernels
from service.api.protocols import HttpProtocol, WebSocketProtocol
from service.api.reloading import Reloader, Revisions
from service.api.runtime import Launch
from service.errors import InvalidError, OffbeatError
from service.hosts import is_loopback
from service.logs import configure_logging
from service.series.config import check_rules
from service.settings import Settings
from service.store.embedded import EmbeddedServer
from service.worker_slots import drop_dead_gauges, share_metrics

logger = logging.getLogger(__name__)

_DRAIN_SECONDS = 25
# Longer than proxies and agents keep an idle connection, so that they close it first.
_KEEP_ALIVE_SECONDS = 120
# The event loop gives up the GIL at every system call, and waits this long to get it back.
_SWITCH_INTERVAL_SECONDS = 0.0005
# A middle collection stops everything, so it comes often and has few objects to go through.
_COLLECTION_THRESHOLDS = 20_000, 1, 50
_LARGE_BLOCK_BYTES = 8 << 20
_TEN_YEARS = 10 * 365 * 86400


def run(reloader: Reloader) -> None:
    """Serve until SIGTERM or SIGINT, then finish the requests in flight and return."""
    signal.signal(signal.SIGHUP, lambda *_: reloader.request())
    settings = reloader.settings
    configure_logging(settings.log_level, as_json=settings.log_format == "json")
    for number in (signal.SIGINT, signal.SIGTERM):
        # uvicorn raises the signal again once it has drained; this way the rest is closed too.
        signal.signal(number, lambda *_: sys.exit(0))
    check_startable(settings)
    if settings.no_auth and not is_loopback(settings.host):
        logger.warning("No tokens: anyone who can reach this port may read, write and delete.")
    with (
        _bind(settings.host, settings.port) as listener,
        _redis_url(settings) as redis_url,
        _shared_dir(settings.workers) as shared_dir,
    ):
        own_url = _url(settings.host, listener.getsockname()[1], secure=bool(settings.tls_cert))
        revisions = Revisions(shared_dir)
        reloader.start(revisions)
        config = _config(Launch(settings, redis_url, own_url, shared_dir), revisions)
        compile_missing(settings, listener, own_url, _protocol_options(settings))
        if settings.workers == 1:
            uvicorn.Server(config).run([listener])
        else:
            _Workers(config, listener, reloader).run()


def check_startable(settings: Settings) -> None:
    """Raise InvalidError for what would stop a worker, before anything has started."""
    check_rules(settings.series, settings.limits)
    _check_tls(settings)


class _Workers(Multiprocess):
    def __init__(self, config: uvicorn.Config, listener: socket.socket, reloader: Reloader) -> None:
        super().__init__(config, [listener])
        self._reloader = reloader

    def handle_hup(self) -> None:
        self._reloader.request()

    def run(self) -> None:
        super().run()
        if any(worker.exitcode == STARTUP_FAILURE for worker in self.processes):
            raise OffbeatError("a worker could not start: the log above has the cause")

    def keep_subprocess_alive(self) -> None:
        before = set(self.processes)
        for worker in before:
            # While this end is open here too, a ping to a dying worker waits out its whole minute.
            worker.child_conn.close()
        super().keep_subprocess_alive()
        for worker in before.difference(self.processes):
            logger.warning("Worker %s ended with %s; starting another", worker.pid, worker.exitcode)
        drop_dead_gauges()


def _config(launch: Launch, revisions: Revisions) -> uvicorn.Config:
    return uvicorn.Config(
        partial(_start_worker, launch, revisions),
        factory=True,
        workers=launch.settings.workers,
        lifespan="on",
        timeout_graceful_shutdown=_DRAIN_SECONDS,
        timeout_worker_healthcheck=60,
        # Called once the worker is listening, and then at this interval.
        callback_notify=partial(_on_listening, launch.own_url),
        timeout_notify=_TEN_YEARS,
        **_protocol_options(launch.settings),
    )


def _protocol_options(settings: Settings) -> dict[str, Any]:
    return {
        "http": HttpProtocol,
        "ws": WebSocketProtocol,
        "ws_max_size": 4096,
        "ws_per_message_deflate": False,
        "log_config": None,
        "access_log": False,
        "server_header": False,
        "proxy_headers": settings.access_log,
        "headers": [
            ("X-Content-Type-Options", "nosniff"),
            ("Cross-Origin-Resource-Policy", "same-origin"),
        ],
        "timeout_keep_alive": _KEEP_ALIVE_SECONDS,
        **_tls_options(settings),
    }


def _start_worker(launch: Launch, revisions: Revisions) -> ASGIApp:
    from service.api.app import create_app

    if parent := multiprocessing.parent_process():
        # It may be sent to the whole group, and is the parent's to act on.
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
        settings = launch.settings
        configure_logging(settings.log_level, as_json=settings.log_format == "json")
        threading.Thread(target=_stop_after, args=(parent,), daemon=True).start()
    load_kernels(launch.settings)
    return create_app(launch, revisions)


def _stop_after(parent: multiprocessing.process.BaseProcess) -> None:
    """A worker that outlived a killed parent would keep the next start off the port."""
    parent.join()
    os.kill(os.getpid(), signal.SIGTERM)


async def _on_listening(url: str) -> None:
    # Otherwise each full collection walks all of numba's objects while requests wait.
    gc.freeze()
    gc.set_threshold(*_COLLECTION_THRESHOLDS)
    sys.setswitchinterval(_SWITCH_INTERVAL_SECONDS)
    # Once a block this large has been freed, glibc keeps a commit's buffers for the next commit.
    # Otherwise it hands them back to the system, and each page of them is faulted in again.
    bytes(_LARGE_BLOCK_BYTES)
    logger.info("Offbeat is listening at %s", url)


def _bind(host: str, port: int) -> socket.socket:
    listener = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET)
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    try:
        listener.bind((host, port))
    except (OSError, TypeError) as error:
        listener.close()
        raise InvalidError(
            f"cannot listen on {host} port {port} ({error}): choose another --host or --port"
        ) from None
    return listener


def _url(host: str, port: int, *, secure: bool) -> str:
    host = socket.gethostname() if host in ("", "0.0.0.0", "::") else host
    return f"{'https' if secure else 'http'}://{f'[{host}]' if ':' in host else host}:{port}"


@contextlib.contextmanager
def _redis_url(settings: Settings) -> Iterator[str]:
    if settings.redis_url:
        yield settings.redis_url.get_secret_value()
        return
    megabytes = settings.memory_shares.store
    with EmbeddedServer(settings.data_dir, megabytes) as server:
        logger.info(
            "Storing in %s, in up to %d MiB of memory", settings.data_dir.resolve(), megabytes
        )
        yield server.url


@contextlib.contextmanager
def _shared_dir(workers: int) -> Iterator[Path | None]:
    if workers == 1:
        yield None
        return
    with tempfile.TemporaryDirectory(prefix="offbeat-") as folder:
        share_metrics(Path(folder))
        yield Path(folder)


def _tls_options(settings: Settings) -> dict[str, Any]:
    password = settings.tls_key_password
    return {
        "ssl_certfile": settings.tls_cert,
        "ssl_keyfile": settings.tls_key,
        "ssl_keyfile_password": password and password.get_secret_value(),
        "ssl_ca_certs": settings.tls_client_ca,
        "ssl_cert_reqs": ssl.CERT_REQUIRED if settings.tls_client_ca else ssl.CERT_NONE,
    }


def _check_tls(settings: Settings) -> None:
    if not settings.tls_cert:
        return
    try:
        uvicorn.Config(lambda: None, log_config=None, **_tls_options(settings)).load()
    except OSError as error:
        raise InvalidError(
            f"cannot use the TLS files ({error}): they must be PEM, the key must be the "
            "certificate's, and an encrypted key needs tls_key_password"
        ) from None
