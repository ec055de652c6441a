import pytest

from tests.support.commands import write_capture
from tests.support.records import background, merged, syn_flood


@pytest.fixture(scope="session")
def flooded(tmp_path_factory):
    """Five minutes of traffic with a flood on 10.9.9.9 after four."""
    return write_capture(
        tmp_path_factory.mktemp("captures") / "flooded.pcap", merged(background(320), syn_flood(240, 10))
    )
