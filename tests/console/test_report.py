import math
import subprocess
import sys

import pytest

from anomaly.console import figures, report
from anomaly.console.report import render_report, write_report
from anomaly.core.errors import AnomalyError
from tests.support.alerts import make_alert
from tests.support.console import make_overview, three_alerts


def body_of(alerts, overview):
    return render_report(alerts, overview).partition("<main>")[2].partition("</main>")[0]


def test_alerts_come_most_urgent_first_with_their_evidence():
    page = body_of(three_alerts()[::-1], make_overview())
    places = [page.index(f'id="alert-{each}"') for each in ("flood", "scan", "outage")]
    assert places == sorted(places)
    for text in (
        "270 times the expected",
        "198.51.100.7",
        "udp and src port 53",
        "<strong>0.67</strong>",
        "89%",
    ):
        assert text in page[places[0] : places[1]]


@pytest.mark.parametrize("verdict", ["judged", "learning", "no-data"])
def test_without_alerts_it_gives_the_verdict_and_the_traffic(verdict):
    page = body_of([], make_overview(verdict))
    assert ("No alerts" in page, "No verdict" in page) == (verdict == "judged", verdict != "judged")
    assert "198.51.100.7" in page and "late record" in page and "data-chart" in page


def test_past_the_limit_alerts_are_still_listed(monkeypatch):
    monkeypatch.setattr(report, "MOST_DETAILED", 2)
    page = body_of(three_alerts(), make_overview())
    assert page.count("<article") == 2
    assert "Zürich uplink fell" in page and "for the 2 most urgent" in page


def test_every_kind_and_the_barest_evidence_can_be_shown():
    empty = {"start": "2023-03-10T10:10:00Z", "step_seconds": 0}
    empty |= {name: [] for name in ("observed", "expected", "low", "high", "score")}
    bare = {
        "series": empty,
        "transitions": None,
        "filters": None,
        "technique": None,
        "scattered": ["sources"],
    }
    link = {"buffer": 8e7, "service": 1e9, "unit": "bit/s"}
    alerts = [
        make_alert(kind="drop", observed=0, expected=0, evidence=bare, overflow={"log_estimate": None}),
        make_alert(kind="pattern", observed=-1e308, overflow={"estimator": "relative-entropy", "score": 2}),
        make_alert(kind="capacity", unit="bit/s", overflow={"queue": link, "theta_star": None}),
    ]
    page = body_of(alerts, make_overview())
    for text in (
        "shortfall",
        "over very many",
        "<strong>2 times</strong>",
        "against a capacity of 1 Gbit/s",
        "10 MB",
    ):
        assert text in page


@pytest.mark.parametrize(("threshold", "estimate", "places"), [(0.4, 0.9, (40, 90)), (1e-6, 1e-2, (25, 75))])
def test_the_gauge_puts_both_figures_on_its_scale(threshold, estimate, places):
    overflow = make_alert(overflow={"log_threshold": math.log(threshold), "log_estimate": math.log(estimate)})
    gauge = figures.gauge(overflow["overflow"])
    assert (gauge.threshold, gauge.estimate) == places


def test_a_sparkline_breaks_at_gaps_and_shades_the_incident():
    series = make_alert()["evidence"]["series"] | {"start": "2023-03-10T10:09:00Z", "step_seconds": 30}
    series |= {"observed": [0, None, 100, 25], "expected": [0] * 4}
    line = figures.sparkline(make_alert(status="closed", evidence={"series": series}))
    assert line.observed == "M0.0 30.0H30.0M60.0 2.0H90.0V16.0H120.0"
    assert (line.incident_x, line.incident_width) == (60, 30)


def test_a_place_that_cannot_be_written_is_named(tmp_path):
    with pytest.raises(AnomalyError, match=r"missing/report\.html: cannot write"):
        write_report(tmp_path / "missing/report.html", [], make_overview())


def test_a_replay_pays_for_no_web_framework():
    program = "import sys, anomaly.console.report, anomaly.sinks.store; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    ).stdout
    assert not {"fastapi", "starlette", "plotly", "numba", "scapy"} & set(loaded.split())


def test_a_run_that_saw_nothing_has_a_small_report():
    nothing = dict.fromkeys(("first", "last", "slot_seconds")) | {"counts": {}, "dropped": {}}
    nothing |= {name: [] for name in ("inputs", "points", "top_sources", "top_destinations", "timelines")}
    page = render_report([], make_overview("no-data", **nothing))
    assert "No verdict: no data" in page and len(page) < 100_000
