import sys

import pytest

from tests.faults import stream
from tests.series.conftest import open_fleet  # noqa: F401
from tests.support.service import Service

for helper in ("clients", "deployment", "reference", "service_faults", "trial"):
    pytest.register_assert_rewrite(f"tests.faults.{helper}")

# These tests limit other processes and read their memory.
collect_ignore_glob = [] if sys.platform == "linux" else ["*"]


@pytest.fixture(scope="package")
def undisturbed(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("undisturbed"), config=stream.RULES) as running:
        yield running
