"""Runs the command line in this process, and writes captures for it."""

import json

import numpy as np
from click.testing import CliRunner

from anomaly.cli.main import main
from anomaly.core.addresses import IPV4_MAPPED
from anomaly.demo.packets import hosts, make_packets, write_pcap


def anomaly(*words, exit_code=0, stdin=None):
    result = CliRunner().invoke(main, [str(word) for word in words], input=stdin, catch_exceptions=False)
    assert result.exit_code == exit_code, result.output
    return result


def messages_in(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def write_capture(path, rows):
    """IPv4 records as packets."""
    fields = {name: getattr(rows, name) for name in ("src_port", "dst_port", "protocol", "tcp_flags")}
    ends = {
        end: hosts("0.0.0.0", getattr(rows, f"{end}_low") - np.uint64(IPV4_MAPPED)) for end in ("src", "dst")
    }
    write_pcap(path, [make_packets(rows.start_ns, payload_bytes=rows.bytes - 54, **ends, **fields)], 64)
    return path
