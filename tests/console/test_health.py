"""An empty queue may read as "all clear" only if traffic was judged."""

from contextlib import closing

import pytest

from anomaly.console import health
from anomaly.sinks.store_database import now_us
from anomaly.sinks.target import parse_target
from tests.support.alerts import make_alert
from tests.support.console import client_of, make_overview, write_store


@pytest.mark.parametrize("verdict", ["judged", "learning", "no-data", None])
def test_an_empty_queue_says_whether_there_is_a_verdict(tmp_path, verdict):
    client = client_of(write_store(tmp_path / "a.db", [], verdict and make_overview(verdict)))
    page = client.get("/").text
    assert ("No alerts" in page, "No verdict" in page) == (verdict == "judged", verdict != "judged")
    assert ("No verdict" in client.get("/health").text) == (verdict != "judged")


def test_health_shows_what_is_learning_and_what_was_left_out(client):
    page = client.get("/health").text
    for text in ("41</strong> not judged: late record", "3</strong> skipped in edge.pcap", "44 skipped"):
        assert text in page
    assert page.count(">Learning</span>") == 1
    assert client.get("/api/v1/health").json()[0]["overview"] == make_overview()


def test_a_pipeline_that_is_silent_dry_or_stopped_is_flagged(tmp_path, monkeypatch):
    store = tmp_path / "a.db"
    client = client_of(store)

    def concern():
        found = client.get("/api/v1/health").json()[0]["concern"]
        assert ("Alerts may be missing" in client.get("/").text) == bool(found)
        return found

    with closing(parse_target(str(store)).open(live=True)) as sink:
        sink.describe(make_overview())
        assert concern() is None
        later = now_us() + 3600 * 10**6
        monkeypatch.setattr(health, "now_us", lambda: later)
        assert "has not reported for 60 min" in concern()
        monkeypatch.setattr("anomaly.sinks.store_database.now_us", lambda: later)
        sink.describe(make_overview())
        assert "no data has come for 60 min" in concern()
        sink.describe(make_overview(counts={"records": 9001}))
        assert concern() is None
    assert "has stopped" in concern()


def test_a_replay_that_was_cut_short_is_flagged(tmp_path):
    assert "cut short" in client_of(write_store(tmp_path / "a.db", [make_alert()])).get("/").text


def test_a_store_that_goes_bad_while_served_is_explained(client, store):
    store.write_text("not a database" * 100)
    for path in ("/", "/api/v1/alerts", "/api/v1/alerts.csv"):
        answer = client.get(path)
        assert (answer.status_code, "not an SQLite database" in answer.text) == (503, True)


def test_a_dead_pipeline_stops_being_flagged_a_day_after_another_took_over(tmp_path, monkeypatch):
    store, began, flagged = tmp_path / "a.db", now_us(), []
    with (
        closing(parse_target(str(store)).open(live=True)) as dead,
        closing(parse_target(str(store)).open(live=True)) as other,
    ):
        dead.describe(make_overview())
        for hours in (1, 25):
            for place in ("anomaly.sinks.store_database", "anomaly.console.health"):
                monkeypatch.setattr(f"{place}.now_us", lambda hours=hours: began + hours * 3600 * 10**6)
            other.describe(make_overview(inputs=[], counts={"records": hours}))
            flagged.append("has not reported" in client_of(store).get("/").text)
    assert flagged == [True, False]
