"""Imported once by the process that test services are forked from, so that each starts in a moment."""

import kafka  # noqa: F401

import anomaly.cli.main
import anomaly.runtime.service.service
import anomaly.runtime.service.topic_source  # noqa: F401
from tests.support.service import replayed, traffic

replayed(traffic(floods=1))
