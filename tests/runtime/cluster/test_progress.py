from anomaly.ingest.topics.survey import Survey
from anomaly.rates.time.clock import NEVER
from anomaly.runtime.cluster.progress import Position, Progress
from anomaly.runtime.cluster.rest import Depth, Quiet, Rest


def watermark(progress, lane, offset, reached_ns, idle_at=None, lanes=3):
    progress.hear(Position(lane, lanes, offset, reached_ns, True, idle_at and Rest(Depth.IDLE, idle_at)))
    return progress.advance()


def test_idleness_covers_only_what_the_others_had_when_it_was_seen():
    progress = Progress()
    assert watermark(progress, 0, 10, 100) == NEVER
    assert watermark(progress, 1, 10, 110) == NEVER
    assert watermark(progress, 2, 0, NEVER, idle_at=[10, 10, 0]) == 100
    # The worker of lane 2 has died, so nobody knows what that partition has by now.
    assert watermark(progress, 0, 20, 200) == 110
    assert watermark(progress, 1, 20, 210) == 110
    assert watermark(progress, 2, 5, 150) == 150


def test_an_idle_lane_does_not_speak_for_one_that_lags():
    progress = Progress()
    watermark(progress, 0, 10, 500)
    watermark(progress, 1, 2, 100)
    assert watermark(progress, 2, 0, NEVER, idle_at=[10, 10, 0]) == 100


def test_a_partition_that_is_added_holds_the_watermark_from_then_on():
    progress = Progress()
    assert watermark(progress, 0, 1, 100, lanes=1) == 100
    assert watermark(progress, 0, 2, 200, lanes=2) == 100


def followed(*ends):
    """A survey a second, of two partitions of which the second stays at 4."""
    quiet = Quiet(idle_after=3, silent_after=6, until_idle=8)
    for second, end in enumerate(ends):
        quiet.note(None if end is None else Survey(second, "id", {0: 0, 1: 0}, {0: end, 1: 4}))
    return quiet


def test_a_partition_is_idle_as_of_the_ends_some_time_ago():
    assert followed(10, 20, 30).rest(1, 4, moved_at=0, read_at=0) is None
    assert followed(10, 20, 30, 40, 50).rest(1, 4, moved_at=0, read_at=0) == Rest(Depth.IDLE, [20, 4])
    assert followed(10, 20, 30, 40, 50).rest(1, 4, moved_at=2, read_at=2) is None


def test_a_partition_with_unread_messages_is_never_at_rest():
    assert followed(*[10] * 20).rest(1, 3, moved_at=0, read_at=0) is None


def test_rest_deepens_while_the_whole_topic_stands_still():
    depths = [followed(*[10] * count).rest(1, 4, moved_at=0, read_at=0).depth for count in (4, 7, 9)]
    assert depths == [Depth.IDLE, Depth.SILENT, Depth.ENDED]


def test_an_outage_of_the_broker_is_no_silence():
    assert followed(10, *[None] * 20, 10).rest(1, 4, moved_at=0, read_at=0) is None
