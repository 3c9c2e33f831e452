"""A real Cluster and a real Sentinel group on loopback, each a context manager with a `url`."""

import contextlib

from tests.support.processes import free_port, require_program
from tests.support.redis_server import RedisServer
from tests.support.waiting import wait_until

SLOTS = 16384
QUICK_SYNC = ("--repl-diskless-sync-delay", "0")


def say(server, *command):
    """A command's reply, unparsed."""
    return server.client.execute_command(command[0].lower().encode(), *command[1:])


def is_in_step(replica):
    return replica.client.info("replication").get("master_link_status") == "up"


class Cluster(contextlib.ExitStack):
    """Three primaries; with `replica`, the first has one."""

    def __init__(self, folder, *, program=None, replica=False):
        super().__init__()
        self.nodes = [self._node(folder / str(n), program) for n in range(4 if replica else 3)]
        self.primaries, self.replica = self.nodes[:3], self.nodes[3] if replica else None
        self.url = self.nodes[1].url

    def __enter__(self):
        with contextlib.ExitStack() as starting:
            for node in self.nodes:
                starting.enter_context(node)
            self._form()
            self.push(starting.pop_all())
        return self

    def move_slot(self, key, pause=lambda: None):
        """Migrate a key's slot to another primary, calling `pause` with half its keys moved."""
        slot = say(self.nodes[0], "cluster", "keyslot", key)
        source = next(n for n in self.primaries if say(n, "cluster", "countkeysinslot", slot))
        target = next(node for node in self.primaries if node is not source)
        say(target, "cluster", "setslot", slot, "importing", say(source, "cluster", "myid"))
        say(source, "cluster", "setslot", slot, "migrating", say(target, "cluster", "myid"))
        while keys := say(source, "cluster", "getkeysinslot", slot, 3):
            say(source, "migrate", "127.0.0.1", target.port, "", 0, 60_000, "keys", *keys)
            pause()
        for node in (target, *self.primaries):
            say(node, "cluster", "setslot", slot, "node", say(target, "cluster", "myid"))

    def _form(self):
        for number, node in enumerate(self.primaries):
            first, last = number * SLOTS // 3, (number + 1) * SLOTS // 3 - 1
            say(node, "cluster", "addslotsrange", first, last)
            say(node, "cluster", "set-config-epoch", number + 1)
        for node in self.nodes[1:]:
            say(self.nodes[0], "cluster", "meet", "127.0.0.1", node.port, node.bus_port)
        wait_until(lambda: all(map(self._knows_all, self.nodes)), "the cluster to form")
        if self.replica:
            say(self.replica, "cluster", "replicate", say(self.nodes[0], "cluster", "myid"))
            wait_until(lambda: is_in_step(self.replica), "the replica to catch up")
            wait_until(lambda: all(b"slave" in say(n, "cluster", "nodes") for n in self.nodes))

    def _knows_all(self, node):
        info = str(say(node, "cluster", "info"))
        return "cluster_state:ok" in info and f"cluster_known_nodes:{len(self.nodes)}" in info

    @staticmethod
    def _node(folder, program):
        bus_port = free_port()
        options = ["--cluster-enabled", "yes", "--cluster-port", bus_port, *QUICK_SYNC]
        node = RedisServer(folder, *options, "--cluster-node-timeout", 2000, program=program)
        node.bus_port = bus_port
        return node


class SentinelGroup(contextlib.ExitStack):
    """A primary, its replica and one Sentinel."""

    def __init__(self, folder):
        super().__init__()
        program = require_program("redis-server")
        self.primary = RedisServer(folder / "primary", *QUICK_SYNC, program=program)
        following = ("--replicaof", "127.0.0.1", self.primary.port)
        self.replica = RedisServer(folder / "replica", *following, *QUICK_SYNC, program=program)
        self.sentinel = RedisServer(folder, program=program)
        (folder / "sentinel.conf").write_text(
            f"bind 127.0.0.1\nport {self.sentinel.port}\ndir {folder}\n"
            f"sentinel monitor main 127.0.0.1 {self.primary.port} 1\n"
            "sentinel down-after-milliseconds main 2000\nsentinel failover-timeout main 5000\n"
        )
        self.sentinel.command = [program, str(folder / "sentinel.conf"), "--sentinel"]
        self.url = f"redis+sentinel://127.0.0.1:{self.sentinel.port}/main"

    def __enter__(self):
        with contextlib.ExitStack() as starting:
            starting.enter_context(self.primary)
            starting.enter_context(self.replica)
            wait_until(lambda: is_in_step(self.replica), "the replica to catch up")
            starting.enter_context(self.sentinel)
            wait_until(self._knows_replica, "Sentinel to find the replica")
            self.push(starting.pop_all())
        return self

    def _knows_replica(self):
        replicas = self.sentinel.client.sentinel_slaves("main")
        return any(replica["master-link-status"] == "ok" for replica in replicas)
