"""The alerts on real attacks, through the whole engine."""

import gzip
import json
import shutil
import subprocess

import pytest
from click.testing import CliRunner

from anomaly.cli.main import main
from tests.support.findings import latest

VICTIM, DEVICE = "10.10.10.10", "192.168.1.195"


def replay(path, folder):
    result = CliRunner().invoke(main, ["replay", str(path), "--alerts", str(folder / "alerts.jsonl")])
    assert result.exit_code == 0, result.output
    return latest(map(json.loads, (folder / "alerts.jsonl").read_text().splitlines()))


@pytest.fixture(scope="module")
def plant(shared, tmp_path_factory):
    folder = tmp_path_factory.mktemp("plant")
    capture = folder / "plant.pcap"
    capture.write_bytes(gzip.decompress((shared / "replay/plant-with-floods.pcap.gz").read_bytes()))
    return capture, [alert for alert in replay(capture, folder) if VICTIM in json.dumps(alert)]


def test_each_flood_on_the_plant_is_one_alert_that_names_its_victim_and_type(plant):
    reflection, syn_flood = alerts = plant[1]
    assert [(alert["point"], alert["start"][11:], alert["end"][11:]) for alert in alerts] == [
        (f"to {VICTIM}", "10:10:00Z", "10:10:30Z"),
        (f"to {VICTIM}", "10:40:00Z", "10:40:24Z"),
    ]
    assert all(alert["detected_at"][17:] <= "03Z" for alert in alerts)
    assert reflection["summary"].startswith("DNS reflection mixed with TCP and fragments")
    assert syn_flood["summary"].startswith(
        f"SYN flood against {VICTIM} (port 25565) from about 38,000 sources"
    )


def test_the_filters_select_the_floods_on_the_plant(plant):
    capture, alerts = plant
    tcpdump = shutil.which("tcpdump") or pytest.skip("tcpdump is not installed")

    def times(expression):
        command = [tcpdump, "-ttnqr", capture, expression]
        lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
        return {line for line in lines if line[0].isdigit()}

    floods = times(f"dst host {VICTIM}")
    for alert, first_second in zip(alerts, (1678443000, 1678444800), strict=True):
        own = {line for line in floods if 0 <= float(line.split()[0]) - first_second < 60}
        selected = times(alert["evidence"]["filters"]["tcpdump"])
        assert selected <= floods
        assert len(selected & own) >= 0.95 * len(own) > 0


def test_an_infected_devices_floods_are_put_down_to_it_and_name_their_targets(shared, tmp_path):
    alerts = replay(shared / "replay/iot-conn.log.gz", tmp_path)
    for minute, target in (
        ("08:22", "123.59.209.185"),
        ("10:27", "74.91.117.248"),
        ("10:50", "71.61.66.148"),
    ):
        (alert,) = [alert for alert in alerts if alert["detected_at"].startswith(f"2018-12-22T{minute}")]
        assert alert["point"] == f"from {DEVICE}"
        assert f"flood from {DEVICE} against {target}" in alert["summary"]
