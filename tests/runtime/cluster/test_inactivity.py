from anomaly.ingest.topics.survey import Survey
from anomaly.runtime.cluster.inactivity import Inactivity, InactivityLevel, InactivityTimer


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
