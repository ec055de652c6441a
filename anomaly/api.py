"""`anomaly replay` for notebooks and scripts."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import pandas as pd

from anomaly.alerts.message import Alert
from anomaly.alerts.overview import Overview
from anomaly.runtime.profile import load_profile
from anomaly.runtime.replay import Replay

Location = str | PathLike[str]

_TIMES = ("start", "detected_at", "end")
_COLUMNS = ("id", *_TIMES, "point", "metric", "kind", "severity", "observed", "expected", "unit", "summary")


@dataclass(frozen=True)
class Result:
    verdict: str
    """`judged`, `learning` or `no-data`. Only when `judged` do no alerts mean that nothing was found."""
    explanation: str
    alerts: pd.DataFrame = field(repr=False)
    """A row for each alert as it ended, with its likely `type`; `overflow` and `evidence` are dicts."""
    rates: pd.DataFrame = field(repr=False)
    """The total, or the first four rate series, over time: time, point, metric, unit, mean, peak."""
    talkers: pd.DataFrame = field(repr=False)
    """The ten busiest hosts in each direction: direction, address, bytes, packets, flows."""
    skipped: dict[str, int]
    """What was left out, by cause."""


def replay(
    inputs: Location | Iterable[Location],
    *,
    alerts: Location | Iterable[Location] = (),
    config: Location | None = None,
    reference: Location | None = None,
    slot: str | None = None,
    false_alarms: str | None = None,
    capacity: str | None = None,
    buffer: str | None = None,
    as_exports: bool = False,
) -> Result:
    """Judge captures, flow logs or rate series. The arguments are those of the command, such as `slot="1s"`.

    Raises `AnomalyError` for bad input, bad settings or a failed sink.
    """
    profile = load_profile(fspath(config) if config else None).updated(
        {
            "slot": slot,
            "detect.false_alarms": false_alarms,
            "link.capacity": capacity,
            "link.buffer": buffer,
            "input.read_as": "exports" if as_exports else None,
        }
    )
    run = Replay(_listed(inputs), profile, Path(reference) if reference else None)
    run.run(_listed(alerts))
    overview = run.overview()
    return Result(
        overview["verdict"],
        overview["explanation"],
        _alert_frame(run.alerts),
        _rate_frame(overview),
        _talker_frame(overview),
        _losses(overview),
    )


def _losses(overview: Overview) -> dict[str, int]:
    counts = dict(overview["dropped"])
    for tally in overview["inputs"]:
        for cause, count in tally["skipped"].items():
            counts[cause] = counts.get(cause, 0) + count
    return counts


def _listed(locations: Location | Iterable[Location]) -> list[str]:
    return [fspath(each) for each in ([locations] if isinstance(locations, str | PathLike) else locations)]


def _alert_frame(alerts: list[Alert]) -> pd.DataFrame:
    rows = [{**alert, "type": alert["evidence"]["type"]} for alert in alerts]
    frame = pd.DataFrame(rows, columns=[*_COLUMNS, "type", "close_reason", "overflow", "evidence"])
    return frame.assign(**{name: pd.to_datetime(frame[name], utc=True, format="ISO8601") for name in _TIMES})


def _rate_frame(overview: Overview) -> pd.DataFrame:
    rows: list[tuple[Any, ...]] = []
    for line in overview["timelines"]:
        times = pd.date_range(
            line["start"], periods=len(line["mean"]), freq=pd.Timedelta(seconds=line["step_seconds"])
        )
        series = line["point"], line["metric"], line["unit"]
        rows += [
            (time, *series, *values) for time, *values in zip(times, line["mean"], line["peak"], strict=True)
        ]
    frame = pd.DataFrame(rows, columns=["time", "point", "metric", "unit", "mean", "peak"])
    return frame.astype({"mean": float, "peak": float})


def _talker_frame(overview: Overview) -> pd.DataFrame:
    sides = ("to", overview["top_destinations"]), ("from", overview["top_sources"])
    rows = [{"direction": direction, **talker} for direction, talkers in sides for talker in talkers]
    return pd.DataFrame(rows, columns=["direction", "address", "bytes", "packets", "flows"])
