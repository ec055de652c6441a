import pytest

from anomaly.alerts.formats.parties import protocol_of
from anomaly.core.protocols import PROTOCOLS, protocol_name
from anomaly.ingest.logs.codes import protocol_number
from anomaly.rates.settings import Selector


def test_profiles_and_logs_read_every_name_that_alerts_show():
    for number, names in PROTOCOLS.items():
        for name in (*names, protocol_name(number).lower()):
            assert Selector(protocol=name).protocol == (protocol_number(name),) == (number,)


@pytest.mark.parametrize(
    ("number", "shown", "keyword"),
    [(6, "TCP", "tcp"), (58, "ICMPv6", "ipv6-icmp"), (4, "IP-in-IP", "ipv4"), (253, "protocol 253", None)],
)
def test_siem_formats_get_ianas_keyword(number, shown, keyword):
    assert protocol_name(number) == shown
    assert protocol_of({"evidence": {"protocols": [{"value": shown, "share": 1.0}]}}) == keyword
