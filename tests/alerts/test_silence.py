"""Silences by point, address, port, type and schedule."""

from datetime import date, datetime
from zoneinfo import ZoneInfo

import pytest
from pydantic import ValidationError

from anomaly.alerts.settings import Silence
from anomaly.alerts.silence import is_due
from tests.support import attacks as a
from tests.support.findings import feed, findings_of, latest, new_tracker, series_findings
from tests.support.records import background

BACKUP_HOST = "10.2.0.5"
PARIS = ZoneInfo("Europe/Paris")


def backup(**changes):
    return a.attack(src=BACKUP_HOST, dst_port=873, protocol=6, tcp_flags=0x18, bytes=1500, **changes)


def run(findings, seconds=90, **settings):
    tracker = new_tracker(**settings)
    return latest(feed(tracker, findings, range(seconds)) + tracker.finish()), tracker.counts["silenced"]


@pytest.fixture(scope="module")
def backing_up():
    return findings_of(
        background(90), backup(), seconds=90, named={"storage": lambda rows: rows.dst_port == 873}
    )


# The traffic is on Tuesday 2023-11-14 from 22:13:50 UTC.
@pytest.mark.parametrize(
    ("silence", "silent"),
    [
        ({"point": f"to {a.VICTIM}"}, True),
        ({"point": "to 10.*.9*"}, True),
        ({"point": "storage"}, True),
        ({"point": "total"}, False),
        ({"point": "to 10.9.9.[0-9]"}, False),
        ({"address": BACKUP_HOST}, True),
        ({"address": ["192.0.2.1", "10.9.0.0/16"]}, True),
        ({"address": "10.0.0.0/24"}, False),
        ({"port": "870-879"}, True),
        ({"port": 443}, False),
        ({"address": BACKUP_HOST, "port": 22}, False),
        ({"type": "bulk-transfer"}, True),
        ({"type": "scan"}, False),
        ({"kind": "drop"}, False),
        ({"port": 873, "days": "tue", "hours": "22:00-23:00"}, True),
        ({"port": 873, "days": "wed"}, False),
        ({"port": 873, "until": "2023-11-14T22:00:00Z"}, False),
    ],
)
def test_what_a_silence_covers(backing_up, silence, silent):
    alerts, silenced = run(backing_up, silence=[silence])
    assert (len(alerts), silenced) == ((0, 1) if silent else (1, 0))


def test_schedules_follow_the_detectors_time_zone(backing_up):
    assert run(backing_up, silence=[{"hours": "23:00-24:00"}], timezone="Europe/Paris") == ([], 1)
    assert run(backing_up, silence=[{"hours": "23:00-24:00"}])[1] == 0


def test_what_outlasts_its_silence_opens_then_with_its_true_start(backing_up):
    (alert,), _ = run(backing_up, silence=[{"until": "2023-11-14T22:13:55Z"}])
    assert (alert["start"], alert["detected_at"]) == ("2023-11-14T22:13:50Z", "2023-11-14T22:13:56Z")


@pytest.mark.parametrize("victim", [a.VICTIM, "10.9.9.10"])
@pytest.mark.parametrize("silence", [{"port": 873}, {"address": BACKUP_HOST}, {"type": "bulk-transfer"}])
def test_an_attack_cannot_hide_behind_a_silenced_backup(silence, victim):
    findings = findings_of(background(70), backup(seconds=35), a.syn_flood(start=55, dst=victim), seconds=70)
    (alert,), _ = run(findings, 70, silence=[silence])
    assert (alert["point"], alert["detected_at"]) == (f"to {victim}", "2023-11-14T22:14:16Z")


def test_a_silenced_host_that_attacks_another_is_not_silent():
    flood = a.udp_flood(start=50, src=a.VICTIM, dst="203.0.113.66")
    findings = findings_of(background(70), backup(seconds=35), flood, seconds=70)
    alerts, silenced = run(findings, 70, silence=[{"port": 873}])
    assert (a.points_of(alerts), silenced) == ([f"from {a.VICTIM}"], 1)


def test_a_rate_series_is_silenced_by_name_and_never_by_address():
    findings = series_findings([900] * 5, "lab/link 1")
    assert run(findings, series=True, silence=[{"point": "lab/*"}]) == ([], 1)
    assert run(findings, series=True, silence=[{"address": "0.0.0.0/0"}])[1] == 0


@pytest.mark.parametrize(
    ("moment", "due"),
    [
        ("2025-03-28T21:59", False),
        ("2025-03-28T22:00", True),  # Friday
        ("2025-03-29T05:59", True),
        ("2025-03-29T06:00", False),
        ("2025-03-28T05:00", False),  # Thursday's night
        ("2025-03-29T23:00", False),
        ("2025-04-04T23:00", False),  # expired
    ],
)
def test_a_night_belongs_to_the_day_on_which_it_begins(moment, due):
    silence = Silence(days="Friday", hours="22:00-06:00", until=date(2025, 4, 1))
    assert is_due(silence, datetime.fromisoformat(moment).replace(tzinfo=PARIS)) == due


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"reason": "noisy"}, "every alert for ever"),
        ({"hours": "2-4"}, "not a span of the day"),
        ({"hours": "25:00-26:00"}, "not a span of the day"),
        ({"hours": [2, 4]}, "not a span of the day"),
        ({"days": "someday"}, "'mon'"),
        ({"type": "synflood"}, "'syn-flood'"),
        ({"address": "10.0.0.256"}, "network"),
        ({"since": "2025-02-01", "until": "2025-01-01"}, "before"),
    ],
)
def test_a_mistaken_silence_is_refused(keys, cause):
    with pytest.raises(ValidationError, match=cause):
        Silence(**keys)


def test_a_silence_survives_being_written_out():
    silence = Silence(port=[53, "80-90"], days="mon", hours="22:00-06:00", until="2025-01-01T00:00:00+01:00")
    assert Silence.model_validate_json(silence.model_dump_json()) == silence
