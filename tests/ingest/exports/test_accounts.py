import pytest

from anomaly.ingest.exports import exporters
from anomaly.ingest.exports.accounts import LOST_DATAGRAMS, LOST_RECORDS
from anomaly.ingest.exports.decoder import NOT_ALLOWED, NOT_AN_EXPORT, TOO_MANY
from tests.support import exports as x
from tests.support.exports import NOW, PLAIN, Sent, decode, described, ipfix, v5, v9

WRAP = 1 << 32


@pytest.mark.parametrize(
    ("numbers", "lost"),
    [
        ([5, 6, 7], 0),
        ([5, 6, 10], 3),
        ([WRAP - 2, WRAP - 1, 1], 1),
        ([5, 7, 6, 8], 0),  # overtaken
        ([90_000, 90_001, 0, 1], 0),  # restarted
        ([5, 6, 1 << 30, (1 << 30) + 2], 1),
    ],
)
def test_gaps_in_sequence_numbers(numbers, lost):
    for build, cause, size in [
        (lambda number: v9(sequence=number), LOST_DATAGRAMS, 1),
        (lambda number: x.sflow(sequence=number), LOST_DATAGRAMS, 1),
        (lambda number: v5(3, sequence=number * 3 % WRAP), LOST_RECORDS, 3),
        (
            lambda number: ipfix(described(PLAIN, PLAIN, version=10), sequence=number * 2 % WRAP),
            LOST_RECORDS,
            2,
        ),
    ]:
        assert decode(*map(build, numbers))[1].skipped[cause] == lost * size


@pytest.mark.parametrize(
    "numbers", [(0, 4, 9, 21), (0, 3, 8, 20), (3, 8, 10, 21)], ids=["RFC", "no options", "own too"]
)
def test_each_way_that_ipfix_is_numbered(numbers):
    """Messages of 3, 5, 2 and 1 flows, the first with options too; 10 are lost before the last."""
    bodies = [described(*[PLAIN] * count, version=10) for count in (3, 5, 2, 1)]
    bodies[0] += x.options({143: 1}, {41: 5}, version=10)
    _, tally = decode(*(ipfix(body, sequence=number) for body, number in zip(bodies, numbers, strict=True)))
    assert dict(tally.skipped) == {LOST_RECORDS: 10}


def test_each_exporter_has_its_own_counts():
    other = [Sent(v9(described(PLAIN), sequence=number), sender="192.0.2.2") for number in (1, 4)]
    _, tally = decode(
        v5(2), *other, v5(2, sequence=2), b"no export at all, this", Sent(b"nor this", sender="10.9.9.9")
    )
    counts = {
        name: [facts[key] for key in ("datagrams", "records", "lost_datagrams", "undecodable", "protocols")]
        for name, facts in tally.details["exporters"].items()
    }
    assert counts == {"192.0.2.1": [2, 4, 0, 1, ["netflow-v5"]], "192.0.2.2": [2, 2, 2, 0, ["netflow-v9"]]}
    assert (tally.format, tally.skipped[NOT_AN_EXPORT]) == ("netflow-v5+netflow-v9", 2)


def test_the_allow_list():
    sent = [Sent(v5(), sender=sender) for sender in ("192.0.2.1", "192.0.2.200", "198.51.100.1")]
    _, tally = decode(*sent, allow=["192.0.2.0/25", "198.51.100.1", "2001:db8::/32"])
    assert list(tally.details["exporters"]) == ["192.0.2.1", "198.51.100.1"]
    assert tally.warnings == [f"sender 192.0.2.200: {NOT_ALLOWED}"]


def test_exporters_beyond_the_limit_are_refused_and_known_ones_go_on():
    crowd = [Sent(v5(), sender=f"10.1.{n >> 8}.{n & 255}") for n in range(exporters.MAX_EXPORTERS + 9)]
    records, tally = decode(v5(), *crowd, v5(sequence=1))
    assert (records.size, dict(tally.skipped)) == (exporters.MAX_EXPORTERS + 1, {TOO_MANY: 10})


def test_domains_beyond_the_limit_are_refused():
    _, tally = decode(*(v9(domain=domain) for domain in range(exporters.MAX_SESSIONS_EACH + 5)))
    assert dict(tally.skipped) == {TOO_MANY: 5}


def test_idle_exporters_make_room_but_only_when_it_is_needed(monkeypatch):
    monkeypatch.setattr("anomaly.ingest.exports.reader.udp_datagrams", x.one_at_a_time)
    later = NOW + 7200
    assert decode(v9(x.template(PLAIN)), Sent(v9(x.data(PLAIN), now=later), later))[0].size == 1
    monkeypatch.setattr(exporters, "MAX_EXPORTERS", 2)
    sent = [Sent(v5(now=at), at, f"10.0.0.{n}") for n, at in enumerate([NOW, NOW, NOW, later, later])]
    records, tally = decode(*sent)
    assert (records.size, dict(tally.skipped)) == (4, {TOO_MANY: 1})


def test_a_dns_query_that_begins_like_netflow_gives_no_flows():
    records, tally = decode(v5(), b"\0\5\1\0\0\1" + b"a long name" * 10)
    assert (records.size, dict(tally.skipped)) == (1, {NOT_AN_EXPORT: 1})
