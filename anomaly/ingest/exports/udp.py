"""Receiving datagrams in bulk."""

import contextlib
import ctypes
import errno
import mmap
import os
import socket
import struct
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from anomaly.core.addresses import IPV4_MAPPED, pack_address
from anomaly.ingest.capture.datagrams import Datagrams

BUFFER_BYTES = 1 << 26
GATHER_SECONDS = 0.05

AT_ONCE = 1024
_LARGE_BUFFER_BYTES, _BATCHING_SECONDS, _BURST_DATAGRAMS = 1 << 25, 0.005, 64
_LONGEST = 0xFFFF
_SLOT_BYTES = (1 << 16) + 4096 + 64  # not a power of two, or all slots would share the same cache sets
_NAME_BYTES = 32
_SO_RCVBUFFORCE, _SO_MEMINFO = 33, 55
_MEMINFO = struct.Struct("9I")  # the last is the number of drops

_IOVEC = np.dtype([("base", "p"), ("length", "p")])
_MSGHDR = np.dtype(
    list(
        zip(
            ("name", "name_length", "iov", "iov_length", "control", "control_length", "flags"),
            "pIppppi",
            strict=True,
        )
    ),
    align=True,
)
_MMSGHDR = np.dtype([("header", _MSGHDR), ("length", "I")], align=True)

Gather = Callable[[], Datagrams | None]


def bound_socket(host: str, port: int) -> socket.socket:
    family, kind, _, _, address = socket.getaddrinfo(
        host or None, port, type=socket.SOCK_DGRAM, flags=socket.AI_PASSIVE
    )[0]
    listener = socket.socket(family, kind)
    try:
        if family == socket.AF_INET6:
            listener.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 0)
        _widen(listener)
        listener.bind(address)
    except BaseException:
        listener.close()
        raise
    return listener


def _widen(listener: socket.socket) -> None:
    """Linux caps the buffer without a word, unless we are privileged. Other systems refuse a large one."""
    attempts = [(_SO_RCVBUFFORCE, BUFFER_BYTES)] if sys.platform == "linux" else []
    for option, size in attempts + [(socket.SO_RCVBUF, BUFFER_BYTES >> halvings) for halvings in range(8)]:
        with contextlib.suppress(OSError):
            return listener.setsockopt(socket.SOL_SOCKET, option, size)


def kernel_drops(listener: socket.socket) -> int:
    """Since the socket was made, modulo 2**32; 0 where the system does not say."""
    if sys.platform == "linux":
        with contextlib.suppress(OSError, struct.error):
            return _MEMINFO.unpack(listener.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _MEMINFO.size))[-1]
    return 0


def gatherer(listener: socket.socket) -> Gather:
    """A function that waits about GATHER_SECONDS and gives what has come."""
    is_bulk = sys.platform == "linux" and ctypes.sizeof(ctypes.c_long) == 8
    return BulkGatherer(listener) if is_bulk else PlainGatherer(listener)


class BulkGatherer:
    """One blocking `recvmmsg` call takes up to a thousand datagrams, and all that while needs no GIL.

    Being woken for each datagram costs more than reading it. So in a burst, if the socket's buffer is large,
    they are left to pile up for a moment.
    """

    def __init__(self, listener: socket.socket) -> None:
        self._listener = listener
        self._has_large_buffer = (
            listener.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) >= _LARGE_BUFFER_BYTES
        )
        self._last_count, self._in_burst = 0, False
        self._recvmmsg = ctypes.CDLL(None, use_errno=True).recvmmsg
        # Mapped, not allocated, so that only the pages that datagrams reach take memory.
        memory = mmap.mmap(-1, AT_ONCE * _SLOT_BYTES)
        self._slots = np.frombuffer(memory, np.uint8).reshape(AT_ONCE, _SLOT_BYTES)
        self._names = np.zeros((AT_ONCE, _NAME_BYTES), np.uint8)
        self._vectors, self._messages = np.zeros(AT_ONCE, _IOVEC), np.zeros(AT_ONCE, _MMSGHDR)
        self._vectors["base"], self._vectors["length"] = _row_addresses(self._slots), _LONGEST
        headers = self._messages["header"]
        headers["name"], headers["name_length"] = _row_addresses(self._names), _NAME_BYTES
        headers["iov"], headers["iov_length"] = _row_addresses(self._vectors), 1
        # The call's own timeout is only checked as a datagram arrives; this one ends a silence.
        listener.setsockopt(
            socket.SOL_SOCKET, socket.SO_RCVTIMEO, struct.pack("ll", 0, int(GATHER_SECONDS * 1e6))
        )

    def __call__(self) -> Datagrams | None:
        timeout = (ctypes.c_long * 2)(0, int(GATHER_SECONDS * 1e9))
        messages = ctypes.c_void_p(self._messages.ctypes.data)
        if self._in_burst and self._last_count < AT_ONCE:
            time.sleep(_BATCHING_SECONDS)
        flags = socket.MSG_DONTWAIT if self._in_burst else 0
        self._last_count = count = self._recvmmsg(self._listener.fileno(), messages, AT_ONCE, flags, timeout)
        self._in_burst = self._has_large_buffer and count >= (_BURST_DATAGRAMS if self._in_burst else AT_ONCE)
        if count <= 0:
            if count and (code := ctypes.get_errno()) not in (errno.EAGAIN, errno.EINTR):
                raise OSError(code, os.strerror(code))
            return None
        lengths = self._messages["length"][:count].astype(np.int64)
        width = int(lengths.max())
        names = self._names[:count]
        if self._listener.family == socket.AF_INET6:
            high, low = (names.view(">u8")[:, half].astype(np.uint64) for half in (1, 2))
        else:
            high, low = np.zeros(count, np.uint64), names.view(">u4")[:, 1] | np.uint64(IPV4_MAPPED)
        ports = names.view(">u2")[:, 1].astype(np.uint16)
        data = self._slots[:count, :width].flatten()
        return Datagrams(data, np.arange(count) * width, lengths, high, low, ports, _now(count))


class PlainGatherer:
    def __init__(self, listener: socket.socket) -> None:
        self._listener = listener
        listener.settimeout(GATHER_SECONDS)

    def __call__(self) -> Datagrams | None:
        received: list[tuple[bytes, Any]] = []
        deadline = time.monotonic() + GATHER_SECONDS
        with contextlib.suppress(TimeoutError):
            while len(received) < AT_ONCE and time.monotonic() < deadline:
                received.append(self._listener.recvfrom(_LONGEST))
        if not received:
            return None
        payloads, senders = zip(*received, strict=True)
        halves = {host: pack_address(host) for host in {sender[0] for sender in senders}}
        high, low = np.array([halves[sender[0]] for sender in senders], np.uint64).T.copy()
        ports = np.array([sender[1] for sender in senders], np.uint16)
        lengths = np.array(list(map(len, payloads)), np.int64)
        data = np.frombuffer(bytearray().join(payloads), np.uint8)
        return Datagrams(data, np.cumsum(lengths) - lengths, lengths, high, low, ports, _now(len(lengths)))


def _row_addresses(array: np.ndarray) -> np.ndarray:
    return array.ctypes.data + np.arange(len(array)) * array.strides[0]


def _now(count: int) -> np.ndarray:
    return np.full(count, time.time_ns(), np.int64)
