"""The traffic of an alert as a rule: worked out from its excess, and applied to records."""

import numpy as np

from anomaly.alerts.evidence.classify import FEW
from anomaly.alerts.evidence.vectors import Form, Vector, main_values, vectors_in, volume_metrics
from anomaly.alerts.incidents.excess import Excess
from anomaly.alerts.message import Alert, Clause, Selection
from anomaly.core.protocols import ACK, SYN
from anomaly.core.services import FIRST_UNPRIVILEGED_PORT
from anomaly.ingest.records import FRAGMENT, Records
from anomaly.rates.points.networks import ENDS, End, Net, Scope, as_table, within

_COVER = 0.9
_MOST_HOSTS = 4
_MOST_CLAUSES = 6


def selection_of(excess: Excess, scope: Scope | None) -> Selection | None:
    """The narrowest simple rule that holds nine tenths of the excess; None if that would be all traffic."""
    if scope and len(excess.rows):
        excess = excess.at(scope.end, scope.net)
    sources, destinations = (
        [scope.net] if scope and scope.end == end else _hosts(excess, end) for end in ENDS
    )
    clauses = [clause for vector in vectors_in(excess) for clause in _clauses(vector)]
    if None in clauses or len(clauses) > _MOST_CLAUSES:
        clauses = []
    if not (sources or destinations or clauses):
        return None
    known = [clause for clause in clauses if clause]
    return {
        "sources": [str(net) for net in sources],
        "destinations": [str(net) for net in destinations],
        "any_of": [
            c for k, c in enumerate(known) if c not in known[:k] and not any(_within(c, o) for o in known)
        ],
    }


def _hosts(excess: Excess, end: End) -> list[Net]:
    """A few hosts, or else one prefix, that cover every metric."""
    for prefixes, most in ((False, _MOST_HOSTS), (True, 1)):
        nets: dict[Net, None] = {}
        for metric in volume_metrics(excess):
            top = excess.top_addresses(end, metric, prefixes=prefixes)
            needed = int(np.searchsorted(np.cumsum(top.shares), _COVER)) + 1
            if needed > min(most, len(top.rows)):
                break
            hosts = [excess.host(end, row) for row in top.rows[:needed]]
            nets |= dict.fromkeys(host.prefix if prefixes else host for host in hosts)
        else:
            if len(nets) <= most:
                return list(nets)
    return []


def _clauses(vector: Vector) -> list[Clause | None]:
    """None stands for traffic that cannot be narrowed down."""
    clause: Clause = {"protocol": 0, "source_ports": [], "destination_ports": [], "only": None}
    protocols = main_values(vector, "protocol", FEW, _COVER)
    if not protocols:
        return [None]
    if vector.form == Form.FRAGMENT:
        return [{**clause, "protocol": protocol, "only": "fragments"} for protocol in protocols]
    sources, destinations = (main_values(vector, f"{end}_port", FEW, _COVER) for end in ENDS)
    # One end's port is enough, and a client's port changes with its next connection.
    if vector.form == Form.REFLECTED or (
        sources and max(sources) < min(destinations or [FIRST_UNPRIVILEGED_PORT])
    ):
        clause["source_ports"] = sorted(sources)
    else:
        clause["destination_ports"] = sorted(destinations)
    clause["only"] = "syn" if vector.form == Form.SYN else None
    clauses: list[Clause | None] = [{**clause, "protocol": protocol} for protocol in protocols]
    if (
        vector.form != Form.ICMP
        and vector.traffic.share(vector.traffic.rows["marks"] & FRAGMENT != 0, vector.metric) > 0.1
    ):
        clauses += _clauses(vector._replace(form=Form.FRAGMENT))
    return clauses


def _within(clause: Clause, other: Clause) -> bool:
    """Whether another clause already selects all that this one does."""
    if (
        clause == other
        or clause["protocol"] != other["protocol"]
        or other["only"] not in (None, clause["only"])
    ):
        return False
    pairs = (
        (clause["source_ports"], other["source_ports"]),
        (clause["destination_ports"], other["destination_ports"]),
    )
    return all(not wider or (ports and set(ports) <= set(wider)) for ports, wider in pairs)


def selects(alert: Alert, records: Records) -> np.ndarray:
    """Which records the alert's filters select, whatever their time. All, if it has no filters."""
    chosen = np.ones(records.size, bool)
    if not (selection := alert["evidence"].get("selection")):
        return chosen
    for networks, high, low in (
        (selection["sources"], records.src_high, records.src_low),
        (selection["destinations"], records.dst_high, records.dst_low),
    ):
        if networks:
            chosen &= within(high, low, as_table([Net.parse(network) for network in networks])).any(axis=1)
    if selection["any_of"]:
        chosen &= np.any([_meets(clause, records) for clause in selection["any_of"]], axis=0)
    return chosen


def _meets(clause: Clause, records: Records) -> np.ndarray:
    meets = records.protocol == clause["protocol"]
    for ports, column in (
        (clause["source_ports"], records.src_port),
        (clause["destination_ports"], records.dst_port),
    ):
        if ports:
            meets &= np.isin(column, ports)
    if clause["only"] == "syn":
        meets &= records.tcp_flags & (SYN | ACK) == SYN
    if clause["only"] == "fragments":
        meets &= (records.marks & FRAGMENT != 0) | ((records.src_port | records.dst_port) == 0)
    return meets
