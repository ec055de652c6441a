import json

import pytest

from anomaly.core.errors import AnomalyError
from anomaly.sinks.fan_out import FanOut
from scripts.kafka import free_ports
from tests.support.alerts import make_alert
from tests.support.kafka import PASSWORD, USERNAME

ALERTS = [make_alert(), make_alert(id="other"), make_alert(status="closed")]


def test_alerts_reach_a_new_topic_in_order_keyed_by_id(kafka):
    native, ecs = kafka.url(), kafka.url()
    with FanOut([native, f"{ecs}?format=ecs"]) as sinks:
        sinks.send(ALERTS)
    messages = kafka.read(native)
    assert [json.loads(each.value) for each in messages] == ALERTS
    assert [each.key.decode() for each in messages] == [alert["id"] for alert in ALERTS]
    assert [json.loads(each.value)["event"]["kind"] for each in kafka.read(ecs)] == [
        "alert",
        "alert",
        "event",
    ]


def test_an_unreachable_broker_leaves_the_other_sinks_whole(tmp_path):
    url = f"kafka://127.0.0.1:{free_ports(1)[0]}/alerts"
    with (
        pytest.raises(AnomalyError, match=f"{url}: cannot reach the broker: Connection refused"),
        FanOut([url, str(tmp_path / "alerts.jsonl")]) as sinks,
    ):
        sinks.send(ALERTS)
    assert len((tmp_path / "alerts.jsonl").read_text().splitlines()) == 3


def test_a_message_that_the_broker_does_not_take_is_a_failure(kafka):
    with pytest.raises(AnomalyError, match="MessageSizeTooLarge"), FanOut([kafka.url()]) as sinks:
        sinks.send([make_alert(summary="x" * 2_000_000)])


def log_in(monkeypatch, kafka, mechanism, password):
    values = {"CA_FILE": kafka.certificate, "SASL": mechanism, "USERNAME": USERNAME, "PASSWORD": password}
    for name, value in values.items():
        monkeypatch.setenv(f"ANOMALY_KAFKA_{name}", str(value))


@pytest.mark.parametrize("mechanism", ["plain", "SCRAM-SHA-256", "SCRAM-SHA-512"])
def test_sasl_over_tls_from_the_environment(kafka, monkeypatch, mechanism):
    log_in(monkeypatch, kafka, mechanism, PASSWORD)
    url = kafka.url(listener="SASL_SSL")
    with FanOut([url]) as sinks:
        sinks.send(ALERTS)
    assert len(kafka.read(url)) == 3


def test_a_wrong_password_is_named_as_the_cause_but_never_shown(kafka, monkeypatch, caplog):
    caplog.set_level("DEBUG")
    log_in(monkeypatch, kafka, "SCRAM-SHA-256", "mistyped-secret")
    with pytest.raises(AnomalyError, match=f"refused the SCRAM-SHA-256 login of {USERNAME}") as failure:
        FanOut([kafka.url(listener="SASL_SSL")])
    assert "sasl_plain_password" in caplog.text
    assert "mistyped-secret" not in str(failure.value) + caplog.text


def test_an_untrusted_certificate_is_refused(kafka, monkeypatch):
    monkeypatch.setenv("ANOMALY_KAFKA_TLS", "true")
    with pytest.raises(AnomalyError, match="certificate is not trusted"):
        FanOut([kafka.url(listener="SASL_SSL")])
