"""What a cluster's stages cost without Kafka, in the shape that they have in a very large deployment."""

import time
from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from anomaly.core.units import SECOND_NS
from anomaly.ingest.records import Batch
from anomaly.ingest.topics.message import Message, pack
from anomaly.rates.time.timing import Timing
from anomaly.runtime.cluster import wire
from anomaly.runtime.cluster.partition_reducer import PartitionReducer
from anomaly.runtime.cluster.plan import ClusterPlan
from anomaly.runtime.cluster.shard import Shard
from anomaly.runtime.profile import Profile
from benchmarks.measure import print_table
from benchmarks.streaming_bench import Bench
from benchmarks.streaming_traffic import steady

_FLOWS = Timing("flows", 5 * SECOND_NS, 0)
_PROFILE = Profile(max_points=1 << 20)
_SHARDS, _HOSTS, _FLOWS_A_COMMIT = 64, 1_000_000, 150_000

Result = TypeVar("Result")


def timed(act: Callable[[], Result]) -> tuple[float, Result]:
    began = time.process_time()
    result = act()
    return time.process_time() - began, result


def array_bytes(state: object) -> int:
    if isinstance(state, dict):
        return array_bytes(list(state.values()))
    return sum(map(array_bytes, state)) if isinstance(state, list | tuple) else getattr(state, "nbytes", 0)


def handed_over(partition: PartitionReducer, batch: Batch) -> tuple[float, list[bytes]]:
    payloads = [
        pack(Message(Batch("flows", batch.rows.take(slice(at, at + 50_000)))))
        for at in range(0, batch.rows.size, 50_000)
    ]

    def act() -> list[bytes]:
        partition.read(list(range(partition.offset, partition.offset + len(payloads))), payloads)
        return [wire.encode(message) for message in partition.hand_over(1)]

    return timed(act)


def per_flow(commits: int) -> Iterator[list[str]]:
    """A partition sees so few of each host's flows that it can sum hardly any, which is the worst case."""
    plan = ClusterPlan(_FLOWS, _SHARDS)
    partition, shard = PartitionReducer(_PROFILE, plan, 0), Shard(_PROFILE, plan, 1)
    costs = []
    for batch in steady("flows", commits, _FLOWS_A_COMMIT, hosts=_HOSTS):
        reducing, messages = handed_over(partition, batch)
        merging, _ = timed(lambda: shard.step([wire.decode(messages[1])]))  # noqa: B023
        costs.append([reducing * 1e6, merging * 1e6 * _SHARDS, sum(map(len, messages))])
    reducing, merging, size = np.median(costs, axis=0) / _FLOWS_A_COMMIT
    yield ["reducer: CPU a flow", f"{reducing:.2f} µs"]
    yield ["shuffled a flow", f"{size:.0f} B"]
    yield ["shard: CPU a flow, to merge", f"{merging:.2f} µs"]


def per_point(hosts: int, slots: int) -> Iterator[list[str]]:
    plan = ClusterPlan(_FLOWS, 1)
    partition, shard = PartitionReducer(_PROFILE, plan, 0), Shard(_PROFILE, plan, 0)
    costs = []
    for slot in range(slots):
        (batch,) = steady("flows", 5, hosts // 5, 5 * slot, hosts)
        message = wire.decode(handed_over(partition, batch)[1][0])
        costs.append(timed(lambda: shard.step([message]))[0])  # noqa: B023
    points = shard.summary()["counts"]["points"]
    saving, snapshot = timed(lambda: wire.encode(shard.snapshot()))
    loading, _ = timed(lambda: Shard(_PROFILE, plan, 0).restore(wire.decode(snapshot)))
    yield ["shard: CPU a point and slot", f"{np.median(costs[-20:]) / points * 1e6:.2f} µs"]
    yield [f"snapshot a point, of {points:,} after {slots} slots", f"{len(snapshot) / points:,.0f} B"]
    yield ["the same before compression", f"{array_bytes(shard.snapshot()) / points:,.0f} B"]
    yield ["CPU a point to save, to load", f"{saving / points * 1e6:.0f} µs, {loading / points * 1e6:.0f} µs"]


def stages(_: Bench, quick: bool) -> None:
    rows = [*per_flow(5 if quick else 15), *per_point(4_000 if quick else 16_000, 240)]
    title = (
        f"Stages alone: {_HOSTS:,} hosts, {_SHARDS} shards, {_FLOWS_A_COMMIT:,} flows of up to 10 s a commit"
    )
    print_table(title, ["what", "cost"], rows)
