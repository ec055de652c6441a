"""What any release stored opens whole in this one, and goes on judging by what it had learned."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path
from zipfile import ZipFile

import jsonschema
import pandas as pd
import pytest

from anomaly.alerts.formats.schema import generate_schema
from anomaly.core.state import encode
from anomaly.core.units import parse_time
from anomaly.ingest.topics.message import unpack
from anomaly.migrations import detector
from anomaly.runtime.cluster import wire
from anomaly.runtime.profile import Profile
from anomaly.runtime.service.step import decode_step
from tests.ingest.exports.test_collector import collector_on, rows_of
from tests.support import exports as x
from tests.support import stored as plan
from tests.support.cluster import Rig, dealt
from tests.support.commands import anomaly, messages_in
from tests.support.console import client_of, entry_of
from tests.support.engine import opened
from tests.support.records import SECOND, batches, ns

# Judging resumes at KILLED, with the first flood under way. The second comes in the third slot from there.
SECOND_FLOOD = plan.KILLED + 2
FLOODS = plan.FIRST_FLOOD | {plan.SECOND_VICTIM: (SECOND_FLOOD, plan.FLOOD_END)}


@pytest.fixture(params=sorted(Path(__file__).with_name("stored").iterdir()), ids=lambda path: path.name)
def stored(request, tmp_path):
    return Path(shutil.copytree(request.param, tmp_path / "stored"))


def minute_of(time):
    return (parse_time(time) - ns(plan.MIDNIGHT)) // (60 * SECOND)


def flow_log(folder, floods=FLOODS):
    rows, path = plan.traffic(plan.KILLED, plan.END, floods), folder / "flows.csv"
    ends = {
        f"{end}_addr": [".".join(map(str, low.to_bytes(8)[4:])) for low in column.tolist()]
        for end, column in (("src", rows.src_low), ("dst", rows.dst_low))
    }
    names = "src_port", "dst_port", "protocol", "tcp_flags", "packets", "bytes"
    columns = {name: getattr(rows, name) for name in names}
    pd.DataFrame({"start": rows.start_ns // SECOND} | ends | columns).to_csv(path, index=False)
    return path


def every_surge(folder):
    """These floods are ordinary connections, which only what was learned can tell from the daily rise."""
    (folder / "profile.toml").write_text('alerts.transfers = "all"')
    return "--config", folder / "profile.toml"


def from_reference(stored):
    log, out = flow_log(stored, FLOODS | {plan.FIRST_VICTIM: (0, 0)}), stored / "new.jsonl"
    anomaly("replay", log, "--reference", stored / "normal.ref", "--alerts", out, *every_surge(stored))
    return messages_in(out)


def run_service(stored, exit_code=0):
    words = "--state", stored / "state", "--alerts", stored / "new.jsonl", "--slot", "1m", "--listen", "off"
    return anomaly("run", "--from", flow_log(stored), *words, *every_surge(stored), exit_code=exit_code)


def from_state_folder(stored):
    run_service(stored)
    return messages_in(stored / "new.jsonl")


def from_cluster(stored):
    parts = batches(plan.traffic(plan.KILLED, plan.END, FLOODS), 5000, "flows")
    rig = Rig(Profile(slot=60, alerts={"transfers": "all"}), parts[0], 1, 2)
    with ZipFile(stored / "cluster.zip") as archive:
        rig.partitions[0].restore(wire.decode(archive.read("partition")))
        for name in archive.namelist():
            match name.split("/"):
                case "store", stage, key:
                    rig._stores[int(stage)][key] = archive.read(name)
                case "queue", stage, key:
                    rig._queues[int(stage)].append((int(key.split("-")[1]), archive.read(name)))
    rig.restart(rig.profile)
    return rig.run(dealt(parts, 1))


def catches_the_flood(messages):
    raised = [(alert["point"], minute_of(alert["start"])) for alert in opened(messages)]
    return (f"to {plan.SECOND_VICTIM}", SECOND_FLOOD) in raised


def flags_the_daily_rise(messages):
    return any(minute_of(alert["detected_at"]) > plan.FLOOD_END for alert in messages)


def forget(monkeypatch, *keys):
    migrate = detector.from_version_1
    monkeypatch.setattr(
        detector, "from_version_1", lambda state: migrate(state | {key: state[key] * 0 for key in keys})
    )


@pytest.mark.parametrize("go_on", [from_reference, from_state_folder, from_cluster])
class TestWhatWasLearned:
    def test_a_flood_in_the_third_slot_is_caught_and_the_daily_rise_is_not(self, stored, go_on):
        messages = go_on(stored)
        assert catches_the_flood(messages)
        assert not flags_the_daily_rise(messages)

    def test_the_flood_is_missed_without_it(self, stored, go_on, monkeypatch):
        forget(monkeypatch, "series", "weeks")
        assert not catches_the_flood(go_on(stored))

    def test_the_daily_rise_is_flagged_without_the_seasons(self, stored, go_on, monkeypatch):
        forget(monkeypatch, "weeks")
        assert flags_the_daily_rise(go_on(stored))


@pytest.mark.parametrize("go_on", [from_state_folder, from_cluster])
def test_an_open_alert_is_carried_to_its_end(stored, go_on):
    first = messages_in(stored / "alerts.jsonl")[0]
    own = [alert for alert in go_on(stored) if alert["point"] == first["point"]]
    assert {alert["id"] for alert in own} == {first["id"]}
    assert (own[-1]["close_reason"], minute_of(own[-1]["end"])) == ("recovered", plan.FLOOD_END)
    # Only the service had not yet delivered the opening message, which waits in its outbox.
    assert len(opened(own)) == (go_on is from_state_folder)


def later_checkpoint(folder):
    max(folder.glob("checkpoint-*")).write_bytes(encode({}, "checkpoint", 99))


def later_journal(folder):
    step = encode({}, "journal step", 99)
    with max(folder.glob("journal-*")).open("ab") as journal:
        journal.write(len(step).to_bytes(8, "little") + step)


def later_outbox(folder):
    with closing(sqlite3.connect(folder / "outbox.sqlite")) as sql:
        sql.executescript("PRAGMA journal_mode = WAL; PRAGMA user_version = 99")


@pytest.mark.parametrize("write", [later_checkpoint, later_journal, later_outbox])
def test_a_later_format_is_refused_and_left_untouched(stored, write):
    write(stored / "state")
    name = write.__name__.removeprefix("later_")
    kept = [path for kind in ("checkpoint", "journal", name) for path in (stored / "state").glob(f"{kind}*")]
    before = [path.read_bytes() for path in kept]
    said = run_service(stored, exit_code=1).output
    assert f"state/{name}" in said and "has format 99" in said
    assert [path.read_bytes() for path in kept] == before


def test_a_collector_keeps_its_templates_rates_and_held_records(stored, monkeypatch):
    for patience in ("netflow.TEMPLATE_WAIT_NS", "exporters.IDLE_NS"):  # the sample is old
        monkeypatch.setattr(f"anomaly.ingest.exports.{patience}", 1 << 60)
    collector = collector_on()
    collector.restore(decode_step((stored / "collector-step.bin").read_bytes()).position["listener"])
    with collector:
        x.send(collector, x.v9(x.data(x.PLAIN), x.template({x.PACKETS: 3, x.BYTES: 4}, number=400)))
        assert sorted(rows_of(collector.drain()).bytes.tolist()) == [40, 10_000, 10_000]


def test_a_record_batch_keeps_every_column(stored):
    rows = unpack((stored / "batch.bin").read_bytes()).batch.rows
    assert [column.tolist() for column in rows] == [column.tolist() for column in plan.RECORD]


def test_alert_messages_meet_the_schema(stored):
    for message in messages_in(stored / "alerts.jsonl"):
        jsonschema.validate(message, generate_schema())


def test_a_store_keeps_its_alerts_triage_and_silences(stored):
    client = client_of(stored / "alerts.db")
    first, second = (entry_of(client, alert["id"]) for alert in opened(messages_in(stored / "alerts.jsonl")))
    assert (first["triage"], first["assignee"]) == ("acknowledged", "night shift")
    assert "asked the provider to filter" in client.get(f"/alerts/{first['alert']['id']}").text
    (rule,) = client.get("/api/v1/silences").json()
    assert (second["silence"], rule["point"], rule["reason"]) == (rule["id"], "to 10.2.0.5", "load test")
    assert second["triage"] == "silenced"
