"""The pages. Each is whole as served; scripts keep it live and send its actions to the API."""

import sqlite3
from collections.abc import Iterable, Mapping
from typing import Any, get_args
from urllib.parse import urlencode

from fastapi import APIRouter, Request
from fastapi.responses import FileResponse, HTMLResponse, JSONResponse, Response
from pydantic import ValidationError

from anomaly.alerts.message import Alert, AlertType
from anomaly.console import listing
from anomaly.console.connections import reading
from anomaly.console.health import current_runs, recent_runs
from anomaly.console.models import RequestModel
from anomaly.console.packets import CapturedAlert
from anomaly.console.rendering import plotly_path, render
from anomaly.console.search import PageOfSearch, Search
from anomaly.console.silences import list_rules
from anomaly.core.errors import AnomalyError
from anomaly.core.units import parse_time
from anomaly.mitigation.ledger import mitigations
from anomaly.sinks.store_database import Condition, latest_change
from anomaly.sinks.store_silences import NEW

router = APIRouter(include_in_schema=False)

MOST_MARKED = 300  # alerts on the health page's timeline


class SignIn(RequestModel):
    token: str


@router.get("/")
def queue(request: Request) -> Response:
    search, mistake = _search_of(request)
    with reading(request) as sql:
        found = None if mistake else listing.listing(sql, search)
        if found and found["total"] and not found["entries"]:  # triage has emptied the last page
            search.offset = (found["total"] - 1) // search.limit * search.limit
            found = listing.listing(sql, search)
        return page_of(
            request,
            sql,
            "queue",
            found=found,
            mistake=mistake,
            search=search,
            filter=search.model_dump(include=set(Search.model_fields), exclude_defaults=True),
            types=listing.types_in_use(sql),
        )


@router.get("/alerts/{alert_id}")
def alert(request: Request, alert_id: str) -> Response:
    """The queue's filter comes along, so that next, previous and back stay within it."""
    search, _ = _search_of(request)
    with reading(request) as sql:
        entry = listing.detail(sql, alert_id)
        after, before = (listing.neighbour(sql, search, alert_id, backwards=each) for each in (False, True))
        return page_of(
            request,
            sql,
            "alert",
            entry=entry,
            after=after,
            before=before,
            mitigation=next(iter(mitigations(sql, alert_id)), None),
            earlier=listing.count(sql, _earlier(entry["alert"])),
        )


@router.get("/alerts/{alert_id}/packets")
def packets(request: Request, alert_id: str) -> Response:
    """A part of the alert's page that comes later, since it reads the capture."""
    try:
        with reading(request) as sql:
            incident = CapturedAlert.find(sql, alert_id)
        found, problem = incident.samples(), None
    except AnomalyError as error:
        found, problem = [], str(error)
    return HTMLResponse(render("pages/packets.html", id=alert_id, packets=found, problem=problem))


@router.get("/silences")
def silences(request: Request) -> Response:
    with reading(request) as sql:
        return page_of(request, sql, "silences", rules=list_rules(sql), types=get_args(AlertType))


@router.get("/health")
def health(request: Request, run: str = "") -> Response:
    with reading(request) as sql:
        runs = recent_runs(sql)
        shown = next((each for each in runs if str(each["id"]) == run), runs[0] if runs else None)
        alerts = listing.most_urgent_of_run(sql, shown["id"], MOST_MARKED) if shown else []
        return page_of(request, sql, "health", runs=runs, run=shown, alerts=alerts)


@router.get("/docs")
def docs(request: Request) -> Response:
    with reading(request) as sql:
        return page_of(request, sql, "docs", specification=request.app.openapi())


@router.post("/sign-in")
def sign_in(request: Request, body: SignIn) -> Response:
    access = request.app.state.access
    if not access.is_token(body.token.strip()):
        return JSONResponse({"detail": "That is not this console's token."}, 401)
    response = JSONResponse({})
    over_tls = request.headers.get("origin", "").startswith("https:")  # true behind a proxy too
    name, value = access.cookie
    response.set_cookie(name, value, httponly=True, samesite="lax", secure=over_tls)
    return response


@router.get("/static/plotly.min.js")
def plotly() -> Response:
    return FileResponse(
        plotly_path(), media_type="text/javascript", headers={"Cache-Control": "max-age=86400"}
    )


def explain(mistakes: Iterable[Mapping[str, Any]]) -> str:
    """Pydantic's findings as one sentence."""
    parts = []
    for mistake in mistakes:
        place = ".".join(str(part) for part in mistake["loc"] if part not in ("body", "query", "path"))
        parts.append(f"{place}: " * bool(place) + mistake["msg"].removeprefix("Value error, "))
    return "; ".join(parts)


def _earlier(alert: Alert) -> Condition:
    values = [alert["point"], alert["evidence"]["type"], parse_time(alert["start"]) // 1000]
    return Condition("point = ? AND type = ? AND start_at < ? AND NOT superseded", values)


def _filter_of(request: Request) -> dict[str, str]:
    """Keys that are not ours, such as those that chat programs add to links, do no harm on a page."""
    return {k: v for k, v in request.query_params.items() if v.strip() and k in PageOfSearch.model_fields}


def _search_of(request: Request) -> tuple[PageOfSearch, str | None]:
    """The queue's filter, or else its default and what is wrong."""
    try:
        return PageOfSearch.model_validate({"triage": "todo", **_filter_of(request)}), None
    except ValidationError as error:
        return PageOfSearch(triage="todo"), explain(error.errors())


def page_of(request: Request, sql: sqlite3.Connection, page: str, **values: Any) -> Response:
    given = _filter_of(request)

    def link(path: str, **changes: Any) -> str:
        query = urlencode({key: value for key, value in (given | changes).items() if value})
        return f"{path}?{query}" if query else path

    return HTMLResponse(
        render(
            f"pages/{page}.html",
            page=page,
            given=given,
            link=link,
            change=latest_change(sql),
            new=listing.count(sql, NEW),
            current=current_runs(sql),
            store=request.app.state.store.name,
            user=request.state.user,
            read_only=request.state.read_only,
            **values,
        )
    )
