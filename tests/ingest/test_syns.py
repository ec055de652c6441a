import numpy as np
import pytest

from anomaly.core.protocols import ACK, FIN, SYN, TCP
from anomaly.ingest.records import REVERSE, blank_records
from anomaly.ingest.syns import count_openings, leaves_lower_port

CLIENT = {"src_low": 1, "dst_low": 2, "src_port": 50000, "dst_port": 443}
SERVER = {"src_low": 2, "dst_low": 1, "src_port": 443, "dst_port": 50000}


def counted(*rows):
    records = blank_records(len(rows))
    records.protocol[:], records.flows[:] = TCP, 1
    for index, row in enumerate(rows):
        for name, value in row.items():
            getattr(records, name)[index] = value
    count_openings(records, leaves_lower_port(records))
    return records


@pytest.mark.parametrize(
    ("side", "flags", "packets", "size", "sampling", "syns"),
    [
        (CLIENT, SYN, 30, 60, 0, 30),
        (CLIENT, SYN, 3000, 1200, 0, 1),
        (CLIENT, SYN | ACK | FIN, 30, 60, 0, 1),
        (CLIENT, ACK, 30, 60, 0, 0),
        (SERVER, SYN | ACK | FIN, 30, 900, 0, 0),
        (CLIENT, SYN | ACK, 1, 60, 0, 0),
        (CLIENT, SYN | ACK, 100, 60, 100, 0),
        (CLIENT, SYN, 100, 900, 100, 100),
        (CLIENT, SYN | ACK, 300, 60, 100, 100),
    ],
)
def test_attempts_in_one_record(side, flags, packets, size, sampling, syns):
    row = {"tcp_flags": flags, "packets": packets, "bytes": packets * size, "sampling": sampling}
    assert counted(side | row).syns.tolist() == [syns]


def test_acknowledgements_of_a_download_under_the_first_packets_flags_are_one_attempt():
    asks = CLIENT | {"tcp_flags": SYN, "packets": 5000, "bytes": 5000 * 52}
    data = SERVER | {"tcp_flags": SYN | ACK, "packets": 9000, "bytes": 9000 * 1500}
    assert counted(asks, data | {"marks": REVERSE, "flows": 0}).syns.tolist() == [1, 0]
    assert counted(data, asks | {"src_port": 50001}, asks).syns.tolist() == [0, 5000, 1]
    refusals = data | {"bytes": 9000 * 44}
    assert np.array_equal(counted(asks, refusals).syns, [5000, 0])
