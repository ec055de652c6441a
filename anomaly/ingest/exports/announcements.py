"""Stores templates and options records, and finds the sampling rate of a flow."""

from anomaly.ingest.exports import elements as e
from anomaly.ingest.exports.exporters import Exporters, Session, TemplateScope, weight_of
from anomaly.ingest.exports.rows import FIRST_DATA_SET
from anomaly.ingest.exports.sampling import Values, announced_rate, sole_rate, stated_rate, subject_of
from anomaly.ingest.exports.templates import BadTemplate, Template, parse_templates
from anomaly.ingest.records import LATEST_NS
from anomaly.ingest.tally import Tally

_RATE_ELEMENTS = {element for value in e.RATE_VALUES for element in e.SOURCES[value]}
_BOOT_JITTER_MS = 1000  # some exporters work their boot time out anew for each record
_WITHDRAW_OPTIONS = 3


class Announcements:
    def __init__(self, exporters: Exporters, tally: Tally, *, may_withdraw: bool) -> None:
        self._exporters = exporters
        self._tally = tally
        self._may_withdraw = may_withdraw  # RFC 7011 has a collector ignore withdrawals that come over UDP

    def take_templates(self, session: Session, set_id: int, body: bytes) -> list[int]:
        """The numbers of the templates that are new or different."""
        numbers, is_sound = [], True
        try:
            for number, template in parse_templates(session.version, set_id, body):
                if template is not None:
                    numbers += [number] * self._define(session, number, template)
                elif self._may_withdraw:
                    self._withdraw(session, number)
        except BadTemplate as fault:
            self._skip(str(fault), session)
            is_sound = False
        if numbers or not is_sound:
            self._exporters.changed(session.exporter)
        return numbers

    def news_in(self, session: Session, options: list[Values]) -> list[Values]:
        """The options records that would change anything."""
        scopes = session.scopes[:2]
        return [
            values
            for values in options
            if any(self._is_new_rate(scope, values) or _is_new_boot(scope, values) for scope in scopes)
        ]

    def take_options(self, session: Session, template: Template, options: list[Values]) -> None:
        # Line cards export under domains of their own, while the route processor may announce for them all.
        is_general = any(
            element in e.WHOLE_EXPORTER_SCOPES for element, _ in template.fields[: template.scopes]
        )
        for values in options:
            for scope in session.scopes[: 3 if is_general or e.SAMPLER in values else 2]:
                if _is_new_boot(scope, values):
                    scope.boot_ms = values[e.BOOT]
                if self._is_new_rate(scope, values):
                    subject = subject_of(values)
                    if self._exporters.make_room(session.exporter, subject not in scope.rates):
                        scope.rates[subject] = stated_rate(values)
                    else:
                        self._skip("sampling rate beyond the limit", session)
        self._exporters.changed(session.exporter)
        is_shared = is_general or any(e.SAMPLER in values for values in options)
        for key, row in session.exporter.rows.items():
            if is_shared or key[:2] == session.key[:2]:
                self._exporters.show_options(self._exporters.sessions[row])

    def rate_of(self, session: Session, template_id: int, flow: Values) -> float | None:
        """None while there is reason to think that an options record will bring it."""
        exporter = session.exporter
        scopes = [scope.rates for scope in session.scopes]
        rate = (
            exporter.treatment.sampling_rate or stated_rate(flow) or announced_rate(flow, template_id, scopes)
        )
        if rate is None and (flow.get(e.SAMPLER) or (session.scopes[1].promises_rate and not any(scopes))):
            if exporter.waits_for_rates:
                return None
            rate = sole_rate(scopes)
            if not rate and flow.get(e.SAMPLER):
                self._tally.warn(
                    f"exporter {exporter.name}: its flows name a sampler whose rate it has not sent, so they "
                    "are not scaled; have it send its sampler table, or set sampling_rate"
                )
        exporter.note_rate(rate or 1.0)
        return rate or 1.0

    def _define(self, session: Session, number: int, template: Template) -> bool:
        """Whether that changed anything."""
        scopes = {id(scope): scope for scope in session.scopes[:2]}.values()
        if session.scopes[0].templates.get(number) == template and number in session.scopes[1].templates:
            return False
        for scope in scopes:
            self._remove(session, scope, number)  # even if there is no room, as it would misread what follows
        if not self._exporters.make_room(session.exporter, len(scopes) * weight_of(template)):
            raise BadTemplate("template beyond the limit")
        for scope in scopes:
            scope.templates[number] = template
            scope.promises_rate |= template.is_options and _has_rate(template)
        return True

    def _withdraw(self, session: Session, number: int) -> None:
        for scope in session.scopes[:2]:
            numbers = [number]
            if number < FIRST_DATA_SET:
                of_options = number == _WITHDRAW_OPTIONS
                numbers = [each for each, old in scope.templates.items() if old.is_options == of_options]
            for each in numbers:
                self._remove(session, scope, each)
        self._exporters.changed(session.exporter)

    def _remove(self, session: Session, scope: TemplateScope, number: int) -> None:
        self._exporters.make_room(session.exporter, -weight_of(scope.templates.pop(number, None)))

    def _skip(self, cause: str, session: Session) -> None:
        self._tally.skip(cause, where=f"exporter {session.exporter.name}")

    @staticmethod
    def _is_new_rate(scope: TemplateScope, values: Values) -> bool:
        if e.RATE_VALUES.isdisjoint(values):
            return False
        old, new = scope.rates.get(subject_of(values)), stated_rate(values)
        return old is None or new not in (old, 0)


def _has_rate(template: Template) -> bool:
    return any(element in _RATE_ELEMENTS for element, _ in template.fields)


def _is_new_boot(scope: TemplateScope, values: Values) -> bool:
    boot_ms = values.get(e.BOOT, 0)
    return 0 < boot_ms < LATEST_NS // 1_000_000 and abs(boot_ms - scope.boot_ms) > _BOOT_JITTER_MS
