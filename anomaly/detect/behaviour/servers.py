"""The metric of a quiet server's outage: its silence, in multiples of the longest that it has kept."""

import numpy as np

from anomaly.core.compiled import kernel
from anomaly.core.intrinsics import copy_record
from anomaly.core.units import DAY_SECONDS
from anomaly.detect.behaviour.queues import Activity, MonitorState, Reports, report
from anomaly.detect.behaviour.references import SILENCE
from anomaly.detect.behaviour.tables import MOST_HITS, SERVERS, HostState, ServerState

CHECK_SECONDS = 60
_LEAST_HITS = 32
_KNOWN_SECONDS = DAY_SECONDS  # so that a night has been seen
_GAPS = 75.0, 600.0  # a server that pauses for longer keeps hours, and may be closed for a holiday
_GAP_MEMORY_SECONDS = 14 * DAY_SECONDS


@kernel
def note_answer(host: HostState, servers: np.ndarray, reports: Reports) -> None:
    state: MonitorState = reports.state[0]
    if not host.server or servers[host.server - 1].key != host.key:
        if host.hits < _LEAST_HITS or state.servers == SERVERS:
            return
        state.servers += 1
        host.server, host.hits, new = state.servers, MOST_HITS, servers[state.servers - 1]
        new.key, new.first, new.last = host.key, state.alive, state.alive
    server: ServerState = servers[host.server - 1]
    gap = state.alive - server.last
    if gap:
        faded = server.longest_gap * max(1 - gap / _GAP_MEMORY_SECONDS, 0.0)
        # An outage is not learned, unless it is so long that the server probably keeps hours.
        server.longest_gap = faded if server.is_down and gap < _KNOWN_SECONDS / 4 else max(faded, gap)
        server.last, server.is_down, server.client = state.alive, False, reports.at_hand[0].client
        copy_record(server.talk, reports.at_hand[0].talk)
    server.sessions += 1


@kernel
def check_servers(servers: np.ndarray, reports: Reports) -> None:
    state: MonitorState = reports.state[0]
    activity: Activity = reports.at_hand[0]
    for k in range(state.servers):
        server: ServerState = servers[k]
        silence = state.alive - server.last
        backlog = silence / max(server.longest_gap, _GAPS[0])
        is_known = server.last - server.first >= _KNOWN_SECONDS and server.longest_gap <= _GAPS[1]
        if is_known and backlog > reports.plans[SILENCE].buffer and silence < _KNOWN_SECONDS:
            server.is_down = True
            copy_record(activity.talk, server.talk)
            activity.slot, activity.subject, activity.behaviour = state.slot, server.key, SILENCE
            activity.client, activity.backlog, activity.gap = server.client, backlog, server.longest_gap
            activity.amount = server.sessions / (server.last - server.first)
            activity.quiet_seconds = reports.plans[SILENCE].quiet_seconds
            report(reports)
