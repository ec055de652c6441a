"""Sums up the engine's state for people, and says whether "no alerts" means anything yet."""

from collections.abc import Mapping

import numpy as np

from anomaly.alerts.behaviour.tracker import MOST_OPEN
from anomaly.alerts.overview import Overview, PointStatus, Talker, Timeline
from anomaly.core.addresses import format_address
from anomaly.core.units import DAY_SECONDS, format_duration, format_time
from anomaly.rates.points.metrics import BY_NAME, BYTES, FLOWS, PACKETS
from anomaly.rates.points.point import Role
from anomaly.rates.reducer import LATE
from anomaly.rates.summary.timeline import SERIES
from anomaly.rates.sums.cells import TO_HOST
from anomaly.rates.sums.conversations import MOST_IN_A_SLOT
from anomaly.runtime.profile import Profile
from anomaly.runtime.stages import Stages
from anomaly.runtime.watcher import Watcher

LISTED_NAMED, LISTED_AUTOMATIC, LISTED_TALKERS = 500, 200, 10
_WEEK_SECONDS = 7 * DAY_SECONDS
_NOTABLY_LATE = 0.01
_ROLE_WORDS = dict(zip(Role, ("total", "named", "host", "host", "prefix", "prefix"), strict=True))


def overview_of(profile: Profile, stages: Stages | None, records: int) -> Overview:
    overview = Overview(
        verdict="no-data",
        explanation="No verdict: there was no traffic to judge.",
        first=None,
        last=None,
        judged_from=None,
        slot_seconds=stages.timing.grid.slot_seconds if stages else None,
        false_alarms_per_week=float(f"{profile.detect.false_alarms * _WEEK_SECONDS:.6g}"),
        inputs=[],
        captures=[],
        counts={"records": records},
        dropped=dict(stages.reducer.dropped) if stages else {},
        notices=[],
        points=[],
        top_sources=[],
        top_destinations=[],
        timelines=[],
    )
    if enrich := profile.enrich.model_dump(mode="json", exclude_defaults=True):
        overview["enrich"] = enrich
    if stages:
        overview["counts"] |= stages.tracker.counts
        describe_watcher(overview, stages.watcher)
        if overview["verdict"] == "no-data" and stages.reducer.end() > stages.reducer.closed_until:
            overview["explanation"] = "No verdict: the first slots are still open for late records."
        overview["notices"] += tracker_notices(stages.tracker.counts)
        late = overview["dropped"].get(LATE, 0)
        if late > _NOTABLY_LATE * records:
            overview["notices"].append(
                f"{late / records:.0%} of the records came too late to be judged. If the input is out of "
                f"order by more than {format_duration(stages.reducer.lateness_ns / 1e9)}, raise --lateness."
            )
    return overview


def tracker_notices(counts: Mapping[str, int]) -> list[str]:
    if not (refused := counts.get("refused")):
        return []
    return [f"With {MOST_OPEN:,} slow attacks open, further ones were left out {refused:,} times."]


def describe_watcher(overview: Overview, watcher: Watcher) -> None:
    history, grid, rows = watcher.coverage.history, watcher.timing.grid, watcher.point_table.rows
    if history.first is None or history.last is None:
        return
    learning = watcher.detector.learning(history.last)[: len(rows)] & (rows["tag"] > 0)
    overview["first"], overview["last"] = map(
        format_time, (grid.start_ns(history.first), grid.end_ns(history.last))
    )
    overview["counts"] |= {
        "slots": history.slots,
        "judged_slots": watcher.judged_slots,
        "gap_slots": history.gap_slots,
        "points": int(np.count_nonzero(rows["tag"] > 0)),
        "learning_points": int(np.count_nonzero(learning)),
        "evicted_points": watcher.point_table.evicted,
        "solver_failures": int(watcher.detector.solver_failures),
    }
    overview["notices"] += _notices(watcher)
    overview["points"] = _points(watcher, learning)
    overview["top_sources"] = _talkers(watcher, Role.FROM_HOST)
    overview["top_destinations"] = _talkers(watcher, Role.TO_HOST)
    overview["timelines"] = _timelines(watcher)
    if watcher.timing.kind != "samples":
        overview["inside"], overview["checks"] = (
            [str(net) for net in watcher.inside.networks],
            _checks(watcher),
        )
    _give_verdict(overview, watcher)
    if waiting := [f"{name} ({need})" for name, need in overview.get("checks", {}).items() if need]:
        overview["explanation"] += f" Not checked: {'; '.join(waiting)}."


def _checks(watcher: Watcher) -> dict[str, str | None]:
    seconds, learning = (
        watcher.behaviour.seconds,
        watcher.detector.learning_slots * watcher.timing.grid.slot_seconds,
    )
    unsampled = None if seconds else "needs unsampled traffic with addresses"
    return {
        "floods and reflection": None,
        "slow scans, guessing, tunnels and uploads": unsampled,
        "other surges and drops": None
        if watcher.judged_from is not None
        else f"needs {format_duration(learning)} without a flood",
        "beacons": unsampled or (None if seconds > 2 * 3600 else "needs some hours"),
        "quiet servers that stop": unsampled or (None if seconds > DAY_SECONDS else "needs a day"),
    }


def _give_verdict(overview: Overview, watcher: Watcher) -> None:
    grid, slots = watcher.timing.grid, watcher.coverage.history.slots
    covered = format_duration(slots * grid.slot_seconds)
    if watcher.judged_from is None:
        needed = format_duration(watcher.detector.learning_slots * grid.slot_seconds)
        overview["verdict"] = "learning"
        if watcher.timing.kind != "samples":
            ran = (
                "floods, reflection, scans, guessing and tunnels"
                if watcher.behaviour.seconds
                else "floods and reflection"
            )
            overview["explanation"] = (
                f"Checked {covered} for {ran}, which need no history. For the rest, give a longer input, or "
                "run `anomaly learn CLEAN_TRAFFIC --out normal.ref` and add `--reference normal.ref`."
            )
            return
        overview["explanation"] = (
            f"No verdict: the input covers {covered}, and learning what is normal takes {needed}. "
            "This traffic may well hold an attack. Give a longer input that begins before the incident, or "
            "run `anomaly learn CLEAN_TRAFFIC --out normal.ref` and add `--reference normal.ref`."
        )
        return
    overview["verdict"] = "judged"
    overview["judged_from"] = format_time(grid.start_ns(watcher.judged_from))
    taking = (
        "taking it as normal" if watcher.timing.kind == "samples" else "checking it only for plain attacks"
    )
    unjudged = format_duration((slots - watcher.judged_slots) * grid.slot_seconds)
    overview["explanation"] = (
        f"Judged all {covered} against the reference."
        if watcher.judged_slots == slots
        else f"Learned from the first {unjudged}, {taking}, and judged the "
        f"{format_duration(watcher.judged_slots * grid.slot_seconds)} after that."
    )


def _notices(watcher: Watcher) -> list[str]:
    history, grid, points = watcher.coverage.history, watcher.timing.grid, watcher.point_table
    notices = []
    if history.gaps:
        length, first = history.longest_gaps[0]
        longest = f"{format_duration(length * grid.slot_seconds)} from {format_time(grid.start_ns(first))}"
        in_all = format_duration(history.gap_slots * grid.slot_seconds)
        notices.append(
            f"No data for {longest}; that gap was not judged."
            if history.gaps == 1
            else f"{history.gaps:,} gaps in the data, {in_all} in all, not judged; the longest: {longest}."
        )
    if points.evicted or points.refused:
        notices.append(
            f"The cap on hosts and prefixes was reached: {points.evicted:,} gave way to busier ones, "
            f"and newcomers were turned away {points.refused:,} times. Raise max_points to watch them all."
        )
    if inferred := watcher.inside.inferred:
        notices.append(
            f"Taken as your own networks, beside private ranges: {', '.join(map(str, inferred))}. "
            "If that is wrong, set `inside` under [alerts] in a profile."
        )
    if watcher.thinned_slots:
        notices.append(
            f"{watcher.thinned_slots:,} slots had over {MOST_IN_A_SLOT:,} conversations, so "
            "slow attacks were looked for in a fair sample of that many."
        )
    return notices


def _points(watcher: Watcher, learning: np.ndarray) -> list[PointStatus]:
    points, grid, metrics = watcher.point_table, watcher.timing.grid, watcher.timing.metrics
    tags, life = points.rows["tag"], points.life[: len(points.rows)]
    means = points.rows["sums"] / np.maximum(life["slots"], 1)[:, None]
    automatic = np.flatnonzero(tags >= TO_HOST)
    busiest = automatic[np.lexsort([-means[automatic, metric] for metric in (FLOWS, PACKETS, BYTES)])]
    listed = [
        PointStatus(
            point=points.point(row).name,
            role=_ROLE_WORDS[Role(tags[row])],
            learning=bool(learning[row]),
            last_seen=format_time(grid.end_ns(life["last_seen"][row])),
            rates={metric: float(means[row, k]) * BY_NAME[metric].factor for k, metric in enumerate(metrics)},
        )
        for row in [
            *points.fixed_rows()[:LISTED_NAMED],
            *busiest[:LISTED_AUTOMATIC],
        ]
    ]
    for status, row in zip(listed, points.fixed_rows()[:LISTED_NAMED], strict=False):
        status["latest"] = {
            metric: [float(np.nan_to_num(rate)) * BY_NAME[metric].factor for rate in rates]
            for metric, rates in zip(metrics, watcher.detector.latest(row), strict=True)
        }
    return listed


def _talkers(watcher: Watcher, role: Role) -> list[Talker]:
    return [
        Talker(
            address=format_address(host["high"], host["low"]),
            bytes=round(host["sums"][BYTES]),
            packets=round(host["sums"][PACKETS]),
            flows=round(host["sums"][FLOWS]),
        )
        for host in watcher.talkers.top(role, LISTED_TALKERS)
    ]


def _timelines(watcher: Watcher) -> list[Timeline]:
    timeline, grid, points = watcher.timeline, watcher.timing.grid, watcher.point_table
    series = [("total", metric) for metric in watcher.timing.metrics[:SERIES]]
    if watcher.timing.kind == "samples":
        series = [(points.point(row).name, "value") for row in range(min(SERIES, len(points.rows)))]
    lines = []
    for column, (point, metric) in enumerate(series):
        unit, factor = BY_NAME[metric].unit, BY_NAME[metric].factor
        mean, peak = (values * factor for values in timeline.mean_and_peak(column))
        if metric == "value" or np.nansum(peak) > 0:
            lines.append(
                Timeline(
                    point=point,
                    metric=metric,
                    unit=unit,
                    start=format_time(grid.start_ns(timeline.first_slot or 0)),
                    step_seconds=timeline.slots_per_step * grid.slot_seconds,
                    mean=_as_json(mean),
                    peak=_as_json(peak),
                )
            )
    return lines


def _as_json(values: np.ndarray) -> list[float | None]:
    return [float(f"{value:.5g}") if np.isfinite(value) else None for value in values]
