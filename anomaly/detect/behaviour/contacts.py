"""The metrics of one client's contacts with one service: guessing, uploads, tunnels and beacons."""

import numpy as np

from anomaly.core.compiled import inlined, kernel
from anomaly.core.protocols import TCP, UDP
from anomaly.core.services import DNS_PORT, HTTPS_PORT, LOGIN_SERVICES, NTP_PORT, WITHOUT_LOGINS
from anomaly.core.units import DAY_SECONDS
from anomaly.detect.behaviour.probes import CLIENT_INSIDE, SERVER_INSIDE
from anomaly.detect.behaviour.queues import Activity, Reports, feed
from anomaly.detect.behaviour.references import BEACON, DNS, LOGINS, SESSIONS, UPLOAD
from anomaly.detect.behaviour.tables import MOST_HITS, ContactState, HostState

_LOGIN_PORTS, _OTHER_PORTS = np.array(list(LOGIN_SERVICES)), np.array(WITHOUT_LOGINS)
_LARGEST_LOGIN = 30_000  # bytes, both ways
_SESSION_BYTES = 1500, 12_000  # on average: a key exchange and little more
_OUTSIDE_QUIET_SECONDS = 3600
_QUIET_GAPS = 8
_LARGEST_QUERY = 135  # bytes with all headers; names of 70 characters are rare
_ACK_BYTES, _DOWNLOAD_WEIGHT = 80, 3  # an upload is what is left after acknowledgements and requests
_OTHER_PORT_WEIGHT = 2.0  # of an upload: ordinary ones go by HTTPS
_BURST_SECONDS = 8  # sessions this close are one contact
# A contact at random is within this share of the usual gap one time in four, and a beacon nearly always. So
# the queue sums about the log-likelihood ratio of the two.
_JITTER, _IRREGULAR = 0.35, -3.0
_ALWAYS_THERE_SECONDS = 3600  # from the start of the input
_FIRST_DAY_WEIGHT = 0.25  # until a day has shown which peers are usual


@inlined
def _is_listed(port: int, ports: np.ndarray) -> bool:
    found = False
    for listed in ports:
        found |= port == listed
    return found


@kernel
def note_contact(contact: ContactState, server: HostState, reports: Reports) -> None:
    activity: Activity = reports.at_hand[0]
    talk, client, now = activity.talk, np.int64(activity.client), reports.state[0].now
    port, sent, received = talk.port[1 - client], talk.bytes[client], talk.bytes[1 - client]
    is_session = talk.opened > 0 or (
        talk.began
        and talk.port[client] != contact.client_port
        and (talk.protocol != TCP or not talk.flags[client])
    )
    contact.client_port = talk.port[client]
    contact.sessions, contact.bytes = contact.sessions + is_session, contact.bytes + sent + received
    activity.subject, activity.answered, activity.gap = contact.key, contact.has_data, contact.gap
    quiet_seconds = np.int64(min(_QUIET_GAPS * contact.gap, DAY_SECONDS))
    behaviour, amount = DNS, 0.0
    if port == DNS_PORT and talk.protocol == UDP and activity.inside != SERVER_INSIDE:
        amount, quiet_seconds = float(sent - _LARGEST_QUERY * talk.packets[client]), np.int64(0)
    elif is_session and talk.protocol == TCP and contact.has_data and sent + received <= _LARGEST_LOGIN:
        if _is_listed(port, _LOGIN_PORTS):
            behaviour, amount = LOGINS, 1.0
        elif _SESSION_BYTES[0] <= contact.bytes / contact.sessions <= _SESSION_BYTES[1]:
            behaviour, amount = SESSIONS, 0.0 if _is_listed(port, _OTHER_PORTS) else 1.0
    if activity.inside == SERVER_INSIDE:
        quiet_seconds = max(quiet_seconds, np.int64(_OUTSIDE_QUIET_SECONDS))
    alarmed = amount > 0 and feed(contact.service, np.int64(behaviour), amount, quiet_seconds, reports)

    is_rare = activity.inside == CLIENT_INSIDE and not server.clients[2]
    download = max(received - _ACK_BYTES * talk.packets[1 - client], 0)
    upload = sent - _ACK_BYTES * talk.packets[client] - _DOWNLOAD_WEIGHT * download
    is_call = talk.protocol != TCP and port != HTTPS_PORT
    if is_rare and not is_call and (upload > 0 or contact.upload.backlog > 0):
        weight = 1.0 if port == HTTPS_PORT else _OTHER_PORT_WEIGHT
        alarmed |= feed(contact.upload, np.int64(UPLOAD), weight * upload, np.int64(0), reports)
    regularity = _regularity(contact, now) if is_session else 0.0
    if regularity:
        is_new = contact.first > _ALWAYS_THERE_SECONDS and port != DNS_PORT and port != NTP_PORT
        if is_rare and is_new and contact.upload.until < now and contact.service.until < now:
            regularity *= 1.0 if contact.first > DAY_SECONDS else _FIRST_DAY_WEIGHT
            alarmed |= feed(contact.beacon, np.int64(BEACON), regularity, quiet_seconds, reports)
    if alarmed:
        contact.hits = MOST_HITS


@inlined
def _regularity(contact: ContactState, now: int) -> float:
    """Of the gap that this session ends; 0 if it ends none."""
    is_first, pause, contact.session_at = not contact.session_at, now - contact.session_at, now
    if pause < _BURST_SECONDS and not is_first:
        return 0.0
    gap, contact.burst_at = now - contact.burst_at, now
    if is_first:
        return 0.0
    is_regular = abs(gap - contact.gap) <= _JITTER * contact.gap
    if is_regular:
        contact.gap += (gap - contact.gap) / 8
    elif contact.was_irregular or not contact.gap:
        contact.gap = gap
    contact.was_irregular = not is_regular
    return 1.0 if is_regular else _IRREGULAR
