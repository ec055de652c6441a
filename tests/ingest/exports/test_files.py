import gzip
import json
import os
import shutil
import subprocess
from datetime import UTC, datetime

import numpy as np
import pytest

from anomaly.core.errors import AnomalyError
from anomaly.ingest.exports import ipfix_file
from anomaly.ingest.exports.magic import is_ipfix_file
from anomaly.ingest.inputs import open_inputs
from anomaly.ingest.records import REVERSE, join_records
from anomaly.ingest.settings import InputSettings
from tests.support import exports as x
from tests.support.exports import BYTES, PLAIN, data, ipfix, template


def messages(count):
    flows = (ipfix(data(PLAIN | {BYTES: number}), sequence=number) for number in range(count))
    return [ipfix(template(PLAIN, version=10)), *flows]


def read_path(path, **settings):
    (only,) = open_inputs([path], InputSettings(**settings))
    return join_records([batch.rows for batch in only.batches()]), only.tally


def test_an_ipfix_file_is_recognised_by_content(tmp_path):
    path = tmp_path / "flows.csv"
    path.write_bytes(gzip.compress(b"".join(messages(5))))
    records, tally = read_path(path)
    assert (tally.format, records.bytes.tolist(), dict(tally.skipped)) == ("ipfix", [0, 1, 2, 3, 4], {})


@pytest.mark.parametrize(
    "head", [b"", b"\0\x0a", "\ntimestamp,value\n1,2\n".encode("utf-16-be") * 9, x.v5(), x.capture([])]
)
def test_other_content_is_not(head):
    assert not is_ipfix_file(head)


@pytest.mark.parametrize("read_bytes", [50, 1 << 22])
def test_damage_in_an_ipfix_file_loses_only_its_own_messages(monkeypatch, read_bytes):
    monkeypatch.setattr(ipfix_file, "_READ_BYTES", read_bytes)
    parts = messages(20)
    parts[6] = b"\xff\0\x0a" * 12
    records, tally = x.read_file(b"".join(parts)[:-3])
    assert records.bytes.tolist() == [*range(5), *range(6, 19)]
    assert (tally.skipped[ipfix_file.DAMAGED], tally.skipped[ipfix_file.CUT]) == (1, 1)
    assert tally.warnings[0] == f"byte {len(b''.join(parts[:6]))}: {ipfix_file.DAMAGED}"


def test_a_capture_without_exports_is_refused():
    with pytest.raises(AnomalyError, match=r"test: the capture holds no NetFlow.*without `--as exports`"):
        x.decode(b"just some other traffic over UDP")


def test_totals_of_real_exporters(shared):
    files = json.loads((shared / "formats/expected.json").read_text())["files"]
    expected = {name: facts["inspect"] for name, facts in files.items() if name.startswith("export/")}
    tallies = {
        name: read_path(shared / "formats" / name, read_as="exports")[1].as_json() for name in expected
    }
    assert len(expected) >= 40
    assert {name: {key: tallies[name][key] for key in keys} for name, keys in expected.items()} == expected
    once = files["export/v9-cisco-asa-nsel-2.pcap"]["per_connection"]
    assert (
        tallies["export/v9-cisco-asa-nsel-2.pcap"]["bytes"]
        == once["initiator_octets"] + once["responder_octets"]
    )


def by_tshark(path, *fields):
    """Each field's values in the whole capture."""
    if not shutil.which("tshark"):
        pytest.skip("tshark is not installed")
    command = [
        "tshark",
        "-r",
        path,
        "-d",
        "udp.port==1-65535,cflow",
        "-T",
        "json",
        *(f"-e{name}" for name in fields),
    ]
    done = subprocess.run(command, capture_output=True, check=True, env=os.environ | {"TZ": "UTC"})
    return [packet["_source"]["layers"] for packet in json.loads(done.stdout)]


def tshark_spans(path):
    def date(text):
        whole, fraction = text.removesuffix(" UTC").split(".")
        return datetime.strptime(whole, "%b %d, %Y %H:%M:%S").replace(tzinfo=UTC).timestamp() + float(
            f".{fraction}"
        )

    names = ("timestamp", "sysuptime", "timestart", "timeend", "abstimestart", "abstimeend")
    for packet in by_tshark(path, *(f"cflow.{name}" for name in names)):
        stamp, uptime, starts, ends, first_dates, last_dates = (
            packet.get(f"cflow.{name}", []) for name in names
        )
        if not uptime:
            yield from zip(map(date, first_dates), map(date, last_dates), strict=True)
        for span in zip(starts, ends, strict=True):
            yield tuple(date(stamp[0]) - float(uptime[0]) + float(time) for time in span)


def test_times_of_real_exporters_agree_with_tshark(shared, tmp_path):
    """tshark starts slowly, so it gets one capture, with each file's datagrams from a sender of its own."""
    names = (
        "v5-juniper-mx80 v9-cisco-asr9k v9-cisco-two-domains v9-fortigate-542 v9-ipt-netflow-reduced-size "
        "v9-options-sampler v9-rate-2048 v9-softflowd v9-two-samplers ipfix-cisco-mpls ipfix-yaf "
        "ipfix-ipfixprobe-biflow ipfix-mpls-sampled ipfix-netscaler-varlen ipfix-physical-interfaces "
        "ipfix-vmware-vds"
    )
    paths = [shared / f"formats/export/{name}.pcap" for name in names.split()]
    sent = [
        x.Sent(payload, sender=f"10.0.0.{n}")
        for n, path in enumerate(paths)
        for payload in x.payloads_of(path)
    ]
    (tmp_path / "all.pcap").write_bytes(x.capture(sent))
    theirs = np.array(list(tshark_spans(tmp_path / "all.pcap")))
    records = join_records([read_path(path, read_as="exports")[0] for path in paths])
    ours = np.column_stack([records.start_ns, records.end_ns])[records.marks & REVERSE == 0] / 1e9
    assert len(ours) > 140
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-5)
