"""The cluster on a real broker: one worker against two, bytes shuffled, and recovery.

python -m benchmarks.cluster [--quick] [--only throughput|recovery] [--broker HOST:PORT]
"""

import json
import resource
import signal
import threading
import time
import uuid
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from importlib.util import find_spec

from anomaly.core.kafka import Topic
from anomaly.core.units import SECOND_NS, parse_time
from anomaly.ingest.topics.readers import open_reader
from anomaly.runtime.service.publisher import Publisher
from benchmarks.measure import ANOMALY, print_table
from benchmarks.streaming_bench import PARTITIONS, Bench, Service, run_parts, send_all, write_json
from benchmarks.streaming_traffic import flood, steady

SHARDS = 6
_IDLE_SECONDS = 1
_HOSTS = 10_000


class Cluster:
    """With the default settings, but for a source that never counts as silent."""

    def __init__(self, bench: Bench, source: Topic, stack: ExitStack) -> None:
        self.name, self.source, self.alerts = f"bench-{uuid.uuid4().hex[:8]}", source, bench.topic(1)
        self._path, self._stack = bench.folder / f"{self.name}.toml", stack
        self._path.write_text(
            f'sinks = [{{ to = "{self.alerts}" }}]\nmonitor = {{ listen = "127.0.0.1:0" }}\n'
            f'source = {{ from = "{source}", silent_after = "1h" }}\n'
            f'cluster = {{ name = "{self.name}", shards = {SHARDS} }}\n'
        )

    def start(self, *flags: str) -> Service:
        folder = self._path.with_name(uuid.uuid4().hex[:8])
        command = [*ANOMALY, "run", str(self._path), "--state", str(folder), *flags]
        worker = Service(command, folder.with_suffix(".log"))
        self._stack.callback(worker.process.wait)
        self._stack.callback(worker.process.kill)
        return worker

    @contextmanager
    def weighing(self) -> Iterator[Counter[str]]:
        """The bytes on the cluster's own topics, read as they come since they are soon deleted."""
        weights: Counter[str] = Counter()
        done = threading.Event()

        def weigh(use: str, name: str) -> None:
            with closing(open_reader(self.source._replace(name=name), "confluent-kafka")) as reader:
                reader.assign(dict.fromkeys(range(SHARDS), 0))
                while (fetched := reader.fetch(0.5)) or not done.is_set():
                    weights[use] += sum(len(each) for part in fetched.values() for each in part.payloads)

        sums = f"{self.name}.sums"
        names = {"shuffled": sums, "state": f"changelog__{self.name}--{sums}--default"}
        threads = [threading.Thread(target=weigh, args=each, daemon=True) for each in names.items()]
        for thread in threads:
            thread.start()
        yield weights
        done.set()
        for thread in threads:
            thread.join()


def children_cpu_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def judge(bench: Bench, topic: Topic, records: int, workers: int) -> tuple[float, float, Counter[str]]:
    """Seconds from the first start to the summary, CPU seconds and bytes. With no workers, the service."""
    with ExitStack() as stack:
        cluster, cpu_before = Cluster(bench, topic, stack), children_cpu_seconds()
        flags = ["--until-idle", f"{_IDLE_SECONDS}s", *(["--cluster"] if workers else [])]
        processes = [cluster.start(*flags) for _ in range(workers or 1)]
        began = min(parse_time(each.event("started")["time"]) for each in processes)
        weights = stack.enter_context(cluster.weighing()) if workers else Counter()
        for each in processes:
            each.event("stopped")
            each.process.wait()
        summary = next(event for each in processes for event in each.events("summary"))
    if summary["counts"]["records"] != records or summary["verdict"] != "judged" or summary["dropped"]:
        raise SystemExit(f"Not all of {records:,} records were judged: {summary}")
    seconds = (parse_time(summary["time"]) - began) / SECOND_NS - _IDLE_SECONDS
    return seconds, children_cpu_seconds() - cpu_before, weights


def throughput(bench: Bench, quick: bool) -> None:
    with closing(Publisher(batches := bench.topic())) as publisher:
        send_all(publisher, steady("flows", seconds=1000, rate=3_000 if quick else 30_000))
    messages = write_json(singles := bench.topic(), steady("flows", 1000, rate=150 if quick else 1500))
    rows = []
    for what, topic, records in (("record batches", batches, publisher.records), ("JSON", singles, messages)):
        results = [judge(bench, topic, records, workers) for workers in (0, 1, 2)]
        for name, (seconds, cpu, weights) in zip(("service", "1 worker", "2 workers"), results, strict=True):
            speed = f"{records / seconds:,.0f}", f"{results[0][0] / seconds:.2f}", f"{cpu:.1f}"
            sizes = (f"{weights[use] / records:.1f}" if weights else "" for use in ("shuffled", "state"))
            rows.append([f"{records:,} flows as {what}", name, *speed, *sizes])
    header = ["input", "run as", "flows/s", "to the service", "CPU s", "shuffled B/flow", "changelog B/flow"]
    print_table(f"A backlog on {PARTITIONS} partitions, 2,000 hosts, {SHARDS} shards", header, rows)


def recovery(bench: Bench, quick: bool) -> None:
    """After each event a flood is published. The time is from the event to its alert, read as committed."""
    hosts, rows = 2_000 if quick else _HOSTS, []
    with ExitStack() as stack:
        cluster = Cluster(bench, bench.topic(), stack)
        publisher = stack.enter_context(closing(Publisher(cluster.source)))
        reader = stack.enter_context(closing(open_reader(cluster.alerts, "confluent-kafka")))
        reader.assign({0: 0})

        def seconds_to_alert(k: int, survivor: Service) -> float:
            began, victim = time.perf_counter(), f"10.200.{k}.9"
            send_all(publisher, flood(steady("packets", 4, 3 * hosts, 200 + 30 * k, hosts), victim))
            survivor.wait(
                lambda: any(
                    json.loads(payload)["address"] == victim
                    for part in reader.fetch(0.01).values()
                    for payload in part.payloads
                )
            )
            seconds = time.perf_counter() - began
            send_all(publisher, steady("packets", 26, 3 * hosts, 204 + 30 * k, hosts))
            return seconds

        def await_calm(*workers: Service) -> None:
            def is_calm() -> bool:
                held = [(each.events("assigned") or [{"shards": []}])[-1]["shards"] for each in workers]
                judged = sum(each.metric("anomaly_records_total") for each in workers)
                return all(held) and sum(map(len, held)) == SHARDS and judged >= publisher.records

            workers[0].wait(is_calm)

        send_all(publisher, steady("packets", 200, 3 * hosts, 0, hosts))
        survivor = cluster.start("--cluster")
        other = None
        for k, (event, how) in enumerate(
            (("nothing", 0), ("SIGTERM", signal.SIGTERM), ("kill -9", signal.SIGKILL))
        ):
            other = other if other and other.process.poll() is None else cluster.start("--cluster")
            await_calm(survivor, other)
            points = survivor.metric("anomaly_points") + other.metric("anomaly_points")
            other.process.send_signal(how)
            rows.append([event, f"{points:,.0f}", f"{seconds_to_alert(k, survivor):.1f} s"])
            if how:
                other.process.wait()
    print_table("One of two workers gets", ["event", "points", "until the next alert"], rows)


if __name__ == "__main__":
    if not find_spec("quixstreams"):
        raise SystemExit('This needs the cluster extra: pip install ".[cluster]"')
    run_parts(__doc__, throughput, recovery)
