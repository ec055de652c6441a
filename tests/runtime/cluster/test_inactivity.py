from anomaly.ingest.topics.survey import Survey
from anomaly.rates.time.clock import NEVER
from anomaly.runtime.cluster.inactivity import Inactivity, InactivityLevel, InactivityTimer
from anomaly.runtime.cluster.progress import Position, Progress


def watermark(progress, partition, offset, reached_ns, idle_at=None, partitions=3):
    progress.hear(
        Position(
            partition,
            partitions,
            offset,
            reached_ns,
            True,
            idle_at and Inactivity(InactivityLevel.IDLE, idle_at),
        )
    )
    return progress.advance()


def test_idleness_covers_only_what_the_others_had_when_it_was_seen():
    progress = Progress()
    assert watermark(progress, 0, 10, 100) == NEVER
    assert watermark(progress, 1, 10, 110) == NEVER
    assert watermark(progress, 2, 0, NEVER, idle_at=[10, 10, 0]) == 100
    # The worker of partition 2 has died, so nobody knows what that partition has by now.
    assert watermark(progress, 0, 20, 200) == 110
    assert watermark(progress, 1, 20, 210) == 110
    assert watermark(progress, 2, 5, 150) == 150


def test_an_idle_partition_does_not_speak_for_one_that_lags():
    progress = Progress()
    watermark(progress, 0, 10, 500)
    watermark(progress, 1, 2, 100)
    assert watermark(progress, 2, 0, NEVER, idle_at=[10, 10, 0]) == 100


def test_a_partition_that_is_added_holds_the_watermark_from_then_on():
    progress = Progress()
    assert watermark(progress, 0, 1, 100, partitions=1) == 100
    assert watermark(progress, 0, 2, 200, partitions=2) == 100


def followed(*ends):
    """A survey a second, of two partitions of which the second stays at 4."""
    timer = InactivityTimer(idle_after=3, silent_after=6, until_idle=8)
    for second, end in enumerate(ends):
        timer.note(None if end is None else Survey(second, "id", {0: 0, 1: 0}, {0: end, 1: 4}))
    return timer


def test_a_partition_is_idle_as_of_the_ends_some_time_ago():
    assert followed(10, 20, 30).inactivity(1, 4, moved_at=0, read_at=0) is None
    assert followed(10, 20, 30, 40, 50).inactivity(1, 4, moved_at=0, read_at=0) == Inactivity(
        InactivityLevel.IDLE, [20, 4]
    )
    assert followed(10, 20, 30, 40, 50).inactivity(1, 4, moved_at=2, read_at=2) is None


def test_a_partition_with_unread_messages_is_never_inactive():
    assert followed(*[10] * 20).inactivity(1, 3, moved_at=0, read_at=0) is None


def test_inactivity_rises_while_the_whole_topic_stands_still():
    levels = [followed(*[10] * count).inactivity(1, 4, moved_at=0, read_at=0).level for count in (4, 7, 9)]
    assert levels == [InactivityLevel.IDLE, InactivityLevel.SILENT, InactivityLevel.ENDED]


def test_an_outage_of_the_broker_is_no_silence():
    assert followed(10, *[None] * 20, 10).inactivity(1, 4, moved_at=0, read_at=0) is None
