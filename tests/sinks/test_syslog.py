"""What a real rsyslog makes of the messages."""

import json
import socket
from contextlib import closing

import pytest

from anomaly.sinks.target import parse_target
from tests.support.alerts import make_alert
from tests.support.kafka import _write_certificate
from tests.support.programs import free_port, running
from tests.support.service import wait_for


@pytest.mark.parametrize("scheme", ["syslog", "syslog+tcp", "syslog+tls"])
def test_rsyslog_reads_json_and_cef(scheme, tmp_path, monkeypatch):
    _write_certificate(certificate := tmp_path / "c.pem", key := tmp_path / "k.pem")
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
    udp, tcp, out = free_port(socket.SOCK_DGRAM), free_port(), tmp_path / "out.log"
    tls = 'StreamDriver.Name="ossl" StreamDriver.Mode="1" StreamDriver.AuthMode="anon"' * scheme.endswith(
        "tls"
    )
    (tmp_path / "r.conf").write_text(f"""
        global(DefaultNetstreamDriverCertFile="{certificate}" DefaultNetstreamDriverKeyFile="{key}"
               DefaultNetstreamDriverCAFile="{certificate}")
        module(load="imudp") input(type="imudp" address="127.0.0.1" port="{udp}")
        module(load="imtcp" {tls}) input(type="imtcp" address="127.0.0.1" port="{tcp}")
        template(name="t" type="string" string="%syslogseverity-text% %msgid% %msg%\\n")
        if $app-name == "anomaly" then action(type="omfile" file="{out}" template="t")
    """)
    url = f"{scheme}://127.0.0.1:{udp if scheme == 'syslog' else tcp}"
    alert = make_alert(summary="a=b\nc", evidence={"label": "x|y"})
    with running("rsyslogd", "-n", "-f", tmp_path / "r.conf", "-i", tmp_path / "pid", port=tcp):
        for count, query in enumerate(("", "?format=cef"), 1):
            with closing(parse_target(url + query).open(False)) as sink:
                sink.send([alert])
            wait_for(lambda count=count: out.exists() and out.read_text().count("\n") == count, 20)
    native, cef = (line.split(" ", 2) for line in out.read_text().splitlines())
    assert native[:2] == ["err", "open"]
    assert json.loads(native[2])["summary"] == alert["summary"]
    assert cef[2].startswith(r"CEF:0|anomaly|anomaly|1|reflection|x\|y|8|")
    assert r"msg=a\=b" in cef[2]
