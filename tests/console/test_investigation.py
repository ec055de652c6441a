"""An analyst's next questions, on the demo: in Chromium, through the API, and behind a real nginx."""

import ssl

import httpx
import pytest
from playwright.sync_api import expect

from scripts.kafka import is_listening
from tests.support.commands import anomaly
from tests.support.console import chromium, client_of, listed, serving
from tests.support.kafka import _write_certificate
from tests.support.programs import free_port, output_of, running


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    anomaly("demo", "--out", folder := tmp_path_factory.mktemp("demo"))
    return folder / "alerts.db"


@pytest.mark.parametrize("width", [1366, 390])
def test_from_an_alert_to_its_host_and_into_the_traffic(demo, width):
    (flood,) = listed(client_of(demo), type="reflection")
    with serving(demo) as url, chromium() as browser:
        page, problems = browser.new_page(viewport={"width": width, "height": 800}), []
        page.on("pageerror", lambda error: problems.append(str(error)))
        page.on("console", lambda line: line.type == "error" and problems.append(line.text))

        def fits():
            return page.evaluate("document.documentElement.scrollWidth") <= width

        page.goto(f"{url}/alerts/{flood}")
        expect(page.get_by_role("button", name="Acknowledge").first).to_be_in_viewport()
        page.locator("#traffic").scroll_into_view_if_needed()
        expect(page.get_by_text("The day before")).to_be_visible(timeout=30_000)
        assert fits()
        page.locator("a[href^='/hosts/192.0.2.80']").first.click()
        expect(page.get_by_text("Peers by bytes")).to_be_visible()
        expect(page.locator(".main-svg").first).to_be_visible(timeout=30_000)
        assert fits()
        page.goto(f"{url}/explore?by=port")
        page.locator("a[href*='port=53']").first.click()
        expect(page.locator(".main-svg").first).to_be_visible(timeout=30_000)
        assert "port=53" in page.url
        assert fits()
        assert problems == []


def test_why_no_alert_gives_the_rate_beside_its_threshold(demo):
    def why(at):
        return client_of(demo).get("/api/v1/why", params={"address": "192.0.2.10", "at": at}).json()

    assert why("2025-03-04T09:13:10Z")["alerts"]
    quiet = why("2025-03-04T09:10:00Z")
    assert quiet["rates"]
    assert not quiet["alerts"]
    assert "under the threshold" in str(quiet)


def test_searches_find_what_is_meant_and_no_neighbour(demo):
    client = client_of(demo)
    (reflection,) = listed(client, type="reflection")
    for word in ("53", "ddos", "amplification", "192.0.2.80"):
        assert reflection in listed(client, q=word), word
    assert listed(client, q="192.0.2.8") == listed(client, address="192.0.2.7") == []


def test_a_value_in_a_query_stays_a_value(demo):
    answer = client_of(demo).get("/api/v1/traffic", params={"address": "1' OR 1=1 --"})
    assert answer.status_code in (400, 422)


def test_names_and_roles_come_from_nginx_over_tls(demo, launch, tmp_path):
    _write_certificate(certificate := tmp_path / "c.pem", key := tmp_path / "k.pem")
    inner, outer, hashed = free_port(), free_port(), output_of("openssl", "passwd", "-apr1", "pw")
    (tmp_path / "users").write_text(f"ada:{hashed}guest:{hashed}")
    folders = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    (tmp_path / "nginx.conf").write_text(f"""
        daemon off; master_process off; pid {tmp_path}/pid; events {{}}
        http {{ access_log off; {" ".join(f"{name}_temp_path {tmp_path}/{name};" for name in folders)}
          server {{ listen 127.0.0.1:{outer} ssl; ssl_certificate {certificate}; ssl_certificate_key {key};
            auth_basic console; auth_basic_user_file {tmp_path}/users;
            location / {{ proxy_pass http://127.0.0.1:{inner}; proxy_set_header Host $http_host;
              proxy_set_header Remote-User $remote_user; proxy_set_header X-Forwarded-Proto https; }} }} }}
    """)
    console = launch("serve", demo, "--port", inner, "--user-header", "Remote-User", "--read-only", "guest")
    console.wait_until(lambda: is_listening(inner))
    trust, url = ssl.create_default_context(cafile=certificate), f"https://127.0.0.1:{outer}"
    with (
        running("nginx", "-e", "stderr", "-c", tmp_path / "nginx.conf", port=outer),
        httpx.Client(verify=trust, base_url=url, headers={"Origin": url, "Remote-User": "boss"}) as client,
    ):
        client.auth = ("guest", "pw")
        alert = listed(client)[0]
        comment = {"action": "comment", "ids": [alert], "text": "seen", "author": "someone else"}
        assert client.post("/api/v1/triage", json=comment).status_code == 403
        client.auth = ("ada", "pw")
        assert client.post("/api/v1/triage", json=comment).status_code == 200
        assert [each["author"] for each in client.get(f"/api/v1/alerts/{alert}").json()["history"]] == ["ada"]
        assert "seen" in client.get("/api/v1/alerts.csv").text
