"""Link types that the compiled dissector does not know: scapy finds their IP header, slowly."""

import logging
from functools import cache
from typing import Any

import numpy as np

from anomaly.ingest.capture.frames import Frames
from anomaly.ingest.capture.links import COMPILED_LINKS, RAW
from anomaly.ingest.tally import Tally

_IS_COMPILED = np.zeros(1 << 16, bool)
_IS_COMPILED[list(COMPILED_LINKS)] = True
_HEADER_BYTES = 512  # enough for any link header, and a bound on scapy's work


def with_known_links(frames: Frames, tally: Tally) -> Frames:
    """`frames`, with those of an unusual link type cut down to their IP packet where there is one."""
    lowest = frames.link.min()
    if lowest == frames.link.max() and _IS_COMPILED[lowest]:
        return frames
    frames = frames._replace(
        offset=frames.offset.copy(), length=frames.length.copy(), link=frames.link.copy()
    )
    for link in np.unique(frames.link[~_IS_COMPILED[frames.link]]).tolist():
        rows = np.flatnonzero(frames.link == link)
        layer = scapy_layer(link)
        if layer is None:
            tally.skip("addresses in an unknown link type", len(rows))
            tally.warn(f"link type {link} is unknown: its packets count only towards the total")
            continue
        tally.warn(f"link type {link} ({layer.__name__}) is read through scapy, which is slow")
        for row in rows.tolist():
            start = _ip_offset(layer, frames.packet(row)[:_HEADER_BYTES])
            if start >= 0:
                frames.offset[row] += start
                frames.length[row] -= start
                frames.link[row] = RAW
    return frames


@cache
def scapy_layer(link: int) -> Any:
    """The scapy class that dissects a link type, or None."""
    logging.getLogger("scapy").setLevel(logging.CRITICAL)
    import scapy.layers.all  # noqa: F401  (registers the link types)
    from scapy.config import conf

    return conf.l2types.num2layer.get(link)


def _ip_offset(layer: Any, frame: bytes) -> int:
    from scapy.layers.inet import IP
    from scapy.layers.inet6 import IPv6

    try:
        packet = layer(frame)
    except Exception:  # scapy raises all kinds on malformed frames, which then have no address
        return -1
    inner = next((part for part in packet.iterpayloads() if isinstance(part, IP | IPv6)), None)
    return -1 if inner is None else frame.find(inner.original[:20])
