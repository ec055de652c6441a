"""What `cluster/quix.py` assumes of Quix Streams. After an upgrade, read the new source and mend both."""

import inspect
import re
from importlib.metadata import version
from operator import attrgetter

import pytest
from quixstreams import Application

from anomaly.runtime.cluster import quix

REVIEW = "Quix Streams has changed: review anomaly/runtime/cluster/quix.py"
OVERRIDDEN = {
    "_process_message": ["self", "dataframe_composed"],
    "_on_assign": ["self", "_", "topic_partitions"],
    "_on_revoke": ["self", "_", "topic_partitions"],
    "_on_lost": ["self", "_", "topic_partitions"],
    "_setup_signal_handlers": ["self"],
}
OURS = {"_work", "_gathered", "_store_offsets", "_fence", "_fenced", "_tick", "_act"}


def test_this_is_the_release_whose_source_was_read():
    assert version("quixstreams").startswith("3.28."), REVIEW


@pytest.mark.parametrize(("name", "parameters"), OVERRIDDEN.items())
def test_overridden_methods_are_still_there_and_called(name, parameters):
    assert f"self.{name}" in inspect.getsource(Application), REVIEW
    assert list(inspect.signature(getattr(Application, name)).parameters) == parameters, REVIEW


def test_every_private_attribute_that_is_used_exists(tmp_path):
    application = Application("127.0.0.1:1", state_dir=tmp_path, loglevel=None)  # never connects
    used = set(re.findall(r"self\.(_[a-z]\w*(?:\.\w+)?)", inspect.getsource(quix)))
    application._processing_context.init_checkpoint()
    assert "_state_manager.recovery_required" in used
    for path in (path for path in used if path.split(".")[0] not in OURS):
        try:
            attrgetter(path)(application)
        except AttributeError:
            pytest.fail(f"{REVIEW}; {path} is gone")
