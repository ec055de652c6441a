import numpy as np

from anomaly.rates.time.clock import NEVER, Clock
from anomaly.rates.time.watermark import Watermark
from tests.support.records import batches, ns, records


def up_to(seconds):
    return batches(records(np.linspace(0, seconds, 1000)))[0]


def test_the_slowest_active_partition_sets_the_watermark():
    watermark = Watermark()
    watermark.expect([0, 1])
    watermark.observe(0, up_to(50))
    assert watermark.advance() == NEVER
    watermark.observe(1, up_to(20))
    assert watermark.advance() == ns(20)
    watermark.set_active([0])
    assert watermark.advance() == ns(50)
    watermark.observe(1, up_to(30))
    watermark.observe(0, up_to(90))
    assert watermark.advance() == ns(50)


def test_the_clock_keeps_up_although_a_third_of_the_flows_are_old():
    times = np.arange(0, 3000, 3.0)
    times[::3] -= 1800
    clock = Clock()
    clock.advance(batches(records(times), kind="flows")[0])
    assert clock.reading.now_ns > ns(2500)


def test_a_publishers_readings_make_partitions_see_what_one_stream_would():
    times = np.arange(0, 50, 0.01) + np.random.default_rng(0).normal(0, 2, 5000)
    publisher, watermark = Clock(), Watermark()
    for number, batch in enumerate(batches(records(times), 100)):
        reading = publisher.reading
        assert np.array_equal(watermark.observe(number % 6, batch, reading), publisher.advance(batch))


def reported(watermark, partition, offset, reached_ns, idle_at=None, partitions=3):
    watermark.expect(range(partitions))
    watermark.report(partition, offset, reached_ns, settled=True)
    if idle_at:
        watermark.set_idle_through(partition, idle_at)
    return watermark.advance()


def test_idleness_covers_only_what_the_others_had_when_it_was_seen():
    watermark = Watermark()
    assert reported(watermark, 0, 10, 100) == NEVER
    assert reported(watermark, 1, 10, 110) == NEVER
    assert reported(watermark, 2, 0, NEVER, idle_at=[10, 10, 0]) == 100
    # The worker of partition 2 has died, so nobody knows what that partition has by now.
    assert reported(watermark, 0, 20, 200) == 110
    assert reported(watermark, 1, 20, 210) == 110
    assert reported(watermark, 2, 5, 150) == 150


def test_an_idle_partition_does_not_speak_for_one_that_lags():
    watermark = Watermark()
    reported(watermark, 0, 10, 500)
    reported(watermark, 1, 2, 100)
    assert reported(watermark, 2, 0, NEVER, idle_at=[10, 10, 0]) == 100


def test_a_partition_that_is_added_holds_the_watermark_from_then_on():
    watermark = Watermark()
    assert reported(watermark, 0, 1, 100, partitions=1) == 100
    assert reported(watermark, 0, 2, 200, partitions=2) == 100
