"""What an incident amounts to: its likely type, the metric that shows it best, and its severity."""

from typing import NamedTuple

import numpy as np

from anomaly.alerts.evidence.classify import Likely, classify
from anomaly.alerts.incidents.excess import PACKETS_PER_UNIT, Excess
from anomaly.alerts.incidents.history import MetricHistory
from anomaly.alerts.incidents.incident import Incident
from anomaly.alerts.message import SEVERITIES
from anomaly.detect.alarms.record import CAPACITY, DROP, PATTERN, SURGE
from anomaly.rates.points.metrics import BYTES, FLOWS, PACKETS, RECORD_METRICS, SYNS
from anomaly.rates.points.point import Point, Role
from anomaly.rates.time.grid import Grid

_CLEAR_SCORE = 1.5
_MARKED = 2.0  # times the expected rate, or that much below it
_EXTREME = 10.0
_HEAVY_PACKETS = 10_000.0  # a second, or about 80 Mbit/s
_LASTING_SECONDS = 600
_LASTING_SLOTS = 12
_OUTAGE_LEFT = 0.2

_HARMLESS = ("unknown", "bulk-transfer", "rhythm", "scan")
_USUAL_METRICS = (PACKETS, BYTES, FLOWS, SYNS)
_BEST_METRICS = {
    "syn-flood": (SYNS, PACKETS, FLOWS, BYTES),
    "reflection": (BYTES, PACKETS, FLOWS, SYNS),
    "bulk-transfer": (BYTES, PACKETS, FLOWS, SYNS),
    "outage": (BYTES, PACKETS, FLOWS, SYNS),
    "scan": (FLOWS, SYNS, PACKETS, BYTES),
    "brute-force": (FLOWS, SYNS, PACKETS, BYTES),
    "connection-flood": (FLOWS, SYNS, PACKETS, BYTES),
}


class Verdict(NamedTuple):
    likely: Likely
    history: MetricHistory
    severity: int  # an index into SEVERITIES

    @property
    def alarm(self) -> np.void:
        return self.history.alarm[0]


def verdict_on(incident: Incident, grid: Grid, metrics: tuple[str, ...]) -> Verdict:
    likely = likely_type(incident, incident.excess)
    severity = _severity(incident, likely, grid, has_records=metrics == RECORD_METRICS)
    floor = incident.reported.severity if incident.reported else 0
    return Verdict(likely, _best_course(incident, likely), max(severity, floor, bool(incident.limit)))


def likely_type(incident: Incident, excess: Excess) -> Likely:
    factor = max(_factor(*history.peak.rates) for history in incident.histories)
    if incident.kind == CAPACITY:
        return Likely("congestion", "Risk of overflow")
    if incident.kind == PATTERN:
        return Likely("rhythm", "Change of rhythm")
    if incident.kind == DROP:
        return Likely("outage", "Outage") if factor * _OUTAGE_LEFT >= 1 else Likely("unknown", "Drop")
    # A host that makes up the excess of a much busier point has risen far more than that point has.
    focused = bool(incident.limit) or (incident.scope is not None and not incident.point.automatic)
    volume = incident.lead_volume
    if incident.limit:  # its traffic is all that there is, not what lies beyond the limit
        volume = max(each.peak.rates[0] * PACKETS_PER_UNIT[each.metric] for each in incident.histories)
    return classify(incident.focused(excess), volume, marked=focused or factor >= _MARKED)


def _factor(observed: float, expected: float) -> float:
    """How many times the greater of two rates is the lesser."""
    least, most = sorted((abs(observed), abs(expected)))
    return most / least if least > 0 else np.inf if most > 0 else 1.0


def _best_course(incident: Incident, likely: Likely) -> MetricHistory:
    """Of the metrics that moved much, the one in which people measure this type."""
    strongest = max(incident.histories, key=lambda history: history.peak.score)
    least = min(_factor(*strongest.peak.rates), _MARKED)
    for metric in _BEST_METRICS.get(likely.type, _USUAL_METRICS):
        if (history := incident.history(metric)) and _factor(*history.peak.rates) >= least:
            return history
    return strongest


def _severity(incident: Incident, likely: Likely, grid: Grid, *, has_records: bool) -> int:
    """One step each for being clear, being harmful and being heavy."""
    score = max(history.peak.score for history in incident.histories)
    factor = max(_factor(*history.peak.rates) for history in incident.histories)
    slots = incident.active - incident.onset + 1
    lasting = slots >= _LASTING_SLOTS and slots * grid.slot_seconds >= _LASTING_SECONDS
    if incident.kind == CAPACITY:
        return 1 + (factor >= _MARKED) + lasting
    clear = score >= _CLEAR_SCORE and (factor >= _MARKED or incident.kind == PATTERN)
    if incident.kind == PATTERN:
        return int(clear)
    harmful = likely.type not in _HARMLESS or (not has_records and factor >= _EXTREME)
    clear |= likely.type not in _HARMLESS and incident.kind == SURGE and factor >= _EXTREME
    heavy = lasting or (has_records and _is_heavy(incident, likely))
    if has_records and likely.type in ("bulk-transfer", "scan"):  # neither does more harm for being large
        return int(clear)
    return min(clear + harmful + (heavy and (clear or harmful)), len(SEVERITIES) - 1)


def _is_heavy(incident: Incident, likely: Likely) -> bool:
    if incident.kind == SURGE:
        return incident.lead_volume >= _HEAVY_PACKETS
    total = incident.members.get(Point(Role.TOTAL))
    if total and total.kind == DROP:
        return _factor(total.observed, total.expected) >= _MARKED
    return incident.point.role == Role.TOTAL and likely.type == "outage"
