"""Whatever goes wrong, the sinks end with exactly the alerts of an unbroken replay."""

import random
import signal
import subprocess
import time
from contextlib import closing

import pytest

from anomaly.runtime.service.publisher import Publisher
from tests.support.crashes import crash_when, small_files
from tests.support.service import in_file, on_topic, publish, replayed, send, traffic

KILLS = 22


class Case:
    def __init__(self, kafka, launch, folder, floods=2, partitions=3, state="state"):
        self.kafka, self.launch, self.folder = kafka, launch, folder
        self.source, self.alerts = kafka.url(partitions), kafka.url()
        self.parts = traffic(floods)
        self.state = folder / state
        (folder / "pipeline.toml").write_text(f"""
            state = "{state}"
            checkpoint_every = "0.2s"
            source = {{ from = "{self.source}", silent_after = "1h" }}
            sinks = [{{ to = "{self.alerts}" }}, {{ to = "alerts.jsonl" }}]
        """)

    def start(self, *flags, **options):
        return self.launch("run", "pipeline.toml", *flags, **options)

    def start_and_read(self, records):
        service = self.start()
        service.wait_until(lambda: service.metric("anomaly_records_total") == records)
        return service

    def finish(self):
        service = self.start("--until-idle", "0.3s").end()
        expected = replayed(self.parts)
        assert in_file(self.folder / "alerts.jsonl") == expected
        assert on_topic(self.kafka, self.alerts) == expected
        return service


def records_in(parts):
    return sum(batch.rows.size for batch in parts)


def test_kills_at_random_moments(kafka, launch, tmp_path):
    case, chance = Case(kafka, launch, tmp_path, floods=KILLS, partitions=6), random.Random(6)
    learning, share = 12, (len(case.parts) - 12) // KILLS
    lines = set()
    with closing(Publisher(kafka.topic(case.source))) as publisher:
        send(publisher, case.parts[:learning])
        for kill in range(KILLS):
            send(publisher, case.parts[learning + kill * share :][:share])  # so that each has work to do
            service = case.start()
            # Moments are counted from an event, or on a busy machine all would fall before the work begins.
            event, most_seconds = chance.choice([("listening", 0.5), ("started", 0.6), ("alert-open", 0.2)])
            deadline = time.monotonic() + 3
            service.wait_until(lambda: service.events(event) or time.monotonic() > deadline)  # noqa: B023
            time.sleep(chance.uniform(0, most_seconds))
            service.end(signal.SIGKILL)
            lines.add(len(in_file(tmp_path / "alerts.jsonl")))
        send(publisher, case.parts[learning + KILLS * share :])
    assert len(lines) > 5, "the kills fell while alerts were being raised"
    case.finish()


def test_kills_between_the_steps_of_a_commit(kafka, launch, tmp_path):
    moments = [
        "journalled but not in the outbox",
        "sent but not committed",
        "committed but not acknowledged",
        "written but not acknowledged",
        "journal turned but no checkpoint",
    ]
    case = Case(kafka, launch, tmp_path, floods=len(moments))
    with closing(Publisher(kafka.topic(case.source))) as publisher:
        send(publisher, case.parts[:12])
        for k, moment in enumerate(moments):
            share = -(-(len(case.parts) - 12) // len(moments))
            send(publisher, case.parts[12 + k * share :][:share])
            case.start(prepare=crash_when(moment)).end(status=-signal.SIGKILL)
    case.finish()


def test_sigterm_leaves_alerts_open_and_a_second_process_is_refused(kafka, launch, tmp_path):
    case = Case(kafka, launch, tmp_path)
    with closing(Publisher(kafka.topic(case.source))) as publisher:
        send(publisher, case.parts[:16])  # into the first flood
        service = case.start_and_read(16_000)
        assert "state: the state folder is in use by another process" in case.start().end(status=1).output
        service.wait_for("alert-open")
        service.end(signal.SIGTERM)
        assert on_topic(kafka, case.alerts)[-1]["status"] != "closed"
        send(publisher, case.parts[16:])
    assert case.finish().events("resumed")[0]["steps"] == 0


def test_a_damaged_checkpoint_journal_and_outbox(kafka, launch, tmp_path):
    case = Case(kafka, launch, tmp_path)
    publish(kafka, case.source, case.parts)
    case.start_and_read(records_in(case.parts)).end(signal.SIGTERM)
    newest, journal = max(case.state.glob("checkpoint-*")), min(case.state.glob("journal-*"))
    newest.write_bytes(newest.read_bytes()[:-100])
    journal.write_bytes(journal.read_bytes()[:20] + b"damage" + journal.read_bytes()[26:])
    service = case.finish()
    assert newest.name in service.events("checkpoint-damaged")[0]["message"]
    assert service.events("journal-damaged")

    for path in [max(case.state.glob("checkpoint-*")), case.state / "outbox.sqlite"]:
        path.write_bytes(b"rubbish" * 999)
    assert case.finish().events("outbox-damaged")


@pytest.fixture
def small_disk(tmp_path):
    """A real file system to fill, where mounting is allowed."""
    disk = tmp_path / "disk"
    disk.mkdir()
    mounted = subprocess.run(
        ["sh", "-c", 'mount -t tmpfs -o size=160k tmpfs "$0"', disk], capture_output=True
    )
    yield None if mounted.returncode else disk
    if not mounted.returncode:
        subprocess.run(["umount", "--lazy", disk], check=True)


def test_a_full_disk(kafka, launch, tmp_path, small_disk):
    case = Case(kafka, launch, tmp_path, state="disk/state")
    publish(kafka, case.source, case.parts)
    failed = case.start(prepare=None if small_disk else small_files).end(status=1)
    assert failed.output.splitlines()[-1].startswith("Error: disk/state")
    if small_disk:
        subprocess.run(["mount", "-o", "remount,size=64m", small_disk], check=True)
    case.finish()


def test_a_broker_restart_with_alerts_waiting_on_disk(kafka, launch, tmp_path):
    """Each client reads the broker through its outage; a third service with alerts for it is killed."""
    case, waiting = Case(kafka, launch, tmp_path), kafka.url()
    (tmp_path / "plain.toml").write_text(f"""
        source = {{ from = "{case.source}", client = "kafka-python", silent_after = "1h" }}
        sinks = [{{ to = "plain.jsonl" }}]
    """)
    from_file = ["run", "--from", write_series(tmp_path), "--alerts", waiting, "--state", "other"]
    from_file += ["--alerts", "other.jsonl"]
    with closing(Publisher(kafka.topic(case.source))) as publisher:
        send(publisher, case.parts[:16])
        service = case.start()
        plain = launch("run", "plain.toml")
        for each in (service, plain):
            each.wait_for("alert-open")
        kafka.stop(signal.SIGKILL)
        try:
            other = launch(*from_file)
            other.wait_for("summary")
            assert other.metric("anomaly_sink_waiting_messages", sink=waiting) > 0
            other.end(signal.SIGKILL)
            service.wait_for("source-failed")
            assert service.get("/readyz")[0] == 503
            assert service.get("/healthz")[0] == 200
        finally:
            kafka.start()
        send(publisher, case.parts[16:])
    launch(*from_file).end()
    assert on_topic(kafka, waiting) == in_file(tmp_path / "other.jsonl") != []
    for each in (service, plain):
        each.wait_until(lambda: each.metric("anomaly_records_total") == records_in(case.parts))  # noqa: B023
        each.end(signal.SIGTERM)
    case.finish()
    assert in_file(tmp_path / "plain.jsonl") == replayed(case.parts)


def write_series(folder):
    """A rate series with a surge."""
    chance = random.Random(1)
    values = (chance.gauss(100, 5) * (30 if 2500 <= k < 2520 else 1) for k in range(2600))
    rows = (f"{1_700_000_000 + 60 * k},{value:.1f}\n" for k, value in enumerate(values))
    (folder / "series.csv").write_text("time,value\n" + "".join(rows))
    return "series.csv"
