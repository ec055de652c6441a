"""The JSON API. The docstrings here are its documentation at /docs."""

import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import Annotated, Any, Literal, TypeVar

import orjson
from fastapi import APIRouter, Path, Query, Request
from fastapi.responses import PlainTextResponse, Response, StreamingResponse

from anomaly.alerts.formats.block_rules import rules_as
from anomaly.console import export, listing, silences, triage
from anomaly.console.connections import reading, writing
from anomaly.console.health import recent_runs
from anomaly.console.models import LARGEST_KEY, Changes, Detail, Listing, Outcome, Packet, Rule, Run
from anomaly.console.packets import CapturedAlert
from anomaly.console.search import PageOfSearch, Search
from anomaly.mitigation import ledger
from anomaly.mitigation.ledger import Mitigation
from anomaly.sinks.store_database import latest_change

router = APIRouter(prefix="/api/v1")

Key = Annotated[int, Path(ge=0, le=LARGEST_KEY)]
Language = Literal["tcpdump", "nftables", "flowspec", "cisco", "juniper"]
Body = TypeVar("Body", bound=triage.Signed)


@router.get("/alerts", response_model=Listing)
def list_alerts(request: Request, search: Annotated[PageOfSearch, Query()]) -> Response:
    """A page of the alerts that meet a filter, most urgent first."""
    with reading(request) as sql:
        return _as_stored(listing.listing(sql, search))


@router.get("/alerts.csv", response_class=Response)
def export_csv(request: Request, search: Annotated[Search, Query()]) -> Response:
    """Every alert that meets a filter, a row each, safe to open in a spreadsheet."""
    return _export(request, search, export.as_csv, "alerts.csv", "text/csv")


@router.get("/alerts.json", response_model=list[Detail])
def export_json(request: Request, search: Annotated[Search, Query()]) -> Response:
    """Every alert that meets a filter, whole, with its triage, comments and history."""
    return _export(request, search, export.as_json, "alerts.json", "application/json")


@router.get("/alerts/{id}", response_model=Detail)
def get_alert(request: Request, id: str) -> Response:
    """One alert, with its history."""
    with reading(request) as sql:
        return _as_stored(listing.detail(sql, id))


@router.get("/alerts/{id}/packets")
def sample_packets(request: Request, id: str) -> list[Packet]:
    """The incident's first few packets, dissected. Only for a replayed capture."""
    with reading(request) as sql:
        incident = CapturedAlert.find(sql, id)
    return incident.samples()


@router.get("/alerts/{id}/packets.pcapng", response_class=Response)
def download_packets(request: Request, id: str) -> Response:
    """The packets that meet the alert's filter during the incident. Only for a replayed capture."""
    with reading(request) as sql:
        incident = CapturedAlert.find(sql, id)
    name = f"incident-{re.sub('[^0-9A-Za-z]', '-', id)}.pcapng"
    return _download(incident.pcapng(), name, "application/octet-stream")


@router.post("/triage")
def triage_alerts(request: Request, body: triage.TriageRequest) -> Outcome:
    """Acknowledge, close, reopen, assign or comment on alerts: all of them, or on an error none."""
    with writing(request) as change:
        return triage.act(change, _signed(request, body))


@router.post("/triage/{change}/undo")
def undo_triage(request: Request, change: Key, body: triage.Signed) -> Outcome:
    """Take back an action other than a comment, except on alerts that have been triaged again since."""
    with writing(request) as undoing:
        return triage.undo(undoing, change, _signed(request, body).author)


@router.get("/silences")
def list_silences(request: Request) -> list[Rule]:
    """Every silence rule, active ones first."""
    with reading(request) as sql:
        return silences.list_rules(sql)


@router.post("/silences", status_code=201)
def make_silence(request: Request, body: silences.SilenceRequest) -> Rule:
    """Silence alerts, like one or by their traffic, now or later. Notifications and mitigation honour it."""
    with writing(request) as change:
        return silences.make_rule(change, _signed(request, body))


@router.post("/silences/{id}/undo")
def undo_silence(request: Request, id: Key, body: triage.Signed) -> Outcome:
    """End a rule, and put what it silenced back in the queue."""
    with writing(request) as change:
        return silences.undo_rule(change, id, _signed(request, body).author)


@router.get("/alerts/{id}/block/{language}", response_class=PlainTextResponse)
def block_rules(request: Request, id: str, language: Language) -> str:
    """The rules that stop the alert's attack, as `anomaly block` prints them."""
    with reading(request) as sql:
        return rules_as(language, listing.detail(sql, id)["alert"]) + "\n"


class Approval(triage.Signed):
    routes: list[str] | None = None
    """Those that were shown. If the proposal has changed since, nothing is approved."""


@router.get("/mitigations")
def list_mitigations(request: Request) -> list[Mitigation]:
    """What services have proposed or announced by BGP; those in force first."""
    with reading(request) as sql:
        return ledger.mitigations(sql)


@router.post("/mitigations/{id}/approve")
def approve_mitigation(request: Request, id: str, body: Approval) -> Mitigation:
    """Let the service announce the routes that it proposed for this alert."""
    with writing(request) as change:
        ledger.approve(change, id, body.routes, _signed(request, body).author)
        return ledger.mitigations(change.sql, id)[0]


@router.post("/mitigations/{id}/withdraw")
def withdraw_mitigation(request: Request, id: str, body: triage.Signed) -> Mitigation:
    """Have the service withdraw this alert's routes before their time is up."""
    with writing(request) as change:
        ledger.cancel(change, id, _signed(request, body).author)
        return ledger.mitigations(change.sql, id)[0]


@router.get("/health", response_model=list[Run])
def health(request: Request) -> Response:
    """The latest runs that wrote to the store: what they watched, what they left out, and when."""
    with reading(request) as sql:
        return _as_stored(recent_runs(sql))


@router.get("/changes")
def changes(request: Request) -> Changes:
    """A number to poll, which costs next to nothing."""
    with reading(request) as sql:
        return Changes(change=latest_change(sql))


def _signed(request: Request, body: Body) -> Body:
    """A proxy's word on who it is outranks the request's own."""
    return body.model_copy(update={"author": request.state.user}) if request.state.user else body


def _as_stored(content: Any) -> Response:
    """Passing it through the response model would drop the fields that a newer pipeline adds."""
    return Response(orjson.dumps(content), media_type="application/json")


def _export(
    request: Request,
    search: Search,
    encode: Callable[[Iterable[Detail]], Iterator[bytes]],
    name: str,
    kind: str,
) -> Response:
    def pieces() -> Iterator[bytes]:
        with reading(request) as sql:
            yield from encode(listing.details(sql, search))

    rest = pieces()
    return _download(chain([next(rest)], rest), name, kind)  # so that a bad store fails before the headers


def _download(pieces: Iterator[bytes], name: str, kind: str) -> Response:
    return StreamingResponse(
        pieces, media_type=kind, headers={"Content-Disposition": f'attachment; filename="{name}"'}
    )
