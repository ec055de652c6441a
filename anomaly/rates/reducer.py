"""The first stage: batches of records in, closed slots out."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from anomaly.core.state import State, conform
from anomaly.core.units import SECOND_NS
from anomaly.ingest.records import Batch, Records, Samples, restored_records
from anomaly.rates.points.networks import Net, as_table
from anomaly.rates.points.point import Point
from anomaly.rates.points.selection import Matcher
from anomaly.rates.points.series import SeriesNames
from anomaly.rates.settings import RateSettings, Selector
from anomaly.rates.sums.cells import CELL, LEDGER, ROLE_BITS, records_in
from anomaly.rates.sums.conversations import CONVERSATION, OpenConversations
from anomaly.rates.sums.limits import LimitCounter, sides_of
from anomaly.rates.sums.long_flows import EAGER_SLOTS, LONGEST_NS, LongFlows
from anomaly.rates.sums.open_slots import END_OF_TIME, OpenSlots
from anomaly.rates.sums.shares import Extents
from anomaly.rates.sums.slots import Slots, no_slots
from anomaly.rates.sums.ticks import LONGEST_PLAIN_WAIT_NS, book_ticks, first_open_tick
from anomaly.rates.time.timing import Timing

LATE = "late records"
PARTLY_LATE = "flows that were partly late"
BEFORE_LOG = "flows that began before their log did (the early part)"
EXCLUDED = "records excluded by the profile"
FAR_AHEAD = "records stamped far ahead of the rest"
TOO_LONG = "flows too long or too many to spread"

# A flow this long that is mostly late would show as a blip at the end of every export period.
_STANDING_NS = 600 * SECOND_NS
_BRIEF_NS = 120 * SECOND_NS  # a longer flow joins the conversations as it ends, when its size is known
_INCOMPLETE_SLOTS = 2048
_FAR_AHEAD_NS = 3600 * SECOND_NS


class Reducer:
    def __init__(
        self,
        settings: RateSettings,
        timing: Timing,
        named: Mapping[Point, Selector] | None = None,
        exclude: Sequence[Selector] = (),
        inside: Sequence[str] = (),
    ) -> None:
        """Only hosts `inside` get cells, or all hosts if it is empty."""
        self.grid = timing.grid
        self.lateness_ns = timing.lateness_ns(settings)
        self.quota = settings.quota
        # Closing walks over every slot that is open, so it pays to close at least as many as stay open.
        self.economical_slots = max(self.lateness_ns // self.grid.slot_ns, 4)
        self.closed_until = -END_OF_TIME
        self.dropped: Counter[str] = Counter()
        self.series = SeriesNames()
        self._named = {point: Matcher(selector) for point, selector in (named or {}).items()}
        self._exclude = [Matcher(selector) for selector in exclude]
        ours = as_table([Net.parse(network) for network in inside])
        self.has_ticks = timing.kind != "samples" and self.lateness_ns > LONGEST_PLAIN_WAIT_NS
        self.ticks = OpenSlots(ours)
        self.conversations = OpenConversations()
        self._limits = [LimitCounter(side, ours) for side in sides_of(settings.limits)]
        self._open = OpenSlots(ours)
        self._long = LongFlows()

    def add(self, batch: Batch, seen_ns: np.ndarray) -> None:
        """`seen_ns` is the time on the partition's clock as each row arrived."""
        for since_ns, until_ns in batch.incomplete:
            self.mark_incomplete(since_ns, until_ns)
        if not batch.rows.size:
            return
        timely = self.grid.slot_at(batch.rows.start_ns.min()) >= self.due(seen_ns[-1])  # as usual
        first_open = self._slots_at(seen_ns[-1 if timely else 0 :] - self.lateness_ns)
        first_open = np.maximum(first_open, self.closed_until)
        if isinstance(batch.rows, Samples):
            self._add_samples(batch, batch.rows, first_open)
        else:
            self._add_records(batch, batch.rows, first_open, seen_ns)

    def mark_incomplete(self, since_ns: int, until_ns: int) -> None:
        """A low rate means nothing in the open slots of this span. A long one's middle is a gap anyway."""
        slots = range(
            max(self.grid.slot_at(since_ns), self.closed_until), self.grid.slot_at(until_ns - 1) + 1
        )
        marked = np.array(sorted({*slots[:_INCOMPLETE_SLOTS], *slots[-_INCOMPLETE_SLOTS:]}), np.int64)
        ledgers = np.zeros(len(marked), CELL)
        ledgers["tag"], ledgers["sampling"] = marked << ROLE_BITS | LEDGER, 1
        self._open.absorb(no_slots()._replace(cells=ledgers))

    def due(self, watermark_ns: int) -> int:
        """The first slot that is still open at this watermark."""
        return max(self.grid.slot_at(watermark_ns - self.lateness_ns), -END_OF_TIME)

    def end(self, leading_ns: int | None = None) -> int:
        """The slot after the last that holds anything, leaving out any that lie far beyond `leading_ns`."""
        slots = np.concatenate([self._open.slots(), self._long.last_slots()])
        if leading_ns is not None:
            slots = slots[slots < self._far_ahead(leading_ns)]
        return int(slots.max(initial=self.closed_until - 1)) + 1

    def close(self, until: int, *, prefixes: bool = True) -> Iterator[Slots]:
        """The slots before `until`, in as many pieces as it takes to spread long flows in little memory."""
        while self.closed_until < until:
            stop = until
            if piece := self._long.next_piece(until):
                records, first, last, stop = piece
                self._book(records, Extents(np.arange(records.size), first, last))
            self.closed_until = stop
            yield self._open.close(stop, prefixes=prefixes)

    def hand_over(self) -> tuple[Slots, State | None]:
        """Take out the sums of the open slots, and any long flows, for another reducer to close."""
        long_flows = self._long.snapshot()
        self._long = LongFlows()
        return self._open.close(END_OF_TIME, prefixes=False), long_flows if len(long_flows["next"]) else None

    def absorb(self, part: Slots) -> None:
        """Add sums that were handed over. Those of slots that have closed here are late."""
        if len(part.cells) and part.cells["tag"].min() >> ROLE_BITS < self.closed_until:
            late = OpenSlots()
            late.absorb(part)
            cells = late.close(self.closed_until, prefixes=False).cells
            self._drop(LATE, records_in(cells))
            part = late.close(END_OF_TIME, prefixes=False)
        self._open.absorb(part)

    def absorb_long_flows(self, flows: State | None) -> None:
        if flows:
            first, last = np.maximum(flows["next"], self.closed_until), flows["last"]
            running = first <= last
            records = restored_records(flows["records"]).take(running)
            self._drop(TOO_LONG, self._long.add(records, first[running], last[running]))

    def discard_wild(self, leading_ns: int) -> None:
        """Give up on records that the clock has gone on without. Not to be called in the middle of a jump."""
        far_ahead = self._far_ahead(leading_ns)
        if wild := self._open.discard(far_ahead):
            self._drop(FAR_AHEAD, wild)
            self.ticks.discard(first_open_tick(self.grid.start_ns(far_ahead)))
            self.conversations.discard(far_ahead + LONGEST_NS // self.grid.slot_ns)

    def snapshot(self) -> State:
        return {
            "closed_until": self.closed_until,
            "dropped": dict(self.dropped),
            "series": self.series.snapshot(),
            "open": self._open.snapshot(),
            "long": self._long.snapshot(),
            "ticks": self.ticks.snapshot(),
            "conversations": self.conversations.snapshot(),
        }

    def restore(self, state: State) -> None:
        self.closed_until = state["closed_until"]
        self.dropped = Counter(state["dropped"])
        self.series.restore(state["series"])
        self._open.restore(state["open"])
        self._long.restore(state["long"])
        if "ticks" in state:
            self.ticks.restore(state["ticks"])
            self.conversations.absorb(conform(state["conversations"], CONVERSATION))

    def _far_ahead(self, leading_ns: int) -> int:
        return self.grid.slot_at(leading_ns) + max(_FAR_AHEAD_NS // self.grid.slot_ns, 2 * EAGER_SLOTS)

    def _slots_at(self, times_ns: np.ndarray) -> np.ndarray:
        return (times_ns - self.grid.phase_ns) // self.grid.slot_ns

    def _drop(self, cause: str, which: np.ndarray | int) -> None:
        if count := int(np.count_nonzero(which) if isinstance(which, np.ndarray) else which):
            self.dropped[cause] += count

    def _add_samples(self, batch: Batch, samples: Samples, first_open: np.ndarray) -> None:
        # A sample stamped a little early still belongs to the step that it is nearest to.
        slots = self._slots_at(samples.start_ns + min(batch.step_ns, self.grid.slot_ns) // 2)
        timely = slots >= first_open
        self._drop(LATE, ~timely)
        self._open.absorb(self.series.as_slots(samples.take(timely), slots[timely], self.dropped))

    def _add_records(
        self, batch: Batch, records: Records, first_open: np.ndarray, seen_ns: np.ndarray
    ) -> None:
        first = last = self._slots_at(records.start_ns)
        if batch.kind != "packets":
            last = np.maximum(first, self._slots_at(records.end_ns - 1))
        wanted = last >= first_open
        self._drop(LATE, ~wanted)
        if self._exclude:
            excluded = wanted & np.logical_or.reduce([matches(records) for matches in self._exclude])
            self._drop(EXCLUDED, excluded)
            wanted &= ~excluded
        talked = first
        if batch.kind != "packets":
            first = self._trim(batch, records, first, last, first_open, wanted)
            talked = np.where(records.end_ns - records.start_ns > _BRIEF_NS, last, first)
            long = wanted & (last - first >= EAGER_SLOTS)
            if long.any():
                # The first slot is booked now, since a slot in which no record begins may be taken for a gap.
                self._drop(TOO_LONG, self._long.add(records.take(long), first[long] + 1, last[long]))
                last = np.where(long, first, last)
        extents = Extents(np.arange(records.size), first, last)
        if not wanted.all():
            extents, talked = extents.take(wanted), talked[wanted]
        self._book(records, extents)
        self.conversations.book(records, extents.rows, talked)
        if self.has_ticks:
            book_ticks(self.ticks, records, extents, seen_ns, self.grid, self.quota)

    def _trim(
        self,
        batch: Batch,
        records: Records,
        first: np.ndarray,
        last: np.ndarray,
        first_open: np.ndarray,
        wanted: np.ndarray,
    ) -> np.ndarray:
        """The first slot of each flow that can be booked. Takes mostly late long flows out of `wanted`."""
        if batch.since_ns:
            log_begins = np.minimum(self.grid.slot_at(batch.since_ns), last)
            self._drop(BEFORE_LOG, wanted & (first < log_begins))
            first = np.maximum(first, log_begins)
        cut = wanted & (first < first_open)
        if cut.any():
            mostly_late = first_open - first > last - first_open
            standing = cut & mostly_late & (records.end_ns - records.start_ns > _STANDING_NS)
            self._drop(LATE, standing)
            self._drop(PARTLY_LATE, cut & ~standing)
            wanted &= ~standing
        return np.maximum(first, first_open)

    def _book(self, records: Records, extents: Extents) -> None:
        self._open.book(records, extents, self.grid, self.quota)
        for point, matches in self._named.items():
            self._open.book_named(records, extents.take(matches(records)[extents.rows]), self.grid, point)
        for counter in self._limits:
            self._open.absorb(counter.count(records, extents, self.grid, self.quota))
