import pandas as pd
import pytest

import anomaly
from tests.support.commands import messages_in, write_capture
from tests.support.records import background, merged, ns, syn_flood


def test_replay_gives_frames_and_feeds_sinks(tmp_path):
    traffic = merged(background(300), syn_flood(240, 10))
    result = anomaly.replay(
        write_capture(tmp_path / "c.pcap", traffic), alerts=tmp_path / "a", false_alarms="1/month"
    )
    assert result.verdict == "judged"
    (alert,) = result.alerts.itertuples()
    assert (alert.point, alert.type, alert.start) == (
        "to 10.9.9.9",
        "syn-flood",
        pd.Timestamp(ns(240), tz="UTC"),
    )
    assert alert.id == messages_in(tmp_path / "a")[0]["id"]
    assert result.rates.query("metric == 'packets'")["mean"].sum() == traffic.size
    assert set(result.talkers.direction) == {"to", "from"}


def test_a_short_input_gives_empty_frames_and_no_verdict(tmp_path):
    result = anomaly.replay([write_capture(tmp_path / "c.pcap", background(5))])
    assert (result.verdict, len(result.alerts)) == ("learning", 0)
    assert "summary" in result.alerts


def test_bad_input_and_settings_raise_one_kind_of_error(tmp_path):
    with pytest.raises(anomaly.AnomalyError, match=r"absent\.pcap"):
        anomaly.replay(tmp_path / "absent.pcap")
    with pytest.raises(anomaly.AnomalyError, match="slot"):
        anomaly.replay(tmp_path / "absent.pcap", slot="soon")
