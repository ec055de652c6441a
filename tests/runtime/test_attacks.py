"""Attacks that a detector which keeps learning is apt to get used to, through the whole engine."""

import pytest

from anomaly.core.units import parse_time
from tests.support import attacks
from tests.support.engine import run
from tests.support.findings import latest
from tests.support.records import EPOCH, SECOND, background, batches, merged

ORDINARY = background(1400, rate=1000, hosts=20)
SERVER = "10.0.0.4"


def alerts_with(*parts):
    """Point, kind, and the seconds of detection and end."""
    alerts = latest(run(batches(merged(ORDINARY, *parts), 50_000))[1])
    return [
        (
            alert["point"],
            alert["kind"],
            *(parse_time(alert[key]) // SECOND - EPOCH for key in ("detected_at", "end")),
        )
        for alert in alerts
    ]


@pytest.mark.parametrize(
    ("victim", "slope", "end"), [(SERVER, 5, 800), (attacks.VICTIM, 5, 800), (SERVER, 1, 1200)]
)
def test_a_ramp_is_one_alert_to_its_end_and_its_end_is_no_outage(victim, slope, end):
    steps = [
        attacks.udp_flood(start=second, seconds=1, rate=1 + (second - 400) * slope, dst=victim, seed=second)
        for second in range(400, end)
    ]
    ((point, kind, detected, ended),) = alerts_with(*steps)
    assert (point, kind, ended) == (f"to {victim}", "surge", end)
    assert detected < 400 + 200 / slope


def test_pulses_do_not_become_a_habit_within_minutes():
    starts = range(300, 1300, 60)
    pulses = [
        attacks.udp_flood(start=start, seconds=3, rate=3000, dst=SERVER, seed=start) for start in starts
    ]
    assert [alert[2:] for alert in alerts_with(*pulses)] == [(301, 303), (361, starts[-1] + 3)]


def test_the_targets_of_a_long_scan_have_no_outage_when_it_stops():
    scan = attacks.host_scan(start=300, seconds=600, rate=400)
    assert alerts_with(scan) == [("to 10.7.0.0/24", "surge", 301, 900)]
