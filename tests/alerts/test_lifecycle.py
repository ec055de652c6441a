"""Opening, updating and closing."""

from itertools import pairwise

import numpy as np
import pytest

from anomaly.alerts.finding import Finding
from anomaly.core.units import parse_time
from anomaly.detect.alarms.record import ACCEPTED, CAPACITY, HOLDING, OVER, PATTERN, RECOVERED
from anomaly.rates.points.point import Point, Role
from tests.support import attacks as a
from tests.support.findings import (
    NO_SAMPLE_RECORDS,
    alarm,
    feed,
    findings_of,
    latest,
    new_tracker,
    series_findings,
    track,
)
from tests.support.records import EPOCH, SECOND, background

UPLINK = Point(Role.NAMED, label="uplink")


def second(time):
    return parse_time(time) // SECOND - EPOCH


def on_series(*runs):
    """Runs of (slots, value) of a series that is expected at 100."""
    values = [value for slots, value in runs for _ in range(slots)]
    return track(series_findings(values), len(values), series=True)


def on_uplink(slot, observed, **details):
    return Finding(
        EPOCH + slot, UPLINK, alarm(slot, observed, 100, **details), NO_SAMPLE_RECORDS, NO_SAMPLE_RECORDS
    )


def test_an_alert_opens_at_once_and_ends_when_the_traffic_recovered():
    opened, closed = on_series((10, 100), (5, 900), (60, 100))
    assert [second(opened[key]) for key in ("start", "detected_at", "updated_at")] == [10, 11, 11]
    assert (opened["status"], opened["revision"], opened["end"]) == ("open", 0, None)
    assert opened["summary"] == "Surge in uplink: 900, 9 times the expected 100."
    assert (closed["status"], closed["revision"], closed["close_reason"]) == ("closed", 1, "recovered")
    assert [second(closed[key]) for key in ("detected_at", "end", "updated_at")] == [11, 15, 45]
    assert closed["id"] == opened["id"]


@pytest.mark.parametrize("window", [4, 16])
def test_a_long_window_does_not_make_the_end_late(window):
    (alert,) = a.alerts_on(a.syn_flood(), window=window)
    assert (second(alert["start"]), second(alert["end"])) == (30, 40)


def test_a_deviation_that_stays_just_under_the_threshold_has_not_ended():
    findings = [on_uplink(slot, [190] * (slot + 1), phase=HOLDING if slot else OVER) for slot in range(20)]
    (alert,) = latest(track([*findings, on_uplink(20, 100, phase=RECOVERED)], 90, series=True))
    assert second(alert["end"]) == 20


def test_pulses_do_not_flap():
    (alert,) = latest(on_series(*[(2, 900), (20, 100)] * 10, (60, 100)))
    assert second(alert["end"]) == 200


def test_waves_far_apart_share_an_alert_once_they_have_come_back():
    assert len(latest(on_series(*[(5, 900), (100, 100)] * 10))) == 2


def test_attacks_long_apart_are_separate():
    assert len(latest(on_series(*[(5, 900), (400, 100)] * 3))) == 3


def test_a_steady_alert_is_updated_ever_more_rarely():
    times = [second(message["updated_at"]) for message in on_series((1500, 900))[:-1]]
    gaps = [later - earlier for earlier, later in pairwise(times)]
    assert 4 <= len(gaps) <= 10
    assert gaps[-1] > 10 * gaps[0]


def test_growth_is_reported_at_once_and_severity_never_falls():
    messages = on_series((5, 210), (5, 5000), (40, 250))
    assert (second(messages[1]["updated_at"]), messages[1]["observed"]) == (6, 5000)
    assert [message["severity"] for message in messages[:2]] == ["medium", "high"]
    assert (messages[-1]["severity"], messages[-1]["observed"]) == ("high", 5000)


def test_a_flood_on_a_point_with_a_minor_alert_opens_a_new_one():
    minor, flood = latest(on_series((20, 210), (5, 5000), (40, 100)))
    assert (minor["close_reason"], minor["observed"]) == ("merged", 210)
    assert (second(flood["start"]), second(flood["detected_at"])) == (20, 21)


def test_a_ramp_is_one_alert():
    assert len(latest(on_series(*[(1, 210 * 1.3**slot) for slot in range(30)]))) == 1


def test_a_lasting_change_is_accepted_and_says_so():
    findings = [on_uplink(slot, 300, onset=0, phase=ACCEPTED if slot == 179 else OVER) for slot in range(180)]
    closed = track(findings, 300, series=True)[-1]
    assert (closed["close_reason"], second(closed["end"])) == ("accepted", 180)
    assert closed["summary"].endswith("The change has lasted 3 min and is accepted as the new normal.")


def test_a_gap_in_the_data_closes_the_alert_but_a_missing_sample_does_not():
    findings = [*series_findings([900] * 20), on_uplink(5000, 900)]
    messages = feed(new_tracker(series=True), findings, [*range(8), *range(10, 20), 5000])
    first, later = latest(messages)
    assert (first["close_reason"], second(first["end"])) == ("no-data", 20)
    assert (later["status"], second(later["start"])) == ("open", 5000)


def test_a_point_that_vanishes_in_alarm_is_closed():
    messages = feed(new_tracker(series=True), series_findings([900] * 5), range(100))
    assert (messages[-1]["close_reason"], second(messages[-1]["updated_at"])) == ("no-data", 35)


@pytest.mark.parametrize(("after", "reason"), [(0, "end-of-input"), (10, "recovered")])
def test_the_end_of_the_input_closes_what_is_open(after, reason):
    assert on_series((5, 900), (after, 100))[-1]["close_reason"] == reason


def test_a_rhythm_that_turns_into_a_surge_keeps_its_alert():
    findings = [on_uplink(0, 100, kind=PATTERN, window=32), on_uplink(3, 900)]
    messages = track(findings, 4, series=True)
    assert [(m["status"], m["kind"]) for m in messages[:2]] == [("open", "pattern"), ("update", "surge")]


def test_an_old_rhythm_does_not_hide_a_flood():
    findings = [on_uplink(slot, 110, kind=PATTERN, window=32) for slot in range(50)] + [on_uplink(50, 900)]
    assert [alert["kind"] for alert in latest(track(findings, 51, series=True))] == ["pattern", "surge"]


def test_a_link_at_risk_has_its_own_alert_which_names_what_fills_it():
    findings = findings_of(background(90), a.udp_flood(), seconds=90)
    for index, finding in enumerate(findings):
        if finding.point.role == Role.TOTAL:
            full = finding.alarms[:1].copy()
            full[["kind", "expected", "buffer", "test"]] = CAPACITY, 500_000, 10_000, 1
            full["recent_expected"] = 500_000
            findings[index] = finding._replace(alarms=np.concatenate([finding.alarms, full]))
    flood, link = latest(track(findings, 90))
    assert (flood["point"], link["point"], link["kind"]) == (f"to {a.VICTIM}", "total", "capacity")
    assert link["overflow"]["queue"] == {"buffer": 80_000, "service": 4_000_000, "unit": "bit/s"}
    assert link["summary"].startswith("The link may overflow")
    assert f"mostly to {a.VICTIM}" in link["summary"]


def test_a_rate_series_on_a_link_is_in_bits_a_second():
    finding = on_uplink(0, 120, kind=CAPACITY)
    finding.alarms["buffer"] = 50
    summary = track([finding], 1, series=True)[0]["summary"]
    assert summary == "The link uplink may overflow its buffer: 120 bit/s against a capacity of 100 bit/s."


def test_counts():
    tracker = new_tracker(series=True)
    feed(tracker, series_findings([900] * 5 + [100] * 400 + [900] * 5), range(410))
    assert tracker.counts == {"opened": 2, "updated": 0, "closed": 1, "open": 1, "silenced": 0}
