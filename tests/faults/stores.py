"""The kinds of Redis that a deployment runs on, each made of real servers."""

import contextlib
import subprocess
from functools import partial
from itertools import combinations
from pathlib import Path
from urllib.parse import unquote, urlsplit

import redis
from redis.backoff import NoBackoff
from redis.crc import key_slot
from redis.retry import Retry

from service.store.embedded import EmbeddedServer
from tests.faults.clients import PATIENCE
from tests.support.processes import Process, free_port, require_program
from tests.support.redis_server import RedisServer
from tests.support.waiting import wait_until

DURABLE = ["--appendonly", "yes", "--appendfsync", "always"]
REPLICATED = [*DURABLE, "--repl-diskless-sync-delay", "0", "--shutdown-timeout", "0"]
# A busy machine must not cause a failover, so servers are quick to suspect only when told.
_TRUSTING, _SUSPICIOUS = 120_000, 1000


def until(condition, what):
    """Wait through the errors of a server that is starting or changing its role."""

    def tolerant():
        with contextlib.suppress(redis.RedisError):
            return condition()

    return wait_until(tolerant, what, PATIENCE, interval=0.1)


class EmbeddedNode:
    """Stands for whichever server a service is running for its folder."""

    def __init__(self, data_dir):
        path = unquote(urlsplit(EmbeddedServer(data_dir).url).path)
        self.client = redis.Redis(unix_socket_path=path, retry=Retry(NoBackoff(), 1))
        self.folder = Path(data_dir)

    @property
    def pid(self):
        return until(lambda: self.client.info("server")["process_id"], "the embedded server")


class Embedded(contextlib.ExitStack):
    url = None
    wait_replicas = 0

    def adopt(self, service):
        self.node = EmbeddedNode(service.data_dir)
        self.callback(self._end_orphan)

    def primaries(self):
        return [self.node]

    def primary_of(self, key):
        return self.node

    def settle(self):
        until(self.node.client.ping, "the embedded server")

    def _end_orphan(self):
        with self.node.client, contextlib.suppress(redis.RedisError):
            self.node.client.shutdown(nosave=True)


class Node(RedisServer):
    def __init__(self, folder, *args, **options):
        super().__init__(folder, *args, **options)
        self.folder = Path(folder)

    @property
    def replication(self):
        return self.client.info("replication")

    @property
    def is_primary(self):
        return self.replication["role"] == "master"

    @property
    def is_following(self):
        return self.replication.get("master_link_status") == "up"

    @contextlib.contextmanager
    def cut_off(self):
        """A replica gets nothing more from its primary."""
        self.client.config_set("masterauth", "wrong")
        self.client.client_kill_filter(_type="master")
        try:
            yield
        finally:
            self.client.config_set("masterauth", "")


class DebianNode(Node):
    """Redis 7.0 would keep half of a commit that was cut short, so it is run as the manual says."""

    def __init__(self, folder, *args):
        program = require_program("redis-server")
        super().__init__(folder, *args, "--aof-load-truncated", "no", program=program)

    def start(self, wait=True):
        for manifest in self.folder.glob("appendonlydir/appendonly.aof.manifest"):
            repair = [require_program("redis-check-aof"), "--fix", manifest]
            subprocess.run(repair, input=b"y\n", capture_output=True, check=True)
        return super().start(wait)


class Servers(contextlib.ExitStack):
    """Ends its servers on leaving the `with` block."""

    wait_replicas = 0

    def __init__(self, folder):
        super().__init__()
        self.folder = folder
        self.nodes = []

    def __enter__(self):
        try:
            self.start()
            self.settle()
        except BaseException:
            self.close()
            raise
        return self

    def add(self, *args, kind=Node):
        folder = self.folder / f"redis-{len(self.nodes)}"
        self.nodes.append(self.enter_context(kind(folder, *args)))
        return self.nodes[-1]

    def primaries(self):
        return [node for node in self.nodes if node.is_primary]

    def primary_of(self, key):
        (primary,) = self.primaries()
        return primary

    def replicas_of(self, primary):
        return [node for node in self.nodes if node.replication.get("master_port") == primary.port]

    def settle(self):
        """Wait until every server has its role, and every replica is following."""
        until(self.is_settled, "the servers to settle")

    def is_settled(self):
        followers = [node for node in self.nodes if node.is_following]
        return len(followers) + len(self.primaries()) == len(self.nodes)


class Single(Servers):
    """Debian's Redis."""

    def start(self):
        self.url = self.add(*DURABLE, kind=DebianNode).url


class Sentinels(Servers):
    """Debian's Redis: a primary, two replicas and three Sentinels."""

    wait_replicas = 1

    def start(self):
        primary = self.add(*REPLICATED, kind=DebianNode)
        for _ in range(2):
            self.add(*REPLICATED, "--replicaof", "127.0.0.1", primary.port, kind=DebianNode)
        until(lambda: primary.replication["connected_slaves"] == 2, "the replicas")
        ports = [self._start_sentinel(primary) for _ in range(3)]
        self.sentinels = [self.enter_context(redis.Redis("127.0.0.1", port)) for port in ports]
        self.url = f"redis+sentinel://{','.join(f'127.0.0.1:{port}' for port in ports)}/main"

    def failing_primary(self):
        return self.primary_of(None)

    @contextlib.contextmanager
    def suspicious(self):
        self._set_patience(_SUSPICIOUS)
        yield
        self._set_patience(_TRUSTING)

    def is_settled(self):
        views = [sentinel.sentinel_master("main") for sentinel in self.sentinels]
        return (
            super().is_settled()
            and {view["port"] for view in views} == {node.port for node in self.primaries()}
            and all(len(self.replicas_of(primary)) == 2 for primary in self.primaries())
            and all(
                view["flags"] == "master" and view["num-other-sentinels"] == 2 for view in views
            )
        )

    def _set_patience(self, milliseconds):
        for sentinel in self.sentinels:
            sentinel.sentinel_set("main", "down-after-milliseconds", milliseconds)

    def _start_sentinel(self, primary):
        port = free_port()
        config = self.folder / f"sentinel-{port}.conf"
        config.write_text(
            f"bind 127.0.0.1\nport {port}\ndir {self.folder}\n"
            f"sentinel monitor main 127.0.0.1 {primary.port} 2\n"
            f"sentinel down-after-milliseconds main {_TRUSTING}\n"
            "sentinel failover-timeout main 3000\n"
        )
        command = [require_program("redis-server"), config, "--sentinel"]
        self.enter_context(Process(command, config.with_suffix(".log"), port=port))
        with redis.Redis("127.0.0.1", port) as sentinel:
            for period in ("info", "publish", "ping", "tilt"):
                sentinel.execute_command("SENTINEL DEBUG", f"{period}-period", 300)
        return port


class Cluster(Servers):
    """Three primaries of Valkey, each with a replica.

    The first, which the URL names, has two, so that it takes writes again after a failover.
    """

    wait_replicas = 1
    leaders = (0, 1, 2, 0)

    def add_node(self, *options):
        return self.add(*REPLICATED, *options, "--cluster-ping-interval", 250)

    def start(self):
        buses = []
        for _ in range(3 + len(self.leaders)):
            buses.append(free_port())
            options = ["--cluster-enabled", "yes", "--cluster-port", buses[-1]]
            options += ["--cluster-node-timeout", _TRUSTING]
            self.add_node(*options, "--cluster-allow-replica-migration", "no")
        bounds = [0, 5461, 10922, 16384]
        for number, node in enumerate(self.nodes[:3]):
            _cluster(node, "SET-CONFIG-EPOCH", number + 1)
            _cluster(node, "ADDSLOTSRANGE", bounds[number], bounds[number + 1] - 1)
        for (node, _), (other, bus) in combinations(zip(self.nodes, buses, strict=True), 2):
            _cluster(node, "MEET", "127.0.0.1", other.port, bus)
        for node, leader in zip(self.nodes[3:], self.leaders, strict=True):
            name = _cluster(self.nodes[leader], "MYID")
            until(partial(_cluster, node, "REPLICATE", name), "the nodes to meet")
        self.url = self.nodes[0].url

    def primary_of(self, key):
        slot = key_slot(key)
        (port,) = (at for first, last, at, _ in _slots(self.nodes[0]) if first <= slot <= last)
        return next(node for node in self.nodes if node.port == port)

    def failing_primary(self):
        return next(node for node in self.primaries() if len(self.replicas_of(node)) == 2)

    @contextlib.contextmanager
    def suspicious(self):
        self._set_patience(_SUSPICIOUS)
        yield
        self._set_patience(_TRUSTING)

    @contextlib.contextmanager
    def migrating(self, key, share):
        """Move a key's slot as `redis-cli --cluster reshard` does, with `share` of it moved."""
        slot, source = key_slot(key), self.primary_of(key)
        target = next(node for node in self.primaries() if node is not source)
        target_id = _cluster(target, "MYID")

        def move(count):
            keys = _cluster(source, "GETKEYSINSLOT", slot, count)
            return keys and source.client.migrate("127.0.0.1", target.port, keys, 0, 60_000)

        _cluster(target, "SETSLOT", slot, "IMPORTING", _cluster(source, "MYID"))
        _cluster(source, "SETSLOT", slot, "MIGRATING", target_id)
        move(int(share * _cluster(source, "COUNTKEYSINSLOT", slot)))
        yield
        while move(2):
            pass
        for node in (target, source):
            _cluster(node, "SETSLOT", slot, "NODE", target_id)

    def is_settled(self):
        views = {_slots(node) for node in self.nodes}
        return (
            super().is_settled()
            and len(self.primaries()) == 3
            and len(views) == 1
            and len({port for *_, group in views.pop() for port in group}) == len(self.leaders)
            and all(b"cluster_state:ok" in _cluster(node, "INFO") for node in self.nodes)
        )

    def _set_patience(self, milliseconds):
        for node in self.nodes:
            node.client.config_set("cluster-node-timeout", milliseconds)


class BareCluster(Cluster):
    """Three primaries of Debian's Redis, and no replica."""

    wait_replicas = 0
    leaders = ()

    def add_node(self, *options):
        return self.add(*options, kind=DebianNode)


def _cluster(node, *command):
    return node.client.execute_command("CLUSTER", *command)


def _slots(node):
    """Each range of slots as this node sees it: first, last, primary's port, replicas' ports."""
    return frozenset(
        (first, last, primary[1], frozenset(replica[1] for replica in replicas))
        for first, last, primary, *replicas in _cluster(node, "SLOTS")
    )
