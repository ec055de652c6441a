"""Files as people save them, damaged ones, and the limits."""

import io
import re
import tracemalloc

import pytest

from anomaly.core.errors import AnomalyError
from anomaly.ingest.logs import reader
from anomaly.ingest.logs.settings import LogSettings
from anomaly.ingest.settings import InputSettings
from anomaly.ingest.tally import Tally
from tests.support.logs import ONE_WAY, TWO_WAY, read_log

HEADER = "timestamp,src_addr,dst_addr,bytes\n"
ROW = "2024-01-31T00:00:00Z,10.0.0.1,2001:db8::1,1500\n"
CLEAN = HEADER + ROW + ROW.replace("1500", "60")
SERIES = "timestamp,point,value\n2024-01-31T00:00:00Z,a,1500\n2024-01-31T00:01:00Z,a,60\n"

SAVED = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-le"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "Windows line ends": lambda text: text.replace("\n", "\r\n"),
    "old Mac line ends": lambda text: text.replace("\n", "\r"),
    "no last line end": str.rstrip,
    "blank lines": lambda text: text.replace("\n", "\n  \n"),
    "code fence": lambda text: f"```\n{text}```\n",
}
TABLES = {
    "semicolons": lambda text: "sep=;\n" + text.replace(",", ";"),
    "tabs": lambda text: text.replace(",", "\t"),
    "bars": lambda text: text.replace(",", " | "),
    "aligned": lambda text: text.replace(",", "    "),
    "quotes": lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text),
    "capitals": lambda text: text.replace("timestamp", "TimeStamp (UTC) ").replace("src_addr", "Source IP"),
    "titles": lambda text: "Traffic by source, destination and time\nDate,2024-02-01\nRows,2\n,,\n" + text,
    "bare separators": lambda text: text.replace("\n", ",\n") + ",,,,\n",
    "comments": lambda text: text.replace("\n", "\n# a note\n"),
    "repeated header": lambda text: text + "\ufeff" + text.partition("\n")[0],
}


@pytest.mark.parametrize("how", SAVED)
def test_every_format_however_it_is_saved(how):
    for name, content in (ONE_WAY | TWO_WAY | {"series-csv": SERIES}).items():
        read = read_log(SAVED[how](content))
        assert (read.rows, read.tally.format, read.tally.skipped) == (read_log(content).rows, name, {})


@pytest.mark.parametrize("how", TABLES)
@pytest.mark.parametrize("content", [CLEAN, SERIES], ids=["flows", "series"])
def test_tables_however_they_are_laid_out(content, how):
    read = read_log(TABLES[how](content))
    assert (read.rows, read.tally.skipped) == (read_log(content).rows, {})
    assert len(read.rows) == 2


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (ROW.replace("10.0.0.1", "10.0.0.256"), "src_addr is not an IP address"),
        (ROW.replace("2001:db8::1", "example.org"), "dst_addr is not an IP address"),
        (ROW.replace("1500", "NaN"), "bytes is not a number"),
        (ROW.replace("1500", "-1"), "count is negative or above 10^14"),
        (ROW.replace("1500", "9" * 30), "count is negative or above 10^14"),
        (ROW.replace("1500", "1,5"), "row has more fields than the header"),
        (ROW.replace("1500", '"1500'), "bytes is not a number"),
        (ROW[:28] + "\n", "row has too few fields"),
        (ROW[20:], "no time"),
        ("Total,,,1560\n", "time is not a date or a count since 1970"),
    ],
)
def test_a_bad_row_is_counted_with_its_line(row, cause):
    read = read_log("title\r\n\r\n" + HEADER + ROW * 3000 + row + ROW * 3000 + row, chunk=7001)
    assert (read.tally.records, read.tally.skipped) == (6000, {cause: 2})
    (warning,) = read.tally.warnings
    assert warning.startswith("line 3004, ") and warning.endswith(cause)


@pytest.mark.parametrize("name", ["goflow2-json", "suricata-eve"])
def test_a_json_line_cut_anywhere_costs_only_itself(name):
    line = (ONE_WAY | TWO_WAY)[name]
    cuts = range(1, len(line) - 1)
    read = read_log("".join(f"{line}{line[:cut]}\n" for cut in cuts) + line, chunk=997)
    assert (read.tally.records, read.tally.skipped) == (len(cuts) + 1, {"not valid JSON": len(cuts)})
    assert read.tally.warnings[0].startswith("line 2, ")


@pytest.mark.parametrize("name", ONE_WAY | TWO_WAY)
def test_chunks_may_end_anywhere(name):
    content = (ONE_WAY | TWO_WAY)[name]
    copies = 70_000 // len(content) + 4
    read = read_log("".join(content.replace("C1", f"C{k}") for k in range(copies)), chunk=53)
    assert (read.rows, read.tally.skipped) == (read_log(content).rows * copies, {})


class Endless(io.RawIOBase):
    def __init__(self, start, filler):
        self.start, self.filler, self.given = start.encode(), filler.encode(), 0

    def read(self, size):
        start, self.start = self.start, b""
        self.given += size
        assert self.given < 64 << 20, "the reader did not give up"
        return start + self.filler * (size // len(self.filler))


@pytest.mark.parametrize(
    ("start", "filler"),
    [
        ("", "x"),
        (CLEAN, "x"),
        (CLEAN, ","),
        (CLEAN + '"', "x"),
        ('{"a":"', "x"),
        ('{"a":[', "1,"),
        ('{"a":', '{"a":'),
    ],
)
def test_an_endless_line_is_refused_in_bounded_memory(start, filler):
    read_log(CLEAN), read_log(ONE_WAY["goflow2-json"])  # compiling takes memory too
    tracemalloc.start()
    try:
        with pytest.raises(AnomalyError, match=r"log: line \d: longer than 4 MiB"):
            list(reader.read(Endless(start, filler), Tally("log"), InputSettings()))
        assert tracemalloc.get_traced_memory()[1] < 100 << 20
    finally:
        tracemalloc.stop()


def test_a_long_line_within_the_limit_is_read():
    line = TWO_WAY["suricata-eve"].replace('"proto"', f'"payload":"{"x" * 4_000_000}","proto"')
    assert read_log(line * 3).tally.records == 3


def test_a_workbook_gets_advice():
    with pytest.raises(AnomalyError, match="save the sheet as CSV"):
        read_log(b"PK\x03\x04" + bytes(100))


@pytest.mark.parametrize(
    "settings", [{"timezone": "Paris"}, {"encoding": "rot13"}, {"columns": {"octts": "a"}}]
)
def test_bad_settings_are_refused(settings):
    with pytest.raises(ValueError, match="is not"):
        LogSettings(**settings)
