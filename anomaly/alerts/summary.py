"""An alert in words: what happened, to whom, how unusual it is, and how it ended."""

from typing import NamedTuple

from anomaly.alerts.classify import FEW, MANY, MOSTLY, Likely
from anomaly.alerts.incident import Incident
from anomaly.alerts.message import CloseReason
from anomaly.alerts.shares import Breakdown, Ranking
from anomaly.core.text import printable
from anomaly.core.units import format_duration, format_quantity
from anomaly.detect.alarm import CAPACITY, DROP, PATTERN, SURGE
from anomaly.rates.points import Point, Role

_LONGEST_NAME = 120
_FORGEABLE = ("syn-flood", "udp-flood", "icmp-flood", "tcp-flood", "fragment-flood", "flood")
_NOT_AN_ATTACK = ("unknown", "bulk-transfer")
_NEARLY_ALL = 0.9


class Figures(NamedTuple):
    observed: float
    expected: float
    unit: str
    capacity: float  # of the link, for a capacity alert


class Story(NamedTuple):
    incident: Incident
    likely: Likely
    breakdown: Breakdown
    figures: Figures

    @property
    def spoofed(self) -> bool:
        return self.likely.type in _FORGEABLE and self.breakdown.sources.unrepeated

    @property
    def source(self) -> str | None:
        scope = self.incident.scope
        if scope and scope.direction == "from":
            return str(scope.net)
        if self.spoofed:
            return "very many sources, probably spoofed"
        return _parties(
            self.breakdown.sources, "reflectors" if self.likely.type == "reflection" else "sources"
        )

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


def summary_of(story: Story) -> str:
    incident = story.incident
    if incident.kind == SURGE:
        return f"{_surge(story)}: {_own_point(incident)}{_comparison(story.figures)}.{_others(incident)}"
    name, figures = point_in_words(incident.point), story.figures
    observed, expected = (format_quantity(rate, figures.unit) for rate in figures[:2])
    if incident.kind == CAPACITY:
        link = "The link" if incident.point.role == Role.TOTAL else f"The link {name}"
        capacity = format_quantity(figures.capacity, figures.unit)
        return f"{link} may overflow its buffer: {observed} against a capacity of {capacity}{_mostly(story)}."
    if incident.kind == PATTERN:
        change = f"the timing is unusual, at a mean of {observed} against the expected {expected}"
        return f"{story.likely.label} in {name}: {change}{_mostly(story)}.{_others(incident)}"
    fall = (
        f"{name} fell to {observed}, {_percent(1 - figures.observed / figures.expected)} below"
        if figures.observed > 0 and figures.expected > 0
        else f"{name} fell to {observed}, against"
    )
    return f"{story.likely.label}: {fall} the expected {expected}.{_others(incident)}"


def ending_of(reason: CloseReason, seconds: float, heir: str | None) -> str:
    lasted = format_duration(seconds)
    return {
        "recovered": f"Back to normal after {lasted}.",
        "accepted": f"The change has lasted {lasted} and is accepted as the new normal.",
        "merged": f"Merged into alert {heir}, which explains it."
        if heir
        else "Merged into a silenced incident.",
        "no-data": f"Its data stopped after {lasted}, so it may not be over.",
        "end-of-input": f"Seen for {lasted}; the input ended before it was known to be over.",
    }[reason]


def _surge(story: Story) -> str:
    incident, likely = story.incident, story.likely
    source, target, scope = story.source, story.target, incident.scope
    label = likely.label + (f" mixed with {_listing(likely.mixed_with)}" if likely.mixed_with else "")
    if not target and not source:
        return f"{label} in {point_in_words(incident.point)}"
    attack = likely.type not in _NOT_AN_ATTACK
    carpet = attack and likely.type != "scan" and scope and scope.direction == "to" and not scope.net.is_host
    aim = "of" if likely.type == "scan" else "against" if attack else "to"
    towards = f" {aim} {target}{_service(story)}" if target else ""
    origin = f" from {source}" if source else ""
    if carpet and story.breakdown.destinations.distinct >= MANY:
        return f"Carpet bombing of {target}{_service(story)} by {label}{origin}"
    if likely.type == "scan" or (scope and scope.direction == "from"):
        return (
            label
            + origin
            + towards.replace(
                " of ", " across " if story.breakdown.destinations.distinct > FEW else " against ", 1
            )
        )
    return label + towards + origin


def _service(story: Story) -> str:
    ports, protocols = story.breakdown.destination_ports, story.breakdown.protocols
    if story.likely.label == "Port scan":
        return f" ({_at_least(ports.distinct)} ports)"
    port, source_port = ports.leading(MOSTLY), story.breakdown.source_ports.leading(MOSTLY)
    if story.likely.type == "reflection":
        return ""
    protocol = protocols.leading(MOSTLY)
    named = f"{protocol} " if protocol and story.likely.type in (*_NOT_AN_ATTACK, "scan") else ""
    if source_port and story.likely.type in _NOT_AN_ATTACK and (not port or int(source_port) < int(port)):
        return f" ({named}source port {source_port})"
    return f" ({named}port {port})" if port else f" ({named.strip()})" if named else ""


def _parties(ranking: Ranking, plural: str) -> str | None:
    listed = ranking.listed
    for count in range(1, min(len(listed), 2) + 1):
        if sum(share["share"] for share in listed[:count]) >= _NEARLY_ALL:
            return _listing([share["value"] for share in listed[:count]])
    if leading := ranking.leading(0.5):
        return f"{leading} ({_percent(listed[0]['share'])}) and others"
    if ranking.distinct <= 1:
        return listed[0]["value"] if listed else None
    return f"{_at_least(ranking.distinct)} {plural}"


def _at_least(count: int) -> str:
    """Counts come from specimens, so larger ones are lower bounds."""
    return str(count) if count < MANY else f"at least {count if count < 20 else count // 10 * 10}"


def _own_point(incident: Incident) -> str:
    """Says whose figures follow, where those are not the named host's."""
    unnamed = not incident.scope and not len(incident.excess.rows)
    return "" if unnamed or incident.is_on_scope else f"{point_in_words(incident.point)} is at "


def _comparison(figures: Figures) -> str:
    observed, expected = (format_quantity(rate, figures.unit) for rate in figures[:2])
    ratio = figures.observed / figures.expected if figures.expected > 0 else float("inf")
    if ratio > 1e4 or ratio < 1:
        usual = (
            f"against the expected {expected}"
            if figures.expected and ratio < 1
            else "where there is usually next to none"
        )
        return f"{observed}, {usual}"
    if ratio < 2:
        return f"{observed}, {_percent(ratio - 1)} above the expected {expected}"
    return f"{observed}, {float(f'{ratio:.2g}'):,g} times the expected {expected}"


def _mostly(story: Story) -> str:
    scope = story.incident.scope
    own = scope.direction if scope and scope.net.is_host else None
    ends = (("from", story.breakdown.sources), ("to", story.breakdown.destinations))
    parts = [f"{word} {host}" for word, ranking in ends if word != own and (host := ranking.leading(MOSTLY))]
    return f", mostly {' '.join(parts)}" if parts else ""


def _others(incident: Incident) -> str:
    members = incident.members.values()
    named = [point_in_words(m.point) for m in members if m.point.role == Role.NAMED]
    more = [f"{len(named) - FEW} more named points"] if len(named) > FEW else []
    text = f" Also seen on {_listing(named[:FEW] + more)}." if named else ""
    fallen = [m.point for m in members if m.kind == DROP and m.point.role in (Role.FROM_HOST, Role.TO_HOST)]
    hosts = {point.address for point in fallen} - {incident.point.address if incident.kind == DROP else None}
    if hosts:
        whose = (
            f"{len(hosts)} {'other ' * incident.point.automatic}hosts"
            if len(hosts) > 1
            else min(map(str, hosts))
        )
        text += f" Traffic of {whose} fell {'with it' if incident.kind == DROP else 'meanwhile'}."
    return text


def _listing(words: list[str] | tuple[str, ...]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _percent(part: float) -> str:
    return f"{min(part, 0.99) if part < 1 else part:.0%}"
