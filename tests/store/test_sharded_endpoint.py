"""Shards behind one endpoint, played by a Cluster node whose proxy says that it is no Cluster."""

import asyncio
import contextlib

import pytest

from service.errors import UnavailableError
from service.series.config import SeriesRule
from tests.series.feeding import logged, one_each
from tests.support.processes import free_port
from tests.support.redis_server import RedisServer
from tests.support.signals import nanoseconds
from tests.support.waiting import eventually, wait_until

pytestmark = pytest.mark.anyio

NAMES = [f'pump{{number="{number}"}}' for number in range(40)]


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    options = ["--cluster-enabled", "yes", "--cluster-port", free_port()]
    with RedisServer(tmp_path_factory.mktemp("node"), *options) as server:
        server.client.execute_command("CLUSTER ADDSLOTSRANGE", 0, 16383)
        wait_until(lambda: server.client.cluster("info")["cluster_state"] == "ok")
        yield server


@contextlib.asynccontextmanager
async def endpoint(ports, old=b"", new=b""):
    """Leads to the last of `ports`, and changes `old` to `new` in commands."""

    async def copy(reader, writer, old, new):
        with contextlib.closing(writer), contextlib.suppress(OSError):
            while data := await reader.read(1 << 20):
                writer.write(data.replace(old, new))

    async def serve(reader, writer):
        replies, commands = await asyncio.open_connection("127.0.0.1", ports[-1])
        await asyncio.gather(
            copy(reader, commands, old, new),
            copy(replies, writer, b"cluster_enabled:1", b"cluster_enabled:0"),
        )

    with contextlib.closing(await asyncio.start_server(serve, "127.0.0.1", 0)) as server:
        yield f"redis://127.0.0.1:{server.sockets[0].getsockname()[1]}"


async def test_points_alarms_and_timers_work_across_slots(node, open_fleet):
    async with endpoint([node.port]) as url:
        rules = [SeriesRule(match="*", valid_range=(0, 1), no_data_after=0.3)]
        fleet = await open_fleet(url, rules=rules)
        await fleet.check_ready()
        for value, time in zip((1, 1, 9), nanoseconds(3), strict=True):
            assert (await fleet.ingest(one_each(NAMES, value, time))).accepted == len(NAMES)

        async def all_are_told():
            told = {(event.alarm.series, event.alarm.kind) for event in await logged(fleet)}
            return told == {(name, kind) for name in NAMES for kind in ("out_of_range", "no_data")}

        await eventually(all_are_told)


async def test_a_database_that_is_divided_while_it_runs_is_followed(node, open_fleet, shared_redis):
    node.client.flushall()
    async with endpoint(ports := [shared_redis.port]) as url:
        fleet = await open_fleet(url)
        ports.append(node.port)
        shared_redis.client.client_kill_filter(_type="normal")

        async def is_ready():
            with contextlib.suppress(UnavailableError):
                await fleet.check_ready()
                return True

        await eventually(is_ready)
        assert (await fleet.ingest(one_each(NAMES, 1, 1))).accepted == len(NAMES)


async def test_one_that_hashes_by_a_names_own_braces_is_not_ready_and_says_why(node, open_fleet):
    async with endpoint([node.port], b"}:tail:", b"]:tail:") as url:
        with pytest.raises(UnavailableError, match="hashing policy"):
            await (await open_fleet(url)).check_ready()
