"""Notifications through the real Apprise, to a real SMTP server and to a receiver of JSON."""

import email
import email.policy
from contextlib import closing

from aiosmtpd.controller import Controller

from anomaly.sinks.target import parse_target
from tests.support.alerts import make_alert
from tests.support.commands import anomaly
from tests.support.programs import free_port
from tests.support.webhook import receiver


def send(url, *batches):
    with closing(parse_target(url).open(False)) as sink:
        for alerts in batches:
            sink.send(alerts)


def url_of(hook):
    return hook.url.replace("http", "notify+json")


def test_a_person_hears_when_it_first_matters_when_it_grows_and_when_it_ends():
    steps = [
        ("open", "low"),
        ("update", "high"),
        ("update", "high"),
        ("update", "critical"),
        ("closed", "critical"),
    ]
    life = [[make_alert(status=each, severity=level, revision=k)] for k, (each, level) in enumerate(steps)]
    with receiver() as hook:
        send(f"{url_of(hook)}?min_severity=high", *life, [make_alert(id="minor", severity="low")])
    assert [note["title"].partition(":")[0] for note in hook.taken] == ["High", "Now critical", "Ended"]
    assert "37.8k packets/s" in hook.taken[0]["message"]
    assert "/alerts/5f1c0e9a7b3d2c48a6e1" in hook.taken[0]["message"]


def test_a_storm_is_one_digest():
    with receiver() as hook:
        send(url_of(hook), [make_alert(id=f"a{k}") for k in range(50)])
    assert [note["title"] for note in hook.taken] == ["50 alerts: 50 high"]


def test_text_from_traffic_is_no_mail_header_and_no_markup():
    class Box(list):
        async def handle_DATA(self, server, session, envelope):
            self.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
            return "250 OK"

    server = Controller(box := Box(), hostname="127.0.0.1", port=free_port())
    server.start()
    try:
        url = f"notify+mailto://127.0.0.1:{server.port}?from=a@example.org&to=soc@example.org&format=text"
        send(
            url, [make_alert(point="x\r\nBcc: e@example.org", summary="<!channel> [a](https://example.org)")]
        )
    finally:
        server.stop()
    (mail,) = box
    assert mail["Subject"].startswith("High: DNS reflection")
    assert mail["Bcc"] is None
    assert "channel" in (text := mail.get_body().get_content())
    assert not any(markup in text for markup in ("<!", "](", "https://example"))


def test_a_test_message_is_sent_and_a_failure_shows_no_token(tmp_path):
    with receiver(200, 500) as hook:
        (path := tmp_path / "p.toml").write_text(
            f'source.from = "udp://127.0.0.1:2055"\nsinks = [{{ to = "{url_of(hook)}" }}]'
        )
        anomaly("check", path, "--send-test")
        assert len(hook.taken) == 1
        assert "s3cret" not in anomaly("check", path, "--send-test", exit_code=1).output


def test_a_webhook_takes_conditions_and_splunks_envelope():
    with receiver() as hook:
        alerts = [make_alert(), make_alert(id="scan", evidence={"type": "scan"})]
        send(f"{hook.url}?format=splunk&types=scan", alerts)
    (event,) = hook.taken
    assert (event["event"]["id"], event["time"]) == ("scan", 1678443001)
    assert hook.requests[0][0] == "/hook/s3cret-path"
