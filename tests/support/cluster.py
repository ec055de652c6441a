"""A cluster's stages in one process, with queues in place of topics and a seeded choice of who works next."""

import json
import os
import random
import signal
from collections import deque
from functools import partial
from itertools import cycle

from anomaly.ingest.topics.message import Message, pack
from anomaly.rates.time.clock import Clock
from anomaly.rates.time.timing import choose_timing
from anomaly.runtime.cluster import wire
from anomaly.runtime.cluster.durable import Durable
from anomaly.runtime.cluster.inactivity import Inactivity, InactivityLevel
from anomaly.runtime.cluster.merger import Merger
from anomaly.runtime.cluster.partition_reducer import PartitionReducer
from anomaly.runtime.cluster.plan import ClusterPlan
from anomaly.runtime.cluster.shard import Shard
from anomaly.sinks.formats import encode_alert


class Store(dict):
    get_bytes, set_bytes, delete = dict.get, dict.__setitem__, dict.__delitem__


def dealt(parts, partitions):
    """The payloads of each partition, as `anomaly publish` would write them."""
    clock, topic = Clock(), [[] for _ in range(partitions)]
    for payloads, batch in zip(cycle(topic), parts):
        payloads.append(pack(Message(batch, clock.reading)))
        clock.advance(batch)
    return topic


def die_in_the_first_transaction_with_alerts():
    """For a worker's process: the alerts reach the broker, and the commit never does."""
    from quixstreams.internal_producer import InternalProducer

    commit = InternalProducer.commit_transaction

    def dying(producer, *arguments, **options):
        if any(topic == os.environ["FATAL_TOPIC"] for topic, _ in producer.offsets):
            os.kill(os.getpid(), signal.SIGKILL)
        commit(producer, *arguments, **options)

    InternalProducer.commit_transaction = dying


def wait_briefly_for_a_first_record():
    from anomaly.runtime.cluster import joining

    joining.FIRST_RECORD_SECONDS = 0


def trim_often():
    from anomaly.runtime.cluster import worker

    worker.TRIM_SECONDS = 0.2


class Rig:
    """With a chance of `crashes` before each turn, a stage is rebuilt from what it has stored."""

    def __init__(self, profile, first_batch, partitions, shards, seed=0, crashes=0.0, learned=None):
        self.profile, self.plan = profile, ClusterPlan(choose_timing(first_batch, profile), shards)
        self.alerts, self.finished = [], None
        self.partitions = [PartitionReducer(profile, self.plan, number) for number in range(partitions)]
        self._random, self._crashes, self._learned = random.Random(seed), crashes, learned
        self._builders = [partial(Shard, plan=self.plan, number=number) for number in range(shards)]
        self._builders.append(partial(Merger, plan=self.plan))
        self._stores = [Store() for _ in self._builders]
        self._queues = [deque() for _ in self._builders]
        self._stages = [self._load(number) for number in range(shards + 1)]

    @property
    def overview(self):
        return self._stages[-1].stage.overview()

    def run(self, topic):
        """To the end of the input."""
        ends = [
            partition.offset + len(payloads)
            for partition, payloads in zip(self.partitions, topic, strict=True)
        ]
        unread = {number: deque(payloads) for number, payloads in enumerate(topic) if payloads}
        while unread:
            number = self._random.choice(list(unread))
            self.read(number, self._some(unread[number], 4))
            if not unread[number]:
                del unread[number]
            self._turn(self._random.randrange(len(self._stages)))
        for number in range(len(self.partitions)):
            self.inactivity(number, Inactivity(InactivityLevel.ENDED, ends))
        return self.settle()

    def read(self, number, payloads):
        partition = self.partitions[number]
        partition.read(list(range(partition.offset, partition.offset + len(payloads))), payloads)
        self._hand_over(partition)

    def inactivity(self, number, inactivity):
        self.partitions[number].note_inactivity(inactivity)
        self._hand_over(self.partitions[number])

    def settle(self):
        while busy := [number for number, queue in enumerate(self._queues) if queue]:
            self._turn(self._random.choice(busy))
        return self.alerts

    def restart(self, profile):
        self.profile = profile
        self._stages = [self._load(number) for number in range(len(self._stages))]
        self.partitions = [self._reloaded(partition) for partition in self.partitions]

    def _hand_over(self, partition):
        for shard, message in enumerate(partition.hand_over(len(self.partitions))):
            self._send(shard, partition.number, message)
        if self._random.random() < self._crashes:
            self.partitions[partition.number] = self._reloaded(partition)

    def _reloaded(self, partition):
        fresh = PartitionReducer(self.profile, self.plan, partition.number)
        fresh.restore(wire.decode(wire.encode(partition.snapshot())))
        return fresh

    def _turn(self, number):
        if self._random.random() < self._crashes:
            self._stages[number] = self._load(number)
        durable, pieces = self._stages[number], self._some(self._queues[number], 12)
        outcome = durable.stage.step(durable.messages(pieces))
        durable.save(self._stores[number], pieces)
        if number < self.plan.shards:
            summary = {"summary": durable.stage.summary()} if outcome["inactivity"] else {}
            self._send(-1, number, outcome | summary)
        else:
            self.alerts += [json.loads(encode_alert(alert)) for alert in outcome.alerts]
            self.finished = outcome.finished or self.finished

    def _load(self, number):
        return Durable(self._stores[number], self._builders[number], self.profile, lambda: self._learned)

    def _send(self, receiver, sender, message):
        self._queues[receiver].extend((sender, piece) for piece in wire.in_pieces(wire.encode(message)))

    def _some(self, queue, most):
        return [queue.popleft() for _ in range(min(self._random.randint(1, most), len(queue)))]
