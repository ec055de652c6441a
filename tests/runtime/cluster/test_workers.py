"""`anomaly run --cluster` in real processes, on a real broker."""

import json
import os
import signal
from contextlib import closing
from importlib.util import find_spec
from itertools import count

import pytest

from anomaly.runtime.service.publisher import Publisher
from tests.support.cluster import (
    die_in_the_first_transaction_with_alerts,
    trim_often,
    wait_briefly_for_a_first_record,
)
from tests.support.commands import anomaly
from tests.support.kafka import PASSWORD, USERNAME
from tests.support.records import EPOCH, SECOND, background, batches, merged, ns, syn_flood
from tests.support.service import in_file, on_topic, publish, replayed, send, traffic, wait_for

pytestmark = pytest.mark.skipif(not find_spec("quixstreams"), reason="needs the cluster extra")

UNTIL_IDLE = "--until-idle", "1s"


class Cluster:
    """Its input never counts as idle or silent, so that a test may take its time in mid-flood."""

    def __init__(self, kafka, launch, folder, partitions=3, idle_after="1h"):
        self.source, self.sink = kafka.url(partitions), kafka.url(2)
        self._kafka, self._launch, self._folders = kafka, launch, count()
        (folder / "p.toml").write_text(
            f'[source]\nfrom = "{self.source}"\nsilent_after = "1h"\nidle_after = "{idle_after}"\n'
            '[cluster]\nshards = 3\ncommit_every = "0.1s"\nsession_timeout = "4s"\n'
        )

    def worker(self, *flags, state=None, **options):
        state = state or f"state-{next(self._folders)}"
        words = "run", "p.toml", "--cluster", "--alerts", self.sink, "--state", state
        return self._launch(*words, *flags, **options)

    @property
    def alerts(self):
        return by_alert(on_topic(self._kafka, self.sink))

    def told_of(self, flood, status="open"):
        """How many messages of this status there are on the victim of one of `traffic`'s floods."""
        return sum((each["address"], each["status"]) == (f"10.9.{flood}.9", status) for each in self.alerts)


@pytest.fixture
def cluster(kafka, launch, tmp_path):
    return Cluster(kafka, launch, tmp_path)


def by_alert(messages):
    """A topic keeps the order of each alert's messages, not the order among alerts."""
    return sorted(messages, key=lambda message: message["id"])


def cut(parts, *seconds):
    rows = merged(*(batch.rows for batch in parts))
    bounds = [0, *rows.start_ns.searchsorted(ns(seconds)), rows.size]
    return [batches(rows.take(slice(*bounds[k : k + 2])), 1000) for k in range(len(seconds) + 1)]


def await_sharing(*workers, shards=3):
    def are_shared():
        held = [(worker.events("assigned") or [{"shards": []}])[-1]["shards"] for worker in workers]
        return all(held) and sum(map(len, held)) == shards

    workers[0].wait_until(are_shared)


def summary(worker):
    return worker.events("summary")[0]


@pytest.mark.parametrize("workers", [1, 2])
def test_the_alerts_are_those_of_a_replay_with_no_settings_at_all(kafka, launch, workers):
    source, sink = kafka.url(4), kafka.url()
    publish(kafka, source, traffic())
    words = "run", "--cluster", "--from", source, "--alerts", sink, *UNTIL_IDLE
    for worker in [launch(*words) for _ in range(workers)]:
        worker.end()
    assert on_topic(kafka, sink) == replayed(traffic())


def test_three_workers_that_start_before_the_topic_and_its_publisher(kafka, launch, tmp_path):
    cluster = Cluster(kafka, launch, tmp_path, partitions=None)
    workers = [cluster.worker() for _ in range(3)]
    for worker in workers:
        assert "no such topic" in worker.wait_for("source-failed")["message"]
    first, rest = cut(traffic(), 100)
    with closing(Publisher(kafka.topic(cluster.source), partitions=5)) as publisher:
        send(publisher, first)
        await_sharing(*workers)
        send(publisher, rest)
    wait_for(lambda: cluster.alerts == by_alert(replayed(traffic())))
    records = sum(batch.rows.size for batch in traffic())
    wait_for(lambda: sum(worker.metric("anomaly_lag_messages") for worker in workers) == 0)
    wait_for(lambda: sum(worker.metric("anomaly_records_total") for worker in workers) == records)
    wait_for(lambda: [worker.get("/readyz")[0] for worker in workers] == [200] * 3)
    for worker in workers:
        worker.end(signal.SIGTERM)


def test_workers_join_are_killed_and_come_back_empty_in_the_middle_of_floods(kafka, cluster):
    parts = traffic(floods=3)
    pieces = iter(cut(parts, 304, 364, 424))
    with closing(Publisher(kafka.topic(cluster.source))) as publisher:
        send(publisher, next(pieces))
        first = cluster.worker()
        first.wait_until(lambda: cluster.told_of(0))
        second = cluster.worker()
        await_sharing(first, second)
        send(publisher, next(pieces))
        second.wait_until(lambda: cluster.told_of(1))
        first.end(signal.SIGKILL)
        send(publisher, next(pieces))
        second.wait_until(lambda: cluster.told_of(2))
        send(publisher, next(pieces))
        second.end(signal.SIGTERM)
    last = cluster.worker(*UNTIL_IDLE).end()
    assert cluster.alerts == by_alert(replayed(parts))
    assert summary(last)["counts"]["records"] == sum(batch.rows.size for batch in parts)


def test_alerts_of_a_transaction_that_its_worker_died_in_are_published_once(kafka, cluster):
    publish(kafka, cluster.source, traffic())
    fatal = {"FATAL_TOPIC": kafka.topic(cluster.sink).name}
    doomed = cluster.worker(state="state", env=fatal, prepare=die_in_the_first_transaction_with_alerts)
    doomed.process.join(150)
    assert (doomed.process.exitcode, cluster.alerts) == (-signal.SIGKILL, []), doomed.output
    cluster.worker(*UNTIL_IDLE, state="state").end()
    assert cluster.alerts == by_alert(replayed(traffic()))


def test_a_worker_that_wakes_after_being_replaced_adds_nothing_and_joins_again(kafka, cluster):
    before, during, after = cut(traffic(), 250, 364)
    with closing(Publisher(kafka.topic(cluster.source))) as publisher:
        send(publisher, before)
        sleeper, other = cluster.worker(), cluster.worker()
        await_sharing(sleeper, other)
        send(publisher, during)
        os.kill(sleeper.process.pid, signal.SIGSTOP)
        other.wait_until(lambda: cluster.told_of(1))
        os.kill(sleeper.process.pid, signal.SIGCONT)
        sleeper.wait_for("rejoining")
        other.end(signal.SIGTERM)
        send(publisher, after)
    sleeper.wait_until(lambda: len(cluster.alerts) >= len(replayed(traffic())))
    sleeper.end(signal.SIGTERM)
    assert cluster.alerts == by_alert(replayed(traffic()))


def test_a_broker_restart_in_the_middle_of_a_flood(kafka, cluster):
    before, after = cut(traffic(), 304)
    with closing(Publisher(kafka.topic(cluster.source))) as publisher:
        send(publisher, before)
        worker = cluster.worker()
        worker.wait_until(lambda: cluster.alerts)
        kafka.stop(signal.SIGKILL)
        try:
            worker.wait_for("source-failed")
            worker.wait_until(lambda: worker.get("/readyz")[0] == 503)
            assert worker.metric("anomaly_source_up") == 0
        finally:
            kafka.start()
        send(publisher, after)
    worker.wait_for("source-recovered")
    worker.wait_until(lambda: cluster.alerts == by_alert(replayed(traffic())))
    worker.end(signal.SIGTERM)


def test_a_silent_source_gives_one_notice_and_its_last_slots_close(kafka, launch, tmp_path):
    source, sink = kafka.url(2), kafka.url(1)
    rows = merged(background(300, rate=40), syn_flood(299, 1, 5000))  # only the very last slot shows it
    publish(kafka, source, batches(rows, 1000))
    (tmp_path / "p.toml").write_text(f'source = {{ from = "{source}", silent_after = "1s" }}')
    worker = launch("run", "p.toml", "--cluster", "--alerts", sink)

    def types():
        return {each["evidence"]["type"] for each in on_topic(kafka, sink)}

    worker.wait_until(lambda: len(types()) > 1 and worker.metric("anomaly_source_silent"))
    code, body = worker.get("/readyz")
    assert (code, "is silent" in body, len(worker.events("source-silent"))) == (503, True, 1)
    worker.end(signal.SIGTERM)
    assert types() == {"syn-flood", "silence"}


def test_settings_change_only_once_all_workers_have_stopped(kafka, cluster):
    before, after = cut(traffic(), 350)
    with closing(Publisher(kafka.topic(cluster.source))) as publisher:
        send(publisher, before)
        running = cluster.worker()
        running.wait_until(lambda: cluster.told_of(0, "closed"))
        refused = cluster.worker("--false-alarms", "2/week").end(status=1)
        assert "different settings for: detect. To change a setting, stop them all first" in refused.output
        running.end(signal.SIGTERM)
        send(publisher, after)
    assert "has slots of 1 s, not 2 s" in cluster.worker("--slot", "2s").end(status=1).output
    cluster.worker("--false-alarms", "2/week", *UNTIL_IDLE).end()
    assert (cluster.told_of(0), cluster.told_of(1)) == (1, 1)


def test_what_has_been_taken_in_is_deleted_and_lost_offsets_are_noticed(kafka, cluster):
    from kafka import KafkaAdminClient, KafkaConsumer, TopicPartition

    publish(kafka, cluster.source, traffic())
    worker, config = cluster.worker(prepare=trim_often), kafka.topic(cluster.source).python_config()
    name = worker.wait_for("started")["cluster"]
    with KafkaConsumer(**config) as consumer:
        sums = TopicPartition(f"{name}.sums", 0)
        worker.wait_until(lambda: consumer.beginning_offsets([sums])[sums] > 0)
    worker.end(signal.SIGTERM)
    with closing(KafkaAdminClient(**config)) as admin:
        admin.delete_groups([name])
    assert "has lost its offsets" in cluster.worker().end(status=1).output


def test_a_backlog_can_be_skipped(kafka, launch, tmp_path):
    source, before_and_after = kafka.url(3), cut(traffic(), 100)
    publish(kafka, source, before_and_after[0])
    (tmp_path / "p.toml").write_text(f'source = {{ from = "{source}", start = "latest" }}')
    worker = launch("run", "p.toml", "--cluster", *UNTIL_IDLE)
    worker.wait_for("waiting")
    publish(kafka, source, before_and_after[1])
    assert summary(worker.end())["counts"]["records"] == sum(each.rows.size for each in before_and_after[1])


def test_a_partition_that_is_added_is_read_too(kafka, launch, tmp_path):
    from kafka import KafkaAdminClient

    cluster = Cluster(kafka, launch, tmp_path, idle_after="0.5s")
    before, after = cut(traffic(), 250)
    topic = kafka.topic(cluster.source)
    publish(kafka, cluster.source, before)
    worker = cluster.worker()
    worker.wait_for("assigned")
    with closing(KafkaAdminClient(**topic.python_config())) as admin:
        admin.create_partitions({topic.name: 4})
    worker.wait_until(lambda: worker.events("assigned")[-1]["partitions"] == [0, 1, 2, 3])
    publish(kafka, cluster.source, after, only=3)
    worker.wait_until(lambda: cluster.told_of(0) and cluster.told_of(1))
    worker.end(signal.SIGTERM)


def test_json_flows_over_tls_with_dead_letters_empty_partitions_and_other_sinks(kafka, launch, tmp_path):
    def flow(second, victim=1):
        times = {f"time_flow_{end}_ns": int((EPOCH + second) * SECOND) for end in ("start", "end")}
        ends = {"src_addr": "192.0.2.1", "dst_addr": f"10.0.0.{victim}", "proto": "UDP"}
        return json.dumps({"type": "IPFIX", "bytes": 500, "packets": 5} | times | ends).encode()

    flows = [flow(at / 4) for at in range(8000)]
    flows[7200:7200] = [flow(1800 + at / 2000, victim=9) for at in range(500)]
    (tmp_path / "flows.json").write_bytes(b"\n".join(flows))
    anomaly("replay", tmp_path / "flows.json", "--alerts", tmp_path / "replay.jsonl")
    source = kafka.url(4, "SASL_SSL")
    kafka.write(source, flows[0::2], partition=0)
    kafka.write(source, [b"nonsense", *flows[1::2]], partition=2)
    login = {
        "SASL": "SCRAM-SHA-512",
        "USERNAME": USERNAME,
        "PASSWORD": PASSWORD,
        "CA_FILE": kafka.certificate,
    }
    env = {f"ANOMALY_KAFKA_{name}": value for name, value in login.items()}
    words = "run", "--cluster", "--from", source, "--alerts", "alerts.jsonl", "--alerts", "alerts.db"
    for _ in range(2):
        worker = launch(*words, *UNTIL_IDLE, env=env).end()
        assert in_file(tmp_path / "alerts.jsonl") == in_file(tmp_path / "replay.jsonl") != []
        assert summary(worker)["counts"]["records"] == len(flows)
        assert summary(worker)["dropped"] == {"message that cannot be decoded": 1}
    (letter,) = kafka.read(f"{source}.dead-letters")
    assert (letter.value, letter.key.decode()) == (b"nonsense", f"{kafka.topic(source).name}/2/0")


def test_a_topic_that_is_missing_empty_or_all_nonsense(kafka, launch):
    missing, empty, nonsense = kafka.url(), kafka.url(2), kafka.url(1)
    kafka.write(nonsense, [b"nonsense"])
    workers = [
        launch("run", "--cluster", "--from", url, *UNTIL_IDLE, prepare=wait_briefly_for_a_first_record)
        for url in (missing, empty, nonsense)
    ]
    assert "there is no such topic" in workers[0].end(status=1).output
    assert "no traffic to judge" in workers[1].end().output
    assert "holds no record: partition 0, offset 0" in workers[2].end(status=1).output


def test_a_cluster_reads_only_a_topic(launch):
    assert (
        "--cluster reads a topic"
        in launch("run", "--cluster", "--from", "udp://127.0.0.1:0").end(status=1).output
    )
