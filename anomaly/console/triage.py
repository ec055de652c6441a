"""Triage actions on alerts, and their undoing."""

from typing import Annotated, Literal, Self

import orjson
from pydantic import Field, StringConstraints, model_validator

from anomaly.console.models import DEFAULT_AUTHOR, LARGEST_KEY, Name, Note, NotFound, Outcome, RequestModel
from anomaly.console.search import Search
from anomaly.sinks.store_database import Change, Condition

Action = Literal["acknowledge", "close-true", "close-false", "reopen", "assign", "unassign", "comment"]

_LEADS_TO = {
    "acknowledge": "acknowledged",
    "close-true": "true-alert",
    "close-false": "false-alert",
    "reopen": "new",
}
_UNDOABLE = (*_LEADS_TO, "assign", "unassign")


class Signed(RequestModel):
    author: Name = DEFAULT_AUTHOR
    """Whom the history names."""


class TriageRequest(Signed):
    action: Action
    ids: list[Annotated[str, StringConstraints(min_length=1)]] | None = None
    """The alerts to act on. Give this or `filter`."""
    filter: Search | None = None
    """Act on every alert that meets it."""
    as_of: int = Field(default=LARGEST_KEY, ge=0, le=LARGEST_KEY)
    """A listing's `change`, to spare the alerts that have arrived since."""
    assignee: Name | None = None
    """Needed for `assign`."""
    text: Note = ""
    """Needed for `comment`; with another action, a note for the history."""

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if (self.ids is None) == (self.filter is None):
            raise ValueError("give either ids or a filter")
        if (self.action == "assign") != (self.assignee is not None):
            raise ValueError("an assignee goes with the action assign, and with no other")
        if self.action == "comment" and not self.text:
            raise ValueError("a comment needs text")
        return self


def act(change: Change, request: TriageRequest) -> Outcome:
    """Alerts that are already as asked are left alone, so a repeated request adds nothing to the history."""
    action, author = request.action, request.author
    which = _chosen(change, request) & Condition("arrived <= ?", [request.as_of])
    noted = Condition("key IN (SELECT alert FROM history WHERE change = ?)", [change.number])
    if action == "comment":
        return Outcome(changed=change.note(which, action, request.text, author), change=change.number)
    if action in _LEADS_TO:
        column, value, text = "triage", _LEADS_TO.get(action), request.text
        if action == "acknowledge":  # in bulk it must not wipe out verdicts
            which &= Condition("triage NOT IN ('true-alert', 'false-alert')")
    else:
        column, value, text = "assignee", request.assignee, request.assignee or ""
    changed = change.note(which & Condition(f"{column} IS NOT ?", [value]), action, text, author)
    change.alter(noted, **{column: value})
    if column == "assignee" and request.text:
        change.note(noted, "comment", request.text, author)
    return Outcome(changed=changed, change=change.number)


def undo(change: Change, number: int, author: str) -> Outcome:
    """Only for alerts on which nothing but comments has come since, so that nobody's later work is lost."""
    actions = f"action IN ({', '.join('?' * len(_UNDOABLE))})"
    done = Condition(f"change = ? AND {actions}", [number, *_UNDOABLE])
    if not change.sql.execute(f"SELECT 1 FROM history WHERE {done.sql}", done.values).fetchone():
        raise NotFound(f"change {number} is not one that can be undone")
    untouched = Condition(
        f"key IN (SELECT alert FROM history AS done WHERE {done.sql} AND NOT EXISTS "
        "(SELECT 1 FROM history WHERE alert = done.alert AND key > done.key AND action != 'comment'))",
        done.values,
    )
    changed = change.note(untouched, "undo", author=author)
    change.sql.execute(
        "UPDATE alerts SET (triage, assignee) = (SELECT triage_before, assignee_before FROM history "
        "WHERE alert = alerts.key AND +change = ? ORDER BY key) "
        "WHERE key IN (SELECT alert FROM history WHERE change = ?)",
        [number, change.number],
    )
    return Outcome(changed=changed, change=change.number)


def _chosen(change: Change, request: TriageRequest) -> Condition:
    if request.filter is not None:
        return request.filter.condition()
    ids = [orjson.dumps(request.ids).decode()]
    unknown = change.sql.execute(
        "SELECT value FROM json_each(?) WHERE value NOT IN (SELECT id FROM alerts)", ids
    ).fetchone()
    if unknown:
        raise NotFound(f"there is no alert {unknown[0]!r} in this store, so nothing was changed")
    return Condition("id IN (SELECT value FROM json_each(?))", ids)
