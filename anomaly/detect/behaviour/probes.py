"""The metric of scans: first attempts at a host and port that lead to no exchange of data."""

import numpy as np

from anomaly.core.compiled import inlined, kernel
from anomaly.core.protocols import ACK, ICMP, ICMPV6, SYN, TCP, UDP
from anomaly.detect.behaviour.queues import Activity, Reports, feed
from anomaly.detect.behaviour.references import INWARD, OUTWARD
from anomaly.detect.behaviour.tables import ContactState, HostState
from anomaly.ingest.syns import LARGEST_SYN
from anomaly.rates.sums.conversations import Conversation

CLIENT_INSIDE, SERVER_INSIDE = 1, 2
_SAME_ATTEMPT_SECONDS = 300
_MOST_FAILURES = 4  # occasions, after which a target is taken for one that is polled although it is gone
_LARGEST_UDP_PROBE, _HIGHEST_UDP_PORT = 200, 1024
_FLAGLESS_PACKETS = 3
# What an attempt counts for, where 1 is usual. When a link is down, a browser's attempts all fail too.
_TO_THE_WEB, _ACCEPTED = 0.2, 0.3
_BACKGROUND = 0.05  # from outside, unless it is at the same host as before: every public address gets these
_CREDITS = (0.5, 1.0)  # for a new contact that works, inward and outward
_REPEATS_SECONDS = 6 * 3600  # within which an outside source's scans are one


@inlined
def carries_data(talk: Conversation, end: int) -> bool:
    return talk.bytes[end] > LARGEST_SYN * talk.packets[end]


@kernel
def note_attempt(contact: ContactState, source: HostState, target: int, reports: Reports) -> None:
    """Before the contact's `last` and `has_data` are brought up to date."""
    activity: Activity = reports.at_hand[0]
    talk, client, now = activity.talk, np.int64(activity.client), reports.state[0].now
    side = np.int64(INWARD if activity.inside & SERVER_INSIDE else OUTWARD)
    from_outside = activity.inside == SERVER_INSIDE
    is_new = contact.hits == 0 or now - contact.last > _SAME_ATTEMPT_SECONDS
    accepted = talk.flags[1 - client] & (SYN | ACK) == SYN | ACK
    works = talk.packets[1 - client] > 0
    if talk.protocol == TCP:
        works = carries_data(talk, client) or carries_data(talk, 1 - client)
    activity.subject, activity.answered, amount = source.key, works or accepted, 0.0
    if works:
        amount = -contact.probe - _CREDITS[side] * (is_new and not from_outside)
        contact.probe, contact.failures = 0.0, 0
    elif is_new and contact.failures < _MOST_FAILURES and _is_probe(talk, client, reports.state[0].two_way):
        amount = _ACCEPTED if accepted else 1.0
        port, is_same_host = talk.port[1 - client], source.target == target
        if from_outside and not is_same_host:
            amount *= _BACKGROUND
        elif side == OUTWARD and (talk.protocol != TCP or port == 80 or port == 443):
            amount *= _TO_THE_WEB
        contact.probe, contact.failures, source.target = amount, contact.failures + 1, target
    queue, quiet_seconds = source.probes[side], _REPEATS_SECONDS * from_outside
    if amount > 0 or (amount < 0 and queue.backlog > 0 and queue.until < now):
        feed(queue, side, amount, quiet_seconds, reports)
    if works and is_new and side == INWARD and queue.backlog > 0:
        feed(queue, side, 0.0, quiet_seconds, reports)


@inlined
def _is_probe(talk: Conversation, client: int, two_way: float) -> bool:
    if talk.protocol == TCP and talk.flags[client]:
        return bool(talk.opened >> client & 1) or not talk.flags[client] & ACK
    if talk.packets[1 - client] or two_way < 0.5:  # without flags, only a missing answer tells
        return False
    if talk.protocol == UDP:
        is_small = talk.bytes[client] <= _LARGEST_UDP_PROBE * talk.packets[client]
        return is_small and 0 < talk.port[1 - client] <= _HIGHEST_UDP_PORT
    is_ping = talk.protocol == ICMP or talk.protocol == ICMPV6
    return is_ping or (talk.protocol == TCP and talk.packets[client] <= _FLAGLESS_PACKETS)
