from dataclasses import replace
from types import SimpleNamespace

import pytest

from anomaly.core.errors import AnomalyError
from anomaly.sinks import webhook
from anomaly.sinks.fan_out import FanOut
from anomaly.sinks.target import parse_target
from tests.support.alerts import make_alert
from tests.support.webhook import HANG, receiver

ALERTS = [make_alert(), make_alert(status="closed")]


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    monkeypatch.setattr(webhook, "_FIRST_PAUSE_SECONDS", 0.001)


def test_it_retries_in_order_under_one_key():
    with receiver(500, 429) as hook, FanOut([hook.url.replace("//", "//me:p%40ss@") + "?é=1"]) as sinks:
        sinks.send(ALERTS)
    assert hook.taken == ALERTS
    assert [headers["Idempotency-Key"][-2:] for _, headers in hook.requests] == ["-0", "-0", "-0", "-2"]
    path, headers = hook.requests[0]
    assert (path, headers["Authorization"]) == ("/hook/s3cret-path?%C3%A9=1", "Basic bWU6cEBzcw==")


def test_it_waits_as_long_as_the_receiver_asks(monkeypatch):
    monkeypatch.setattr(webhook, "time", SimpleNamespace(sleep=(pauses := []).append))
    with receiver(429) as hook, FanOut([hook.url]) as sinks:
        hook.retry_after = "17"
        sinks.send(ALERTS[:1])
    assert (max(pauses), hook.taken) == (17, ALERTS[:1])


def test_sending_does_not_wait_for_the_receiver():
    with receiver(HANG) as hook:
        sink = FanOut([hook.url])
        sink.send(ALERTS)
        assert hook.taken == []
        hook.closing.set()
        sink.close()
    assert hook.taken == ALERTS


@pytest.mark.parametrize(
    ("status", "cause"), [(503, "HTTP 503"), (302, "HTTP 302"), (HANG, "no answer|timed out")]
)
def test_giving_up_says_how_much_was_lost_without_the_url(status, cause, monkeypatch):
    with receiver() as hook:
        hook.status = status
        timeout_seconds = 0.1 if status == HANG else 60
        target = replace(parse_target(hook.url), timeout_seconds=timeout_seconds, retries=1)
        monkeypatch.setattr("anomaly.sinks.fan_out.parse_target", lambda _: target)
        sink = FanOut([hook.url])
        sink.send(ALERTS)
        with pytest.raises(AnomalyError, match=f"({cause}).*2 of 2 messages were not delivered") as failure:
            sink.close()
    assert "s3cret" not in str(failure.value)
    assert len(hook.requests) <= 2


def test_a_refused_message_does_not_keep_back_the_next():
    with receiver(413) as hook, pytest.raises(AnomalyError, match="1 of 2"), FanOut([hook.url]) as sinks:
        sinks.send(ALERTS)
    assert hook.taken == ALERTS[1:]


def test_the_clients_own_log_never_shows_the_url(caplog):
    caplog.set_level("DEBUG")
    with receiver() as hook, FanOut([hook.url]) as sinks:
        sinks.send(ALERTS)
    assert hook.taken == ALERTS
    assert "s3cret" not in caplog.text


def test_a_proxy_from_the_environment_is_used(monkeypatch):
    with receiver() as proxy, receiver() as hook:
        monkeypatch.setenv("http_proxy", f"http://127.0.0.1:{proxy.server_port}")
        monkeypatch.setenv("no_proxy", "")
        with FanOut([hook.url]) as sinks:
            sinks.send(ALERTS)
    assert (proxy.taken, hook.taken) == (ALERTS, [])
