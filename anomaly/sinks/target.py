"""The table of sinks, and the parser of `--alerts`: a path, `-` or a URL, perhaps with `?format=`."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from pkgutil import resolve_name
from urllib.parse import urlsplit

from anomaly.core.errors import AnomalyError
from anomaly.core.kafka import KafkaSettings, Topic, parse_topic
from anomaly.core.secret import Secret
from anomaly.sinks.base import Sink
from anomaly.sinks.formats import FORMATS, check_format

# For each kind: a pattern for its targets, how an error describes them, and its class, which is imported
# only when it is used. The first pattern that matches wins.
SINKS = {
    "kafka": (r"kafka://.*", "kafka://HOST:PORT/TOPIC", "anomaly.sinks.kafka:KafkaSink"),
    "webhook": (r"https?://.*", "an http(s):// URL", "anomaly.sinks.webhook:WebhookSink"),
    "store": (r"(?![a-z][\w+.-]*://).*\.db", "a .db store", "anomaly.sinks.store:StoreSink"),
    "lines": (r"(?![a-z][\w+.-]*://).+", "a file, or -", "anomaly.sinks.lines:LinesSink"),
}

_FORMAT = re.compile(r"[?&]format=([^?&/]*)$")


@dataclass(frozen=True)
class Target:
    kind: str
    place: str = field(repr=False)
    format: str = "native"
    kafka: KafkaSettings | None = None
    live: bool = False  # a pipeline adds to what an earlier run sent, where a replay replaces it
    transactions: bool = True
    transactional_id: str | None = None
    authorization: Secret | None = None
    timeout_seconds: float = 5
    retries: int = 3

    def __str__(self) -> str:
        """Safe to log."""
        if self.sink.secret_url:
            parts = urlsplit(self.place)
            return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}"
        return "standard output" if self.place == "-" else self.place

    @property
    def sink(self) -> type[Sink]:
        return resolve_name(SINKS[self.kind][2])

    @property
    def is_remote(self) -> bool:
        return self.kind not in ("lines", "store")

    @property
    def topic(self) -> Topic:
        return parse_topic(self.place, self.kafka)

    @property
    def path(self) -> Path | None:
        return None if self.is_remote or self.place == "-" else Path(self.place)

    @property
    def identity(self) -> str:
        """The same for two spellings of one place."""
        return str(self.path.resolve()) if self.path else self.place

    def open(self, live: bool = False) -> Sink:
        return self.sink(replace(self, live=live))


def parse_target(text: str, kafka: KafkaSettings | None = None) -> Target:
    """
    >>> target = parse_target("https://siem.example/hooks/s3cret?format=ocsf")
    >>> target.kind, target.format, str(target)
    ('webhook', 'ocsf', 'https://siem.example')
    """
    place, format = text, "native"
    if suffix := _FORMAT.search(text):
        place, format = text[: suffix.start()], suffix[1].lower()
    kind = next((kind for kind, row in SINKS.items() if re.fullmatch(row[0], place, re.I | re.S)), None)
    if not kind or "\0" in text:
        raise AnomalyError(f"alerts go to {', '.join(row[1] for row in SINKS.values())}")
    if kind == "webhook" and format not in FORMATS:  # the receiver may have a parameter of that name
        place, format = text, "native"
    target = Target(kind, place, check_format(format), kafka)
    return target.sink.checked(target)
