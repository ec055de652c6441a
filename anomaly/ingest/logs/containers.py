"""Records that come as lines or inside documents, rewritten as the JSON objects that the rest reads.

These are key=value lines, JSON behind a syslog header, the lines of a format's pattern, and the answers of
APIs, which hold a list of any of those.
"""

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

import orjson

from anomaly.core.errors import AnomalyError
from anomaly.ingest.logs.formats import Naming
from anomaly.ingest.logs.table import MAX_LINE, too_long

MAX_DOCUMENT = 256 << 20
_LONGEST_MATCHED = 1 << 14
_LEAST_PAIRS = 4
_PAIR = re.compile(r"""(?<![^\s|,;\[>])([A-Za-z_@][\w.-]*+)=(?:"((?:[^"\\]|\\.)*+)"|([^\s,;\]]*+))""")
_SYSLOG_TIME = re.compile(r"[^=]{0,12}?(\d{4}-\d\d-\d\dT[\d:.]+(?:Z|[-+][\d:]+)?)\s")
_BEHIND_HEADER = re.compile(r'[^{"]{1,300}(?=\{\s*")')
# What nfdump prints around its flows.
_NOTE = re.compile(
    r"\s*(?:$|#|```|Date (?:first seen|flow start)|Summary:|Time window:|Total |Sys:|No matching)"
)
_LISTS = (
    *("records", "events", "logEvents", "entries", "hits", "results", "data", "result", "properties"),
    *("flowRecords", "flows", "flowGroups", "flowTuples"),
)
_DOCUMENT = re.compile(
    rb'"flowTuples"|"resultType"\s*:\s*"matrix"|"@?message"\s*:\s*"\d+ (?:\d{12}|unknown) eni-'
)
_LIST_KEY = re.compile(rb'"(?:records|events|logEvents|entries|hits|results)"\s*:\s*\[\s*\{')
_SPACE = re.compile(r"\s*")


def holds_lines(lines: list[str], naming: Naming) -> bool:
    """Whether most of these first lines of a file are records of a kind that `line_as_json` rewrites."""
    lines = [line for line in lines if not _NOTE.match(line)]
    if lines and naming.format_of(lines[0].split(",")):  # a header, above rows that a pattern matches too
        return False
    return 2 * sum(line_as_json(line, naming) is not None for line in lines) > len(lines)


def line_as_json(line: str, naming: Naming) -> bytes | None:
    if header := _BEHIND_HEADER.match(line):
        return line[header.end() :].encode(errors="replace") if line.rstrip().endswith("}") else None
    if len(line) > _LONGEST_MATCHED:
        return None
    line = line.rstrip()
    if line.count("=") >= _LEAST_PAIRS and len(pairs := _PAIR.findall(line)) >= _LEAST_PAIRS:
        fields = {key: quoted or bare for key, quoted, bare in pairs}
        if time := _SYSLOG_TIME.match(line):
            fields["syslog time"] = time[1]
        return orjson.dumps(fields)
    for declared in naming.formats:
        if declared.pattern and (match := declared.regex.search(line)):
            found = {name: text for name, text in match.groupdict().items() if text is not None}
            return orjson.dumps(found | {declared.markers[0]: 1})
    return None


def lines_as_json(chunks: Iterable[bytes], naming: Naming) -> Iterator[bytes]:
    """Line for line, so that errors name the right one. What is no record stays, and is counted later."""

    def rewritten(raw: bytes) -> bytes:
        line = raw.decode(errors="replace").replace("\N{NO-BREAK SPACE}", " ").lstrip("\ufeff")
        return line_as_json(line, naming) or (b"" if _NOTE.match(line) else _unreadable(line))

    rest, number = b"", 1
    for chunk in chunks:
        *lines, rest = (rest + chunk).split(b"\n")
        number += len(lines)
        yield b"".join(rewritten(line) + b"\n" for line in lines)
        if len(rest) > MAX_LINE:
            raise too_long(number)
    yield rewritten(rest)


def _unreadable(line: str) -> bytes:
    return orjson.dumps({"unreadable line": line[:200] or " "})


def is_document(head: bytes) -> bool:
    """Whether the records of this JSON are inside a list or a text of it."""
    head = head[: 1 << 16]
    listed = _LIST_KEY.search(head, 0, 4096)
    return bool(_DOCUMENT.search(head) or (listed and b"\n{" not in head[: listed.start()]))


def documents_as_json(chunks: Iterable[bytes], naming: Naming) -> Iterator[bytes]:
    """One object a line, so a line's number is that of its record."""
    held = bytearray()
    for chunk in chunks:
        held += chunk
        if len(held) > MAX_DOCUMENT:
            raise AnomalyError(f"over {MAX_DOCUMENT >> 20} MiB, the limit for nested JSON; split the export")
    text, lines = held.decode(errors="replace"), []
    del held
    for document in _documents(text):
        for line in _records_in(document, naming):
            lines.append(line + b"\n")
            if len(lines) == 8192:
                yield b"".join(lines)
                lines = []
    yield b"".join(lines)


def message_as_json(payload: bytes, naming: Naming) -> bytes:
    """A Kafka message that was not plainly a record; itself, if it holds none either."""
    text = payload.decode(errors="replace")
    if not text.lstrip().startswith(("{", "[")):
        lines = [line for line in text.splitlines() if line.strip()]
        found = [line_as_json(line, naming) for line in lines]
        rewritten = (each or _unreadable(line) for each, line in zip(found, lines, strict=True))
        return b"\n".join(rewritten) if any(found) else payload
    try:
        if is_document(payload) or b'"message"' in payload:
            return (
                b"\n".join(line for each in _documents(text) for line in _records_in(each, naming)) or payload
            )
    except AnomalyError:
        pass
    return payload


def _documents(text: str) -> Iterator[Any]:
    decoder, at = json.JSONDecoder(), 0
    while (at := _SPACE.match(text, at).end()) < len(text):  # type: ignore[union-attr]
        if text.startswith(("#", "//", "```"), at):
            at = text.find("\n", at) + 1 or len(text)
            continue
        try:
            document, at = decoder.raw_decode(text, at)
        except json.JSONDecodeError as error:
            raise AnomalyError(
                f"line {error.lineno}, column {error.colno}: not valid JSON: {error.msg}"
            ) from None
        except (RecursionError, ValueError):
            raise AnomalyError("the JSON is nested too deeply, or has a number that is too long") from None
        yield document


def _records_in(value: Any, naming: Naming, depth: int = 0) -> Iterator[bytes]:
    if isinstance(value, str):
        line = value.encode(errors="replace").decode().replace("\n", " ")
        yield line.encode() if line.startswith("{") else line_as_json(line, naming) or _unreadable(line)
    elif not isinstance(value, list | dict) or depth > 24:
        yield _unreadable(type(value).__name__)
    elif isinstance(value, list):
        for item in value:
            yield from _records_in(item, naming, depth + 1)
    elif isinstance(value.get("metric"), dict) and isinstance(value.get("values"), list):
        yield from _samples_of(value["metric"], value["values"])
    elif inner := [value[key] for key in _LISTS if isinstance(value.get(key), list | dict)]:
        yield from _records_in(inner, naming, depth + 1)
    elif isinstance(text := value.get("message", value.get("@message")), str) and "source" not in value:
        yield from _records_in(text, naming, depth + 1)
    else:
        yield json.dumps(value).encode()


def _samples_of(labels: dict[str, Any], values: list[Any]) -> Iterator[bytes]:
    """Of one series of a Prometheus range query, named as PromQL would."""
    listed = ",".join(f'{key}="{text}"' for key, text in sorted(labels.items()) if key != "__name__")
    point = f"{labels.get('__name__', '')}{{{listed}}}" if listed else labels.get("__name__", "value")
    for pair in values:
        time, value = pair if isinstance(pair, list) and len(pair) == 2 else (None, None)
        yield json.dumps({"timestamp": time, "point": point, "value": value}).encode()
