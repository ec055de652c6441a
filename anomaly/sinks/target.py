"""The table of sinks, and the parser of `--alerts`: a path, `-` or a URL, perhaps with `?format=`."""

import re
from pkgutil import resolve_name

from anomaly.core.errors import AnomalyError
from anomaly.core.kafka import KafkaSettings
from anomaly.sinks.base import Target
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
    target = Target(kind, resolve_name(SINKS[kind][2]), place, check_format(format), kafka)
    return target.sink.checked(target)
