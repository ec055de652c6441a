from dataclasses import replace

import pytest

from anomaly.core.errors import AnomalyError
from anomaly.sinks import webhook
from anomaly.sinks.target import parse_target
from anomaly.sinks.targets import open_sinks
from tests.support.alerts import make_alert
from tests.support.webhook import HANG, receiver

ALERTS = [make_alert(), make_alert(status="closed")]


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    monkeypatch.setattr(webhook, "_FIRST_PAUSE_SECONDS", 0.001)


def test_it_retries_in_order_under_one_key():
    with receiver(500, 429) as hook, open_sinks([hook.url.replace("//", "//me:p%40ss@") + "?é=1"]) as sinks:
        sinks.send(ALERTS)
    assert hook.taken == ALERTS
    assert [headers["Idempotency-Key"][-2:] for _, headers in hook.requests] == ["-0", "-0", "-0", "-2"]
    path, headers = hook.requests[0]
    assert (path, headers["Authorization"]) == ("/hook/s3cret-path?%C3%A9=1", "Basic bWU6cEBzcw==")


def test_sending_does_not_wait_for_the_receiver():
    with receiver(HANG) as hook:
        sink = webhook.WebhookSink(replace(parse_target(hook.url), timeout_seconds=60))
        sink.send(ALERTS)
        assert hook.taken == []
        hook.closing.set()
        sink.close()
    assert hook.taken == ALERTS


@pytest.mark.parametrize(
    ("status", "cause"), [(503, "HTTP 503"), (302, "HTTP 302"), (HANG, "no answer|timed out")]
)
def test_giving_up_says_how_much_was_lost_without_the_url(status, cause):
    with receiver() as hook:
        hook.status = status
        timeout_seconds = 0.1 if status == HANG else 60
        sink = webhook.WebhookSink(
            replace(parse_target(hook.url), timeout_seconds=timeout_seconds, retries=1)
        )
        sink.send(ALERTS)
        with pytest.raises(AnomalyError, match=f"({cause}).*2 of 2 messages were not delivered") as failure:
            sink.close()
    assert "s3cret" not in str(failure.value)
    assert len(hook.requests) <= 2


def test_a_refused_message_does_not_keep_back_the_next():
    with receiver(413) as hook, pytest.raises(AnomalyError, match="1 of 2"), open_sinks([hook.url]) as sinks:
        sinks.send(ALERTS)
    assert hook.taken == ALERTS[1:]
