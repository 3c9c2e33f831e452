"""A commit that a crash cut short must stay undone, however often the server starts again."""

import pytest

from tests.faults.stores import DURABLE, DebianNode, Node

BEGUN = b"*1\r\n$5\r\nMULTI\r\n*3\r\n$3\r\nSET\r\n$4\r\nhalf\r\n$1\r\n1\r\n*3\r\n$3\r\nSE"


@pytest.mark.parametrize("kind", [Node, DebianNode], ids=["bundled", "repaired"])
def test_half_a_commit_does_not_join_the_next(kind, started, tmp_path):
    server = started(kind(tmp_path, *DURABLE))
    server.client.set("before", 1)
    server.kill()
    (file,) = tmp_path.glob("appendonlydir/*.incr.aof")
    file.write_bytes(file.read_bytes() + BEGUN)
    server.start().client.pipeline().set("one", 1).set("two", 2).execute()
    server.kill()
    assert set(server.start().client.keys()) == {b"before", b"one", b"two"}
