import json
from contextlib import closing

import pytest

from anomaly.core.errors import AnomalyError
from anomaly.runtime.service.pipeline import SinkSettings
from anomaly.sinks.base import Sink
from anomaly.sinks.fan_out import FanOut
from anomaly.sinks.formats import FORMATS, encode_alert
from anomaly.sinks.target import SINKS, parse_target
from tests.support.alerts import make_alert
from tests.support.commands import messages_in

ALERTS = [make_alert(), make_alert(status="update"), make_alert(status="closed")]
LINES = [encode_alert(alert) + b"\n" for alert in ALERTS]


def test_a_file_is_created_even_when_empty_and_replaced_unless_appending(tmp_path):
    path = tmp_path / "alerts.jsonl"
    for append, alerts, expected in ((False, [], 0), (False, ALERTS, 3), (True, ALERTS, 6), (False, [], 0)):
        with closing(parse_target(str(path)).open(live=append)) as sinks:
            sinks.send(alerts)
        assert len(messages_in(path)) == expected


def test_standard_output_and_a_format_for_each_sink(tmp_path, capfd):
    with FanOut(["-", f"{tmp_path}/findings?format=OCSF"]) as sinks:
        sinks.send(ALERTS)
    assert [json.loads(line) for line in capfd.readouterr().out.splitlines()] == ALERTS
    assert [each["activity_id"] for each in messages_in(tmp_path / "findings")] == [1, 2, 3]


def test_failing_sinks_leave_the_others_whole_and_are_all_named(tmp_path):
    targets = ["/dev/full", f"{tmp_path}/no/folder", f"{tmp_path}/whole"]
    with (
        pytest.raises(AnomalyError, match=r"No such file.*\n/dev/full: .*No space"),
        FanOut(targets) as sinks,
    ):
        sinks.send(ALERTS[:1])
        sinks.send(ALERTS[1:])
    assert messages_in(tmp_path / "whole") == ALERTS


@pytest.mark.parametrize(
    "target",
    [
        "kafka://host",
        "kafka://h/a b",
        "ftp://h/x",
        "a?format=leef",
        "",
        "http://",
        "http://h:0",
        "http://h:99999",
        "a.db?format=ecs",
    ],
)
def test_a_misspelt_target_touches_no_file(tmp_path, target):
    (tmp_path / "precious").write_text("kept")
    with pytest.raises(AnomalyError):
        FanOut([str(tmp_path / "precious"), target])
    assert (tmp_path / "precious").read_text() == "kept"


def test_a_webhook_keeps_its_own_parameters():
    assert parse_target("https://h/x?format=json").place == "https://h/x?format=json"
    assert parse_target("https://h/x?key=1&format=ecs").place == "https://h/x?key=1"


def test_a_rotated_file_is_begun_again(tmp_path):
    path = tmp_path / "alerts.jsonl"
    with FanOut([str(path)]) as sinks:
        sinks.send(ALERTS[:1])
        path.rename(tmp_path / "old")
        sinks.send(ALERTS[1:])
    assert (messages_in(tmp_path / "old"), messages_in(path)) == (ALERTS[:1], ALERTS[1:])


@pytest.mark.parametrize("before", [b"", b'{"earlier": 1}\n'])
@pytest.mark.parametrize(("whole", "torn"), [(0, 0), (0, 9), (1, 0), (1, 900), (2, -1), (3, 0)])
def test_resuming_after_a_write_was_cut_anywhere(tmp_path, before, whole, torn):
    path = tmp_path / "alerts.jsonl"
    path.write_bytes(before + b"".join(LINES[:whole]) + (LINES[whole][:torn] if torn else b""))
    sink = parse_target(str(path)).open(live=True)
    sink.send(ALERTS[sink.resume(ALERTS) :])
    sink.close()
    assert path.read_bytes() == before + b"".join(LINES)


def test_resuming_never_removes_what_another_wrote(tmp_path):
    (tmp_path / "log").write_bytes(b"a note")
    sink = parse_target(str(tmp_path / "log")).open(live=True)
    sink.send(ALERTS[sink.resume(ALERTS) :])
    sink.close()
    assert (tmp_path / "log").read_bytes() == b"a note\n" + b"".join(LINES)


class PagerSink(Sink):
    secret_url, pages = True, []

    def send(self, alerts):
        self.pages += [encode_alert(alert, self._target.format) for alert in alerts]


def test_a_sink_and_a_format_are_each_one_line_in_a_table(monkeypatch):
    monkeypatch.setitem(SINKS, "pager", (r"pager://.*", "pager://HOST", f"{__name__}:PagerSink"))
    monkeypatch.setitem(FORMATS, "brief", lambda alert: alert["status"])
    with FanOut(["pager://token@desk?format=brief"]) as replay_sinks:
        replay_sinks.send(ALERTS[:2])
    target = SinkSettings(to="pager://token@desk", format="brief").target()
    target.open(live=True).send(ALERTS[2:])
    assert (PagerSink.pages, str(target)) == ([b"open", b"update", b"closed"], "pager://desk")
