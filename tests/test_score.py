"""The detector's score with default settings. A change for the worse fails here.

The limits are today's score, less a margin for rounding on other machines. Tighten them when it improves.
"""

from statistics import mean
from typing import NamedTuple

from anomaly.core.units import SECOND_NS, parse_time
from tests.support.engine import opened, run
from tests.support.labelled_traffic import STEP, office_packets, rate_series


class Score(NamedTuple):
    events: int
    caught: int
    false_alerts: int
    repeated_alerts: int  # beyond the first of an event
    mean_delay_slots: float


def score_on(traffic, slot_seconds):
    """An alert counts for an event if it opens during it, or within three slots, and names its subject."""
    events, delays, false_alerts, repeated = 0, [], 0, 0
    for batches, labelled in traffic:
        first = {}
        for alert in opened(run(batches)[1]):
            at = parse_time(alert["detected_at"]) / SECOND_NS
            during = (event for event in labelled if event.start <= at <= event.end + 3 * slot_seconds)
            event = next(
                (event for event in during if event.name in (alert["point"], alert["address"])), None
            )
            if not event:
                false_alerts += 1
            elif event in first:
                repeated += 1
            else:
                first[event] = (at - event.start) / slot_seconds
        events, delays = events + len(labelled), delays + list(first.values())
    return Score(events, len(delays), false_alerts, repeated, mean(delays or [0]))


def test_the_score_on_rate_series():
    score = score_on(map(rate_series, (1, 2)), STEP)
    assert score.events == 224 and score.caught >= 164, score
    assert score.false_alerts <= 246 and score.repeated_alerts <= 6, score  # in 128 weeks of one series
    assert score.mean_delay_slots <= 2.9, score


def test_the_score_on_packets():
    score = score_on(map(office_packets, (1, 2)), 1)
    assert score.events == 48 and score.caught >= 23, score
    assert score.false_alerts <= 2 and score.repeated_alerts <= 1, score
    assert score.mean_delay_slots <= 3.2, score
