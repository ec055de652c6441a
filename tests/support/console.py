"""Stores, a console on a free loopback port, and a real browser."""

import shutil
import socket
import threading
import time
import warnings
from contextlib import closing, contextmanager

import pytest

from anomaly.sinks.target import parse_target
from tests.support.alerts import make_alert

MARKUP = "<img src=x onerror=\"document.title='ran'\"></script>'"
_OFF_THE_NETWORK = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update "
    "--disable-sync"
)


def make_overview(verdict="judged", **overrides):
    explanation = {
        "judged": "Learned from the first 5 min, taking it as normal, and judged the 15 min after that.",
        "learning": "No verdict: the input covers 34 s, and learning what is normal takes 5 min.",
        "no-data": "No verdict: there was no traffic to judge.",
    }
    first, last = "2023-03-10T10:00:00Z", "2023-03-10T10:20:00Z"
    tally = {"input": "edge.pcap", "format": "pcap", "records": 9000, "packets": 9000, "bytes": 4_000_000}
    rates = {"bytes": 2e6, "packets": 140.0}
    timeline = {
        "point": "total",
        "metric": "packets",
        "unit": "packets/s",
        "start": first,
        "step_seconds": 300,
    }
    return {
        "verdict": verdict,
        "explanation": explanation[verdict],
        "first": first,
        "last": last,
        "judged_from": "2023-03-10T10:05:00Z" if verdict == "judged" else None,
        "slot_seconds": 1.0,
        "false_alarms_per_week": 1.0,
        "inputs": [tally | {"first": first, "last": last, "skipped": {"cut packet": 3}, "warnings": []}],
        "captures": [],
        "counts": {"records": 9000, "points": 2, "learning_points": 1},
        "dropped": {"late record": 41},
        "notices": [],
        "points": [
            {"point": "total", "role": "total", "learning": False, "last_seen": last, "rates": rates},
            {"point": "to 192.0.2.99", "role": "host", "learning": True, "last_seen": last, "rates": rates},
        ],
        "top_sources": [{"address": "198.51.100.7", "bytes": 3e6, "packets": 5000, "flows": 12}],
        "top_destinations": [{"address": "192.0.2.10", "bytes": 3e6, "packets": 5000, "flows": 12}],
        "timelines": [timeline | {"mean": [140, None, 3900, 150], "peak": [180, None, 37800, 190]}],
    } | overrides


def three_alerts():
    """In order of urgency."""
    elsewhere = {"sources": [], "destinations": [], "related": []}
    return [
        make_alert(id="flood", status="closed", severity="critical"),
        make_alert(
            id="scan",
            severity="medium",
            point="from 10.1.2.0/24",
            address="10.1.2.0/24",
            summary="Port scan from 10.1.2.0/24.",
            start="2023-03-10T10:15:00Z",
            updated_at="2023-03-10T10:16:00Z",
            evidence=elsewhere | {"type": "scan", "label": "Port scan"},
        ),
        make_alert(
            id="outage",
            status="closed",
            severity="low",
            point="Zürich uplink",
            address=None,
            summary="Outage: Zürich uplink fell by 100%.",
            start="2023-03-10T10:06:00Z",
            end="2023-03-10T10:07:00Z",
            evidence=elsewhere | {"type": "outage", "label": "Outage"},
        ),
    ]


def alert_full_of_markup():
    share = [{"value": MARKUP, "share": 0.5}]
    texts = dict.fromkeys(("type", "label", "advice"), MARKUP)
    evidence = texts | {"sources": share, "filters": {"tcpdump": MARKUP, "wireshark": MARKUP}}
    return make_alert(id="markup", point=MARKUP, summary=MARKUP, unit=MARKUP, evidence=evidence)


def write_store(path, alerts, overview=None, append=False):
    with closing(parse_target(str(path)).open(append)) as sink:
        sink.send(alerts)
        if overview:
            sink.describe(overview)
    return path


def client_of(store, access=None):
    with warnings.catch_warnings():  # Starlette would rather have httpx2, but works with either
        warnings.filterwarnings("ignore", "Using `httpx` with")
        from fastapi.testclient import TestClient

    from anomaly.console.access import Access
    from anomaly.console.app import create_app

    return TestClient(create_app(store, access or Access()), base_url="http://127.0.0.1:8080")


def listed(client, **query):
    answer = client.get("/api/v1/alerts", params=query)
    assert answer.status_code == 200, answer.text
    return [entry["alert"]["id"] for entry in answer.json()["entries"]]


def entry_of(client, alert_id):
    return client.get(f"/api/v1/alerts/{alert_id}").json()


def triage(client, action, *ids, **more):
    answer = client.post("/api/v1/triage", json={"action": action, "ids": ids or None, **more})
    assert answer.status_code == 200, answer.text
    return answer.json()


def wait_until(holds, seconds=60):
    give_up = time.monotonic() + seconds
    while not holds():
        assert time.monotonic() < give_up, "it did not happen in time"
        time.sleep(0.02)


@contextmanager
def serving(store, token=None):
    """Yields the console's URL."""
    import uvicorn

    from anomaly.console.access import Access
    from anomaly.console.app import create_app

    app = create_app(store, Access(token=token))
    server = uvicorn.Server(uvicorn.Config(app, log_config=None, timeout_graceful_shutdown=1))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        try:
            yield f"http://127.0.0.1:{listener.getsockname()[1]}"
        finally:
            server.should_exit = True
            thread.join()


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if not program:
        pytest.skip("chromium is not on the PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=_OFF_THE_NETWORK.split())
        with closing(browser):
            yield browser
