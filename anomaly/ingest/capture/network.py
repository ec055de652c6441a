"""IP headers, and the tunnels that hold further ones."""

from typing import NamedTuple

import numpy as np

from anomaly.core.addresses import IPV4_MAPPED
from anomaly.core.compiled import inlined
from anomaly.core.protocols import GRE, UDP
from anomaly.ingest.capture.links import (
    BRIDGED,
    IPV4,
    IPV6,
    NOTHING,
    after_link_header,
    after_tags,
    ip_by_version,
)
from anomaly.ingest.capture.octets import be16, be32, be64, u8

_FRAGMENT_HEADER, _AUTHENTICATION = 44, 51
_EXTENSIONS = (0, 43, _FRAGMENT_HEADER, _AUTHENTICATION, 60, 135)

MAX_TUNNELS = 4
MAX_EXTENSIONS = 16

_VXLAN_PORTS = (4789, 8472)  # IANA's, and the default of Linux
_VXLAN_GPE_PORT, _GENEVE_PORT = 4790, 6081
_ERSPAN, _ERSPAN_3 = 0x88BE, 0x22EB
_GRE_CHECKSUM, _GRE_ROUTING, _GRE_KEY, _GRE_SEQUENCE, _GRE_ACK = 0x8000, 0x4000, 0x2000, 0x1000, 0x0080


class Header(NamedTuple):
    """An IP header, all of whose fixed part was captured. Positions are in the frames' data."""

    version: int  # 0 if there is no such header
    at: int
    protocol: int
    payload: int  # where it begins, which may be past the captured bytes
    end: int  # of the packet by its own length, likewise
    fragment_offset: int  # in bytes
    more_fragments: int
    fragment_id: int


@inlined
def _no_header() -> Header:
    return Header(0, 0, 0, 0, 0, 0, 0, 0)


@inlined
def _ipv4(data: np.ndarray, at: int, end: int) -> Header:
    if at + 20 > end or not 0x45 <= u8(data, at) <= 0x4F:
        return _no_header()
    payload = at + (u8(data, at) & 0x0F) * 4
    length = be16(data, at + 2)  # 0 where the network card was left to segment
    fragment = be16(data, at + 6)
    offset, more = (fragment & 0x1FFF) * 8, fragment >> 13 & 1
    return Header(
        4, at, u8(data, at + 9), payload, at + length if length else end, offset, more, be16(data, at + 4)
    )


@inlined
def _ipv6(data: np.ndarray, at: int, end: int) -> Header:
    if at + 40 > end or u8(data, at) >> 4 != 6:
        return _no_header()
    length = be16(data, at + 4)  # 0 in a jumbogram
    protocol, payload = u8(data, at + 6), at + 40
    offset = more = fragment_id = 0
    for _ in range(MAX_EXTENSIONS):
        if protocol not in _EXTENSIONS or payload + 8 > end or offset:
            break
        size = (u8(data, payload + 1) + 1) * 8
        if protocol == _FRAGMENT_HEADER:
            size, fragment = 8, be16(data, payload + 2)
            offset, more, fragment_id = fragment & ~7, fragment & 1, be32(data, payload + 4)
        elif protocol == _AUTHENTICATION:
            size = (u8(data, payload + 1) + 2) * 4
        protocol, payload = u8(data, payload), payload + size
    return Header(6, at, protocol, payload, at + 40 + length if length else end, offset, more, fragment_id)


@inlined
def _inside_gre(data: np.ndarray, at: int, end: int) -> tuple[int, int]:
    if at + 4 > end:
        return NOTHING, at
    flags, kind = be16(data, at), be16(data, at + 2)
    if flags & _GRE_ROUTING:
        return NOTHING, at
    at += 4
    for flag in (_GRE_CHECKSUM, _GRE_KEY, _GRE_SEQUENCE, _GRE_ACK):
        at += 4 if flags & flag else 0
    if kind == _ERSPAN:  # type I has no sequence number, and no header of its own
        return BRIDGED, at + 8 if flags & _GRE_SEQUENCE else at
    if kind == _ERSPAN_3 and at + 12 <= end:
        fields = be16(data, at + 10)
        at += 20 if fields & 1 else 12
        holds_ip = fields >> 10 & 0x1F == 2
        return ip_by_version(data, at, end) if holds_ip else BRIDGED, at
    return kind, at


@inlined
def _inside_udp(data: np.ndarray, at: int, end: int) -> tuple[int, int]:
    if at + 16 > end:
        return NOTHING, at
    port, flags = be16(data, at + 2), u8(data, at + 8)
    if port in _VXLAN_PORTS and flags & 0x08:
        return BRIDGED, at + 16
    if port == _VXLAN_GPE_PORT:
        holds_ip = flags & 0x04 and u8(data, at + 11) in (1, 2)
        return ip_by_version(data, at + 16, end) if holds_ip else BRIDGED, at + 16
    if port == _GENEVE_PORT and flags >> 6 == 0:
        return be16(data, at + 10), at + 16 + (flags & 0x3F) * 4
    return NOTHING, at


@inlined
def innermost_header(data: np.ndarray, at: int, end: int, link: int) -> tuple[Header, int]:
    """The deepest IP header that can be read in a frame, and the outermost VLAN."""
    kind, at = after_link_header(data, at, end, link)
    found = _no_header()
    vlan = 0
    for _ in range(MAX_TUNNELS + 1):
        kind, at, vlan = after_tags(data, at, end, kind, vlan)
        header = (
            _ipv4(data, at, end) if kind == IPV4 else _ipv6(data, at, end) if kind == IPV6 else _no_header()
        )
        if not header.version:
            break
        found, end = header, min(end, header.end)
        if header.fragment_offset or header.protocol not in (UDP, GRE):
            break
        if header.protocol == UDP:
            kind, at = _inside_udp(data, header.payload, end)
        else:
            kind, at = _inside_gre(data, header.payload, end)
        if kind == NOTHING:
            break
    return found, vlan


@inlined
def addresses(data: np.ndarray, header: Header) -> tuple[np.uint64, np.uint64, np.uint64, np.uint64]:
    """The halves of the source, then those of the destination."""
    at, zero = header.at, np.uint64(0)
    if header.version == 4:
        source, destination = be32(data, at + 12), be32(data, at + 16)
        return zero, np.uint64(IPV4_MAPPED | source), zero, np.uint64(IPV4_MAPPED | destination)
    if header.version == 6:
        return be64(data, at + 8), be64(data, at + 16), be64(data, at + 24), be64(data, at + 32)
    return zero, zero, zero, zero
