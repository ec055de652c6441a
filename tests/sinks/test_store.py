import itertools
import sqlite3
import threading
from contextlib import closing

import orjson
import pytest

from anomaly.core.errors import AnomalyError
from anomaly.sinks import store_database
from anomaly.sinks.store_database import Database
from anomaly.sinks.target import parse_target
from tests.support.alerts import make_alert
from tests.support.console import make_overview, write_store


def query(path, sql):
    with closing(sqlite3.connect(path)) as connection, connection:
        return connection.execute(sql).fetchall()


def messages(path):
    return [orjson.loads(body) for (body,) in query(path, "SELECT body FROM messages ORDER BY alert")]


def triage_by_id(path):
    return dict(query(path, "SELECT id, triage FROM alerts"))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "odd ?#% name.db"


@pytest.mark.parametrize("statuses", [["open", "update"], ["open", "update", "closed"]])
def test_the_latest_revision_stands_in_any_order_and_however_often_it_comes(path, statuses):
    orders = list(itertools.permutations(statuses))
    write_store(path, [make_alert(id=str(order), status=status) for order in orders for status in order * 2])
    assert messages(path) == [make_alert(id=str(order), status=statuses[-1]) for order in orders]


def test_a_second_replay_may_close_an_alert_in_fewer_revisions(path):
    write_store(path, [make_alert(status="closed", revision=7, severity="critical")])
    second = make_alert(status="closed", revision=1, severity="low")
    write_store(path, [make_alert(), second])
    assert messages(path) == [second]


def test_a_second_replay_supersedes_what_it_does_not_raise_and_a_third_restores_it(path):
    a, b, c = (make_alert(id=name, status="closed") for name in "abc")
    write_store(path, [a, b, c], make_overview())
    query(path, "UPDATE alerts SET triage = 'true-alert' WHERE id = 'c'")
    write_store(path, [a], make_overview())
    assert triage_by_id(path) == {"a": "new", "b": "superseded", "c": "true-alert"}
    assert query(path, "SELECT id FROM alerts WHERE superseded") == [("b",), ("c",)]
    write_store(path, [a, b, c], make_overview())
    assert triage_by_id(path) == {"a": "new", "b": "new", "c": "true-alert"}
    assert query(path, "SELECT count(*), (SELECT sum(superseded) FROM alerts) FROM runs") == [(1, 0)]


def test_a_replay_with_a_verdict_takes_the_place_of_one_without(path):
    write_store(path, [], make_overview("learning"))
    write_store(path, [], make_overview())
    assert query(path, "SELECT json_extract(overview, '$.verdict') FROM runs") == [("judged",)]


@pytest.mark.parametrize("later", ["another input", "no verdict", "pipeline"])
def test_nothing_else_supersedes(path, later):
    overview = make_overview("learning" if later == "no verdict" else "judged")
    overview["inputs"][0]["records"] += later == "another input"
    write_store(path, [make_alert(id="a")], make_overview(), append=later == "pipeline")
    write_store(path, [], overview, append=later == "pipeline")
    assert triage_by_id(path) == {"a": "new"}


def test_a_restarted_pipeline_is_one_run(path):
    for name in "ab":
        write_store(path, [make_alert(id=name)], make_overview(), append=True)
    [(run,)] = query(path, "SELECT key FROM runs")
    assert query(path, "SELECT run FROM alerts") == [(run,), (run,)]


def test_a_batch_is_stored_whole_or_not_at_all(path):
    with closing(parse_target(str(path)).open()) as sink:
        with pytest.raises(ValueError, match="never"):
            sink.send([make_alert(id="a"), make_alert(id="b", start="never")])
        sink.send([make_alert(id="c")])
    assert list(triage_by_id(path)) == ["c"]


def test_writers_may_start_together_on_a_new_file(path):
    writers = [
        threading.Thread(target=write_store, args=(path, [make_alert(id=f"{k}-{n}") for n in range(20)]))
        for k in range(4)
    ]
    for writer in writers:
        writer.start()
    for writer in writers:
        writer.join()
    assert len(messages(path)) == 80


def test_a_reader_keeps_its_view_and_does_not_hold_up_a_writer(path):
    write_store(path, [make_alert(id="a")])
    with closing(Database(path)) as database, database.reading() as sql:
        assert sql.execute("SELECT count(*) FROM alerts").fetchone()[0] == 1
        write_store(path, [make_alert(id="b")])
        assert sql.execute("SELECT count(*) FROM alerts").fetchone()[0] == 1
    assert len(messages(path)) == 2


def test_a_migration_keeps_the_alerts_and_a_failed_one_changes_nothing(path, tmp_path, monkeypatch):
    write_store(path, [make_alert()])
    version, step = len(store_database.MIGRATIONS), tmp_path / "next.sql"
    monkeypatch.setattr(store_database, "MIGRATIONS", [*store_database.MIGRATIONS, step])
    step.write_text("ALTER TABLE alerts ADD colour TEXT;\nDROP TABLE missing;\n")
    with pytest.raises(AnomalyError, match="no such table"):
        Database(path)
    assert query(path, "PRAGMA user_version") == [(version,)]
    step.write_text("ALTER TABLE alerts ADD colour TEXT;\n")
    Database(path).close()
    assert query(path, "PRAGMA user_version") == [(version + 1,)]
    assert messages(path) == [make_alert()]


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda path: query(write_store(path, []), "PRAGMA user_version = 99"), "format 99.*upgrade"),
        (lambda path: query(path, "CREATE TABLE bookmarks (url)"), "another program"),
        (lambda path: path.write_text("some notes\n" * 100), "not an SQLite database"),
        (lambda path: path.write_bytes(write_store(path, []).read_bytes()[:9000]), "damaged"),
    ],
)
def test_a_file_that_is_not_ours_to_write_is_named_and_left_alone(path, spoil, cause):
    spoil(path)
    before = path.read_bytes()
    with pytest.raises(AnomalyError, match=cause) as error:
        parse_target(str(path)).open()
    assert str(path) in str(error.value)
    assert path.read_bytes() == before


def test_a_missing_folder_and_a_held_lock_are_explained(path, monkeypatch):
    with pytest.raises(AnomalyError, match="folder exists"):
        parse_target(str(path / "alerts.db")).open()
    monkeypatch.setattr(store_database, "BUSY_SECONDS", 0.01)
    with (
        closing(Database(path, create=True)) as other,
        other.writing(),
        pytest.raises(AnomalyError, match="locked"),
    ):
        write_store(path, [make_alert()])


def test_an_input_whose_name_is_not_text_is_still_described(path):
    write_store(path, [], make_overview(captures=["caf\udce9.pcap"]))
    assert query(path, "SELECT json_extract(overview, '$.captures[0]') FROM runs") == [("caf?.pcap",)]
