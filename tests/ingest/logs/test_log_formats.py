import json
import re
import shutil
import subprocess
from types import SimpleNamespace

import pytest

from anomaly.core.errors import AnomalyError
from anomaly.ingest.logs.reader import FORMATS, recognise
from anomaly.ingest.records import REVERSE, Batch
from tests.support.logs import GOFLOW, ONE_WAY, TWO_WAY, ZEEK_FIELDS, framed, protobuf, read_log, zeek
from tests.support.records import records

KEY = ("start", "end", "src", "src_port", "dst", "dst_port", "protocol", "packets", "bytes", "flows")
TIMES = ("2023-11-14T22:13:20Z", "2023-11-14T22:13:22Z")
ASKED = (*TIMES, "10.0.0.1", 40000, "10.0.0.2", 443, 6, 5, 500, 1)
ANSWERED = (*TIMES, "10.0.0.2", 443, "10.0.0.1", 40000, 6, 4, 4000, 0)


@pytest.mark.parametrize("name", ONE_WAY)
def test_one_way_logs_give_the_same_record(name):
    read = read_log(ONE_WAY[name])
    sampling = 5 * ("sampling_rate" in ONE_WAY[name])
    assert read.pick(*KEY, "sampling") == [(*ASKED[:-1], max(sampling, 1), sampling)]
    assert read.pick("tcp_flags") == [0 if name == "aws-vpc" else 0x1B]
    assert (read.tally.format, read.tally.skipped, read.tally.warnings) == (name, {}, [])
    assert recognise(ONE_WAY[name].encode())


@pytest.mark.parametrize("name", TWO_WAY)
def test_two_way_logs_give_a_record_each_way(name):
    read = read_log(TWO_WAY[name])
    assert read.pick(*KEY) == [ASKED, ANSWERED]
    assert read.pick("tcp_flags", "syns", "marks") == [(0x1B, 1, 0), (0x1B, 0, REVERSE)]
    assert (read.tally.format, read.tally.records, read.tally.bytes) == (name, 1, 4500)
    assert recognise(TWO_WAY[name].encode())


def test_unanswered_zeek_connections_are_all_attempts_by_history_or_state():
    rows = [f"1.5 C{history} 10.0.0.1 1 10.0.0.2 80 tcp - - S0 {history} 30 1800 0 0" for history in "S-"]
    assert (
        read_log(zeek(*rows)).pick("tcp_flags", "syns", "end") == [(2, 30, "1970-01-01T00:00:01.500000Z")] * 2
    )


def test_zeek_without_packet_counts_still_shows_who_answered():
    rows = [f"1.5 10.0.0.1 10.0.0.2 tcp 0 0 {state}" for state in ("S0", "REJ", "SF")]
    read = read_log(zeek(*rows, fields="ts id.orig_h id.resp_h proto orig_bytes resp_bytes conn_state"))
    assert read.pick("marks", "tcp_flags", "syns") == [
        *[(0, 0x02, 1), (0, 0x02, 1), (REVERSE, 0x04, 0)],
        *[(0, 0x13, 1), (REVERSE, 0x13, 0)],
    ]


def test_zeek_labels_split_by_spaces_and_joined_logs_with_other_columns():
    labelled = TWO_WAY["zeek-tsv"].replace("resp_ip_bytes", "resp_ip_bytes\tparents   label")
    labelled = labelled.replace("4000\n", "4000\t-   Benign\n")
    reordered = zeek("10.0.0.9 10.0.0.8 1700000009.0 77", fields="id.resp_h id.orig_h ts orig_ip_bytes")
    read = read_log(labelled + reordered)
    assert read.pick("src", "bytes") == [("10.0.0.1", 500), ("10.0.0.2", 4000), ("10.0.0.8", 77)]
    assert not read.tally.skipped


@pytest.mark.parametrize(
    "unrelated",
    [
        zeek("1.0 C 10.0.0.1 1 10.0.0.2 53 udp", fields=" ".join(ZEEK_FIELDS.split()[:7]), path="dns"),
        zeek("1700000000.0 900.0 5", fields="ts ts_delta gaps", path="capture_loss"),
        "# Captures\n\nFrom the source to the destination, by time.\nSaved 2024-01-31, 12 files\n",
        '{"name": "settings", "value": 3}\n',
        "point,start,end,kind\na,2024-01-31T00:00:00Z,2024-01-31T01:00:00Z,flood\n",
        "name,size\na,1\nb,2\n",
    ],
)
def test_other_files_are_skipped_in_a_folder_and_errors_by_themselves(unrelated):
    assert not recognise(unrelated.encode())
    with pytest.raises(AnomalyError, match=r"^log: "):
        read_log(unrelated)


@pytest.mark.parametrize(
    "quiet", [zeek(), "[\n]\n", "[\nNo matching flows\n]\n", "ts,te,sa,da,ibyt\nNo matching flows\n"]
)
def test_a_tools_log_of_a_quiet_hour_is_no_error(quiet):
    read = read_log(quiet)
    assert (read.batches, read.tally.skipped, len(read.tally.warnings)) == ([], {}, 1)


def test_suricata_alerts_do_not_count_their_flow_again():
    flow = TWO_WAY["suricata-eve"]
    read = read_log(flow.replace('"event_type":"flow"', '"event_type":"alert"') + flow)
    assert (read.tally.bytes, read.tally.skipped, read.tally.warnings) == (
        4500,
        {"event is not a flow": 1},
        [],
    )


def test_argus_shares_out_packets_and_counts_rows_that_are_not_ip():
    read = read_log(
        "StartTime,Dur,Proto,SrcAddr,Sport,DstAddr,Dport,State,TotPkts,TotBytes,SrcBytes\n"
        "2023/11/14 22:13:20,0,man,0,0,0,0,STA,0,0,0\n"
        "2023/11/14 22:13:20,0,arp,10.0.0.1,,10.0.0.2,,CON,2,120,60\n"
        "2023/11/14 22:13:20,0,icmp,10.0.0.1,0x0303,10.0.0.2,0xd4c2,URP,1,70,70\n"
        "2023/11/14 22:13:20,0,udp,10.0.0.1,9,10.0.0.2,53,CON,2,3060,60\n"
    )
    assert read.pick("packets", "bytes", "src_port") == [(1, 70, 0), (1, 60, 9), (1, 3000, 53)]
    assert read.tally.skipped == {"status row without a flow": 1, "not IP": 1}


def test_aws_leaves_out_ack_so_a_connection_is_not_many_attempts():
    read = read_log(
        "interface-id srcaddr dstaddr protocol bytes packets start end tcp-flags log-status\n"
        "eni-1 10.0.0.1 10.0.0.2 6 90000 80 1700000000 1700000060 2 OK\n"
        "eni-1 10.0.0.1 10.0.0.2 6 4800 80 1700000000 1700000060 2 OK\n"
        "eni-1 - - - - - 1700000000 1700000060 - NODATA\n"
    )
    assert read.pick("syns") == [1, 80]
    assert read.tally.skipped == {"status row without a flow": 1}


@pytest.mark.parametrize("nothing", ["0000-00-00 00:00:00", "0"])
def test_pmacct_without_times_is_counted_but_gives_no_records(nothing):
    read = read_log(re.sub(r"2023-11-14 22:13:2\d", nothing, ONE_WAY["pmacct-json"]))
    assert (read.batches, read.tally.records, read.tally.bytes, read.tally.first_ns) == ([], 1, 500, None)
    assert "cannot be replayed" in read.tally.warnings[0]


def test_goflow2_without_flow_times_uses_the_time_received():
    message = json.loads(ONE_WAY["goflow2-json"]) | {"time_flow_start_ns": 0, "time_flow_end_ns": 0}
    assert read_log(json.dumps(message)).pick("start", "end") == [("2023-11-14T22:14:20Z",) * 2]


@pytest.mark.parametrize("separator", [b"", b"\n"])
def test_goflow2_protobuf(separator):
    first_version = {number: value for number, value in GOFLOW.items() if number < 100}
    first_version |= {38: 1_700_000_000, 5: 1_700_000_002, 1000: b"x" * 200}
    content = b"".join(framed(protobuf(each)) + separator for each in [GOFLOW, first_version] * 300)
    read = read_log(content + content[:20], chunk=1000)
    assert read.pick(*KEY) == [(*TIMES, "10.0.0.1", 40000, "2001:db8::2", 443, 6, 200, 150_000, 100)] * 600
    assert set(read.pick("syns", "sampling", "interface", "exporter")) == {(100, 100, 7, 0xFFFFC0000201)}
    assert read.tally.skipped == {"message is cut short": 1}


def test_any_csv_or_json_through_a_mapping():
    columns = {"start": "Wann", "src_addr": "von", "dst_addr": "nach", "bytes": "Größe"}
    for content in (
        "Wann;von;nach;Größe;bytes\n1700000000;10.0.0.1;10.0.0.2;500;1\n",
        '{"Wann":1700000000,"von":"10.0.0.1","nach":"10.0.0.2","Größe":500,"bytes":1}',
    ):
        assert read_log(content, columns=columns).pick("start", "dst", "bytes") == [
            (TIMES[0], "10.0.0.2", 500)
        ]
        with pytest.raises(AnomalyError, match="'Oktette', which --column names"):
            read_log(content, columns=columns | {"bytes": "Oktette"})


def test_flows_with_unknown_names_are_not_taken_for_a_series():
    with pytest.raises(AnomalyError, match="--column src_addr=NAME"):
        read_log("time,client,server,size\n1700000000,10.0.0.1,10.0.0.2,500\n")


def test_packet_trace():
    read = read_log("    0.001340  1090 \n    0.001508   174 \n    0.004176   162 \n")
    assert read.batches[0].kind == "packets"
    assert read.pick("start_ns", "bytes", "packets") == [
        (1340000, 1090, 1),
        (1508000, 174, 1),
        (4176000, 162, 1),
    ]
    assert read_log("1700000000 1090\n1700000060 174\n").batches[0].kind == "samples"


@pytest.mark.skipif(not shutil.which("nfpcapd"), reason="nfdump is not installed")
def test_nfcapd_files_through_nfdump(tmp_path, monkeypatch):
    from scapy.layers.inet import IP, TCP
    from scapy.layers.l2 import Ether
    from scapy.utils import wrpcap

    link = Ether(src="02:00:00:00:00:01", dst="02:00:00:00:00:02")
    packets = [link / IP(src="10.0.0.1", dst="10.0.0.2") / TCP(sport=40000, dport=443, flags=f) for f in "SA"]
    packets[0].time, packets[1].time = 1_700_000_000.25, 1_700_000_002.5
    wrpcap(str(tmp_path / "two.pcap"), packets)
    subprocess.run(["nfpcapd", "-r", tmp_path / "two.pcap", "-w", tmp_path], check=True, capture_output=True)
    content = next(tmp_path.glob("nfcapd.2*")).read_bytes()
    monkeypatch.setenv("TZ", "Asia/Tokyo")
    read = read_log(content)
    assert read.pick("start", "end", "src", "dst_port", "packets", "tcp_flags") == [
        ("2023-11-14T22:13:20.250000Z", "2023-11-14T22:13:22.500000Z", "10.0.0.1", 443, 2, 0x12)
    ]
    assert (read.tally.format, read.tally.skipped) == ("nfcapd", {})
    with pytest.raises(AnomalyError, match="nfdump could not read"):
        read_log(content[:60])
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(AnomalyError, match="needs nfdump"):
        read_log(content)


def test_real_logs_have_the_expected_totals(shared):
    files = json.loads((shared / "formats/expected.json").read_text())["files"]
    logs = {
        name: facts.get("inspect") or facts["ip_only"] for name, facts in files.items() if "logs/" in name
    }
    assert logs
    for name, expected in logs.items():
        tally = read_log((shared / "formats" / name).read_bytes()).tally.as_json()
        assert {key: tally[key] for key in expected} == expected, name


def test_real_logs_of_one_export_agree_with_nfdump_on_every_flow(shared):
    def flows(name):
        return sorted(read_log((shared / "formats/logs" / name).read_bytes()).pick(*KEY[:-1]))

    for name in ("nfdump-1.7.6.csv", "nfdump-1.7.6.ndjson", "goflow2-v9.jsonl", "goflow2-v9-newline.pb"):
        assert flows(name) == flows("nfdump-1.7.1.json"), name
    assert flows("goflow2-v5-sampled-nosep.pb") == flows("nfdump-1.7.6-sampled.json")


@pytest.mark.parametrize(
    "header",
    [
        "@timestamp,source.ip,destination.ip,network.iana_number,source.bytes,source.packets,network.bytes,"
        "network.packets",
        "bidirectional_first_seen_ms,src_ip,dst_ip,protocol,src2dst_bytes,src2dst_packets,dst2src_bytes,"
        "dst2src_packets",
        "Timestamp,Src IP,Dst IP,Protocol,TotLen Fwd Pkts,Tot Fwd Pkts,TotLen Bwd Pkts,Tot Bwd Pkts",
    ],
)
def test_the_columns_of_elastic_nfstream_and_cicflowmeter(header):
    last = "150,3" if "network" in header else "50,1"
    read = read_log(f"{header}\n1706695200000,10.0.0.1,10.0.0.2,6,100,2,{last}\n")
    assert read.pick("protocol", "bytes", "packets") == [(6, 100, 2), (6, 50, 1)]


def test_json_flows_with_no_counts_say_so():
    read = read_log('{"time": 1706695200, "src": "10.0.0.1", "dst": "10.0.0.2", "volume": 5}')
    assert "--column bytes=NAME" in read.tally.warnings[0]


def test_a_new_format_is_a_module_in_the_list(monkeypatch):
    def read(chunks, tally, settings):
        tally.format = "sizes"
        sizes = [int(size) for size in b"".join(chunks).split()[1:]]
        yield Batch("flows", records(range(len(sizes)), bytes=sizes))

    module = SimpleNamespace(recognise=lambda head: head.startswith(b"SIZES"), read=read)
    assert not recognise(b"SIZES 40 1500")
    monkeypatch.setattr("anomaly.ingest.logs.reader.FORMATS", [*FORMATS, module])
    assert recognise(b"SIZES 40 1500")
    log = read_log("SIZES 40 1500")
    assert (log.tally.format, log.pick("bytes")) == ("sizes", [40, 1500])


def test_a_log_without_counts_is_skipped_in_a_folder_and_says_what_it_ignored_by_itself():
    log = '{"ts":1.0,"uid":"C","id.orig_h":"10.0.0.1","id.resp_h":"10.0.0.2","query":"example.org"}\n'
    assert not recognise(log.encode())
    (warning,) = read_log(log).tally.warnings
    assert "no column counts bytes or packets" in warning and "'query'" in warning
