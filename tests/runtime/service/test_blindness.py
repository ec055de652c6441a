"""The service says when it cannot see, and sees through wrong clocks and slow exporters."""

import json
import signal
import socket
import time
from datetime import UTC, datetime
from pathlib import Path

from tests.support.commands import anomaly, write_capture
from tests.support.programs import free_port, output_of
from tests.support.records import EPOCH, background, batches, merged, syn_flood
from tests.support.router import exporting
from tests.support.service import in_file, publish
from tests.support.webhook import receiver


def collector(launch, tmp_path, *ports, more=""):
    places = json.dumps([f"udp://127.0.0.1:{port}" for port in ports])
    (tmp_path / "p.toml").write_text(
        f'state = "s"\nsource = {{ from = {places}, silent_after = "2s" }}\n{more}'
    )
    service = launch("run", "p.toml", "--alerts", "alerts.jsonl", "--alerts", "alerts.db")
    service.wait_for("started")
    return service


def told(tmp_path, kind, status="open"):
    alerts = in_file(tmp_path / "alerts.jsonl")
    return [each for each in alerts if (each["evidence"]["type"], each["status"]) == (kind, status)]


def test_a_silent_exporter_and_a_silent_source_each_alert_until_they_are_back(launch, tmp_path):
    one, other = (free_port(socket.SOCK_DGRAM) for _ in range(2))
    service = collector(launch, tmp_path, one, other)
    with exporting(one) as first, exporting(other, "127.0.0.2") as second:
        service.wait_until(lambda: service.metric("anomaly_records_total") > 300)
        assert service.get("/readyz")[0] == 200
        second.is_silent = True
        (alert,) = service.wait_until(lambda: told(tmp_path, "silence"))
        assert (alert["kind"], alert["point"]) == ("drop", "exporter 127.0.0.2")
        service.wait_until(lambda: service.get("/readyz")[0] == 503)
        second.is_silent = False
        assert service.wait_until(lambda: told(tmp_path, "silence", "closed"))[0]["id"] == alert["id"]

        first.is_silent = second.is_silent = True
        service.wait_until(lambda: len(told(tmp_path, "silence")) == 2)
        assert "udp://" in told(tmp_path, "silence")[1]["point"]
        first.is_silent = second.is_silent = False
        service.wait_until(lambda: len(told(tmp_path, "silence", "closed")) == 2)
        service.wait_until(lambda: service.get("/readyz")[0] == 200)
        service.end(signal.SIGTERM)
    assert not told(tmp_path, "outage")


def test_undecodable_input_is_an_alert(launch, tmp_path):
    service = collector(launch, tmp_path, port := free_port(socket.SOCK_DGRAM))
    with exporting(port) as router:

        def is_told():
            for _ in range(5):
                router.socket.sendto(b"not a flow export", ("127.0.0.1", port))
            return told(tmp_path, "data-loss")

        assert "not judged" in service.wait_until(is_told)[0]["summary"]
        service.wait_until(lambda: service.get("/readyz")[0] == 503)
        service.wait_until(lambda: told(tmp_path, "data-loss", "closed"))


def test_a_flood_is_told_while_its_slot_is_open_though_another_clock_is_wrong(launch, tmp_path):
    service = collector(launch, tmp_path, port := free_port(socket.SOCK_DGRAM))
    with exporting(port) as router, exporting(port, "127.0.0.2") as wrong:
        wrong.ahead_seconds = 1200
        service.wait_until(lambda: service.metric("anomaly_records_total") > 100)
        router.floods = True
        (alert,) = service.wait_until(lambda: told(tmp_path, "reflection"))
        assert service.metric("anomaly_slots_total") == 0
    assert datetime.fromisoformat(alert["detected_at"]).timestamp() < time.time() + 60


def test_records_from_the_future_do_not_make_the_rest_late(launch, kafka, tmp_path):
    url, now = kafka.url(1), time.time()

    def flows(*parts):
        rows = merged(*parts)
        since_ns = int(now - 420) * 10**9 - int(background(1).start_ns[0])
        return [
            json.dumps(
                {"time": (int(at) + since_ns) / 1e9, "src_addr": f"198.18.{k % 250}.{k % 199}"} | each
            ).encode()
            for k, (at, syns) in enumerate(
                zip(rows.start_ns, rows.dst_low == syn_flood(0, 1).dst_low[0], strict=True)
            )
            for each in [
                {
                    "dst_addr": "10.9.9.9" if syns else "10.0.0.2",
                    "proto": 6,
                    "dst_port": 80,
                    "src_port": 1024 + k % 60000,
                }
                | {"tcp_flags": 2 if syns else 27, "packets": 1 if syns else 9, "bytes": 60 if syns else 5000}
            ]
        ]

    kafka.write(url, flows(background(200, rate=10)) + flows(background(4, rate=10, start=1620)))
    kafka.write(url, flows(background(200, rate=10, start=200), syn_flood(300, 10, 800)))
    service = launch("run", "--from", url, "--alerts", "alerts.jsonl", "--until-idle", "3s").end()
    assert [each["address"] for each in told(tmp_path, "syn-flood")] == ["10.9.9.9"], service.output


def test_a_stored_clock_from_the_future_is_rewound(launch, kafka, tmp_path):
    url, now = kafka.url(1), int(time.time()) - EPOCH
    run = "run", "--from", url, "--alerts", "alerts.jsonl", "--state", "s", "--until-idle", "1s"
    publish(kafka, url, batches(background(200, rate=40, start=now + 7200), 1000))
    assert launch(*run, prepare=clock_three_hours_ahead).end().events("summary")[0]["verdict"] == "judged"
    publish(kafka, url, batches(merged(background(60, 40, start=now - 60), syn_flood(now - 30, 8)), 1000))
    service = launch(*run).end()
    assert len(service.events("clock-rewound")) == 1
    assert [each["address"] for each in told(tmp_path, "syn-flood")] == ["10.9.9.9"], service.output


def clock_three_hours_ahead():
    right = time.time_ns
    time.time_ns = lambda: right() + 3 * 3600 * 10**9


def test_suricata_is_waited_for_as_long_as_it_holds_flows(launch, kafka, tmp_path):
    def stamp(seconds):
        return datetime.fromtimestamp(1_700_000_000 + seconds, UTC).strftime("%Y-%m-%dT%H:%M:%S.%f+0000")

    def event(at, held, protocol, src, dst, src_port, packets):
        counts = {"pkts_toserver": packets, "bytes_toserver": 1400 * packets, "pkts_toclient": 0}
        ends = {"src_ip": src, "dest_ip": dst, "src_port": src_port, "dest_port": 7777, "proto": protocol}
        flow = counts | {"bytes_toclient": 0, "start": stamp(at), "end": stamp(at + 0.1)}
        return at + held, {"timestamp": stamp(at + held), "event_type": "flow", "flow": flow} | ends

    events = [
        event(k / 4, (5, 300, 600)[k % 3], ("TCP", "UDP", "TCP")[k % 3], "10.0.0.1", "10.0.0.2", 2000 + k, 3)
        for k in range(8000)
    ]
    events += [
        event(1500 + k / 50, 300, "UDP", f"198.18.{k % 200}.1", "10.9.9.9", 53, 200) for k in range(900)
    ]
    kafka.write(
        url := kafka.url(1), [json.dumps(each).encode() for _, each in sorted(events, key=lambda e: e[0])]
    )
    service = launch("run", "--from", url, "--alerts", "alerts.jsonl", "--until-idle", "3s").end()
    assert [each["address"] for each in told(tmp_path, "reflection")] == ["10.9.9.9"], service.output


def test_a_new_exclusion_is_no_outage(launch, kafka, tmp_path):
    url = kafka.url(1)
    run = "run", "--from", url, "--alerts", "alerts.jsonl", "--state", "s", "--until-idle", "2s"
    publish(kafka, url, batches(background(400, rate=400), 5000))
    launch(*run).end()
    (tmp_path / "less.toml").write_text("[[exclude]]\nport = 443\n")
    publish(kafka, url, batches(merged(background(100, rate=400, start=400), syn_flood(400, 100, 2)), 5000))
    assert "exclu" in launch(*run, "--config", "less.toml").end().output
    assert [each["summary"] for each in in_file(tmp_path / "alerts.jsonl") if each["kind"] == "drop"] == []


def test_a_webhook_that_refuses_everything_is_down_and_loses_nothing(launch, tmp_path):
    with receiver() as hook:
        hook.status = 400
        port = free_port(socket.SOCK_DGRAM)
        service = collector(launch, tmp_path, port)
        service.end(signal.SIGTERM)
        service = launch("run", "p.toml", "--alerts", "alerts.jsonl", "--alerts", hook.url)
        with exporting(port) as router:
            router.floods = True
            alert = service.wait_until(lambda: told(tmp_path, "reflection"))[0]
            assert "400" in service.wait_for("sink-failed")["message"]
            service.wait_until(lambda: service.get("/readyz")[0] == 503)
            hook.status = 200
            service.wait_until(lambda: alert in hook.taken)


def test_what_looks_like_a_url_is_not_taken_for_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_capture(Path("c.pcap"), background(2))
    result = anomaly("replay", "c.pcap", "--alerts", "mailto:soc@example.org", exit_code=1)
    assert "notify+" in result.output
    assert [path.name for path in tmp_path.iterdir()] == ["c.pcap"]


def test_the_paging_rules_fire_on_a_loss_and_not_on_other_events(tmp_path):
    rules = Path(__file__).parents[3] / "pipelines/prometheus-rules.yml"

    def case(name, series, values, fires):
        steady = {"series": 'anomaly_records_total{job="anomaly"}', "values": "0+100x20"}
        count = {"expr": f'count(ALERTS{{alertname="{name}", alertstate="firing"}})', "eval_time": "15m"}
        return {
            "interval": "1m",
            "input_series": [steady, {"series": series, "values": values}],
            "promql_expr_test": [count | {"exp_samples": [{"labels": "{}", "value": 1}] * fires}],
        }

    cases = [
        case("AnomalyDown", 'up{job="anomaly"}', "1x5 0x15", True),
        case("AnomalyDown", 'up{job="anomaly"}', "1x20", False),
        case(
            "AnomalyLosingRecords", 'anomaly_dropped_total{job="anomaly", cause="late"}', "0x9 500x10", True
        ),
        case("AnomalyLosingRecords", 'anomaly_ignored_total{job="anomaly", cause="dns"}', "0+900x20", False),
    ]
    (tmp_path / "t.yml").write_text(json.dumps({"rule_files": [str(rules)], "tests": cases}))
    assert "SUCCESS" in output_of("promtool", "test", "rules", tmp_path / "t.yml")
