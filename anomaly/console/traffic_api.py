"""The part of the JSON API that reads the kept traffic."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Request

from anomaly.console.connections import reading
from anomaly.console.kept_traffic import history_of
from anomaly.console.why import why_no_alert
from anomaly.history.question import Question

router = APIRouter(prefix="/api/v1")
_MOST_GROUPS = 10_000


@router.get("/traffic")
def traffic(request: Request, question: Annotated[Question, Query()]) -> dict[str, Any]:
    """Sums of the kept traffic by a key, as `anomaly query` gives them: `groups`, `total` and `notes`."""
    with reading(request) as sql:
        history = history_of(request, sql)
    return dict(
        history.totals(question.model_copy(update={"limit": min(question.limit or 300, _MOST_GROUPS)}))
    )


@router.get("/why")
def why(request: Request, address: str, at: str) -> dict[str, Any]:
    """Why a host raised no alert then: a `reason`, the `rates` beside their thresholds, any `alerts`."""
    with reading(request) as sql:
        return why_no_alert(sql, history_of(request, sql), address, at)
