"""A realistic alert message, for tests of whatever consumes alerts."""

from anomaly.alerts.message import SCHEMA_VERSION


def _shares(*pairs):
    return [{"value": value, "share": share} for value, share in pairs]


def _series():
    quiet = [118.0 + 7 * (k * 5 % 7) for k in range(30)]
    return {
        "start": "2023-03-10T10:09:30Z",
        "step_seconds": 1.0,
        "observed": [None, *quiet[1:], 37800.0],
        "expected": [None] + [140.0] * 30,
        "low": [None] * 30 + [40.0],
        "high": [None] * 30 + [420.0],
        "score": [None] * 30 + [41.5],
    }


def _evidence():
    return {
        "type": "reflection",
        "label": "DNS reflection",
        "technique": {"id": "T1498.002", "name": "Network Denial of Service: Reflection Amplification"},
        "advice": "Rate-limit UDP from port 53 to 192.0.2.10 upstream, except from your own resolvers.",
        "sources": _shares(("198.51.100.7", 0.31), ("203.0.113.53", 0.22), ("198.51.100.91", 0.12)),
        "destinations": _shares(("192.0.2.10", 1.0)),
        "source_ports": _shares(("53", 0.93)),
        "destination_ports": _shares(("4444", 0.88)),
        "protocols": _shares(("UDP", 0.95), ("TCP", 0.05)),
        "tcp_flags": _shares(("SYN+ACK", 0.05)),
        "scattered": [],
        "selection": {
            "sources": [],
            "destinations": ["192.0.2.10"],
            "any_of": [{"protocol": 17, "source_ports": [53], "destination_ports": [], "only": None}],
        },
        "filters": {
            "tcpdump": "dst host 192.0.2.10 and udp and src port 53",
            "wireshark": "ip.dst == 192.0.2.10 && udp.srcport == 53",
        },
        "related": [
            {
                "point": "total",
                "metric": "bytes",
                "kind": "surge",
                "observed": 4.31e8,
                "expected": 1.2e7,
                "unit": "bit/s",
            }
        ],
        "series": _series(),
        "transitions": {
            "states": ["low", "usual", "far above"],
            "window": [[0.0, 0.0, 0.0], [0.0, 0.75, 0.25], [0.0, 0.0, 1.0]],
            "reference": [[0.4, 0.6, 0.0], [0.1, 0.89, 0.01], [0.0, 1.0, 0.0]],
        },
    }


def _overflow():
    return {
        "estimator": "p2",
        "log_estimate": -0.4,
        "log_threshold": -6.9,
        "theta_star": 0.02,
        "log_p1": -0.9,
        "log_p2": -0.4,
        "log_p3": -0.6,
        "log_p4": None,
        "score": 41.5,
        "window_slots": 4,
        "slot_seconds": 1.0,
        "queue": {"buffer": 8.0, "service": 5.2, "unit": "deviations"},
    }


def make_alert(**overrides):
    """An `open` message. `evidence` and `overflow` are merged into the defaults; other keys replace them.

    `status="update"` or `"closed"` also gives the revision and times that go with it, unless overridden.
    """
    alert = {
        "schema_version": SCHEMA_VERSION,
        "id": "5f1c0e9a7b3d2c48a6e1",
        "revision": 0,
        "status": "open",
        "point": "to 192.0.2.10",
        "address": "192.0.2.10",
        "direction": "to",
        "metric": "packets",
        "kind": "surge",
        "severity": "high",
        "start": "2023-03-10T10:10:00Z",
        "detected_at": "2023-03-10T10:10:01Z",
        "updated_at": "2023-03-10T10:10:01Z",
        "end": None,
        "close_reason": None,
        "summary": "DNS reflection against 192.0.2.10: 37.8k packets/s, "
        "270 times the expected 140 packets/s.",
        "observed": 37800.0,
        "expected": 140.0,
        "unit": "packets/s",
    }
    if overrides.get("status") == "update":
        alert |= {"revision": 1, "updated_at": "2023-03-10T10:10:11Z"}
    if overrides.get("status") == "closed":
        alert |= {"revision": 2, "updated_at": "2023-03-10T10:10:46Z"}
        alert |= {"end": "2023-03-10T10:10:30Z", "close_reason": "recovered"}
    nested = {
        "overflow": _overflow() | overrides.pop("overflow", {}),
        "evidence": _evidence() | overrides.pop("evidence", {}),
    }
    return alert | overrides | nested
