"""Webhooks, metrics and health of a running service. No broker is needed."""

import json
import signal
import socket

import pytest

from anomaly.core.errors import AnomalyError
from anomaly.runtime.service import monitor
from anomaly.runtime.service.metrics import Status
from anomaly.runtime.service.precompile import precompile
from tests.support.commands import write_capture
from tests.support.records import merged
from tests.support.service import in_file, traffic
from tests.support.webhook import HANG, receiver


def test_a_hanging_webhook_stalls_nothing_and_gets_its_alerts_after_a_restart(launch, tmp_path):
    write_capture(tmp_path / "c.pcap", merged(*(batch.rows for batch in traffic())))
    (tmp_path / "p.toml").write_text("""
        state = "state"
        source = { from = "c.pcap" }
        monitor = { log_level = "debug" }
        [[sinks]]
        to = { env = "HOOK" }
        authorization = { env = "TOKEN" }
        timeout = "10min"
        retries = 0
        [[sinks]]
        to = "alerts.jsonl"
    """)
    with receiver(200, 503, HANG) as hook:
        env = {"HOOK": hook.url, "TOKEN": "Bearer s3cret-token"}
        first = launch("run", "p.toml", env=env)
        first.wait_for("summary")
        first.wait_until(lambda: len(hook.requests) == 3 and first.metric("anomaly_sink_failures_total") == 1)
        sent = first.metric("anomaly_alerts_total")
        first.wait_until(lambda: len(in_file(tmp_path / "alerts.jsonl")) == sent > 2)
        name = first.wait_for("sink-failed")["sink"]
        assert name == f"http://127.0.0.1:{hook.server_port}"
        assert first.metric("anomaly_sink_waiting_messages", sink=name) == sent - 1
        assert first.metric("anomaly_points") > 1
        metrics, (ready, problems) = first.get("/metrics")[1], first.get("/readyz")
        assert (ready, first.get("/healthz")[0], first.get("/other")[0]) == (503, 200, 404)
        first.end(signal.SIGKILL)

        hook.script = [403, 200, 403]  # refused again after a later one was taken
        second = launch("run", "p.toml", env=env).end()
    before, _refused, *after = in_file(tmp_path / "alerts.jsonl")
    assert hook.taken == [before, *after]
    assert len(second.events("message-refused")) == 1
    assert hook.requests[-1][1]["Authorization"] == "Bearer s3cret-token"
    assert "anomaly_solver_failures_total" in metrics
    stored = b"".join(path.read_bytes() for path in (tmp_path / "state").iterdir())
    assert "s3cret" not in first.output + second.output + metrics + problems + str(stored)
    assert all(
        {"time", "level", "event", "message"} <= json.loads(line).keys()
        for line in second.output.splitlines()
    )


def test_an_input_that_cannot_be_read_is_named(launch, tmp_path):
    (tmp_path / "notes.txt").write_text("not traffic\n")
    assert "notes.txt" in launch("run", "--from", "notes.txt").end(status=1).output.splitlines()[-1]


def test_the_default_port_gives_way_but_a_chosen_one_does_not(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert monitor.DEFAULT_ADDRESS[0] == "127.0.0.1"
        monkeypatch.setattr(monitor, "DEFAULT_ADDRESS", ("127.0.0.1", port))
        with monitor.Monitor(None) as served:
            assert served.url.startswith("http://127.0.0.1:")
            assert not served.url.endswith(f":{port}")
        with pytest.raises(AnomalyError, match="cannot serve metrics"), monitor.Monitor(f"127.0.0.1:{port}"):
            pass


def test_an_engine_that_has_stopped_turning_is_unhealthy():
    served = monitor.Monitor("off")
    served.status = Status()
    assert served.answer("/readyz")[0] == 200
    served.status = Status(made_at=served.status.made_at - 1000)
    assert served.answer("/healthz")[0] == 503


def test_precompiling_goes_as_far_as_an_alert():
    assert precompile()[0]["status"] == "open"
