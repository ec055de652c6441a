"""When a flow began and ended, on its exporter's clock."""

import numpy as np

from anomaly.core.compiled import inlined
from anomaly.core.units import DAY_NS, SECOND_NS
from anomaly.ingest.exports import elements as e
from anomaly.ingest.exports.rows import IPFIX, Row
from anomaly.ingest.records import LATEST_NS

_MS_NS = 1_000_000
_NTP_TO_UNIX_SECONDS = 2_208_988_800
_WORD, _HALF_WORD = 0xFFFFFFFF, 0x80000000
_MISSING = 0

# A flow may end a little after its header was written. Beyond these, the field is not what it claims to be.
_UPTIME_SLACK_NS = 60 * SECOND_NS
_DATE_SLACK_NS = DAY_NS
_LONGEST_SWAPPED_NS = 3600 * SECOND_NS
_LONGEST_IDLE_MS = 900_000


@inlined
def signed32(number: int) -> int:
    """A difference of 32-bit counters, which is right across a wrap."""
    return (number + _HALF_WORD & _WORD) - _HALF_WORD


@inlined
def flow_times(plan: Row, values: np.ndarray, message: Row, session: Row) -> tuple[int, int, bool]:
    """Start, end, and whether the stated end was impossible, so that the export time stands in for it."""
    now_ns, uptime_ms = message.export_ns, message.uptime_ms
    is_relative = plan.end_kind == e.UPTIME or plan.start_kind == e.UPTIME
    if is_relative and message.version == IPFIX:
        uptime_ms = _ipfix_uptime(values, now_ns // _MS_NS, session)
    start_ns = _moment(plan.start_kind, values[e.START], now_ns, uptime_ms)
    end_ns = _moment(plan.end_kind, values[e.END], now_ns, uptime_ms)
    duration_ns = (values[e.DURATION] & _WORD) * plan.duration_ns
    if plan.start_kind == e.UPTIME and plan.end_kind == e.UPTIME:
        start_ns = end_ns - signed32(values[e.END] - values[e.START]) * _MS_NS
    if end_ns == _MISSING:
        end_ns = now_ns if start_ns == _MISSING else start_ns + duration_ns
    if start_ns == _MISSING:
        start_ns = end_ns - duration_ns
    if start_ns > end_ns:
        start_ns, end_ns = end_ns, start_ns if start_ns - end_ns <= _LONGEST_SWAPPED_NS else end_ns
    latest_ns = now_ns + _UPTIME_SLACK_NS if is_relative else max(now_ns, message.arrival_ns) + _DATE_SLACK_NS
    if end_ns > latest_ns or end_ns < 0:
        return max(now_ns - (end_ns - start_ns), 0), now_ns, True
    return max(start_ns, 0), end_ns, False


@inlined
def _moment(kind: int, value: int, now_ns: int, uptime_ms: int) -> int:
    if kind == e.UPTIME:
        return now_ns - signed32(uptime_ms - value) * _MS_NS
    if kind == e.MICROSECONDS_AGO:
        return now_ns - (value & _WORD) * 1000
    if kind == e.MILLISECONDS and 0 < value < LATEST_NS // _MS_NS:
        return value * _MS_NS
    if kind == e.SECONDS and 0 < value < LATEST_NS // SECOND_NS:
        return value * SECOND_NS
    if kind == e.NTP and value:
        seconds = (value >> 32) - _NTP_TO_UNIX_SECONDS & _WORD  # which also carries it past 2036
        return seconds * SECOND_NS + ((value & _WORD) * SECOND_NS + _HALF_WORD >> 32)
    return _MISSING


@inlined
def _ipfix_uptime(values: np.ndarray, now_ms: int, session: Row) -> int:
    """IPFIX has no uptime in its header. Failing a stated boot time, the freshest flow yet dates the boot."""
    boot_ms = values[e.BOOT] or session.boot_ms
    if boot_ms:
        return now_ms - boot_ms
    # The guess creeps later by a thousandth, to follow an uptime counter that runs slow.
    session.guessed_boot_ms += max(now_ms - session.guessed_at_ms, 0) // 1000
    age_ms = signed32(now_ms - session.guessed_boot_ms - (values[e.END] or values[e.START]))
    if not session.guessed_at_ms or not 0 <= age_ms <= _LONGEST_IDLE_MS:
        session.guessed_boot_ms += age_ms
    session.guessed_at_ms = now_ms
    return now_ms - session.guessed_boot_ms
