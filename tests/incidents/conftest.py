import pytest

from tests.notify.listener import Listener
from tests.notify.setups import BOUNDED, receiver
from tests.support.service import Service


@pytest.fixture(scope="module")
def listener():
    with Listener() as running:
        yield running


@pytest.fixture(scope="module")
def plant(tmp_path_factory, listener):
    """A service in which a value above 10 raises an alarm at once."""
    config = BOUNDED + '[notifications]\npublic_url = "https://offbeat.example"\n'
    for name, kind in (("hook", "webhook"), ("slack", "slack")):
        config += receiver(name, f"{listener.url}/{name}", type=kind, series="told/*", group_wait=1)
    with Service(tmp_path_factory.mktemp("plant"), config=config) as running:
        yield running
