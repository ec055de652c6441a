"""Reads the CSV of assets and the lists of bad addresses."""

import csv
import io
import re
from collections.abc import Iterator
from ipaddress import ip_address, summarize_address_range
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from anomaly.core.errors import AnomalyError
from anomaly.enrichment.prefixes import PrefixTable
from anomaly.ingest.decoding import read_text
from anomaly.rates.points.networks import Net

_COLUMNS = {
    "address": ("address", "ip", "ipaddress", "cidr", "prefix", "network", "subnet", "addr"),
    "name": ("name", "hostname", "host", "asset", "description"),
    "owner": ("owner", "team", "contact"),
}
_COMMENT = re.compile(r"#|;|//")
_LONGEST_LIST, _MOST_TITLE_ROWS = 256 << 20, 10


class Asset(NamedTuple):
    name: str | None
    owner: str | None


def read_assets(path: Path) -> PrefixTable[Asset]:
    table: PrefixTable[Asset] = PrefixTable()
    rows = _rows(path)
    for _, header in islice(rows, _MOST_TITLE_ROWS):
        names = [re.sub("[^a-z]", "", name.lower()) for name in header]
        columns = {
            ours: next((names.index(n) for n in known if n in names), None)
            for ours, known in _COLUMNS.items()
        }
        if columns["address"] is not None and (columns["name"], columns["owner"]) != (None, None):
            break
    else:
        raise AnomalyError(f"{path}, line 1: a header must name the columns: address, name, owner")
    for line, row in rows:
        if any(row[len(header) :]):
            raise AnomalyError(f"{path}, line {line}: more cells than columns; put quotes around such a name")
        address, name, owner = (row[k] if k is not None and k < len(row) else "" for k in columns.values())
        for net in _networks(address, path, line):
            table.add(net, Asset(name or None, owner or None))
    return table


def read_list(path: Path) -> PrefixTable[bool]:
    """What follows the address on its line is left aside, as in Spamhaus's and FireHOL's lists."""
    table: PrefixTable[bool] = PrefixTable()
    for line, text in enumerate(_lines(read_text(path, _LONGEST_LIST)), 1):
        if entry := re.sub(r"\s*-\s*(?=[0-9a-fA-F]*[.:])", "-", _COMMENT.split(text, 1)[0]).strip():
            for net in _networks(re.split(r"[\s,]", entry, maxsplit=1)[0].strip("\"'"), path, line):
                table.add(net, True)
    return table


def _lines(text: str) -> io.StringIO:
    return io.StringIO(text, newline=None)


def _rows(path: Path) -> Iterator[tuple[int, list[str]]]:
    text = read_text(path, _LONGEST_LIST)
    lines = (line for line in _lines(text) if line.strip() and not line.lstrip().startswith("#"))
    first = "".join(islice(lines, _MOST_TITLE_ROWS))
    reader = csv.reader(
        _lines(text), delimiter=max(",;\t|", key=first.count), skipinitialspace=True, strict=True
    )
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells) and not cells[0].startswith(("#", "sep=")):
                yield reader.line_num, cells
    except csv.Error as error:
        raise AnomalyError(f"{path}, line {reader.line_num}: not valid CSV: {error}") from None


def _networks(text: str, path: Path, line: int) -> list[Net]:
    try:
        first, is_range, last = text.partition("-")
        if is_range:
            ends = ip_address(first.strip()), ip_address(last.strip())
            return [Net.parse(str(net)) for net in summarize_address_range(*ends)]
        return [Net.parse(text)]
    except (ValueError, TypeError):
        raise AnomalyError(
            f"{path}, line {line}: {text[:60]!r} is not an address, a network or a range"
        ) from None
