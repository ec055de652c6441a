"""Mutated exports through the decoder. Run it with numba's bounds checks on and a cache of its own:

    export NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR=$(mktemp -d)
    python -m tests.support.fuzz_exports ROUNDS [SEED] [CAPTURE...]

Each datagram lies alone in its buffer, so that reading past its end is out of bounds.
"""

import random
import sys
from pathlib import Path

import numpy as np

from anomaly.core.errors import AnomalyError
from anomaly.core.state import decode, encode
from anomaly.core.units import SECOND_NS
from anomaly.ingest.capture.datagrams import Datagrams
from anomaly.ingest.exports import elements, words
from anomaly.ingest.exports.accounts import Accounts
from anomaly.ingest.exports.decoder import Decoder
from anomaly.ingest.exports.hold import Hold
from anomaly.ingest.exports.rows import MAX_COUNT
from anomaly.ingest.exports.settings import ExportSettings
from anomaly.ingest.records import LATEST_NS
from anomaly.ingest.tally import Tally
from tests.support import exports as x

_KNOWN = [
    divmod(each, 1 << 16) if each >> 16 else each
    for some in elements.SOURCES.values()
    for each in some
    if each > 0
]
_EDGES = (0, 1, 2, 3, 4, 255, 256, 0x7FFF, 0x8000, 0xFFFF)
_PER_DECODER = 500


def _value(chance):
    size = chance.choice([0, 1, 2, 4, 4, 4, 8, 8, 9, 16])
    if chance.random() < 0.1:
        return x.Text(chance.choice([x.tcp_frame(), b"", chance.randbytes(300)]))
    return chance.choice([bytes(size), b"\xff" * size, chance.randbytes(size), bytes(size)[1:] + b"\1"])


def _invented(chance):
    """Sound in form, with any elements in any widths."""
    version = chance.choice([9, 10])
    record = {element: _value(chance) for element in chance.sample(_KNOWN, chance.randint(1, 25))}
    number = chance.randint(256, 259)
    if chance.random() < 0.25:
        sets = [x.options_template({1: 0}, record, number, version), x.options_data({1: 0}, record, number)]
    else:
        sets = [x.template(record, number, version), x.data(record, record, number=number)]
    chance.shuffle(sets)
    return (x.v9 if version == 9 else x.ipfix)(*sets, now=x.NOW + chance.randint(-200, 200))


def _mutated(chance, datagram):
    data = bytearray(datagram)
    for _ in range(chance.choice([0, 1, 1, 2, 8])):
        at = chance.randrange(len(data) + 1)
        match chance.randrange(5):
            case 0:
                del data[at:]
            case 1:
                del data[at : at + chance.randint(1, 8)]
            case 2:
                data[at : at + 1] = chance.randbytes(1)
            case _:
                data[at & ~1 : (at & ~1) + 2] = chance.choice(_EDGES).to_bytes(2)
    return data


def _alone(data, time_ns):
    columns = [(0, "i8"), (len(data), "i8"), (0, "u8"), (1, "u8"), (1, "u2"), (time_ns, "i8")]
    return Datagrams(np.array(data, np.uint8), *(np.full(1, *column) for column in columns))


def _check(records):
    assert (
        (records.start_ns >= 0) & (records.start_ns <= records.end_ns) & (records.end_ns <= LATEST_NS)
    ).all()
    for counts in (records.bytes, records.packets):
        assert ((counts >= 0) & (counts <= MAX_COUNT)).all()
    return records.size


def _through_one_decoder(datagrams):
    tally = Tally("fuzz")
    decoder = Decoder(ExportSettings(deduplicate=True), tally, 60 * SECOND_NS)
    hold = Hold(decoder.exporters, is_live=True)
    for second, data in enumerate(datagrams, x.NOW):
        work = decoder.frame(_alone(data, second * SECOND_NS))
        hold.observe(work.messages)
        for piece in decoder.decode(work):
            hold.add(piece)
    state = decode(encode({"decoder": decoder.snapshot(), "hold": hold.snapshot()}, "fuzz", 1), "fuzz", 1)
    Accounts(decoder.exporters, hold.clocks, tally).publish()
    decoder = Decoder(ExportSettings(), tally, 0)
    hold = Hold(decoder.exporters, is_live=True)
    decoder.restore(state["decoder"])
    hold.restore(state["hold"])
    for piece in decoder.catch_up(None):
        hold.add(piece)
    return sum(_check(hold.release()) for _ in range(len(hold)))


def fuzz(rounds, seed=0, captures=()):
    """The number of records that came out."""
    chance = random.Random(seed)
    header, addresses = x.raw_header(x.tcp_frame()), [x.item(3, bytes(32)), x.item(4, bytes(56))]
    seeds = [x.v5(3), x.sflow(x.sample(header, *addresses), x.sample(header, expanded=True), agent="::9")]
    seeds += [x.sflow(x.sample(x.item(2, bytes(24)), x.item(1001, bytes(16)), header))]
    seeds += [payload for path in captures for payload in x.payloads_of(Path(path))]
    count = 0
    for _ in range(rounds // _PER_DECODER):
        picked = (
            _invented(chance) if chance.random() < 0.6 else chance.choice(seeds) for _ in range(_PER_DECODER)
        )
        datagrams = [_mutated(chance, datagram) for datagram in picked]
        count += _through_one_decoder(datagrams)
        try:
            count += _check(x.read_file(b"".join(data for data in datagrams if data[:2] == b"\0\x0a"))[0])
        except AnomalyError as error:
            assert str(error).startswith("test: ")
    return count


def _are_bounds_checked():
    try:
        words.padded_number(np.zeros(16, np.uint8)[:7], 0, 1)
    except IndexError:
        return True
    return False


if __name__ == "__main__":
    assert _are_bounds_checked()
    print(fuzz(*map(int, sys.argv[1:3]), captures=sys.argv[3:]))
