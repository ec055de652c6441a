import numpy as np

from anomaly.rates.time.clock import NEVER, Clock
from anomaly.rates.time.watermark import PartitionClocks
from tests.support.records import batches, ns, records


def up_to(seconds):
    return batches(records(np.linspace(0, seconds, 1000)))[0]


def test_the_slowest_active_partition_sets_the_watermark():
    clocks = PartitionClocks()
    clocks.expect([0, 1])
    clocks.advance(0, up_to(50))
    assert clocks.watermark_ns == NEVER
    clocks.advance(1, up_to(20))
    assert clocks.watermark_ns == ns(20)
    clocks.mark_idle(1)
    assert clocks.watermark_ns == ns(50)
    clocks.advance(1, up_to(30))
    assert clocks.watermark_ns == ns(30)


def test_the_clock_keeps_up_although_a_third_of_the_flows_are_old():
    times = np.arange(0, 3000, 3.0)
    times[::3] -= 1800
    clock = Clock()
    clock.advance(batches(records(times), kind="flows")[0])
    assert clock.reading.now_ns > ns(2500)


def test_a_publishers_readings_make_partitions_see_what_one_stream_would():
    times = np.arange(0, 50, 0.01) + np.random.default_rng(0).normal(0, 2, 5000)
    publisher, clocks = Clock(), PartitionClocks()
    for number, batch in enumerate(batches(records(times), 100)):
        reading = publisher.reading
        assert np.array_equal(clocks.advance(number % 6, batch, reading), publisher.advance(batch))
