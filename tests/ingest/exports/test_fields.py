import pytest

from anomaly.core.addresses import exporter_id, pack_address
from anomaly.ingest.exports.accounts import MALFORMED
from anomaly.ingest.exports.netflow import IMPOSSIBLE
from anomaly.ingest.records import RECORD, REVERSE
from tests.support import exports as x
from tests.support.captures import address_pairs
from tests.support.exports import ACK, BYTES, PACKETS, PLAIN, SYN, Text, decode, described, ipfix, v5, v9

WEB = PLAIN | {x.PROTOCOL: x.TCP, x.SRC_PORT: 40000, x.DST_PORT: 443}


def of_ipfix(*records):
    return decode(ipfix(described(*records, version=10)))


def test_every_column_of_v5():
    records, tally = decode(v5(first=x.UPTIME - 3000, last=x.UPTIME - 1000, nanoseconds=500_000_000))
    assert address_pairs(records) == [("10.0.0.1", "10.0.0.2")]
    assert (x.seconds(records.start_ns), x.seconds(records.end_ns)) == ([-2.5], [-0.5])
    exporter = exporter_id(*pack_address("192.0.2.1"))
    first = [column[0] for column in records[6:]]
    assert first == [1000, 10, exporter, 1, 0, 0, 3, 40000, 53, 0, x.UDP, 0, 0]
    assert [column.dtype for column in records] == [RECORD[name] for name in records._fields]
    assert tally.format == "netflow-v5"


@pytest.mark.parametrize("width", range(1, 9))
def test_reduced_size_encoding(width):
    count = int.from_bytes(b"\x21\x83\x04\x05\x06\x07"[: min(width, 5)])
    assert of_ipfix(*[{PACKETS: (7, width), BYTES: (count, width)}] * 3)[0].bytes.tolist() == [count] * 3


def test_enterprise_and_variable_fields_are_stepped_over():
    def record(size, count):
        return {(9999, BYTES): 77, 82: Text(b"e" * size), BYTES: count, (9999, 5): Text(b""), PACKETS: 1}

    records, tally = of_ipfix(record(0, 1), record(254, 2), record(255, 3), record(3000, 4))
    assert (records.bytes.tolist(), dict(tally.skipped)) == ([1, 2, 3, 4], {})


@pytest.mark.parametrize(
    ("four", "six", "expected"),
    [("0.0.0.0", "2001:db8::1", "2001:db8::1"), ("10.0.0.1", "::", "10.0.0.1"), ("0.0.0.0", "::", "::")],
)
def test_a_template_with_both_families(four, six, expected):
    records, _ = of_ipfix({x.SRC: four, x.DST: four, 27: six, 28: six, BYTES: 1})
    assert address_pairs(records) == [(expected, expected)]


def test_a_biflow_is_one_record_with_two_halves():
    answers = {(29305, BYTES): 5000, (29305, PACKETS): 7, (29305, x.FLAGS): SYN | ACK}
    flow = WEB | {x.FLAGS: SYN | ACK, x.INPUT: 1, x.OUTPUT: 2} | answers
    records, tally = of_ipfix(flow, flow | dict.fromkeys(answers, 0))
    assert (tally.records, tally.bytes, tally.packets) == (2, 7000, 27)
    assert address_pairs(records)[:2] == [("10.0.0.1", "10.0.0.2"), ("10.0.0.2", "10.0.0.1")]
    assert records.marks.tolist() == [0, REVERSE, 0]
    assert records.flows.tolist() == records.syns.tolist() == [1, 0, 1]
    assert (records.src_port.tolist(), records.interface.tolist()) == ([40000, 443, 40000], [1, 2, 1])


def test_out_counters_are_answers_in_v9_unless_they_repeat_in():
    repeated, answered = PLAIN | {23: 1000, 24: 10}, PLAIN | {23: 300, 24: 4}
    assert decode(v9(described(repeated, answered)))[0].bytes.tolist() == [1000, 1000, 300]
    assert decode(v9(described({23: 300, 24: 4})))[0].packets.tolist() == [4]
    assert of_ipfix(answered)[0].bytes.tolist() == [1000]


def test_icmp_has_no_ports():
    records, _ = of_ipfix(WEB | {x.PROTOCOL: 1, x.DST_PORT: 0x0800})
    assert (records.src_port[0], records.dst_port[0]) == (0, 0)


@pytest.mark.parametrize(
    ("flags", "ports", "syns"),
    [
        (SYN, (40000, 80), 10),
        (SYN, (20, 80), 10),
        (SYN | ACK, (40000, 80), 1),
        (SYN | ACK, (80, 40000), 0),
        (ACK, (9, 8), 0),
    ],
)
def test_connection_attempts(flags, ports, syns):
    assert of_ipfix(WEB | {x.FLAGS: flags, x.SRC_PORT: ports[0], x.DST_PORT: ports[1]})[0].syns[0] == syns


def test_a_sampled_frame_is_dissected():
    records, _ = of_ipfix({x.INPUT: 5, x.INTERVAL: 100, 312: (1400, 2), 315: Text(x.tcp_frame())})
    assert address_pairs(records) == [("10.0.0.1", "10.0.0.2")]
    assert (records.bytes[0], records.packets[0], records.syns[0], records.vlan[0]) == (140_000, 100, 100, 7)


def test_padding_and_zero_fill_are_no_fault():
    padded = x.flow_set(256, x.data(PLAIN)[4:] + b"\xff\xff\xff")
    records, tally = decode(v9(x.flow_set(0, x.template(PLAIN)[4:] + bytes(8)), padded) + bytes(500))
    assert (records.size, dict(tally.skipped)) == (1, {})


@pytest.mark.parametrize(
    "datagram", [v5(3), v9(described(PLAIN, PLAIN, PLAIN)), ipfix(described(PLAIN, PLAIN, PLAIN, version=10))]
)
def test_the_whole_records_of_a_cut_datagram_are_kept(datagram):
    records, tally = decode(datagram[:-5])
    assert (records.size, dict(tally.skipped)) == (2, {MALFORMED: 1})


def test_several_ipfix_messages_in_a_datagram():
    records, _ = decode(b"".join(ipfix(described(PLAIN, version=10), domain=domain) for domain in range(3)))
    assert records.size == 3


def test_an_impossible_counter_is_counted_and_left_out():
    records, tally = of_ipfix(*({BYTES: (count, 8)} for count in ((1 << 64) - 1, 1 << 60, 1 << 40)))
    assert (records.bytes.tolist(), tally.skipped[IMPOSSIBLE]) == ([1 << 40], 2)


def test_more_records_than_a_batch_holds():
    tiny = [{BYTES: (1, 1), (29305, BYTES): (2, 1)}] * 30_000
    records, tally = decode(*[ipfix(described(*tiny, version=10))] * 3)
    assert (records.size, tally.records, tally.bytes) == (180_000, 90_000, 270_000)
