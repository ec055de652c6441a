from contextlib import closing

from anomaly.sinks.outbox import Outbox, OutboxMessage

A, B, C = (OutboxMessage(key, key.encode()) for key in "abc")


def test_messages_wait_in_order_for_each_sink_across_a_restart(tmp_path):
    with closing(Outbox(tmp_path / "outbox")) as outbox:
        outbox.enrol("alerts", ["quick", "slow"])
        outbox.enrol("dead letters", ["dead"])
        outbox.add("alerts", 0, [B, A])
        outbox.add("dead letters", 0, [C])
        outbox.acknowledge("quick", A)
    with closing(Outbox(tmp_path / "outbox")) as outbox:
        outbox.enrol("alerts", ["quick", "slow"])
        assert [outbox.pending(sink, 9) for sink in ("quick", "slow", "dead")] == [[], [B, A], [C]]


def test_a_message_is_remembered_for_as_long_as_its_step_could_be_made_again():
    with closing(Outbox(None)) as outbox:
        outbox.enrol("alerts", ["sink"])
        outbox.add("alerts", 5, [A, B])
        outbox.acknowledge("sink", A)
        outbox.forget(before_step=5)
        outbox.add("alerts", 5, [A, B])
        assert outbox.pending("sink", 9) == [B]
        outbox.forget(before_step=6)
        outbox.add("alerts", 6, [A])
        assert outbox.pending("sink", 9) == [B, A]


def test_an_added_sink_begins_now_and_a_replacement_takes_over():
    with closing(Outbox(None)) as outbox:
        outbox.enrol("alerts", ["mistyped"])
        outbox.add("alerts", 0, [A])
        outbox.enrol("alerts", ["mistyped", "added"])
        outbox.enrol("alerts", ["mended", "added"])
        assert (outbox.waiting("added"), outbox.waiting("mended")) == (0, 1)
