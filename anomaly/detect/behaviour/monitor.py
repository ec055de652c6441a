"""Conversations in, the activities of hosts that are in alarm out."""

from typing import NamedTuple

import numpy as np

from anomaly.core.compiled import inlined, kernel
from anomaly.core.intrinsics import copy_record, prefetch
from anomaly.core.protocols import ACK, RST, SYN, TCP
from anomaly.core.state import State, conform
from anomaly.core.units import DAY_SECONDS, SECOND_NS
from anomaly.detect.behaviour.contacts import note_contact
from anomaly.detect.behaviour.probes import CLIENT_INSIDE, SERVER_INSIDE, carries_data, note_attempt
from anomaly.detect.behaviour.queues import ACTIVITY, LOG_ROWS, MOST_RECALLED, Activity, MonitorState, Reports
from anomaly.detect.behaviour.references import queue_plans
from anomaly.detect.behaviour.servers import CHECK_SECONDS, check_servers, note_answer
from anomaly.detect.behaviour.tables import (
    ENTRIES,
    SERVERS,
    WAYS,
    ContactState,
    HostState,
    ServerState,
    bucket_of,
    entry_of,
    note_seen,
)
from anomaly.detect.settings import DetectSettings
from anomaly.rates.points.inside import NOT_HOSTS, is_within
from anomaly.rates.sums.cells import mix, take
from anomaly.rates.sums.conversations import Conversation
from anomaly.rates.time.grid import Grid

# Who sent to whom and got no data back, from which an alert counts a flood's sources.
SENDER = np.dtype([("slot", "i8"), ("dst_high", "u8"), ("dst_low", "u8"), ("digest", "u8")])
NO_ACTIVITIES, NO_SENDERS = np.zeros(0, ACTIVITY), np.zeros(0, SENDER)
_LEAST_SENDERS = 48  # in a slot; sample records hold fewer well enough
_HEADROOM = SERVERS + 4 * (MOST_RECALLED + 2)  # the most that one conversation can report
_LONGEST_SECONDS = 1 << 30
_TWO_WAY_GAIN = 1 / 256
_LOOK_AHEAD = 8


class MonitorTables(NamedTuple):
    contacts: np.ndarray
    hosts: np.ndarray
    servers: np.ndarray


class BehaviourMonitor:
    """Its reports depend only on the sequence of conversations, however that is split into calls."""

    def __init__(self, settings: DetectSettings, grid: Grid) -> None:
        self._settings, self._grid = settings, grid
        self._origin: int | None = None
        self._tables: MonitorTables
        self._reports: Reports

    @property
    def seconds(self) -> int:
        """For which it has had conversations to judge."""
        return 0 if self._origin is None else int(self._reports.state["now"][0])

    def step(self, conversations: np.ndarray, inside: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """ACTIVITY and SENDER records, in order of slot. `inside` is a table of our networks."""
        if not len(conversations):
            return NO_ACTIVITIES, NO_SENDERS
        if self._origin is None:
            self._begin(int(conversations["slot"][0]))
        state, found, done = self._reports.state, [], 0
        senders, timing = np.empty(len(conversations), SENDER), (self._origin, self._grid.slot_ns / SECOND_NS)
        while done < len(conversations):
            done = _judge(
                conversations, done, timing, inside, NOT_HOSTS, self._tables, self._reports, senders
            )
            found.append(self._reports.out[: state["reported"][0]].copy())
            state["reported"] = 0
        senders, state["crowded"] = senders[: state["crowded"][0]], 0
        counts = np.unique(senders["slot"], return_counts=True)[1] if len(senders) >= _LEAST_SENDERS else 0
        crowds = take(senders, np.repeat(counts >= _LEAST_SENDERS, counts)) if np.any(counts) else NO_SENDERS
        return found[0] if len(found) == 1 else np.concatenate(found), crowds

    def snapshot(self) -> State:
        if self._origin is None:
            return {}
        used = {name: np.flatnonzero(table["key"]) for name, table in self._tables._asdict().items()}
        tables = {name: [rows, take(getattr(self._tables, name), rows)] for name, rows in used.items()}
        state, log = self._reports.state, self._reports.log
        return tables | {
            "origin": self._origin,
            "state": state.copy(),
            "log": log[: state["logged"][0]].copy(),
        }

    def restore(self, saved: State) -> None:
        if saved:
            self._begin(saved["origin"])
            for name, table in self._tables._asdict().items():
                table[saved[name][0]] = conform(saved[name][1], table.dtype)
            self._reports.state[:] = conform(saved["state"], MonitorState.dtype)
            self._reports.log[: len(saved["log"])] = conform(saved["log"], ACTIVITY)

    def resume(self, slot: int) -> None:
        """Keep what was learned, for an input that begins in this slot."""
        if self._origin is not None:
            self._origin = slot - int((self.seconds + DAY_SECONDS) / self._grid.slot_seconds)
            self._tables.servers["last"] = self._reports.state["alive"]

    def forget_servers(self) -> None:
        """When traffic is newly excluded, their silence may mean nothing."""
        if self._origin is not None:
            self._tables.servers[:] = np.zeros(1, ServerState.dtype)

    def _begin(self, origin: int) -> None:
        self._origin = origin
        sizes = (ContactState, ENTRIES + 1), (HostState, ENTRIES + 1), (ServerState, SERVERS)
        self._tables = MonitorTables(*(np.zeros(size, kind.dtype) for kind, size in sizes))
        activities = (np.zeros(size, ACTIVITY) for size in (1, LOG_ROWS, 2 * _HEADROOM))
        self._reports = Reports(np.zeros(1, MonitorState.dtype), queue_plans(self._settings), *activities)


@inlined
def _host_key(talk: Conversation, end: int) -> np.uint64:
    return mix(mix(mix(talk.high[end], 0), talk.low[end]), 0) | np.uint64(1)


@inlined
def _contact_key(talk: Conversation, client: int) -> np.uint64:
    service = np.int64(talk.port[1 - client]) << 8 | talk.protocol
    return mix(mix(mix(_host_key(talk, client), service), _host_key(talk, 1 - client)), 0) | np.uint64(1)


@inlined
def _client_of(talk: Conversation) -> int:
    if talk.opened == 1 or talk.opened == 2:
        return talk.opened - 1
    if talk.answered == 1 or talk.answered == 2:
        return 2 - talk.answered
    for end in range(2):
        if talk.flags[end] & (SYN | ACK) == SYN | ACK and not talk.flags[1 - end] & SYN:
            return 1 - end
    if talk.port[0] != talk.port[1]:
        return int(talk.port[1] > talk.port[0])
    return int(talk.packets[1] > talk.packets[0])


@inlined
def _advance(slot: int, timing: tuple[int, float], servers: np.ndarray, reports: Reports) -> None:
    state: MonitorState = reports.state[0]
    now = max(int(min((slot - timing[0]) * timing[1], _LONGEST_SECONDS)) + 1, state.now)
    alive = state.alive + min(now - state.now, CHECK_SECONDS)
    is_due = alive // CHECK_SECONDS != state.alive // CHECK_SECONDS
    state.slot, state.now, state.alive = slot, now, alive
    if is_due:
        check_servers(servers, reports)


@inlined
def _note_sender(talk: Conversation, client: int, state: MonitorState, senders: np.ndarray) -> None:
    end = client if talk.packets[client] else 1 - client
    if not carries_data(talk, 1 - end) and (talk.protocol == TCP or not talk.packets[1 - end]):
        is_stream = talk.protocol == TCP and talk.flags[end] & (SYN | RST | ACK) == ACK
        sender = senders[state.crowded]
        sender.slot, sender.digest = talk.slot, _host_key(talk, end)
        sender.dst_high, sender.dst_low = talk.high[1 - end], talk.low[1 - end]
        state.crowded += not is_stream


@inlined
def _note_client(server: HostState, client_key: np.uint64) -> None:
    digest = np.int32(client_key)
    for k in range(len(server.clients)):
        if server.clients[k] == 0 or server.clients[k] == digest:
            server.clients[k] = digest
            return


@inlined
def _prefetch_entries(talk: Conversation, tables: MonitorTables) -> None:
    client = _client_of(talk)
    contact, host = bucket_of(_contact_key(talk, client)), bucket_of(_host_key(talk, client))
    for way in range(WAYS):
        prefetch(tables.contacts, contact + way)
        prefetch(tables.hosts, host + way)


@kernel
def _judge(
    conversations: np.ndarray,
    first: int,
    timing: tuple[int, float],
    inside: np.ndarray,
    not_hosts: np.ndarray,
    tables: MonitorTables,
    reports: Reports,
    senders: np.ndarray,
) -> int:
    """From conversation `first` until there may be no room for another's reports; the next one."""
    state: MonitorState = reports.state[0]
    activity: Activity = reports.at_hand[0]
    for k in range(first, len(conversations)):
        if state.reported + _HEADROOM > len(reports.out):
            return k
        talk: Conversation = conversations[k]
        _prefetch_entries(conversations[min(k + _LOOK_AHEAD, len(conversations) - 1)], tables)
        if talk.slot != state.slot or not state.now:
            _advance(talk.slot, timing, tables.servers, reports)
        client, now = _client_of(talk), state.now
        _note_sender(talk, client, state, senders)
        if is_within(talk.high[0], talk.low[0], not_hosts) or is_within(talk.high[1], talk.low[1], not_hosts):
            continue
        has_data = carries_data(talk, 0) or carries_data(talk, 1)
        if talk.protocol == TCP and has_data:
            state.two_way += _TWO_WAY_GAIN * ((talk.packets[0] > 0 and talk.packets[1] > 0) - state.two_way)
        copy_record(activity.talk, talk)
        activity.client, activity.gap = client, 0.0
        activity.inside = CLIENT_INSIDE * is_within(talk.high[client], talk.low[client], inside)
        activity.inside |= SERVER_INSIDE * is_within(talk.high[1 - client], talk.low[1 - client], inside)

        contact: ContactState = entry_of(tables.contacts, _contact_key(talk, client), now)
        client_key, server_key = _host_key(talk, client), _host_key(talk, 1 - client)
        if not (contact.has_data and has_data):
            source: HostState = entry_of(tables.hosts, client_key, now)
            note_seen(source, now)
            note_attempt(contact, source, np.int64(np.int32(server_key)), reports)
        is_new = contact.hits == 0
        note_seen(contact, now)
        contact.has_data |= has_data
        if activity.inside & SERVER_INSIDE and not contact.has_data:
            continue
        server: HostState = entry_of(tables.hosts, server_key, now)
        note_seen(server, now)
        if is_new and activity.inside == CLIENT_INSIDE:
            _note_client(server, client_key)
        if activity.inside & SERVER_INSIDE and carries_data(talk, 1 - client):
            note_answer(server, tables.servers, reports)
        note_contact(contact, server, reports)
    return len(conversations)
