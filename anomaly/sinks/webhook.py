"""Alerts as HTTP POST requests, one each."""

import time
import urllib.request
from base64 import b64encode
from concurrent.futures import Future, ThreadPoolExecutor
from http.client import HTTPException
from typing import Any
from urllib.error import HTTPError, URLError
from urllib.parse import quote, unquote, urlsplit

from anomaly.alerts.message import Alert
from anomaly.core.deadline import within
from anomaly.core.errors import AnomalyError
from anomaly.sinks.base import Sink, message_key
from anomaly.sinks.formats import encode_alert
from anomaly.sinks.target import Target

_ABOUT_THE_MESSAGE = {400, 409, 413, 422}
_FIRST_PAUSE_SECONDS = 0.25
_URL_PUNCTUATION = "%/:=&?~+!$,;'@()*[]"


class RefusedError(AnomalyError):
    """The receiver will never take this message, though it may take the next."""


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """Following one would turn the POST into a GET, and carry the credentials elsewhere."""

    def redirect_request(self, *_: Any) -> None:
        return None


def post(target: Target, alert: Alert) -> None:
    """Tries `target.retries` more times. Errors name only the host, since the URL may be the secret."""
    for attempt in range(target.retries + 1):
        try:
            return within(target.timeout_seconds, lambda: _post_once(target, alert))
        except HTTPError as error:
            error.close()
            cause = f"HTTP {error.code}"
            if error.code in _ABOUT_THE_MESSAGE:
                raise RefusedError(f"{target}: {cause} for alert {alert['id']}") from None
        except OSError as error:
            reason = error.reason if isinstance(error, URLError) else error
            cause = getattr(reason, "strerror", None) or str(reason)
        except (HTTPException, ValueError) as error:
            cause = type(error).__name__  # its text may quote the URL or a header
        if attempt < target.retries:
            time.sleep(_FIRST_PAUSE_SECONDS * 2**attempt)
    raise AnomalyError(f"{target}: {cause}")


def _post_once(target: Target, alert: Alert) -> None:
    headers = {
        "Content-Type": "application/json",
        "User-Agent": "anomaly",
        "Idempotency-Key": message_key(alert),
    }
    parts = urlsplit(target.place)
    login, _, host = parts.netloc.rpartition("@")
    if target.authorization:
        headers["Authorization"] = target.authorization.reveal()
    elif login:
        headers["Authorization"] = f"Basic {b64encode(unquote(login).encode()).decode()}"
    path, query = (quote(part, _URL_PUNCTUATION) for part in (parts.path, parts.query))
    url = parts._replace(netloc=host, path=path, query=query).geturl()
    request = urllib.request.Request(url, encode_alert(alert, target.format), headers)
    urllib.request.build_opener(_NoRedirects).open(request, timeout=target.timeout_seconds).close()


class WebhookSink(Sink):
    """Posts from a thread of its own, in order. Once the receiver is given up on, the rest are not tried."""

    def __init__(self, target: Target) -> None:
        self._target = target
        self._thread = ThreadPoolExecutor(1, "webhook")
        self._posts: list[Future[None]] = []
        self._failure: AnomalyError | None = None
        self._undelivered = 0

    def send(self, alerts: list[Alert]) -> None:
        self._posts += [self._thread.submit(self._post, alert) for alert in alerts]

    def close(self) -> None:
        try:
            for each in self._posts:
                each.result()
        finally:
            self._thread.shutdown(wait=False, cancel_futures=True)
        if self._failure:
            raise AnomalyError(
                f"{self._failure}; {self._undelivered} of {len(self._posts)} messages were not delivered"
            )

    def _post(self, alert: Alert) -> None:
        if self._failure and not isinstance(self._failure, RefusedError):
            self._undelivered += 1
            return
        try:
            post(self._target, alert)
        except AnomalyError as error:
            self._failure = error
            self._undelivered += 1
