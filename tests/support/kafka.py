"""A real Kafka broker on free loopback ports, shared by the tests of a session."""

import datetime
import ipaddress
import signal
import time
import uuid
from contextlib import closing
from importlib.util import find_spec

import pytest

from anomaly.core.kafka import KafkaSettings, ensure_topic, parse_topic
from scripts.kafka import HOST, Broker, free_ports, missing_programs

USERNAME, PASSWORD = "analyst", "pw-7c1e5b0d9a"
NO_EXTRA = pytest.mark.skipif(not find_spec("confluent_kafka"), reason="the cluster extra is not installed")
CLIENTS = ["kafka-python", pytest.param("confluent-kafka", marks=NO_EXTRA)]
_LOGIN = "org.apache.kafka.common.security"


class Kafka(Broker):
    """`listeners` has the ports of PLAINTEXT, SSL (which wants a client certificate) and SASL_SSL."""

    def __init__(self, folder):
        folder.mkdir(parents=True, exist_ok=True)
        self.certificate = folder / "certificate.pem"  # self-signed, so also the authority
        self.key = folder / "key.pem"
        _write_certificate(self.certificate, self.key)
        (folder / "store.pem").write_bytes(self.key.read_bytes() + self.certificate.read_bytes())
        scram = [f"SCRAM-SHA-{bits}" for bits in (256, 512)]
        properties = {
            "auto.create.topics.enable": "false",
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": folder / "store.pem",
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": self.certificate,
            "listener.name.ssl.ssl.client.auth": "required",
            "sasl.enabled.mechanisms": ",".join(["PLAIN", *scram]),
            "listener.name.sasl_ssl.plain.sasl.jaas.config": (
                f'{_LOGIN}.plain.PlainLoginModule required user_{USERNAME}="{PASSWORD}";'
            ),
        }
        options = []
        for name in scram:
            properties[f"listener.name.sasl_ssl.{name.lower()}.sasl.jaas.config"] = (
                f"{_LOGIN}.scram.ScramLoginModule required;"
            )
            options += ["--add-scram", f"{name}=[name={USERNAME},password={PASSWORD}]"]
        ports = dict(zip(("PLAINTEXT", "SSL", "SASL_SSL"), free_ports(3), strict=True))
        super().__init__(folder, ports, properties, options)

    def url(self, partitions=None, listener="PLAINTEXT"):
        """The URL of a topic with a new name. It is created only if `partitions` is given."""
        name = f"topic-{uuid.uuid4().hex[:12]}"
        if partitions:
            ensure_topic(self.topic(name), partitions)
        return f"kafka://{HOST}:{self.listeners[listener]}/{name}"

    def topic(self, url):
        """The same topic, through the plain listener."""
        return parse_topic(f"kafka://{self.address}/{url.rpartition('/')[2]}", KafkaSettings())

    def write(self, url, values, partition=None):
        from anomaly.core.producer import Producer

        with closing(Producer(self.topic(url))) as producer:
            for value in values:
                producer.send(value, partition=partition)
            producer.confirm()

    def read(self, url, timeout_seconds=60):
        """Every committed message now on the topic, with `.key`, `.value` and `.partition`."""
        from kafka import KafkaConsumer, TopicPartition

        topic = self.topic(url)
        config = {"isolation_level": "read_committed", "auto_offset_reset": "earliest"}
        with KafkaConsumer(**topic.python_config(), **config, fetch_max_wait_ms=20) as consumer:
            partitions = [TopicPartition(topic.name, p) for p in consumer.partitions_for_topic(topic.name)]
            if not partitions:
                return []
            consumer.assign(partitions)
            ends = consumer.end_offsets(partitions)
            messages, deadline = [], time.monotonic() + timeout_seconds
            while any(consumer.position(each) < end for each, end in ends.items()):
                assert time.monotonic() < deadline, f"{url} could not be read to its end"
                messages += [message for part in consumer.poll(50).values() for message in part]
        return messages


def _write_certificate(certificate, key_path):
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec

    key, pem = ec.generate_private_key(ec.SECP256R1()), serialization.Encoding.PEM
    name = x509.Name.from_rfc4514_string("CN=test broker")
    now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=1)
    built = (
        x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
        .add_extension(x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address(HOST))]), False)
        .sign(key, hashes.SHA256())
    )
    certificate.write_bytes(built.public_bytes(pem))
    key_path.write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )


@pytest.fixture(scope="session")
def kafka(tmp_path_factory):
    """A test that stops it must start it again."""
    if missing := missing_programs():
        pytest.skip(f"a real Kafka broker needs Java 17 and Maven; not found: {', '.join(missing)}")
    broker = Kafka(tmp_path_factory.mktemp("kafka"))
    try:
        broker.start()
        yield broker
    finally:
        broker.stop(signal.SIGKILL)
