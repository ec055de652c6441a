"""A broker, and services in processes of their own, for the streaming and cluster benchmarks."""

import argparse
import json
import signal
import subprocess
import tempfile
import time
import urllib.request
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from anomaly.core.kafka import KafkaSettings, Topic, ensure_topic
from anomaly.ingest.records import Batch
from anomaly.ingest.topics.readers import Client
from anomaly.runtime.service.publisher import Publisher
from benchmarks.measure import ANOMALY
from benchmarks.streaming_traffic import as_goflow2, flood, steady
from scripts.kafka import Broker, free_ports

PARTITIONS = 6
HAS_EXTRA = find_spec("confluent_kafka") is not None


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


def run_parts(description: str, *parts: Callable[[Bench, bool], None]) -> None:
    """The command line of a benchmark that needs a broker."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--only", choices=[part.__name__ for part in parts])
    parser.add_argument("--broker", help="use this one instead of starting one; its topics are left behind")
    arguments = parser.parse_args()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        if not (address := arguments.broker):
            broker = Broker(folder / "broker", {"PLAINTEXT": free_ports(1)[0]})
            stack.callback(broker.stop, signal.SIGKILL)
            broker.start()
            address = broker.address
        _warm_up(bench := Bench(address, folder))
        for part in parts:
            if arguments.only in (None, part.__name__):
                part(bench, arguments.quick)


def _warm_up(bench: Bench) -> None:
    """Compiles whatever is not in the cache yet, and has the broker make its own topics."""
    with closing(Publisher(topic := bench.topic())) as publisher:
        send_all(
            publisher,
            [*steady("packets", 200, 500), *flood(steady("packets", 5, 500, start=200), "10.200.0.9")],
        )
    write_json(topic, steady("flows", seconds=1, rate=100, start=205))
    with bench.service(topic, bench.topic(1), "--until-idle", "1s") as service:
        service.event("stopped")
