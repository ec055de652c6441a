"""Template sets, as RFC 3954 and RFC 7011 lay them out."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

from anomaly.ingest.exports.elements import V5_FIELDS, private, v9_scope
from anomaly.ingest.exports.rows import FIRST_DATA_SET, IPFIX, NETFLOW_5, NETFLOW_9

VARIABLE = 0xFFFF  # as a width
MAX_FIELDS = 1024

_PAIR = struct.Struct(">HH")
_ENTERPRISE_BIT = 0x8000
_DATA_TEMPLATES, _OPTIONS_TEMPLATES = (0, 2), (1, 3)


class BadTemplate(Exception):
    """The rest of the set cannot be read. The text is the cause."""


class Template(NamedTuple):
    version: int
    is_options: bool
    scopes: int  # how many of the fields, from the first, say what an options record is about
    layout: bytes  # compact, since a collector may hold very many

    @property
    def fields(self) -> list[tuple[int, int]]:
        """Each field's element and width."""
        return list(struct.iter_unpack(">qH", self.layout))

    @property
    def size(self) -> int:
        return len(self.layout)


def make_template(version: int, fields: list[tuple[int, int]], scopes: int | None = None) -> Template:
    layout = b"".join(struct.pack(">qH", *field) for field in fields)
    return Template(version, scopes is not None, scopes or 0, layout)


V5_TEMPLATE = make_template(NETFLOW_5, list(V5_FIELDS))


def parse_templates(version: int, set_id: int, body: bytes) -> Iterator[tuple[int, Template | None]]:
    """Each template with its number; None withdraws one."""
    if set_id not in _DATA_TEMPLATES + _OPTIONS_TEMPLATES:
        raise BadTemplate("set with a reserved number")
    at = 0
    while at + _PAIR.size <= len(body):
        number, count = _PAIR.unpack_from(body, at)
        at += _PAIR.size
        if number == 0 and count == 0:  # padding
            return
        if count == 0 and (version == IPFIX or set_id in _DATA_TEMPLATES):
            yield number, None
            continue
        try:
            template, at = _parse_one(version, set_id in _OPTIONS_TEMPLATES, count, body, at)
        except struct.error:
            raise BadTemplate("malformed template") from None
        if number < FIRST_DATA_SET or not any(width for _, width in template.fields):
            raise BadTemplate("malformed template")
        yield number, template


def _parse_one(version: int, is_options: bool, count: int, body: bytes, at: int) -> tuple[Template, int]:
    scopes = None
    if is_options:
        (scopes,) = struct.unpack_from(">H", body, at)
        at += 2
        if version == NETFLOW_9:  # which gives the bytes of the scopes, then those of the other fields
            count, scopes = (count + scopes) // _PAIR.size, count // _PAIR.size
    if count > MAX_FIELDS:
        raise BadTemplate(f"template of more than {MAX_FIELDS:,} fields")
    fields = []
    for index in range(count):
        element, width = _PAIR.unpack_from(body, at)
        at += _PAIR.size
        if version == IPFIX and element & _ENTERPRISE_BIT:
            element = private(struct.unpack_from(">I", body, at)[0], element - _ENTERPRISE_BIT)
            at += 4
        elif version == NETFLOW_9 and index < (scopes or 0):
            element = v9_scope(element)
        fields.append((element, width))
    return make_template(version, fields, scopes), at
