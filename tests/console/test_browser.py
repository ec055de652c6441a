"""The main paths in Chromium. Any console error, or any request that leaves the console, fails a test."""

import re

import pytest
from playwright.sync_api import expect

from anomaly.console.report import write_report
from tests.support.alerts import make_alert
from tests.support.console import (
    MARKUP,
    alert_full_of_markup,
    chromium,
    entry_of,
    listed,
    make_overview,
    serving,
    three_alerts,
    triage,
    write_store,
)

expect.set_options(timeout=30_000)
ROWS = "#rows tbody tr"


@pytest.fixture(scope="module")
def context():
    with chromium() as browser:
        yield browser.new_context(
            viewport={"width": 1366, "height": 768},
            timezone_id="Asia/Tokyo",
            permissions=["clipboard-read", "clipboard-write"],
        )


@pytest.fixture
def url(store):
    with serving(store) as url:
        yield url


@pytest.fixture
def problems():
    return []


@pytest.fixture
def page(context, url, problems):
    page = context.new_page()
    page.on("console", lambda said: said.type in ("error", "warning") and problems.append(said.text))
    page.on("pageerror", lambda error: problems.append(str(error)))
    own = ("http://127.0.0.1:", "file:", "data:")
    page.on("request", lambda request: request.url.startswith(own) or problems.append(request.url))
    yield page
    page.close()
    assert problems == []


def press(page, *keys):
    page.wait_for_selector("body[data-ready]")
    for key in keys:
        page.keyboard.press(key)


def test_keyboard_triage_with_help_and_undo(page, url, client):
    page.goto(url)
    page.fill("#author", "Noor")
    press(page, "Escape", "?")
    expect(page.locator("#help")).to_contain_text("Close as false")
    press(page, "f", "Escape", "a", "j", "f", "t")
    expect(page.locator(ROWS)).to_have_count(1)
    found = {each: entry_of(client, each)["triage"] for each in ("flood", "scan", "outage")}
    assert found == {"flood": "acknowledged", "scan": "false-alert", "outage": "true-alert"}
    press(page, "u")
    expect(page.locator(ROWS)).to_have_count(2)
    press(page, "i")
    expect(page.locator("#assign input")).to_be_focused()
    press(page, "Enter")
    expect(page.locator(f"{ROWS}.cursor")).to_contain_text("Noor")
    press(page, "Enter")
    expect(page.locator(".history li").first).to_contain_text("Noor assigned it to Noor")
    press(page, "j")
    expect(page.locator("h1")).to_contain_text("Outage")
    press(page, "Escape")
    expect(page.locator(f"{ROWS}.cursor")).to_have_attribute("data-id", "outage")


def test_filters_live_in_the_address_and_times_follow_the_zone(page, url):
    page.goto(url)
    press(page, "/", *"scan")
    expect(page.locator(ROWS)).to_have_count(1)
    expect(page).to_have_url(f"{url}/?q=scan")
    page.click("text=Clear filters")
    expect(page.locator(ROWS)).to_have_count(3)
    press(page)
    page.select_option("[name=severity]", "medium")
    page.select_option("#zone", "local")
    page.select_option("#period", "between")
    page.fill("[name=until]", "2023-03-10T19:12")
    expect(page).to_have_url(f"{url}/?severity=medium&until=2023-03-10T10%3A12%3A00Z")
    page.reload()
    expect(page.locator(f"{ROWS} time")).to_have_text(["2023-03-10 19:10:00"])
    expect(page.locator("[name=until]")).to_have_value("2023-03-10T19:12")
    with page.expect_download() as download:
        page.click("text=CSV")
    assert len(download.value.path().read_text().splitlines()) == 2


def test_live_updates_leave_the_cursor_the_selection_and_typing_alone(page, url, store, client):
    page.goto(url)
    press(page, "j", "c")
    expect(page.locator("#comment textarea")).to_be_focused()
    page.keyboard.type("half a th")
    write_store(store, [make_alert(id="first", severity="critical")])
    expect(page.locator(ROWS)).to_have_count(4)
    press(page, *"ought", "Control+Enter")
    expect(page.locator("#toast")).to_contain_text("1 alert commented on")
    assert entry_of(client, "scan")["history"][0]["text"] == "half a thought"
    press(page, "x")
    write_store(store, [make_alert(id="second", severity="critical")])
    expect(page).to_have_title(re.compile(r"^\(5\)"))
    expect(page.locator(ROWS)).to_have_count(4)
    page.click("#held")
    expect(page.locator(ROWS)).to_have_count(5)
    expect(page.locator(f"{ROWS}.cursor:has(:checked)")).to_have_attribute("data-id", "scan")


def test_a_bulk_action_on_every_page_and_a_silence_rule(page, url, store, client):
    write_store(store, [make_alert(id=f"many{k}") for k in range(60)])
    page.goto(f"{url}/?type=reflection")
    press(page, "*")
    page.click("text=Select all 61")
    press(page, "f")
    page.click("#confirm .primary")
    expect(page.locator("#toast")).to_contain_text("61 alerts closed as false")
    assert listed(client, triage="todo") == ["scan", "outage"]
    page.goto(url)
    press(page, "s")
    page.fill("[name=reason]", "Our own scanner")
    press(page, "Enter")
    expect(page.locator(ROWS)).to_have_count(1)
    page.goto(f"{url}/silences")
    expect(page.locator(".rules")).to_contain_text("Our own scanner")
    page.click(".rules button")
    expect(page.locator(".rules")).to_contain_text("Undone")
    assert listed(client, triage="todo") == ["scan", "outage"]


def test_an_alert_shows_its_evidence_and_stays_live_under_a_comment(page, url, store):
    page.goto(f"{url}/alerts/scan")
    expect(page.locator(".chart .shapelayer path")).to_have_count(1)
    page.hover(".chart")
    expect(page.locator(".hoverlayer")).to_contain_text("Expected : 140 packets/s")
    page.click("[data-copy]")
    expect(page.locator("[data-copy]").first).to_have_text("Copied")
    assert page.evaluate("navigator.clipboard.readText()") == "dst host 192.0.2.10 and udp and src port 53"
    page.click("text=Transition matrices")
    page.select_option("#theme", "dark")
    expect(page.locator("body")).to_have_css("background-color", "rgb(15, 19, 25)")
    page.fill("#note textarea", "Looking")
    write_store(store, [three_alerts()[1] | {"revision": 1, "summary": "Worse now.", "metric": "flows"}])
    expect(page.locator(".sentence")).to_have_text("Worse now.")
    expect(page.locator(".chart .scatterlayer .trace")).to_have_count(3)
    expect(page.locator(".matrix").last).to_be_visible()
    press(page, "Control+Enter")
    expect(page.locator(".history blockquote")).to_have_text("Looking")


def test_markup_stays_text_on_every_page(page, url, store, client):
    overview = make_overview(notices=[MARKUP])
    overview["points"][0]["point"] = overview["timelines"][0]["unit"] = MARKUP
    write_store(store, [alert_full_of_markup()], overview)
    triage(client, "assign", "markup", assignee=MARKUP, text=MARKUP, author=MARKUP)
    client.post("/api/v1/silences", json={"like": "markup", "duration": 60, "reason": MARKUP})
    for path in ("/?triage=all", "/silences", "/health", "/alerts/markup"):
        page.goto(url + path)
        expect(page.locator("main")).to_contain_text(MARKUP)
        expect(page.locator("main img")).to_have_count(0)
    expect(page.locator(".chart .ytitle")).to_have_text(MARKUP)
    page.goto(f"{url}/docs")
    expect(page.locator("#TriageRequest")).to_contain_text("as_of")


def test_signing_in_and_losing_the_console(page, store, problems):
    token = "a-token-of-some-length"
    with serving(store, token) as url:
        page.goto(f"{url}/?type=scan")
        page.fill("#token", token)
        page.keyboard.press("Enter")
        expect(page.locator(ROWS)).to_have_count(1)
        press(page)  # the rows come before the scripts
    expect(page.locator("#offline")).to_contain_text("cannot be reached")
    page.close()
    problems[:] = [each for each in problems if not re.search("status of 401|ERR_CONNECTION", each)]


def test_the_report_draws_offline_and_prints_every_chart(page, tmp_path):
    path = tmp_path / "report.html"
    write_report(path, [*three_alerts(), alert_full_of_markup()], make_overview())
    page.goto(path.as_uri())
    expect(page.locator(".timeline .point")).to_have_count(4)
    expect(page.locator("#alert-markup .sentence")).to_have_text(MARKUP)
    expect(page.locator("#alert-outage .chart .sparkline")).to_have_count(1)  # too far down to be drawn yet
    assert page.pdf().startswith(b"%PDF")
    expect(page.locator(".chart .cartesianlayer")).to_have_count(5)
