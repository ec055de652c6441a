"""An alert in words: what happened, to whom, how unusual it is, and how it ended."""

import math
from typing import NamedTuple

import numpy as np

from anomaly.alerts.evidence.classify import FEW, MANY, MOSTLY, Likely
from anomaly.alerts.evidence.shares import Breakdown, Ranking, breakdown_of
from anomaly.alerts.evidence.vectors import forms_of
from anomaly.alerts.incidents.distinct import count_in_words
from anomaly.alerts.incidents.excess import Excess
from anomaly.alerts.incidents.incident import Incident
from anomaly.alerts.message import CloseReason
from anomaly.core.text import printable
from anomaly.core.units import format_duration, format_quantity
from anomaly.detect.alarms.record import BUILT_IN, CAPACITY, DROP, PATTERN, SURGE
from anomaly.rates.points.point import Point, Role

_LONGEST_NAME = 120
_FORGEABLE = ("syn-flood", "udp-flood", "icmp-flood", "tcp-flood", "fragment-flood", "flood")
_NOT_AN_ATTACK = ("unknown", "bulk-transfer")
_NEARLY_ALL = 0.9
_GREATEST_RATIO = 1e4
_NEXT_TO_NONE = 0.1  # a second


class Figures(NamedTuple):
    observed: float
    expected: float
    unit: str

    @property
    def in_words(self) -> tuple[str, str]:
        """Less than one a second reads better by the minute."""
        slow = self.unit not in ("", "bit/s") and max(self.observed, self.expected) < 1
        scale, unit = (60, self.unit.replace("/s", "/min")) if slow else (1, self.unit)
        observed, expected = (round(scale * rate, 2) if unit else rate for rate in self[:2])
        return format_quantity(observed, unit), format_quantity(expected, unit)


class SummaryFacts(NamedTuple):
    incident: Incident
    likely: Likely
    breakdown: Breakdown
    figures: Figures
    excess: Excess
    alarm: np.void

    @property
    def spoofed(self) -> bool:
        return self.likely.type in _FORGEABLE and self.breakdown.sources.unrepeated

    @property
    def source(self) -> str | None:
        scope = self.incident.scope
        if scope and scope.direction == "from":
            return str(scope.net)
        if self.spoofed:
            is_counted = len(self.incident.sources) >= self.breakdown.sources.distinct
            return (
                f"{count_in_words(self.incident.sources) if is_counted else 'very many'} sources, "
                "probably spoofed"
            )
        plural = "reflectors" if self.likely.type == "reflection" else "sources"
        return _parties(self.breakdown.sources, plural, self.incident.sources)

    @property
    def target(self) -> str | None:
        scope = self.incident.scope
        return (
            str(scope.net)
            if scope and scope.direction == "to"
            else _parties(self.breakdown.destinations, "hosts")
        )


def point_in_words(point: Point) -> str:
    if point.automatic:
        return f"traffic {point.name}"
    name = printable(point.name[:_LONGEST_NAME]) + "..." * (len(point.name) > _LONGEST_NAME)
    return "total traffic" if point.role == Role.TOTAL else name


def summary_of(facts: SummaryFacts) -> str:
    wording = {SURGE: _surge, DROP: _drop, PATTERN: _pattern, CAPACITY: _capacity}[facts.incident.kind]
    return " ".join([wording(facts), *_named_points(facts.incident), *_fallen_hosts(facts.incident)])


def ending_of(reason: CloseReason, seconds: float, successor: str | None) -> str:
    lasted = format_duration(seconds)
    return {
        "recovered": f"Back to normal after {lasted}.",
        "accepted": f"The change has lasted {lasted} and is accepted as the new normal.",
        "merged": f"Continued in alert {successor}." if successor else "Merged into a silenced incident.",
        "no-data": f"Its data stopped after {lasted}, so it may not be over.",
        "end-of-input": f"Seen for {lasted}; the input ended before it was known to be over.",
    }[reason]


def _surge(facts: SummaryFacts) -> str:
    incident, likely, source, target = facts.incident, facts.likely, facts.source, facts.target
    label = likely.label + (f" mixed with {listing(likely.mixed_with)}" if likely.mixed_with else "")
    name, comparison = point_in_words(incident.point), _comparison(facts)
    if not source and not target:
        return f"{label} in {name}: {comparison}."
    origin, service = f" from {source}" if source else "", _service(facts)
    attack, many = likely.type not in _NOT_AN_ATTACK, facts.breakdown.destinations.distinct >= MANY
    aim = "across" if likely.type == "scan" and many else "against" if attack else "to"
    towards = f" {aim} {target}{service}" if target else ""
    direction = incident.scope.direction if incident.scope else None
    if likely.type == "scan" or direction == "from":
        headline = label + origin + towards
    elif attack and many and direction == "to":
        headline = f"Carpet bombing of {target}{service} by {label}{origin}"
    else:
        headline = label + towards + origin
    return f"{headline}: {'' if incident.is_on_scope else f'{name} is at '}{comparison}."


def _drop(facts: SummaryFacts) -> str:
    figures, name = facts.figures, point_in_words(facts.incident.point)
    left = figures.observed / figures.expected if figures.expected > 0 else 0
    against = f"{_percent(1 - left)} below" if 0 < left < 1 else "against"
    observed, expected = figures.in_words
    if facts.incident.limit:
        return f"{facts.likely.label}: {name} fell to {observed}, under {_limit_in_words(facts)}."
    return f"{facts.likely.label}: {name} fell to {observed}, {against} the expected {expected}."


def _pattern(facts: SummaryFacts) -> str:
    observed, expected = facts.figures.in_words
    change = f"the timing is unusual, at a mean of {observed} against the expected {expected}"
    return f"{facts.likely.label} in {point_in_words(facts.incident.point)}: {change}{_mostly(facts)}."


def _capacity(facts: SummaryFacts) -> str:
    point, (observed, capacity) = facts.incident.point, facts.figures.in_words
    link = "The link" if point.role == Role.TOTAL else f"The link {point_in_words(point)}"
    return f"{link} may overflow its buffer: {observed} against a capacity of {capacity}{_mostly(facts)}."


def _service(facts: SummaryFacts) -> str:
    """The port and the protocol are those of one kind of traffic: the one that the label names."""
    excess, breakdown, metric = facts.excess, facts.breakdown, int(facts.alarm["metric"])
    if (
        facts.likely.form is not None
        and metric in excess.metrics
        and not breakdown.protocols.leading(_NEARLY_ALL)
    ):
        breakdown = breakdown_of(excess.only(forms_of(excess.rows) == facts.likely.form), metric)
    ports, protocols = breakdown.destination_ports, breakdown.protocols
    if facts.likely.label == "Port scan":
        return f" ({_at_least(ports.distinct)} ports)"
    port, source_port = ports.leading(MOSTLY), breakdown.source_ports.leading(MOSTLY)
    if facts.likely.type == "reflection":
        return ""
    protocol = protocols.leading(MOSTLY)
    named = f"{protocol} " if protocol and facts.likely.type in (*_NOT_AN_ATTACK, "scan") else ""
    if source_port and facts.likely.type in _NOT_AN_ATTACK and (not port or int(source_port) < int(port)):
        return f" ({named}source port {source_port})"
    return f" ({named}port {port})" if port else f" ({named.strip()})" if named else ""


def _parties(ranking: Ranking, plural: str, counted: np.ndarray | None = None) -> str | None:
    listed = ranking.listed
    for count in range(1, min(len(listed), 2) + 1):
        if sum(share["share"] for share in listed[:count]) >= _NEARLY_ALL:
            return listing([share["value"] for share in listed[:count]])
    if leading := ranking.leading(0.5):
        return f"{leading} ({_percent(listed[0]['share'])}) and others"
    if ranking.distinct <= 1:
        return listed[0]["value"] if listed else None
    is_counted = counted is not None and len(counted) >= ranking.distinct
    number = count_in_words(counted) if counted is not None and is_counted else _at_least(ranking.distinct)
    return f"{number} {plural}"


def _at_least(count: int) -> str:
    """Counts come from sample records, so larger ones are lower bounds."""
    return str(count) if count < MANY else f"at least {count if count < 20 else count // 10 * 10}"


def _limit_in_words(facts: SummaryFacts) -> str:
    name = printable(facts.incident.limit)
    is_named = not name.startswith("limit ") and facts.incident.point.automatic
    return f"the limit of {facts.figures.in_words[1]}" + f" ({name})" * is_named


def _comparison(facts: SummaryFacts) -> str:
    figures = facts.figures
    observed, expected = figures.in_words
    observed = "at least " * bool(facts.alarm["early"]) + observed
    if facts.incident.limit:
        return f"{observed}, over {_limit_in_words(facts)}"
    if facts.alarm["origin"] == BUILT_IN:
        return f"{observed}, with no history to compare it with"
    ratio = figures.observed / figures.expected if figures.expected > 0 else math.inf
    if ratio < 1 or figures.expected < 0:
        return f"{observed}, against the expected {expected}"
    if ratio < 2:
        return f"{observed}, {_percent(ratio - 1)} above the expected {expected}"
    if ratio < _GREATEST_RATIO and (not figures.unit or figures.expected >= _NEXT_TO_NONE):
        return f"{observed}, {float(f'{ratio:.2g}'):,g} times the expected {expected}"
    return f"{observed}, where there is usually next to none"


def _mostly(facts: SummaryFacts) -> str:
    scope = facts.incident.scope
    own = scope.direction if scope and scope.net.is_host else None
    ends = (("from", facts.breakdown.sources), ("to", facts.breakdown.destinations))
    parts = [f"{word} {host}" for word, ranking in ends if word != own and (host := ranking.leading(MOSTLY))]
    return f", mostly {' '.join(parts)}" if parts else ""


def _named_points(incident: Incident) -> list[str]:
    names = [point_in_words(point) for point in incident.members if point.role == Role.NAMED]
    more = [f"{len(names) - FEW} more"] if len(names) > FEW else []
    return [f"Also seen on {listing(names[:FEW] + more)}."] if names else []


def _fallen_hosts(incident: Incident) -> list[str]:
    fallen = [member.point for member in incident.members.values() if member.kind == DROP]
    hosts = {str(point.address) for point in fallen if point.role in (Role.FROM_HOST, Role.TO_HOST)}
    if incident.kind == SURGE and incident.point.direction == "to" and incident.point.address in hosts:
        return ["Its ordinary traffic fell meanwhile, so it may be down."]
    if incident.kind != DROP:
        return [f"Traffic of {_some(hosts, 'hosts')} fell meanwhile."] if hosts else []
    hosts.discard(str(incident.point.address))
    return (
        [f"Traffic of {_some(hosts, 'other hosts' if incident.scope else 'hosts')} fell with it."]
        if hosts
        else []
    )


def _some(names: set[str], plural: str) -> str:
    return listing(sorted(names)) if len(names) <= FEW else f"{len(names)} {plural}"


def listing(words: list[str] | tuple[str, ...]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _percent(part: float) -> str:
    return f"{min(part, 0.99) if part < 1 else part:.0%}"
