"""Exporters' clocks, compared with the time of arrival and with each other.

An exporter is *live* once its clock has kept pace with arrival for a while; whatever it is off by is then
skew. One whose clock runs at another pace is replaying, and its times are left alone.
"""

from collections import Counter
from dataclasses import asdict, dataclass, field
from typing import NamedTuple

from anomaly.core.state import State
from anomaly.core.units import SECOND_NS
from anomaly.ingest.exports.exporters import Session

TOLERATED_NS = 15 * SECOND_NS
_JUMP_NS = 120 * SECOND_NS
_FIRST_JUMP_NS = 3600 * SECOND_NS
_WIDEST_ZONES_NS = 26 * 3600 * SECOND_NS
_ZONE_STEP_NS = 900 * SECOND_NS
_AGREEMENT_NS = 600 * SECOND_NS
_MISSES_ALLOWED = 8
_SPIKES_KEPT = 64


class Tick(NamedTuple):
    """Consecutive messages of a session that were stamped, and that arrived, in the same second."""

    serial: int
    export_ns: int
    arrival_ns: int


class ClockTolerance(NamedTuple):
    jitter_ns: int
    span_ns: int


_WITH_ARRIVAL = ClockTolerance(4 * SECOND_NS, 12 * SECOND_NS)
_WITH_LEADER = ClockTolerance(120 * SECOND_NS, 600 * SECOND_NS)


@dataclass
class Lag:
    """How far a clock is behind another, and whether that has held still."""

    since_ns: int | None = None
    trial_ns: int = 0
    steady_ns: int | None = None
    misses: int = 0

    def observe(self, other_ns: int, own_ns: int, pace: ClockTolerance) -> None:
        if self.since_ns is None or abs(other_ns - own_ns - self.trial_ns) > pace.jitter_ns:
            self.misses += self.since_ns is not None
            self.since_ns, self.trial_ns = other_ns, other_ns - own_ns
            if self.misses > _MISSES_ALLOWED:
                self.steady_ns = None
        elif other_ns - self.since_ns >= pace.span_ns:
            self.steady_ns, self.misses = self.trial_ns, 0


@dataclass
class ExporterClock:
    sender: str
    mode: str
    began_on_time: bool
    to_arrival: Lag = field(default_factory=Lag)
    to_leader: Lag = field(default_factory=Lag)
    trusted_ns: int | None = None  # the last header time that was not a leap forward
    leap_ns: int | None = None  # a later one, which the next will confirm or give away
    spikes: list[list[int]] = field(default_factory=list)  # a wild header's second, and the right time
    shift_ns: int = 0  # as last applied

    def follow(self, export_ns: int) -> None:
        if self.leap_ns is not None:
            is_first = self.trusted_ns is None
            if self.leap_ns - export_ns > (_FIRST_JUMP_NS if is_first else _JUMP_NS):
                self.spikes = [*self.spikes[-_SPIKES_KEPT:], [self.leap_ns // SECOND_NS, export_ns]]
                self.trusted_ns = export_ns
            else:
                self.trusted_ns = self.leap_ns
        if self.trusted_ns is None or export_ns - self.trusted_ns > _JUMP_NS:
            self.leap_ns = export_ns
        else:
            self.trusted_ns, self.leap_ns = max(export_ns, self.trusted_ns - _JUMP_NS), None

    @property
    def behind_leader_ns(self) -> int:
        lag_ns = self.to_leader.steady_ns or 0
        if abs(lag_ns) <= _WITH_LEADER.span_ns:
            return 0
        zones_ns = _rounded(lag_ns, _ZONE_STEP_NS)  # the measure is coarse, and the likely cause a time zone
        return zones_ns if abs(zones_ns - lag_ns) <= _JUMP_NS else lag_ns

    @property
    def is_understood(self) -> bool:
        lag = self.to_arrival
        is_on_time = not lag.misses and abs(lag.trial_ns) <= TOLERATED_NS
        return self.mode == "arrival" or lag.steady_ns is not None or is_on_time

    @property
    def is_in_doubt(self) -> bool:
        return not self.is_understood and self.leap_ns is not None and self.trusted_ns is not None


class Clocks:
    """`is_live` says that arrival is our own clock. A capture's may be as wrong as any exporter's."""

    def __init__(self, *, is_live: bool) -> None:
        self.by_serial: dict[int, ExporterClock] = {}
        self._is_live = is_live
        self._agreeing: dict[str, int] = {}  # the last two senders that agreed with arrival, and when
        self._leader_shift_ns: int | None = None  # settled once, as the first records go out

    def observe(self, tick: Tick, session: Session) -> ExporterClock:
        clock = self.by_serial.get(tick.serial)
        if clock is None:
            sender = f"{session.exporter.name} {session.key[2]}"
            is_on_time = abs(tick.arrival_ns - tick.export_ns) <= TOLERATED_NS
            clock = self.by_serial[tick.serial] = ExporterClock(sender, "auto", is_on_time)
        clock.mode = session.exporter.treatment.clock
        clock.follow(tick.export_ns)
        clock.to_arrival.observe(tick.arrival_ns, tick.export_ns, _WITH_ARRIVAL)
        leader = self._leader
        if leader is not clock and leader.trusted_ns is not None:
            clock.to_leader.observe(leader.trusted_ns, tick.export_ns, _WITH_LEADER)
        if clock.is_understood and abs(tick.arrival_ns - tick.export_ns - clock.shift_ns) <= TOLERATED_NS:
            if clock.sender not in self._agreeing and len(self._agreeing) == 2:
                del self._agreeing[min(self._agreeing, key=self._agreeing.__getitem__)]
            self._agreeing[clock.sender] = tick.arrival_ns
        return clock

    def shifts(self, tick: Tick) -> tuple[int, int]:
        """What to add to the session's times, and what to this header's, which differs if it is wild."""
        clock = self.by_serial.get(tick.serial)
        if clock is None or clock.mode == "exporter":
            return 0, 0
        own_ns = tick.arrival_ns - tick.export_ns
        skew_ns = own_ns if clock.mode == "arrival" else self._skew(clock, tick)
        if skew_ns is not None:
            is_tolerated = clock.mode == "auto" and abs(skew_ns) <= TOLERATED_NS
            clock.shift_ns = 0 if is_tolerated else _rounded(skew_ns, SECOND_NS)
            return clock.shift_ns, clock.shift_ns if abs(own_ns - skew_ns) <= TOLERATED_NS else own_ns
        clock.shift_ns = self._to_the_others(clock)
        for second, right_ns in clock.spikes:
            if second == tick.export_ns // SECOND_NS and clock.leap_ns != tick.export_ns:
                return clock.shift_ns, clock.shift_ns + right_ns - tick.export_ns
        return clock.shift_ns, clock.shift_ns

    def keep_only(self, serials: set[int]) -> None:
        if self._leader_shift_ns and next(iter(self.by_serial)) not in serials:
            self._leader_shift_ns = None
        self.by_serial = {serial: clock for serial, clock in self.by_serial.items() if serial in serials}

    def snapshot(self) -> State:
        clocks = [[serial, asdict(clock)] for serial, clock in self.by_serial.items()]
        return {
            "clocks": clocks,
            "witnesses": dict(self._agreeing),
            "leader_shift_ns": self._leader_shift_ns,
        }

    def restore(self, state: State) -> None:
        self._agreeing, self._leader_shift_ns = dict(state["witnesses"]), state["leader_shift_ns"]
        for serial, stored in state["clocks"]:
            lags = {name: Lag(**stored[name]) for name in ("to_arrival", "to_leader")}
            self.by_serial[serial] = ExporterClock(**(stored | lags))

    @property
    def _leader(self) -> ExporterClock:
        """The first to be heard, which the others are measured against."""
        return next(iter(self.by_serial.values()))

    def _skew(self, clock: ExporterClock, tick: Tick) -> int | None:
        """None unless the exporter is taken to be live, and arrival to be right."""
        lag = clock.to_arrival
        another_agrees = any(
            sender != clock.sender and abs(tick.arrival_ns - seen_ns) <= _AGREEMENT_NS
            for sender, seen_ns in self._agreeing.items()
        )
        if lag.steady_ns is not None:
            is_credible = self._is_live or another_agrees or abs(lag.steady_ns) <= _WIDEST_ZONES_NS
            return lag.steady_ns if is_credible else None
        # Too soon to tell. Times from the future would make every later record late, so they cannot wait.
        is_urgent = another_agrees or (self._is_live and lag.trial_ns < 0)
        return lag.trial_ns if is_urgent and not lag.misses else None

    def _to_the_others(self, clock: ExporterClock) -> int:
        """Without arrival to go by, clocks that run together are set to what most of them show."""
        leader = self._leader
        if self._leader_shift_ns is None:
            votes: Counter[int] = Counter()
            for each in {each.sender: each for each in self.by_serial.values()}.values():
                if each.sender == leader.sender or each.to_leader.steady_ns is not None:
                    votes[each.behind_leader_ns] += 3 if each.began_on_time else 2
            self._leader_shift_ns = 0 if leader.is_understood else -votes.most_common(1)[0][0]
        if clock is leader:
            return self._leader_shift_ns
        if clock.to_leader.steady_ns is None:
            return 0
        is_set_by_arrival = leader.to_arrival.steady_ns is not None
        return clock.behind_leader_ns + (leader.shift_ns if is_set_by_arrival else self._leader_shift_ns)


def _rounded(time_ns: int, step_ns: int) -> int:
    return (time_ns + step_ns // 2) // step_ns * step_ns
