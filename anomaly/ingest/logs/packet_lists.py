"""What Wireshark's columns say of a packet in words: its protocol by application, and its ports and flags."""

import re

import numpy as np

from anomaly.core.protocols import ACK, PSH, TCP, UDP
from anomaly.ingest.logs import codes
from anomaly.ingest.logs.table import TextTable
from anomaly.ingest.records import Records

_OVER_TCP = ("tls", "ssl", "http", "ssh", "ftp", "smtp", "smb", "imap", "pop", "telnet", "modbus", "rdp")
_OVER_UDP = ("dns", "mdns", "quic", "ntp", "ssdp", "dhcp", "snmp", "nbns", "llmnr", "stun", "dtls", "cldap")
# The arrow depends on the version and the locale.
_PORTS = re.compile(rb"(\d{1,5})\s*(?:>|->|\xe2\x86\x92|\\u2192)\s*(\d{1,5})(?:\s+\[([A-Z, ]+)\])?")


def read_summaries(table: TextTable, records: Records) -> None:
    """Fills in only what the row's own columns have left open."""
    if "protocol" in table:
        carried = table["protocol"].looked_up(_transport_of)
        records.tcp_flags[(carried == TCP) & (records.tcp_flags == 0)] = PSH | ACK
        records.protocol[:] = np.where(records.protocol == 0, carried, records.protocol)
    if "packet_summary" not in table:
        return
    summaries = table["packet_summary"]
    for row in np.flatnonzero(table.kept & (records.src_port == 0)).tolist():
        found = _PORTS.search(summaries.raw(row), 0, 120)
        if found and max(int(found[1]), int(found[2])) <= 0xFFFF:
            records.src_port[row], records.dst_port[row] = int(found[1]), int(found[2])
            if found[3]:
                records.tcp_flags[row] = max(codes.tcp_flags(found[3].decode()), 0)


def _transport_of(name: str) -> int:
    word = codes.word_of(name)
    return TCP if word.startswith(_OVER_TCP) else UDP if word.startswith(_OVER_UDP) else 0
