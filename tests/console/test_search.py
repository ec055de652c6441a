import csv
import io
import re
import time

import pytest

from anomaly.core.units import format_time
from tests.support.alerts import make_alert
from tests.support.console import entry_of, listed, three_alerts, triage, write_store

CASES = [
    ({}, "flood scan outage"),
    ({"sort": "newest"}, "scan flood outage"),
    ({"sort": "oldest"}, "outage flood scan"),
    ({"limit": 1, "offset": 1}, "scan"),
    ({"offset": 9}, ""),
    ({"severity": "medium"}, "flood scan"),
    ({"severity": "low"}, "flood scan outage"),
    ({"status": "ongoing"}, "scan"),
    ({"status": "ended"}, "flood outage"),
    ({"type": "scan"}, "scan"),
    ({"point": "Zürich uplink"}, "outage"),
    ({"point": "uplink"}, ""),
    ({"q": "ZÜRICH fell"}, "outage"),
    ({"q": "zürich dns"}, ""),
    ({"q": "%"}, "outage"),
    ({"q": "_"}, ""),
    ({"q": "' OR 1=1 --"}, ""),
    ({"address": "192.0.2.10"}, "flood"),
    ({"address": "192.0.2.1"}, ""),
    ({"address": "198.51.100.0/24"}, "flood"),
    ({"address": "10.1.2.255"}, "scan"),
    ({"address": "10.1.3.0"}, ""),
    ({"address": "10.0.0.0/8"}, "scan"),
    ({"address": "2001:db8::/32"}, ""),
    ({"since": "2023-03-10T10:10:20Z"}, "flood scan"),
    ({"since": "2023-03-10T11:10:40+01:00"}, "scan"),
    ({"until": "2023-03-10T10:10:00Z"}, "flood outage"),
    ({"since": "24h"}, ""),
]


def test_filters(client):
    assert [(query, " ".join(listed(client, **query))) for query, _ in CASES] == CASES


def test_a_period_counts_back_from_now_and_ipv6_is_found_however_it_is_written(client, store):
    now = format_time(time.time_ns())
    write_store(store, [make_alert(id="now", address="2001:db8::7", start=now, updated_at=now)])
    assert listed(client, since="1h") == listed(client, address="2001:0DB8:0::7") == ["now"]


def test_an_update_moves_an_alert_to_its_new_addresses(client, store):
    write_store(store, [three_alerts()[1] | {"revision": 1, "address": "10.9.9.9"}])
    assert (listed(client, address="10.1.2.3"), listed(client, address="10.9.9.9")) == ([], ["scan"])


def test_triage_counts_filters_and_sinks_in_the_order(client):
    triage(client, "close-false", "flood", text="Ticket ÅB-12")
    triage(client, "assign", "scan", assignee="Noor")
    assert listed(client) == ["scan", "outage", "flood"]
    assert listed(client, triage="closed") == listed(client, q="åb-12") == ["flood"]
    assert listed(client, assignee="noor") == ["scan"]
    found = client.get("/api/v1/alerts?triage=todo").json()
    assert (found["total"], found["by_severity"]) == (2, {"medium": 1, "low": 1})
    assert found["by_triage"] == {"new": 2, "false-alert": 1}


def test_a_bad_filter_names_its_key(client):
    for key, value in {"address": "10.0.0", "since": "soon", "severty": "high", "offset": 10**30}.items():
        answer = client.get("/api/v1/alerts", params={key: value})
        assert (answer.status_code, answer.json()["detail"].split(":")[0]) == (422, key)
    assert "is not an address or network" in client.get("/?address=10.0.0").text


@pytest.mark.parametrize("sort", ["urgency", "oldest"])
def test_next_walks_the_queue_even_through_ties(client, store, sort):
    write_store(store, [make_alert(id=f"tie{k}") for k in range(3)])
    order = listed(client, sort=sort)
    pages = [client.get(f"/alerts/{each}?sort={sort}").text for each in order]
    assert re.findall(r'data-key="j" href="/alerts/(\w+)', "".join(pages)) == order[1:]
    assert re.findall(r'data-key="k" href="/alerts/(\w+)', "".join(pages)) == order[:-1]


def test_exports_follow_the_filter_and_hold_every_alert(client, store):
    write_store(store, [make_alert(id=f"many{k}") for k in range(600)])
    assert client.get("/api/v1/alerts.json?type=none").json() == []
    entries = client.get("/api/v1/alerts.json?severity=high").json()
    assert (len(entries), entries[0]["alert"]) == (601, three_alerts()[0])
    assert len(client.get("/api/v1/alerts.csv?severity=high").text.splitlines()) == 602


def test_csv_cells_are_never_formulas(client, store):
    write_store(store, [make_alert(id="a", point="=1+1", summary='@SUM(1),"é"\nx', expected=-2.5)])
    triage(client, "assign", "a", assignee="+1")
    [row] = csv.DictReader(io.StringIO(client.get("/api/v1/alerts.csv?q=@sum").content.decode("utf-8-sig")))
    assert (row["point"], row["summary"], row["assignee"]) == ("'=1+1", '\'@SUM(1),"é"\nx', "'+1")
    assert (row["id"], row["expected"], row["triage"]) == ("a", "-2.5", "new")


def test_fields_from_a_newer_pipeline_are_kept(client, store):
    write_store(store, [make_alert(id="a", colour="red")])
    assert entry_of(client, "a")["alert"]["colour"] == "red"
