import json

from anomaly.ingest.topics.message import Message
from anomaly.runtime.profile import Profile
from anomaly.runtime.service.step import Arrival, Step, decode_step, encode_step
from anomaly.runtime.service.step_runner import StepRunner
from anomaly.sinks.formats import encode_alert
from tests.support.service import replayed, traffic


def numbered_alerts(parts, batched):
    runner = StepRunner(Profile())
    steps = [Step([Arrival(0, Message(part))], [0], batched=batched) for part in parts] + [
        Step(then="finish")
    ]
    return [
        (number, json.loads(encode_alert(alert)))
        for number, step in enumerate(steps)
        for alert in runner.apply(decode_step(encode_step(step)))
    ]


def test_a_backlog_gives_the_same_alerts_in_later_steps_from_the_journal_too():
    parts = traffic(size=300)
    (prompt, _), (later, alerts) = (zip(*numbered_alerts(parts, how), strict=True) for how in (False, True))
    assert list(alerts) == replayed(parts)
    assert sum(later) > sum(prompt)
