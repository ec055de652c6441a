"""The service on a real broker: throughput, the delay of an alert, and memory over a simulated month.

python -m benchmarks.streaming [--quick] [--only throughput|delay|memory] [--broker HOST:PORT]
"""

import argparse
import json
import signal
import statistics
import subprocess
import tempfile
import threading
import time
import urllib.request
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from kafka import KafkaConsumer, TopicPartition

from anomaly.core.kafka import KafkaSettings, Topic, ensure_topic
from anomaly.core.units import SECOND_NS, parse_time
from anomaly.ingest.records import Batch
from anomaly.ingest.topics.readers import Client, open_reader
from anomaly.runtime.service.publisher import Publisher
from benchmarks.measure import ANOMALY, print_table
from benchmarks.streaming_traffic import EPOCH_NS, as_goflow2, churning, flood, steady
from scripts.kafka import Broker, free_ports

PARTITIONS = 6
HAS_EXTRA = find_spec("confluent_kafka") is not None
_IDLE_SECONDS = 0.2


class Bench:
    def __init__(self, address: str, folder: Path) -> None:
        self.address, self.folder = address, folder

    def topic(self, partitions: int = PARTITIONS) -> Topic:
        topic = Topic((self.address,), f"bench-{uuid.uuid4().hex[:8]}", KafkaSettings())
        ensure_topic(topic, partitions)
        return topic

    @contextmanager
    def service(
        self, source: Topic, alerts: Topic, *flags: str, client: Client = "auto"
    ) -> Iterator["Service"]:
        """Always with a state folder and transactions, as it would be deployed."""
        name = self.folder / uuid.uuid4().hex[:8]
        name.with_suffix(".toml").write_text(
            f'state = "{name}"\nsinks = [{{ to = "{alerts}" }}]\nmonitor = {{ listen = "127.0.0.1:0" }}\n'
            f'source = {{ from = "{source}", client = "{client}", silent_after = "1h" }}\n'
        )
        service = Service([*ANOMALY, "run", str(name.with_suffix(".toml")), *flags], name.with_suffix(".log"))
        try:
            yield service
        finally:
            service.process.kill()
            service.process.wait()


class Service:
    def __init__(self, command: list[str], log: Path) -> None:
        self._log = log
        with log.open("w") as output:
            self.process = subprocess.Popen(command, stderr=output)

    def event(self, name: str) -> dict[str, Any]:
        return self.wait(lambda: self.events(name))[0]

    def events(self, name: str) -> list[dict[str, Any]]:
        lines = self._log.read_text().split("\n")[:-1]
        return [json.loads(line) for line in lines if f'"event": "{name}"' in line]

    def metric(self, name: str) -> float:
        with urllib.request.urlopen(self.event("listening")["url"] + "/metrics") as response:
            lines = response.read().decode().splitlines()
        return next((float(line.split()[1]) for line in lines if line.startswith(f"{name} ")), 0)

    def stored_bytes(self) -> int:
        total = 0
        for path in self._log.with_suffix("").iterdir():
            with suppress(FileNotFoundError):  # a checkpoint may just have replaced it
                total += path.stat().st_size
        return total

    def wait(self, condition: Callable[[], Any]) -> Any:
        while True:
            has_ended = self.process.poll() is not None
            if result := condition():
                return result
            if has_ended:
                raise SystemExit(f"The service ended early:\n{self._log.read_text()[-2000:]}")
            time.sleep(0.1)

    def wait_for_records(self, count: int) -> None:
        self.wait(lambda: self.metric("anomaly_records_total") >= count)


def send_all(publisher: Publisher, batches: Iterator[Batch] | list[Batch]) -> None:
    for batch in batches:
        publisher.send(batch)
    publisher.flush()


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


def write_json(topic: Topic, batches: Iterator[Batch]) -> int:
    with ExitStack() as stack:
        if HAS_EXTRA:
            from confluent_kafka import Producer

            producer: Any = Producer(topic.librdkafka_config() | {"linger.ms": "20"})
            send = producer.produce
        else:
            from kafka import KafkaProducer

            producer = stack.enter_context(KafkaProducer(**topic.python_config(), linger_ms=20))
            send = producer.send
        count = 0
        for batch in batches:
            for count, message in enumerate(as_goflow2(batch), count + 1):  # noqa: B020
                send(topic.name, message, partition=count % PARTITIONS)
            producer.flush()
    return count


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
    source, rows, days = bench.topic(), [], 9 if quick else 30
    with (
        bench.service(source, bench.topic(1), "--slot", "5min") as service,
        closing(Publisher(source)) as publisher,
    ):
        for day in range(days):
            send_all(
                publisher, churning(EPOCH_NS + day * 86400 * SECOND_NS, flows_a_slot=500 if quick else 2000)
            )
            service.wait_for_records(publisher.records)
            if day % 3 == 2:
                resident = service.metric("process_resident_memory_bytes") / 1e6
                stored = service.stored_bytes()
                points = service.metric("anomaly_points")
                rows.append(
                    [
                        day + 1,
                        f"{publisher.records:,}",
                        f"{points:,.0f}",
                        f"{resident:.0f}",
                        f"{stored / 1e6:.0f}",
                    ]
                )
    header = ["day", "flows so far", "points", "resident MB", "state folder MB"]
    print_table("Memory, with a new set of hosts every hour and 5 min slots", header, rows)


def main() -> None:
    parts = {each.__name__: each for each in (throughput, delay, memory)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--broker", help="use this one instead of starting one; its topics are left behind")
    arguments = parser.parse_args()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        if not (address := arguments.broker):
            broker = Broker(folder / "broker", {"PLAINTEXT": free_ports(1)[0]})
            stack.callback(broker.stop, signal.SIGKILL)
            broker.start()
            address = broker.address
        bench = Bench(address, folder)
        warm_up(bench)
        for name in [arguments.only] if arguments.only else parts:
            parts[name](bench, arguments.quick)


def warm_up(bench: Bench) -> None:
    """Compiles whatever is not in the cache yet, and has the broker make its own topics."""
    with closing(Publisher(topic := bench.topic())) as publisher:
        send_all(
            publisher,
            [*steady("packets", 200, 500), *flood(steady("packets", 5, 500, start=200), "10.200.0.9")],
        )
    write_json(topic, steady("flows", seconds=1, rate=100, start=205))
    with bench.service(topic, bench.topic(1), "--until-idle", "1s") as service:
        service.event("stopped")


if __name__ == "__main__":
    main()
