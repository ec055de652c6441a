"""How IPFIX files begin. Every input is asked, so this module imports nothing compiled."""

import struct

_FIRST_HEADERS = struct.Struct(">HH12xHH")  # of a message and of its first set


def is_ipfix_file(head: bytes) -> bool:
    if len(head) < _FIRST_HEADERS.size:
        return False
    version, length, set_id, set_length = _FIRST_HEADERS.unpack_from(head)
    is_followed = head[length : length + 2] in (b"", b"\0", b"\0\x0a")  # UTF-16 may begin with the same bytes
    is_framed = length == 16 or ((set_id in (2, 3) or set_id >= 256) and 4 <= set_length <= length - 16)
    return version == 10 and is_framed and (is_followed or set_id in (2, 3))
