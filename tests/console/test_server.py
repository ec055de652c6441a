import re
import socket
import subprocess
import sys
from pathlib import Path

import httpx
import orjson
import pytest
from click.testing import CliRunner

from anomaly.cli.main import main
from anomaly.console.server import choose_store
from tests.support.alerts import make_alert
from tests.support.console import listed, wait_until


def test_serve_follows_a_file_and_stops_cleanly(tmp_path):
    path = tmp_path / "alerts.jsonl"
    path.touch()
    command = [sys.executable, "-m", "anomaly", "serve", str(path), "--port", "0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            url = next(found[0] for said in process.stderr if (found := re.search(r"http://\S+", said)))
            assert url.startswith("http://127.0.0.1:")
            path.write_bytes(orjson.dumps(make_alert(id="a")) + b"\n")
            with httpx.Client(base_url=url, timeout=60, trust_env=False) as client:
                wait_until(lambda: listed(client) == ["a"])
        finally:
            process.terminate()
        assert (process.wait(60), process.stderr.read()) == (0, "")
    assert sorted(each.name for each in tmp_path.iterdir()) == ["alerts.jsonl", "alerts.jsonl.db"]


def test_what_is_served_goes_by_content(store, monkeypatch):
    monkeypatch.chdir(store.parent)
    assert choose_store(None, None) == choose_store(".", None) == (Path("alerts.db"), None)
    store.rename("renamed")
    assert choose_store("renamed", None) == (Path("renamed"), None)
    assert choose_store("kafka://127.0.0.1:1/soc", None)[0] == Path("soc.db")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["typo.db"], "typo.db: no such store"),
        (["typo.jsonl"], "typo.jsonl: no such file"),
        (["traffic.pcap"], "first run `anomaly replay traffic.pcap"),
        (["alerts.db", "--store", "other.db"], "is a store already"),
        (["http://127.0.0.1/alerts"], "kafka://HOST:PORT/TOPIC"),
    ],
)
def test_a_wrong_argument_is_explained_and_creates_nothing(store, monkeypatch, arguments, cause):
    monkeypatch.chdir(store.parent)
    Path("traffic.pcap").write_bytes(b"\xd4\xc3\xb2\xa1" + bytes(20))
    result = CliRunner().invoke(main, ["serve", "--port", "0", *arguments])
    assert (result.exit_code, cause in result.output) == (1, True), result.output
    assert len(list(store.parent.iterdir())) == 2


def test_a_port_in_use_is_explained(store):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = CliRunner().invoke(main, ["serve", str(store), "--port", str(taken.getsockname()[1])])
    assert (result.exit_code, "choose another with --port" in result.output) == (1, True)


def test_every_route_is_documented(client):
    page = client.get("/docs").text
    reference = (Path(__file__).parents[2] / "docs/reference/console-api.md").read_text()
    for path, methods in client.get("/api/v1/openapi.json").json()["paths"].items():
        assert f"<code>{path}</code>" in page
        for method in methods:
            assert f"`{method.upper()} {path.removeprefix('/api/v1')}`" in reference
