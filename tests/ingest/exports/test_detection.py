"""Exports through the engine."""

import gzip
import re
import shutil
import subprocess

import numpy as np
import pytest

from anomaly.core.units import SECOND_NS, parse_time
from anomaly.ingest.exports.collector import Collector
from anomaly.ingest.exports.settings import ExportSettings
from anomaly.ingest.inputs import open_inputs, read_inputs
from anomaly.ingest.settings import InputSettings
from tests.support import exports as x
from tests.support.engine import opened, run
from tests.support.exports import NOW, Sent

PERIOD = 1800
FLOOD_AT = 3 * PERIOD + 600
VICTIM = "10.0.0.99"


def flow(dst, start, end, packets, size):
    times = {x.START_MS: int((NOW + start) * 1000), x.END_MS: int((NOW + end) * 1000)}
    return {
        x.SRC: "172.16.0.1",
        x.DST: dst,
        x.PROTOCOL: x.UDP,
        x.PACKETS: packets,
        x.BYTES: (packets * size, 8),
    } | times


def steady_stream_beside_a_flood():
    """Two hours of short flows, a backup that is exported every 30 minutes, and one flood of 30 s."""
    random = np.random.default_rng(1)
    yield Sent(x.ipfix(x.template(flow(VICTIM, 0, 0, 1, 1), version=10)))
    for now in range(5, 4 * PERIOD + 300, 5):
        ends = now - 5 * random.random(30)
        flows = [
            flow(f"10.0.0.{random.integers(1, 4)}", end - 1, end, int(random.integers(5, 30)), 500)
            for end in ends
        ]
        if now % PERIOD == 0:
            flows.append(flow("10.0.0.50", now - PERIOD, now, 1000 * PERIOD, 1400))
        if FLOOD_AT < now <= FLOOD_AT + 30:
            flows += [flow(VICTIM, now - 5, now, 2000, 1400)] * 100
        yield Sent(x.ipfix(x.data(*flows), now=NOW + now), NOW + now)


@pytest.mark.parametrize("as_they_come", [False, True], ids=["sorted", "as exported"])
def test_a_long_flow_is_no_surge_but_a_flood_beside_it_is(tmp_path, as_they_come):
    path = tmp_path / "exports.pcap"
    path.write_bytes(x.capture(steady_stream_beside_a_flood()))
    inputs = open_inputs([path], InputSettings(read_as="exports"))
    _, messages = run(inputs[0].batches() if as_they_come else read_inputs(inputs))
    surges = [alert for alert in opened(messages) if alert["kind"] == "surge"]
    assert [parse_time(alert["start"]) // SECOND_NS - NOW for alert in surges] == [FLOOD_AT]
    assert VICTIM in surges[0]["summary"]


@pytest.fixture(scope="module")
def plant(shared, tmp_path_factory):
    path = tmp_path_factory.mktemp("softflowd") / "plant.pcap"
    path.write_bytes(gzip.decompress((shared / "replay/plant-with-floods.pcap.gz").read_bytes()))
    return path


def exported_by_softflowd(path, *flags):
    """The batches, the tally, and the number of packets that softflowd says it handled."""
    if not shutil.which("softflowd"):
        pytest.skip("softflowd is not installed")
    with Collector("127.0.0.1", 0, ExportSettings()) as collector:
        command = [
            "softflowd",
            "-d",
            "-a",
            "-r",
            path.name,
            "-n",
            f"127.0.0.1:{collector.port}",
            "-c",
            "none",
        ]
        done = subprocess.run(
            [*command, "-p", "pid", *flags], cwd=path.parent, capture_output=True, text=True, timeout=60
        )
        batches = collector.poll(0.1) + collector.drain()
    return batches, collector.tally, int(re.search(r"Packets processed: (\d+)", done.stdout + done.stderr)[1])


@pytest.mark.parametrize("version", ["5", "9", "10"])
def test_softflowd_on_a_capture_built_here(tmp_path, version):
    path = tmp_path / "traffic.pcap"
    path.write_bytes(x.capture(Sent(bytes(72), NOW + at, port=1000 + at % 40) for at in range(200)))
    _, tally, _ = exported_by_softflowd(path, "-v", version)
    assert (tally.records, tally.packets, tally.bytes, dict(tally.skipped)) == (40, 200, 20_000, {})
    assert x.seconds(np.array([tally.first_ns, tally.last_ns])) == [0, 199]


@pytest.mark.parametrize("flags", ["-v 5", "-v 9", "-v 10", "-v 10 -b -A nano -t maxlife=60 -m 100000"])
def test_softflowd_on_a_plant_with_two_floods(plant, flags):
    batches, tally, packets = exported_by_softflowd(plant, *flags.split())
    assert (tally.packets, dict(tally.skipped)) == (packets, {})
    engine, messages = run(batches)
    assert not engine.stages.reducer.dropped["late records"]
    starts = np.array(
        [parse_time(alert["start"]) for alert in opened(messages) if "10.10.10.10" in alert["summary"]]
    )
    for flood in ("2023-03-10T10:10:00Z", "2023-03-10T10:40:00Z"):
        assert np.abs(starts - parse_time(flood)).min() <= 5 * SECOND_NS


@pytest.mark.parametrize("is_lost", [True, False], ids=["lost", "never sent"])
def test_datagrams_that_the_sequence_shows_lost_are_no_outage(tmp_path, is_lost):
    def datagrams():
        yield Sent(x.ipfix(x.template(flow(VICTIM, 0, 0, 1, 1) | {x.SRC_PORT: 1}, version=10)))
        sequence = 0
        for tick in range(1, 9000):
            now, arrives = tick // 10, not 6000 < tick < 7200 or tick % 20 == 0
            first = tick * 9 % 30_000 + 1024
            flows = [
                flow(VICTIM, now - 1, now, 50, 900) | {x.SRC_PORT: port} for port in range(first, first + 9)
            ]
            if arrives:
                yield Sent(x.ipfix(x.data(*flows), now=NOW + now, sequence=sequence), NOW + now)
            sequence += len(flows) * (arrives or is_lost)

    (path := tmp_path / "exports.pcap").write_bytes(x.capture(datagrams()))
    _, messages = run(read_inputs(open_inputs([path], InputSettings(read_as="exports"))))
    assert [alert["kind"] for alert in opened(messages)] == ([] if is_lost else ["drop"])
