"""What each exporter has announced, within limits, and its sessions' rows for the kernels."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from anomaly.core.addresses import exporter_id, format_address
from anomaly.core.state import State
from anomaly.core.units import SECOND_NS
from anomaly.ingest.exports.framing import NO_SESSION, SessionKey
from anomaly.ingest.exports.rows import COUNT_RECORDS, SESSION, Row
from anomaly.ingest.exports.sampling import Rates, is_by_interface
from anomaly.ingest.exports.settings import ExportSettings, Treatment
from anomaly.ingest.exports.templates import Template

MAX_EXPORTERS = 4096
MAX_SESSIONS = 16384
MAX_SESSIONS_EACH = 1024
MAX_PORTS = 16  # of one domain; further ports share a session
MAX_ANNOUNCED = 1 << 18  # templates and sampling rates
MAX_ANNOUNCED_EACH = 1 << 14
FIELD_BYTES_EACH = 256  # a larger template counts as several
IDLE_NS = 3600 * SECOND_NS

_COUNTS = ("datagrams", "records", "malformed", "undecodable", "redated", "seen_twice")
_RATES_LISTED = 8
_ANY = -1
ScopeKey = tuple[int, int, int]  # version, domain, port


@dataclass
class TemplateScope:
    templates: dict[int, Template] = field(default_factory=dict)
    rates: Rates = field(default_factory=dict)
    boot_ms: int = 0
    promises_rate: bool = False  # an options template has a field for one

    @property
    def weight(self) -> int:
        return len(self.rates) + sum(map(weight_of, self.templates.values()))


def weight_of(template: Template | None) -> int:
    return 0 if template is None else 1 + template.size // FIELD_BYTES_EACH


@dataclass(eq=False)
class Exporter:
    high: int
    low: int
    treatment: Treatment
    scopes: dict[ScopeKey, TemplateScope] = field(default_factory=dict)
    rows: dict[ScopeKey, int] = field(default_factory=dict)
    announced: int = 0
    waits_for_rates: bool = True
    rates_used: set[float] = field(default_factory=set)
    past: Counter[str] = field(default_factory=Counter)  # counts that no session holds
    reported: Counter[str] = field(default_factory=Counter)  # to the tally
    warned: set[str] = field(default_factory=set)

    @property
    def name(self) -> str:
        return format_address(self.high, self.low) if self.high or self.low else "file"

    def note_rate(self, rate: float) -> None:
        if len(self.rates_used) < _RATES_LISTED:
            self.rates_used.add(rate)


@dataclass(eq=False)
class Session:
    """Two programs on one host may number their templates alike, yet one program may change its port.

    So what is announced goes to the port's scope and the domain's, and is looked up in that order.
    """

    row: int
    key: ScopeKey
    exporter: Exporter
    scopes: list[TemplateScope]  # the port's, the domain's, and the whole exporter's

    @property
    def version(self) -> int:
        return self.key[0]

    def template(self, number: int) -> Template | None:
        return self.scopes[0].templates.get(number) or self.scopes[1].templates.get(number)


class Exporters:
    def __init__(self, settings: ExportSettings) -> None:
        self.table = np.zeros(MAX_SESSIONS, SESSION)
        self.sessions: dict[int, Session] = {}
        self.by_address: dict[tuple[int, int], Exporter] = {}
        self._settings = settings
        self._free = list(reversed(range(MAX_SESSIONS)))
        self._numbers = count(1)
        self._announced = 0

    def __iter__(self) -> Iterator[Exporter]:
        return iter(self.by_address.values())

    def row_of(self, key: SessionKey) -> int:
        """NO_SESSION if it is new and there is no room."""
        exporter = self.by_address.get(key[:2])
        if exporter is None:
            if len(self.by_address) >= MAX_EXPORTERS or not self._free:
                return NO_SESSION
            exporter = self._add_exporter(key.high, key.low)
        own: ScopeKey = key[2:]
        if own not in exporter.rows and sum(other[:2] == own[:2] for other in exporter.rows) >= MAX_PORTS:
            own = (key.version, key.domain, _ANY)
        if own in exporter.rows:
            return exporter.rows[own]
        if not self._free or len(exporter.rows) >= MAX_SESSIONS_EACH:
            return NO_SESSION
        return self._add_session(exporter, own, self._free.pop())

    def make_room(self, exporter: Exporter, weight: int) -> bool:
        """Account for templates or rates that come (or go), unless they would pass a limit."""
        is_full = exporter.announced + weight > MAX_ANNOUNCED_EACH or self._announced + weight > MAX_ANNOUNCED
        if weight > 0 and is_full:
            return False
        exporter.announced += weight
        self._announced += weight
        return True

    def changed(self, exporter: Exporter) -> None:
        """Void the cached lookups of this exporter."""
        rows = list(exporter.rows.values())
        self.table["epoch"][rows] = next(self._numbers) * MAX_SESSIONS + np.array(rows, np.int64)

    def show_options(self, session: Session) -> None:
        row = self.table[session.row]
        row["boot_ms"] = session.scopes[0].boot_ms or session.scopes[1].boot_ms
        row["has_interface_rates"] = is_by_interface([scope.rates for scope in session.scopes])

    def retire_idle(self, now_ns: int) -> list[Session]:
        """Templates outlast their sessions until the room is needed."""
        is_idle = (self.table["serial"] > 0) & (self.table["arrival_ns"] < now_ns - IDLE_NS)
        retired = [self.sessions.pop(row) for row in np.flatnonzero(is_idle).tolist()]
        for session in retired:
            exporter = session.exporter
            exporter.past.update(named_counts(session.version, self.table[session.row]))
            del exporter.rows[session.key]
            self.table[session.row] = 0
            self._free.append(session.row)
        is_crowded = len(self.by_address) > MAX_EXPORTERS // 2 or self._announced > MAX_ANNOUNCED // 2
        for exporter in {session.exporter for session in retired} | (set(self) if is_crowded else set()):
            self._forget_unused(exporter, is_crowded)
        return retired

    def snapshot(self) -> State:
        rows = list(self.sessions)
        return {
            "exporters": [_stored(exporter) for exporter in self],
            "rows": np.array(rows, np.int64),
            "table": self.table[rows],
            "number": next(self._numbers),
        }

    def restore(self, state: State) -> None:
        """Counts begin again, and so do sequences: what was sent while nobody listened is no fault."""
        self._numbers = count(state["number"])
        saved = dict(zip(state["rows"].tolist(), state["table"], strict=True))
        for stored in state["exporters"]:
            exporter = self._add_exporter(*stored["address"])
            exporter.waits_for_rates = stored["waits_for_rates"]
            exporter.scopes = {tuple(key): _restored(scope) for key, scope in stored["scopes"]}
            self.make_room(exporter, sum(scope.weight for scope in exporter.scopes.values()))
            for key, row in stored["rows"]:
                self._add_session(exporter, tuple(key), row)
                for name in ("serial", "arrival_ns", "guessed_boot_ms", "guessed_at_ms"):
                    self.table[name][row] = saved[row][name]
        self._free = [row for row in self._free if row not in self.sessions]

    def _add_exporter(self, high: int, low: int) -> Exporter:
        exporter = self.by_address[high, low] = Exporter(high, low, self._settings.treatment(high, low))
        return exporter

    def _add_session(self, exporter: Exporter, key: ScopeKey, number: int) -> int:
        keys = key, (*key[:2], _ANY), (_ANY, _ANY, _ANY)
        session = Session(
            number, key, exporter, [exporter.scopes.setdefault(each, TemplateScope()) for each in keys]
        )
        self.sessions[number], exporter.rows[key] = session, number
        row = self.table[number]
        row["serial"] = next(self._numbers)
        row["epoch"] = row["serial"] * MAX_SESSIONS + number
        row["exporter"] = exporter_id(exporter.high, exporter.low)
        row["forced_rate"] = exporter.treatment.sampling_rate or 0
        row["deduplicates"] = exporter.treatment.deduplicate
        self.show_options(session)
        return number

    def _forget_unused(self, exporter: Exporter, is_crowded: bool) -> None:
        is_crowded |= len(exporter.scopes) > MAX_SESSIONS_EACH or exporter.announced > MAX_ANNOUNCED_EACH // 2
        used = {id(scope) for row in exporter.rows.values() for scope in self.sessions[row].scopes}
        for key, scope in list(exporter.scopes.items()):
            if id(scope) not in used and (is_crowded or key[2] != _ANY):
                self.make_room(exporter, -exporter.scopes.pop(key).weight)
        if not exporter.scopes:
            del self.by_address[exporter.high, exporter.low]


def named_counts(version: int, row: Row) -> dict[str, int]:
    lost = "lost_records" if version in COUNT_RECORDS else "lost_datagrams"
    return {name: int(row[name]) for name in _COUNTS} | {lost: int(row["lost"])}


def stored_template(template: Template) -> list:
    return [*template[:3], template.layout.hex()]


def restored_template(stored: list) -> Template:
    return Template(stored[0], stored[1], stored[2], bytes.fromhex(stored[3]))


def _stored(exporter: Exporter) -> State:
    def stored_scope(scope: TemplateScope) -> State:
        templates = [[number, stored_template(template)] for number, template in scope.templates.items()]
        return vars(scope) | {"templates": templates, "rates": dict(scope.rates)}

    return {
        "address": [exporter.high, exporter.low],
        "waits_for_rates": exporter.waits_for_rates,
        "scopes": [[key, stored_scope(scope)] for key, scope in exporter.scopes.items()],
        "rows": list(exporter.rows.items()),
    }


def _restored(stored: State) -> TemplateScope:
    templates = {number: restored_template(template) for number, template in stored["templates"]}
    return TemplateScope(templates, dict(stored["rates"]), stored["boot_ms"], stored["promises_rate"])
