"""Damage logs of every format and read them: NUMBA_BOUNDSCHECK=1 python -m tests.support.fuzz_logs EXAMPLES

Set NUMBA_CACHE_DIR to an empty folder too, or kernels compiled without the checks will be used.
"""

import contextlib
import sys
import warnings

import numpy as np
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from anomaly.core.errors import AnomalyError
from anomaly.ingest.logs.messages import decode_messages
from anomaly.ingest.logs.reader import recognise
from anomaly.ingest.logs.settings import LogSettings
from anomaly.ingest.ordering import in_time_order
from anomaly.ingest.records import LATEST_NS, RECORD, Records
from tests.ingest.logs.test_log_vendors import LOGS
from tests.support.logs import GOFLOW, ONE_WAY, TWO_WAY, framed, protobuf, read_log

TEXTS = [
    *ONE_WAY.values(),
    *TWO_WAY.values(),
    *LOGS.values(),
    'time;a;"b c"\n31.10.2021 02:30;1.234,5;7\n31.10.2021 02:35;0,5;\n',
    "date,time,point,value\n1/31/24,1:05 PM,a,1e3\n31 Jan 2024,13:06,b,2\n",
    "when,value\n45322.5,1\n45322.75,2\n",
    '{"timestamp":"2024-01-31T00:00:00+01:00","point":"a\\u00e9","value":1.5}\n',
    "0.001340 1090\n0.001508 174\n",
]
SEEDS = [text.encode() * 2 for text in TEXTS] + [protobuf(GOFLOW), framed(protobuf(GOFLOW)) * 3]
TOKENS = [
    *(bytes([byte]) for byte in b'",;\t\n\r {}[]:\\-.#\0\xff\x80'),
    b"9" * 20,
    b"e999",
    b"0e999",
    b"\xff" * 9,
]
EDITS = st.tuples(
    st.integers(0, 999),
    st.sampled_from([0, 0, 1, 3, 20, 10_000]),
    st.sampled_from(TOKENS) | st.binary(max_size=4),
)
OPTIONS = [{}, {"timezone": "Europe/Paris"}, {"decimal": ",", "date_order": "mdy", "encoding": "cp932"}]


def check(batches):
    for rows in (batch.rows for batch in batches):
        assert rows.size and rows.start_ns.min() >= 0 and rows.start_ns.max() <= LATEST_NS
        if isinstance(rows, Records):
            assert [column.dtype for column in rows] == [RECORD[name] for name in Records._fields]
            assert (rows.start_ns <= rows.end_ns).all() and rows.end_ns.max() <= LATEST_NS
            assert min(rows.bytes.min(), rows.packets.min()) >= 0
        else:
            assert np.isfinite(rows.value).all() and rows.point.max() < len(rows.names)


def read_damaged(content, edits, options):
    for place, removed, inserted in edits:
        at = place * 7919 % (len(content) + 1)  # spread out, since small numbers are drawn most
        content = content[:at] + inserted + content[at + removed :]
    recognise(content)
    with contextlib.suppress(AnomalyError):
        batches = read_log(content, **options).batches
        check(batches)
        check(in_time_order(batches))
    check(decode_messages([content, content[: len(content) // 2]], LogSettings(**options))[0])


if __name__ == "__main__":
    warnings.simplefilter("error", RuntimeWarning)
    run = given(st.sampled_from(SEEDS), st.lists(EDITS, min_size=1, max_size=4), st.sampled_from(OPTIONS))
    seeded = settings(
        max_examples=int(sys.argv[1]),
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )
    seeded(run(read_damaged))()
