import io
import struct

import pytest

from anomaly.core.errors import AnomalyError
from anomaly.core.units import SECOND_NS
from anomaly.ingest.capture.container import read_frames
from anomaly.ingest.capture.frames import MAX_FRAMES, MAX_PACKET_BYTES
from anomaly.ingest.tally import Tally
from tests.support.captures import EPOCH, block, interface, option, packet_block, pcap, read_bytes, section

EPOCH_NS = EPOCH * SECOND_NS
FRAMES = [bytes([number]) * (20 + number) for number in range(1, 6)]
PCAPNG_START = section() + interface()
PCAPNG = PCAPNG_START + b"".join(map(packet_block, FRAMES))


def packets_of(data, **options):
    parts = read_frames(io.BytesIO(data), Tally("test"), **options)
    return [frames.packet(row) for frames in parts for row in range(frames.size)]


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    ("magic", "extra", "tick_ns"),
    [(0xA1B2C3D4, b"", 1000), (0xA1B23C4D, b"", 1), (0xA1B2CD34, bytes(8), 1000)],
)
def test_pcap_variants(order, magic, extra, tick_ns):
    records, tally = read_bytes(pcap(FRAMES, order=order, magic=magic, extra=extra, snap_length=22))
    assert records.start_ns.tolist() == [EPOCH_NS + n * SECOND_NS + 7 * tick_ns for n in range(5)]
    assert records.bytes.tolist() == [21, 22, 23, 24, 25]
    assert (tally.format, tally.warnings) == ("pcap", [])


def test_files_joined_with_cat():
    assert packets_of(pcap(FRAMES) + pcap(FRAMES, order=">") + pcap([]) + pcap(FRAMES)) == FRAMES * 3
    assert packets_of(PCAPNG * 2) == FRAMES * 2


@pytest.mark.parametrize("data", [pcap(FRAMES), PCAPNG], ids=["pcap", "pcapng"])
def test_the_buffers_size_changes_nothing(data):
    for size in range(64, 130):
        assert packets_of(data, buffer_bytes=size) == FRAMES


def test_more_packets_than_one_walk_holds():
    assert read_bytes(pcap([b"x"] * (MAX_FRAMES + 5)))[0].size == MAX_FRAMES + 5


@pytest.mark.parametrize(
    "build", [pcap, lambda frames: PCAPNG_START + b"".join(map(packet_block, frames))], ids=["pcap", "pcapng"]
)
def test_a_cut_anywhere_keeps_the_whole_packets_before_it(build):
    ends = [len(build(FRAMES[:count])) for count in range(len(FRAMES) + 1)]
    for cut in range(ends[0], ends[-1]):
        records, tally = read_bytes(build(FRAMES)[:cut])
        assert records.size == sum(end <= cut for end in ends[1:])
        assert tally.skipped == ({} if cut in ends else {"packet cut off": 1})
        assert cut in ends or f"byte {ends[records.size]}: the capture is cut off" in tally.warnings[0]


@pytest.mark.parametrize("data", [pcap([]), PCAPNG_START, section()])
def test_a_header_alone_is_said_to_be_empty(data):
    records, tally = read_bytes(data)
    assert (records.size, tally.warnings) == (0, ["the capture holds no packets"])


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (pcap([])[:10], "cut off inside its header"),
        (pcap([])[:4] + b"\7" + pcap([])[5:], "byte 0: .*version 7.4 is unknown"),
        (pcap([]) + b"\xff" * 40, "byte 24: .*over the limit of 1,048,576 bytes"),
        (section() + struct.pack("<3I", 1, 0, 0), "byte 28: .*length is 0"),
        (section() + struct.pack("<3I", 1, 1 << 31, 0), "byte 28: .*length is 2,147,483,648"),
        (section() + interface(options=option(9, b"\x7f")), "clock is impossible"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_damage_before_any_packet_is_an_error(data, cause):
    with pytest.raises(AnomalyError, match=f"^test: .*{cause}"):
        read_bytes(data)


@pytest.mark.parametrize(
    ("good", "bad"),
    [(pcap(FRAMES), b"\xff" * 40), (PCAPNG, packet_block(b"abcd")[:-4] + b"oops")],
    ids=["pcap", "pcapng"],
)
def test_later_damage_is_placed_and_counted(good, bad):
    records, tally = read_bytes(good + bad)
    assert (records.size, tally.skipped) == (5, {"rest of a damaged capture": 1})
    assert tally.warnings[0].startswith(f"byte {len(good)}: the capture is damaged")


def test_impossible_packets_are_skipped_and_the_rest_is_read():
    zeros, giant = bytes(32), struct.pack("<4I", EPOCH, 0, 1, 1 << 31) + b"x"
    records, tally = read_bytes(pcap(FRAMES) + zeros + giant + pcap(FRAMES)[24:])
    assert (records.size, tally.skipped) == (10, {"impossible packet length": 3})

    overlong = block(6, struct.pack("<5I", 0, 0, 0, 500, 500))
    bad = packet_block(b"x", number=1) + packet_block(b"x", ticks=(1 << 64) - 1) + overlong + block(6, b"")
    records, tally = read_bytes(PCAPNG + bad + packet_block(b"x"))
    assert records.size == 6
    assert tally.skipped == {
        "packet of an undeclared interface": 1,
        "time outside 1970 to 2200": 1,
        "impossible packet length": 2,
    }


def test_the_largest_packet_and_a_larger_foreign_block():
    largest = bytes(MAX_PACKET_BYTES)
    assert packets_of(pcap([largest] * 3, snap_length=MAX_PACKET_BYTES)) == [largest] * 3
    secrets = block(10, bytes(6 << 20))
    assert packets_of(PCAPNG_START + secrets + packet_block(largest) * 3) == [largest] * 3


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    ("resolution", "offset", "ticks", "expected_ns"),
    [
        (9, 0, EPOCH_NS + 999_999_999, EPOCH_NS + 999_999_999),
        (3, 0, EPOCH * 1000 + 1, EPOCH_NS + 1_000_000),
        (0x80 | 10, 0, EPOCH * 1024 + 256, EPOCH_NS + 250_000_000),
        (12, EPOCH, 5 * 10**12 + 7000, EPOCH_NS + 5 * SECOND_NS + 7),
        (0, -3600, EPOCH, EPOCH_NS - 3600 * SECOND_NS),
    ],
)
def test_each_interface_has_its_own_clock(order, resolution, offset, ticks, expected_ns):
    options = option(2, b"tap", order) + option(9, bytes([resolution]), order)
    options += option(14, struct.pack(order + "q", offset), order)
    data = section(order) + interface(order=order) + interface(101, options, order)
    records, _ = read_bytes(data + packet_block(b"x", ticks, 1, order) + packet_block(b"x", order=order))
    assert records.start_ns.tolist() == [expected_ns, EPOCH_NS]
    assert records.interface.tolist() == [1, 0]


def test_simple_packets_take_a_neighbours_time_and_old_blocks_are_read():
    simple = block(3, struct.pack("<I", 5) + b"hello")
    old = block(2, struct.pack("<HH4I", 0, 9, 0, 3_000_000, 3, 3) + b"old")
    data = PCAPNG_START + simple + old + packet_block(b"new") + simple
    assert packets_of(data) == [b"hello", b"old", b"new", b"hello"]
    assert read_bytes(data)[0].start_ns.tolist() == [3 * SECOND_NS, 3 * SECOND_NS, EPOCH_NS, EPOCH_NS]


def test_drops_that_the_file_records_are_shown():
    def statistics(drops):
        return block(5, bytes(12) + option(5, struct.pack("<Q", drops)))

    _, tally = read_bytes(PCAPNG + statistics(3) + statistics(40) + PCAPNG + statistics(2))
    assert tally.details["capture_drops"] == 42
    assert tally.warnings == ["the capturing program dropped 42 packets"]
