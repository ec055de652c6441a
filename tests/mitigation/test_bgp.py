"""Two real gobgpd peer on loopback; what counts is what the second one holds."""

import signal
import socket
from contextlib import ExitStack

import pytest

from tests.support.commands import anomaly
from tests.support.console import client_of
from tests.support.programs import free_port, output_of, running
from tests.support.router import VICTIM, exporting
from tests.support.service import wait_for

_CONFIG = """
[global.config]
as = 6500{own}
router-id = "10.0.0.{own}"
port = {port}
local-address-list = ["127.0.0.{own}"]
[[neighbors]]
config = {{ neighbor-address = "127.0.0.{other}", peer-as = 6500{other} }}
transport.config = {{ remote-port = {port}, local-address = "127.0.0.{own}", passive-mode = {passive} }}
timers.config = {{ connect-retry = 1 }}
afi-safis = [{{ config.afi-safi-name = "ipv4-flowspec" }}, {{ config.afi-safi-name = "ipv4-unicast" }}]
"""


@pytest.fixture(scope="module")
def daemons(tmp_path_factory):
    folder, port, apis = tmp_path_factory.mktemp("bgp"), free_port(), (free_port(), free_port())
    with ExitStack() as stack:
        for own, api in enumerate(apis, 1):
            config = folder / f"{own}.toml"
            config.write_text(
                _CONFIG.format(own=own, other=3 - own, port=port, passive=str(own == 1).lower())
            )
            words = "-f", config, "--api-hosts", f"127.0.0.1:{api}", "--pprof-disable"
            stack.enter_context(running("gobgpd", *words, port=api))
        wait_for(lambda: "Establ" in output_of("gobgp", "-p", apis[1], "neighbor"))
        yield apis


def at_the_peer(daemons, family="ipv4-flowspec"):
    table = output_of("gobgp", "-p", daemons[1], "global", "rib", "-a", family)
    return [line for line in table.splitlines() if VICTIM in line]


@pytest.fixture
def under_attack(daemons, launch, tmp_path):
    port = free_port(socket.SOCK_DGRAM)

    def start(settings, protected="192.168.7.0/24"):
        (tmp_path / "p.toml").write_text(f"""
            state = "state"
            source.from = "udp://127.0.0.1:{port}"
            sinks = [{{ to = "alerts.db" }}]
            [mitigation]
            gobgp = "127.0.0.1:{daemons[0]}"
            protected = "{protected}"
            {settings}
        """)
        service = launch("run", "p.toml")
        service.wait_for("started")
        service.wait_until((tmp_path / "alerts.db").exists)
        client = client_of(tmp_path / "alerts.db")
        return service, client, service.wait_until(lambda: client.get("/api/v1/mitigations").json())[0]

    with exporting(port) as router:
        router.floods = True
        yield start


def test_an_approved_rule_reaches_the_peer_and_is_withdrawn_on_request(daemons, under_attack):
    service, client, proposal = under_attack("")
    assert (proposal["state"], at_the_peer(daemons)) == ("proposed", [])
    path = f"/api/v1/mitigations/{proposal['alert']}"
    assert client.post(f"{path}/approve", json={"author": "ada"}).status_code == 200
    (rule,) = service.wait_until(lambda: at_the_peer(daemons))
    assert "source-port: ==53" in rule
    assert "discard" in rule
    client.post(f"{path}/withdraw", json={"author": "ada"})
    service.wait_until(lambda: not at_the_peer(daemons) and service.events("route-withdrawn"))
    service.end(signal.SIGTERM)
    history = client.get(f"/api/v1/alerts/{proposal['alert']}").json()["history"]
    assert {"approve-block", "announce", "withdraw"} <= {each["action"] for each in history}


def test_no_route_is_left_behind_by_a_crash(daemons, under_attack):
    policy = 'method = "blackhole"\nhold = "4s"\nautomatic = { types = ["reflection"] }'
    service, *_ = under_attack(policy)
    (route,) = service.wait_until(lambda: at_the_peer(daemons, "ipv4"))
    assert "blackhole" in route
    service.end(signal.SIGKILL)
    assert at_the_peer(daemons, "ipv4")
    service, *_ = under_attack(policy)
    service.wait_until(lambda: not at_the_peer(daemons, "ipv4"))


@pytest.mark.parametrize(
    ("settings", "protected", "state"),
    [
        ("", "192.168.8.0/24", "refused"),
        (f'never_block = "{VICTIM}"', "192.168.7.0/24", "refused"),
        ("dry_run = true", "192.168.7.0/24", "announced"),
    ],
)
def test_guards_keep_an_automatic_rule_from_the_peer(daemons, under_attack, settings, protected, state):
    service, client, _ = under_attack(f"{settings}\nautomatic = {{}}", protected)
    service.wait_until(lambda: client.get("/api/v1/mitigations").json()[0]["state"] == state)
    assert at_the_peer(daemons) == []
    assert not service.end(signal.SIGTERM).events("route-announced")


def test_a_file_is_never_mitigated(tmp_path):
    (tmp_path / "c.pcap").touch()
    text = f'source.from = "{tmp_path}/c.pcap"\nmitigation.protected = "10.0.0.0/8"'
    (tmp_path / "p.toml").write_text(text)
    assert "live traffic" in anomaly("check", tmp_path / "p.toml", exit_code=1).output
