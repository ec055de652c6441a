"""What a run has seen so far: for the terminal, the report, the console's health page and metrics."""

from typing import Any, Literal, NotRequired

from typing_extensions import TypedDict

from anomaly.alerts.message import Alert


class PointStatus(TypedDict):
    point: str
    role: str  # total, named, host or prefix
    learning: bool
    last_seen: str
    rates: dict[str, float]  # the mean since it was found, by metric, in each one's unit
    latest: NotRequired[dict[str, list[float]]]  # observed and expected; of the total and named points


class Talker(TypedDict):
    address: str
    bytes: float
    packets: float
    flows: float


class Timeline(TypedDict):
    """The total (with rate series, the first few points) over the run, in at most 1,024 steps."""

    point: str
    metric: str
    unit: str
    start: str
    step_seconds: float
    mean: list[float | None]
    peak: list[float | None]


class Overview(TypedDict):
    verdict: Literal["no-data", "learning", "judged"]  # only "judged" lets "no alerts" mean "nothing found"
    explanation: str  # the verdict as a sentence, with what to do if there is none
    first: str | None
    last: str | None
    judged_from: str | None
    slot_seconds: float | None
    false_alarms_per_week: float
    inputs: list[dict[str, Any]]  # Tally.as_json of each
    captures: list[str]  # absolute paths of the capture files that were replayed
    history: NotRequired[str]  # the absolute path of the folder in which the traffic is kept
    counts: dict[str, int]  # records, slots, judged_slots, points, learning_points, alerts, silenced, ...
    dropped: dict[str, int]  # what the engine left out, by cause
    notices: list[str]  # such as gaps in the data
    points: list[PointStatus]  # the total, named points, and the busiest of the rest
    top_sources: list[Talker]
    top_destinations: list[Talker]
    timelines: list[Timeline]
    inside: NotRequired[list[str]]  # our networks, as stated or inferred
    checks: NotRequired[dict[str, str | None]]  # by check: None if it ran, or else what it needed
    problems: NotRequired[list[str]]  # of a service: why it is not ready
    silenced: NotRequired[list[Alert]]  # ended of late, and kept by the profile from every sink but the store
    enrich: NotRequired[dict[str, Any]]  # the profile's files of enrichment, for the console
