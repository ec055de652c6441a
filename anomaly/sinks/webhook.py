"""Alerts as HTTP POST requests, one each."""

import logging
import ssl
import time
from contextlib import suppress

import httpx

from anomaly.alerts.message import Alert
from anomaly.core.deadline import within
from anomaly.core.errors import AnomalyError
from anomaly.sinks.base import RefusedError, Sink, Target, message_key
from anomaly.sinks.formats import encode_alert

_ABOUT_THE_MESSAGE = {400, 409, 413, 422}
_FIRST_PAUSE_SECONDS = 0.25

for _library in ("httpx", "httpcore"):  # they log each URL, which may be the secret
    logging.getLogger(_library).setLevel(logging.WARNING)


class WebhookSink(Sink):
    """Follows no redirect, which would turn the POST into a GET and carry the credentials elsewhere."""

    batch_size, secret_url = 1, True
    settings = ("authorization", "timeout", "retries")

    def __init__(self, target: Target) -> None:
        super().__init__(target)
        try:  # httpx's default would trust its own list of authorities, and not the system's
            self._client = httpx.Client(verify=ssl.create_default_context(), timeout=target.timeout_seconds)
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
        for attempt in range(target.retries + 1):
            time.sleep(attempt and _FIRST_PAUSE_SECONDS * 2 ** (attempt - 1))
            try:  # httpx limits each read, but not a whole answer that trickles in
                response = within(target.timeout_seconds, lambda: self._post(alert))
            except (OSError, httpx.NetworkError, httpx.TimeoutException) as error:
                cause = str(error) or type(error).__name__
            except (httpx.HTTPError, ValueError) as error:
                cause = type(error).__name__  # its text may quote the URL or a header
            else:
                if response.is_success:
                    return
                cause = f"HTTP {response.status_code}"
                if response.status_code in _ABOUT_THE_MESSAGE:
                    raise RefusedError(f"{target}: {cause} for alert {alert['id']}")
        raise AnomalyError(f"{target}: {cause}")

    def close(self) -> None:
        self._client.close()

    def _post(self, alert: Alert) -> httpx.Response:
        url, body = httpx.URL(self._target.place), encode_alert(alert, self._target.format)
        headers = {"Content-Type": "application/json", "User-Agent": "anomaly"}
        headers["Idempotency-Key"] = message_key(alert)
        if secret := self._target.authorization:  # it takes the place of a login in the URL
            url, headers["Authorization"] = url.copy_with(userinfo=b""), secret.reveal()
        with self._client.stream("POST", url, content=body, headers=headers) as response:
            return response  # with its body unread, as that may be endless
