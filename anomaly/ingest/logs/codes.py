"""Protocols, ports and TCP flags by the names that logs give them. Each function reads one spelling."""

import re
import unicodedata

from anomaly.core.protocols import ACK, CWR, ECE, FIN, ICMP, PSH, RST, SYN, TCP, UDP, URG, protocol_named

UNREADABLE, UNKNOWN_NAME = -1, -2

_INSIDE_UDP = dict.fromkeys(("rtp", "rtcp", "udt"), UDP)  # Argus names what it sees there
_INITIALS = {"t": TCP, "u": UDP, "i": ICMP}  # as Azure writes them
_UNSTATED = ("", "ip", "hopopt", "unknown", "unknowntransport")
NOT_IP = 256
STATUS = 257
_OTHER_ROWS = {"man": STATUS} | dict.fromkeys(("arp", "rarp", "llc", "ipxspx", "lldp", "stp"), NOT_IP)

_SERVICES = {
    **{"ftpdata": 20, "ftp": 21, "ssh": 22, "telnet": 23, "smtp": 25, "domain": 53, "dns": 53, "bootps": 67},
    **{"bootpc": 68, "tftp": 69, "http": 80, "www": 80, "pop3": 110, "ntp": 123, "netbiosns": 137},
    **{"netbiosdgm": 138, "netbiosssn": 139, "imap": 143, "snmp": 161, "bgp": 179, "ldap": 389},
    **{"https": 443, "microsoftds": 445, "syslog": 514, "imaps": 993, "ssdp": 1900, "mdns": 5353},
}

_FLAG_WORDS = {"FIN": FIN, "SYN": SYN, "RST": RST, "PSH": PSH, "PUSH": PSH, "ACK": ACK, "URG": URG}
_FLAG_WORDS |= {"ECE": ECE, "ECN": ECE, "CWR": CWR, "NS": 0, "NONE": 0}
_FLAG_LETTERS = dict(zip("FSRPAUEC", (FIN, SYN, RST, PSH, ACK, URG, ECE, CWR), strict=True))
_HISTORY = {"s": SYN, "h": SYN | ACK, "a": ACK, "d": PSH | ACK, "f": FIN | ACK, "r": RST, "i": FIN | RST}
# The shortest history that each of Zeek's states stands for.
_STATES = {"S0": "S", "S1": "ShA", "SF": "ShAFf", "REJ": "Sr", "S2": "ShAF", "S3": "ShAf", "RSTO": "ShAR"}
_STATES |= {"RSTR": "ShAr", "RSTOS0": "SR", "RSTRH": "hr", "SH": "SF", "SHR": "hf", "OTH": "A"}
_ARGUS_STATES = {"REQ": "S_", "ACC": "S_SA", "CON": "A_A", "EST": "A_A", "CLO": "FA_FA", "FIN": "FA_FA"}
_ARGUS_STATES |= {"RST": "R_", "TIM": "_", "INT": "_"}


def word_of(text: str) -> str:
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", text).lower()))


def _number(text: str, limit: int) -> int:
    try:
        number = int(text, 16) if text[:2].lower() == "0x" else float(text.replace(",", "."))
    except ValueError:
        return UNREADABLE
    return int(number) if 0 <= number <= limit and number == int(number) else UNREADABLE


def protocol_number(text: str) -> int:
    """
    >>> [protocol_number(text) for text in ("TCP", "17", "IPv6-ICMP", "unknown_transport", "999")]
    [6, 17, 58, 0, -1]
    """
    word = word_of(text)
    if word[:1].isdigit() and word not in ("3pc", "6in4"):
        return _number(text, 255)
    return (
        protocol_named(word)
        or _INSIDE_UDP.get(word)
        or _INITIALS.get(word)
        or _OTHER_ROWS.get(word, 0 if word in _UNSTATED else UNKNOWN_NAME)
    )


def service_port(text: str) -> int:
    word = word_of(text)
    return UNREADABLE if word[:1].isdigit() else _SERVICES.get(word, UNKNOWN_NAME if word else 0)


def tcp_flags(text: str) -> int:
    """
    >>> [tcp_flags(text) for text in ("18", "0x012", "...A..S.", "SYN|ACK", '["ACK", "SYN"]', "")]
    [18, 18, 18, 18, 18, 0]
    """
    if text[:1].isdigit():
        number = _number(text, 0xFFFF)
        return number if number == UNREADABLE else number & 0xFF
    flags = 0
    for word in re.findall("[A-Z]+", unicodedata.normalize("NFKC", text).upper()):
        if word not in _FLAG_WORDS and not set(word) <= _FLAG_LETTERS.keys():
            return UNREADABLE
        flags |= _FLAG_WORDS[word] if word in _FLAG_WORDS else _lettered(word)
    return flags


def _lettered(letters: str) -> int:
    return sum(_FLAG_LETTERS.get(letter, 0) for letter in set(letters))


def hex_flags(text: str) -> int:
    return max(_number("0x" + text, 0xFF), 0)


def history_flags(history: str) -> int:
    """The originator's flags in the low byte, and the responder's in the next.

    >>> hex(history_flags("ShADadFf")), hex(history_flags("Sr"))
    ('0x1b1b', '0x402')
    """
    flags = 0
    for letter in history:
        flags |= _HISTORY.get(letter.lower(), 0) << (8 if letter.islower() else 0)
    return flags


def zeek_state_flags(state: str) -> int:
    return history_flags(_STATES.get(state.upper(), ""))


def argus_state_flags(state: str) -> int:
    """
    >>> hex(argus_state_flags("FSPA_SRA")), hex(argus_state_flags("REQ"))
    ('0x161b', '0x2')
    """
    forward, split, reverse = _ARGUS_STATES.get(state.upper(), state.upper()).partition("_")
    if not split or not set(forward + reverse) <= _FLAG_LETTERS.keys():
        return 0
    return _lettered(forward) | _lettered(reverse) << 8


def outer_vlan(text: str) -> int:
    """Suricata lists all the tags."""
    return max(_number(text.strip("[ ]").partition(",")[0], 4095), 0)
