import json

import pytest
from jsonschema import Draft202012Validator
from ocsf_json_schema import OcsfJsonSchemaEmbedded, get_ocsf_schema

from anomaly.sinks.formats import encode_alert
from tests.support.alerts import make_alert
from tests.support.service import replayed, traffic

NO_PARTIES = {
    name: [] for name in ("sources", "destinations", "source_ports", "destination_ports", "protocols")
}
OF_A_SERIES = make_alert(
    point="uplink", address=None, direction=None, kind="drop", evidence=NO_PARTIES | {"technique": None}
)
OF_A_PREFIX = make_alert(
    address="2001:db8::/64",
    direction="from",
    evidence={
        "sources": [{"value": "2001:db8::/64", "share": 1}],
        "technique": {"id": "T1595", "name": "Scan"},
    },
)


def encoded(alert, format):
    return json.loads(encode_alert(alert, format))


def test_every_sort_of_alert_is_a_valid_ocsf_detection_finding():
    schemas = OcsfJsonSchemaEmbedded(get_ocsf_schema(version="1.8.0"))
    validator = Draft202012Validator(schemas.get_class_schema(schemas.lookup_class_name_from_uid(2004), []))
    built = [make_alert(status=status) for status in ("open", "update", "closed")]
    for alert in [*built, OF_A_SERIES, OF_A_PREFIX, *replayed(traffic(floods=1))]:
        validator.validate(encoded(alert, "ocsf"))
    assert not validator.is_valid(encoded(built[0], "ocsf") | {"severity_id": "high"})


def test_ocsf_says_who_what_and_when():
    finding = encoded(make_alert(status="closed"), "ocsf")
    assert (finding["type_uid"], finding.get("status_id"), finding["severity_id"]) == (200403, None, 4)
    assert (finding["start_time"], finding["end_time"]) == (1678443000000, 1678443030000)
    assert finding["evidences"][0]["dst_endpoint"] == {"ip": "192.0.2.10", "port": 4444}
    assert finding["finding_info"]["attacks"] == [
        {
            "technique": {"uid": "T1498", "name": "Network Denial of Service"},
            "sub_technique": {"uid": "T1498.002", "name": "Reflection Amplification"},
        }
    ]


def test_ecs_names_only_parties_that_account_for_most_of_it():
    document = encoded(make_alert(status="closed"), "ecs")
    event = document["event"]
    assert (event["kind"], event["type"], event["duration"]) == ("event", ["info", "end"], 30 * 10**9)
    assert document["@timestamp"] == "2023-03-10T10:10:46Z"
    assert (document["source"], document["destination"]) == ({"port": 53}, {"ip": "192.0.2.10", "port": 4444})
    assert document["network"] == {"transport": "udp"}
    assert document["related"]["ip"] == ["192.0.2.10", "198.51.100.7", "203.0.113.53", "198.51.100.91"]
    assert document["threat"]["technique"]["subtechnique"]["id"] == ["T1498.002"]
    assert document["anomaly"]["evidence"]["filters"]["tcpdump"].startswith("dst host")


@pytest.mark.parametrize("alert", [OF_A_SERIES, OF_A_PREFIX])
def test_ecs_puts_no_prefix_or_name_in_a_field_of_type_ip(alert):
    document = encoded(alert, "ecs")
    assert "ip" not in document.get("source", {})
    assert document.get("related", {}).get("ip") in (None, ["192.0.2.10"])
