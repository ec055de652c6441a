"""NetFlow and IPFIX sets to records: runs the kernels, and fills their lookup cache."""

from collections.abc import Iterator

import numpy as np

from anomaly.core.state import State
from anomaly.ingest.exports import elements as e
from anomaly.ingest.exports.announcements import Announcements
from anomaly.ingest.exports.exporters import Exporter, Exporters, Session
from anomaly.ingest.exports.extraction import bind, extract
from anomaly.ingest.exports.lookups import PLAN_LOOKUP, LookupCache
from anomaly.ingest.exports.plans import Plans
from anomaly.ingest.exports.rows import (
    ASKS,
    BATCH_ROWS,
    DONE,
    FIRST_DATA_SET,
    FULL,
    MESSAGE,
    NETFLOW_5,
    NO_PLAN,
    SET,
    DecodedFlows,
    FramedDatagrams,
    blank_decoded,
    new_cursor,
    written_part,
)
from anomaly.ingest.exports.sampling import Values
from anomaly.ingest.exports.templates import V5_TEMPLATE, Template
from anomaly.ingest.exports.waiting import TEMPLATE_WAIT_NS, Early, WaitingQueue
from anomaly.ingest.tally import Tally

NO_TEMPLATE = "set whose template never came"
IMPOSSIBLE = "record with an impossible count"

_MOST_READY = 10_000
_NO_TIME = 0  # at which nothing is overdue but what does not fit

Pieces = Iterator[tuple[DecodedFlows, FramedDatagrams]]


class NetflowDecoder:
    def __init__(
        self, exporters: Exporters, lookups: LookupCache, tally: Tally, rate_wait_ns: int, is_file: bool
    ) -> None:
        self._exporters = exporters
        self._lookups = lookups
        self._tally = tally
        self._announcements = Announcements(exporters, tally, may_withdraw=is_file)
        self._plans = Plans()
        self._without_template = WaitingQueue(TEMPLATE_WAIT_NS)
        self._without_rate = WaitingQueue(rate_wait_ns)
        self._ready: list[Early] = []

    @property
    def waiting(self) -> int:
        return len(self._without_template) + len(self._without_rate)

    def decode(self, work: FramedDatagrams) -> Pieces:
        if self._plans.is_oversized:
            self._plans = Plans()
            self._lookups.clear()
        cursor, extracted = new_cursor(), 0
        while bind(work, self._plans.arrays.plans, self._lookups.table, cursor) == ASKS:
            index = int(cursor["index"][0])
            number, set_id, at, end, _ = work.sets[index].item()
            session = self._exporters.sessions[work.messages["session"][number]]
            template = V5_TEMPLATE if session.version == NETFLOW_5 else session.template(set_id)
            if set_id < FIRST_DATA_SET:
                self._take_templates(session, set_id, work.data[at:end].tobytes())
                if len(self._ready) > _MOST_READY:
                    yield from self._extract_ready()
            elif template is None:
                self._put_aside(self._without_template, work, index, at, None)
                self._give_up(self._without_template.overdue(_NO_TIME))
            elif self._lookups.question[0] == PLAN_LOOKUP:
                self._lookups.answer(self._plans.number(template))
                continue
            else:
                options = self._read_options(template, work.data, at, end)
                work.messages["options"][number] += len(options)
                if news := self._announcements.news_in(session, options):
                    # They hold for their whole message, and not for those before it.
                    first = max(int(work.sets["message"][:index].searchsorted(number)), extracted)
                    yield from self._extract(work._replace(sets=work.sets[extracted:first]))
                    extracted = first
                    self._take_options(session, template, news)
                else:
                    self._lookups.answer(len(options))
            cursor["index"] += 1
        yield from self._extract(work._replace(sets=work.sets[extracted:]))

    def catch_up(self, now_ns: int | None) -> Pieces:
        """Decode what has waited long enough or need wait no longer. None is the end of the input."""
        self._give_up(self._without_template.overdue(now_ns))
        while True:
            self._stop_waiting(self._without_rate.overdue(now_ns))
            if not self._ready:
                return
            yield from self._extract_ready()

    def forget(self, session: Session) -> None:
        lost = len(self._without_template.take(session.row) + self._without_rate.take(session.row))
        session.exporter.past["undecodable"] += lost
        self._tally.skip(NO_TEMPLATE, lost)

    def snapshot(self) -> State:
        return {"template": self._without_template.snapshot(), "rate": self._without_rate.snapshot()}

    def restore(self, state: State) -> None:
        self._without_template.restore(state["template"])
        self._without_rate.restore(state["rate"])

    def _take_templates(self, session: Session, set_id: int, body: bytes) -> None:
        epoch = self._exporters.table["epoch"][session.row]
        numbers = self._announcements.take_templates(session, set_id, body)
        if epoch == self._exporters.table["epoch"][session.row]:
            self._lookups.answer(0)
        if not numbers or not self._without_template:
            return
        for row in [row for key, row in session.exporter.rows.items() if key[:2] == session.key[:2]]:
            for number in set(self._without_template.set_ids(row)).intersection(numbers):
                if template := session.template(number):
                    self._release(self._without_template.take(row, number), template)

    def _release(self, sets: list[Early], template: Template) -> None:
        for early in sets:
            if template.is_options:
                session = self._exporters.sessions[early.session]
                data = np.frombuffer(bytearray(early.body), np.uint8)
                if news := self._announcements.news_in(
                    session, self._read_options(template, data, 0, len(data))
                ):
                    self._take_options(session, template, news)
            else:
                early.template = template
                self._ready.append(early)

    def _read_options(self, template: Template, data: np.ndarray, at: int, end: int) -> list[Values]:
        number, options = self._plans.number(template), []
        while (at := self._plans.read(number, data, at, end)) <= end:
            options.append(self._plans.last_values(number))
        return options

    def _take_options(self, session: Session, template: Template, news: list[Values]) -> None:
        self._announcements.take_options(session, template, news)
        self._retry(session.exporter)

    def _stop_waiting(self, sets: Iterator[Early]) -> None:
        for early in sets:
            exporter = self._exporters.sessions[early.session].exporter
            exporter.waits_for_rates = False
            self._ready.append(early)
            self._retry(exporter)

    def _retry(self, exporter: Exporter) -> None:
        if self._without_rate:
            self._ready += [early for row in exporter.rows.values() for early in self._without_rate.take(row)]

    def _give_up(self, sets: Iterator[Early]) -> None:
        for early in sets:
            self._exporters.table["undecodable"][early.session] += 1
            name = self._exporters.sessions[early.session].exporter.name
            self._tally.skip(NO_TEMPLATE, where=f"exporter {name}, template {early.set_id}")

    def _put_aside(
        self, queue: WaitingQueue, work: FramedDatagrams, index: int, at: int, template: Template | None
    ) -> None:
        number, set_id, _, end, _ = work.sets[index].item()
        work.messages["is_uncounted"][number] = True
        queue.add(Early(work.messages[number].item(), set_id, work.data[at:end].tobytes(), template))

    def _extract_ready(self) -> Pieces:
        ready, self._ready = sorted(self._ready, key=lambda early: early.order), []
        sets = np.zeros(len(ready), SET)
        sets["message"] = np.arange(len(ready))
        sets["id"] = [early.set_id for early in ready]
        sets["end"] = np.cumsum([len(early.body) for early in ready])
        sets["at"][1:] = sets["end"][:-1]
        sets["plan"] = [self._plans.number(early.template) if early.template else NO_PLAN for early in ready]
        data = np.frombuffer(bytearray().join(early.body for early in ready), np.uint8)
        messages = np.array([early.message for early in ready], MESSAGE)
        return self._extract(FramedDatagrams(data, messages, sets, self._exporters.table))

    def _extract(self, work: FramedDatagrams) -> Pieces:
        room = self._most_rows(work.sets)
        cursor, outcome = new_cursor(), FULL if room else DONE
        while outcome == FULL:
            out = blank_decoded(min(room, BATCH_ROWS) + 2)
            while (outcome := extract(work, self._plans.arrays, self._lookups.table, cursor, out)) == ASKS:
                self._answer_rate(work, cursor)
            out = written_part(out, cursor)
            room -= out.records.size
            if out.records.size:
                yield out, work
        self._tally.skip(IMPOSSIBLE, int(cursor["impossible"][0]))

    def _most_rows(self, sets: np.ndarray) -> int:
        sets = sets[sets["plan"] != NO_PLAN]
        plans = self._plans.arrays.plans
        is_two_way = plans["present"][sets["plan"]] & (1 << e.REVERSE_BYTES | 1 << e.REVERSE_PACKETS) != 0
        return int(((sets["end"] - sets["at"]) // plans["least_size"][sets["plan"]] << is_two_way).sum())

    def _answer_rate(self, work: FramedDatagrams, cursor: np.ndarray) -> None:
        index, at = cursor[0].item()[:2]
        number, set_id, _, _, plan = work.sets[index].item()
        flow = {e.INTERVAL: int(work.messages["interval"][number])} | self._plans.last_values(plan)
        session = self._exporters.sessions[work.messages["session"][number]]
        if rate := self._announcements.rate_of(session, set_id, flow):
            self._lookups.answer(rate)
        else:
            self._put_aside(self._without_rate, work, index, at, self._plans.templates[plan])
            self._stop_waiting(self._without_rate.overdue(_NO_TIME))
            cursor["index"], cursor["at"] = index + 1, 0
