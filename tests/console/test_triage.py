import threading

import pytest

from anomaly.console import silences
from anomaly.sinks import store_database
from tests.support.alerts import make_alert
from tests.support.console import (
    client_of,
    entry_of,
    listed,
    make_overview,
    three_alerts,
    triage,
    write_store,
)


def history(client, alert_id):
    return [(each["author"], each["action"], each["text"]) for each in entry_of(client, alert_id)["history"]]


def silence(client, like, **more):
    answer = client.post("/api/v1/silences", json={"like": like, "duration": "1h", **more})
    assert answer.status_code == 201, answer.text
    return answer.json()


def undo(client, path):
    return client.post(f"/api/v1/{path}/undo", json={})


@pytest.fixture
def pass_two_hours(monkeypatch):
    def move_clock():
        later = store_database.now_us() + 7200 * 10**6
        for module in (store_database, silences):
            monkeypatch.setattr(module, "now_us", lambda: later)

    return move_clock


def test_triage_and_its_history_survive_a_second_replay_and_a_restart(client, store):
    triage(client, "acknowledge", "flood", author="Noor")
    triage(client, "assign", "flood", assignee="Sam", text="Yours")
    triage(client, "comment", "flood", text="'); DROP TABLE alerts; --")
    triage(client, "close-true", "flood", text="Blocked upstream")
    before = entry_of(client, "flood")
    write_store(store, [make_alert(id="flood", severity="low"), *three_alerts()], make_overview())
    assert entry_of(client_of(store), "flood") == before
    assert (before["triage"], before["assignee"]) == ("true-alert", "Sam")
    assert history(client, "flood") == [
        ("Noor", "acknowledge", ""),
        ("analyst", "assign", "Sam"),
        ("analyst", "comment", "Yours"),
        ("analyst", "comment", "'); DROP TABLE alerts; --"),
        ("analyst", "close-true", "Blocked upstream"),
    ]


def test_acknowledging_spares_verdicts_and_repeating_it_changes_nothing(client):
    triage(client, "close-true", "flood")
    assert [triage(client, "acknowledge", filter={})["changed"] for _ in range(2)] == [2, 0]
    assert listed(client, triage="true-alert") == ["flood"]


def test_a_bulk_action_spares_alerts_that_the_analyst_had_not_seen(client, store):
    seen = client.get("/api/v1/alerts").json()["change"]
    write_store(store, [make_alert(id="late")])
    triage(client, "close-false", filter={"severity": "medium"}, as_of=seen)
    assert listed(client, triage="new") == ["late", "outage"]


def test_a_request_that_makes_no_sense_changes_nothing(client):
    for body, status in [
        ({"action": "close-true"}, 422),
        ({"action": "close-true", "ids": ["flood"], "filter": {}}, 422),
        ({"action": "close-true", "filter": {"sevrity": "low"}}, 422),
        ({"action": "close-true", "filter": {"point": ""}}, 422),
        ({"action": "close-true", "filter": {"q": " "}}, 422),
        ({"action": "close-true", "ids": ["flood", "missing"]}, 404),
        ({"action": "assign", "ids": ["flood"]}, 422),
        ({"action": "comment", "ids": ["flood"], "text": "  "}, 422),
    ]:
        assert client.post("/api/v1/triage", json=body).status_code == status, body
    half_a_character = b'{"action": "comment", "ids": ["flood"], "text": "\\ud83d"}'
    headers = {"content-type": "application/json"}
    assert client.post("/api/v1/triage", content=half_a_character, headers=headers).status_code == 422
    assert history(client, "flood") == []


def test_undo_restores_each_alert_but_not_over_later_work(client):
    triage(client, "acknowledge", "scan")
    closed = triage(client, "close-false", filter={})["change"]
    triage(client, "close-true", "outage")
    commented = triage(client, "comment", "flood", text="Hm")["change"]
    assert [undo(client, f"triage/{closed}").json()["changed"] for _ in range(2)] == [2, 0]
    found = [entry_of(client, each)["triage"] for each in ("flood", "scan", "outage")]
    assert found == ["new", "acknowledged", "true-alert"]
    assert undo(client, f"triage/{commented}").status_code == 404


def test_a_closed_alert_comes_back_only_if_it_gets_worse(client, store):
    triage(client, "close-false", "scan")
    write_store(store, [three_alerts()[1] | {"revision": 1}])
    assert entry_of(client, "scan")["triage"] == "false-alert"
    write_store(store, [three_alerts()[1] | {"revision": 2, "severity": "critical"}])
    assert entry_of(client, "scan")["triage"] == "new"
    assert history(client, "scan")[-1] == (None, "escalate", "From medium to critical.")


@pytest.mark.parametrize(
    ("match", "silenced"),
    [("point-and-type", set()), ("point", {"other-type"}), ("type", {"other-point"})],
)
def test_a_rule_covers_the_queue_and_later_alerts_but_no_worse_ones(client, store, match, silenced):
    write_store(store, [make_alert(id="first"), make_alert(id="queued"), make_alert(id="taken")])
    triage(client, "acknowledge", "first", "taken")
    rule = silence(client, "first", match=match, reason="Load test")
    assert rule["silenced"] == 2
    later = [
        make_alert(id="later"),
        make_alert(id="worse", severity="critical"),
        make_alert(id="other-type", evidence={"type": "flood"}),
        make_alert(id="other-point", point="total"),
    ]
    write_store(store, later)
    assert set(listed(client, silence=rule["id"])) == {"first", "queued", "later"} | silenced
    assert history(client, "later") == [(None, "silence", "Load test")]


def test_a_silenced_alert_comes_back_when_it_outgrows_the_rule(client, store):
    silence(client, "scan")
    write_store(store, [three_alerts()[1] | {"revision": 1}])
    assert listed(client, triage="silenced") == ["scan"]
    write_store(store, [three_alerts()[1] | {"revision": 2, "severity": "high"}])
    assert listed(client, triage="silenced") == []


def test_after_expiry_new_and_ongoing_alerts_come_through_but_a_replay_revives_none(
    client, store, pass_two_hours
):
    silence(client, "flood")
    silence(client, "scan")
    pass_two_hours()
    flood, scan, _ = three_alerts()
    write_store(store, [flood, scan])
    assert listed(client, triage="silenced") == ["flood", "scan"]
    write_store(store, [scan | {"revision": 1}, make_alert(id="later")])
    assert listed(client, triage="silenced") == ["flood"]
    assert [rule["status"] for rule in client.get("/api/v1/silences").json()] == ["expired"] * 2


def test_undoing_a_rule_frees_its_alerts_unless_another_covers_them(client, store):
    first, second = silence(client, "flood"), silence(client, "flood", match="point")
    assert undo(client, f"silences/{first['id']}").json()["changed"] == 0
    rules = client.get("/api/v1/silences").json()
    assert [(rule["status"], rule["silenced"]) for rule in rules] == [("active", 1), ("undone", 0)]
    assert undo(client, f"silences/{second['id']}").json()["changed"] == 1
    write_store(store, [make_alert(id="later")])
    assert listed(client, triage="silenced") == []
    assert undo(client, "silences/99").status_code == 404


def test_a_rule_must_expire_and_cover_its_own_alert(client):
    for wrong in ({}, {"duration": "0s"}, {"duration": "2y"}, {"duration": 60, "severity": "low"}):
        assert client.post("/api/v1/silences", json={"like": "flood", **wrong}).status_code == 422
    assert client.get("/api/v1/silences").json() == []


def test_a_writer_and_an_analyst_lose_nothing_of_each_other(client, store):
    def write():
        for k in range(25):
            write_store(store, [make_alert(id=f"new{k}"), three_alerts()[1] | {"revision": k}], append=True)

    writer = threading.Thread(target=write)
    writer.start()
    for k in range(25):
        triage(client, "comment", "scan", text=str(k))
    writer.join()
    assert (len(listed(client)), len(history(client, "scan"))) == (28, 25)
    assert entry_of(client, "scan")["alert"]["revision"] == 24
