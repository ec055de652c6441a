"""The UDP payloads in a capture, for reading NetFlow, IPFIX and sFlow from it."""

from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

import numpy as np

from anomaly.core.compiled import kernel
from anomaly.core.protocols import UDP
from anomaly.ingest.capture.container import read_frames
from anomaly.ingest.capture.frames import Frames
from anomaly.ingest.capture.network import addresses, innermost_header
from anomaly.ingest.capture.reassembly import Reassembler
from anomaly.ingest.capture.unusual import with_known_links
from anomaly.ingest.tally import Tally

_UDP_HEADER = 8

# The IP payload of a packet that carries UDP
_SEGMENT = np.dtype(
    [(name, "u8") for name in ("src_high", "src_low", "dst_high", "dst_low")]
    + [(name, "i8") for name in ("time_ns", "offset", "captured", "length")]
    + [(name, "i8") for name in ("fragment_id", "fragment_offset", "more_fragments")]
)


class Datagrams(NamedTuple):
    """Payload i is `data[offsets[i] : offsets[i] + lengths[i]]`. The receiver may keep the arrays."""

    data: np.ndarray  # uint8
    offsets: np.ndarray  # int64
    lengths: np.ndarray  # int64
    src_high: np.ndarray  # uint64
    src_low: np.ndarray  # uint64
    src_port: np.ndarray  # uint16
    time_ns: np.ndarray  # int64

    @property
    def size(self) -> int:
        return len(self.offsets)


def udp_datagrams(stream: BinaryIO, tally: Tally) -> Iterator[Datagrams]:
    """Whole datagrams, in the order in which they were completed. All else is counted as skipped."""
    reassembler = Reassembler(tally)
    for frames in read_frames(stream, tally):
        segments = _udp_segments(with_known_links(frames, tally))
        tally.skip("packet that is not UDP", frames.size - len(segments))
        data = frames.data[: frames.offset[-1] + frames.length[-1]]
        is_cut = segments["captured"] < segments["length"]
        _skip_cut(tally, int(is_cut.sum()))
        data, segments = _reassembled(data, _only(segments, ~is_cut), reassembler)
        datagrams = _payloads(data, segments)
        tally.skip("malformed UDP datagram", len(segments) - datagrams.size)
        if datagrams.size:
            yield datagrams
    reassembler.finish()


def _only(segments: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Nearly always all are wanted, and numpy copies structured rows slowly."""
    return segments if wanted.all() else segments[wanted]


def _skip_cut(tally: Tally, count: int) -> None:
    if count:
        tally.skip("datagram cut by the snap length", count)
        tally.warn("datagrams are cut by the snap length; capture whole packets (`tcpdump -s 0`)")


def _udp_segments(frames: Frames) -> np.ndarray:
    segments = np.empty(frames.size, _SEGMENT)
    return segments[: _find_segments(frames, segments)]


@kernel
def _find_segments(frames: Frames, segments: np.ndarray) -> int:
    count = 0
    for row in range(len(frames.offset)):
        end = frames.offset[row] + frames.length[row]
        header, _ = innermost_header(frames.data, frames.offset[row], end, np.int64(frames.link[row]))
        if header.protocol != UDP:
            continue
        segment = segments[count]
        segment.src_high, segment.src_low, segment.dst_high, segment.dst_low = addresses(frames.data, header)
        segment.time_ns = frames.time_ns[row]
        segment.offset = header.payload
        # An IP length beyond the frame is wrong, which is not the snap length's doing.
        uncaptured = frames.wire_length[row] - frames.length[row]
        segment.length = max(min(header.end, end + uncaptured) - header.payload, 0)
        segment.captured = max(min(header.end, end) - header.payload, 0)
        segment.fragment_id = header.fragment_id
        segment.fragment_offset, segment.more_fragments = header.fragment_offset, header.more_fragments
        count += 1
    return count


def _reassembled(
    data: np.ndarray, segments: np.ndarray, reassembler: Reassembler
) -> tuple[np.ndarray, np.ndarray]:
    """A copy of `data` with reassembled datagrams added, each in the row of its last fragment to come."""
    is_whole = (segments["fragment_offset"] == 0) & (segments["more_fragments"] == 0)
    parts, size = [data], len(data)
    for row in np.flatnonzero(~is_whole):
        *hosts, time_ns, offset, _, length, fragment_id, fragment_offset, more = segments[row].item()
        piece = data[offset : offset + length].tobytes()
        whole = reassembler.add((*hosts, fragment_id), time_ns, fragment_offset, piece, is_last=not more)
        if whole is not None:
            is_whole[row] = True
            segments["offset"][row], segments["length"][row] = size, len(whole)
            parts.append(np.frombuffer(whole, np.uint8))
            size += len(whole)
    return np.concatenate(parts), _only(segments, is_whole)


def _payloads(data: np.ndarray, segments: np.ndarray) -> Datagrams:
    segments = _only(segments, segments["length"] >= _UDP_HEADER)
    header = data[segments["offset"][:, None] + np.arange(_UDP_HEADER)].view(">u2")
    lengths = np.where(header[:, 2] == 0, segments["length"], header[:, 2])  # 0 in a jumbogram
    sound = (lengths >= _UDP_HEADER) & (lengths <= segments["length"])
    return Datagrams(
        data,
        segments["offset"][sound] + _UDP_HEADER,
        lengths[sound] - _UDP_HEADER,
        segments["src_high"][sound],
        segments["src_low"][sound],
        header[sound, 0].astype(np.uint16),
        segments["time_ns"][sound],
    )
