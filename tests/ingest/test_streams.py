import bz2
import gzip
import lzma
import random
import struct
import tracemalloc

import pytest
import zstandard

from anomaly.core.errors import AnomalyError
from anomaly.ingest.streams import HEAD_BYTES, open_stream
from anomaly.ingest.tally import Tally

TEXT = random.Random(1).randbytes(250_000).hex().encode()
COMPRESSORS = {
    "gzip": lambda data: gzip.compress(data, 1),
    "zstd": zstandard.ZstdCompressor(write_checksum=True).compress,
    "bzip2": lambda data: bz2.compress(data, 1),
    "xz": lambda data: lzma.compress(data, preset=0),
}
every_compression = pytest.mark.parametrize("name", COMPRESSORS)


@pytest.fixture
def read(tmp_path):
    def read(stored):
        (tmp_path / "input").write_bytes(stored)
        tally = Tally("input")
        with open_stream(tmp_path / "input", tally) as stream:
            data = stream.read()
            assert stream.head == data[:HEAD_BYTES]
            return data, tally

    return read


@pytest.mark.parametrize("data", [b"", b"\x1f", TEXT], ids=len)
def test_plain_bytes_pass_through(read, data):
    assert read(data) == (data, Tally("input"))


@every_compression
def test_members_are_joined(read, name):
    parts = [TEXT, b"", bytes(300_000), b"end"]
    data, tally = read(b"".join(map(COMPRESSORS[name], parts)))
    assert data == b"".join(parts)
    assert (tally.details, tally.warnings) == ({"compression": name}, [])


def test_padding_and_skippable_frames_are_no_fault(read):
    skippable = struct.pack("<II", 0x184D2A50, 4) + b"pzst"
    for stored in (gzip.compress(b"text") + bytes(512), skippable + zstandard.compress(b"text") + skippable):
        data, tally = read(stored)
        assert (data, tally.warnings) == (b"text", [])


@every_compression
@pytest.mark.parametrize("missing", [1, 60_000])
def test_a_cut_stream_is_read_to_the_cut(read, name, missing):
    data, tally = read(COMPRESSORS[name](TEXT)[:-missing])
    assert TEXT.startswith(data)
    assert len(data) > len(TEXT) // 2
    assert tally.warnings == [f"the {name} data is cut off after {len(data):,} bytes; read up to there"]
    assert tally.skipped.total() == 1


@every_compression
def test_damage_is_reported_and_what_precedes_it_is_kept(read, name):
    stored = COMPRESSORS[name](TEXT)
    for damaged in (stored[:-9000] + bytes(100) + stored[-8900:], stored + b"something else entirely"):
        data, tally = read(damaged)
        assert data.startswith(TEXT[: len(TEXT) // 2])
        assert f"the {name} data is" in tally.warnings[0]


@every_compression
def test_a_stream_with_nothing_readable_is_an_error(read, name):
    with pytest.raises(AnomalyError, match=f"input: the {name} data is cut off at its start"):
        read(COMPRESSORS[name](TEXT)[:10])


@pytest.mark.parametrize("name", ["gzip", "zstd"])
def test_a_bomb_is_unpacked_in_little_memory(tmp_path, name):
    (tmp_path / "bomb").write_bytes(COMPRESSORS[name](bytes(40 << 20)))
    tracemalloc.start()
    with open_stream(tmp_path / "bomb", Tally("bomb")) as stream:
        size = sum(map(len, iter(lambda: stream.read(1 << 20), b"")))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert size == 40 << 20
    assert peak < 5 << 20
