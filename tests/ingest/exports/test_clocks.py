import pytest

from tests.support.exports import NOW, UPTIME, Sent, decode, described, ipfix, seconds, v5

HOUR = 3600


def relative(second, off=0, header_off=0):
    uptime = UPTIME + second * 1000
    return v5(now=NOW + second + off + header_off, uptime=uptime, first=uptime, last=uptime)


def dated(second, off=0, header_off=0):
    return ipfix(described({151: NOW + second + off}, version=10), now=NOW + second + off + header_off)


both_kinds = pytest.mark.parametrize("export", [relative, dated])


def ends(*datagrams, **settings):
    return seconds(decode(*datagrams, **settings)[0].end_ns)


@both_kinds
@pytest.mark.parametrize("off", [-5 * HOUR, -90, 3 * HOUR])
def test_a_steady_skew_is_corrected_from_the_first_record(export, off):
    records, tally = decode(*(Sent(export(at, off), NOW + at) for at in range(30)))
    assert seconds(records.end_ns) == list(range(30))
    assert tally.details["exporters"]["192.0.2.1"]["clock_shift_seconds"] == -off
    assert tally.warnings[0].endswith(f"{'ahead' if off > 0 else 'behind'}; its times are corrected")


def test_a_small_skew_is_left_alone():
    assert ends(*(Sent(relative(at, 8), NOW + at) for at in range(30))) == list(range(8, 38))


def test_the_setting_decides_otherwise():
    skewed = [Sent(relative(at, HOUR), NOW + at) for at in range(30)]
    assert ends(*skewed, clock="exporter")[0] == HOUR
    assert ends(skewed[0]) == [HOUR]
    assert ends(skewed[0], clock="arrival") == [0]


def test_a_captures_clock_that_is_years_off_is_believed_only_with_a_witness():
    years = 10**8
    off = [Sent(relative(at, -years), NOW + at) for at in range(30)]
    assert ends(*off)[0] == -years
    assert ends(Sent(relative(0), sender="192.0.2.2"), *off) == [0, *range(30)]


@both_kinds
@pytest.mark.parametrize("first", [-(10**8), 0], ids=["long ago", "from now on"])
def test_a_replay_keeps_its_times(export, first):
    times = list(range(0, 5400, 7))
    assert ends(*(Sent(export(at, first), NOW + at / 200) for at in times)) == [first + at for at in times]


@both_kinds
def test_a_replayed_exporter_is_brought_in_line_with_the_first(export):
    times = range(0, 1800, 10)
    pairs = [(Sent(export(at)), Sent(export(at + 3, 2 * HOUR), sender="192.0.2.2")) for at in times]
    assert ends(*(sent for pair in pairs for sent in pair)) == [at + late for at in times for late in (0, 3)]


@both_kinds
@pytest.mark.parametrize("wild", [-(10**8), 300, 10**8])
def test_one_wild_header_of_a_live_exporter_moves_nothing(export, wild):
    stream = (Sent(export(at, HOUR, wild * (at == 20)), NOW + at) for at in range(40))
    assert ends(*stream) == list(range(40))


@both_kinds
@pytest.mark.parametrize("place", [0, 20])
def test_one_wild_header_in_a_replay_moves_nothing(export, place):
    stream = (export(at, header_off=10**7 * (at == place)) for at in range(40))
    assert ends(*stream) == pytest.approx(list(range(40)), abs=1)


def test_a_pause_in_a_replay_is_no_wild_time():
    times = [0, 1, 5000, 5001, 9000, 20_000, 20_001]
    assert ends(*map(relative, times)) == times


@both_kinds
@pytest.mark.parametrize(("before", "after"), [(0, 2 * HOUR), (-2 * HOUR, 0)])
def test_a_clock_that_is_reset_leaves_no_mark(export, before, after):
    stream = (Sent(export(at, before if at < 30 else after), NOW + at) for at in range(60))
    assert ends(*stream) == list(range(60))


@pytest.mark.parametrize(("offs", "arrival"), [((HOUR, 0, 0), NOW + 10**6), ((-HOUR, 0), NOW)])
def test_the_first_exporter_yields_to_a_majority_or_to_one_that_began_on_time(offs, arrival):
    times = range(0, 1800, 10)
    stream = (Sent(relative(at, off), arrival, f"10.0.0.{n}") for at in times for n, off in enumerate(offs))
    assert ends(*stream) == [at for at in times for _ in offs]
