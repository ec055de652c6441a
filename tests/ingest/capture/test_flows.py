import numpy as np
import pytest

from anomaly.core.units import SECOND_NS
from anomaly.ingest.capture.flows import IDLE_SECONDS, FlowTable
from anomaly.ingest.records import blank_records
from tests.support.captures import EPOCH


def packets(flows, seconds=0):
    records = blank_records(len(flows))
    records.src_low[:] = flows
    records.start_ns[:] = (EPOCH + np.asarray(seconds)) * SECOND_NS
    records.flows[:] = 1
    return records


def marked(table, records):
    table.mark(records)
    return records.flows.tolist()


def test_a_flow_is_new_again_only_after_lying_idle():
    idle = IDLE_SECONDS
    seconds = [0, 1, 0, idle, 2 * idle, 3 * idle + 1, 3 * idle + 2, -(10**8), 10**9]
    assert marked(FlowTable(), packets([7] * 9, seconds)) == [1, 0, 0, 0, 0, 1, 0, 1, 1]


@pytest.mark.parametrize(
    "field", ["src_high", "src_low", "dst_high", "dst_low", "src_port", "dst_port", "protocol"]
)
def test_each_part_of_the_key_tells_flows_apart(field):
    records = packets([0] * 400)
    getattr(records, field)[:] = np.arange(400) % 200
    assert marked(FlowTable(), records) == [1] * 200 + [0] * 200


def test_the_answer_is_a_flow_of_its_own():
    records = packets([1, 2])
    records.dst_low[:] = [2, 1]
    assert marked(FlowTable(), records) == [1, 1]


def test_a_packet_that_cannot_begin_a_flow_leaves_no_trace():
    records = packets([1, 1])
    records.flows[0] = 0
    assert marked(FlowTable(), records) == [0, 1]


@pytest.mark.parametrize("copies", [1, 2])
def test_a_flood_of_many_times_the_table_leaves_established_flows_alone(copies):
    table, established = FlowTable(1 << 14), np.arange(1000)
    table.mark(packets(np.tile(established, 3)))
    assert sum(marked(table, packets(np.repeat(np.arange(10**6, 10**6 + 500_000), copies), 10))) == 500_000
    assert sum(marked(table, packets(established, 20))) == 0


def test_idle_flows_give_way():
    table = FlowTable(1 << 12)
    table.mark(packets(np.repeat(np.arange(50_000), 20)))
    later = np.tile(np.arange(10**6, 10**6 + 300), 2)
    assert sum(marked(table, packets(later, IDLE_SECONDS + 1))) == 300


def test_batching_and_a_restart_change_nothing_even_in_a_crowded_table():
    rng = np.random.default_rng(1)
    flows, seconds = rng.integers(3000, size=20_000), np.sort(rng.integers(400, size=20_000))
    whole = marked(FlowTable(1 << 9), packets(flows, seconds))
    table, pieces = FlowTable(1 << 9), []
    for rows in np.split(np.arange(20_000), np.sort(rng.integers(20_000, size=200))):
        pieces += marked(table, packets(flows[rows], seconds[rows]))
        state, table = table.snapshot(), FlowTable(1 << 9)
        table.restore(state)
    assert pieces == whole
