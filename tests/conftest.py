"""Real servers for every test that needs one."""

import contextlib
import signal
import uuid
from collections import Counter

import pytest

from tests.support.redis_server import RedisServer
from tests.support.service import Service


def pytest_configure():
    # A run started in the background ignores Ctrl-C, and so would the commands under test.
    signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_modifyitems(items):
    """Long files go first, so that no worker is left alone with one at the end."""
    sizes = Counter(item.path for item in items)
    items.sort(key=lambda item: (not item.get_closest_marker("longest"), -sizes[item.path]))


@pytest.fixture(scope="session")
def anyio_backend():
    return "asyncio"


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """One default service for the whole run. Keep to series that start with `name`."""
    with Service(tmp_path_factory.mktemp("service")) as running:
        yield running


@pytest.fixture
def name():
    """A series name that no other test uses, and that is no other's prefix."""
    return f"test-{uuid.uuid4().hex}"


@pytest.fixture
def started():
    """`started(process)` starts it, waits until it is ready, and ends it after the test."""
    with contextlib.ExitStack() as stack:
        yield stack.enter_context


@pytest.fixture
def start_service(started, tmp_path_factory):
    """Start a service of the test's own; takes `Service`'s arguments but the folder."""
    return lambda *args, **options: started(
        Service(tmp_path_factory.mktemp("service"), *args, **options)
    )


@pytest.fixture(scope="session")
def shared_redis(tmp_path_factory):
    with RedisServer(tmp_path_factory.mktemp("redis")) as running:
        yield running


@pytest.fixture
def redis_url(shared_redis):
    """An empty Redis. A test that stops or reconfigures one starts its own `RedisServer`."""
    shared_redis.client.flushall()
    return shared_redis.url
