import pytest
from mmdb_writer import MMDBWriter
from netaddr import IPSet

from anomaly.alerts.message import SEVERITIES
from tests.support.attacks import reflection
from tests.support.commands import anomaly, messages_in, write_capture
from tests.support.records import background, merged


@pytest.fixture(scope="module")
def capture(tmp_path_factory):
    rows = merged(background(200, rate=40), reflection(start=150))
    return write_capture(tmp_path_factory.mktemp("enrich") / "c.pcap", rows)


def last_alert(capture, tmp_path, *options, query=""):
    anomaly("replay", capture, "--alerts", f"{tmp_path}/a.jsonl{query}", *options)
    return messages_in(tmp_path / "a.jsonl")[-1]


def test_an_alert_says_whose_host_it_is_and_whose_networks_attack(capture, tmp_path):
    writer = MMDBWriter(ip_version=4, database_type="GeoLite2-ASN")
    facts = {"autonomous_system_number": 64500, "autonomous_system_organization": "Example Net"}
    writer.insert_network(IPSet(["198.18.0.0/15"]), facts | {"country": {"iso_code": "NO"}})
    writer.to_db_file(str(tmp_path / "asn.mmdb"))
    (tmp_path / "assets.csv").write_text(
        "\ufeffOur hosts\r\nIP;Name;Owner\r\n10.9.0.0/16;lab;it\r\n10.9.9.9;shop;web team\r\n"
    )
    options = "--mmdb", tmp_path / "asn.mmdb", "--assets", tmp_path / "assets.csv"
    summary = last_alert(capture, tmp_path, *options)["summary"]
    assert [word for word in ("shop", "web team", "AS64500", "Example Net") if word not in summary] == []
    for name in ("ecs", "ocsf"):
        message = str(last_alert(capture, tmp_path, *options, query=f"?format={name}"))
        assert "64500" in message
        assert "shop" in message


def test_a_listed_peer_is_marked_and_raises_the_severity(capture, tmp_path):
    (tmp_path / "drop.txt").write_text("; a comment\n198.18.0.0/16 ; SBL1\n")
    plain = last_alert(capture, tmp_path)
    marked = last_alert(capture, tmp_path, "--bad-list", tmp_path / "drop.txt")
    assert SEVERITIES.index(marked["severity"]) == SEVERITIES.index(plain["severity"]) + 1
    assert "drop" in marked["summary"]


@pytest.mark.parametrize(
    ("option", "text", "place"),
    [
        ("--mmdb", "no database", "bad"),
        ("--assets", "address,name\n10.0.0.1,a\n10.0.0.300,b\n", "bad, line 3"),
        ("--bad-list", "10.0.0.1\nexample.org\n", "bad, line 2"),
    ],
)
def test_a_bad_file_is_refused_with_its_place(capture, tmp_path, option, text, place):
    (tmp_path / "bad").write_text(text)
    assert place in anomaly("replay", capture, option, tmp_path / "bad", exit_code=1).output
