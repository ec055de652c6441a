from anomaly.core.units import SECOND_NS, parse_time
from anomaly.demo.traffic import write_capture
from tests.support.commands import anomaly, messages_in
from tests.support.engine import opened


def test_the_demo_finds_each_attack_once_and_nothing_else(tmp_path):
    result = anomaly("demo", "--out", tmp_path / "out")
    alerts = opened(messages_in(tmp_path / "out/alerts.jsonl"))
    attacks = write_capture(tmp_path / "same.pcap")
    assert len(alerts) == len(attacks)
    for attack in attacks:
        (alert,) = [each for each in alerts if attack.victim in each["summary"]]
        seconds = 600 if "guessing" in attack.name else 5
        assert 0 < parse_time(alert["detected_at"]) - attack.start_ns <= seconds * SECOND_NS
    assert attacks[0].victim in (tmp_path / "out/report.html").read_text()
    assert "anomaly serve" in result.stderr
