"""Addresses as two 64-bit halves. IPv4 is mapped into ::ffff:0:0/96, and (0, 0) is "no address"."""

from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network

IPV4_MAPPED = 0xFFFF << 32
_HALF = (1 << 64) - 1


def pack_address(text: str) -> tuple[int, int]:
    """
    >>> [hex(half) for half in pack_address("10.0.0.1")]
    ['0x0', '0xffff0a000001']
    """
    address = ip_address(text)
    return divmod(int(address) | (IPV4_MAPPED if address.version == 4 else 0), 1 << 64)


def is_ipv4(high: int, low: int) -> bool:
    return high == 0 and int(low) >> 32 == 0xFFFF


def format_address(high: int, low: int) -> str:
    """
    >>> format_address(*pack_address("2001:db8::1")), format_address(*pack_address("10.0.0.1"))
    ('2001:db8::1', '10.0.0.1')
    """
    if is_ipv4(high, low):
        return str(IPv4Address(int(low) & 0xFFFFFFFF))
    return str(IPv6Address(int(high) << 64 | int(low)))


def pack_network(text: str) -> tuple[int, int, int, int]:
    """The halves of a network's address, then those of its mask."""
    network = ip_network(text, strict=False)
    mask = ~int(network.hostmask)
    return *pack_address(str(network.network_address)), (mask >> 64) & _HALF, mask & _HALF


def exporter_id(high: int, low: int) -> int:
    """An exporter's address folded into the 64 bits of `Records.exporter`."""
    return int(high) ^ int(low)


def format_exporter(exporter: int) -> str:
    """The id of an IPv6 exporter is all that a record keeps of its address."""
    return format_address(0, exporter) if is_ipv4(0, exporter) else f"{exporter:016x}"
