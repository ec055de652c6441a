import socket
import threading

import pytest
from kafka import KafkaAdminClient, KafkaProducer

from anomaly.core import kafka as module
from anomaly.core.errors import AnomalyError
from anomaly.core.kafka import KafkaSettings, connect, parse_topic
from tests.support.service import wait_for


def test_settings_from_the_environment_with_the_password_in_a_file(tmp_path, monkeypatch):
    (tmp_path / "password").write_text("hunter2\r\n")
    for name, value in {"SASL": "plain", "USERNAME": "me", "PASSWORD_FILE": tmp_path / "password"}.items():
        monkeypatch.setenv(f"ANOMALY_KAFKA_{name}", str(value))
    topic = parse_topic("kafka://one,two:9093/alerts")
    config = topic.librdkafka_config()
    assert (config["bootstrap.servers"], config["security.protocol"]) == (
        "one:9092,two:9093",
        "SASL_PLAINTEXT",
    )
    assert config["sasl.password"] == topic.python_config()["sasl_plain_password"] == "hunter2"
    assert "hunter2" not in repr(topic) + repr(topic.python_config())


@pytest.mark.parametrize(("name", "cause"), [("SASL", "_SASL: Input should be"), ("USERNAME", "go together")])
def test_a_bad_variable_is_named(monkeypatch, name, cause):
    monkeypatch.setenv(f"ANOMALY_KAFKA_{name}", "other")
    with pytest.raises(AnomalyError, match=cause):
        KafkaSettings.from_environment()


@pytest.mark.parametrize("client", [KafkaAdminClient, KafkaProducer])
def test_a_port_that_never_answers_is_a_failure_that_leaves_no_thread_behind(monkeypatch, client):
    """A service tries again every few seconds, perhaps for days."""
    monkeypatch.setattr(module, "CONNECT_SECONDS", 0.2)
    before = set(threading.enumerate())
    with socket.create_server(("127.0.0.1", 0)) as mute:
        topic = parse_topic(f"kafka://127.0.0.1:{mute.getsockname()[1]}/alerts", KafkaSettings())
        with pytest.raises(AnomalyError, match="no Kafka broker answers there"):
            connect(client, topic)
    assert wait_for(lambda: set(threading.enumerate()) <= before, seconds=10)
