"""Packets from a network interface, on Linux."""

import ctypes
import logging
import os
import select
import socket
import struct
import sys
import time
from contextlib import ExitStack
from typing import Any, Self

from anomaly.core.errors import AnomalyError
from anomaly.core.state import State
from anomaly.ingest.capture.flows import FlowTable
from anomaly.ingest.capture.links import ETHERNET, RAW
from anomaly.ingest.capture.reader import gathered
from anomaly.ingest.capture.ring import BLOCK_MILLISECONDS, BLOCKS, SOL_PACKET, Ring
from anomaly.ingest.records import Batch
from anomaly.ingest.tally import Tally

SNAP_LENGTH = 256  # the headers of a tunnelled packet, and little of anyone's data
DROPPED = "packet dropped by the kernel"

_ETHERNET_HARDWARE, _LOOPBACK_HARDWARE = 1, 772  # ARPHRD_ numbers
_SO_ATTACH_FILTER, _IGNORE_OUTGOING = 26, 23
_BPF_RETURN = 0x06
_BPF_INSTRUCTION = struct.Struct("HBBI")

Instruction = tuple[int, int, int, int]


class LiveCapture:
    """A context manager. The interface is promiscuous while it is open."""

    def __init__(self, interface: str, bpf: str | None = None, *, ring_blocks: int = BLOCKS) -> None:
        self.tally = Tally(f"iface://{interface}", format="live capture", details={"capture_drops": 0})
        self._interface = interface
        self._bpf = bpf
        self._ring_blocks = ring_blocks
        self._flows = FlowTable()

    def __enter__(self) -> Self:
        self._index = self._find_interface()
        with ExitStack() as stack:
            try:
                self._open(stack)
            except PermissionError as error:
                raise self._error(
                    "capturing needs root or the CAP_NET_RAW capability. Use sudo, or give the service "
                    "`AmbientCapabilities=CAP_NET_RAW` (systemd) or `--cap-add NET_RAW` (Docker)"
                ) from error
            except OSError as error:
                raise self._error(f"cannot capture: {error.strerror or error}") from error
            self._opened = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._opened.close()

    def poll(self, timeout_seconds: float) -> list[Batch]:
        waiter = select.poll()
        waiter.register(self._socket, select.POLLIN)
        waiter.poll(max(timeout_seconds, 0) * 1000)
        batches = self._take()
        if not batches:
            self._check_interface()
        return batches

    def drain(self) -> list[Batch]:
        """The kernel hands over its last block on a timer, at worst on the second tick."""
        time.sleep(3 * BLOCK_MILLISECONDS / 1000)
        return self._take()

    def snapshot(self) -> State:
        return {"flows": self._flows.snapshot()}

    def restore(self, state: State) -> None:
        self._flows.restore(state["flows"])

    def _find_interface(self) -> int:
        if sys.platform != "linux":
            raise self._error("live capture needs Linux; elsewhere use `tcpdump -U -w - | anomaly replay -`")
        indexes = {name: index for index, name in socket.if_nameindex()}
        if self._interface not in indexes:
            raise self._error(f"there is no such interface; this machine has {', '.join(indexes)}")
        return indexes[self._interface]

    def _open(self, stack: ExitStack) -> None:
        logging.getLogger("scapy.runtime").setLevel(logging.ERROR)  # of link types that only it must know
        import scapy.layers.l2  # noqa: F401  (its socket looks up the interface's link type)
        from scapy.arch.linux import L2ListenSocket
        from scapy.config import conf

        conf.ifaces.reload()
        listener = L2ListenSocket(self._interface, promisc=True, nofilter=1)
        stack.callback(listener.close)
        self._socket = listener.ins
        hardware = self._socket.getsockname()[3]
        is_ethernet = hardware in (_ETHERNET_HARDWARE, _LOOPBACK_HARDWARE)
        if hardware == _LOOPBACK_HARDWARE:  # where each packet would be seen leaving and arriving
            self._socket.setsockopt(SOL_PACKET, _IGNORE_OUTGOING, 1)
        program = self._compile_filter(ETHERNET if is_ethernet else RAW)
        # Nothing is let in until the ring is ready, so that no packet passes unfiltered or counts as dropped.
        _attach_filter(self._socket, [(_BPF_RETURN, 0, 0, 0)])
        self._ring = Ring(self._socket, is_ethernet, self._ring_blocks)
        stack.callback(self._ring.close)
        self._ring.new_drops()
        _attach_filter(self._socket, program)

    def _compile_filter(self, link: int) -> list[Instruction]:
        """What a filter returns is the number of bytes to keep."""
        from scapy.arch.common import compile_filter
        from scapy.error import Scapy_Exception

        if not self._bpf:
            return [(_BPF_RETURN, 0, 0, SNAP_LENGTH)]
        try:
            program: Any = compile_filter(self._bpf, linktype=link)
        except ImportError as error:
            raise self._error("a filter needs libpcap; install it, or tcpdump") from error
        except Scapy_Exception as error:
            raise self._error(f"the filter is not valid: {error}") from error
        return [
            (
                step.code,
                step.jt,
                step.jf,
                SNAP_LENGTH if step.code == _BPF_RETURN and step.k else step.k & 0xFFFFFFFF,
            )
            for step in program.bf_insns[: program.bf_len]
        ]

    def _take(self) -> list[Batch]:
        batches = []
        for records in gathered(part for part in self._ring.read() if part.size):
            self._flows.mark(records)
            batches.append(Batch("packets", records))
            self.tally.count(batches[-1])
        if drops := self._ring.new_drops():
            self.tally.skip(DROPPED, drops)
            self.tally.details["capture_drops"] += drops
            self.tally.warn("packets come faster than they are read, so rates are too low; narrow the filter")
        return batches

    def _check_interface(self) -> None:
        """Capture resumes by itself when an interface comes up again, but not when it is made anew."""
        if code := self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
            self.tally.warn(f"capture is interrupted: {os.strerror(code)}")
        try:
            socket.if_indextoname(self._index)
        except OSError as error:
            raise self._error("the interface has been removed") from error

    def _error(self, cause: str) -> AnomalyError:
        return AnomalyError(f"{self.tally.name}: {cause}")


def _attach_filter(packet_socket: socket.socket, program: list[Instruction]) -> None:
    code = ctypes.create_string_buffer(b"".join(_BPF_INSTRUCTION.pack(*step) for step in program))
    reference = struct.pack("HP", len(program), ctypes.addressof(code))
    packet_socket.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, reference)
