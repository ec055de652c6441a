import json

from tests.support.commands import anomaly, write_capture
from tests.support.records import records


def test_totals_and_a_cut(tmp_path):
    path = write_capture(tmp_path / "three.pcap", records([0, 1, 2.5]))
    path.write_bytes(path.read_bytes()[:-10])
    result = anomaly("inspect", path, "--json")
    tally = json.loads(result.stdout)
    assert (tally["format"], tally["records"], tally["packets"], tally["bytes"]) == ("pcap", 2, 2, 176)
    assert (tally["first"], tally["last"]) == ("2023-11-14T22:13:20Z", "2023-11-14T22:13:21Z")
    assert sum(tally["skipped"].values()) == 1
    assert f"Warning: {path}" in result.stderr


def test_one_bad_input_does_not_hide_the_others(tmp_path, flooded):
    (tmp_path / "noise").write_bytes(bytes(range(256)))
    result = anomaly("inspect", tmp_path / "noise", flooded, exit_code=1)
    assert "noise" in result.stderr
    assert "format   pcap" in result.stdout
