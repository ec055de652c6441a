import pytest

from tests.support import exports as x
from tests.support.exports import BYTES, FIRST, LAST, NOW, UPTIME, decode, described, ipfix, seconds, v5, v9

WRAP = 1 << 32
NTP_NOW = NOW + 2_208_988_800


def spans(records):
    return list(zip(seconds(records.start_ns), seconds(records.end_ns), strict=True))


@pytest.mark.parametrize(
    ("uptime", "first", "last", "expected"),
    [
        (UPTIME, UPTIME - 60_000, UPTIME - 15_000, (-60, -15)),
        (5000, WRAP - 10_000, 2000, (-15, -3)),  # the uptime wrapped during the flow
        (5000, WRAP - 10_000, WRAP - 1000, (-15, -6)),  # or after it
        (WRAP - 500, WRAP - 2000, 500, (-1.5, 1)),  # or between the header and the flow's end
        (UPTIME, UPTIME - 1000, UPTIME + 250, (-1, 0.25)),
        (UPTIME, UPTIME - 1000, UPTIME - 4000, (-4, -1)),  # first and last swapped
        (UPTIME, UPTIME + 10**8, UPTIME + 10**8 + 9000, (-9, 0)),  # not on the header's clock at all
    ],
)
def test_times_from_uptime(uptime, first, last, expected):
    assert spans(decode(v5(uptime=uptime, first=first, last=last))[0]) == [expected]
    assert spans(decode(v9(described({FIRST: first, LAST: last}), uptime=uptime))[0]) == [expected]


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({150: NOW - 9, 151: NOW - 2}, (-9, -2)),
        ({152: NOW * 1000 - 9500, 153: NOW * 1000 - 2250}, (-9.5, -2.25)),
        ({154: (NTP_NOW - 10 << 32) + (1 << 31), 155: NTP_NOW - 2 << 32}, (-9.5, -2)),
        ({156: (NTP_NOW - 10 << 32) + (1 << 30), 157: NTP_NOW - 2 << 32}, (-9.75, -2)),
        ({158: 9_500_000, 159: 2_000_000}, (-9.5, -2)),
        ({152: NOW * 1000 - 9000, 161: 4000}, (-9, -5)),
        ({151: NOW - 1, 162: 500_000}, (-1.5, -1)),
        ({323: NOW * 1000 - 3000}, (-3, -3)),
        ({160: NOW * 1000 - 60_000, FIRST: 10_000, LAST: 20_000}, (-50, -40)),
        ({160: NOW * 1000 - WRAP - 60_000, FIRST: 10_000, LAST: 20_000}, (-50, -40)),
        ({FIRST: 1, LAST: 2, 150: NOW - 9, 151: NOW - 2}, (-9, -2)),
        ({152: (0, 8), 153: (0, 8)}, (0, 0)),
        ({152: (1 << 63, 8), 153: (1 << 62, 8)}, (0, 0)),
        ({BYTES: 1}, (0, 0)),
    ],
)
def test_each_way_that_ipfix_writes_times(fields, expected):
    assert spans(decode(ipfix(described(fields, version=10)))[0]) == [expected]


def test_ntp_times_after_2036():
    later = 2_200_000_000
    flow = {155: ((later + 2_208_988_800) % WRAP << 32, 8)}
    assert seconds(x.read_file(ipfix(described(flow, version=10), now=later))[0].end_ns) == [later - NOW]


def test_ipfix_uptime_from_a_boot_time_in_options():
    boot = x.options({143: 1}, {160: NOW * 1000 - 60_000}, version=10)
    assert spans(decode(ipfix(described({FIRST: 10_000, LAST: 20_000}, version=10), boot))[0]) == [(-50, -40)]


def test_ipfix_uptime_without_a_boot_time_follows_the_freshest_flow_through_a_reboot():
    def export(at, *ends):
        return ipfix(described(*({FIRST: end - 2000, LAST: end} for end in ends), version=10), now=NOW + at)

    records, _ = decode(export(0, UPTIME, UPTIME - 15_000), export(10, UPTIME + 4000), export(100, 30_000))
    assert seconds(records.end_ns) == pytest.approx([0, -15, 4, 100], abs=0.1)
    assert set(records.end_ns - records.start_ns) == {2 * 10**9}
