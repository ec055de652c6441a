"""What vendors mean by their fields. Each log tells of 1,000 bytes sent and 50,000 received."""

import json
from collections import Counter

import duckdb
import pytest

from tests.support.commands import anomaly
from tests.support.logs import read_log

CLIENT, SERVER = "10.0.0.7", "203.0.113.9"
HALF_THEN_ALL = ((1, 500, 25_000), (2, 1000, 50_000))


def lines(*objects):
    return "\n".join(each if isinstance(each, str) else json.dumps(each) for each in objects) + "\n"


def aws(card, src, dst, size):
    ports = "40000 443" if src == CLIENT else "443 40000"
    return f"2 123456789012 eni-{card} {src} {dst} {ports} 6 10 {size} 1700000000 1700000060 ACCEPT OK"


def azure(stage, counts):
    return f"1700000060,{CLIENT},{SERVER},40000,443,T,O,A,{stage},{counts}"


LOGS = {
    "fortigate": lines(
        *(
            f'date=2023-11-14 time=22:1{k}:00 logid="0000000020" type="traffic" srcip={CLIENT} srcport=40000 '
            f"dstip={SERVER} dstport=443 sessionid=7 proto=6 transip=198.51.100.1 duration={60 * k} "
            f"sentbyte={sent} rcvdbyte={received} sentpkt={5 * k} rcvdpkt={20 * k}"
            for k, sent, received in HALF_THEN_ALL
        )
    ),
    "packetbeat": lines(
        *(
            {
                "event": {"start": "2023-11-14T22:10:00Z", "end": f"2023-11-14T22:1{k}:00Z"},
                "flow": {"id": "a", "final": k == 2},
                "source": {"ip": CLIENT, "port": 40000, "bytes": sent, "packets": 5 * k},
                "destination": {"ip": SERVER, "port": 443, "bytes": received, "packets": 20 * k},
                "network": {"transport": "tcp", "bytes": sent + received},
            }
            for k, sent, received in HALF_THEN_ALL
        )
    ),
    "palo-alto": lines(
        "Receive Time,Type,Source address,Destination address,Session ID,Source Port,Destination Port,Flags,"
        "IP Protocol,Bytes,Bytes Sent,Bytes Received,Packets,Start Time,Elapsed Time (sec)",
        f"2023/11/14 22:11:00,TRAFFIC,{CLIENT},{SERVER},7,40000,443,0x400053,tcp,"
        "51000,1000,50000,50,2023/11/14 22:10:00,60",
    ),
    "splunk-cim": lines(
        "_time,src_ip,dest_ip,src_port,dest_port,transport,bytes,bytes_out,bytes_in",
        f"1700000000,{CLIENT},{SERVER},40000,443,tcp,51000,1000,50000",
    ),
    "aws at both cards": lines(
        *(aws(c, *way) for c in "ab" for way in ((CLIENT, SERVER, 1000), (SERVER, CLIENT, 50_000)))
    ),
    "azure": json.dumps(
        {
            "records": [
                {
                    "properties": {
                        "flows": [
                            {"flows": [{"flowTuples": [azure("B", ",,,"), azure("E", "10,1000,40,50000")]}]}
                        ]
                    }
                }
            ]
        }
    ),
}


def bytes_by_sender(log):
    sums = Counter()
    for row in log.rows:
        sums[row["src"]] += row["bytes"]
    return dict(sums)


@pytest.mark.parametrize("vendor", LOGS)
def test_each_byte_counts_once_and_in_its_direction(vendor):
    assert bytes_by_sender(read_log(LOGS[vendor])) == {CLIENT: 1000, SERVER: 50_000}


def test_a_format_is_declared_in_a_profile():
    declared = {"name": "own", "has": ["conn", "tx"], "counts": "totals"}
    declared["columns"] = {"session": "conn", "bytes": "tx", "reverse_bytes": "rx"}
    rows = (
        f"{1_700_000_000 + 60 * k},{CLIENT},{SERVER},c,{sent},{received}"
        for k, sent, received in HALF_THEN_ALL
    )
    log = read_log(lines("time,src_addr,dst_addr,conn,tx,rx", *rows), formats=[declared])
    assert bytes_by_sender(log) == {CLIENT: 1000, SERVER: 50_000}


def inspected(path):
    return json.loads(anomaly("inspect", path, "--json").stdout)


@pytest.mark.parametrize("count", ["nope", "null", '""'])
def test_a_count_that_is_none_is_skipped_not_read_as_zero(tmp_path, count):
    row = '{"time": 1700000000, "src_addr": "10.0.0.1", "dst_addr": "10.0.0.2", "bytes": %s}'
    (tmp_path / "f").write_text(lines(row % 5, row % count))
    tally = inspected(tmp_path / "f")
    assert (tally["records"], sum(tally["skipped"].values())) == (1, 1)


def test_a_log_without_counts_lists_what_it_ignored(tmp_path):
    (tmp_path / "f").write_text(lines("time,src_addr,dst_addr,Menge", "1700000000,10.0.0.1,10.0.0.2,5"))
    assert "Menge" in str(inspected(tmp_path / "f")["warnings"])


def test_parquet_is_read_like_csv(tmp_path):
    columns = "1700000000 AS start, '10.0.0.1' AS srcaddr, '10.0.0.2' AS dstaddr, 7 AS packets, 900 AS bytes"
    duckdb.sql(f"SELECT {columns} FROM range(3)").write_parquet(str(tmp_path / "f"))
    assert [inspected(tmp_path / "f")[key] for key in ("records", "packets", "bytes")] == [3, 21, 2700]


def test_deep_toml_is_refused(tmp_path):
    (tmp_path / "p.toml").write_text("a = " + "[" * 100_000)
    assert "p.toml" in anomaly("check", tmp_path / "p.toml", exit_code=1).output
