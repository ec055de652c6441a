"""An alert in a few words for a person, safe in any chat's markup and in a mail's header."""

import re
from collections import Counter
from typing import NamedTuple
from urllib.parse import quote

from anomaly.alerts.message import SEVERITIES, Alert
from anomaly.core.text import printable

_MOST_IN_A_DIGEST = 10
_LONGEST_TITLE = 150
# Characters that look the same to people, and mean nothing to Markdown, Slack or HTML.
_INERT = str.maketrans("<>[]*`~|&", "\u2039\u203a\uff3b\uff3d\u2217\u02cb\u223c\u2223\uff06")
_MENTION_OR_LINK = re.compile(r"@|:(?=//)|(?<=www)(?=\.)|(?<![^\W_])_|_(?![^\W_])")


class Note(NamedTuple):
    title: str
    body: str
    severity: str
    has_ended: bool


def inert(text: str) -> str:
    return _MENTION_OR_LINK.sub("\\g<0>\u200b", printable(text).translate(_INERT))


def note_on(alert: Alert, is_known: bool, console: str) -> Note:
    has_ended = alert["status"] == "closed"
    news = (
        "Ended" if has_ended else f"Now {alert['severity']}" if is_known else alert["severity"].capitalize()
    )
    title = inert(f"{news}: {alert['evidence']['label']}, {alert['point']}"[:_LONGEST_TITLE])
    link = f"{console.rstrip('/')}/alerts/{quote(alert['id'], safe='')}"
    body = f"{inert(alert['summary'])}\nBegan {alert['start'][:19].replace('T', ' ')} UTC.\n{link}"
    return Note(title, body, alert["severity"], has_ended)


def digest_of(notes: list[Note], console: str) -> Note:
    notes = sorted(notes, key=lambda note: (note.has_ended, -SEVERITIES.index(note.severity)))
    counts = Counter("ended" if note.has_ended else note.severity for note in notes)
    lines = [note.title for note in notes[:_MOST_IN_A_DIGEST]]
    lines += [f"and {len(notes) - len(lines)} more"] * (len(notes) > len(lines))
    title = f"{len(notes)} alerts: {', '.join(f'{count} {name}' for name, count in counts.items())}"
    return Note(title, "\n".join([*lines, f"{console.rstrip('/')}/"]), *notes[0][2:])
