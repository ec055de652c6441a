"""Text as people save it: any byte-order mark, UTF-16 without one, and any kind of line end."""

import codecs
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from anomaly.core.errors import AnomalyError

MAX_SMALL_FILE = 16 << 20

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_FENCE = b"```"
_BEFORE_COMMENT = re.compile(rb"""(?:[^#"']|"(?:[^"\\]|\\.)*+"|'[^']*+')*+""")


def marked_encoding(head: bytes) -> str | None:
    """The encoding that the first bytes of a file leave no doubt about.

    >>> marked_encoding("time".encode("utf-16")), marked_encoding("time".encode("utf-16-be"))
    ('utf-16', 'utf-16-be')
    """
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:256:2], head[1:256:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and 0 not in low:
            return encoding
    return None


def as_utf8(chunks: Iterable[bytes], encoding: str | None = None) -> Iterator[bytes]:
    r"""The same text in UTF-8, with no mark and \n for line ends. A mark overrules `encoding`.

    Text that is taken for UTF-8 is not checked, so that a stray byte only matters where it is used.

    >>> b"".join(as_utf8([b"\xef\xbb\xbfa\r", b"\nb\rc"]))
    b'a\nb\nc'
    """
    decoder = None
    after_return = False
    for index, chunk in enumerate(chunks):
        if index == 0:
            encoding = marked_encoding(chunk) or encoding or "utf-8"
            chunk = chunk.removeprefix(codecs.BOM_UTF8)
            if not codecs.lookup(encoding).name.startswith("utf-8"):
                decoder = codecs.getincrementaldecoder(encoding)("replace")
        if decoder:
            try:
                chunk = decoder.decode(chunk).encode(errors="replace")
            except UnicodeError as error:
                raise AnomalyError(f"the text is not in {encoding}: {error}") from error
        if not chunk:
            continue
        if after_return:
            chunk = chunk.removeprefix(b"\n")
        after_return = chunk.endswith(b"\r")
        yield chunk.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in chunk else chunk


def read_text(path: Path, most_bytes: int = MAX_SMALL_FILE) -> str:
    """A small file such as a profile. Bytes do not show their code page, so only comments may use one."""
    try:
        with Path(path).open("rb") as file:
            saved = file.read(most_bytes + 1)
    except OSError as error:
        raise AnomalyError(f"{path}: {error.strerror}") from error
    if len(saved) > most_bytes:
        raise AnomalyError(f"{path}: larger than {most_bytes >> 20} MiB, the limit for settings")
    lines = b"".join(as_utf8([saved])).split(b"\n")
    filled = [index for index, line in enumerate(lines) if line.strip()]
    if filled and lines[filled[0]].startswith(_FENCE) and lines[filled[-1]].strip() == _FENCE:
        lines[filled[0]] = lines[filled[-1]] = b""  # copied from a page; the other lines keep their numbers
    return "\n".join(_decode_line(line, f"{path}: line {number}") for number, line in enumerate(lines, 1))


def _decode_line(line: bytes, place: str) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError as error:
        code = _BEFORE_COMMENT.match(line)
        if code and code.end() < error.start and line[code.end()] == ord("#"):
            return line.decode(errors="replace")
        shown = line[:80].strip().decode(errors="replace")
        raise AnomalyError(f"{place}: {shown!r} is not UTF-8; save the file as UTF-8") from error
