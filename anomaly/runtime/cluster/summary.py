"""One overview of the cluster, from a summary of each shard."""

from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import chain
from typing import Any

from anomaly.alerts.overview import Overview
from anomaly.core.state import State
from anomaly.ingest.tally import Tally
from anomaly.rates.summary.timeline import SERIES
from anomaly.runtime.overview import (
    LISTED_AUTOMATIC,
    LISTED_NAMED,
    LISTED_TALKERS,
    describe_watcher,
    overview_of,
    tracker_notices,
)
from anomaly.runtime.profile import Profile
from anomaly.runtime.watcher import Watcher

_ADDED_UP = ("points", "learning_points", "evicted_points", "solver_failures")


def summarise_shard(
    profile: Profile, watcher: Watcher, dropped: Counter[str], accounts: list[State]
) -> State:
    """`accounts` are those of the partitions. The result is an overview of this shard's points alone."""
    overview = overview_of(profile, None, sum(account["rows"] for account in accounts))
    overview["slot_seconds"] = watcher.timing.grid.slot_seconds
    overview["dropped"] = dict(sum((Counter(account["dropped"]) for account in accounts), dropped))
    overview["inputs"] = [_added(account["tally"] for account in accounts).as_json()]
    describe_watcher(overview, watcher)
    times = sorted((at, name) for account in accounts for name, at in account.get("heard", {}).items())
    return {**overview, "heard": {name: at for at, name in times}}


def overview_from(summaries: list[State], alert_counts: Mapping[str, int]) -> Overview:
    """The first summary is shard 0's, which speaks for the input and the total."""

    def listed(key: str) -> list[Any]:
        return list(chain.from_iterable(summary[key] for summary in summaries))

    first, points = summaries[0], listed("points")
    totals, named, automatic = (
        [point for point in points if point["role"] in roles]
        for roles in (["total"], ["named"], ["host", "prefix"])
    )
    counts = first["counts"] | dict(alert_counts)
    counts |= {key: sum(summary["counts"].get(key, 0) for summary in summaries) for key in _ADDED_UP}
    counts["points"] -= len(totals[1:])
    counts["learning_points"] -= sum(total["learning"] for total in totals[1:])
    automatic.sort(key=lambda point: _volume(point["rates"]), reverse=True)
    # With rate series there is no total, and shard 0 may have no point to give a verdict on.
    judge = next((summary for summary in summaries if summary["verdict"] == "judged"), first)
    counts["judged_slots"] = judge["counts"].get("judged_slots", 0)
    overview: Any = first | {key: judge[key] for key in ("verdict", "explanation", "judged_from")}
    overview.pop("heard", None)
    overview |= {
        "counts": counts,
        "notices": list(dict.fromkeys(listed("notices"))) + tracker_notices(alert_counts),
        "points": totals[:1] + named[:LISTED_NAMED] + automatic[:LISTED_AUTOMATIC],
        "timelines": first["timelines"] if totals else listed("timelines")[:SERIES],
    }
    for key in ("top_sources", "top_destinations"):
        overview[key] = sorted(listed(key), key=_volume, reverse=True)[:LISTED_TALKERS]
    return overview


def _volume(figures: Mapping[str, float]) -> tuple[float, ...]:
    return figures["bytes"], figures["packets"], figures["flows"]


def _added(tallies: Iterable[State]) -> Tally:
    total = Tally("", "topic")
    for tally in tallies:
        total.name = tally["name"]
        total.records += tally["records"]
        total.packets += tally["packets"]
        total.bytes += tally["bytes"]
        total.skipped.update(tally["skipped"])
        if tally["records"]:
            total.first_ns = min(tally["first_ns"], total.first_ns or tally["first_ns"])
            total.last_ns = max(tally["last_ns"], total.last_ns or 0)
        for warning in tally["warnings"]:
            total.warn(warning)
    return total
