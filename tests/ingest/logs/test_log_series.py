import pytest

from anomaly.core.errors import AnomalyError
from anomaly.ingest.logs import series
from anomaly.ingest.ordering import in_time_order
from tests.support.logs import read_log, rows_of

T0, T1 = "2024-01-31T00:00:00Z", "2024-01-31T00:05:00Z"
TWO_POINTS = [(T0, "a", 1), (T0, "b", 2), (T1, "a", 3), (T1, "b", 4)]


@pytest.mark.parametrize(
    "content",
    [
        f"timestamp,point,value\n{T0},a,1\n{T0},b,2\n{T1},a,3\n{T1},b,4\n",
        f"{T0},a,1\n{T0},b,2\n{T1},a,3\n{T1},b,4\n",
        f"time,site,bps\n{T0},a,1\n{T0},b,2\n{T1},a,3\n{T1},b,4\n",
        f"time,a,b\n{T0},1,2\n{T1},3,4\n",
        f",a,b\n{T0},1,2\n{T1},3,4\n",
        f"Zeitpunkt;a;b\n{T0};1;2\n{T1};3;4\n",
        "Date,Time,a,b\n2024-01-31,00:00,1,2\n2024-01-31,00:05,3,4\n",
        "".join(f'{{"timestamp":"{t}","point":"{p}","value":{v}}}\n' for t, p, v in TWO_POINTS),
    ],
)
def test_long_and_wide_series(content):
    read = read_log(content)
    assert read.pick("start", "point", "value") == TWO_POINTS
    assert (read.tally.skipped, read.tally.warnings) == ({}, [])


def test_points_may_have_the_names_of_other_fields():
    read = read_log(f"timestamp,first,in,src,dst,bytes\n{T0},1,2,3,4,5\n")
    assert read.pick("point", "value") == [("first", 1), ("in", 2), ("src", 3), ("dst", 4), ("bytes", 5)]


def test_a_series_without_a_name():
    assert read_log(f"Timestamp,Value\n{T0},7\n").pick("point", "value") == [("value", 7)]


def test_a_points_text_is_unchanged():
    names = ["007", "NA", "-", "#1", " padded ", 'say "hi", twice', "two\nlines", "\x1b[32mZürich", "=1+1"]
    quoted = [
        name if name.isprintable() and len(name) < 5 else '"' + name.replace('"', '""') + '"'
        for name in names
    ]
    assert (
        read_log("point,time,value\n" + "".join(f"{name},{T0},1\n" for name in quoted)).pick("point") == names
    )
    assert read_log('{"time":1,"point":"Z\\u00fcrich \\"1\\"","value":1}').pick("point") == ['Zürich "1"']


def test_an_accent_typed_two_ways_is_one_point():
    read = read_log(f"time,point,value\n{T0},Zu\u0308rich,1\n{T1},Zürich,2\n")
    assert read.pick("point") == ["Zu\u0308rich"] * 2


@pytest.mark.parametrize("content", [f"time,point,value\n{T0},Zürich,1\n", f"\ntime,Zürich\n{T0},1\n"])
def test_a_code_page_is_asked_for_only_where_it_matters(content):
    with pytest.raises(AnomalyError, match=r"log: line 2: 'Z.rich' is not UTF-8.*--encoding"):
        read_log(content.encode("cp1252"))
    assert read_log(content.encode("cp1252"), encoding="cp1252").pick("point") == ["Zürich"]
    assert read_log(f"Zürich\ntime,value\n{T0},1\n".encode("cp1252")).pick("value") == [1]


def test_a_bad_value_costs_only_itself():
    read = read_log(f"time,a,b\n{T0},1,\n{T1},#N/A,4\n{T1},-1,1e999\n")
    assert read.pick("point", "value") == [("a", 1), ("b", 4)]
    assert read.tally.skipped == {
        "no value": 1,
        "value is not a number": 1,
        "value is negative or above 10^30": 2,
    }
    assert "line 3, '#N/A': value is not a number" in read.tally.warnings


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (f"time,point,in,out\n{T0},a,1,2\n", "--column value=NAME"),
        (f"time,a,a\n{T0},1,2\n", "two columns are named 'a'"),
        (f"{T0},1,2\n{T1},3,4\n", "line 1: the table has no header"),
        ("timestamp,point,value\n", "no rows"),
        ("timestamp,value\nyesterday,1\n", "line 2, 'yesterday': time is not a date"),
    ],
)
def test_refusals_name_the_cause(content, message):
    with pytest.raises(AnomalyError, match=message):
        read_log(content)


def test_a_column_that_might_name_the_point_is_mentioned():
    content = f"time,site,value\n{T0},a,1\n{T1},a,2\n"
    assert "'site'" in read_log(content).tally.warnings[0]
    assert read_log(content, columns={"point": "site"}).pick("point") == ["a", "a"]


def test_values_with_units_become_bits_per_second():
    read = read_log(f'"Time","in","out"\n{T0},1.5 Mb/s,800 kB/s\n{T1},"1,234.5 kbit/s",0bps\n')
    assert read.pick("value") == [1.5e6, 6.4e6, 1_234_500, 0]
    assert (read.tally.skipped, read.tally.warnings) == ({}, [])
    assert read_log(f"time,value\n{T0},1\n{T1},5 ms\n").tally.skipped == {"value is not a number": 1}


def test_a_unit_in_a_name_is_pointed_out_and_applied_when_asked():
    content = f"time,Traffic (Mbit/s)\n{T0},1.5\n"
    plain, told = read_log(content), read_log(content, unit="Mbit/s")
    assert plain.pick("value") == [1.5] and "--unit Mbit/s" in plain.tally.warnings[0]
    assert told.pick("value") == [1.5e6] and not told.tally.warnings


def test_a_saved_pandas_index_is_no_point():
    assert read_log(f"Unnamed: 0,time,a,b\n0,{T0},1,2\n").pick("point") == ["a", "b"]


@pytest.mark.parametrize(
    ("rows", "warning"),
    [
        ("{t},r1,octets,{t}000\n", "'r1' hardly ever falls"),
        ("{t},r1,bytes,9000\n{t},r1,packets,9\n", "'r1' often has several values"),
        ("{t},r1,bytes,9000\n" * 2, None),
    ],
)
def test_counters_and_series_that_share_a_name_are_pointed_out(rows, warning):
    content = "time,point,metric,value\n" + "".join(rows.format(t=1706695200 + 60 * i) for i in range(150))
    warnings = read_log(content).tally.warnings
    assert [each.startswith(warning) for each in warnings] == ([True] if warning else [])


@pytest.mark.parametrize("header", ["", "time,bytes\n", "frame.time_epoch,frame.len\n"])
def test_a_packet_trace_saved_as_csv_is_not_a_rate_series(header):
    bunched = read_log(header + "".join(f"{1706695200 + i**3 / 1e4:.6f},100\n" for i in range(30)))
    assert (bunched.tally.format, bunched.tally.bytes) == ("packet-trace", 3000)
    polled = read_log(header + "".join(f"{1706695200 + i / 2 + i % 3 / 20:.6f},100\n" for i in range(30)))
    assert polled.tally.format == "series-csv"


@pytest.mark.parametrize("remembered", [8, 1 << 18])
def test_names_keep_their_values_across_blocks(monkeypatch, remembered):
    monkeypatch.setattr(series, "_MOST_REMEMBERED", remembered)
    rows = [(k // 50, f"link {k * 7 % (20 + k // 300)}", k) for k in range(9000)]
    lines = (f"{1_700_000_000 + second},{name},{value}\n" for second, name, value in rows)
    read = read_log(f"timestamp,point,value\n1700000000,unread,none\n{''.join(lines)}", chunk=4096)
    assert len(read.batches) > 10
    ordered = list(in_time_order(read.batches))
    assert [(row["point"], row["value"]) for row in rows_of(ordered)] == [row[1:] for row in rows]
    assert set(ordered[0].rows.names) == {row[1] for row in rows}
