"""Connection attempts in flow records, which keep only the union of their packets' TCP flags."""

import numpy as np

from anomaly.core.protocols import ACK, SYN, TCP

_MOST = np.iinfo(np.uint32).max


def estimate_syns(
    protocol: np.ndarray, tcp_flags: np.ndarray, packets: np.ndarray, flows: np.ndarray
) -> np.ndarray:
    """`Records.syns`, from counts that are already scaled by the sampling rate.

    A flow that never acknowledged anything is all attempts. One that did holds an attempt for each flow that
    it stands for, so pass `flows` as 0 where the row is known to be the answering side.

    >>> flags = np.array([SYN, SYN | ACK, SYN | ACK, ACK])
    >>> estimate_syns(np.full(4, TCP), flags, packets=np.full(4, 30), flows=np.array([1, 1, 0, 1])).tolist()
    [30, 1, 0, 0]
    """
    has_syn = (protocol == TCP) & (tcp_flags & SYN != 0)
    attempts = (flows * has_syn).astype(np.uint32, copy=False)
    unanswered = np.flatnonzero(has_syn & (tcp_flags & ACK == 0))
    attempts[unanswered] = np.clip(packets[unanswered], 0, _MOST)
    return attempts
