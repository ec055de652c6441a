"""The queue's filter: the same in a page's address, an export and a bulk action."""

from contextlib import suppress
from typing import Annotated, Literal, get_args

from pydantic import AfterValidator, Field, StringConstraints

from anomaly.alerts.message import SEVERITIES, AlertType, Severity
from anomaly.console.models import LARGEST_KEY, RequestModel, Triage
from anomaly.core.units import parse_duration, parse_time
from anomaly.sinks.store_alerts import address_range
from anomaly.sinks.store_database import Condition, now_us

TRIAGE_GROUPS = {"todo": ("new", "acknowledged"), "closed": ("true-alert", "false-alert")}
_ORDERS = {
    "urgency": (("urgency", "score", "key"), True),
    "newest": (("start_at", "key"), True),
    "oldest": (("start_at", "key"), False),
}
_FLOODS = tuple(name for name in get_args(AlertType) if "flood" in name or name == "reflection")
_SYNONYMS = {
    ("ddos", "dos", "drdos", "flood"): _FLOODS,
    ("amplification", "amplified", "amplifier", "amp"): ("reflection",),
    ("bruteforce", "guessing", "password"): ("brute-force",),
    ("exfiltration", "exfil"): ("bulk-transfer", "dns-tunnel"),
    ("c2", "c&c", "beaconing"): ("beacon",),
    ("portscan", "sweep", "recon"): ("scan",),
}
_OVERLAPS = (
    "key IN (SELECT alert FROM addresses WHERE low BETWEEN ? AND ? UNION ALL "
    "SELECT alert FROM addresses INDEXED BY addresses_of_networks WHERE low < high AND low < ? AND high >= ?)"
)
_MENTIONS = (
    "EXISTS (SELECT 1 FROM words WHERE alert = alerts.key AND instr(text, ?)) "
    "OR key IN (SELECT alert FROM history WHERE text != '' AND instr(folded(text), ?))"
)


def moment_us(text: str) -> int:
    """A time, or how long ago."""
    with suppress(ValueError, OverflowError):
        return parse_time(text) // 1000
    try:
        return int(max(now_us() - parse_duration(text) * 1e6, 0))
    except ValueError:
        raise ValueError(
            f"{text!r} is neither a time such as 2025-03-04T09:00:00Z nor a duration such as 24h"
        ) from None


def _naming(address: str) -> Condition:
    low, high = address_range(address)
    return Condition(_OVERLAPS, [low, high, low, low])


def _mentioning(word: str) -> Condition:
    """An address or a port is found whole, and a common word for an attack by the types that it means."""
    in_comments = (
        "key IN (SELECT alert FROM history WHERE text != '' AND instr(' ' || folded(text) || ' ', ?))"
    )
    if word.isdecimal() and len(word) <= 5:
        in_words = (
            "EXISTS (SELECT 1 FROM words WHERE alert = alerts.key AND (instr(text || ' ', ?) OR "
            "instr(text, ?)))"
        )
        return Condition(f"{in_words} OR {in_comments}", [f" port:{word} ", f" {word} ", f" {word} "])
    with suppress(ValueError):
        named = _naming(word)
        return Condition(f"{named.sql} OR {in_comments}", [*named.values, f" {word} "])
    types = next((types for words, types in _SYNONYMS.items() if word in words), ())
    return Condition(f"{_MENTIONS} OR type IN ({', '.join('?' * len(types))})", [word, word, *types])


def _moment(text: str) -> str:
    moment_us(text)
    return text


def checked_address(text: str) -> str:
    try:
        address_range(text)
    except ValueError:
        raise ValueError(f"{text!r} is not an address or network, such as 192.0.2.7 or 10.0.0.0/8") from None
    return text


Short = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=200)]
Moment = Annotated[Short, AfterValidator(_moment)]


class Search(RequestModel):
    """An alert must meet every key given. An empty one is an error, lest a bulk action reach every alert."""

    q: Short | None = None
    """Words that must all occur in the sentence, point, type, addresses, id or comments."""
    since: Moment | None = None
    """Alerts that were going on at or after this RFC 3339 time, or this long ago (`24h`)."""
    until: Moment | None = None
    """Alerts that began at or before this."""
    severity: Severity | None = None
    """This or higher."""
    point: Annotated[str, StringConstraints(min_length=1)] | None = None
    """The point's exact name."""
    address: Annotated[Short, AfterValidator(checked_address)] | None = None
    """A host or network that overlaps the alert's own, or one of its main sources or destinations."""
    type: Short | None = None
    """Such as `syn-flood`."""
    status: Literal["ongoing", "ended"] | None = None
    triage: Literal["all", "todo", "closed", Triage] = "all"
    """`todo` is new or acknowledged, and `closed` is true or false."""
    assignee: Short | None = None
    silence: int | None = Field(default=None, ge=0, le=LARGEST_KEY)
    """The rule that silenced them."""
    sort: Literal["urgency", "newest", "oldest"] = "urgency"
    """Urgency goes by still to do, then severity, then still going on, then score."""

    @property
    def triages(self) -> tuple[str, ...] | None:
        return None if self.triage == "all" else TRIAGE_GROUPS.get(self.triage, (self.triage,))

    def condition(self, *, any_triage: bool = False) -> Condition:
        which = Condition("TRUE")
        for test, value in (
            ("last_at >= ?", self.since and moment_us(self.since)),
            ("+start_at <= ?", self.until and moment_us(self.until)),
            ("severity >= ?", self.severity and SEVERITIES.index(self.severity)),
            ("point = ?", self.point),
            ("+type = ?", self.type),  # the plus keeps SQLite on the index that gives the order
            ("ongoing = ?", self.status and self.status == "ongoing"),
            ("assignee = ? COLLATE NOCASE", self.assignee),
            ("triage = 'silenced' AND silence = ?", self.silence),
        ):
            if value is not None:
                which &= Condition(test, [value])
        if self.triages and not any_triage:
            which &= Condition(f"+triage IN ({', '.join('?' * len(self.triages))})", self.triages)
        if self.address:
            which &= _naming(self.address)
        for word in (self.q or "").casefold().split():
            which &= _mentioning(word)
        return which

    def order(self, *, backwards: bool = False) -> str:
        columns, descending = _ORDERS[self.sort]
        return ", ".join(f"{column} {'DESC' if descending != backwards else 'ASC'}" for column in columns)

    def beyond(self, alert_id: str, *, backwards: bool = False) -> Condition:
        """The alerts that come after this one, whether or not it meets the filter itself."""
        columns, descending = _ORDERS[self.sort]
        row, sign = ", ".join(columns), "<" if descending != backwards else ">"
        return Condition(f"({row}) {sign} (SELECT {row} FROM alerts WHERE id = ?)", [alert_id])


class PageOfSearch(Search):
    limit: int = Field(default=50, ge=1, le=1000)
    offset: int = Field(default=0, ge=0, le=LARGEST_KEY)
