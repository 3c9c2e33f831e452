"""The fault test: a known stream under faults gives what it gives undisturbed.

By default each deployment meets each of its faults once. `FAULTS=200` shares at least so many
among the deployments, and `FAULT_SEED` changes the stream, the faults' order and their timing.
"""

import os
import random

import pytest

from tests.faults import redis_faults as redis
from tests.faults import service_faults as service
from tests.faults.deployment import deploy
from tests.faults.stores import Cluster, Embedded, Sentinels, Single
from tests.faults.trial import Trial

pytestmark = pytest.mark.longest

SEED = os.environ.get("FAULT_SEED", "1")
FAULTS = int(os.environ.get("FAULTS", "0"))

ANYWHERE = [
    service.service_killed,
    service.service_terminated,
    service.replies_lost,
    service.snapshot_damaged,
    redis.server_killed,
    redis.disk_full,
    redis.server_stalled,
    redis.out_of_memory,
    redis.saving_failed,
    redis.scripts_flushed,
    redis.commit_replies_lost,
    redis.emptied,
]
OF_WORKERS = [
    service.worker_killed,
    service.supervisor_killed,
    service.service_and_server_killed,
    service.service_killed_while_starting,
    service.second_service_started,
]
FAILOVERS = [redis.primary_crashed, redis.primary_hung]
OF_CLUSTERS = [redis.series_slot_moved, redis.log_slot_moved, redis.primary_swapped]

DEPLOYMENTS = {
    "embedded": (lambda _: Embedded(), ANYWHERE + OF_WORKERS),
    "redis": (Single, [*ANYWHERE, service.replica_frozen]),
    "cluster": (Cluster, ANYWHERE + OF_CLUSTERS + FAILOVERS),
    "sentinel": (Sentinels, [*FAILOVERS, redis.commit_replies_lost]),
}


@pytest.mark.parametrize("name", DEPLOYMENTS)
def test_faults_lose_double_and_change_nothing(name, undisturbed, tmp_path):
    make_store, faults = DEPLOYMENTS[name]
    rounds = max(1, -(-FAULTS // sum(len(each) for _, each in DEPLOYMENTS.values())))
    order = random.Random(f"{SEED} {name}").sample(faults * rounds, len(faults) * rounds)
    with (
        deploy(tmp_path, make_store(tmp_path)) as deployment,
        Trial(deployment, undisturbed, f"{SEED} {name}") as trial,
    ):
        totals = trial.run(order)
    print(f"{name}, seed {SEED}:", ", ".join(f"{n:,} {what}" for what, n in totals.items()))
