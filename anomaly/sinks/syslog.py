"""Alerts as syslog messages (RFC 5424), over UDP, or with their length first over TCP or TLS."""

import os
import re
import select
import socket
import ssl
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from urllib.parse import parse_qs, urlsplit

import orjson

from anomaly.alerts.formats.ecs import without_arrays
from anomaly.alerts.message import Alert
from anomaly.core.errors import AnomalyError
from anomaly.core.tls import trusting_context
from anomaly.core.units import format_time, parse_time
from anomaly.sinks.base import Sink, Target
from anomaly.sinks.formats import encode_alert

_PORTS = {"udp": 514, "tcp": 514, "tls": 6514}
_LOCAL_0 = 16
_SEVERITY = {"low": 5, "medium": 4, "high": 3, "critical": 2}
_LONGEST = 7800  # bytes of content; rsyslog cuts a message at 8 kB
_BULKY = (
    "related",
    "selection",
    "filters",
    "answered",
    "blocking",
    "source_ports",
    "destination_ports",
    "sources",
)


class SyslogSink(Sink):
    settings = ("timeout",)

    def __init__(self, target: Target) -> None:
        super().__init__(target)
        self._transport, host, port = _parts(target.place)
        self._address = host, port
        self._host = re.sub("[^!-~]", "", socket.gethostname())[:255] or "-"
        with self._errors():
            self._socket = self._connect()

    @classmethod
    def checked(cls, target: Target) -> Target:
        transport, host, port = _parts(target.place)
        scheme = "syslog" if transport == "udp" else f"syslog+{transport}"
        return replace(target, place=f"{scheme}://{f'[{host}]' if ':' in host else host}:{port}")

    def send(self, alerts: list[Alert]) -> None:
        with self._errors():
            if self._transport != "udp" and self._has_ended():
                self._socket.close()
                self._socket = self._connect()
            for message in map(self._message, alerts):
                self._socket.sendall(
                    message if self._transport == "udp" else b"%d %b" % (len(message), message)
                )

    def close(self) -> None:
        if isinstance(self._socket, ssl.SSLSocket):
            with suppress(OSError):  # closing with a session ticket unread would reset the connection
                self._socket.settimeout(1)
                self._socket.unwrap()
        self._socket.close()

    def _connect(self) -> socket.socket:
        if self._transport == "udp":
            family, kind, _, _, address = socket.getaddrinfo(*self._address, type=socket.SOCK_DGRAM)[0]
            datagrams = socket.socket(family, kind)
            datagrams.connect(address)
            return datagrams
        stream = socket.create_connection(self._address, self._target.timeout_seconds)
        if self._transport == "tls":
            return trusting_context().wrap_socket(stream, server_hostname=self._address[0])
        return stream

    def _has_ended(self) -> bool:
        """A first write to a receiver that has restarted would succeed, and be lost."""
        if not select.select([self._socket], [], [], 0)[0]:
            return False
        self._socket.setblocking(False)
        try:
            return not self._socket.recv(4096)
        except OSError as error:
            return not isinstance(error, ssl.SSLWantReadError)
        finally:
            self._socket.settimeout(self._target.timeout_seconds)

    def _message(self, alert: Alert) -> bytes:
        time = format_time(parse_time(alert["updated_at"]) // 1000 * 1000)
        priority = 8 * _LOCAL_0 + _SEVERITY[alert["severity"]]
        header = f"<{priority}>1 {time} {self._host} anomaly {os.getpid()} {alert['status']} - "
        return header.encode() + self._content(alert)

    def _content(self, alert: Alert) -> bytes:
        if self._target.format != "native":
            return encode_alert(alert, self._target.format)
        short = without_arrays(alert)
        for key in _BULKY:
            if len(orjson.dumps(short)) > _LONGEST:
                short["evidence"].pop(key, None)
        return orjson.dumps(short)

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except (OSError, UnicodeError) as error:
            raise AnomalyError(f"{self._target}: {getattr(error, 'strerror', None) or error}") from None


def _parts(url: str) -> tuple[str, str, int]:
    with suppress(ValueError):
        parts = urlsplit(url)
        options = parse_qs(parts.query)
        transport = options.pop("transport", [parts.scheme.partition("+")[2] or "udp"])[0].lower()
        if (
            parts.hostname
            and transport in _PORTS
            and not (options or parts.path.strip("/") or parts.username)
        ):
            return transport, parts.hostname, parts.port or _PORTS[transport]
    raise AnomalyError("write syslog://HOST:PORT for UDP, or syslog+tcp:// or syslog+tls://")
