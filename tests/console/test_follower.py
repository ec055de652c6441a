from contextlib import closing

import orjson
import pytest

from anomaly.console import feeds
from anomaly.console.feeds import FileFeed, TopicFeed
from anomaly.console.follower import Follower
from tests.support.alerts import make_alert
from tests.support.console import client_of, entry_of, listed, triage, wait_until


def line(alert_id, **more):
    return orjson.dumps(make_alert(id=alert_id, **more)) + b"\n"


def source_of(client):
    return client.get("/api/v1/health").json()[0]["source"]


class Followed:
    def __init__(self, folder):
        self.path, store = folder / "alerts.jsonl", folder / "kept.db"
        self.feed, self.said, self.client = FileFeed(self.path), [], client_of(store)
        self._follower = Follower(self.feed, store, self.said.append)

    def append(self, data):
        with self.path.open("ab") as file:
            file.write(data)

    def ids(self):
        for _ in range(3):
            self._follower.step()
        return sorted(listed(self.client))


@pytest.fixture
def followed(tmp_path):
    followed = Followed(tmp_path)
    with closing(followed.feed):
        yield followed


def test_a_line_is_taken_once_it_is_whole(followed):
    followed.append(b"\xef\xbb\xbf" + line("a") + b"\r\n" + line("b")[:100])
    assert followed.ids() == ["a"]
    followed.append(line("b")[100:-1])
    assert followed.ids() == ["a", "b"]
    followed.append(b"\n" + line("c"))
    assert followed.ids() == ["a", "b", "c"]
    assert (source_of(followed.client)["messages"], followed.said) == (3, [])


def test_rotating_or_rewriting_the_file_loses_neither_alerts_nor_triage(followed):
    followed.append(line("a"))
    followed.ids()
    triage(followed.client, "acknowledge", "a")
    followed.append(line("b"))
    followed.path.rename(followed.path.with_suffix(".1"))
    followed.append(line("c"))
    assert followed.ids() == ["a", "b", "c"]
    followed.path.write_bytes(line("d") + line("a"))
    assert followed.ids() == ["a", "b", "c", "d"]
    assert listed(followed.client, triage="acknowledged") == ["a"]


def test_a_long_file_is_read_in_batches_and_a_restart_reads_nothing_twice(followed, monkeypatch):
    monkeypatch.setattr(feeds, "BATCH", 2)
    followed.append(b"".join(map(line, "abcde")))
    assert followed.ids() == list("abcde")
    followed.feed.close()
    followed.ids()
    assert source_of(followed.client)["messages"] == 5


def test_what_is_no_alert_is_counted_and_placed(followed):
    malformed = [{"severity": "dire"}, {"start": "noon"}, {"observed": "9"}, {"revision": 2**63}]
    followed.append(b"oops\n[1]\n" + line("v", schema_version=2) + line("../x"))
    followed.append(b"".join(line("m", **wrong) for wrong in malformed))
    assert followed.ids() == []
    assert "so far is an alert message" in followed.client.get("/").text
    followed.append(line("a"))
    assert followed.ids() == ["a"]
    source = source_of(followed.client)
    assert list(source["skipped"].values()) == [1, 1, 1, 5]
    assert [warning[:6] for warning in source["warnings"]] == ["line 1", "line 2", "line 3", "line 4"]
    assert "malformed alert: 5" in followed.client.get("/health").text


def test_a_file_that_goes_away_is_flagged_and_waited_for(followed):
    followed.ids()
    assert "cannot be read" in followed.client.get("/").text
    followed.append(line("a"))
    assert followed.ids() == ["a"]
    assert "cannot be read" not in followed.client.get("/").text
    assert len(followed.said) == 2


def test_a_topic_is_followed_from_its_start_and_then_from_where_the_console_stopped(kafka, tmp_path):
    url, store, said = kafka.url(partitions=2), tmp_path / "kept.db", []
    client = client_of(store)
    kafka.write(url, [line("a", status="closed"), b"oops"], partition=0)
    with Follower(TopicFeed(kafka.topic(url)), store, said.append):
        wait_until(lambda: listed(client) == ["a"])
        kafka.write(url, [line("a"), line("b")], partition=1)
        wait_until(lambda: len(listed(client)) == 2)
    assert "no longer being followed" in client.get("/").text
    kafka.write(url, [line("c")], partition=0)
    with Follower(TopicFeed(kafka.topic(url)), store, said.append):
        wait_until(lambda: len(listed(client)) == 3)
    assert entry_of(client, "a")["alert"]["status"] == "closed"
    assert (source_of(client)["messages"], source_of(client)["skipped"]) == (4, {"not JSON": 1})
    assert "partition 0, offset 1" in said[0]
