"""nfdump's own files, whose layout changes between releases, read through the installed `nfdump`."""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

from anomaly.core.errors import AnomalyError
from anomaly.ingest.logs.layout import Layout
from anomaly.ingest.logs.settings import LogSettings
from anomaly.ingest.logs.textlog import read_delimited
from anomaly.ingest.records import Batch
from anomaly.ingest.tally import Tally

_MAGICS = (b"\x0c\xa5\x01\x00", b"\x0c\xa5\x02\x00", b"\x0c\xa5\x03\x00")
# nfdump 1.7.1 drops the milliseconds from a raw end time, so the duration is asked for.
_TOKENS = {"start": "tsr", "duration": "td", "protocol": "pr", "src_addr": "sa", "dst_addr": "da"}
_TOKENS |= {"src_port": "sp", "dst_port": "dp", "tcp_flags": "flg", "packets": "ipkt", "bytes": "ibyt"}
_TOKENS |= {"reverse_packets": "opkt", "reverse_bytes": "obyt", "flows": "fl", "interface": "in"}
_TOKENS |= {"vlan": "svln", "exporter": "ra"}
_CHUNK = 2 << 20


def recognise(head: bytes) -> bool:
    return head.startswith(_MAGICS)


def read(chunks: Iterable[bytes], tally: Tally, settings: LogSettings) -> Iterator[Batch]:
    program = shutil.which("nfdump")
    if not program:
        raise AnomalyError(
            "reading an nfcapd file needs nfdump: install it, or give the output of nfdump -o json"
        )
    fields = {name: column for column, name in enumerate(_TOKENS)}
    layout = Layout("nfdump-csv", "flows", ",", list(_TOKENS), fields, 0)
    line = "fmt:" + ",".join(f"%{token}" for token in _TOKENS.values())
    # A copy, because the input may be a pipe or compressed, and nfdump seeks.
    with tempfile.TemporaryDirectory(prefix="anomaly-") as folder, tempfile.TemporaryFile() as complaints:
        copy = Path(folder, "nfcapd")
        try:
            with copy.open("wb") as file:
                file.writelines(chunks)
        except OSError as error:
            raise AnomalyError(f"cannot make a copy for nfdump: {error.strerror}; set TMPDIR") from error
        command = [program, "-r", str(copy), "-q", "-N", "-6", "-o", line]
        environment = os.environ | {"TZ": "UTC"}
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=complaints, env=environment) as nfdump:
            output, any_read = nfdump.stdout, False
            assert output
            try:
                printed = iter(lambda: output.read(_CHUNK), b"")
                for batch in read_delimited(b"", printed, layout, tally, LogSettings()):
                    any_read = True
                    yield batch
            except BaseException:
                nfdump.kill()
                raise
            finally:
                tally.format = "nfcapd"
        complaints.seek(0)
        complaint = " ".join(
            complaints.read(400).decode(errors="replace").replace(str(copy), "the file").split()
        )
    if nfdump.returncode or complaint:
        message = f"nfdump could not read all of it: {complaint or f'status {nfdump.returncode}'}"
        if not any_read:
            raise AnomalyError(message)
        tally.skip("rest of a damaged file", where=message)
