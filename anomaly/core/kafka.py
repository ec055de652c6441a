"""Kafka addresses and connection settings, for kafka-python and for librdkafka."""

import logging
import os
import re
import socket
import ssl
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import BeforeValidator, ValidationError, model_validator

from anomaly.core.deadline import within
from anomaly.core.errors import AnomalyError
from anomaly.core.secret import Secret
from anomaly.core.settings import Settings
from anomaly.core.tls import default_authorities, trusting_context

CONNECT_SECONDS = 4
REQUEST_SECONDS = 15

_SERVER = re.compile(r"(\[[0-9A-Fa-f:.]+\]|[\w.-]+)(?::(\d{1,5}))?", re.ASCII)
_TOPIC = re.compile(r"(?!\.\.?$)[A-Za-z0-9._-]{1,249}")
_REFUSAL = re.compile(r"Sasl\w*Error|broker_version=\(\d.*Connection lost")
_PREFIX = "ANOMALY_KAFKA_"

Mechanism = Annotated[
    Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"], BeforeValidator(lambda name: str(name).upper())
]


class KafkaSettings(Settings):
    tls: bool = False
    """Implied by `ca_file` and `cert_file`."""
    ca_file: Path | None = None
    """The authorities to trust, as PEM; by default the system's."""
    cert_file: Path | None = None
    key_file: Path | None = None
    key_password: Secret | None = None
    sasl: Mechanism | None = None
    username: str | None = None
    password: Secret | None = None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if len({self.sasl is None, self.username is None, self.password is None}) > 1:
            raise ValueError("sasl, username and password go together")
        if (self.key_file or self.key_password) and not self.cert_file:
            raise ValueError("a key needs its cert_file")
        return self

    @classmethod
    def from_environment(cls) -> Self:
        """Each setting from ANOMALY_KAFKA_<NAME>; a secret also from the file named in <NAME>_FILE."""
        values: dict[str, Any] = {}
        for name in cls.model_fields:
            variable = _PREFIX + name.upper()
            if os.environ.get(variable):
                values[name] = {"env": variable} if name.endswith("password") else os.environ[variable]
            elif name.endswith("password") and os.environ.get(f"{variable}_FILE"):
                values[name] = {"file": os.environ[f"{variable}_FILE"]}
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            mistake = error.errors()[0]
            name = str(mistake["loc"][0]).upper() if mistake["loc"] else "*"
            raise AnomalyError(f"{_PREFIX}{name}: {mistake['msg'].removeprefix('Value error, ')}") from None

    @property
    def protocol(self) -> str:
        transport = "SSL" if self.tls or self.ca_file or self.cert_file else "PLAINTEXT"
        return f"SASL_{transport}" if self.sasl else transport

    def tls_context(self) -> ssl.SSLContext | None:
        if not self.protocol.endswith("SSL"):
            return None
        reading = self.ca_file
        try:
            context = trusting_context(self.ca_file)
            if reading := self.cert_file:
                password = self.key_password.reveal() if self.key_password else ""
                context.load_cert_chain(reading, self.key_file, password)
        except OSError as error:
            raise AnomalyError(f"{reading}: cannot be used for TLS: {error.strerror}") from None
        return context


class Topic(NamedTuple):
    servers: tuple[str, ...]
    name: str
    settings: KafkaSettings

    def __str__(self) -> str:
        return f"kafka://{','.join(self.servers)}/{self.name}"

    def python_config(self) -> dict[str, Any]:
        """Keyword arguments that every client of kafka-python takes."""
        settings = self.settings
        return {
            "bootstrap_servers": list(self.servers),
            "client_id": "anomaly",
            "bootstrap_timeout_ms": CONNECT_SECONDS * 1000,
            "request_timeout_ms": REQUEST_SECONDS * 1000,
            "reconnect_backoff_max_ms": 1000,
            "security_protocol": settings.protocol,
            "ssl_context": settings.tls_context(),
            "sasl_mechanism": settings.sasl,
            "sasl_plain_username": settings.username,
            "sasl_plain_password": settings.password and _Masked(settings.password.reveal()),
        }

    def librdkafka_config(self) -> dict[str, str]:
        settings = self.settings
        config = {
            "bootstrap.servers": ",".join(self.servers),
            "client.id": "anomaly",
            "reconnect.backoff.max.ms": 1000,
            "security.protocol": settings.protocol,
            "ssl.ca.location": settings.ca_file
            or (default_authorities() if "SSL" in settings.protocol else None),
            "ssl.certificate.location": settings.cert_file,
            "ssl.key.location": settings.key_file or settings.cert_file,
            "ssl.key.password": settings.key_password and settings.key_password.reveal(),
            "sasl.mechanism": settings.sasl,
            "sasl.username": settings.username,
            "sasl.password": settings.password and settings.password.reveal(),
        }
        return {key: str(value) for key, value in config.items() if value is not None}


class ClientErrors:
    """librdkafka's `error_cb`. It retries by itself, so each kind of error is logged once a minute."""

    def __init__(self) -> None:
        self.last = ""
        self._logged_at: dict[int, float] = {}

    def __call__(self, error: Any) -> None:
        if error.name() == "_ALL_BROKERS_DOWN":  # it follows the error that says why
            return
        self.last = error.str()
        if time.monotonic() - self._logged_at.get(error.code(), -60) >= 60:
            self._logged_at[error.code()] = time.monotonic()
            logging.getLogger(__name__).warning(f"librdkafka: {self.last}", extra={"event": "kafka-error"})


def parse_topic(url: str, settings: KafkaSettings | None = None) -> Topic:
    """Without `settings`, they come from the environment. Errors do not repeat the URL: it may hold a secret.

    >>> str(parse_topic("kafka://one,[::1]:9093/alerts"))
    'kafka://one:9092,[::1]:9093/alerts'
    """
    scheme, _, rest = url.partition("://")
    if "@" in rest:
        raise AnomalyError(f"a Kafka URL takes no credentials; set {_PREFIX}SASL, _USERNAME and _PASSWORD")
    hosts, _, name = rest.partition("/")
    servers = []
    for host in hosts.split(","):
        match = _SERVER.fullmatch(host)
        if scheme.lower() != "kafka" or not match or not 0 < int(match[2] or 9092) < 65536 or not name:
            raise AnomalyError("write a topic as kafka://HOST:PORT/TOPIC")
        servers.append(f"{match[1]}:{match[2] or 9092}")
    return Topic(tuple(servers), check_topic_name(name), settings or KafkaSettings.from_environment())


def check_topic_name(name: str) -> str:
    if not _TOPIC.fullmatch(name):
        raise AnomalyError("a topic's name has up to 249 letters, digits, dots, underscores and hyphens")
    return name


@contextmanager
def kafka_errors(topic: Topic) -> Iterator[None]:
    """Turn whatever kafka-python raises into a message that names the topic."""
    from kafka.errors import KafkaError

    try:
        yield
    except (KafkaError, OSError) as error:
        raise AnomalyError(f"{topic}: {error}") from None


def connect(client: Any, topic: Topic, **config: Any) -> Any:
    """An instance of `client`, which is KafkaProducer, KafkaConsumer or KafkaAdminClient."""
    from kafka.errors import KafkaTimeoutError

    _knock(topic)
    logins, log = _LoginWatcher(), logging.getLogger("kafka.net")
    with kafka_errors(topic), ExitStack() as on_failure:

        def network(**settings: Any) -> Any:
            """A constructor that fails would leave this part's thread and sockets behind."""
            return on_failure.enter_context(closing(client.DEFAULT_CONFIG["kafka_client"](**settings)))

        log.addHandler(logins)
        try:
            config = topic.python_config() | config | {"kafka_client": network}
            connected = within(REQUEST_SECONDS, lambda: client(**config))
        except KafkaTimeoutError:
            raise AnomalyError(f"{topic}: {logins.cause(topic.settings)}") from None
        finally:
            log.removeHandler(logins)
        on_failure.pop_all()
    return connected


def open_consumer(topic: Topic, **config: Any) -> Any:
    """A KafkaConsumer of committed messages, whose caller keeps the offsets."""
    from kafka import KafkaConsumer

    config |= {"isolation_level": "read_committed", "auto_offset_reset": "earliest"}
    return connect(KafkaConsumer, topic, enable_auto_commit=False, allow_auto_create_topics=False, **config)


def ensure_topic(topic: Topic, partitions: int | None = None) -> None:
    """Create it if it is missing. Where that is not allowed, the first send says what is wrong."""
    from kafka import KafkaAdminClient, errors

    def create() -> None:
        with suppress(errors.TopicAlreadyExistsError, errors.AuthorizationError, errors.PolicyViolationError):
            admin.create_topics({topic.name: {"num_partitions": partitions or -1}}, wait_for_metadata=True)

    with closing(connect(KafkaAdminClient, topic)) as admin, kafka_errors(topic):
        within(REQUEST_SECONDS, create)


def check_rights(topic: Topic, *needed: str) -> None:
    """Logs in, and asks for operations such as READ. A topic that does not exist yet is taken on trust."""
    from kafka import KafkaAdminClient, errors

    with closing(connect(KafkaAdminClient, topic)) as admin, kafka_errors(topic):
        (found,) = within(REQUEST_SECONDS, lambda: admin.describe_topics([topic.name]))
    is_hidden = errors.for_code(found["error_code"]) is errors.TopicAuthorizationFailedError
    if is_hidden or (found["partitions"] and found.get("authorized_operations") is not None):
        granted = [] if is_hidden else found["authorized_operations"]
        if lacking := [operation for operation in needed if operation not in granted]:
            raise AnomalyError(f"{topic}: this user has no right to {' or '.join(lacking)} the topic")


class _LoginWatcher(logging.Handler):
    """kafka-python reports a refused login as a timeout, and gives the cause only to its log.

    If the refusal and the hang-up arrive together it logs just the latter, by a broker that had answered.
    """

    refused = False

    def emit(self, record: logging.LogRecord) -> None:
        self.refused |= bool(_REFUSAL.search(record.getMessage()))

    def cause(self, settings: KafkaSettings) -> str:
        if self.refused and settings.sasl:
            return f"the broker refused the {settings.sasl} login of {settings.username}"
        return f"no Kafka broker answers there with {settings.protocol}; check the TLS and SASL settings"


class _Masked(str):
    """kafka-python logs its whole configuration when debugging."""

    def __repr__(self) -> str:
        return "'***'"


def _knock(topic: Topic) -> None:
    """kafka-python would retry until its time is up, and then not say what was wrong."""
    context = topic.settings.tls_context()
    cause = ""
    for server in topic.servers:
        host, _, port = server.rpartition(":")
        try:
            with socket.create_connection((host.strip("[]"), int(port)), CONNECT_SECONDS) as connection:
                if context:
                    context.wrap_socket(connection, server_hostname=host.strip("[]")).close()
            return
        except ssl.SSLCertVerificationError as error:
            cause = f"its certificate is not trusted: {error.verify_message}"
        except ssl.SSLError as error:
            cause = f"the TLS handshake failed: {error.reason}"
        except (OSError, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or str(error)
    raise AnomalyError(f"{topic}: cannot reach the broker: {cause}")
