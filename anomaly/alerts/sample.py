"""A harmless alert, to try a sink with."""

import time

from anomaly.alerts.message import Alert
from anomaly.alerts.trouble import Trouble, closing_of, opening_of


def sample_alert() -> Alert:
    """It is over already, so that it leaves nothing open."""
    summary = "This is a test from `anomaly check --send-test`. Nothing is wrong."
    alert = closing_of(
        opening_of(Trouble("silence", "test", summary, 1), time.time_ns()), time.time_ns(), "recovered"
    )
    alert["evidence"] |= {"type": "unknown", "label": "Test", "advice": "Nothing."}
    return {**alert, "severity": "low", "summary": summary}
