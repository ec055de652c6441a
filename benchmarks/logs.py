"""Flow logs: rows a second through the readers, the sort, the message decoder and a whole replay.

The peers only parse the same input, with pandas or orjson; they detect nothing.

    python -m benchmarks.logs [--quick]
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import orjson

from anomaly.ingest.logs.messages import decode_messages
from anomaly.ingest.logs.settings import LogSettings
from anomaly.ingest.ordering import in_time_order
from anomaly.ingest.records import Batch, Records, blank_records
from benchmarks.measure import ANOMALY, best_of, measure, print_table

FLOWS_A_SECOND = 1000
BEGINS = 1_700_000_000
BLOCK = 50_000
FEW_SERVERS, MANY_SERVERS = 100, 65_536  # detection costs by the point and slot, not by the row

# start, duration, source, its port, destination, its port, packets, bytes
Flow = tuple[float, float, str, int, str, int, int, int]

ZEEK_HEADER = (
    "#separator \\x09\n#path\tconn\n#fields ts uid id.orig_h id.orig_p id.resp_h id.resp_p proto service "
    "duration orig_bytes resp_bytes conn_state local_orig local_resp missed_bytes history orig_pkts "
    "orig_ip_bytes resp_pkts resp_ip_bytes tunnel_parents\n"
).replace(" ", "\t")
GOFLOW_ZEROS = (
    "out_if src_vlan dst_vlan vlan_id ip_tos forwarding_status ip_ttl ip_flags icmp_type icmp_code "
    "ipv6_flow_label fragment_id fragment_offset src_as dst_as next_hop_as observation_domain_id "
    "observation_point_id ipv6_routing_header_seg_left sequence_num sampling_rate"
)
GOFLOW_LISTS = (
    "bgp_communities as_path mpls_ttl mpls_label mpls_ip layer_stack layer_size ipv6_routing_header_addresses"
)
GOFLOW_REST = {"type": "IPFIX", "sampler_address": "192.0.2.1", "etype": "IPv4", "proto": "TCP", "in_if": 7}
GOFLOW_REST |= dict.fromkeys(GOFLOW_ZEROS.split(), 0) | dict.fromkeys(GOFLOW_LISTS.split(), ())
GOFLOW_REST |= dict.fromkeys(("src_mac", "dst_mac"), "24:6e:96:90:7a:50") | {"tcp_flags": 27}
GOFLOW_REST |= dict.fromkeys(("src_net", "dst_net", "next_hop", "bgp_next_hop"), "")


def flows(count: int, servers_seen: int = MANY_SERVERS) -> Iterator[Flow]:
    """From 500 clients to servers of Zipf's popularity, in the order in which they end."""
    random = np.random.default_rng(1)
    for first in range(0, count, BLOCK):
        size = min(BLOCK, count - first)
        durations = random.exponential(3, size)
        starts = BEGINS + np.arange(first, first + size) / FLOWS_A_SECOND - durations
        clients = [
            f"10.0.{host // 250}.{host % 250 + 1}" for host in random.integers(500, size=size).tolist()
        ]
        servers = [
            f"198.18.{host >> 8}.{host & 255}" for host in (random.zipf(1.2, size) % servers_seen).tolist()
        ]
        packets = random.geometric(0.1, size)
        ports, services = random.integers(1024, 65536, size), random.choice([443, 80, 22], size)
        octets = packets * random.integers(60, 1500, size)
        columns = (starts, durations, clients, ports, servers, services, packets, octets)
        yield from zip(*(np.asarray(column).tolist() for column in columns), strict=True)


def csv_row(flow: Flow) -> str:
    start, duration, src, src_port, dst, dst_port, packets, octets = flow
    first, last = (np.datetime64(int(moment * 1000), "ms") for moment in (start, start + duration))
    return f"{first}Z,{last}Z,{src},{src_port},{dst},{dst_port},tcp,{packets},{octets}\n"


def zeek_row(flow: Flow) -> str:
    start, duration, src, src_port, dst, dst_port, packets, octets = flow
    uid = f"C{hash(flow) % 16**16:016x}"
    return (
        f"{start:.6f}\t{uid}\t{src}\t{src_port}\t{dst}\t{dst_port}\ttcp\tssl\t{duration:.6f}\t"
        f"20\t{octets}\tSF\tT\tF\t0\tShADadFf\t{packets}\t{packets * 60}\t{packets}\t{octets}\t-\n"
    )


def goflow_row(flow: Flow) -> str:
    start, duration, src, src_port, dst, dst_port, packets, octets = flow
    first, last = int(start * 1e9), int((start + duration) * 1e9)
    message = {"time_received_ns": last, "time_flow_start_ns": first, "time_flow_end_ns": last}
    ends = {"src_addr": src, "dst_addr": dst, "src_port": src_port, "dst_port": dst_port}
    return orjson.dumps(GOFLOW_REST | message | ends | {"bytes": octets, "packets": packets}).decode() + "\n"


# name, header, row, share of the rows, and the peer's program
FORMATS = (
    (
        "flow CSV",
        "start,end,src_addr,src_port,dst_addr,dst_port,protocol,packets,bytes\n",
        csv_row,
        1,
        "import pandas; pandas.read_csv(path, parse_dates=['start', 'end'])",
    ),
    (
        "Zeek TSV",
        ZEEK_HEADER,
        zeek_row,
        1,
        "import pandas; pandas.read_csv(path, sep='\\t', skiprows=3, header=None)",
    ),
    (
        "goflow2 JSON",
        "",
        goflow_row,
        0.25,
        "import orjson; sum(len(orjson.loads(line)) for line in open(path, 'rb'))",
    ),
)


def whole_processes(count: int, runs: int) -> None:
    rows = []
    cases = [(FEW_SERVERS, each) for each in FORMATS] + [(MANY_SERVERS, FORMATS[0])]
    for servers, (name, header, row, share, peer) in cases:
        size = int(count * share)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "flows.log")
            with path.open("w") as file:
                file.write(header)
                file.writelines(map(row, flows(size, servers)))
            inspect = [*ANOMALY, "inspect", "--json", path]
            replay = [*ANOMALY, "replay", path, "--alerts", Path(folder, "alerts.jsonl")]
            if orjson.loads(measure(inspect).stdout)["records"] != size:  # this also compiles
                raise SystemExit(f"{name}: not every row was read")
            measure(replay)
            parse = [sys.executable, "-c", f"import sys; path = sys.argv[1]; {peer}", path]
            read, replayed, parsed = (best_of(runs, command) for command in (inspect, replay, parse))
        speeds = [f"{size / cost.seconds:,.0f}" for cost in (read, replayed, parsed)]
        memory = [f"{cost.peak_mb:.0f}" for cost in (replayed, parsed)]
        rows.append(
            [name, f"{servers:,}", f"{size:,}", *speeds, f"{parsed.seconds / replayed.seconds:.2f}", *memory]
        )
    columns = [
        "input",
        "servers",
        "rows",
        "inspect",
        "replay",
        "peer",
        "replay / peer",
        "replay MB",
        "peer MB",
    ]
    print_table("Rows a second, start-up included", columns, rows)


def cpu_seconds(job: Callable[[], object]) -> float:
    times = []
    for _ in range(3):
        began = time.process_time()
        job()
        times.append(time.process_time() - began)
    return min(times)


def messages(count: int) -> tuple[str, int, float, float]:
    payloads = [goflow_row(flow).encode() for flow in flows(count)]
    polls = [payloads[at : at + 5000] for at in range(0, count, 5000)]
    ours = cpu_seconds(lambda: [decode_messages(poll, LogSettings()) for poll in polls])
    peer = cpu_seconds(lambda: sum(len(orjson.loads(payload)) for payload in payloads))
    return "goflow2 JSON messages, 5,000 a call (peer: orjson)", count, ours, peer


def sorting(count: int) -> tuple[str, int, float, float]:
    records = blank_records(count)
    for column in records:
        column[:] = 1
    lasting = np.random.default_rng(1).exponential(3e9, count).astype(np.int64)
    records.end_ns[:] = BEGINS * 10**9 + np.arange(count) * (10**9 // FLOWS_A_SECOND)
    records.start_ns[:] = records.end_ns - lasting
    batches = [Batch("flows", records.take(slice(at, at + BLOCK))) for at in range(0, count, BLOCK)]

    def in_memory() -> Records:
        return records.take(np.argsort(records.start_ns, kind="stable"))

    ours = cpu_seconds(lambda: sum(batch.rows.size for batch in in_time_order(batches)))
    return "sort through a temporary file (peer: numpy, in memory)", count, ours, cpu_seconds(in_memory)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="few rows, to check that it runs")
    quick = parser.parse_args().quick
    count = 40_000 if quick else 4_000_000
    rows = [
        [name, f"{size / ours:,.0f}", f"{size / peer:,.0f}", f"{peer / ours:.2f}"]
        for name, size, ours, peer in (messages(count // 20), sorting(count))
    ]
    print_table("Records a second of CPU time", ["stage", "ours", "peer", "ours / peer"], rows)
    whole_processes(count, runs=1 if quick else 2)


if __name__ == "__main__":
    main()
