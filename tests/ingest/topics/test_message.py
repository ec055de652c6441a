from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from anomaly.core import state
from anomaly.core.errors import AnomalyError
from anomaly.ingest.records import RECORD, Batch, Samples
from anomaly.ingest.topics.message import KIND, VERSION, Message, no_rows, pack, unpack
from tests.support.records import ns, records

FLOWS = Batch("flows", records([5, 3, 9], src="2001:db8::1", end=[6, 3, 70], vlan=7), 60, 5, 11)
SAMPLES = Batch(
    "samples", Samples(ns([0, 60]), np.array([2, 0], np.int32), np.array([1.5, 0]), ("é", "b", "c"))
)


def altered(batch, **changes):
    content = state.decode(pack(Message(batch)), KIND, VERSION)
    for key, value in changes.items():
        (content if key in content else content["columns"])[key] = value
    return state.encode(content, KIND, VERSION)


def test_records_come_back_as_the_kernels_need_them():
    batch, clock, _ = unpack(pack(Message(FLOWS, (1, 2, 3))))
    assert (batch.kind, batch.step_ns, batch.phase_ns, batch.since_ns, clock) == (
        "flows",
        60,
        5,
        11,
        (1, 2, 3),
    )
    for name, column in batch.rows._asdict().items():
        assert column.tolist() == getattr(FLOWS.rows, name).tolist()
        assert (column.dtype, column.flags.writeable, column.flags.c_contiguous) == (RECORD[name], True, True)


def test_samples_carry_only_the_names_that_they_use():
    rows = unpack(pack(Message(SAMPLES))).batch.rows
    assert ([rows.names[point] for point in rows.point], rows.value.tolist()) == (["c", "é"], [1.5, 0])
    assert len(rows.names) == 2


@pytest.mark.parametrize("kind", ["packets", "samples"])
def test_a_heartbeat_is_only_a_clock(kind):
    batch, clock, _ = unpack(pack(Message(no_rows(kind), (7, 0, 0))))
    assert (batch.kind, batch.rows.size, clock) == (kind, 0, (7, 0, 0))


def test_a_column_of_a_later_release_is_ignored_but_a_later_version_is_not():
    assert unpack(altered(FLOWS, colour=np.ones(3))).batch.rows.size == 3
    with pytest.raises(AnomalyError, match="has format 2; this release reads up to 1"):
        unpack(state.encode({}, KIND, 2))


@pytest.mark.parametrize(
    ("batch", "changes", "cause"),
    [
        (FLOWS, {"rows": 4}, "wrong type or size"),
        (FLOWS, {"rows": 10**12}, "rows is out of range"),
        (FLOWS, {"kind": "frames"}, "kind is unknown"),
        (FLOWS, {"bytes": np.ones(3)}, "bytes has the wrong type"),
        (FLOWS, {"bytes": np.array([1, -1, 1])}, "negative"),
        (FLOWS, {"end_ns": np.array([0, -1, 0])}, "ends before it starts"),
        (FLOWS, {"end_ns": np.array([0, 7 * 10**18, 0])}, "outside 1970 to 2200"),
        (FLOWS, {"start_ns": np.array([1, -5, 0])}, "outside 1970 to 2200"),
        (FLOWS, {"clock": [1 << 70, 0, 0]}, "clock is out of range"),
        (FLOWS, {"step_ns": -1}, "step_ns is out of range"),
        (SAMPLES, {"names": ["one"]}, "has no name"),
        (SAMPLES, {"names": ["one", "\ud800"]}, "surrogates"),
        (SAMPLES, {"value": np.array([1, np.nan])}, "not finite"),
    ],
)
def test_a_broken_promise_is_refused(batch, changes, cause):
    with pytest.raises(AnomalyError, match=cause):
        unpack(altered(batch, **changes))


JSON = st.recursive(
    st.none() | st.integers() | st.floats() | st.sampled_from(["", "flows"]), st.lists, max_leaves=4
)


@given(st.sampled_from(["kind", "rows", "clock", "columns", "names", "step_ns", "value"]), JSON)
def test_any_value_in_any_place_is_read_or_refused(key, value):
    with suppress(AnomalyError):
        assert unpack(altered(SAMPLES, **{key: value})).batch.rows.size == 2
