"""/metrics, /healthz and /readyz over HTTP."""

import errno
import json
import logging
import socket
import threading
import time
from collections.abc import Callable, Iterator
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any, Self

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.metrics_core import Metric
from prometheus_client.registry import Collector

from anomaly.core.errors import AnomalyError
from anomaly.runtime.service.metrics import Status, metrics_of
from anomaly.runtime.service.origins import host_and_port

DEFAULT_ADDRESS = "127.0.0.1", 9464

_STUCK_SECONDS = 300  # longer than a first compile on a slow machine
_METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"

log = logging.getLogger(__name__)


class Monitor(Collector):
    """A context manager that serves whatever was last put in `status`."""

    def __init__(self, listen: str | None) -> None:
        self.status = Status(problems=["starting"])
        self.url: str | None = None
        self.other_failure: Callable[[], object] = lambda: None
        self._listen = listen
        self._server: _Server | None = None
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)

    def __enter__(self) -> Self:
        if self._listen != "off":
            self._server = self._bind()
            threading.Thread(
                target=self._server.serve_forever, args=[0.1], name="monitor", daemon=True
            ).start()
            host, port = self._server.socket.getsockname()[:2]
            self.url = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
            log.info(f"metrics are at {self.url}/metrics", extra={"event": "listening", "url": self.url})
        return self

    def __exit__(self, *_: object) -> None:
        if self._server:
            self._server.shutdown()
            self._server.server_close()

    def collect(self) -> Iterator[Metric]:
        return metrics_of(self.status)

    def answer(self, path: str) -> tuple[HTTPStatus, str, bytes]:
        if path == "/metrics":
            return HTTPStatus.OK, _METRICS_TYPE, generate_latest(self._registry)
        if path not in ("/healthz", "/readyz"):
            return HTTPStatus.NOT_FOUND, "text/plain", b"See /metrics, /healthz and /readyz.\n"
        status = self.status
        stuck = ["the engine is stuck"] if time.monotonic() - status.made_at > _STUCK_SECONDS else []
        problems = stuck + status.problems + [str(each) for each in [self.other_failure()] if each]
        ok = not (problems if path == "/readyz" else stuck)
        body = {"ok": ok, "problems": problems, "verdict": status.overview and status.overview["verdict"]}
        code = HTTPStatus.OK if ok else HTTPStatus.SERVICE_UNAVAILABLE
        return code, "application/json", json.dumps(body).encode() + b"\n"

    def _bind(self) -> "_Server":
        host, port = host_and_port(self._listen) if self._listen else DEFAULT_ADDRESS
        try:
            return _Server(host, port, self)
        except OSError as error:
            if self._listen or error.errno != errno.EADDRINUSE:
                raise AnomalyError(f"cannot serve metrics on {host}:{port}: {error.strerror}") from None
        log.warning(f"port {port} is taken; choose one with --listen", extra={"event": "port-taken"})
        return _Server(host, 0, self)


class _Server(ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True

    def __init__(self, host: str, port: int, monitor: Monitor) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self.monitor = monitor
        super().__init__((host, port), _Handler)

    def handle_error(self, *_: Any) -> None:
        log.debug("a request for metrics failed", extra={"event": "request-failed"})


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10

    def do_GET(self) -> None:
        code, content_type, body = self.server.monitor.answer(self.path.partition("?")[0])
        self.send_response(code)
        self.send_header("Content-Type", content_type)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_: Any) -> None:
        pass
