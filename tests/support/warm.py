"""Imported once by the process that test services are forked from, so that each starts in a moment."""

import warnings
from contextlib import suppress

import kafka  # noqa: F401

import anomaly.cli.main
import anomaly.runtime.service.service
import anomaly.runtime.service.topic_source
from tests.support.service import replayed, traffic

with suppress(ImportError), warnings.catch_warnings(record=True):  # it needs the cluster extra
    import anomaly.runtime.cluster.worker  # noqa: F401

replayed(traffic(floods=1))
