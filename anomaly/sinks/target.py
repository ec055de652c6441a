"""Where alerts go, as people write it: a path, `-`, a topic or a URL, perhaps with `?format=`."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, cast
from urllib.parse import urlsplit

from anomaly.core.errors import AnomalyError
from anomaly.core.kafka import KafkaSettings, Topic, parse_topic
from anomaly.core.secret import Secret
from anomaly.sinks.formats import FORMATS, Format

_FORMAT = re.compile(r"[?&]format=([^?&/]*)$")
_SCHEME = re.compile(r"([A-Za-z][\w+.-]*)://")


@dataclass(frozen=True)
class Target:
    kind: Literal["stdout", "lines", "store", "kafka", "webhook"]
    place: str = field(repr=False)
    format: Format = "native"
    kafka: KafkaSettings | None = None
    authorization: Secret | None = None
    timeout_seconds: float = 5
    retries: int = 3

    def __str__(self) -> str:
        """Safe to log: of a webhook, only the host."""
        if self.kind == "webhook":
            parts = urlsplit(self.place)
            return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}"
        return "standard output" if self.kind == "stdout" else self.place

    @property
    def topic(self) -> Topic:
        return parse_topic(self.place, self.kafka)

    @property
    def path(self) -> Path | None:
        return Path(self.place) if self.kind in ("lines", "store") else None

    @property
    def identity(self) -> str:
        """The same for two spellings of one place."""
        return str(self.path.resolve()) if self.path else self.place


def parse_target(text: str, kafka: KafkaSettings | None = None) -> Target:
    """
    >>> target = parse_target("https://siem.example/hooks/s3cret?format=ocsf")
    >>> target.kind, target.format, str(target)
    ('webhook', 'ocsf', 'https://siem.example')
    """
    scheme = found[1].lower() if (found := _SCHEME.match(text)) else None
    is_webhook = scheme in ("http", "https")
    format: Format = "native"
    if suffix := _FORMAT.search(text):
        if suffix[1].lower() in FORMATS:
            text, format = text[: suffix.start()], cast(Format, suffix[1].lower())
        elif not is_webhook:  # a webhook may have a parameter of that name itself
            raise AnomalyError(f"{suffix[1]!r} is not an alert format; use {', '.join(FORMATS)}")
    if is_webhook:
        return Target("webhook", _checked_url(text), format)
    if scheme == "kafka":
        return Target("kafka", str(parse_topic(text, kafka)), format, kafka)
    if scheme or not text or "\0" in text:
        raise AnomalyError("alerts go to a file, -, kafka://HOST:PORT/TOPIC or an http(s):// URL")
    if not text.lower().endswith(".db"):
        return Target("stdout" if text == "-" else "lines", text, format)
    if format != "native":
        raise AnomalyError(f"{text}: the console's store holds native alerts only")
    return Target("store", text)


def _checked_url(url: str) -> str:
    try:
        parts = urlsplit(url)
        if parts.hostname and parts.port != 0:
            return url
    except ValueError:
        pass
    raise AnomalyError("the webhook's URL has no valid host and port")
