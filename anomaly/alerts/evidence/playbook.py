"""For each likely type, its MITRE ATT&CK technique and what to do next."""

from anomaly.alerts.message import AlertType, Technique

_DIRECT_FLOOD = ("T1498.001", "Network Denial of Service: Direct Network Flood")
_TECHNIQUES = {
    "syn-flood": ("T1499.001", "Endpoint Denial of Service: OS Exhaustion Flood"),
    "tcp-flood": ("T1499.001", "Endpoint Denial of Service: OS Exhaustion Flood"),
    "connection-flood": ("T1499.002", "Endpoint Denial of Service: Service Exhaustion Flood"),
    "reflection": ("T1498.002", "Network Denial of Service: Reflection Amplification"),
    "udp-flood": _DIRECT_FLOOD,
    "icmp-flood": _DIRECT_FLOOD,
    "fragment-flood": _DIRECT_FLOOD,
    "flood": _DIRECT_FLOOD,
    "scan": ("T1595", "Active Scanning"),
    "brute-force": ("T1110", "Brute Force"),
    "beacon": ("T1071", "Application Layer Protocol"),
    "dns-tunnel": ("T1071.004", "Application Layer Protocol: DNS"),
}
_INSIDE_SCAN = ("T1046", "Network Service Discovery")
_EXFILTRATION = ("T1048", "Exfiltration Over Alternative Protocol")

_RATE_LIMIT = "Check that {target} still answers. If not, drop or rate-limit this traffic upstream."
_ADVICE: dict[AlertType, str] = {
    "syn-flood": "Check that {target} still accepts connections, and turn on SYN cookies or a SYN proxy.",
    "reflection": "Drop or rate-limit this traffic to {target} upstream, except from servers that it "
    "really uses. The sources are abused third parties, so blocking them one by one will not last.",
    "udp-flood": _RATE_LIMIT,
    "icmp-flood": "Rate-limit ICMP to {target} upstream, but let path MTU messages through.",
    "tcp-flood": "Check that {target} still answers, and drop stray packets to it.",
    "fragment-flood": "Rate-limit IP fragments to {target} upstream; little honest traffic needs them.",
    "connection-flood": "See in the logs of {target} what the connections ask for, and limit them by source.",
    "flood": _RATE_LIMIT,
    "scan": "Unless {source} is a scanner of yours, block it and check what answered. Else silence it.",
    "brute-force": "Look in the logs of {target} for a successful login from {source}, and block it.",
    "bulk-transfer": "Confirm that {source} should send this much to {target}. If so, silence it.",
    "beacon": "Find the program on {source} that calls {target}. Unless you know it, isolate the host.",
    "dns-tunnel": "Look in the query log of {target} for the domain that {source} asks about, and block it.",
    "outage": "Check that {point} is up and reachable, and that its tap or exporter still reports.",
    "rhythm": "Look in the series for pulses or a steady beat, which can mean a pulsing flood or beaconing.",
    "congestion": "Look for loss and delay on the link. Shape or move the top talkers, or add capacity.",
    "unknown": "Compare the time with planned work, such as backups. If it is routine, silence it.",
}
_COMPROMISED = "{source} is one of your hosts. Unless this is meant, isolate it and examine it for malware."
_SPOOFED = " The sources look forged, so blocking them will not help."


def technique_for(kind: AlertType, *, from_inside: bool, upload: bool) -> Technique | None:
    """An `upload` goes to the outside from a client's port, unlike a server's answer."""
    entry = _TECHNIQUES.get(kind)
    if kind == "scan" and from_inside:
        entry = _INSIDE_SCAN
    if kind == "bulk-transfer" and from_inside and upload:
        entry = _EXFILTRATION
    return {"id": entry[0], "name": entry[1]} if entry else None


def advice_for(kind: AlertType, names: dict[str, str], *, own_host: bool, spoofed: bool) -> str:
    """`names` has the words for `source`, `target` and `point`."""
    if own_host and kind in _TECHNIQUES and kind not in ("scan", "reflection"):
        return _COMPROMISED.format_map(names)
    return _ADVICE[kind].format_map(names) + _SPOOFED * spoofed
