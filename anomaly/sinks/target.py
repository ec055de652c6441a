"""The table of sinks, and the parser of `--alerts`: a path, `-` or a URL, perhaps with `?format=`."""

import re
from dataclasses import replace
from pkgutil import resolve_name
from urllib.parse import unquote_plus

from pydantic import ValidationError

from anomaly.core.errors import AnomalyError
from anomaly.core.kafka import KafkaSettings
from anomaly.sinks.base import Target
from anomaly.sinks.formats import FORMATS, check_format
from anomaly.sinks.wanted import Wanted

_NO_URL = r"(?![a-z][\w+.-]*://|[a-z][a-z+]+:)"
# For each kind: a pattern for its targets, how an error describes them, and its class, which is imported
# only when it is used. The first pattern that matches wins.
SINKS = {
    "kafka": (r"kafka://.*", "kafka://HOST:PORT/TOPIC", "anomaly.sinks.kafka:KafkaSink"),
    "webhook": (r"https?://.*", "an http(s):// URL", "anomaly.sinks.webhook:WebhookSink"),
    "notify": (r"notify\+.*", "notify+URL, such as notify+mailto://", "anomaly.sinks.notify:NotifySink"),
    "syslog": (r"syslog(\+(udp|tcp|tls))?://.*", "syslog://HOST:PORT", "anomaly.sinks.syslog:SyslogSink"),
    "store": (_NO_URL + r".*\.db", "a .db store", "anomaly.sinks.store:StoreSink"),
    "lines": (
        _NO_URL + ".+",
        "a file (./NAME if it looks like a URL), or -",
        "anomaly.sinks.lines:LinesSink",
    ),
}
_OURS = ("format", "console", *Wanted.model_fields)


def parse_target(text: str, kafka: KafkaSettings | None = None) -> Target:
    """
    >>> target = parse_target("https://siem.example/hooks/s3cret?format=ocsf&min_severity=high")
    >>> target.kind, target.format, target.wanted.min_severity, str(target)
    ('webhook', 'ocsf', 'high', 'https://siem.example')
    """
    place, options = _without_options(text)
    kind = next((kind for kind, row in SINKS.items() if re.fullmatch(row[0], place, re.I | re.S)), None)
    if not kind or "\0" in text:
        raise AnomalyError(f"alerts go to {', '.join(row[1] for row in SINKS.values())}")
    format, console = check_format(options.pop("format", "native").lower()), options.pop("console", None)
    target = Target(kind, resolve_name(SINKS[kind][2]), place, format, kafka, wanted=_wanted(options))
    return target.sink.checked(replace(target, console=console or target.console))


def with_store(targets: list[Target]) -> list[Target]:
    """The silences of the first store among them hold for all notifications."""
    store = next((target.path for target in targets if target.kind == "store"), None)
    return [replace(target, store=store) for target in targets]


def _without_options(text: str) -> tuple[str, dict[str, str]]:
    """A receiver may have a `format` of its own, which is left to it."""
    start, _, query = text.rpartition("?")
    options, kept = {}, []
    for pair in query.split("&") if start else ():
        key, _, value = pair.partition("=")
        is_theirs = (
            key == "format" and re.match(r"https?:|notify\+", text, re.I) and value.lower() not in FORMATS
        )
        if key in _OURS and "=" in pair and not is_theirs:
            options[key] = unquote_plus(value)
        else:
            kept.append(pair)
    return (start + f"?{'&'.join(kept)}" * bool(kept) if options else text), options


def _wanted(options: dict[str, str]) -> Wanted:
    try:
        return Wanted.model_validate(
            {k: v.lower() if k == "min_severity" else v.split(",") for k, v in options.items()}
        )
    except ValidationError as error:
        mistake = error.errors()[0]
        raise AnomalyError(f"{mistake['loc'][0]}: {mistake['msg'].replace('Input', 'it', 1)}") from None
