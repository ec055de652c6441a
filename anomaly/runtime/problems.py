"""A JSON Lines file of estimation problems, and their answers."""

import json
import math
import re
import sys
from collections.abc import Iterator
from contextlib import nullcontext
from itertools import chain
from typing import Any

from anomaly import ld
from anomaly.core.errors import AnomalyError
from anomaly.ingest.decoding import as_utf8

_REQUIRED = ("counts", "rates", "service", "buffer")
_FIGURES = ("theta_star", "log_p1", "log_p2", "log_p3", "log_p4")
_PATIENCE = 10  # lines to read before giving up on a file with no object in them
_CHUNK = 1 << 16
_LONGEST_LINE = 64 << 20
_NOTE = re.compile(rb"\s*(?:#|//|```)")
_DOCUMENT = re.compile(rb"\s*(?:\[\s*\{|[\[{]\s*$)")  # an array, or an indented object


def answers(path: str, solver: str) -> Iterator[dict[str, Any]]:
    """One for each problem: the figures, or `error`. `-` is standard input."""
    source, count, parsed = "standard input" if path == "-" else path, 0, False
    for number, line in _entries(_lines(path), source):
        if count == _PATIENCE and not parsed:
            raise AnomalyError(f"{source}: this is not JSON Lines, which has one whole object on each line")
        count += 1
        answer: dict[str, Any] = {"line": number}
        try:
            problem = _parse(line)
            parsed = True
            if isinstance(problem.get("name"), str | int):
                answer["name"] = problem["name"]
            answer |= _solve(problem, solver)
        except ValueError as error:
            answer["error"] = f"{source}: line {number}: {error}"
        yield answer
    if not count:
        raise AnomalyError(f"{source}: there is no problem in it")


def _entries(lines: Iterator[bytes], source: str) -> Iterator[tuple[int, bytes]]:
    """Each problem's text, with its line or, in an array, its place. The first line tells the layout."""
    kept = (each for each in enumerate(lines, 1) if each[1].strip() and not _NOTE.match(each[1]))
    if not (first := next(kept, None)):
        return
    if b"\0" in first[1]:
        raise AnomalyError(f"{source}: this is not text; for traffic, use `anomaly size`")
    if not _DOCUMENT.match(first[1]):
        yield from chain([first], kept)
        return
    try:
        document = json.loads(b"\n".join([b""] * (first[0] - 1) + [first[1], *lines]).decode())
    except (ValueError, RecursionError) as error:
        raise AnomalyError(f"{source}: neither JSON Lines nor one JSON document: {error}") from None
    for number, problem in enumerate(document if isinstance(document, list) else [document], 1):
        yield number, json.dumps(problem).encode()


def _lines(path: str) -> Iterator[bytes]:
    with nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb") as file:
        pieces: list[bytes] = []
        for chunk in as_utf8(iter(lambda: file.read1(_CHUNK), b"")):  # type: ignore[union-attr]
            *ends, rest = chunk.split(b"\n")
            for end in ends:
                yield b"".join([*pieces, end])
                pieces = []
            pieces.append(rest)
            if len(pieces) > _LONGEST_LINE // _CHUNK and sum(map(len, pieces)) > _LONGEST_LINE:
                raise AnomalyError(
                    f"{path}: a line is over {_LONGEST_LINE >> 20} MiB, the limit for a problem"
                )
        yield b"".join(pieces)


def _parse(line: bytes) -> dict[str, Any]:
    try:
        problem = json.loads(line.decode().removeprefix("\ufeff"))  # files joined with cat keep their marks
    except UnicodeDecodeError:
        raise ValueError("not UTF-8 text; unpack the file, or save it with that encoding") from None
    except json.JSONDecodeError as error:
        raise ValueError(f"not a line of JSON: {error.msg} at column {error.colno}") from None
    except RecursionError:
        raise ValueError("the JSON is nested too deeply") from None
    if not isinstance(problem, dict):
        raise ValueError(f"expected one JSON object a line, with {', '.join(_REQUIRED)}")
    return problem


def _solve(problem: dict[str, Any], solver: Any) -> dict[str, Any]:
    if missing := [key for key in _REQUIRED if key not in problem]:
        raise ValueError(f"{' and '.join(missing)} {'is' if len(missing) == 1 else 'are'} missing")
    mu = 2.0 if problem.get("mu") is None else problem["mu"]
    source = ld.Problem(problem["counts"], problem["rates"])
    result = source.estimate(problem["service"], problem["buffer"], mu, solver=solver)
    figures = {key: getattr(result, key) for key in _FIGURES}
    finite = {key: value + 0.0 if math.isfinite(value) else None for key, value in figures.items()}
    return finite | {"converged": result.converged, "added": result.added}
