import numpy as np
import pytest
from pytest import approx

from anomaly import ld
from anomaly.core.errors import AnomalyError
from anomaly.ingest.records import Batch, Samples, blank_records
from anomaly.runtime import traces
from anomaly.runtime.sizing import feed_queue, least_capacity, size_link
from anomaly.runtime.sizing_report import warnings_of
from anomaly.runtime.traces import TrafficTrace, traces_of

SOURCE = ld.MarkovProcess([[0.9, 0.1], [0.3, 0.7]], [0, 8])


def batch(kind, starts, ends, sizes):
    records = blank_records(len(starts))
    records.start_ns[:], records.end_ns[:] = np.multiply(starts, 10**9), np.multiply(ends, 10**9)
    records.bytes[:] = sizes
    return Batch(kind, records)


def trace(amounts):
    return TrafficTrace("total", "packets", np.asarray(amounts, float), 1.0, 0.0)


def test_a_flow_is_spread_over_its_duration():
    (found,) = traces_of([batch("flows", [0.5, 1.25, 6], [3.5, 1.5, 6], [300, 7, 9])])
    assert found.amounts == approx([50, 107, 100, 50, 0, 0, 9])


def test_a_long_silence_is_a_gap_unless_a_flow_spans_it():
    (found,) = traces_of([batch("flows", [0, 1e6], [1000, 1e6], [5000, 9])])
    assert found.amounts == approx([5] * 1000 + [0, 9])
    assert found.gap_seconds == 1e6 - 1001


def test_a_long_input_is_held_at_a_coarser_resolution(monkeypatch):
    rng = np.random.default_rng(0)
    starts = np.sort(rng.uniform(0, 900, 2000))
    flows = np.array([starts, starts + rng.uniform(0, 90, 2000), rng.integers(1, 999, 2000)])
    batches = [batch("flows", *part) for part in np.split(flows, 10, axis=1)]
    fine = traces_of(batches)[0].amounts
    monkeypatch.setattr(traces, "MOST_TICKS", 400)
    (coarse,) = traces_of(batches)
    assert coarse.tick_seconds == 10
    assert coarse.amounts == approx(np.add.reduceat(fine, np.arange(0, len(fine), 10)))
    assert coarse.amounts.sum() == approx(flows[2].sum())


def test_each_point_of_a_series_is_in_bits_a_second():
    rows = Samples(
        np.array([0, 0, 60, 180]) * 10**9, np.array([0, 1, 0, 0]), np.array([8.0, 80, 16, 24]), ("a", "b")
    )
    first, second = traces_of([Batch("samples", rows, step_ns=60 * 10**9)])
    assert (first.point, first.amounts.tolist(), first.gap_seconds) == ("a", [60, 120, 180], 60)
    assert (second.point, second.amounts.tolist()) == ("b", [600])


def test_the_queue_and_the_capacity_in_hindsight():
    burst = trace([0, 10, 10, 10, 0, 0, 0, 0, 0, 0])
    assert feed_queue(burst, 6, 5) == (0.3, 12)  # the backlog is 4, 8, 12, 6
    assert least_capacity(burst, 6, 1e-6) == approx(8, rel=1e-3)


def test_markov_traffic_is_sized_a_little_above_its_true_need():
    sizing = size_link(trace(SOURCE.sample(50_000, np.random.default_rng(0))[1]), 200, 1e-6, capacity=10.0)
    true = SOURCE.effective_bandwidth(-np.log(1e-6) / 200)
    assert sizing.fits[0].capacity == approx(true, rel=0.03)
    assert sizing.hindsight < true < sizing.capacity < 1.2 * true
    assert not sizing.fits[0].disagrees
    assert sizing.admission.sources == 2 and sizing.admission.log_estimate == -np.inf


def test_long_memory_is_caught_and_met_by_a_longer_slot():
    rng = np.random.default_rng(0)
    amounts = rng.poisson(np.repeat(rng.choice([1.0, 2.0], 200, p=[0.8, 0.2]), 500))
    short, chosen = (size_link(trace(amounts), 100, 1e-6, slot) for slot in (1, None))
    assert short.chosen.disagrees and short.capacity == short.hindsight
    assert "disagree at slots of 1 s" in warnings_of(short)[0]
    assert chosen.chosen.slot_seconds > 1 and chosen.chosen.outcome.overflow == 0


def test_an_answer_that_rests_on_one_burst_says_so():
    sizing = size_link(trace([1] * 500 + [100] * 3 + [1] * 500), 1000, 1e-6)
    assert "times what this trace needed" in warnings_of(sizing)[0]


def test_constant_traffic_needs_its_own_rate():
    assert size_link(trace([7] * 500), 10, 1e-6).capacity == approx(7)


@pytest.mark.parametrize(
    ("amounts", "slot", "cause"),
    [([1] * 5, None, "at least 8 slots"), ([0] * 50, None, "no bytes"), ([1] * 50, 1.5, "multiple")],
)
def test_what_cannot_be_sized(amounts, slot, cause):
    with pytest.raises(AnomalyError, match=cause):
        size_link(trace(amounts), 10, 1e-6, slot)
