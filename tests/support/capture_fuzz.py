"""Fuzz the capture parsers with numba's bounds checks on: `python -m tests.support.capture_fuzz [EXAMPLES]`.

The checks are compiled in, so this needs a process and a compile cache of its own.
"""

import bz2
import contextlib
import gzip
import io
import lzma
import os
import resource
import struct
import sys
import tempfile
from functools import partial
from pathlib import Path
from random import Random

if __name__ == "__main__":  # pytest imports this too, for doctests
    os.environ["NUMBA_BOUNDSCHECK"] = "1"
    os.environ["NUMBA_CACHE_DIR"] = (SCRATCH := tempfile.TemporaryDirectory()).name

import numpy as np
import zstandard
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from anomaly.core.errors import AnomalyError
from anomaly.ingest.capture.container import read_frames
from anomaly.ingest.capture.datagrams import udp_datagrams
from anomaly.ingest.capture.dissector import dissect, dissect_headers
from anomaly.ingest.capture.flows import FlowTable
from anomaly.ingest.capture.frames import blank_frames
from anomaly.ingest.capture.links import COMPILED_LINKS
from anomaly.ingest.capture.ring import _walk_block
from anomaly.ingest.records import LATEST_NS
from anomaly.ingest.streams import open_stream
from anomaly.ingest.tally import Tally
from tests.support.captures import block, interface, option, packet_block, pcap, section
from tests.support.frames import sample_frames

MAX_GROWTH_BYTES = 300 << 20
TELLING_BYTES = [
    b"\0",
    b"\xff",
    b"\0\0\0\0",
    b"\xff\xff\xff\xff",
    b"\xfc\xff\xff\x7f",
    b"\x0c\0\0\0",
    b"\x2c",
    b"\x81\0",
]
FRAMES = sample_frames()
ETHERNET = [frame for link, frame in FRAMES if link == 1][-8:]
PCAPNG = b"".join(
    [
        section(),
        interface(options=option(9, b"\x09") + option(14, bytes(8))),
        *map(packet_block, ETHERNET),
        block(3, struct.pack("<I", len(ETHERNET[0])) + ETHERNET[0]),
        block(2, struct.pack("<5I", 0, 0, 0, 4, 4) + b"abcd"),
        block(5, bytes(12) + option(5, bytes(8))),
        section(">") + interface(order=">") + packet_block(ETHERNET[1], order=">"),
    ]
)
CAPTURES = [pcap(ETHERNET), pcap(ETHERNET, order=">"), PCAPNG]
COMPRESSED = [
    pack(PCAPNG) * 2
    for pack in (partial(gzip.compress, mtime=0), zstandard.compress, bz2.compress, lzma.compress)
]
RANDOM = st.integers(0, 1 << 64).map(Random)


def mutated(random, originals):
    data = bytearray(random.choice(originals))
    for _ in range(random.randrange(6)):
        at = random.randrange(len(data))
        patch = random.choice([*TELLING_BYTES, random.randbytes(1), random.randbytes(4)])
        data[at : at + len(patch) * (random.random() < 0.9)] = patch
    return bytes(data[: random.choice([len(data), random.randrange(len(data))])])


def check_that_bounds_are_checked():
    frames = blank_frames(np.zeros(10, np.uint8), 1)
    frames.length[:], frames.link[:] = 100, 1
    with contextlib.suppress(IndexError):
        dissect(frames)
        raise AssertionError("bounds checks are off")


def check_frame(data, link):
    """The array ends where the frame does, so that any read beyond it is caught."""
    assert dissect_headers(np.frombuffer(data, np.uint8), [0], [len(data)], link).size == 1


@given(RANDOM)
def fuzz_frames(random):
    for link, frame in FRAMES:
        check_frame(
            mutated(random, [frame]), link if random.random() < 0.9 else random.choice(COMPILED_LINKS)
        )


@given(RANDOM)
def fuzz_containers(random):
    """The buffer is no longer than the file, for the same reason."""
    data = mutated(random, CAPTURES)
    with contextlib.suppress(AnomalyError):
        for frames in read_frames(io.BytesIO(data), Tally("fuzz"), buffer_bytes=len(data)):
            assert (frames.length >= 0).all() and (frames.offset + frames.length <= len(data)).all()
            assert (frames.time_ns >= 0).all() and (frames.time_ns < LATEST_NS).all()
            FlowTable(64).mark(dissect(frames))


@given(RANDOM)
def fuzz_datagrams(random):
    frames = [mutated(random, ETHERNET) for _ in range(30)]
    with contextlib.suppress(AnomalyError):
        for part in udp_datagrams(io.BytesIO(pcap(frames)), Tally("fuzz")):
            assert (part.lengths >= 0).all() and (part.offsets + part.lengths <= len(part.data)).all()


@given(RANDOM)
def fuzz_compression(random):
    path = Path(SCRATCH.name, "input")
    path.write_bytes(mutated(random, COMPRESSED))
    with contextlib.suppress(AnomalyError), open_stream(path, Tally("fuzz")) as stream:
        assert stream.read().startswith(stream.head)


@given(RANDOM)
def fuzz_ring(random):
    """Small words make offsets that stay in the block for a while."""
    words = [random.choice([0, 48, 64, random.randrange(600), random.getrandbits(32)]) for _ in range(128)]
    frames = blank_frames(np.array(words, np.uint32).view(np.uint8), 10)
    frames = frames.take(slice(_walk_block(frames, np.zeros(10, np.uint16), random.random() < 0.5)))
    assert ((frames.length == 0) | (frames.offset + frames.length <= 512)).all()
    dissect(frames)


def peak_bytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def main(examples):
    check_that_bounds_are_checked()
    before = peak_bytes()
    for link, frame in FRAMES:
        for length in range(len(frame) + 1):
            check_frame(frame[:length], link)
    seeded = settings(
        max_examples=examples,
        derandomize=True,
        deadline=None,
        database=None,
        suppress_health_check=list(HealthCheck),
    )
    for target in (fuzz_frames, fuzz_containers, fuzz_datagrams, fuzz_compression, fuzz_ring):
        seeded(target)()
    assert peak_bytes() - before < MAX_GROWTH_BYTES


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 10_000)
