import tempfile
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from anomaly.core.errors import AnomalyError
from anomaly.ingest import ordering
from anomaly.ingest.ordering import in_time_order
from anomaly.ingest.radix import stable_order
from anomaly.ingest.records import Batch, Samples, blank_records, join_records

SECOND = 10**9


def flows(starts, lasting=0, first=0):
    records = blank_records(len(starts))
    records.start_ns[:] = np.rint(np.asarray(starts) * SECOND)
    records.end_ns[:] = records.start_ns + np.asarray(lasting) * SECOND
    records.bytes[:] = first + np.arange(len(starts))
    return Batch("flows", records)


def series(starts, name="a"):
    times = np.rint(np.asarray(starts) * SECOND).astype(np.int64)
    return Batch("samples", Samples(times, np.zeros(len(times), np.int32), np.ones(len(times)), (name,)))


def grid(*batches):
    (found,) = {(batch.step_ns / SECOND, batch.phase_ns / SECOND) for batch in in_time_order(batches)}
    return found


@given(st.lists(st.integers(0, 12), min_size=1, max_size=150), st.integers(1, 40))
def test_the_sort_is_stable_through_the_temporary_file(starts, size):
    batches = [flows(starts[at : at + size], first=at) for at in range(0, len(starts), size)]
    with pytest.MonkeyPatch.context() as patch:
        for name, value in (("RUN_ROWS", 10), ("BATCH_ROWS", 8), ("_PAGE", 4)):
            patch.setattr(ordering, name, value)
        records = join_records([batch.rows for batch in in_time_order(batches)])
    assert records.bytes.tolist() == np.argsort(starts, kind="stable").tolist()
    assert (records.start_ns // SECOND).tolist() == sorted(starts)


def test_shuffled_input_larger_than_the_memory_used():
    random = np.random.default_rng(0)
    tracemalloc.start()
    try:
        count, last = 0, 0
        for batch in in_time_order(flows(random.uniform(0, 1000, 50_000)) for _ in range(30)):
            assert (np.diff(batch.rows.start_ns, prepend=last) >= 0).all()
            count, last = count + batch.rows.size, batch.rows.start_ns[-1]
        assert tracemalloc.get_traced_memory()[1] < 70 << 20  # of 140 MB
    finally:
        tracemalloc.stop()
    assert count == 1_500_000


def test_samples_share_one_list_of_names():
    (batch,) = in_time_order([series([60], "b"), series([0], "c"), series([30], "a")])
    assert batch.rows.names == ("a", "b", "c")
    assert batch.rows.point.tolist() == [2, 0, 1]


def test_step_and_phase_of_series():
    regular = 240 + 300 * np.arange(200)
    assert grid(series(regular[::-1])) == (300, 240)
    assert grid(series([*regular[:50], *[17_000] * 12, *regular[60:]])) == (300, 240)
    assert grid(series(regular), series(regular[:150] + 10, "b")) == (300, 240)
    assert grid(series([5])) == (0, 0)
    jitter = np.random.default_rng(0).uniform(-2, 2, 200)
    assert grid(series(regular + 60 + jitter)) == (300, 0)
    assert grid(series(regular + jitter.round()))[0] == 300


def test_flows_have_a_step_only_on_a_coarse_grid():
    minutes = 30 + 60 * np.repeat([0, 1, 2, 5, 6, 9], 3)
    assert grid(flows(minutes)) == grid(flows(minutes, 60)) == grid(flows(minutes, 59)) == (60, 30)
    assert grid(flows([0, 120, 240, 360, 540])) == (60, 0)
    assert grid(flows(minutes, np.arange(18))) == (0, 0)
    assert grid(flows(np.arange(100))) == grid(flows([0, 3600])) == grid(flows([*minutes, 47])) == (0, 0)


def test_a_log_begins_at_its_earliest_end():
    (batch,) = in_time_order([flows([0, 100], [500, 5])])
    assert batch.since_ns == 105 * SECOND


def test_nothing_and_mixed_kinds():
    assert list(in_time_order([flows([])])) == []
    with pytest.raises(AnomalyError, match="cannot be read together"):
        list(in_time_order([flows([1]), series([1])]))


def test_no_place_for_the_temporary_file(tmp_path, monkeypatch):
    monkeypatch.setattr(ordering, "RUN_ROWS", 4)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    with pytest.raises(AnomalyError, match="set TMPDIR"):
        list(in_time_order([flows(range(9))]))


@pytest.mark.parametrize("span", [1, 7, 10**6, 10**11, 2**52, 2**53, 2**62])
def test_the_radix_sort_agrees_with_numpy(span):
    times = np.random.default_rng(0).integers(span, size=1000).repeat(2)[::-1] - 5
    assert stable_order(times).tolist() == np.argsort(times, kind="stable").tolist()
