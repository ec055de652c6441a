"""How capture files begin. Telling them from other inputs needs no compiled code."""

# Byte order, nanoseconds in a tick, and bytes in a packet's header
PCAP_VARIANTS = {
    magic.to_bytes(4, "big" if order == ">" else "little"): (order, tick_ns, header_bytes)
    for order in "<>"
    for magic, tick_ns, header_bytes in [
        (0xA1B2C3D4, 1000, 16),
        (0xA1B23C4D, 1, 16),
        (0xA1B2CD34, 1000, 24),  # the patched libpcap that some routers still ship
    ]
}

PCAPNG_SECTION = b"\n\r\r\n"
PCAPNG_ORDERS = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}


def is_capture(head: bytes) -> bool:
    return head[:4] in PCAP_VARIANTS or (head[:4] == PCAPNG_SECTION and head[8:12] in PCAPNG_ORDERS)
