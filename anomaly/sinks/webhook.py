"""Alerts as HTTP POST requests, one each."""

import logging
import re
import time
from contextlib import suppress
from email.utils import parsedate_to_datetime
from functools import partial
from urllib.parse import unquote

import httpx

from anomaly.alerts.message import Alert
from anomaly.core.deadline import within
from anomaly.core.errors import AnomalyError
from anomaly.core.tls import trusting_context
from anomaly.sinks.base import BusyError, RefusedError, Sink, Target, message_key
from anomaly.sinks.formats import encode_alert

_ABOUT_THE_MOMENT = {408, 425, 429}  # any other 4xx may be about the message
_FIRST_PAUSE_SECONDS = 0.25
_LONGEST_QUICK_WAIT, _LONGEST_WAIT = 60, 3600  # seconds that Retry-After can ask for
_SHOWN_BYTES = 200
_LEAST_SECRET = 4  # characters

for _library in ("httpx", "httpcore"):  # they log each URL, which may be the secret
    logging.getLogger(_library).setLevel(logging.WARNING)


class WebhookSink(Sink):
    """Follows no redirect, which would turn the POST into a GET and carry the credentials elsewhere."""

    batch_size, secret_url = 1, True
    settings = ("authorization", "headers", "timeout", "retries")

    def __init__(self, target: Target) -> None:
        super().__init__(target)
        try:  # httpx's default would trust its own list of authorities, and not the system's
            self._client = httpx.Client(verify=trusting_context())
        except (ValueError, ImportError, httpx.InvalidURL):
            raise AnomalyError(f"{target}: HTTPS_PROXY or another proxy variable cannot be used") from None

    @classmethod
    def checked(cls, target: Target) -> Target:
        with suppress(httpx.InvalidURL, ValueError):
            url = httpx.URL(target.place)
            if url.host and (url.port is None or 0 < url.port < 1 << 16) and str(target):
                return target
        raise AnomalyError("the webhook's URL has no valid host and port")

    def send(self, alerts: list[Alert]) -> None:
        (alert,), target = alerts, self._target
        pause, seconds, asked = 0.0, target.timeout_seconds, 0.0
        for attempt in range(target.retries + 1):
            time.sleep(pause)
            pause, asked = _FIRST_PAUSE_SECONDS * 2**attempt, 0.0
            try:  # httpx limits each read, but not a whole answer that trickles in
                response, answer = within(seconds, partial(self._post, alert, seconds))
            except (OSError, httpx.NetworkError, httpx.TimeoutException) as error:
                cause = str(error) or type(error).__name__
                seconds *= 1 + isinstance(error, TimeoutError | httpx.TimeoutException)  # it may only be slow
            except (httpx.HTTPError, ValueError) as error:
                cause = type(error).__name__  # its text may quote the URL or a header
            else:
                if response.is_success:
                    return
                cause = f"HTTP {response.status_code}" + f" {answer!r}" * bool(answer)
                if response.is_client_error and response.status_code not in _ABOUT_THE_MOMENT:
                    raise RefusedError(f"{target}: {cause} for alert {alert['id']}")
                pause = max(pause, asked := _retry_after(response))
                if asked > _LONGEST_QUICK_WAIT:
                    break
        raise BusyError(f"{target}: {cause}", asked)

    def close(self) -> None:
        self._client.close()

    def _post(self, alert: Alert, seconds: float) -> tuple[httpx.Response, str]:
        """Also the start of an answer that says no."""
        target, url = self._target, httpx.URL(self._target.place)
        kind = "text/plain; charset=utf-8" if target.format == "cef" else "application/json"
        headers = httpx.Headers(
            {"Content-Type": kind, "User-Agent": "anomaly", "Idempotency-Key": message_key(alert)}
        )
        given = {name: value if isinstance(value, str) else value.reveal() for name, value in target.headers}
        if target.authorization:
            given["Authorization"] = target.authorization.reveal()
        headers.update(given)
        if "Authorization" in headers:  # it takes the place of a login in the URL
            url = url.copy_with(userinfo=b"")
        body = encode_alert(alert, target.format)
        with self._client.stream("POST", url, content=body, headers=headers, timeout=seconds) as response:
            answer = b""
            if not response.is_success:
                with suppress(httpx.HTTPError):
                    answer = next(response.iter_bytes(), b"")[: 4 * _SHOWN_BYTES]  # the rest may be endless
        return response, _without_secrets(answer, [target.place.partition("://")[2], *given.values()])


def _without_secrets(answer: bytes, secrets: list[str]) -> str:
    """A receiver may quote the request."""
    text = " ".join(answer.decode(errors="replace").split())
    words = {
        word for each in secrets for form in (each, unquote(each)) for word in re.split(r"[/?&=:@\s]", form)
    }
    for word in sorted((word for word in words if len(word) >= _LEAST_SECRET), key=len, reverse=True):
        text = text.replace(word, "***")
    return text[:_SHOWN_BYTES]


def _retry_after(response: httpx.Response) -> float:
    text = response.headers.get("Retry-After", "").strip()
    with suppress(ValueError, OverflowError):
        seconds = int(text) if text.isdecimal() else parsedate_to_datetime(text).timestamp() - time.time()
        return min(max(seconds, 0), _LONGEST_WAIT)
    return 0.0
