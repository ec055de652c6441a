"""The alert message. The published JSON Schema is generated from these types."""

import math
from typing import Literal, NotRequired

from typing_extensions import TypedDict

SCHEMA_VERSION = 1
_LARGEST = 1e300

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
    "beacon",
    "dns-tunnel",
    "outage",
    "rhythm",
    "congestion",
    "silence",
    "data-loss",
    "unknown",
]
SEVERITIES: tuple[Severity, ...] = ("low", "medium", "high", "critical")


class Queue(TypedDict):
    """The queue whose overflow is estimated."""

    buffer: float
    """Size of the queue, in `unit` times slots."""
    service: float
    """Rate at which it drains, in `unit`."""
    unit: str
    """The alert's unit for a real link; `deviations` from the expected rate for a virtual queue."""


class Overflow(TypedDict):
    """Why the alert was raised. Logarithms are natural, and null stands for a probability of 0."""

    estimator: str
    """Which figure decided: `p2`, `relative-entropy` for a pattern, `queue` if a buffer filled,
    `limit` for a fixed limit, or `reference`: how likely a built-in chain is to build the backlog seen."""
    log_estimate: float | None
    """The figure that decided."""
    log_threshold: float
    """The alert is raised when `log_estimate` exceeds this; for `reference`, when it falls below."""
    theta_star: float | None
    """The rate at which the probability of overflow decays with the size of the buffer; null if infinite."""
    log_p1: float | None
    """The plain large-deviations estimate of the probability of overflow."""
    log_p2: float | None
    """The robust estimate, which allows for error in the measured transitions."""
    log_p3: float | None
    """The second moment of the estimate under that error."""
    log_p4: float | None
    """The robust estimate with a margin for its own variance."""
    score: float
    """How far past the threshold the window is: 1 at the threshold, without an upper bound."""
    window_slots: int
    """The length of the window that decided."""
    slot_seconds: float
    """The length of a slot."""
    queue: Queue
    log_reference_estimate: NotRequired[float | None]
    """How likely the reference chain is to build the window's backlog. Null where a stated rate decided."""
    threshold_rate: NotRequired[float | None]
    """The rate, in the alert's unit, from which this point would have alerted over that window."""


class Share(TypedDict):
    """One entry of a ranked list."""

    value: str
    """An address, a port number, a protocol such as `UDP`, or flags such as `SYN+ACK`."""
    share: float
    """The part of the excess (for a drop, of the shortfall) that this value accounts for, from 0 to 1."""


class Technique(TypedDict):
    """The MITRE ATT&CK technique that fits the likely type."""

    id: str
    """MITRE ATT&CK technique, such as `T1498.002`."""
    name: str
    """Its name, after that of its parent if it has one."""


class Filters(TypedDict):
    """Expressions that select the alert's traffic in a capture, whatever its time."""

    tcpdump: str
    """A capture filter for libpcap."""
    wireshark: str
    """A display filter for Wireshark and tshark."""


class Clause(TypedDict):
    """One kind of packet. An empty list of ports stands for any port."""

    protocol: int
    """The IP protocol number."""
    source_ports: list[int]
    """The packet comes from one of these."""
    destination_ports: list[int]
    """The packet goes to one of these."""
    only: Literal["syn", "fragments"] | None
    """Narrows the clause to TCP SYNs without ACK, or to IP fragments."""


class Selection(TypedDict):
    """What the filters select, for programs. A packet must meet each list that is not empty."""

    sources: list[str]
    """Hosts, or networks in CIDR form."""
    destinations: list[str]
    """Likewise."""
    any_of: list[Clause]
    """The packet meets at least one of these."""


class Related(TypedDict):
    """Another series that moved with the alert's own."""

    point: str
    """As in the alert."""
    metric: str
    """As in the alert."""
    kind: AlertKind
    """As in the alert."""
    observed: float
    """The rate at its peak."""
    expected: float
    """The rate expected then."""
    unit: str
    """Of both rates."""


class Series(TypedDict):
    """The alert's metric before and during the incident, in its unit; null where there is no figure."""

    start: str
    """When the first step begins."""
    step_seconds: float
    """A step of several slots has the figures of the one that strayed furthest."""
    observed: list[float | None]
    """The measured rate."""
    expected: list[float | None]
    """The expected rate."""
    low: list[float | None]
    """The lower edge of the band in which a single slot raises no alert."""
    high: list[float | None]
    """Its upper edge. Before the alert, the band is drawn with the width that it had then."""
    score: list[float | None]
    """As in `overflow`."""


class Transitions(TypedDict):
    """Row-normalised transition matrices over the same states."""

    states: list[str]
    """The names of the rows and of the columns."""
    window: list[list[float]]
    """In the window that raised the alert."""
    reference: list[list[float]]
    """In ordinary traffic."""


class TrafficEvidence(TypedDict):
    sources: list[Share]
    """Source addresses, by falling share."""
    destinations: list[Share]
    """Destination addresses."""
    source_ports: list[Share]
    """Source ports."""
    destination_ports: list[Share]
    """Destination ports."""
    protocols: list[Share]
    """IP protocols."""
    tcp_flags: list[Share]
    """Combinations of TCP flags."""
    scattered: list[str]
    """Which of those six lists leave out most of the excess, because it is spread over very many values."""
    selection: Selection | None
    """Null for a rate series, and where nothing sets the traffic apart."""
    filters: Filters | None
    """Null where `selection` is."""


class ConversationShare(TypedDict):
    """Two hosts, and the service between them."""

    source: str
    """The sending host."""
    destination: str
    """The receiving host."""
    protocol: str
    """Such as `TCP`."""
    port: int | None
    """The lower of the two; null for a protocol without ports."""
    share: float
    """Its part of the excess, from 0 to 1."""


class BlockRule(TypedDict):
    """Packets to drop. One must meet every key that is not empty or null."""

    sources: list[str]
    """Hosts, or networks in CIDR form."""
    destinations: list[str]
    """Likewise."""
    protocol: int
    """The IP protocol number."""
    source_ports: list[int]
    """The packet comes from one of these."""
    destination_ports: list[int]
    """The packet goes to one of these."""
    tcp_flags: int | None
    """Exactly these of FIN, SYN, RST, PSH, ACK and URG are set."""
    fragments: bool
    """Only fragments other than the first, which have no ports."""
    lengths: list[int] | None
    """The least and the greatest length of the IP packet."""


class Blocking(TypedDict):
    """A few narrow rules that stop the attack. The shares are of packets, estimated from samples."""

    rules: list[BlockRule]
    """A packet is dropped if it meets any."""
    attack_share: float
    """The part of the attack that they catch."""
    usual_share: float | None
    """The part of the host's usual traffic that they would drop; null if none has been seen."""
    cautions: list[str]
    """What to know before applying them."""


class Answer(TypedDict):
    """A target of a scan that answered."""

    address: str
    """The host."""
    protocol: str
    """Such as `TCP`."""
    port: int | None
    """Null for a protocol without ports."""


class Evidence(TrafficEvidence):
    """Who and what. Shares are estimated from a sample of the records, in the alert's metric."""

    type: str
    """The likely type as a slug, such as `syn-flood`, `reflection`, `scan` or `outage`; else `unknown`."""
    label: str
    """The same for people, such as `DNS reflection`."""
    technique: Technique | None
    """Null where none fits."""
    advice: str
    """What to do next."""
    related: list[Related]
    """The point's other metrics, and the other points that this alert explains."""
    series: Series
    transitions: Transitions | None
    """Null where there is no reference to compare with."""
    reference: NotRequired[Literal["learned", "built-in", "limit"]]
    """What it was judged by: the point's own history, a reference that needs none, or a fixed limit."""
    answered: NotRequired[list[Answer]]
    """Of a scan that was seen in unsampled traffic: the first 64 targets that answered."""
    conversations: NotRequired[list[ConversationShare]]
    """The busiest, by falling share."""
    blocking: NotRequired[Blocking]
    """Absent if the alert is of no attack, or nothing sets its packets apart."""


class HostFacts(TypedDict):
    """What the user's files say of an address or prefix that the alert names. What is unknown is null."""

    address: str
    """As in the alert's `address`, `sources` or `destinations`."""
    name: str | None
    """From the assets."""
    owner: str | None
    """From the assets."""
    asn: int | None
    """The number of its autonomous system."""
    organisation: str | None
    """Who runs that system."""
    country: str | None
    """An ISO 3166 code of two letters."""
    lists: list[str]
    """The lists of bad addresses that it is on."""


class AsnShare(TypedDict):
    """An autonomous system at the far end of the traffic."""

    asn: int
    """Its number."""
    organisation: str | None
    """Who runs it."""
    share: float
    """Its part of the excess, from 0 to 1."""


class Ingress(TypedDict):
    """Where traffic came in."""

    exporter: str | None
    """The address of the flow exporter; null for a capture."""
    name: str | None
    """The exporter's name in the assets."""
    interface: int | None
    """The exporter's input ifIndex, or the number of a capture's interface."""
    share: float
    """Its part of the excess, from 0 to 1."""


class Enrichment(TypedDict):
    """Who the parties are, and where their traffic came in."""

    hosts: list[HostFacts]
    """Those of which something is known."""
    source_asns: list[AsnShare]
    """By falling share. Empty if the sources are probably forged."""
    destination_asns: list[AsnShare]
    """Likewise."""
    ingress: list[Ingress]
    """By falling share."""


class AlertHead(TypedDict):
    """Which message it is, and what about."""

    schema_version: int
    """Raised only by a change that breaks readers. Fields may be added without it."""
    id: str
    """Derived from content, so the same on a rerun. Also the Kafka key."""
    revision: int
    """0 when opened, and one more with each message."""
    status: Status
    """An alert has one `open` message, any number of `update` messages, and one `closed`."""
    point: str
    """`total`, a named point, or a host or prefix such as `to 192.0.2.10`. An update may narrow it."""
    address: str | None
    """The host or prefix of an automatically found point."""
    direction: Literal["to", "from"] | None
    """Whether an automatically found point counts traffic to or from its address."""
    metric: str
    """`bytes`, `packets`, `flows`, `syns` or `connectionless`; `value` for a rate series."""
    kind: AlertKind
    """More traffic than expected, less, another rhythm, or a real link at risk of overflow."""


class Alert(AlertHead):
    """One message about one incident. Each is complete, and replaces those of lower revision."""

    severity: Severity
    """Never falls while the alert is open."""
    start: str
    """When the deviation is thought to have begun."""
    detected_at: str
    """The end of the slot that opened the alert; or the moment, if that slot was still open."""
    updated_at: str
    """The end of the slot that this message describes."""
    end: str | None
    """The end of the last slot that showed the deviation; null until the alert closes."""
    close_reason: str | None
    """`recovered`, `accepted` (as the new normal), `merged`, `no-data` or `end-of-input`."""
    summary: str
    """What happened, to whom and how unusual it is, for an analyst. Its wording may change."""
    observed: float
    """The rate at the peak so far; for a drop, at the lowest."""
    expected: float
    """The rate expected then."""
    unit: str
    """Of both rates. Empty for a rate series, whose unit is not known, unless the alert is of a link."""
    overflow: Overflow
    evidence: Evidence
    enrichment: NotRequired[Enrichment]
    """Absent if nothing is known."""


def rounded(value: float | None, digits: int = 6) -> float | None:
    return float(f"{value:.{digits}g}") if value is not None and abs(value) <= _LARGEST else None


def finite(value: float) -> float:
    """For a field that cannot be null."""
    return 0.0 if math.isnan(value) else float(f"{min(max(value, -_LARGEST), _LARGEST):.9g}")
