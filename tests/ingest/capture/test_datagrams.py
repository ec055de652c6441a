import io
import struct

import pytest
from scapy.layers.inet import IP, TCP, UDP, fragment
from scapy.layers.inet6 import IPv6, IPv6ExtHdrFragment, fragment6

from anomaly.core.addresses import format_address
from anomaly.ingest.capture.datagrams import udp_datagrams
from anomaly.ingest.capture.reassembly import MAX_FRAGMENTS, MAX_PENDING, TIMEOUT_NS, Reassembler
from anomaly.ingest.tally import Tally
from tests.support.captures import EPOCH, pcap, read_bytes, read_paths

V4, V6 = IP(src="10.0.0.1", dst="10.0.0.2"), IPv6(src="2001:db8::1", dst="2001:db8::2")
EXPORT = UDP(sport=999, dport=2055)
LONG = bytes(range(256)) * 12


def datagrams_of(packets, **options):
    tally = Tally("test")
    parts = list(udp_datagrams(io.BytesIO(pcap(packets, link=101, **options)), tally))
    rows = [
        (
            format_address(high, low),
            port,
            time_ns // 10**9 - EPOCH,
            part.data[offset : offset + length].tobytes(),
        )
        for part in parts
        for offset, length, high, low, port, time_ns in zip(*part[1:], strict=True)
    ]
    return rows, tally.skipped


def test_payloads_come_with_their_sender_and_without_padding():
    rows, skipped = datagrams_of([bytes(V4 / EXPORT / b"four") + b"pad", V4 / TCP(), V6 / EXPORT / b"six"])
    assert rows == [(V4.src, 999, 0, b"four"), (V6.src, 999, 2, b"six")]
    assert skipped == {"packet that is not UDP": 1}


@pytest.mark.parametrize("version", [4, 6])
def test_fragments_are_joined_in_any_order_and_despite_repeats(version):
    if version == 4:
        first, second, third = fragment(V4 / EXPORT / LONG, 1200)
    else:
        first, second, third = fragment6(V6 / IPv6ExtHdrFragment(id=5) / EXPORT / LONG, 1280)
    rows, skipped = datagrams_of(
        [third, first, first, V4 / EXPORT / b"between", second, V4 / EXPORT / b"after"]
    )
    assert [row[1:] for row in rows] == [(999, 3, b"between"), (999, 4, LONG), (999, 5, b"after")]
    assert not skipped


def test_what_cannot_be_used_is_counted():
    assert datagrams_of(fragment(V4 / EXPORT / LONG, 1200)[::2]) == (
        [],
        {"datagram with missing fragments": 1},
    )
    assert datagrams_of([V4 / EXPORT / LONG], snap_length=96) == ([], {"datagram cut by the snap length": 1})
    assert datagrams_of([V4 / UDP(len=4), V4 / UDP(len=99)]) == ([], {"malformed UDP datagram": 2})


def test_reassembly_is_bounded_in_count_size_and_time():
    tally = Tally("test")
    reassembler = Reassembler(tally)
    for number in range(MAX_PENDING + 10):
        reassembler.add((number,), 0, 0, b"12345678", is_last=False)
    assert tally.skipped.total() == 10
    assert reassembler.add((20,), TIMEOUT_NS, 8, b"9", is_last=True) == b"123456789"
    assert reassembler.add((21,), TIMEOUT_NS + 1, 8, b"9", is_last=True) is None
    assert reassembler.add((22,), 0, 8, bytes(65_535), is_last=True) is None
    for number in range(1, MAX_FRAGMENTS + 1):
        assert reassembler.add((23,), 0, 8 * number, bytes(8), is_last=number == MAX_FRAGMENTS) is None
    assert tally.skipped.total() == 13


@pytest.mark.parametrize(
    ("payload", "is_export"),
    [
        (struct.pack(">HH68x", 5, 1), True),
        (struct.pack(">HH60x", 9, 2), True),
        (struct.pack(">HH60x", 10, 64), True),
        (struct.pack(">II60x", 5, 1), True),
        (struct.pack(">HH60x", 9, 0x0100), False),  # a DNS question whose id happens to be 9
        (bytes(64), False),
    ],
    ids=["v5", "v9", "ipfix", "sflow", "dns", "zeros"],
)
def test_a_capture_that_is_mostly_exports_says_so(payload, is_export):
    export, other = bytes(V4 / EXPORT / payload), bytes(V4 / TCP())
    assert ("--as exports" in str(read_bytes(pcap([export, export, other], 101))[1].warnings)) == is_export
    assert not read_bytes(pcap([export, other, other], 101))[1].warnings


def test_real_exports_are_noticed_and_other_captures_are_not(shared):
    for path in [*shared.glob("formats/export/*.pcap"), *shared.glob("formats/capture/*")]:
        _, (tally,) = read_paths(path)
        assert ("--as exports" in str(tally.warnings)) == (path.parent.name == "export"), path.name
