"""Joins a block's alarms with the sample records that explain them."""

from collections.abc import Iterable
from itertools import groupby, islice

import numpy as np

from anomaly.alerts.finding import Finding
from anomaly.core.protocols import UDP
from anomaly.rates.points.table import PointTable
from anomaly.rates.samples.ranks import as_sample_records
from anomaly.rates.samples.records import SAMPLE_RECORD, mark_answered
from anomaly.rates.samples.usual import Places, UsualTraffic, owners_of
from anomaly.rates.sums.cells import ABSENT, TO_HOST, take
from anomaly.rates.sums.slots import Slots

# Per slot and automatic role. Thousands of reflectors can alarm at once, and the strongest tell the story.
MOST_FINDINGS = 64

_NO_SAMPLE_RECORDS = np.zeros(0, SAMPLE_RECORD)


def findings_in(
    alarms: np.ndarray,
    slots: np.ndarray,
    data: Slots,
    cell_rows: np.ndarray,
    point_table: PointTable,
    usual: UsualTraffic | None,
) -> list[Finding]:
    """Also teaches `usual` from the block, slot by slot, so that a finding sees only what came before it."""
    alarm_slots, alarm_begins = np.unique(alarms["slot"], return_index=True)
    by_slot = zip(alarm_slots.tolist(), np.split(alarms, alarm_begins[1:]), strict=False)
    if usual is None:
        found = [
            Finding(slot, point_table.point(row), own, _NO_SAMPLE_RECORDS, _NO_SAMPLE_RECORDS)
            for slot, raised in by_slot
            for row, own in _strongest_rows(raised, point_table)
        ]
        return sorted(found, key=_slot_and_point)

    candidates = data.candidates
    taught, end = data.candidate_bounds([slots[0], slots[-1] + 1])
    places = Places(data.cells, cell_rows, point_table.table, point_table.life)
    bounds = data.candidate_bounds(np.stack([alarm_slots, alarm_slots + 1], axis=1))
    in_alarm = np.zeros(len(point_table.rows), bool)
    found = []
    for (slot, raised), (first, last) in zip(by_slot, bounds, strict=True):
        usual.remember(candidates[taught:first], places, in_alarm)
        now = candidates[first:last]
        owned = owners_of(now, places)
        for row, own in _strongest_rows(raised, point_table):
            point = point_table.point(row)
            sample_records = replies = as_sample_records(take(now, (owned == row).any(axis=1)))
            if point.automatic and (sample_records["protocol"] == UDP).any():
                mirror = point_table.row_of(point.mirror)
                is_there = mirror != ABSENT and point_table.life["found"][mirror] <= slot
                replies = as_sample_records(take(now, (owned == mirror).any(axis=1) & is_there))
            mark_answered(sample_records, replies, "src" if point.direction == "from" else "dst")
            found.append(Finding(slot, point, own, sample_records, usual.before(row, own["onset"].min())))
        in_alarm[raised["row"]] = True
        usual.remember(now, places, in_alarm)
        in_alarm[raised["row"]] = False
        taught = last
    usual.remember(candidates[taught:end], places, in_alarm)
    return sorted(found, key=_slot_and_point)


def strongest(findings: Iterable[Finding]) -> list[Finding]:
    """What one watcher of all points would have reported, given the findings of several."""
    ranked = sorted(
        findings, key=lambda f: (f.slot, f.point.role, -f.alarms["score"].max(), f.point, f.limit)
    )
    groups = groupby(ranked, key=lambda f: (f.slot, f.point.role))
    kept = (
        f for (_, role), group in groups for f in islice(group, MOST_FINDINGS if role >= TO_HOST else None)
    )
    return sorted(kept, key=_slot_and_point)


def _slot_and_point(finding: Finding) -> tuple:
    return finding.slot, finding.point, finding.limit


def _strongest_rows(alarms: np.ndarray, point_table: PointTable) -> Iterable[tuple[int, np.ndarray]]:
    """The rows to report in one slot, each with its alarms."""
    rows, begins = np.unique(alarms["row"], return_index=True)
    ends = np.append(begins[1:], len(alarms))
    chosen = np.arange(len(rows))
    if len(rows) > MOST_FINDINGS:
        keys = take(point_table.rows, rows)
        order = np.lexsort(
            (keys["low"], keys["high"], -np.maximum.reduceat(alarms["score"], begins), keys["tag"])
        )
        roles = keys["tag"][order]
        chosen = order[(roles < TO_HOST) | (chosen - np.searchsorted(roles, roles) < MOST_FINDINGS)]
    for k in chosen:
        own = alarms[begins[k] : ends[k]].copy()
        own["row"] = 0
        yield int(rows[k]), own
