"""The likely type of an incident, from the make-up of its excess."""

from typing import NamedTuple

import numpy as np

from anomaly.alerts.evidence.vectors import AMPLIFIED_BYTES, Form, Vector, main_values, vectors_in
from anomaly.alerts.incidents.excess import Excess, Top
from anomaly.alerts.message import AlertType
from anomaly.core.protocols import ACK, RST, flag_names, protocol_name
from anomaly.core.services import AMPLIFIERS, HTTPS_PORT, LOGIN_SERVICES
from anomaly.rates.points.metrics import BYTES, FLOWS, SYNS
from anomaly.rates.samples.records import ANSWERED

MOSTLY = 0.6
MANY = 6  # hosts or ports: from here on they are a crowd, not individuals
FEW = 3
OPENING_SHARE = 0.03  # SYNs among packets: short connections have one in ten or twenty

_FLOOD_PACKETS = 20.0  # a second; nothing slower is called a flood, however unusual it is
_FLOOD_FLOWS = 5.0
_CLIENT_FLOWS = 100.0  # a second, from a few sources; a browser opens dozens for one page
_UDP_FLOOD_PACKETS = 100.0
_STREAM_PACKETS = 400.0  # from a few sources, less may be a call, a video or a tunnel
_STREAMS = (Form.TCP, Form.UDP, Form.REFLECTED, Form.OTHER)
_BULK_PACKET_BYTES = 500.0
_BULK_BYTES = 50_000.0  # a second
_PROBE_BYTES = 200.0
_PROBE_FLOWS = 0.25  # for each packet
_BLIND_SCAN_HOSTS = 15  # with only addresses to go by, fewer may be a person browsing
_LEAST_VECTOR_SHARE = 0.15


class Likely(NamedTuple):
    type: AlertType
    label: str
    mixed_with: tuple[str, ...] = ()
    form: Form | None = None  # of the traffic that the label is of


UNKNOWN_SURGE = Likely("unknown", "Surge")


def is_spread(top: Top) -> bool:
    """Whether most of the excess is with values that each have little of it."""
    small = top.shares[top.shares < 1 / (MANY - 1)]
    return len(small) >= MANY and small.sum() >= top.shares.sum() / 2


def is_concentrated(top: Top) -> bool:
    return top.shares[:FEW].sum() >= 0.8


def classify(excess: Excess, volume: float, *, marked: bool = True) -> Likely:
    """`volume` is in packets a second. A rise that is not `marked` is only named for what it plainly is."""
    vectors = vectors_in(excess)
    if not vectors:
        return UNKNOWN_SURGE
    if scan := scan_in(vectors):
        return scan
    main, *others = [vector for vector in vectors if vector.share >= _LEAST_VECTOR_SHARE] or vectors
    if _is_bulk(main) and volume * 1000 >= _BULK_BYTES:
        if not others:
            return Likely("bulk-transfer", "Bulk transfer")
        main, volume = others[0], volume * others[0].share  # a transfer must not hide what goes with it
    if _is_call(main) and not others:
        return Likely("bulk-transfer", "Call or stream")
    if volume >= _FLOOD_PACKETS / 2 and (likely := _reflection(vectors)):
        named = {Form.REFLECTED}
    elif marked:
        likely, named = _flood(main, volume, _openings(excess, main.metric, volume)), {main.form}
    else:
        return UNKNOWN_SURGE
    if likely.type in ("connection-flood", "brute-force", "tcp-flood"):
        named |= {Form.SYN, Form.SYN_ACK, Form.TCP}
    mixed = [
        _noun(vector)
        for vector in vectors
        if vector.form not in named and vector.share >= _LEAST_VECTOR_SHARE
    ]
    return likely._replace(mixed_with=tuple(mixed) if likely.type != "unknown" else (), form=main.form)


def scan_in(vectors: list[Vector]) -> Likely | None:
    """Few sources that send a little to each of many hosts or ports."""
    for vector in vectors:
        traffic, metric = vector.traffic, vector.metric
        if vector.share < 0.3 or vector.form in (Form.FRAGMENT, Form.REFLECTED, Form.SYN_ACK):
            continue
        if _mean(traffic, "bytes", "packets") > _PROBE_BYTES or _is_answer(vector):
            continue
        if not is_concentrated(traffic.top_addresses("src", metric)):
            continue
        if vector.form == Form.TCP and _mean(traffic, "flows", "packets", unknown=1.0) < _PROBE_FLOWS:
            continue
        targets = traffic.top_addresses("dst", metric)
        if is_spread(targets) and (vector.form != Form.UNKNOWN or len(targets.rows) >= _BLIND_SCAN_HOSTS):
            return Likely("scan", "Ping sweep" if vector.form == Form.ICMP else "Host scan")
        ports = traffic.rows["dst_port"]
        # A UDP flood on random ports looks the same but for their numbers.
        if is_spread(traffic.top(ports, metric, ports != 0)) and (
            vector.form != Form.UDP or _mostly_well_known(traffic, metric)
        ):
            return Likely("scan", "Port scan")
    return None


def _mostly_well_known(traffic: Excess, metric: int) -> bool:
    return traffic.share(traffic.rows["dst_port"] < 10_000, metric) >= MOSTLY


def _is_answer(vector: Vector) -> bool:
    """A server's packets also go to many hosts and ports, but from its one port and opening nothing."""
    if vector.form not in (Form.TCP, Form.UDP):
        return False
    ports = main_values(vector, "src_port", FEW, 0.8)
    resets = vector.traffic.share(vector.traffic.rows["tcp_flags"] & (RST | ACK) == RST | ACK, vector.metric)
    opens = vector.traffic.share(vector.traffic.rows["syns"] > 0, vector.metric) >= MOSTLY
    return not opens and (resets >= MOSTLY or (bool(ports) and not main_values(vector, "dst_port", FEW, 0.8)))


def _mean(traffic: Excess, of: str, per: str, unknown: float = 0.0) -> float:
    rows = traffic.rows[(traffic.weights > 0).any(axis=1)]
    count = rows[per].sum(dtype=float)
    return float(rows[of].sum(dtype=float) / count) if count > 0 else unknown


def _reflection(vectors: list[Vector]) -> Likely | None:
    by_form = {vector.form: vector for vector in vectors}
    if not (vector := by_form.get(Form.REFLECTED)):
        return None
    share = vector.share + (by_form[Form.FRAGMENT].share if Form.FRAGMENT in by_form else 0.0)
    size = _mean(vector.traffic, "bytes", "packets")
    sources = vector.traffic.top_addresses("src", vector.metric)
    targets = vector.traffic.top_addresses("dst", vector.metric, prefixes=True)
    # A busy resolver or time server gives small answers, or gives them to everyone.
    if share < 0.4 or is_spread(targets) or (0 < size < AMPLIFIED_BYTES and not is_spread(sources)):
        return None
    ports = main_values(vector, "src_port", 2, 0.8)
    names = dict.fromkeys(AMPLIFIERS.get(port, f"UDP port {port}") for port in ports)
    return Likely("reflection", f"{' and '.join(names) or 'UDP'} reflection")


def _is_bulk(vector: Vector) -> bool:
    """Full packets on few connections. Of UDP only QUIC counts: anything else of the kind may be a flood."""
    traffic, metric = vector.traffic, vector.metric
    if vector.form == Form.UDP:
        if traffic.share(traffic.rows["src_port"] == HTTPS_PORT, metric) < MOSTLY:
            return False
    elif vector.form not in (Form.TCP, Form.UNKNOWN):
        return False
    size = _mean(traffic, "bytes", "packets")
    large = size >= _BULK_PACKET_BYTES or (size == 0 and metric == BYTES)
    return large and all(is_concentrated(traffic.top_addresses(end, metric)) for end in ("src", "dst"))


def _is_call(vector: Vector) -> bool:
    """UDP both ways among a few hosts, or from QUIC's port: our host takes part in it."""
    rows, traffic = vector.traffic.rows, vector.traffic
    if vector.form != Form.UDP or traffic.share(rows["src_port"] == HTTPS_PORT, vector.metric) >= MOSTLY:
        return vector.form == Form.UDP
    answered = traffic.share(rows["marks"] & ANSWERED != 0, vector.metric) >= MOSTLY
    return answered and is_concentrated(traffic.top_addresses("src", vector.metric))


def _flood(vector: Vector, volume: float, openings: float) -> Likely:
    """`openings` is the rate of new connections, if the excess is mostly those."""
    opens, few_sources = openings > 0, is_concentrated(vector.traffic.top_addresses("src", vector.metric))
    form = vector.form
    counts_packets = _mean(vector.traffic, "packets", "packets") > 0
    opening = form == Form.SYN or (form == Form.TCP and opens)
    ports = main_values(vector, "dst_port", 1, 0.8) if opening else []
    if ports and ports[0] in LOGIN_SERVICES and few_sources and (form == Form.TCP or volume < _FLOOD_PACKETS):
        return Likely("brute-force", f"{LOGIN_SERVICES[ports[0]]} brute force")
    if form == Form.SYN and volume >= (_CLIENT_FLOWS if few_sources else _FLOOD_PACKETS):
        return Likely("syn-flood", "SYN flood")
    if opening or (form == Form.UNKNOWN and vector.metric == FLOWS):
        aimed = vector.traffic.dominant("dst", vector.metric, MOSTLY, prefixes=True)
        aimed = aimed if ports or form == Form.UNKNOWN else None  # the Internet's probes come in bursts too
        is_many = (openings or volume) >= (
            _CLIENT_FLOWS if few_sources and form != Form.UNKNOWN else _FLOOD_FLOWS
        )
        return Likely("connection-flood", "Connection flood") if aimed and is_many else UNKNOWN_SURGE
    if volume < (_FLOOD_PACKETS if counts_packets else _FLOOD_FLOWS):
        return UNKNOWN_SURGE
    if form == Form.SYN_ACK and is_spread(vector.traffic.top_addresses("src", vector.metric)):
        return Likely("reflection", "SYN-ACK reflection")
    if form in _STREAMS and few_sources and volume < _STREAM_PACKETS:
        return UNKNOWN_SURGE
    if form == Form.TCP:
        return _tcp_flood(vector)
    if form in (Form.UDP, Form.REFLECTED):
        answers = form == Form.REFLECTED or is_spread(vector.traffic.top_addresses("dst", vector.metric))
        scattered = is_spread(vector.traffic.top_addresses("dst", vector.metric, prefixes=True))
        is_slight = counts_packets and volume < _UDP_FLOOD_PACKETS
        return UNKNOWN_SURGE if is_slight or (answers and scattered) else Likely("udp-flood", "UDP flood")
    if form == Form.ICMP:
        return Likely("icmp-flood", "ICMP flood")
    if form == Form.FRAGMENT:
        return Likely("fragment-flood", "Fragment flood")
    return Likely("flood", f"{_noun(vector)} flood") if form == Form.OTHER else UNKNOWN_SURGE


def _openings(excess: Excess, metric: int, volume: float) -> float:
    if metric in (FLOWS, SYNS) or _mean(excess, "packets", "flows", unknown=1.0) == 0:
        return volume
    share = _mean(excess, "syns", "packets")
    return volume * share * (share >= OPENING_SHARE)


def _tcp_flood(vector: Vector) -> Likely:
    """Packets without data, which belong to no few connections. Anything else may be honest work."""
    traffic, rows = vector.traffic, vector.traffic.rows
    connections = rows["src_low"] ^ rows["src_port"].astype(np.uint64) << np.uint64(48)
    flags = main_values(vector, "tcp_flags", 1, 0.8)
    if (
        flags
        and _mean(traffic, "bytes", "packets") <= 100
        and is_spread(traffic.top(connections, vector.metric))
    ):
        return Likely("tcp-flood", f"{flag_names(flags[0])} flood")
    return UNKNOWN_SURGE


def _noun(vector: Vector) -> str:
    if vector.form == Form.OTHER:
        protocols = main_values(vector, "protocol", 1, MOSTLY)
        return protocol_name(protocols[0]) if protocols else "IP"
    nouns = {
        Form.SYN: "SYNs",
        Form.SYN_ACK: "SYN-ACKs",
        Form.FRAGMENT: "fragments",
        Form.REFLECTED: "UDP answers",
    }
    return nouns.get(vector.form, "other traffic" if vector.form == Form.UNKNOWN else vector.form.name)
