"""Requests go to the application in this process: no socket is opened."""

import pytest
from click.testing import CliRunner

from anomaly.cli.main import main
from anomaly.console import server
from anomaly.console.access import Access
from anomaly.core.errors import AnomalyError
from tests.support.console import client_of, listed

TOKEN = "a-token-of-some-length"
CLOSE_ALL = {"action": "close-false", "filter": {}}


def test_another_address_is_refused_without_a_token_before_anything_listens(store, monkeypatch):
    monkeypatch.delenv("ANOMALY_TOKEN", raising=False)
    started = []
    monkeypatch.setattr(server, "serve", lambda *arguments: started.append(arguments[2]))
    for host in ("0.0.0.0", "::", "", "192.0.2.1", "localhost.example"):
        result = CliRunner().invoke(main, ["serve", str(store), "--host", host])
        assert (result.exit_code, "without a token" in result.output) == (1, True)
    CliRunner().invoke(main, ["serve", str(store)])
    CliRunner().invoke(main, ["serve", str(store), "--host", "192.0.2.1"], env={"ANOMALY_TOKEN": TOKEN})
    assert started == [Access("127.0.0.1"), Access("192.0.2.1", TOKEN)]


@pytest.mark.parametrize("token", ["", "short", "sixteen and more but spaced"])
def test_a_weak_token_is_refused(token):
    with pytest.raises(AnomalyError, match="at least 16"):
        Access(token=token)


def test_only_our_own_names_are_answered(client):
    own = ["localhost", "LOCALHOST:9000", "127.0.0.1:8080", "[::1]:8080"]
    foreign = ["other.example", "localhost.other.example", "localhost@other.example", "192.0.2.1", ""]
    assert [host for host in own + foreign if client.get("/", headers={"host": host}).is_success] == own
    public = Access("0.0.0.0", TOKEN, ("SOC.example",))
    hosts = ["192.0.2.1:8080", "soc.example:443", "other.example"]
    assert [public.answers_to(host) for host in hosts] == [True, True, False]


def test_other_sites_can_neither_write_nor_read_but_may_link(client):
    for headers, status in [
        ({"origin": "http://other.example"}, 403),
        ({"origin": "http://127.0.0.1:9999"}, 403),
        ({"origin": "null"}, 403),
        ({"sec-fetch-site": "cross-site", "sec-fetch-dest": "document"}, 403),
        ({"sec-fetch-site": "same-site"}, 403),
        ({"content-type": "text/plain"}, 415),
    ]:
        assert client.post("/api/v1/triage", json=CLOSE_ALL, headers=headers).status_code == status
    assert listed(client, triage="closed") == []
    link = {"sec-fetch-site": "cross-site", "sec-fetch-dest": "document"}
    assert client.get("/alerts/flood", headers=link).status_code == 200
    assert client.get("/api/v1/alerts.csv", headers=link).status_code == 403
    assert client.post(
        "/api/v1/triage", json=CLOSE_ALL, headers={"origin": "http://127.0.0.1:8080"}
    ).is_success


def test_a_body_must_have_a_modest_known_size(client):
    assert client.post("/api/v1/triage", json={"ids": ["x" * 2**20]}).status_code == 413
    headers = {"content-type": "application/json"}
    assert client.post("/api/v1/triage", content=iter([b"{}"]), headers=headers).status_code == 411


def test_with_a_token_every_route_needs_it(store):
    client = client_of(store, Access(token=TOKEN))
    routes = [(method, path) for path, methods in client.app.openapi()["paths"].items() for method in methods]
    routes += [
        ("get", path)
        for path in (
            "/",
            "/alerts/flood",
            "/health",
            "/silences",
            "/docs",
            "/explore",
            "/why",
            "/hosts/192.0.2.7",
        )
    ]
    for method, path in routes:
        answer = client.request(
            method, path.format(id=1, change=1, language="cisco"), headers={"authorization": "Bearer no"}
        )
        assert (answer.status_code, "192.0.2.10" in answer.text) == (401, False)
    assert client.get("/api/v1/alerts", headers={"authorization": f"Bearer {TOKEN}"}).is_success
    assert client.post("/sign-in", json={"token": "wrông"}).status_code == 401
    cookie = client.post("/sign-in", json={"token": TOKEN}).headers["set-cookie"]
    assert "HttpOnly" in cookie and TOKEN not in cookie
    assert len(listed(client)) == 3


def test_every_answer_carries_a_strict_policy(client):
    for path in ("/", "/missing", "/api/v1/alerts", "/static/js/live.js"):
        policy = client.get(path).headers["content-security-policy"]
        assert (
            "default-src 'none'" in policy and "frame-ancestors 'none'" in policy and "unsafe" not in policy
        )
