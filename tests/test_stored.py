"""What any release stored opens whole in this one."""

import shutil
from contextlib import closing
from pathlib import Path

import jsonschema
import pytest

from anomaly.alerts.formats.schema import generate_schema
from anomaly.core.units import parse_time
from anomaly.ingest.topics.message import unpack
from anomaly.runtime.profile import Profile
from anomaly.runtime.service.folder import StateFolder
from anomaly.runtime.service.step_runner import StepRunner
from tests.support.commands import messages_in
from tests.support.console import client_of
from tests.support.engine import opened, run
from tests.support.records import background, batches, merged, ns, syn_flood
from tests.support.stored import RECORD, STOP_SECOND, step_between


@pytest.fixture(params=sorted(Path(__file__).with_name("stored").iterdir()), ids=lambda path: path.name)
def stored(request, tmp_path):
    return Path(shutil.copytree(request.param, tmp_path / "stored"))


def test_a_reference_judges_from_the_first_slots(stored):
    traffic = merged(background(30, rate=40, hosts=2, start=900), syn_flood(905, 5, rate=400))
    (alert,) = opened(run(batches(traffic), stored / "normal.ref")[1])
    assert (alert["point"], parse_time(alert["detected_at"])) == ("to 10.9.9.9", ns(906))


def test_a_state_folder_carries_its_open_alert_to_the_end(stored):
    runner = StepRunner(Profile())
    with closing(StateFolder(stored / "state")) as folder:
        folder.load_checkpoint(runner.restore)
        for step in folder.journalled_steps():
            runner.apply(step)
    assert runner.position == {"second": STOP_SECOND}
    last, expected = (
        runner.apply(step_between(STOP_SECOND, 300))[-1],
        messages_in(stored / "alerts.jsonl")[-1],
    )
    assert [last[key] for key in ("id", "end", "close_reason")] == [
        expected["id"],
        expected["end"],
        "recovered",
    ]


def test_a_record_batch_keeps_every_column(stored):
    rows = unpack((stored / "batch.bin").read_bytes()).batch.rows
    assert [column.tolist() for column in rows] == [column.tolist() for column in RECORD]


def test_alert_messages_meet_the_schema(stored):
    for message in messages_in(stored / "alerts.jsonl"):
        jsonschema.validate(message, generate_schema())


def test_the_console_shows_a_stores_alert(stored):
    last = messages_in(stored / "alerts.jsonl")[-1]
    assert "SYN flood against 10.9.9.9" in client_of(stored / "alerts.db").get(f"/alerts/{last['id']}").text
