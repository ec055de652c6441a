"""The packets of TCP connections and of UDP questions and answers, many at once."""

import struct
from typing import NamedTuple

import numpy as np

from anomaly.core.protocols import ACK, FIN, PSH, SYN, TCP, UDP
from anomaly.core.units import SECOND_NS
from anomaly.demo.packets import make_packets

SEGMENT_BYTES = 1400
_TLS_DATA = 0x170303


class Calls(NamedTuple):
    """Who calls whom, and when. One row for each conversation."""

    start_ns: np.ndarray
    client: np.ndarray
    server: np.ndarray  # or one address for all
    port: int


def arrivals(rng: np.random.Generator, start_ns: int, per_second: np.ndarray) -> np.ndarray:
    """Poisson times, at a rate given for each second."""
    seconds = np.repeat(np.arange(len(per_second)), rng.poisson(per_second))
    return start_ns + np.sort(seconds * SECOND_NS + rng.integers(SECOND_NS, size=len(seconds)))


def ephemeral_ports(rng: np.random.Generator, count: int) -> np.ndarray:
    return rng.integers(32768, 61000, count)


def transfers(rng: np.random.Generator, calls: Calls, sizes: np.ndarray) -> np.ndarray:
    """Whole TLS connections: a handshake, a request, `sizes` bytes in answer, and a close."""
    count = len(sizes)
    round_trip_ns = rng.lognormal(np.log(0.025 * SECOND_NS), 0.5, count)
    gap_ns = SECOND_NS / rng.uniform(40, 160, count)  # between segments, at 0.4 to 1.8 Mbit/s
    request = rng.integers(200, 900, count)
    segments = -(-sizes // SEGMENT_BYTES)
    client_port = ephemeral_ports(rng, count)
    client_first, server_first = rng.integers(1 << 31, size=(2, count))

    def step(
        rows: np.ndarray, from_client: bool, after_ns: np.ndarray, flags: int, **numbers: np.ndarray | int
    ) -> np.ndarray:
        """`up` and `down` are how far each side's sequence has come."""
        up, down = client_first[rows] + numbers.get("up", 0), server_first[rows] + numbers.get("down", 0)
        packets = make_packets(
            calls.start_ns[rows] + after_ns.astype(np.int64),
            src=calls.client[rows],
            dst=np.broadcast_to(calls.server, count)[rows],
            src_port=client_port[rows],
            dst_port=calls.port,
            protocol=TCP,
            tcp_flags=flags,
            sequence=up if from_client else down,
            acknowledged=(down if from_client else up) * bool(flags & ACK),
            payload_bytes=numbers.get("size", 0),
        )
        return _with_tls_records(packets if from_client else answers_to(packets))

    every = np.arange(count)
    owner = np.repeat(every, segments)
    place = np.arange(len(owner)) - np.repeat(np.cumsum(segments) - segments, segments)
    sent = place * SEGMENT_BYTES
    size = np.minimum(sizes[owner] - sent, SEGMENT_BYTES)
    sent_ns = 1.6 * round_trip_ns[owner] + place * gap_ns[owner]
    odd = place % 2 == 1  # every second segment is acknowledged
    asked, closed_ns = 1 + request, 2 * round_trip_ns + segments * gap_ns
    return np.concatenate(
        [
            step(every, True, 0 * round_trip_ns, SYN),
            step(every, False, 0.5 * round_trip_ns, SYN | ACK, up=1),
            step(every, True, round_trip_ns, ACK, up=1, down=1),
            step(every, True, 1.1 * round_trip_ns, PSH | ACK, up=1, down=1, size=request),
            step(owner, False, sent_ns, PSH | ACK, up=asked[owner], down=1 + sent, size=size),
            step(
                owner[odd], True, sent_ns[odd] + 1e6, ACK, up=asked[owner[odd]], down=(1 + sent + size)[odd]
            ),
            step(every, True, closed_ns, FIN | ACK, up=asked, down=1 + sizes),
            step(every, False, closed_ns + 0.5 * round_trip_ns, FIN | ACK, up=asked + 1, down=1 + sizes),
            step(every, True, closed_ns + round_trip_ns, ACK, up=asked + 1, down=2 + sizes),
        ]
    )


def queries(rng: np.random.Generator, calls: Calls, pairs: list[tuple[bytes, bytes]]) -> np.ndarray:
    """A UDP question and its answer for each call, drawn from `pairs`."""
    count = len(calls.start_ns)
    asked = make_packets(
        calls.start_ns,
        src=calls.client,
        dst=calls.server,
        src_port=ephemeral_ports(rng, count),
        dst_port=calls.port,
        protocol=UDP,
    )
    answered = answers_to(asked)
    answered["time_ns"] += rng.lognormal(np.log(0.01 * SECOND_NS), 0.8, count).astype(np.int64)
    chosen = rng.integers(len(pairs), size=count)
    for packets, messages in zip((asked, answered), zip(*pairs, strict=True), strict=True):
        packets["payload"] = np.array(messages)[chosen]
        packets["payload_bytes"] = np.array([len(message) for message in messages])[chosen]
    return np.concatenate([asked, answered])


def answers_to(packets: np.ndarray) -> np.ndarray:
    """A copy with the two ends exchanged."""
    answers = packets.copy()
    for one, other in (("src", "dst"), ("src_port", "dst_port")):
        answers[one], answers[other] = packets[other], packets[one]
    return answers


def dns_pair(name: str, serial: int, kind: int = 1, answers: int = 1) -> tuple[bytes, bytes]:
    """A question, and a reply that holds `answers` addresses."""
    labels = b"".join(bytes([len(label)]) + label.encode() for label in name.split("."))
    question = labels + struct.pack(">xHH", kind, 1)
    answer = struct.pack(">HHHIH4B", 0xC00C, 1, 1, 300, 4, 198, 51, 100, serial % 256)
    return (
        struct.pack(">6H", serial, 0x0100, 1, 0, 0, 0) + question,
        struct.pack(">6H", serial, 0x8180, 1, answers, 0, 0) + question + answer * answers,
    )


def _with_tls_records(packets: np.ndarray) -> np.ndarray:
    """Each segment is one record of application data: three fixed bytes and a length."""
    lengths = np.maximum(packets["payload_bytes"].astype(np.int64) - 5, 0)
    packets["payload"] = (_TLS_DATA << 40 | lengths << 24).astype(">u8").view("S8")
    return packets
