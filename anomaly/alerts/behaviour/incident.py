"""What is known of one host's or contact's behaviour while it is in alarm."""

from dataclasses import dataclass, field

import numpy as np

from anomaly.alerts.incidents.distinct import no_values, with_values
from anomaly.alerts.incidents.excess import METRICS, Excess
from anomaly.alerts.incidents.incident import LastMessage
from anomaly.alerts.message import AlertType
from anomaly.core.protocols import TCP
from anomaly.detect.alarms.record import DROP, PATTERN, SURGE
from anomaly.detect.behaviour.monitor import NO_ACTIVITIES
from anomaly.detect.behaviour.probes import CLIENT_INSIDE, SERVER_INSIDE
from anomaly.detect.behaviour.references import (
    BEACON,
    DNS,
    INWARD,
    LOGINS,
    OUTWARD,
    SESSIONS,
    SILENCE,
    UPLOAD,
)
from anomaly.rates.points.networks import Net, Scope
from anomaly.rates.points.point import Point, Role
from anomaly.rates.samples.records import SAMPLE_RECORD
from anomaly.rates.sums.slots import concatenated

TYPES: dict[int, AlertType] = {
    INWARD: "scan",
    OUTWARD: "scan",
    LOGINS: "brute-force",
    SESSIONS: "brute-force",
    UPLOAD: "bulk-transfer",
    DNS: "dns-tunnel",
    BEACON: "beacon",
    SILENCE: "outage",
}
MOST_ANSWERED = 64
MOST_GUESSERS = 8  # of one service, with an alert each
_RECENT = 512
_STEPS = 96


def of_end(activities: np.ndarray, name: str, server: bool) -> np.ndarray:
    return activities["talk"][name][np.arange(len(activities)), activities["client"] ^ server]


def targets_of(activities: np.ndarray) -> list[str]:
    """Of each that is a guess, and "" for the others."""
    is_guess = (activities["behaviour"] == LOGINS) | (activities["behaviour"] == SESSIONS)
    if not is_guess.any():
        return [""] * len(activities)
    servers = (of_end(activities, name, True).tolist() for name in ("high", "low", "port"))
    keys = zip(activities["behaviour"].tolist(), activities["inside"].tolist(), *servers, strict=True)
    return [str(key) * guess for key, guess in zip(keys, is_guess.tolist(), strict=True)]


@dataclass
class BehaviourIncident:
    behaviour: int
    subject: int
    onset: int
    opened: int
    active: int = 0
    until: int = 0  # it ends with this slot unless it has more activity
    recent: np.ndarray = field(default_factory=lambda: NO_ACTIVITIES)
    uncounted: int = 0  # of the last of those
    count: int = 0
    sent: int = 0  # bytes
    received: int = 0
    packets: int = 0
    backlog: float = 0.0  # the highest
    hosts: np.ndarray = field(default_factory=no_values)  # its targets, or a crowd's members
    ports: np.ndarray = field(default_factory=no_values)
    answered: list[list] = field(default_factory=list)  # address, protocol and port
    stride: int = 1
    steps: np.ndarray = field(default_factory=lambda: np.zeros(_STEPS))  # counts or bytes, from the onset
    muted: bool = False  # another alert tells of it, or it has been accepted
    silenced: bool = False
    reported: LastMessage | None = None
    listed: dict[str, list[str]] = field(default_factory=dict)
    target: str = ""  # of guessing: the service, and from which side
    is_crowd: bool = False  # of all the clients that guess at it and have no incident of their own

    @property
    def type(self) -> AlertType:
        return TYPES[self.behaviour]

    @property
    def kind(self) -> int:
        return {SILENCE: DROP, BEACON: PATTERN}.get(self.behaviour, SURGE)

    @property
    def counts_bytes(self) -> bool:
        return self.behaviour in (UPLOAD, DNS)

    @property
    def latest(self) -> np.void:
        return self.recent[-1]

    @property
    def from_inside(self) -> bool:
        return bool(self.latest["inside"] & CLIENT_INSIDE)

    @property
    def from_outside(self) -> bool:
        """Not merely of unknown origin: its target is known to be ours."""
        return bool(self.latest["inside"] == SERVER_INSIDE)

    def host(self, *, server: bool) -> Net:
        talk, end = self.latest["talk"], self.latest["client"] ^ server
        return Net(int(talk["high"][end]) << 64 | int(talk["low"][end]))

    @property
    def scope(self) -> Scope:
        if self.is_crowd:
            return Scope("to", self.host(server=True))
        return Scope("from", self.host(server=self.behaviour == SILENCE))

    @property
    def point(self) -> Point:
        return Point(Role.TO_HOST if self.is_crowd else Role.FROM_HOST, *self.scope.net.halves)

    def take(self, activities: np.ndarray, slot: int, slot_seconds: float) -> None:
        """Of one slot. They are counted in runs, as a scan has some in every slot for hours."""
        self.recent, self.uncounted = (
            concatenated((self.recent, activities)),
            self.uncounted + len(activities),
        )
        self.active, self.until = slot, slot + int(activities["quiet_seconds"][-1] / slot_seconds) + 1
        if self.uncounted >= _RECENT:
            self.count_up()

    def count_up(self) -> None:
        new, self.recent, self.uncounted = (
            self.recent[len(self.recent) - self.uncounted :],
            self.recent[-_RECENT:].copy(),
            0,
        )
        if not len(new):
            return
        self.backlog = max(self.backlog, float(new["backlog"].max()))
        highs, lows, ports = (of_end(new, name, not self.is_crowd) for name in ("high", "low", "port"))
        for k in np.flatnonzero(new["answered"])[:MOST_ANSWERED] if self.type == "scan" else ():
            target = [
                str(Net(int(highs[k]) << 64 | int(lows[k]))),
                int(new["talk"]["protocol"][k]),
                int(ports[k]),
            ]
            if target not in self.answered and len(self.answered) < MOST_ANSWERED:
                self.answered.append(target)
        self.hosts, self.ports = with_values(self.hosts, highs ^ lows), with_values(self.ports, ports)
        sent = of_end(new, "bytes", False)
        self.count, self.packets = (
            self.count + len(new),
            self.packets + int(of_end(new, "packets", False).sum()),
        )
        self.sent, self.received = (
            self.sent + int(sent.sum()),
            self.received + int(of_end(new, "bytes", True).sum()),
        )
        while self.active - self.onset >= _STEPS * self.stride:
            self.steps, self.stride = (
                np.pad(self.steps[::2] + self.steps[1::2], (0, _STEPS // 2)),
                2 * self.stride,
            )
        if self.behaviour != SILENCE:
            steps = ((new["talk"]["slot"] - self.onset) // self.stride).clip(0, _STEPS - 1)
            self.steps += np.bincount(steps, sent if self.counts_bytes else None, _STEPS)

    def excess(self) -> Excess:
        """What the client sent of late; for a silent server, what it last sent."""
        recent, rows = self.recent, np.zeros(len(self.recent), SAMPLE_RECORD)
        sender = self.behaviour == SILENCE
        for end, server in (("src", sender), ("dst", not sender)):
            for name in ("high", "low", "port"):
                rows[f"{end}_{name}"] = of_end(recent, name, server)
        for name in ("slot", "protocol", "vlan", "exporter", "interface"):
            rows[name] = recent["talk"][name]
        rows["bytes"], rows["packets"] = of_end(recent, "bytes", sender), of_end(recent, "packets", sender)
        rows["tcp_flags"], rows["flows"] = of_end(recent, "flags", sender), 1
        rows["syns"] = (rows["protocol"] == TCP) & (recent["talk"]["opened"] > 0) & (not sender)
        return Excess.between(rows, rows[:0], np.ones(METRICS), np.zeros(METRICS))
