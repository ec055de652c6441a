"""Live capture of the test's own datagrams, on loopback or in a network namespace that the test makes."""

import json
import socket
import subprocess
import sys
import time
from textwrap import dedent

import pytest

from anomaly.core.errors import AnomalyError
from anomaly.core.state import decode, encode
from anomaly.ingest.capture.live import DROPPED, LiveCapture
from anomaly.ingest.records import join_records
from tests.support.captures import address_pairs

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="live capture needs Linux")


@pytest.fixture
def privileges():
    try:
        socket.socket(socket.AF_PACKET, socket.SOCK_RAW).close()
    except PermissionError:
        pytest.skip("capturing needs CAP_NET_RAW")


@pytest.fixture
def talker(privileges):
    """A socket that sends to itself."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp:
        udp.bind(("127.0.0.1", 0))
        udp.connect(udp.getsockname())
        yield udp


def only(talker):
    return f"udp port {talker.getsockname()[1]}"


def everything(capture):
    return join_records([batch.rows for batch in capture.poll(0.2) + capture.drain()])


def test_each_matching_packet_is_seen_once_with_its_wire_length(talker):
    port = talker.getsockname()[1]
    with LiveCapture("lo", only(talker)) as capture, socket.socket(type=socket.SOCK_DGRAM) as other:
        other.bind(("127.0.0.1", 0))
        before = time.time_ns()
        for size in (10, 1000, 5000):
            talker.send(bytes(size))
            other.sendto(b"filtered out", other.getsockname())
        records = everything(capture)
    assert records.bytes.tolist() == [52, 1042, 5042]
    assert records.flows.tolist() == [1, 0, 0]
    assert set(address_pairs(records)) == {("127.0.0.1", "127.0.0.1")}
    assert set(records.dst_port.tolist()) == {port}
    assert before <= records.start_ns[0] <= records.start_ns[-1] <= time.time_ns()
    assert (capture.tally.packets, capture.tally.skipped) == (3, {})


def test_every_packet_is_either_read_or_reported_as_dropped(talker):
    with LiveCapture("lo", only(talker), ring_blocks=2) as capture:
        for _ in range(5000):
            talker.send(bytes(300))
        everything(capture)
        assert capture.tally.skipped[DROPPED] > 0
        assert capture.tally.packets + capture.tally.skipped[DROPPED] == 5000
        assert "faster than they are read" in capture.tally.warnings[0]
        talker.send(b"the ring turns on")
        assert everything(capture).size == 1


def test_a_restart_does_not_make_flows_new(talker):
    with LiveCapture("lo", only(talker)) as capture:
        talker.send(b"one")
        assert everything(capture).flows.tolist() == [1]
        saved = encode(capture.snapshot(), "test", 1)
    with LiveCapture("lo", only(talker)) as capture:
        capture.restore(decode(saved, "test", 1))
        talker.send(b"two")
        assert everything(capture).flows.tolist() == [0]


def test_a_bad_filter_is_quoted(privileges):
    with (
        pytest.raises(AnomalyError, match=r"filter is not valid.*udp prot 53"),
        LiveCapture("lo", "udp prot 53"),
    ):
        pass


def test_an_unknown_interface_lists_the_known():
    with pytest.raises(AnomalyError, match=r"iface://nope0: there is no such.* lo"), LiveCapture("nope0"):
        pass


def run_unshared(flags, script):
    if subprocess.run(["unshare", flags, "true"], capture_output=True).returncode:
        pytest.skip("namespaces cannot be made here")
    command = ["unshare", flags, sys.executable, "-c", dedent(script)]
    return subprocess.run(command, capture_output=True, text=True, timeout=120)


def test_missing_privileges_are_explained():
    """A new user namespace has no capabilities over the machine's network, whoever makes it."""
    script = """
        from anomaly.ingest.capture.live import LiveCapture
        LiveCapture("lo").__enter__()
    """
    last_line = run_unshared("-r", script).stderr.splitlines()[-1]
    assert "AnomalyError: iface://lo: capturing needs root or the CAP_NET_RAW capability" in last_line


def test_a_tag_that_the_kernel_strips_is_kept():
    script = """
        import fcntl, json, socket, struct
        from anomaly.ingest.capture.live import LiveCapture

        SET_FLAGS, UP = 0x8914, 1
        sender = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
        fcntl.ioctl(sender, SET_FLAGS, struct.pack("16sH22x", b"lo", UP))
        with LiveCapture("lo") as capture:
            sender.sendto(bytes(12) + bytes.fromhex("8100 202a 88b5") + bytes(82), ("lo", 0))
            (batch,) = capture.drain()
            fcntl.ioctl(sender, SET_FLAGS, struct.pack("16sH22x", b"lo", 0))
            capture.poll(0.1)
        print(json.dumps([batch.rows.vlan.tolist(), batch.rows.bytes.tolist(), capture.tally.warnings]))
    """
    result = run_unshared("-rn", script)
    assert result.returncode == 0, result.stderr
    assert json.loads(result.stdout) == [[42], [100], ["capture is interrupted: Network is down"]]
