"""The `anomaly` command in real processes of its own, and traffic with a known outcome."""

import json
import multiprocessing
import os
import signal
import sys
import time
import urllib.request
from contextlib import closing
from pathlib import Path
from urllib.error import HTTPError

import pytest
from prometheus_client.parser import text_string_to_metric_families

from anomaly.runtime.engine import Engine
from anomaly.runtime.profile import Profile
from anomaly.runtime.service.publisher import Publisher
from anomaly.sinks.formats import encode_alert
from tests.support.records import background, batches, merged, syn_flood

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(["tests.support.warm"])


def traffic(floods=2, size=1000):
    """Batches of five quiet minutes, and then a minute for each flood, each on a victim of its own."""
    attacks = [syn_flood(300 + 60 * k, 8, 600, f"10.9.{k}.9", seed=k) for k in range(floods)]
    return batches(merged(background(300 + 60 * floods, rate=40), *attacks), size)


def replayed(parts, **settings):
    engine = Engine(Profile(**settings))
    alerts = [alert for batch in parts for alert in engine.feed(batch)] + engine.finish()
    assert alerts, "the comparison would be empty"
    return [json.loads(encode_alert(alert)) for alert in alerts]


def publish(kafka, url, parts, **options):
    with closing(Publisher(kafka.topic(url), **options)) as publisher:
        send(publisher, parts)


def send(publisher, parts):
    for batch in parts:
        publisher.send(batch)
    publisher.flush()


def on_topic(kafka, url):
    return [json.loads(message.value) for message in kafka.read(url)]


def in_file(path):
    """Whole lines only, since a writer may be in the middle of one."""
    return [json.loads(line) for line in path.read_bytes().split(b"\n")[:-1]] if path.exists() else []


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return result


class Command:
    """`prepare` is a function of a module, which is called in the new process first."""

    def __init__(self, words, log, env=None, prepare=None):
        self._log = log
        log.touch()
        self.process = _FORKS.Process(
            target=_main, args=([str(word) for word in words], log, env or {}, prepare)
        )
        self.process.start()

    @property
    def output(self):
        return self._log.read_text()

    def events(self, name):
        lines = (json.loads(line) for line in self.output.split("\n")[:-1] if line.startswith("{"))
        return [line for line in lines if line.get("event") == name]

    def wait_until(self, condition):
        def holds():
            is_alive = self.process.is_alive()
            result = condition()
            assert result or is_alive, self.output
            return result

        return wait_for(holds)

    def wait_for(self, event):
        return self.wait_until(lambda: self.events(event))[0]

    def get(self, path):
        try:
            with urllib.request.urlopen(self.wait_for("listening")["url"] + path, timeout=30) as response:
                return response.status, response.read().decode()
        except HTTPError as error:
            return error.code, error.read().decode()

    def metric(self, name, **labels):
        """The sum of the samples that have these labels."""
        samples = (
            s for family in text_string_to_metric_families(self.get("/metrics")[1]) for s in family.samples
        )
        return sum(s.value for s in samples if s.name == name and labels.items() <= s.labels.items())

    def end(self, how=None, status=0):
        if how:
            os.kill(self.process.pid, how)
        self.process.join(150)
        assert self.process.exitcode == (-how if how == signal.SIGKILL else status), self.output
        assert "Traceback" not in self.output
        return self


def _main(words, log, env, prepare):
    from anomaly.cli.main import main

    os.chdir(log.parent)
    os.environ.update({name: str(value) for name, value in env.items()})
    with log.open("ab") as file:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(file.fileno(), stream.fileno())
    if prepare:
        prepare()
    main(words)


@pytest.fixture
def launch(tmp_path):
    """Starts the command in `tmp_path`. Whatever is still running at the end is killed."""
    started = []

    def start(*words, **options):
        listen = ["--listen", "127.0.0.1:0"] if words[0] == "run" else []
        log = Path(tmp_path, f"command-{len(started)}.log")
        started.append(Command([words[0], *listen, *words[1:]], log, **options))
        return started[-1]

    yield start
    for command in started:
        command.process.kill()
        command.process.join()
