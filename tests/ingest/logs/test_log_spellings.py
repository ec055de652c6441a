"""Times and numbers, and the ambiguities in them."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from anomaly.core.errors import AnomalyError
from tests.support.logs import read_log

FLOWS = "timestamp;src_addr;dst_addr;bytes\n"


def times(*texts, **settings):
    return read_log("time\tvalue\n" + "".join(f"{text}\t1\n" for text in texts), **settings).pick("start")


def values(*texts, delimiter=";", **settings):
    rows = "".join(f'1700000000{delimiter}"{text}"\n' for text in texts)
    return read_log(f"time{delimiter}value\n{rows}", **settings).pick("value")


@pytest.mark.parametrize(
    "text",
    [
        "2024-01-31T13:05:00Z",
        "2024-01-31 13:05",
        "2024/01/31 13:05:00.000",
        "2024-01-31T18:35:00+05:30",
        "2024-01-31 08:05:00 -0500",
        "2024-01-31 14:05:00+01",
        "2024-01-31 13:05:00 UTC",
        "31.01.2024 13:05",
        "1/31/2024 1:05:00 PM",
        "1/31/24 13:05",
        "31/01/2024 13:05",
        "31 Jan 2024 13:05",
        "31-JAN-24 13:05",
        "Jan 31, 2024 @ 13:05:00.000",
        "Wed, 31 Jan 2024 13:05:00 GMT",
        "Wed Jan 31 13:05:00 2024",
        "20240131T130500Z",
        "20240131130500",
        "202401311305",
        "1706706300",
        "1706706300000",
        "1706706300000000",
        "1706706300000000000",
        "1.7067063e9",
        "45322.545138889",
        "45322,54514",
    ],
)
def test_spellings_of_a_time(text):
    assert times(text) == ["2024-01-31T13:05:00Z"]


@given(st.lists(st.datetimes(datetime(1970, 1, 1), datetime(2199, 1, 1)), min_size=1))
def test_dates_agree_with_python(moments):
    assert times(*moments) == [moment.isoformat() + "Z" for moment in moments]


@pytest.mark.parametrize(
    "text",
    [
        "2023-02-29 00:00",
        "2024-13-01",
        "2024-01-31 25:00",
        "2024-01-31 10:00 CET",
        "1969-12-31",
        "-5",
        "1e30",
    ],
)
def test_impossible_times_are_skipped(text):
    assert times("2024-01-01", text) == ["2024-01-01T00:00:00Z"]


def test_seconds_that_happen_to_spell_a_date_stay_seconds():
    assert {time[:4] for time in times(*range(20_240_000, 20_250_000, 60))} == {"1970"}
    assert times(20240131, 20240201) == ["2024-01-31T00:00:00Z", "2024-02-01T00:00:00Z"]


def test_day_and_month_come_from_the_file_or_the_settings():
    with pytest.raises(AnomalyError, match=r"log: line 3: '01/02/2024' .*--date-order dmy"):
        times("01/01/2024", "01/02/2024")
    assert times("01/02/2024", date_order="mdy") == ["2024-01-02T00:00:00Z"]
    assert times("01.02.2024") == ["2024-02-01T00:00:00Z"]
    for proof, meant in (("13/02/2024", "2024-02-01T00:00:00Z"), ("02/13/2024", "2024-01-02T00:00:00Z")):
        assert times(*["01/02/2024"] * 9000, proof, chunk=5000)[:-1] == [meant] * 9000
    with pytest.raises(AnomalyError, match="--date-order"):
        times("13/02/2024", "02/13/2024", "01/02/2024")


@pytest.mark.parametrize("minutes", [5, 30, 60])
@pytest.mark.parametrize("direction", [1, -1], ids=["oldest first", "newest first"])
@pytest.mark.parametrize("day", [datetime(2024, 10, 26, 20), datetime(2024, 3, 30, 20)])
def test_local_series_across_daylight_saving(day, direction, minutes):
    moments = [day.replace(tzinfo=UTC) + timedelta(minutes=at) for at in range(0, 600, minutes)][::direction]
    rows = [
        f"{at.astimezone(ZoneInfo('Europe/Paris')):%F %T},{point},1\n" for at in moments for point in "ab"
    ]
    read = read_log("time,point,value\n" + "".join(rows), timezone="Europe/Paris")
    assert read.pick("start") == [f"{at:%FT%TZ}" for at in moments for _ in "ab"]


def test_local_flows_across_the_repeated_hour():
    ends = [datetime(2024, 11, 3, 4, tzinfo=UTC) + timedelta(minutes=3 * at) for at in range(80)]
    flows = [(end - timedelta(minutes=45 * (at % 2)), end) for at, end in enumerate(ends)]
    local = [[f"{at.astimezone(ZoneInfo('America/New_York')):%F %T}" for at in flow] for flow in flows]
    content = "start,end,src_addr,dst_addr\n" + "".join(f"{a},{b},10.0.0.1,10.0.0.2\n" for a, b in local)
    expected = [(f"{start:%FT%TZ}", f"{end:%FT%TZ}") for start, end in flows]
    assert read_log(content, timezone="America/New_York").pick("start", "end") == expected


def test_a_stated_zone_overrules_the_setting():
    assert times("2024-01-31T13:05:00Z", "1706706300", timezone="Asia/Tokyo") == ["2024-01-31T13:05:00Z"] * 2


@pytest.mark.parametrize(
    "text",
    [
        "1234.5",
        "1234,5",
        "1,234.5",
        "1.234,5",
        "1\u00a0234,5",
        "1'234.5",
        "1.2345E+03",
        "\uff11234.5",
        "+1234.50",
    ],
)
def test_spellings_of_a_number(text):
    assert values(text) == [1234.5]


@given(st.lists(st.floats(1e-200, 1e29), min_size=1))
def test_numbers_agree_with_python(numbers):
    assert values(*numbers, delimiter=",") == pytest.approx(numbers, rel=1e-15, abs=0)


def test_the_decimal_mark_comes_from_the_file_or_the_settings():
    with pytest.raises(AnomalyError, match=r"log: line 3: '1\.234' .*--decimal"):
        values("7", "1.234")
    with pytest.raises(AnomalyError, match="--decimal"):
        values("1,234", delimiter=",")
    assert values("1.234", delimiter=",") == values("1.234", decimal=".") == [1.234]
    assert values("1.234", decimal=",") == [1234]
    assert values("1.234", "1,234", "0,5") == [1234, 1.234, 0.5]
    assert values("1,234", "1,234,567") == [1234, 1234567]
    assert values(*["1.234"] * 9000, "0,5", chunk=5000)[0] == 1234


def test_a_decimal_point_that_proves_wrong_later_is_an_error():
    with pytest.raises(AnomalyError, match=r"line 2: '1\.234' .*--decimal"):
        values(*["1.234"] * 9000, "0,5", delimiter="\t", chunk=5000)


def test_counts_are_whole_unless_some_have_a_fraction():
    def counts(*texts):
        return read_log(FLOWS + "".join(f"1700000000;10.0.0.1;10.0.0.2;{text}\n" for text in texts)).pick(
            "bytes"
        )

    assert counts("13.660", "12.000", "1.2 M") == [13660, 12000, 1_200_000]
    assert counts("13.660", "0.75") == [14, 1]
