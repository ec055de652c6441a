"""Which alerts a sink takes."""

from typing import Annotated

from anomaly.alerts.message import SEVERITIES, Alert, AlertType, Severity
from anomaly.core.settings import Settings
from anomaly.core.text import matches_wildcards
from anomaly.rates.settings import Listed


class Wanted(Settings):
    min_severity: Severity = "low"
    types: Annotated[tuple[AlertType, ...], Listed] = ()
    points: Annotated[tuple[str, ...], Listed] = ()
    """The alert's point or address, or a named point that moved with it; `*` stands for any text."""

    def passes(self, alert: Alert) -> bool:
        related = (each["point"] for each in alert["evidence"]["related"])
        names = [
            alert["point"],
            alert["address"] or "",
            *(n for n in related if not n.startswith(("to ", "from ", "total"))),
        ]
        return (
            SEVERITIES.index(alert["severity"]) >= SEVERITIES.index(self.min_severity)
            and (not self.types or alert["evidence"]["type"] in self.types)
            and (
                not self.points
                or any(matches_wildcards(each, name) for each in self.points for name in names)
            )
        )
