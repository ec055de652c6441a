"""Findings for the alert stage's tests, from a plain detector whose every alarm is easy to foresee."""

from collections import defaultdict

import numpy as np

from anomaly.alerts.finding import Finding
from anomaly.alerts.settings import AlertSettings
from anomaly.alerts.tracker import Tracker
from anomaly.core.addresses import pack_address
from anomaly.detect.alarms.record import ALARM, DROP, HOLDING, OVER, RECENT_SLOTS, RECOVERED, SURGE
from anomaly.detect.settings import DetectSettings
from anomaly.rates.points.metrics import RECORD_METRICS, SAMPLE_METRICS, counts_in
from anomaly.rates.points.point import Point, Role
from anomaly.rates.samples.records import SAMPLE_RECORD
from anomaly.rates.time.grid import Grid
from tests.support.records import EPOCH, SECOND, merged, records

GRID = Grid(SECOND)
LEARNING = 20  # slots
HOLD = 4
NO_SAMPLE_RECORDS = np.zeros(0, SAMPLE_RECORD)
TOTAL = Point(Role.TOTAL)
_LEAST_RISE = np.array([15_000, 15, 15, 15, 100])


def ipv4(text):
    return pack_address(text)[1] & 0xFFFFFFFF


def stream(start, seconds, rate, src, dst, seed=0, **columns):
    """Evenly spaced packets. An address or port given as a `range` is drawn from it for each packet."""
    rng, size = np.random.default_rng(seed), int(seconds * rate)
    drawn = {
        name: rng.integers(0, len(value), size) * value.step + value.start
        if isinstance(value, range)
        else value
        for name, value in ({"src": src, "dst": dst} | columns).items()
    }
    return records(start + (np.arange(size) + 0.5) / rate, **drawn)


def hosts(first, count, step=1):
    return range(ipv4(first), ipv4(first) + count * step, step)


def replies(rows, **columns):
    back = rows.take(np.arange(rows.size))
    for one, other in (("src_high", "dst_high"), ("src_low", "dst_low"), ("src_port", "dst_port")):
        back = back._replace(**{one: getattr(back, other), other: getattr(back, one)})
    for name, value in ({"syns": 0, "flows": 0} | columns).items():
        getattr(back, name)[:] = value
    return back


def alarm(slot, observed, expected, *, kind=SURGE, phase=OVER, metric=0, score=50.0, onset=None, window=1):
    """`observed` is this slot's rate, or a list of rates that ends with it."""
    recent = np.atleast_1d(np.asarray(observed, float))[-RECENT_SLOTS:]
    made = np.zeros(1, ALARM)
    made[["slot", "onset"]] = EPOCH + slot, EPOCH + (slot if onset is None else onset)
    made[["metric", "kind", "phase", "window", "score"]] = metric, kind, phase, window, score
    made[["observed", "expected"]] = recent[-window:].mean(), expected
    made[["low", "high"]] = expected / 4, 1.5 * expected
    made["recent_observed"] = made["recent_expected"] = expected
    made["recent_observed"][0, -len(recent) :] = recent
    return made


def series_findings(values, name="uplink", expected=100.0):
    """A rate series is in alarm beyond twice or a quarter of what is expected."""
    point = Point(Role.NAMED, label=name)
    alarms = _alarms(np.array(values, float), expected, 2 * expected, 0, 1, first=0)
    return [Finding(EPOCH + slot, point, own, NO_SAMPLE_RECORDS, NO_SAMPLE_RECORDS) for slot, own in alarms]


def findings_of(*parts, seconds, named=None, window=1, blind=lambda point: False):
    """`named` maps names to functions that choose records. Points for which `blind` holds never alarm."""
    rows, rng = merged(*parts), np.random.default_rng(0)
    table = np.zeros(rows.size, SAMPLE_RECORD)
    derived = {"slot": rows.start_ns // SECOND} | dict(zip(RECORD_METRICS, counts_in(rows), strict=True))
    for name in SAMPLE_RECORD.names:
        table[name] = derived[name] if name in derived else getattr(rows, name)
    members = {TOTAL: np.arange(rows.size)} | _automatic_points(rows)
    members |= {
        Point(Role.NAMED, label=name): np.flatnonzero(test(rows)) for name, test in (named or {}).items()
    }
    found = []
    for point, chosen in members.items():
        if not blind(point):
            found += _watch(
                point, table[chosen[table["slot"][chosen] < EPOCH + seconds]], seconds, window, rng
            )
    return sorted(found, key=lambda finding: (finding.slot, finding.point))


def _automatic_points(rows):
    points = {}
    for role, high, low in (
        (Role.TO_HOST, rows.dst_high, rows.dst_low),
        (Role.FROM_HOST, rows.src_high, rows.src_low),
    ):
        for wide, lows in ((0, low), (2, (low >> np.uint64(8) << np.uint64(8)) * (high == 0))):
            _, first, group, counts = np.unique(high ^ lows, True, True, True)
            for k in np.flatnonzero(counts >= 15):
                points[Point(Role(role + wide), int(high[first[k]]), int(lows[first[k]]))] = np.flatnonzero(
                    group == k
                )
    return points


def _watch(point, table, seconds, window, rng):
    slots = table["slot"] - EPOCH
    by_slot = defaultdict(list)
    for metric, name in enumerate(RECORD_METRICS):
        rates = np.bincount(slots, table[name], seconds)
        expected = rates[:LEARNING].mean()
        limit = 1.3 * expected + 6 * rates[:LEARNING].std() + _LEAST_RISE[metric]
        for slot, own in _alarms(rates, expected, limit, metric, window, first=LEARNING):
            by_slot[slot].append(own)
    usual = rng.permutation(table[slots < LEARNING])[:32]
    for slot, alarms in by_slot.items():
        now = table[slots == slot]
        kept = rng.permutation(now)[: int(3 * len(now) ** 0.5) + 1]
        for name in RECORD_METRICS:
            kept[name] *= len(now) / max(len(kept), 1)
        yield Finding(EPOCH + slot, point, np.concatenate(alarms), kept, usual)


def _alarms(rates, expected, limit, metric, window, first):
    means = np.convolve(rates, np.ones(window) / window)[: len(rates)]
    fallen = (means < expected / 4) & (expected > _LEAST_RISE[metric] * (first > 0))
    for kind, over in ((SURGE, means > limit), (DROP, fallen)):
        onset = last = None
        for slot in range(first, len(rates)) if over[first:].any() else ():
            if over[slot]:
                onset, last = slot if onset is None else onset, slot
            elif onset is None:
                continue
            phase = OVER if over[slot] else HOLDING if slot - last <= HOLD else RECOVERED
            score = 50.0 if over[slot] else 0.5
            made = alarm(
                slot,
                rates[: slot + 1],
                expected,
                kind=kind,
                phase=phase,
                metric=metric,
                score=score,
                onset=onset,
                window=window,
            )
            made["high"] = limit
            yield slot, made
            onset = None if phase == RECOVERED else onset


def new_tracker(*, series=False, timezone="UTC", grid=GRID, **settings):
    metrics = SAMPLE_METRICS if series else RECORD_METRICS
    settings = {"transfers": "all"} | settings
    return Tracker(AlertSettings(**settings), DetectSettings(timezone=timezone), grid, metrics)


def feed(tracker, findings, slots):
    slots = EPOCH + np.asarray(slots, np.int64)
    listed = set(slots.tolist())
    return tracker.step(slots, np.full(len(slots), 100), [f for f in findings if f.slot in listed])


def track(findings, seconds, **settings):
    tracker = new_tracker(**settings)
    return feed(tracker, findings, range(seconds)) + tracker.finish()


def latest(messages):
    """The last message of each alert, in the order of their opening."""
    return list({message["id"]: message for message in messages}.values())
