"""Notifications through Apprise: when an alert first matters, if it grows worse, and when it ends."""

import logging
import re
import time
from typing import Any

from anomaly.alerts.message import SEVERITIES, Alert
from anomaly.core.deadline import within
from anomaly.core.errors import AnomalyError
from anomaly.sinks.base import Sink, Target
from anomaly.sinks.notes import Note, digest_of, note_on
from anomaly.sinks.store_silences import silenced_in

BURST, SECONDS_EACH = 8, 20  # beyond so many at once, one notification so often, which is then a digest
_TYPES = {"low": "info", "medium": "warning", "high": "failure", "critical": "failure"}


class NotifySink(Sink):
    batch_size, secret_url, chooses = 1000, True, True
    settings = ("console", "timeout")

    def __init__(self, target: Target) -> None:
        super().__init__(target)
        self._service = _service(target.place)
        self._tokens, self._counted_at = float(BURST), time.monotonic()
        self._held: dict[str, Note] = {}  # by a replay, whose storm is told at its end

    @staticmethod
    def shown(url: str) -> str:
        """In many services the host is a token."""
        scheme = re.match(r"notify\+\w*(?=://)", url, re.I)
        return f"{scheme[0] if scheme else 'notify+'}://"

    @classmethod
    def checked(cls, target: Target) -> Target:
        if target.format != "native":
            raise AnomalyError(f"{target}: a notification is text for people, and has no format")
        _service(target.place)
        return target

    def pause_seconds(self) -> float:
        now = time.monotonic()
        self._tokens, self._counted_at = (
            min(self._tokens + (now - self._counted_at) / SECONDS_EACH, BURST),
            now,
        )
        return max(1 - self._tokens, 0) * SECONDS_EACH

    def send(self, alerts: list[Alert]) -> None:
        news, target = self._news_in(alerts), self._target
        self.pause_seconds()
        if len(news) <= max(self._tokens, target.live):
            for alert, note in news:
                self._notify(note)
                target.sent.note([alert])
            return
        latest = {alert["id"]: note for alert, note in news}
        if target.live:
            self._notify_of(list(latest.values()))
        else:
            self._held |= latest
        target.sent.note(alert for alert, _ in news)

    def close(self) -> None:
        held, self._held = self._held, {}
        if held:
            self._notify_of(list(held.values()))

    def _news_in(self, alerts: list[Alert]) -> list[tuple[Alert, Note]]:
        target, told, news = self._target, dict(self._target.sent.severities), []
        silenced = silenced_in(target.store, alerts) if target.store else [False] * len(alerts)
        for alert, is_silenced in zip(alerts, silenced, strict=True):
            before, is_closed = told.get(alert["id"]), alert["status"] == "closed"
            if before:
                is_worse = SEVERITIES.index(alert["severity"]) > SEVERITIES.index(before)
                is_news = is_closed or (is_worse and not is_silenced)
            else:
                is_news = (
                    target.wanted.passes(alert) and not is_silenced and alert["close_reason"] != "merged"
                )
            if is_news:
                news.append((alert, note_on(alert, bool(before), target.console)))
                told[alert["id"]] = alert["severity"]
        return news

    def _notify_of(self, notes: list[Note]) -> None:
        self._notify(notes[0] if len(notes) == 1 else digest_of(notes, self._target.console))

    def _notify(self, note: Note) -> None:
        kind = "success" if note.has_ended else _TYPES[note.severity]
        try:
            is_taken = within(
                self._target.timeout_seconds,
                lambda: self._service.notify(note.body, note.title, kind, "text"),
            )
        except TimeoutError as error:
            raise AnomalyError(f"{self._target}: {error}") from None
        if not is_taken:
            raise AnomalyError(f"{self._target}: the service cannot be reached, or refused the notification")
        self._tokens = max(self._tokens - 1, 0)


def _service(url: str) -> Any:
    try:
        import apprise
    except ImportError:
        raise AnomalyError(
            'notify+ needs the notify extra; in the checkout, run: pip install ".[notify]"'
        ) from None
    for library in map(logging.getLogger, ("apprise", "urllib3")):  # they log URLs and tokens
        library.handlers, library.propagate = [logging.NullHandler()], False
    service = apprise.Apprise()
    if not service.add(url.partition("+")[2]):
        raise AnomalyError(
            f"{NotifySink.shown(url)}: Apprise knows no such service, or a part of the URL is missing"
        )
    return service
