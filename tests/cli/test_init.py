import tomllib

from tests.support.commands import anomaly


def test_the_pipeline_is_valid_and_never_replaced(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    words = "init", "--inside", "192.0.2.0/24", "--alerts", 'a "b".jsonl'
    assert "anomaly run pipeline.toml" in anomaly(*words).output
    anomaly("check", "pipeline.toml")
    written = (tmp_path / "pipeline.toml").read_text()
    assert 'a "b".jsonl' in [sink["to"] for sink in tomllib.loads(written)["sinks"]]
    anomaly("init", exit_code=1)
    assert (tmp_path / "pipeline.toml").read_text() == written
