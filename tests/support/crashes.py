"""Ways for a service's process to come to grief, for `Command(prepare=...)`."""

import os
import resource
import signal
from functools import partial


def _die_at(owner, method, after):
    original = getattr(owner, method)

    def fatal(*arguments, **keywords):
        if after:
            original(*arguments, **keywords)
        os.kill(os.getpid(), signal.SIGKILL)

    setattr(owner, method, fatal)


def _arm(moment):
    from kafka import KafkaProducer

    from anomaly.runtime.service.folder import StateFolder
    from anomaly.sinks.lines import LinesSink
    from anomaly.sinks.outbox import Outbox

    _die_at(
        *{
            "journalled but not in the outbox": (Outbox, "add", False),
            "sent but not committed": (KafkaProducer, "commit_transaction", False),
            "committed but not acknowledged": (KafkaProducer, "commit_transaction", True),
            "written but not acknowledged": (LinesSink, "send", True),
            "journal turned but no checkpoint": (StateFolder, "write_checkpoint", False),
        }[moment]
    )


def crash_when(moment):
    return partial(_arm, moment)


def small_files():
    """No file can grow past 60 kB, much as on a full disk."""
    resource.setrlimit(resource.RLIMIT_FSIZE, (60_000, 60_000))
