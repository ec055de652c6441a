"""Reading logs that a test wrote, and writing goflow2's protobuf."""

import io
from ipaddress import ip_address
from typing import NamedTuple

from anomaly.core.addresses import format_address
from anomaly.core.units import format_time
from anomaly.ingest.logs import reader
from anomaly.ingest.records import Batch, Records
from anomaly.ingest.settings import InputSettings
from anomaly.ingest.tally import Tally


class Read(NamedTuple):
    batches: list[Batch]
    tally: Tally

    @property
    def rows(self):
        return rows_of(self.batches)

    def pick(self, *names):
        return [tuple(row[name] for name in names) if len(names) > 1 else row[names[0]] for row in self.rows]


class Trickle(io.BytesIO):
    """Gives a few bytes at a time, so that chunks end in the middle of rows."""

    def __init__(self, data, most):
        super().__init__(data)
        self.most = most

    def read(self, size=-1):
        return super().read(self.most)


def read_log(content, chunk=None, **settings):
    data = content.encode() if isinstance(content, str) else content
    stream, tally = Trickle(data, chunk) if chunk else io.BytesIO(data), Tally("log")
    batches = list(reader.read(stream, tally, InputSettings(logs=settings)))
    for batch in batches:
        tally.count(batch)
    return Read(batches, tally)


def rows_of(batches):
    """Records and samples as dictionaries, with times and addresses as text."""
    rows = []
    for found in (batch.rows for batch in batches):
        if isinstance(found, Records):
            for values in zip(*(column.tolist() for column in found), strict=True):
                row = dict(zip(Records._fields, values, strict=True))
                row |= {end: format_address(row[f"{end}_high"], row[f"{end}_low"]) for end in ("src", "dst")}
                rows.append(row | {"start": format_time(row["start_ns"]), "end": format_time(row["end_ns"])})
        else:
            for time, point, value in zip(*(column.tolist() for column in found[:3]), strict=True):
                rows.append({"start": format_time(time), "point": found.names[point], "value": value})
    return rows


def varint(number):
    return bytes([number]) if number < 0x80 else bytes([number & 0x7F | 0x80]) + varint(number >> 7)


def protobuf(fields):
    """From field numbers to numbers, or to addresses as text."""
    message = b""
    for number, value in fields.items():
        if isinstance(value, int):
            message += varint(number << 3) + varint(value)
        else:
            raw = ip_address(value).packed if isinstance(value, str) else value
            message += varint(number << 3 | 2) + varint(len(raw)) + raw
    return message


def framed(message):
    return varint(len(message)) + message


GOFLOW = {1: 3, 3: 100, 6: "10.0.0.1", 7: "2001:db8::2", 9: 1500, 10: 2, 11: "192.0.2.1", 18: 7, 20: 6}
GOFLOW |= {21: 40000, 22: 443, 26: 2, 111: 1_700_000_000 * 10**9, 112: 1_700_000_002 * 10**9}

ZEEK_FIELDS = (
    "ts uid id.orig_h id.orig_p id.resp_h id.resp_p proto duration orig_bytes conn_state history "
    "orig_pkts orig_ip_bytes resp_pkts resp_ip_bytes"
)


def zeek(*rows, fields=ZEEK_FIELDS, path="conn"):
    lines = [f"#path {path}", f"#fields {fields}", "#types time string", *rows, "#close 2024-01-01-00-00-00"]
    return "#separator \\x09\n" + "".join(line.replace(" ", "\t") + "\n" for line in lines)


# The same connection as each tool writes it: 10.0.0.1:40000 to 10.0.0.2:443 from 22:13:20 for 2 s.
ONE_WAY = {
    "flow-csv": "start,end,src_addr,dst_addr,src_port,dst_port,protocol,flags,packets,bytes\n"
    "2023-11-14T22:13:20Z,2023-11-14T22:13:22Z,10.0.0.1,10.0.0.2,40000,443,tcp,0x1b,5,500\n",
    "nfdump-csv": "ts,te,td,sa,da,sp,dp,pr,flg,ipkt,ibyt,opkt,obyt\n"
    "2023-11-14 22:13:20,2023-11-14 22:13:22,2.000,10.0.0.1,10.0.0.2,40000,443,TCP,...AP.SF,5,500,0,0\n"
    "Summary\nflows,bytes,packets,avg_bps,avg_pps,avg_bpp\n1,500,5,2000,2,100\n",
    "nfdump-json": '[\n{\n\t"first" : "2023-11-14T22:13:20.000",\n\t"last" : "2023-11-14T22:13:22.000",\n'
    '\t"received" : "2026-01-01T00:00:00.000", "sampled" : 1, "in_packets" : 5, "in_bytes" : 500,\n'
    '\t"proto" : 6, "tcp_flags" : "...AP.SF", "src_port" : 40000, "dst_port" : 443,\n'
    '\t"src4_addr" : "10.0.0.1", "dst4_addr" : "10.0.0.2"\n}]\n',
    "goflow2-json": '{"type":"IPFIX","time_received_ns":1700000060000000000,"sampling_rate":5,'
    '"sampler_address":"192.0.2.1","time_flow_start_ns":1700000000000000000,"bytes":100,"packets":1,'
    '"time_flow_end_ns":1700000002000000000,"src_addr":"10.0.0.1","dst_addr":"10.0.0.2","proto":"TCP",'
    '"src_port":40000,"dst_port":443,"tcp_flags":27,"as_path":[1,2]}\n',
    "pmacct-json": '{"event_type": "purge", "ip_src": "10.0.0.1", "ip_dst": "10.0.0.2", "port_src": 40000, '
    '"port_dst": 443, "tcp_flags": ["ACK", "PSH", "SYN", "FIN"], "ip_proto": "tcp", "sampling_rate": 5, '
    '"timestamp_start": "2023-11-14 22:13:20.000000", "timestamp_end": "2023-11-14 22:13:22.000000", '
    '"packets": 1, "flows": null, "bytes": 100}\n',
    "aws-vpc": "2 123456789010 eni-1 10.0.0.1 10.0.0.2 40000 443 6 5 500 1700000000 1700000002 ACCEPT OK\n",
}
# And with an answer of 4 packets and 4,000 bytes.
TWO_WAY = {
    "zeek-tsv": zeek("1700000000.000000 C1 10.0.0.1 40000 10.0.0.2 443 tcp 2.0 9 SF ShADadFf 5 500 4 4000"),
    "zeek-json": '{"ts":1700000000.0,"uid":"C1","id.orig_h":"10.0.0.1","id.orig_p":40000,"proto":"tcp",'
    '"id.resp_h":"10.0.0.2","id.resp_p":443,"duration":2.0,"orig_bytes":9,"resp_bytes":9,"conn_state":"SF",'
    '"history":"ShADadFf","orig_pkts":5,"orig_ip_bytes":500,"resp_pkts":4,"resp_ip_bytes":4000}\n',
    "suricata-eve": '{"timestamp":"2023-11-15T00:20:00.0+0200","flow_id":1,"event_type":"flow","proto":"TCP",'
    '"src_ip":"10.0.0.1","src_port":40000,"dest_ip":"10.0.0.2","dest_port":443,"flow":{"pkts_toserver":5,'
    '"pkts_toclient":4,"bytes_toserver":500,"bytes_toclient":4000,"start":"2023-11-15T00:13:20.0+0200",'
    '"end":"2023-11-15T00:13:22.0+0200"},"tcp":{"tcp_flags":"1b","tcp_flags_ts":"1b","tcp_flags_tc":"1b"}}\n',
    "argus": "StartTime,Dur,Proto,SrcAddr,Sport,Dir,DstAddr,Dport,State,TotPkts,TotBytes,SrcBytes,SrcPkts\n"
    "2023/11/14 22:13:20.000000,2.000000,tcp,10.0.0.1,40000,   ->,10.0.0.2,https,FSPA_FSPA,9,4500,500,5\n",
}
