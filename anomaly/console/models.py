"""The request and response models of the API. The pages show the same."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, StringConstraints
from typing_extensions import TypedDict

from anomaly.alerts.message import Alert, Severity
from anomaly.alerts.overview import Overview
from anomaly.core.errors import AnomalyError
from anomaly.core.units import format_time

Triage = Literal["new", "acknowledged", "true-alert", "false-alert", "silenced", "superseded"]
Name = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=80)]
Note = Annotated[str, StringConstraints(strip_whitespace=True, max_length=4000)]

LARGEST_KEY = 2**63 - 1
DEFAULT_AUTHOR = "analyst"


class NotFound(AnomalyError):
    pass


class RequestModel(BaseModel):
    """A misspelt key is an error: ignoring it could widen a bulk action."""

    model_config = ConfigDict(extra="forbid", use_attribute_docstrings=True, allow_inf_nan=False)


def shown_time(time_us: int) -> str:
    return format_time(time_us * 1000)


class Entry(TypedDict):
    alert: Alert
    """The latest message, as every sink gives it."""
    triage: Triage
    assignee: str | None
    silence: int | None
    """The rule that keeps it silenced."""
    superseded: bool
    """A later replay of the same input did not raise it."""


class Event(TypedDict):
    at: str
    author: str | None
    """Null for the program itself."""
    action: str
    text: str


class Detail(Entry):
    history: list[Event]
    """Oldest first."""
    has_packets: bool
    """It comes from a replayed capture."""


class Listing(TypedDict):
    total: int
    """How many alerts meet the filter."""
    by_triage: dict[str, int]
    """The same for each triage, as if the filter named none."""
    by_severity: dict[str, int]
    change: int
    """The store's latest change; see `as_of`."""
    entries: list[Entry]


class Outcome(TypedDict):
    changed: int
    """How many alerts it altered."""
    change: int
    """The number by which to undo it."""


class Rule(TypedDict):
    id: int
    point: str | None
    """Null for any."""
    type: str | None
    """Null for any."""
    address: str | None
    """A host or network at one end of nearly all of the excess. Null for any."""
    port: int | None
    """Likewise."""
    severity: Severity
    """The highest that it covers."""
    reason: str
    author: str
    created_at: str
    starts_at: str
    expires_at: str
    status: Literal["active", "scheduled", "expired", "undone"]
    silenced: int
    """How many alerts it is keeping out of the queue."""


class Source(TypedDict):
    name: str
    messages: int
    skipped: dict[str, int]
    """By cause."""
    warnings: list[str]
    """Where each cause first occurred."""
    problem: str | None
    """Why it cannot be read just now."""


class Run(TypedDict):
    id: int
    mode: Literal["replay", "live", "follow"]
    names: list[str]
    """Of its inputs."""
    finished: bool
    heard_at: str
    """When it last wrote to the store."""
    data_at: str | None
    """When it last had new data, by the clock of its machine."""
    concern: str | None
    """Why the absence of alerts from it cannot be trusted."""
    overview: Overview | None
    source: Source | None
    """For a followed file or topic."""


class Packet(TypedDict):
    time: str
    bytes: int
    summary: str
    layers: str


class Changes(TypedDict):
    change: int
    """Differs whenever anything in the store does."""
