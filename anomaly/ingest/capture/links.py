"""From the start of a frame to its IP header.

Each step takes a position and the end of the captured bytes, and gives the EtherType of what comes next
and its position. NOTHING stands for anything unknown or cut off.
"""

import numpy as np

from anomaly.core.compiled import inlined
from anomaly.ingest.capture.octets import be16, be32, le16, u8

# LINKTYPE_ numbers
NULL, ETHERNET, PPP, PPP_HDLC, PPP_ETHER, RAW, CISCO_HDLC, LOOP = 0, 1, 9, 50, 51, 101, 104, 108
LINUX_SLL, MPLS, RAW_IPV4, RAW_IPV6, NFLOG, LINUX_SLL2 = 113, 219, 228, 229, 239, 276
_RAW_LINKS = (RAW, RAW_IPV4, RAW_IPV6, 12, 14)  # old files hold their system's own number for raw IP
COMPILED_LINKS = (
    *(NULL, ETHERNET, PPP, PPP_HDLC, PPP_ETHER, CISCO_HDLC, LOOP, LINUX_SLL, MPLS, NFLOG, LINUX_SLL2),
    *_RAW_LINKS,
)

# EtherTypes
NOTHING, IPV4, IPV6, BRIDGED, PPP_FRAME, PPPOE, LABELS = (
    0xFFFF,
    0x0800,
    0x86DD,
    0x6558,
    0x880B,
    0x8864,
    0x8847,
)
_MULTICAST_LABELS, _VN_TAG, _BACKBONE_TAG, _CISCO_METADATA = 0x8848, 0x8926, 0x88E7, 0x8909
_VLAN_TAGS = (0x8100, 0x88A8, 0x9100, 0x9200)
_LONGEST_802_3 = 1500  # a smaller "type" is a length, and LLC follows

MAX_LINK_HEADERS = 16
MAX_LABELS = 16
_NFULA_PAYLOAD = 9
_SNAP = 0xAAAA0300


@inlined
def ip_by_version(data: np.ndarray, at: int, end: int) -> int:
    version = u8(data, at) >> 4 if at < end else 0
    return IPV4 if version == 4 else IPV6 if version == 6 else NOTHING


@inlined
def _type_at(data: np.ndarray, at: int, end: int) -> int:
    return be16(data, at) if at + 2 <= end else NOTHING


@inlined
def _nflog_payload(data: np.ndarray, at: int, end: int) -> int:
    """Attributes are in the capturing host's byte order, which shows in their small type numbers."""
    at += 4
    while at + 4 <= end:
        size, kind = le16(data, at), le16(data, at + 2)
        if kind & 0x3F00:
            size, kind = be16(data, at), be16(data, at + 2)
        if kind == _NFULA_PAYLOAD:
            return at + 4
        if size < 4:
            break
        at += (size + 3) & ~3
    return end


@inlined
def after_link_header(data: np.ndarray, at: int, end: int, link: int) -> tuple[int, int]:
    if link == ETHERNET:
        return _type_at(data, at + 12, end), at + 14
    if link == LINUX_SLL:
        return _type_at(data, at + 14, end), at + 16
    if link == LINUX_SLL2:
        return _type_at(data, at, end), at + 20
    if link == CISCO_HDLC or (link == PPP_HDLC and at < end and u8(data, at) & 0x7F == 0x0F):
        return _type_at(data, at + 2, end), at + 4
    if link in (PPP, PPP_HDLC):
        return PPP_FRAME, at
    if link == PPP_ETHER:
        return PPPOE, at
    if link == MPLS:
        return LABELS, at
    if link in (NULL, LOOP):  # the address family's number and byte order vary with the system
        at += 4
    elif link == NFLOG:
        at = _nflog_payload(data, at, end)
    elif link not in _RAW_LINKS:
        return NOTHING, at
    return ip_by_version(data, at, end), at


@inlined
def _after_labels(data: np.ndarray, at: int, end: int) -> tuple[int, int]:
    """MPLS does not name its payload: IP shows by its version, and a pseudowire by its control word."""
    for _ in range(MAX_LABELS):
        at += 4
        if at >= end:
            break
        if u8(data, at - 2) & 1:
            kind = ip_by_version(data, at, end)
            if kind != NOTHING:
                return kind, at
            has_control_word = u8(data, at) >> 4 == 0 and _type_at(data, at + 12, end) not in (IPV4, IPV6)
            return BRIDGED, at + 4 if has_control_word else at
    return NOTHING, at


@inlined
def _after_ppp(data: np.ndarray, at: int, end: int) -> tuple[int, int]:
    if _type_at(data, at, end) == 0xFF03:  # address and control
        at += 2
    protocol, size = _type_at(data, at, end), 2
    if protocol & 0x100:  # compressed to one byte
        protocol, size = protocol >> 8, 1
    kind = (
        IPV4 if protocol == 0x21 else IPV6 if protocol == 0x57 else LABELS if protocol == 0x281 else NOTHING
    )
    return kind, at + size


@inlined
def after_tags(data: np.ndarray, at: int, end: int, kind: int, vlan: int) -> tuple[int, int, int]:
    """Pass all that lies before IP. `vlan` is replaced by the first tag met, if it is still 0."""
    for _ in range(MAX_LINK_HEADERS):
        if kind in (IPV4, IPV6) or at + 4 > end:
            break
        if kind in _VLAN_TAGS:
            vlan = vlan or be16(data, at) & 0xFFF
            kind, at = be16(data, at + 2), at + 4
        elif kind == BRIDGED:
            kind, at = _type_at(data, at + 12, end), at + 14
        elif kind in (LABELS, _MULTICAST_LABELS):
            kind, at = _after_labels(data, at, end)
        elif kind == PPPOE:
            kind, at = PPP_FRAME, at + 6
        elif kind == PPP_FRAME:
            kind, at = _after_ppp(data, at, end)
        elif kind == _VN_TAG:
            kind, at = _type_at(data, at + 4, end), at + 6
        elif kind == _BACKBONE_TAG:
            kind, at = BRIDGED, at + 4
        elif kind == _CISCO_METADATA or (kind <= _LONGEST_802_3 and be32(data, at) == _SNAP):
            kind, at = _type_at(data, at + 6, end), at + 8
        else:
            break
    return kind, at, vlan
