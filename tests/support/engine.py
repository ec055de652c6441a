"""Drives the whole engine on batches in memory."""

from anomaly.core.state import decode, encode
from anomaly.runtime.engine import Engine
from anomaly.runtime.profile import Profile


def run(batches, reference=None, **settings):
    """The engine after the last batch, and every message that it gave."""
    engine = Engine(Profile(**settings), reference)
    messages = [alert for batch in batches for alert in engine.feed(batch)]
    return engine, messages + engine.finish()


def opened(messages):
    return [alert for alert in messages if alert["status"] == "open"]


def restarted(engine, profile=None):
    """A new engine from the stored form of this one's state."""
    fresh = Engine(profile or engine.profile)
    fresh.restore(decode(encode(engine.snapshot(), "test", 1), "test", 1))
    return fresh
