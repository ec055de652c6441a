import os

import pytest

from anomaly.core import state
from anomaly.core.errors import AnomalyError
from anomaly.runtime.service.checkpoints import Checkpoints
from anomaly.runtime.service.folder import StateFolder
from anomaly.runtime.service.step import Step


def recovered(path):
    """The folder, and the numbers of the steps that it knows of, from its checkpoint and its journals."""
    folder, seen = StateFolder(path), []
    folder.load_checkpoint(lambda saved: seen.extend(saved["seen"]))
    seen += [step.position["number"] for step in folder.journalled_steps()]
    folder.begin_journal()
    return folder, seen


def run(path, steps, checkpoints=()):
    folder, seen = recovered(path)
    for number in range(len(seen), steps):
        folder.append(Step(position={"number": number}), sync=False)
        seen.append(number)
        if len(seen) in checkpoints:
            folder.begin_journal()
            folder.write_checkpoint(folder.steps, {"seen": seen})
    folder.close()


def known(path):
    folder, seen = recovered(path)
    folder.close()
    return seen


def test_only_two_checkpoints_and_their_journals_are_kept(tmp_path):
    run(tmp_path, 10, checkpoints=(2, 4, 6, 8))
    names = sorted(name.replace("0", "") for name in os.listdir(tmp_path))
    assert names == ["checkpoint-6", "checkpoint-8", "journal-6", "journal-8", "lock"]
    assert known(tmp_path) == list(range(10))


@pytest.mark.parametrize("checkpoints", [(4,), (2, 4, 6)])
@pytest.mark.parametrize("damage", [b"", b"rubbish" * 99])
def test_a_damaged_checkpoint_loses_no_step(tmp_path, caplog, checkpoints, damage):
    run(tmp_path, 8, checkpoints)
    max(tmp_path.glob("checkpoint-*")).write_bytes(damage)
    assert known(tmp_path) == list(range(8))
    assert "falling back to the checkpoint before it" in caplog.text


def test_a_journal_cut_anywhere_gives_its_whole_steps_and_can_be_carried_on(tmp_path, caplog):
    run(tmp_path / "whole", 3)
    data = next((tmp_path / "whole").glob("journal-*")).read_bytes()
    counts = []
    for size in range(0, len(data), 13):
        folder = tmp_path / str(size)
        folder.mkdir()
        (folder / f"journal-{0:012}").write_bytes(data[:size])
        counts.append(len(known(folder)))
        run(folder, 5)
        assert known(folder) == list(range(5))
    assert (sorted(counts), set(counts), caplog.text) == (counts, {0, 1, 2}, "")


def test_what_follows_a_damaged_journal_is_never_mixed_in(tmp_path):
    run(tmp_path, 8, (2, 5))
    for path in (tmp_path / f"checkpoint-{5:012}", tmp_path / f"journal-{2:012}"):
        path.write_bytes(path.read_bytes()[:-5] + b"wrong")
    assert known(tmp_path) == [0, 1, 2, 3]
    run(tmp_path, 5)
    assert known(tmp_path) == [0, 1, 2, 3, 4]


def test_it_never_starts_afresh_in_silence(tmp_path):
    run(tmp_path, 8, (2, 4, 6))
    for path in tmp_path.glob("checkpoint-*"):
        path.write_bytes(b"")
    with pytest.raises(AnomalyError, match="every checkpoint is damaged"):
        known(tmp_path)


def test_a_checkpoint_of_a_later_release_is_not_taken_for_damage(tmp_path):
    run(tmp_path, 4, (2, 4))
    max(tmp_path.glob("checkpoint-*")).write_bytes(state.encode({}, "checkpoint", 99))
    with pytest.raises(AnomalyError, match="has format 99"):
        known(tmp_path)


def test_a_damaged_outbox_is_set_aside(tmp_path, caplog):
    (tmp_path / "outbox.sqlite").write_bytes(b"rubbish" * 999)
    StateFolder(tmp_path).open_outbox().close()
    assert "starting a new outbox" in caplog.text
    assert (tmp_path / "outbox.sqlite.damaged").read_bytes() == b"rubbish" * 999


def test_checkpoints_are_paced_by_their_cost_and_untouched_by_later_steps(tmp_path):
    folder, seen = recovered(tmp_path)
    checkpoints = Checkpoints(folder, every_seconds=1e-9)
    assert not checkpoints.is_due()
    folder.append(Step(), sync=False)
    assert checkpoints.is_due()
    checkpoints.begin(lambda: {"seen": seen})
    seen.append("later")
    checkpoints.wait()
    folder.append(Step(position={"number": 1}), sync=False)
    checkpoints.cost_seconds = 100
    assert not checkpoints.is_due()
    folder.close()
    assert known(tmp_path) == [1]
