"""The pipeline files that we ship, run as they are but for their addresses; and `anomaly check`."""

import signal
import socket
import struct
import time
from ipaddress import ip_address
from pathlib import Path

import pytest

from anomaly.cli import run as run_command
from anomaly.ingest.topics.message import unpack
from anomaly.rates.reducer import FAR_AHEAD
from tests.support.commands import anomaly, write_capture
from tests.support.records import background, merged, records, syn_flood
from tests.support.service import in_file, on_topic, publish, replayed, traffic

ROOT = Path(__file__).resolve().parents[3]
TEMPLATE = struct.pack(">4H8H", 0, 24, 256, 4, 8, 4, 12, 4, 1, 4, 2, 4)  # addresses, bytes and packets


@pytest.fixture
def shipped(tmp_path):
    def copy(name, **replacements):
        text = (ROOT / "pipelines" / name).read_text().replace("../configs", str(ROOT / "configs"))
        for old, new in replacements.items():
            assert old in text
            text = text.replace(old, new)
        (tmp_path / name).write_text(text)
        return name

    return copy


def netflow9(*sets):
    return struct.pack(">HHIIII", 9, len(sets), 1000, int(time.time()), 0, 1) + b"".join(sets)


def flows(count):
    flow = ip_address("192.0.2.1").packed + ip_address("10.0.0.1").packed + struct.pack(">II", 500, 5)
    return struct.pack(">HH", 256, 4 + 16 * count) + flow * count


def free_udp_port():
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def export(port, *datagrams):
    with socket.socket(type=socket.SOCK_DGRAM) as exporter:
        for datagram in datagrams:
            exporter.sendto(datagram, ("127.0.0.1", port))


def test_capture_replay_and_a_second_run_on_its_state(shipped, launch, tmp_path):
    (tmp_path / "demo").mkdir()
    write_capture(tmp_path / "demo/capture.pcap", merged(*(batch.rows for batch in traffic())))
    launch("replay", "demo/capture.pcap", "--alerts", "expected.jsonl?format=ecs").end()
    for _ in range(2):
        service = launch("run", shipped("capture-replay.toml"), "--state", "state").end()
        assert in_file(tmp_path / "alerts.ecs.jsonl") == in_file(tmp_path / "expected.jsonl") != []
        assert service.events("summary")[0]["dropped"] == {}
    assert (tmp_path / "alerts.db").stat().st_size


def test_kafka_to_kafka(shipped, launch, kafka):
    name = shipped("kafka-to-kafka.toml", **{"127.0.0.1:9092/": f"{kafka.address}/shipped-"})
    publish(kafka, "shipped-records", traffic())
    launch("run", name, "--until-idle", "0.3s").end()
    expected = replayed(traffic())
    assert on_topic(kafka, "shipped-alerts") == expected
    findings = on_topic(kafka, "shipped-findings")
    assert [each["finding_info"]["uid"] for each in findings] == [each["id"] for each in expected]


def test_netflow_keeps_its_templates_and_counts_nothing_twice_after_a_kill(shipped, launch, kafka):
    port = free_udp_port()
    name = shipped("netflow-to-kafka.toml", **{":2055": f":{port}", "127.0.0.1:9092": kafka.address})
    service = launch("run", name)
    service.wait_for("started")
    export(port, netflow9(TEMPLATE), netflow9(flows(5)))
    service.wait_until(lambda: service.metric("anomaly_records_total") == 5)
    service.wait_until(lambda: service.metric("anomaly_sink_up") == 1)
    service.end(signal.SIGKILL)
    service = launch("run", name)
    service.wait_for("started")
    export(port, netflow9(flows(3)))
    service.end(signal.SIGTERM)
    assert launch("run", name, "--until-idle", "0.3s").end().events("summary")[0]["counts"]["records"] == 8


def test_publish_collects_from_udp_until_it_is_stopped(launch, kafka):
    port, url = free_udp_port(), kafka.url(1)
    publisher = launch("publish", f"udp://127.0.0.1:{port}", "--to", url)
    publisher.wait_until(lambda: "Publishing from" in publisher.output)
    export(port, netflow9(TEMPLATE, flows(4)))
    publisher.end(signal.SIGTERM)
    assert sum(unpack(each.value).batch.rows.bytes.sum() for each in kafka.read(url)) == 2000


def test_live_capture(shipped, launch):
    try:
        socket.socket(socket.AF_PACKET, socket.SOCK_RAW).close()
    except (PermissionError, AttributeError):
        pytest.skip("capturing needs Linux and CAP_NET_RAW")
    with socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.bind(("127.0.0.1", 0))
        port = listener.getsockname()[1]
        name = shipped("live-capture.toml", **{'# filter = "not vlan 99"': f'filter = "udp port {port}"'})
        service = launch("run", name, "--from", "iface://lo")
        service.wait_for("started")
        export(port, *[b"hello"] * 40)
        service.end(signal.SIGTERM)
    summary = service.events("summary")[0]
    assert (summary["counts"]["records"], summary["level"]) == (40, "warning")
    assert summary["verdict"] != "judged"


def test_every_shipped_file_passes_the_check(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "demo").mkdir()
    (tmp_path / "demo/capture.pcap").touch()
    files = [*ROOT.glob("pipelines/*.toml"), *ROOT.glob("configs/*.toml")]
    assert anomaly("check", *files).stdout.count(": a valid p") == len(files) >= 6
    assert [path.name for path in tmp_path.iterdir()] == ["demo"]


SOURCE = '[source]\nfrom = "kafka://127.0.0.1:1/records"\n'
LOGIN = '[kafka]\nsasl = "PLAIN"\nusername = "me"\n'


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ('[source]\nfrom = "tcp://host:1"', 2, "records come from"),
        ('[source]\nfrom = "udp://host:99999"', 2, "port up to 65535"),
        ('[source]\nfrom = "kafka://me:hunter2@host/t"', 2, "takes no credentials"),
        ('[source]\nfrom = "missing.pcap"', 2, "no such file"),
        ('[source]\nfrom = "udp://127.0.0.1:1"\nstart = "latest"', 3, "only to a source at kafka://"),
        (SOURCE + 'idle_aftr = "3s"', 3, "did you mean source.idle_after"),
        (SOURCE + 'idle_after = "soon"', 3, "not a number with a unit"),
        (SOURCE + 'dead_letters = "records"', 3, "the source's own topic"),
        (SOURCE + "idle_after = 3s", 3, "not valid TOML"),
        (
            SOURCE + '[[sinks]]\nto = "-"\n[[sinks]]\nto = "a.jsonl"\nformat = "leef"',
            7,
            "use native, ecs, ocsf",
        ),
        (SOURCE + '[[sinks]]\nto = "a.db"\nformat = "ecs"', 5, "native alerts only"),
        (SOURCE + '[[sinks]]\nto = "a.jsonl"\nretries = 2', 5, "only to a webhook sink"),
        (SOURCE + '[[sinks]]\nto = "nowhere/a.jsonl"', 4, "does not exist"),
        (SOURCE + '[[sinks]]\nto = "kafka://127.0.0.1:1/records"', 4, "is also the source"),
        (SOURCE + '[[sinks]]\nto = "https://host:x/hunter2"', 4, "no valid host and port"),
        (SOURCE + '[[sinks]]\nto = { env = "NOT_SET" }', 4, "NOT_SET is not set"),
        (SOURCE + '[sinks]\nto = "-"', 3, "[[sinks]]"),
        (SOURCE + LOGIN + 'password = "hunter2"', 6, "say where the secret is kept"),
        (SOURCE + LOGIN + 'password = { file = "gone" }', 3, "gone: cannot be read"),
        (SOURCE + LOGIN, 3, "go together"),
        (SOURCE + '[kafka]\nca_file = "p.toml"', 3, "cannot be used for TLS"),
        (SOURCE + '[monitor]\nlisten = "9464"', 4, "HOST:PORT"),
        (SOURCE + '[profile.detect]\nfalse_alarms = "often"', 4, "1/week"),
        (SOURCE + 'form = "-"', 3, "did you mean source.from?"),
        ('from = "-"\n' + SOURCE, 1, "did you mean source.from?"),
        ('profile = "gone.toml"\n' + SOURCE, 1, "gone.toml"),
        ('state = "p.toml/state"\n' + SOURCE, 1, "cannot be the state folder"),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, monkeypatch, text, line, cause):
    monkeypatch.chdir(tmp_path)
    Path("p.toml").write_text(text)
    for command in ("check", "run"):
        message = anomaly(command, "p.toml", exit_code=1).stderr
        assert message.startswith(f"Error: p.toml, line {line}")
        assert cause in message
        assert "hunter2" not in message


def test_check_connects_only_when_asked(tmp_path):
    (tmp_path / "p.toml").write_text(SOURCE)
    anomaly("check", tmp_path / "p.toml")
    assert "cannot reach the broker" in anomaly("check", tmp_path / "p.toml", "--connect", exit_code=1).stderr


@pytest.mark.parametrize(
    "words",
    [
        "run",
        "run --from ftp://host/x",
        "run --from udp://127.0.0.1:0 --alerts kafka://host",
        "run --from udp://127.0.0.1:0 --until-idle 0s",
        "run --from udp://127.0.0.1:0 --listen nowhere",
        "publish udp://127.0.0.1:0 --to kafka://127.0.0.1:1/t --speed 2",
        "publish a.pcap --to alerts.jsonl",
    ],
)
def test_bad_flags_are_bad_usage(words):
    assert "Usage:" in anomaly(*words.split(), exit_code=2).stderr


def test_cluster_without_the_extra_says_what_to_install(monkeypatch):
    monkeypatch.setattr(run_command, "find_spec", lambda name: None)
    result = anomaly("run", "--from", "kafka://127.0.0.1:1/t", "--cluster", exit_code=1)
    assert 'pip install ".[cluster]"' in result.stderr


@pytest.mark.parametrize("wild_second", [3 * 3600, 10**8])
def test_replay_and_run_agree_on_a_file_with_one_wild_timestamp(launch, tmp_path, wild_second):
    """The flood lasts to the end, so closing the wild slot would stretch or end its alert."""
    write_capture(tmp_path / "in.pcap", merged(background(320), syn_flood(300, 20), records(wild_second)))
    replay = launch("replay", "in.pcap", "--alerts", "replay.jsonl").end()
    service = launch("run", "--from", "in.pcap", "--alerts", "run.jsonl").end()
    assert in_file(tmp_path / "replay.jsonl") == in_file(tmp_path / "run.jsonl") != []
    assert service.events("summary")[0]["dropped"] == {FAR_AHEAD: 1}
    assert FAR_AHEAD in replay.output
