"""The answer to "why did nothing fire for this host then?"."""

import sqlite3
from ipaddress import ip_address
from typing import TYPE_CHECKING, Any

from anomaly.console import listing
from anomaly.console.search import Search
from anomaly.core.errors import AnomalyError
from anomaly.core.units import format_time
from anomaly.history.question import moment_ns

if TYPE_CHECKING:
    from anomaly.history.queries import TrafficHistory

_REASONS = {
    "alerted": "There was an alert.",
    "silenced": "It raised an alert, which a silence kept out of the queue.",
    "gap": "No traffic at all was recorded then: the data has a gap, which is not judged.",
    "over": "Its rate was past the threshold, but was not named as an attack: it looked like a transfer or "
    "a call, a job that runs at this time, or one of its usual spikes.",
    "transfer": "Its rate was unusual, but ordinary for a download, a call or a backup. Those alert only "
    'with `alerts.transfers = "all"`, or if the packets belong to no connection.',
    "shared-budget": "Its rate was unusual for it, but under the bar of the false-alert budget that all "
    "hosts share. Name it under `[[points]]` to give it a budget of its own.",
    "under": "Its rate stayed under the threshold.",
    "learning": "It was still learning, or is not one of our hosts, so only a plain flood or a surge that "
    "shows in the total would have alerted.",
    "idle": "It had no traffic then.",
}


def why_no_alert(sql: sqlite3.Connection, history: "TrafficHistory", address: str, at: str) -> dict[str, Any]:
    from anomaly.history.reasons import AROUND_NS, comparisons, is_gap

    try:
        address, at_ns = str(ip_address(address.strip())), moment_ns(at)
    except ValueError as error:
        raise AnomalyError(str(error)) from None
    since, until = (format_time(max(at_ns + side * AROUND_NS, 0)) for side in (-1, 1))
    entries = list(listing.entries(sql, Search(address=address, since=since, until=until), 20))
    rates = comparisons(history, address, at_ns)
    found = {"silenced" if entry["triage"] == "silenced" else "alerted" for entry in entries}
    found = found or (
        {"gap"} if is_gap(history, at_ns) else {each["outcome"] for each in rates if each["peak"]}
    )
    reason = next((name for name in _REASONS if name in found), "idle")
    return {
        "address": address,
        "at": format_time(at_ns),
        "reason": reason,
        "explanation": _REASONS[reason],
        "rates": rates,
        "alerts": entries,
    }
