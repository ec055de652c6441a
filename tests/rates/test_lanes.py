import numpy as np

from anomaly.rates.time.clock import NEVER, Clock
from anomaly.rates.time.watermark import Lanes
from tests.support.records import batches, ns, records


def up_to(seconds):
    return batches(records(np.linspace(0, seconds, 1000)))[0]


def test_the_slowest_active_lane_sets_the_watermark():
    lanes = Lanes()
    lanes.expect([0, 1])
    lanes.advance(0, up_to(50))
    assert lanes.watermark_ns == NEVER
    lanes.advance(1, up_to(20))
    assert lanes.watermark_ns == ns(20)
    lanes.mark_idle(1)
    assert lanes.watermark_ns == ns(50)
    lanes.advance(1, up_to(30))
    assert lanes.watermark_ns == ns(30)


def test_the_clock_keeps_up_although_a_third_of_the_flows_are_old():
    times = np.arange(0, 3000, 3.0)
    times[::3] -= 1800
    clock = Clock()
    clock.advance(batches(records(times), kind="flows")[0])
    assert clock.reading.now_ns > ns(2500)


def test_a_publishers_readings_make_lanes_see_what_one_stream_would():
    times = np.arange(0, 50, 0.01) + np.random.default_rng(0).normal(0, 2, 5000)
    publisher, lanes = Clock(), Lanes()
    for number, batch in enumerate(batches(records(times), 100)):
        reading = publisher.reading
        assert np.array_equal(lanes.advance(number % 6, batch, reading), publisher.advance(batch))
