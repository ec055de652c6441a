"""Of all that is left out of a run, what is lost and what was never traffic to judge."""

from collections import Counter

from anomaly.alerts.overview import Overview
from anomaly.ingest.exports import accounts, collector, decoder, netflow
from anomaly.ingest.logs.flows import NOT_TRAFFIC
from anomaly.ingest.topics.future import FROM_THE_FUTURE
from anomaly.ingest.topics.partitions import EXPIRED
from anomaly.rates.reducer import BEFORE_LOG, EXCLUDED, FAR_AHEAD, LATE, PARTLY_LATE, TOO_LONG

UNDECODABLE = "message that cannot be decoded"
USUAL_LOSSES = (
    *(LATE, FAR_AHEAD, TOO_LONG, FROM_THE_FUTURE, UNDECODABLE, EXPIRED, "packet dropped by the kernel"),
    *(accounts.LOST_DATAGRAMS, accounts.LOST_RECORDS, accounts.MALFORMED, decoder.NOT_AN_EXPORT),
    *(collector.KERNEL_DROPS, collector.QUEUE_DROPS, netflow.NO_TEMPLATE, netflow.IMPOSSIBLE),
)
HARMLESS = NOT_TRAFFIC | {BEFORE_LOG, EXCLUDED, PARTLY_LATE, accounts.SEEN_TWICE, decoder.NOT_ALLOWED}


def all_dropped(overview: Overview) -> dict[str, int]:
    """By cause, what the engine left out and what never reached it."""
    dropped = Counter(overview["dropped"])
    for tally in overview["inputs"]:
        dropped.update(tally["skipped"])
    return dict(dropped)


def losses_in(overview: Overview) -> Counter[str]:
    return Counter({cause: count for cause, count in all_dropped(overview).items() if cause not in HARMLESS})
