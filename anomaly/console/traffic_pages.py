"""Pages that read the history: the explorer, a host's page, an alert's context, and "why no alert?"."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any
from urllib.parse import urlencode

from fastapi import APIRouter, Request
from fastapi.responses import HTMLResponse, Response
from pydantic import ValidationError

from anomaly.alerts.message import Alert
from anomaly.console import listing
from anomaly.console.connections import reading
from anomaly.console.kept_traffic import directory_of, history_of
from anomaly.console.pages import explain, page_of
from anomaly.console.rendering import render
from anomaly.console.search import Search
from anomaly.console.why import why_no_alert
from anomaly.core.errors import AnomalyError
from anomaly.core.units import DAY_NS, SECOND_NS, format_time, parse_time
from anomaly.history.question import Question, network_text

if TYPE_CHECKING:
    from anomaly.history.queries import TrafficHistory

router = APIRouter(include_in_schema=False)
_STACKED, _LISTED = 8, 15
_UNITS = {"bytes": (8, "bit/s"), "packets": (1, "packets/s"), "flows": (1, "flows/s")}
_NEXT_KEY = {"peer": "port", "src": "dst", "dst": "src", "port": "peer", "protocol": "port"}


@router.get("/explore")
def explore(request: Request) -> Response:
    asked = _asked(request)

    def work(history: "TrafficHistory") -> dict[str, Any]:
        question = _question(history, asked, limit=_LISTED)
        answer = history.totals(question)
        return {
            "question": question,
            "answer": answer,
            "links": [_drill_down(asked, question, group["key"]) for group in answer["groups"]],
            "chart": _chart(history, question, asked),
            "flows": history.flows(question, question.sort or "bytes", _LISTED) if question.address else [],
        }

    with reading(request) as sql:
        return page_of(request, sql, "explore", asked=asked, **_with_history(request, sql, work))


@router.get("/hosts/{address:path}")
def host(request: Request, address: str) -> Response:
    try:
        address = network_text(address)
    except ValueError as error:
        raise AnomalyError(str(error)) from None
    asked = {key: text for key, text in _asked(request).items() if key in ("since", "until")} | {
        "address": address
    }

    def work(history: "TrafficHistory") -> dict[str, Any]:
        from anomaly.history.reasons import expected_rates

        whole = _question(history, asked, limit=_LISTED)
        since, until = whole.since or 0, whole.until or 0
        chart = _chart(history, whole.model_copy(update={"by": "protocol"}), asked | {"by": "protocol"})
        if "/" not in address:
            chart["expected"] = [
                [at, 8 * rate] for at, rate in expected_rates(history, address, since, until)
            ]
        first_ns = (history.span() or (since, until))[0]
        new_since = since if first_ns < since else (since + until) // 2
        tables = {}
        for title, by, sort in (
            ("Peers by bytes", "peer", "bytes"),
            ("Peers by connections", "peer", "flows"),
            ("Ports", "port", "bytes"),
        ):
            question = Question.model_validate(whole.model_dump() | {"by": by, "sort": sort})
            groups = history.totals(question)["groups"]
            tables[title] = by, groups, [_drill_down(asked, question, group["key"]) for group in groups]
        new = history.new_peers(whole.model_copy(update={"since": new_since}), max(new_since - 7 * DAY_NS, 0))
        tables[f"New peers since {format_time(new_since)[:16].replace('T', ' ')} UTC"] = (
            "peer",
            new,
            [_drill_down(asked, whole, group["key"]) for group in new],
        )
        return {"question": whole, "chart": chart, "tables": tables}

    with reading(request) as sql:
        facts = directory.facts_about(address) if (directory := directory_of(sql)) else None
        entries = list(listing.entries(sql, Search(address=address, sort="newest"), _LISTED))
        found = _with_history(request, sql, work)
        return page_of(
            request, sql, "host", address=address, asked=asked, facts=facts, entries=entries, **found
        )


@router.get("/why")
def why(request: Request, address: str = "", at: str = "") -> Response:
    with reading(request) as sql:
        found = _with_history(
            request,
            sql,
            lambda history: {"answer": address and at and why_no_alert(sql, history, address, at)},
        )
        return page_of(request, sql, "why", address=address, at=at, **found)


@router.get("/alerts/{alert_id}/traffic")
def alert_traffic(request: Request, alert_id: str) -> Response:
    """A part of the alert's page that comes later, since it reads the history."""
    with reading(request) as sql:
        alert = listing.detail(sql, alert_id)["alert"]
        found = _with_history(request, sql, lambda history: _around(history, alert))
    return HTMLResponse(render("pages/alert_traffic.html", **found))


def _around(history: "TrafficHistory", alert: Alert) -> dict[str, Any]:
    since, until = parse_time(alert["start"]), parse_time(alert["end"] or alert["updated_at"]) + SECOND_NS
    selection, ends = alert["evidence"]["selection"], {}
    if selection:
        named = zip(("src", "dst"), (selection["sources"], selection["destinations"]), strict=True)
        ends = {end: networks[0] for end, networks in named if len(networks) == 1}
    own = {"dst" if alert["direction"] == "to" else "src": alert["address"]} if alert["address"] else {}
    first_ns, days = (history.span() or (until, until))[0], []
    for title, back in (("During the alert", 0), ("The day before", 1), ("The week before", 7)):
        span = {"since": format_time(since - back * DAY_NS), "until": format_time(until - back * DAY_NS)}
        is_kept = until - back * DAY_NS > first_ns
        total = (
            history.totals(Question.model_validate(own | span | {"by": "protocol"}))["total"]
            if is_kept
            else None
        )
        days.append((title, total, f"/explore?{urlencode(own | span)}"))
    wanted = Question.model_validate(ends | own | {"since": since, "until": until})
    return {"days": days, "flows": history.flows(wanted, "packets", _LISTED)}


def _with_history(
    request: Request, sql: Any, work: Callable[["TrafficHistory"], dict[str, Any]]
) -> dict[str, Any]:
    """What `work` gives, or else the `problem`."""
    try:
        return work(history_of(request, sql)) | {"problem": None}
    except ValidationError as error:
        return {"problem": explain(error.errors())}
    except AnomalyError as error:
        return {"problem": str(error)}


def _asked(request: Request) -> dict[str, str]:
    given = request.query_params.items()
    return {
        key: text for key, text in given if text.strip() and key in Question.model_fields and key != "limit"
    }


def _question(history: "TrafficHistory", asked: dict[str, str], limit: int) -> Question:
    """By default, of the history's last day."""
    question = Question.model_validate(asked | {"limit": limit})
    first_ns, last_ns = history.span() or (0, 1)
    until = question.until or max(last_ns, (question.since or 0) + SECOND_NS)
    since = min(max(first_ns, until - DAY_NS), until - 1) if question.since is None else question.since
    return question.model_copy(
        update={"since": since, "until": until, "by": question.by.replace("time", "protocol")}
    )


def _chart(history: "TrafficHistory", question: Question, asked: dict[str, str]) -> dict[str, Any]:
    stack = history.stack(question.model_copy(update={"limit": _STACKED}))
    factor, unit = _UNITS[question.sort or "bytes"]
    keys = [group["key"] for group in stack["groups"]]
    return {
        "kind": "stack",
        "start": parse_time(stack["start"]) / 1e6,
        "step_seconds": stack["step_seconds"],
        "unit": unit,
        "names": [*map(str, keys), "others"],
        "links": [*(_drill_down(asked, question, key) for key in keys), None],
        "rates": [[float(f"{factor * rate:.4g}") for rate in rates] for rates in stack["rates"]],
        "notes": stack["notes"],
    }


def _drill_down(asked: dict[str, str], question: Question, key: str | int) -> str | None:
    """The explorer, narrowed to one group and stacked by something else."""
    by, parts = question.by, str(key).split(" ↔ ")
    if by not in _NEXT_KEY or "unknown" in parts:
        return None
    names = (
        ("address", "peer")
        if len(parts) == 2
        else ("address",)
        if by == "peer" and not question.address
        else (by,)
    )
    return f"/explore?{urlencode(asked | dict(zip(names, parts, strict=True)) | {'by': _NEXT_KEY[by]})}"
