import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from anomaly.ingest.records import Batch, Samples, join_records
from anomaly.rates.points.metrics import BYTES, FLOWS, PACKETS, SYNS
from anomaly.rates.points.selection import named_point
from anomaly.rates.reducer import BEFORE_LOG, EXCLUDED, FAR_AHEAD, LATE, PARTLY_LATE, TOO_LONG
from anomaly.rates.samples.ranks import as_sample_records
from anomaly.rates.settings import Selector
from anomaly.rates.sums.cells import FROM_HOST, LEDGER, ROLE_MASK, TO_HOST, TOTAL, take
from anomaly.rates.sums.open_slots import OpenSlots
from tests.support.records import EPOCH, SECOND, background, batches, merged, ns, records, syn_flood
from tests.support.reducing import reduce, sums

YEAR = 365 * 86400


def sample_records_of(closed, role):
    return as_sample_records(
        take(closed.candidates, closed.cells["tag"][closed.candidates["cell"]] & ROLE_MASK == role)
    )


def test_sums_equal_a_group_by():
    rows = background(20)
    frame = pd.DataFrame(
        {"slot": rows.start_ns // SECOND - EPOCH, "host": rows.dst_low & 255, "bytes": rows.bytes}
    )
    table = sums(*reduce(batches(rows, 700)), BYTES)
    assert table["total"] == table["to 10.0.0.0/24"] == frame.groupby("slot").bytes.sum().to_dict()
    assert table["to 10.0.0.3"] == frame[frame.host == 3].groupby("slot").bytes.sum().to_dict()


def test_ipv6_hosts_share_a_slash_64():
    rows = join_records([records(0.5, "2001:db8::1", f"2001:db8:0:7::{n}") for n in (1, 2)])
    table = sums(*reduce(batches(rows)), PACKETS)
    assert (table["to 2001:db8:0:7::/64"], table["to 2001:db8:0:7::2"]) == ({0: 2}, {0: 1})


def test_a_record_without_addresses_counts_only_in_the_total():
    assert sums(*reduce(batches(records(0.5, "::", "::"))), BYTES) == {"total": {0: 100}}


def test_a_flow_is_spread_over_its_duration_and_opens_once():
    flow = batches(
        merged(records(2.5, end=12.5, bytes=1000, flows=1, syns=1), records(14, bytes=0)), kind="flows"
    )
    assert sums(*reduce(flow), BYTES)["total"] == {0: 250, 1: 500, 2: 250}
    assert sums(*reduce(flow), FLOWS)["total"] == sums(*reduce(flow), SYNS)["total"] == {0: 1, 1: 0, 2: 0}


def test_a_flow_of_hours_is_spread_like_a_short_one():
    rows = merged(records(0, dst="10.0.0.7", end=7200, bytes=1_440_000), records(np.arange(0, 7300, 10)))
    assert sums(*reduce(batches(rows, 100, "flows")), BYTES)["to 10.0.0.7"] == dict.fromkeys(
        range(1440), 1000
    )


def test_a_flow_of_decades_is_refused_and_counted():
    rows = merged(records(0, end=40 * YEAR), records(np.arange(50) + 40 * YEAR))
    assert reduce(batches(rows, kind="flows"))[0].dropped == {TOO_LONG: 1}


def test_the_late_part_of_a_flow_is_not_moved_to_the_present():
    rows = join_records(
        [records(np.arange(0, 300.5, 0.5)), records(200, dst="10.0.0.7", end=300, bytes=2000)]
    )
    reducer, closed = reduce(batches(rows, kind="flows"))
    assert sums(reducer, closed, BYTES)["to 10.0.0.7"] == dict.fromkeys(range(42, 60), 100)
    assert reducer.dropped == {PARTLY_LATE: 1}


def test_a_half_hour_export_leaves_no_blip():
    rows = join_records([records(np.arange(0, 1801.0)), records(0, dst="10.0.0.7", end=1800, bytes=10**9)])
    reducer, closed = reduce(batches(rows, kind="flows"))
    assert "to 10.0.0.7" not in sums(reducer, closed, BYTES)
    assert reducer.dropped == {LATE: 1}


def test_a_log_is_not_judged_before_it_began():
    rows = merged(records(-1000, end=10, bytes=1010), records(np.arange(12), bytes=0))
    reducer, closed = reduce(batches(rows, kind="flows", since_ns=int(ns(0))))
    assert sums(reducer, closed, BYTES)["total"] == {0: 5, 1: 5, 2: 0}
    assert reducer.dropped == {BEFORE_LOG: 1}


@pytest.mark.parametrize("size", [7, 1000])
@pytest.mark.parametrize(("wild", "cause"), [(YEAR, FAR_AHEAD), (-YEAR, LATE)])
def test_wild_timestamps_cost_only_themselves(wild, cause, size):
    times = np.arange(0, 10, 0.01)
    times[300:330] += wild
    reducer, closed = reduce(batches(records(times), size))
    assert sum(sums(reducer, closed, PACKETS)["total"].values()) == 970
    assert reducer.dropped == {cause: 30}


@pytest.mark.parametrize("size", [7, 1000])
def test_a_jump_of_years_loses_nothing(size):
    times = np.concatenate([np.arange(0, 3, 0.01), 20 * YEAR + np.arange(0, 3, 0.01)])
    reducer, closed = reduce(batches(records(times), size))
    assert list(sums(reducer, closed, PACKETS)["total"].values()) == [100] * 6
    assert not reducer.dropped


def test_spoofed_sources_take_bounded_room_and_hide_no_one():
    late_victim = records(np.linspace(0.9, 0.99, 5000), "10.5.5.5", "10.8.8.8")
    reducer, closed = reduce(batches(merged(syn_flood(0, 1, 400_000), late_victim), 32768), max_points=4096)
    table = sums(reducer, closed, PACKETS)
    assert np.count_nonzero(closed.cells["tag"] & ROLE_MASK == FROM_HOST) < 2.5 * 4096
    assert len(closed.candidates) < 3 * 4096
    assert (table["total"], table["to 10.9.9.9"], table["to 10.8.8.8"]) == (
        {0: 405_000},
        {0: 400_000},
        {0: 5000},
    )
    assert table["from 10.5.5.5"][0] > 3000


def test_sample_records_estimate_the_sums_and_the_mix():
    rows = merged(background(30, rate=20_000), syn_flood(0, 30, 2000, victim="10.0.0.1"))
    sample_records = sample_records_of(reduce(batches(rows, 32768))[1], TOTAL)
    assert len(sample_records) < rows.size / 20
    assert sample_records["packets"].sum() == pytest.approx(rows.size, rel=0.03)
    assert sample_records["syns"].sum() == pytest.approx(60_000, rel=0.06)


@given(size=st.integers(50, 5000), workers=st.integers(1, 4), seed=st.integers(0, 99))
def test_partial_slots_merge_into_exactly_the_whole(size, workers, seed):
    rows = merged(background(12, seed=seed), syn_flood(4, 3, 500))
    rows.end_ns[:] += np.random.default_rng(seed).integers(7 * SECOND, size=rows.size)
    whole = reduce(batches(rows, kind="flows"))[1]
    owner = OpenSlots()
    for worker in range(workers):
        part = reduce(batches(rows.take(slice(worker, None, workers)), size, "flows"), prefixes=False)[1]
        owner.absorb(part)
    joined = owner.close(whole.cells["tag"].max() // 8 + 1)

    def canonical(cells):
        cells = take(cells, cells["tag"] & ROLE_MASK != LEDGER)
        return take(cells, np.lexsort([cells["low"], cells["tag"]])).tobytes()

    assert canonical(joined.cells) == canonical(whole.cells)
    assert np.array_equal(sample_records_of(joined, TO_HOST), sample_records_of(whole, TO_HOST))


@pytest.mark.parametrize(
    ("selector", "packets"),
    [
        ({"cidr": "10.0.0.0/8"}, 3),
        ({"cidr": "10.0.0.0/8", "direction": "to"}, 1),
        ({"cidr": "10.0.0.0/8", "port": 53}, 3),
        ({"cidr": "192.0.2.0/24", "port": 53}, None),
        ({"cidr": ["2001:db8::/32"]}, 4),
        ({"cidr": "0.0.0.0/0"}, 3),
        ({"port": "440-450", "protocol": "TCP"}, 4),
        ({"vlan": 7}, 2),
        ({"interface": [3, 4]}, 4),
        ({"exporter": "192.0.2.200"}, 1),
    ],
)
def test_named_points(selector, packets):
    rows = join_records(
        [
            records(0.1, "192.0.2.1", "10.0.0.1", src_port=999, dst_port=53, exporter=0xFFFF_C00002C8),
            records(0.2, "10.0.0.1", "192.0.2.1", src_port=53, dst_port=999, vlan=7, packets=2),
            records(0.3, "2001:db8::1", "2001:db9::1", dst_port=443, protocol=6, interface=3, packets=4),
        ]
    )
    selector = Selector(**selector)
    point = named_point("mine", selector)
    table = sums(*reduce(batches(rows), named={point: selector}), PACKETS, [point])
    assert table.get("mine", {}).get(0) == packets


def test_excluded_records_are_counted_and_in_no_point():
    rows = join_records([records(0.1), records(0.2, dst="10.0.0.9", dst_port=873)])
    reducer, closed = reduce(batches(rows), exclude=[Selector(port=873)])
    assert sums(reducer, closed, PACKETS)["total"] == {0: 1}
    assert reducer.dropped == {EXCLUDED: 1}


def test_samples_go_to_the_nearest_step():
    samples = Samples(ns([0, 59, 121, 121]), np.zeros(4, np.int32), np.array([1.0, 2, 3, 3]), ("uplink",))
    reducer, closed = reduce([Batch("samples", samples, 60 * SECOND, int(ns(0)) % (60 * SECOND))])
    assert sums(reducer, closed, 0) == {"uplink": {0: 1, 1: 2, 2: 6}}
