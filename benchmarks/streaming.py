"""The service on a real broker: throughput, the delay of an alert, and memory over a simulated month.

python -m benchmarks.streaming [--quick] [--only throughput|delay|memory] [--broker HOST:PORT]
"""

import json
import statistics
import threading
import time
from collections.abc import Iterator
from contextlib import closing

from kafka import KafkaConsumer, TopicPartition

from anomaly.core.kafka import Topic
from anomaly.core.units import SECOND_NS, parse_time
from anomaly.ingest.records import Batch
from anomaly.ingest.topics.readers import Client, open_reader
from anomaly.runtime.service.publisher import Publisher
from benchmarks.measure import print_table
from benchmarks.streaming_bench import HAS_EXTRA, PARTITIONS, Bench, run_parts, send_all, write_json
from benchmarks.streaming_traffic import EPOCH_NS, churning, flood, steady

_IDLE_SECONDS = 0.2
_DAYS_A_ROW = 5


def judged_per_second(bench: Bench, topic: Topic, records: int, client: Client) -> float:
    """From the service's start to its last slot, so loading the compiled kernels counts against it."""
    with bench.service(topic, bench.topic(1), "--until-idle", f"{_IDLE_SECONDS}s", client=client) as service:
        began, summary = service.event("started"), service.event("summary")
    if summary["counts"]["records"] != records or summary["verdict"] != "judged" or summary["dropped"]:
        raise SystemExit(f"Not all of {records:,} records were judged: {summary}")
    return records / ((parse_time(summary["time"]) - parse_time(began["time"])) / SECOND_NS - _IDLE_SECONDS)


def fetch_seconds(topic: Topic, messages: int, client: Client) -> float:
    """The peer: the same client, fetching the same messages and doing nothing with them."""
    with closing(open_reader(topic, client)) as reader:
        began = time.perf_counter()
        reader.assign(dict.fromkeys(range(PARTITIONS), 0))
        while messages > 0:
            messages -= sum(len(each.offsets) for each in reader.fetch(0.01).values())
        return time.perf_counter() - began


def throughput(bench: Bench, quick: bool) -> None:
    clients: list[Client] = ["confluent-kafka", "kafka-python"] if HAS_EXTRA else ["kafka-python"]
    rows = []

    def add_row(what: str, topic: Topic, records: int, messages: int, client: Client) -> None:
        ours, bare = (
            judged_per_second(bench, topic, records, client),
            records / fetch_seconds(topic, messages, client),
        )
        rows.append([what, client, f"{records:,}", f"{ours:,.0f}", f"{bare:,.0f}", f"{ours / bare:.2f}"])

    with closing(Publisher(batches := bench.topic())) as publisher:
        send_all(publisher, steady("packets", seconds=200, rate=25_000 if quick else 100_000))
    for client in clients:
        add_row("record batches", batches, publisher.records, publisher.messages, client)
    for client in clients:
        rate = (2_500 if client == "confluent-kafka" else 250) // (4 if quick else 1)
        count = write_json(topic := bench.topic(), steady("flows", seconds=1200, rate=rate))
        add_row("goflow2 JSON, one flow each", topic, count, count, client)
    header = ["messages", "client", "records", "judged a second", "only fetched a second", "ratio"]
    print_table(f"Throughput on {PARTITIONS} partitions, 2,000 busy hosts", header, rows)


def delay(bench: Bench, quick: bool) -> None:
    """From handing over the records that close a flood's first slot, to reading its alert as committed."""
    source, alerts, arrived = bench.topic(), bench.topic(1), {}
    hosts, floods, done = 2_000 if quick else 10_000, 5 if quick else 30, threading.Event()

    def listen() -> None:
        with KafkaConsumer(**alerts.python_config(), isolation_level="read_committed") as consumer:
            consumer.assign([TopicPartition(alerts.name, 0)])
            consumer.seek_to_beginning()
            while not done.is_set():
                for message in (each for part in consumer.poll(100).values() for each in part):
                    arrived.setdefault(json.loads(message.value)["address"], time.perf_counter())

    def seconds(start: int, count: int) -> Iterator[Batch]:
        return steady("packets", count, rate=3 * hosts, start=start, hosts=hosts)

    threading.Thread(target=listen, daemon=True).start()
    delays = []
    with bench.service(source, alerts) as service, closing(Publisher(source)) as publisher:
        send_all(publisher, seconds(0, 200))
        for k in range(floods):
            start, victim = 200 + 30 * k, f"10.200.{k}.9"
            send_all(publisher, flood(seconds(start, 2), victim))
            service.wait_for_records(publisher.records)
            began = time.perf_counter()  # with 1 s of lateness, the flood's first slot closes in what follows
            send_all(publisher, flood(seconds(start + 2, 1), victim))
            service.wait(lambda: victim in arrived or time.perf_counter() - began > 20)  # noqa: B023
            if arrived.get(victim, 0) < began:
                raise SystemExit(f"The flood on {victim} did not open an alert when it was expected to.")
            delays.append(arrived[victim] - began)
            send_all(publisher, seconds(start + 3, 27))
        points, checkpoint = (
            service.metric("anomaly_points"),
            service.metric("anomaly_checkpoint_duration_seconds"),
        )
    done.set()
    row = [
        floods,
        f"{points:,.0f}",
        *(f"{s:.2f} s" for s in (statistics.median(delays), max(delays), checkpoint)),
    ]
    print_table(
        "From a slot's closing to its alert", ["floods", "points", "median", "worst", "a checkpoint"], [row]
    )


def memory(bench: Bench, quick: bool) -> None:
    source, rows, days = bench.topic(), [], 10 if quick else 30
    with (
        bench.service(source, bench.topic(1), "--slot", "5min") as service,
        closing(Publisher(source)) as publisher,
    ):
        for day in range(1, days + 1):
            start_ns = EPOCH_NS + (day - 1) * 86400 * SECOND_NS
            send_all(publisher, churning(start_ns, flows_a_slot=250 if quick else 1000))
            if day % _DAYS_A_ROW == 0:
                service.wait_for_records(publisher.records)
                sizes = service.metric("process_resident_memory_bytes"), service.stored_bytes()
                counts = publisher.records, service.metric("anomaly_points"), *(size / 1e6 for size in sizes)
                rows.append([day, *(f"{count:,.0f}" for count in counts)])
    header = ["day", "flows so far", "points", "resident MB", "state folder MB"]
    print_table("Memory, with a new set of hosts every hour and 5 min slots", header, rows)


if __name__ == "__main__":
    run_parts(__doc__, throughput, delay, memory)
