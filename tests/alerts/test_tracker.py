"""What holds for every run: repeatability, bounds, the shared budget and the schema."""

import json
import os
import subprocess
import sys

import jsonschema
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from anomaly.alerts.finding import Finding
from anomaly.alerts.formats.schema import SCHEMA_PATH, generate_schema
from anomaly.core.state import decode, encode
from anomaly.detect.alarms.record import DROP, PATTERN, SURGE
from anomaly.rates.points.point import Point, Role
from tests.support import attacks as a
from tests.support.alerts import make_alert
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
from tests.support.records import EPOCH, background

SECONDS = 110
SILENCE = [{"type": "scan"}]
VALIDATOR = jsonschema.Draft202012Validator(json.loads(SCHEMA_PATH.read_text(encoding="utf-8")))


@pytest.fixture(scope="module")
def busy():
    """Overlapping attacks, a silenced scan, and a host whose alarms are too weak for the budget."""
    parts = (
        a.answered_syn_flood(seconds=20),
        a.carpet(start=35),
        a.host_scan(start=60),
        a.reflection(start=95),
    )
    weak = a.udp_flood(src="198.51.100.1", dst="10.3.3.3", rate=20, start=22, seconds=4)
    findings = findings_of(background(SECONDS), *parts, weak, seconds=SECONDS, window=4)
    for finding in findings:
        if finding.slot < EPOCH + 30:
            finding.alarms["score"] = 0.9
    return findings


def saved(tracker):
    return encode(tracker.snapshot(), "tracker", 1)


def check(message):
    VALIDATOR.validate(message)
    assert len(json.dumps(message, allow_nan=False)) < 20_000


@pytest.mark.parametrize("batch", [1, 7, 37])
def test_batching_and_restarts_change_nothing(busy, batch):
    whole = new_tracker(silence=SILENCE)
    expected = feed(whole, busy, range(SECONDS))
    messages, state = [], saved(new_tracker())
    for first in range(0, SECONDS, batch):
        tracker = new_tracker(silence=SILENCE)
        tracker.restore(decode(state, "tracker", 1))
        messages += feed(tracker, busy, range(first, min(first + batch, SECONDS)))
        state = saved(tracker)
    assert state == saved(whole)
    assert messages + tracker.finish() == expected + whole.finish()
    assert (tracker.counts["opened"], tracker.counts["silenced"]) == (3, 1)


def test_a_snapshot_is_not_changed_by_what_follows(busy):
    tracker = new_tracker()
    feed(tracker, busy, range(40))
    snapshot, before = tracker.snapshot(), saved(tracker)
    feed(tracker, busy, range(40, SECONDS))
    assert encode(snapshot, "tracker", 1) == before


def test_another_process_gives_the_same_messages_without_pandas():
    script = (
        "import json, sys; from tests.support import attacks as a;"
        "print(json.dumps(a.messages_on(a.answered_syn_flood(), a.carpet(count=15))));"
        "assert 'pandas' not in sys.modules"
    )
    options = {"cwd": SCHEMA_PATH.parents[2], "env": os.environ | {"PYTHONHASHSEED": "12345"}}
    printed = subprocess.check_output([sys.executable, "-c", script], **options)
    assert json.loads(printed) == a.messages_on(a.answered_syn_flood(), a.carpet(count=15))


class Ledger:
    """A budget that admits scores over 10 and writes down what it is told."""

    def __init__(self):
        self.slots, self.noted = 0, []

    def advance(self, slots, automatic_points):
        self.slots += slots

    def admits(self, alarms):
        return alarms["score"].max() > 10

    def note(self, alarms):
        self.noted.append(float(alarms["score"].max()))


def test_the_budget_hears_of_every_slot_and_once_of_each_incident(busy):
    tracker = new_tracker(silence=SILENCE)
    tracker.budget = Ledger()
    feed(tracker, busy, range(SECONDS))
    tracker.finish()
    assert (tracker.budget.slots, sorted(tracker.budget.noted)) == (SECONDS, [0.9, 50.0, 50.0, 50.0])


@pytest.mark.parametrize(("total_watched", "points"), [(False, []), (True, [f"to {a.VICTIM}"])])
def test_a_host_that_the_budget_refuses_can_still_name_the_totals_alert(total_watched, points):
    findings = findings_of(background(90), a.syn_flood(), seconds=90)
    for finding in findings:
        finding.alarms["score"] = 2.0
    tracker = new_tracker()
    tracker.budget = Ledger()
    messages = feed(tracker, [f for f in findings if total_watched or f.point.automatic], range(90))
    assert a.points_of(latest(messages)) == points


def test_a_long_alert_keeps_its_whole_history_in_bounded_memory():
    first = next(
        f for f in findings_of(background(40), a.syn_flood(), seconds=40) if f.point.role == Role.TO_HOST
    )
    tracker, sizes = new_tracker(), []
    for day in range(4):
        slots = range(day * 2000, (day + 1) * 2000, 10)
        rates = [
            alarm(slot, [600] * 63 + [9000 if slot == 3000 else 600], 0, metric=3, onset=0) for slot in slots
        ]
        feed(tracker, [first._replace(slot=int(own["slot"][0]), alarms=own) for own in rates], slots)
        sizes.append(len(saved(tracker)))
    (closed,) = tracker.finish()
    series = closed["evidence"]["series"]
    assert max(sizes) < 100_000
    assert len(series["observed"]) * series["step_seconds"] >= 8000 > 40 * len(series["observed"])
    assert max(series["observed"]) == 9000
    check(closed)


def test_the_published_schema_is_current_and_describes_its_fields():
    assert generate_schema() == VALIDATOR.schema, "run python -m anomaly.alerts.formats.schema"
    jsonschema.Draft202012Validator.check_schema(VALIDATOR.schema)
    for part in (VALIDATOR.schema, *VALIDATOR.schema["$defs"].values()):
        assert all("description" in field or "$ref" in field for field in part["properties"].values())


def test_messages_meet_the_schema(busy):
    for message in (*track(busy, SECONDS), make_alert(), make_alert(status="closed")):
        check(message)
    assert not VALIDATOR.is_valid(make_alert(severity="dreadful"))


def test_a_points_name_is_kept_as_it_is_but_is_harmless_in_words():
    name = "{target} %s \x1b[2J\n" + "x" * 500
    (alert,) = latest(track(series_findings([0] * 3, name), 3, series=True))
    assert alert["point"] == name
    for text in (alert["summary"], alert["evidence"]["advice"]):
        assert text.isprintable() and "{target} %s" in text and len(text) < 300


RATES = st.sampled_from([0.0, 1e-300, 1.0, 5e8, 1e38, 1e300, -7.0, np.nan, np.inf])


@pytest.mark.filterwarnings("ignore:.* in cast")
@given(
    st.lists(st.tuples(RATES, RATES, st.sampled_from([SURGE, DROP, PATTERN]), st.integers(0, 3)), max_size=6)
)
def test_any_figures_give_valid_messages_in_order(steps):
    point = Point(Role.NAMED, label="odd")
    findings = [
        Finding(
            EPOCH + slot,
            point,
            alarm(slot, observed, expected, kind=kind, phase=phase),
            *[NO_SAMPLE_RECORDS] * 2,
        )
        for slot, (observed, expected, kind, phase) in enumerate(steps)
    ]
    messages = track(findings, len(steps), series=True)
    for closed in latest(messages):
        check(closed)
        statuses = [message["status"] for message in messages if message["id"] == closed["id"]]
        assert statuses == ["open", *["update"] * (closed["revision"] - 1), "closed"]
