import pytest

from tests.support.console import client_of, make_overview, three_alerts, write_store


@pytest.fixture
def store(tmp_path):
    return write_store(tmp_path / "alerts.db", three_alerts(), make_overview())


@pytest.fixture
def client(store):
    return client_of(store)
