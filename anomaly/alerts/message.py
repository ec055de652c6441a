"""The alert message. The published JSON Schema is generated from these types."""

from typing import Literal

from typing_extensions import TypedDict

SCHEMA_VERSION = 1

Status = Literal["open", "update", "closed"]
AlertKind = Literal["surge", "drop", "pattern", "capacity"]
CloseReason = Literal["recovered", "accepted", "merged", "no-data", "end-of-input"]
Severity = Literal["low", "medium", "high", "critical"]
AlertType = Literal[
    "syn-flood",
    "reflection",
    "udp-flood",
    "icmp-flood",
    "tcp-flood",
    "fragment-flood",
    "connection-flood",
    "flood",
    "scan",
    "brute-force",
    "bulk-transfer",
    "outage",
    "rhythm",
    "congestion",
    "unknown",
]
SEVERITIES: tuple[Severity, ...] = ("low", "medium", "high", "critical")


class Queue(TypedDict):
    buffer: float
    """Size of the queue, in `unit` times slots."""
    service: float
    """Rate at which it drains, in `unit`."""
    unit: str
    """The alert's unit for a real link; `deviations` from the expected rate for a virtual queue."""


class Overflow(TypedDict):
    """Why the alarm was raised. Logarithms are natural, and null stands for a probability of 0."""

    estimator: str
    """Which figure decided: `p1`, `p2`, `p4`, or `relative-entropy` for a pattern."""
    log_estimate: float | None
    log_threshold: float
    """The alarm is raised when `log_estimate` exceeds this."""
    theta_star: float | None
    log_p1: float | None
    log_p2: float | None
    log_p3: float | None
    log_p4: float | None
    score: float
    """How far past the threshold the window is: 1 at the threshold, without an upper bound."""
    window_slots: int
    slot_seconds: float
    queue: Queue


class Share(TypedDict):
    value: str
    share: float
    """The part of the excess (for a drop, of the shortfall) that this value accounts for, from 0 to 1."""


class Technique(TypedDict):
    id: str
    """MITRE ATT&CK technique, such as `T1498.002`."""
    name: str


class Filters(TypedDict):
    tcpdump: str
    wireshark: str


class Clause(TypedDict):
    """One kind of packet. An empty list of ports stands for any port."""

    protocol: int
    """The IP protocol number."""
    source_ports: list[int]
    destination_ports: list[int]
    only: Literal["syn", "fragments"] | None
    """Narrows the clause to TCP SYNs without ACK, or to IP fragments."""


class Selection(TypedDict):
    """What the filters select, for programs. A packet must meet each list that is not empty."""

    sources: list[str]
    """Hosts, or networks in CIDR form."""
    destinations: list[str]
    any_of: list[Clause]


class Related(TypedDict):
    """Another series that moved with the alert's own."""

    point: str
    metric: str
    kind: AlertKind
    observed: float
    expected: float
    unit: str


class Series(TypedDict):
    """The alert's metric before and during the incident, in its unit; null where there is no figure."""

    start: str
    step_seconds: float
    observed: list[float | None]
    expected: list[float | None]
    low: list[float | None]
    high: list[float | None]
    score: list[float | None]


class Transitions(TypedDict):
    """Row-normalised transition matrices over the same states."""

    states: list[str]
    window: list[list[float]]
    reference: list[list[float]]


class Evidence(TypedDict):
    type: str
    """The likely type as a slug, such as `syn-flood`, `reflection`, `scan` or `outage`; else `unknown`."""
    label: str
    """The same for people, such as `DNS reflection`."""
    technique: Technique | None
    advice: str
    """What to do next."""
    sources: list[Share]
    destinations: list[Share]
    source_ports: list[Share]
    destination_ports: list[Share]
    protocols: list[Share]
    tcp_flags: list[Share]
    scattered: list[str]
    """Which of those six lists leave out most of the excess, because it is spread over very many values."""
    selection: Selection | None
    filters: Filters | None
    related: list[Related]
    series: Series
    transitions: Transitions | None


class Alert(TypedDict):
    """One message about one incident. Each is complete, and replaces those of lower revision."""

    schema_version: int
    id: str
    """Derived from content, so the same on a rerun. Also the Kafka key."""
    revision: int
    """0 when opened, and one more with each message."""
    status: Status
    point: str
    address: str | None
    """The host or prefix of an automatically found point."""
    direction: Literal["to", "from"] | None
    metric: str
    kind: AlertKind
    severity: Severity
    start: str
    detected_at: str
    """The end of the slot that opened the alert."""
    updated_at: str
    """The end of the slot that this message describes."""
    end: str | None
    close_reason: str | None
    """`recovered`, `accepted` (as the new normal), `merged`, `no-data` or `end-of-input`."""
    summary: str
    observed: float
    expected: float
    unit: str
    overflow: Overflow
    evidence: Evidence
