"""Notices when the service is blind, wholly or to one exporter, and opens and closes the alerts on that."""

import time
from collections import Counter, deque
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from anomaly.alerts.message import Alert, CloseReason
from anomaly.alerts.overview import Overview
from anomaly.alerts.trouble import Trouble, closing_of, opening_of
from anomaly.core.addresses import format_exporter
from anomaly.core.errors import AnomalyError
from anomaly.core.text import printable
from anomaly.core.units import DAY_SECONDS, format_duration, parse_time
from anomaly.ingest.records import Batch, Records
from anomaly.runtime.losses import losses_in
from anomaly.runtime.service.pipeline import OUTAGE_SECONDS

WINDOW_SECONDS = 10  # of losses
SUSTAINED_SECONDS = 3
_LEAST_LOST, _MOSTLY, _RECOVERED = 10, 0.5, 0.1
_MOST_EXPORTERS = 4096
_LEAST_REPORTS, _USUAL_PAUSES = 2, 4  # before an exporter is missed, and how many of its longest pauses
_RETIRED_SECONDS = DAY_SECONDS


def note_exporters(heard: dict[str, float], batch: Batch) -> None:
    """`heard` has the wall clock at each exporter's latest record."""
    if isinstance(batch.rows, Records) and len(column := batch.rows.exporter):
        for exporter in np.unique(column[np.append(True, column[1:] != column[:-1])]).tolist():
            name = f"exporter {format_exporter(exporter)}"
            if exporter and (name in heard or len(heard) < _MOST_EXPORTERS):
                heard[name] = time.time()


class InputFacts(NamedTuple):
    overview: Overview | None
    heard: Mapping[str, float]
    silent_after: float
    silent_seconds: float | None  # None while records come
    failure: AnomalyError | None


class _Pace(NamedTuple):
    heard_at: float
    reports: int = 1
    longest_pause: float = 0.0


class _Counted(NamedTuple):
    at: float
    judged: int
    lost: Counter[str]


class InputHealth:
    """The caller keeps the open alerts, by `key_of`, since they must outlast a crash."""

    def __init__(self, source: str) -> None:
        self._source = source
        self._paces: dict[str, _Pace] = {}
        self._counts: deque[_Counted] = deque()
        self._readable_at = self._sound_at = self._resumed_at = time.time()

    def review(self, facts: InputFacts, are_open: Mapping[str, Alert]) -> list[Alert]:
        now = time.time()
        judged, loss = self._losses(facts.overview, now)
        found = [loss, *self._silences(facts, now)]
        troubles = {f"{each.type} {each.point}": each for each in found if each}
        alerts = [opening_of(each, time.time_ns()) for key, each in troubles.items() if key not in are_open]
        for key, alert in are_open.items():
            if key not in troubles and (reason := self._ending(alert, facts, judged, now)):
                alerts.append(closing_of(alert, time.time_ns(), reason))
        return alerts

    def _ending(self, alert: Alert, facts: InputFacts, judged: float, now: float) -> CloseReason | None:
        """Only a sign of life ends one: after a restart, nothing is known yet."""
        point, opened_at = alert["point"], parse_time(alert["detected_at"]) / 1e9
        if alert["evidence"]["type"] == "data-loss":
            return "recovered" if judged > 1 - _RECOVERED else None
        if facts.heard.get(point, 0) > opened_at:
            return "recovered"
        return "accepted" if point != self._source and now - opened_at > _RETIRED_SECONDS else None

    def _silences(self, facts: InputFacts, now: float) -> list[Trouble]:
        source, shown = self._source, printable(self._source)
        self._readable_at = self._readable_at if facts.failure else now
        if facts.failure or facts.silent_seconds is not None:
            self._resumed_at = now
        if facts.failure and (seconds := now - self._readable_at) > OUTAGE_SECONDS:
            return [
                Trouble("silence", source, f"Nothing is judged: {printable(str(facts.failure))}.", seconds)
            ]
        if facts.silent_seconds is not None:
            lasted = format_duration(round(facts.silent_seconds))
            summary = f"Nothing has come from {shown} for {lasted}, so nothing is judged."
            return [Trouble("silence", source, summary, facts.silent_seconds)]
        found, latest = [], max(facts.heard.values(), default=0.0)
        for name in facts.heard.keys() - {source}:
            pace = self._pace_of(name, facts)
            seconds = latest - max(pace.heard_at, self._resumed_at)
            if pace.reports >= _LEAST_REPORTS and _patience(pace, facts) < seconds < _RETIRED_SECONDS:
                lasted = format_duration(round(seconds))
                summary = f"Nothing has come from {printable(name)} for {lasted}, while others go on."
                found.append(Trouble("silence", name, summary, seconds))
        return sorted(found)

    def _pace_of(self, name: str, facts: InputFacts) -> _Pace:
        heard_at = facts.heard[name]
        pace = self._paces.setdefault(name, _Pace(heard_at))
        if (pause := heard_at - pace.heard_at) > 0:
            is_usual = pause <= _patience(pace, facts) or pace.reports < _LEAST_REPORTS
            longest = max(pace.longest_pause, pause if is_usual else _patience(pace, facts) / 2)
            pace = self._paces[name] = _Pace(heard_at, pace.reports + 1, longest)
        return pace

    def _losses(self, overview: Overview | None, now: float) -> tuple[float, Trouble | None]:
        """Also the share of the window's records that were judged."""
        if not overview:
            return 0.0, None
        counts = self._counts
        judged = overview["counts"]["records"] - sum(overview["dropped"].values())
        counts.append(_Counted(now, judged, losses_in(overview)))
        while len(counts) > 2 and counts[1].at < now - WINDOW_SECONDS:
            counts.popleft()
        lost, judged = counts[-1].lost - counts[0].lost, max(judged - counts[0].judged, 0)
        seconds, total = max(now - counts[0].at, 1.0), lost.total() + judged
        if lost.total() < max(_LEAST_LOST, _MOSTLY * total):
            self._sound_at = now
        if now - self._sound_at < SUSTAINED_SECONDS:
            return judged / max(total, 1), None
        summary = (
            f"{lost.total() / total:.0%} of what comes from {printable(self._source)} is not judged. "
            f"The main cause: {lost.most_common(1)[0][0]}."
        )
        return 0.0, Trouble("data-loss", self._source, summary, seconds, judged / seconds, total / seconds)


def _patience(pace: _Pace, facts: InputFacts) -> float:
    return max(facts.silent_after, _USUAL_PAUSES * pace.longest_pause)


def key_of(alert: Alert) -> str:
    return f"{alert['evidence']['type']} {alert['point']}"


def follow_troubles(are_open: dict[str, Alert], messages: list[Alert]) -> None:
    for message in messages:
        if message["status"] == "closed":
            are_open.pop(key_of(message), None)
        else:
            are_open[key_of(message)] = message


def ended_with_the_input(are_open: Mapping[str, Alert]) -> list[Alert]:
    return [closing_of(alert, time.time_ns(), "end-of-input") for alert in are_open.values()]
