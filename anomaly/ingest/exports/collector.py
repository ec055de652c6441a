"""NetFlow, IPFIX and sFlow from a UDP socket."""

import errno
import socket
import time
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Self

from anomaly.core.errors import AnomalyError
from anomaly.core.state import State
from anomaly.core.units import SECOND_NS
from anomaly.ingest.exports.accounts import Accounts
from anomaly.ingest.exports.clocks import ExporterClock
from anomaly.ingest.exports.decoder import DecodedPiece, Decoder
from anomaly.ingest.exports.hold import Hold
from anomaly.ingest.exports.receiver import Receiver
from anomaly.ingest.exports.rows import BATCH_ROWS
from anomaly.ingest.exports.settings import ExportSettings
from anomaly.ingest.exports.udp import bound_socket
from anomaly.ingest.ordering import sorted_by_start
from anomaly.ingest.records import LATEST_NS, Batch, Records, join_records
from anomaly.ingest.tally import Tally

KERNEL_DROPS = "datagram dropped by the kernel"
QUEUE_DROPS = "datagram dropped from the full queue"
MAX_HELD_ROWS = 1 << 19

_RATE_WAIT_NS = 60 * SECOND_NS  # any longer, and the records would be late
_STARTING_NS = SECOND_NS
_BRIEF_SECONDS = 0.25
_QUIET_SECONDS = 2.0
_PUBLISH_SECONDS = 1.0
_PUBLISH_SHARE = 0.02  # of our time, however many exporters there are
_HINTS = {
    errno.EADDRINUSE: "; another collector has the port",
    errno.EACCES: "; ports below 1024 need privileges",
    errno.EADDRNOTAVAIL: "; give an address of this machine, or 0.0.0.0 for all",
}


class Collector:
    """Records that arrive together are held briefly and given out sorted by their start.

    An exporter that replays a capture sends hours of flows at once and in no order, and the engine would find
    most of them late. So until each clock is understood, the hold lasts as long as the datagrams keep coming.
    """

    def __init__(self, host: str, port: int, settings: ExportSettings) -> None:
        self.host, self.port = host.strip("[]"), port
        self.tally = Tally(
            self._name, "exports", details={"datagrams": 0, "socket_drops": 0, "exporters": {}}
        )
        self._settings = settings
        self._decoder = Decoder(settings, self.tally, _RATE_WAIT_NS)
        self._hold = Hold(self._decoder.exporters, is_live=True)
        self._accounts = Accounts(self._decoder.exporters, self._hold.clocks, self.tally)
        self._opened = ExitStack()
        self._receiver: Receiver
        self._unsure: dict[
            int, ExporterClock
        ] = {}  # clocks, not yet understood, that have been heard in this hold
        self._held_since_ns: int | None = None
        self._since_ns = LATEST_NS
        self._may_publish_at = 0.0

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            listener = stack.enter_context(self._listen())
            self.port = listener.getsockname()[1]
            self.tally.name = self._name
            self._receiver = Receiver(listener)
            self._receiver.start()
            stack.callback(self._receiver.stop)
            self._opened = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._opened.close()

    @property
    def idle_seconds(self) -> float:
        """Since the last datagram. `poll` cannot tell, as it gives nothing while records are held."""
        return 0.0 if self._receiver.queued else time.monotonic() - self._receiver.heard_at

    def poll(self, timeout_seconds: float) -> list[Batch]:
        deadline = time.monotonic() + timeout_seconds
        while True:
            batches = self._step(min(max(deadline - time.monotonic(), 0), _BRIEF_SECONDS / 4))
            if batches or time.monotonic() >= deadline:
                break
        if time.monotonic() >= self._may_publish_at + (0 if batches else _PUBLISH_SECONDS):
            self._publish()
        return batches

    def drain(self) -> list[Batch]:
        """All that has been received. Sets that lack a template are given up."""
        self._receiver.flush()
        batches: list[Batch] = []
        until_ns = time.time_ns()
        while self._receiver.queued and self._receive(0, batches) <= until_ns:
            pass
        self._keep(self._decoder.catch_up(None), until_ns, batches)
        batches += self._release()
        self._publish()
        return batches

    def snapshot(self) -> State:
        return {
            "decoder": self._decoder.snapshot(),
            "hold": self._hold.snapshot(),
            "since_ns": self._since_ns,
        }

    def restore(self, state: State) -> None:
        """Before the first `poll`."""
        self._decoder.restore(state["decoder"])
        self._hold.restore(state["hold"])
        self._since_ns = state["since_ns"]
        if heard_ns := int(self._decoder.exporters.table["arrival_ns"].max()):  # nobody listened since
            self._decoder.note_loss(min(heard_ns, time.time_ns()), time.time_ns() + _STARTING_NS)
        if len(self._hold):
            self._held_since_ns = time.time_ns()
            self._note_unsure(self._hold.clocks.by_serial)

    @property
    def _name(self) -> str:
        return f"udp://[{self.host}]:{self.port}" if ":" in self.host else f"udp://{self.host}:{self.port}"

    def _listen(self) -> socket.socket:
        if not 0 <= self.port <= 0xFFFF:
            raise AnomalyError(f"{self._name}: a port is a number up to 65535")
        try:
            return bound_socket(self.host, self.port)
        except UnicodeError as error:
            raise AnomalyError(f"{self._name}: that is not a host's name or address") from error
        except OSError as error:
            hint = _HINTS.get(error.errno or 0, "")
            raise AnomalyError(f"{self._name}: cannot listen: {error.strerror}{hint}") from error

    def _step(self, timeout_seconds: float) -> list[Batch]:
        batches: list[Batch] = []
        now_ns = self._receive(timeout_seconds, batches)
        if self._held_since_ns is not None and self._is_due((now_ns - self._held_since_ns) / SECOND_NS):
            batches += self._release()
        return batches

    def _receive(self, timeout_seconds: float, batches: list[Batch]) -> int:
        """Gives the time up to which datagrams are decoded, which lags when there is a backlog."""
        try:
            datagrams = self._receiver.take(timeout_seconds)
        except OSError as error:
            raise AnomalyError(f"{self._name}: cannot receive: {error.strerror}") from error
        if datagrams is None:
            now_ns = time.time_ns()
            self._keep(self._decoder.catch_up(now_ns), now_ns, batches)
            return now_ns
        self.tally.details["datagrams"] += datagrams.size
        work = self._decoder.frame(datagrams)
        self._note_unsure(self._hold.observe(work.messages))
        self._keep(self._decoder.decode(work), int(datagrams.time_ns[0]), batches)
        return int(datagrams.time_ns[-1])

    def _note_unsure(self, clocks: dict[int, ExporterClock]) -> None:
        self._unsure = {
            serial: clock for serial, clock in (self._unsure | clocks).items() if not clock.is_understood
        }

    def _keep(self, pieces: Iterator[DecodedPiece], now_ns: int, batches: list[Batch]) -> None:
        for piece in pieces:
            self._hold.add(piece)
            self._held_since_ns = self._held_since_ns or now_ns
            if self._hold.rows >= MAX_HELD_ROWS:
                batches += self._release()

    def _is_due(self, held_seconds: float) -> bool:
        longest = self._settings.hold
        if not self._unsure or held_seconds < 0:  # the latter if our own clock was set back
            return abs(held_seconds) >= min(_BRIEF_SECONDS, longest)
        if any(clock.is_in_doubt for clock in self._unsure.values()):
            return held_seconds >= longest + min(_QUIET_SECONDS, longest)
        return held_seconds >= longest or self.idle_seconds >= _QUIET_SECONDS

    def _release(self) -> list[Batch]:
        self._held_since_ns, self._unsure = None, {}
        if not len(self._hold):
            return []
        records = join_records([self._hold.release() for _ in range(len(self._hold))])
        # Flows that ended before we listened are missing, so the slots before then are incomplete.
        self._since_ns = min(self._since_ns, int(records.end_ns.min()))
        records = Records(*sorted_by_start(list(records)))
        batches = []
        for at in range(0, records.size, BATCH_ROWS):
            rows, lacking = records.take(slice(at, at + BATCH_ROWS)), self._decoder.take_incomplete()
            batches.append(Batch("flows", rows, since_ns=self._since_ns, incomplete=lacking))
            self.tally.count(batches[-1])
        return batches

    def _publish(self) -> None:
        began = time.thread_time()
        self._accounts.publish()
        self._may_publish_at = time.monotonic() + (time.thread_time() - began) / _PUBLISH_SHARE
        if drops := self._receiver.new_kernel_drops():
            self.tally.skip(KERNEL_DROPS, drops)
            self.tally.warn("the socket's buffer overflowed, so rates are too low; raise net.core.rmem_max")
        if overflow := self._receiver.overflow - self.tally.skipped[QUEUE_DROPS]:
            self.tally.skip(QUEUE_DROPS, overflow)
            self.tally.warn("flows come faster than they are handled, so rates are too low; sample them")
        self.tally.details["socket_drops"] += drops + overflow
