"""Random kills of the service, of cluster workers and of the broker. The alerts must be those of a replay."""

import argparse
import json
import random
import signal
import subprocess
import tempfile
import time
from collections import Counter
from contextlib import closing
from pathlib import Path

from anomaly.runtime.service.publisher import Publisher
from benchmarks.measure import ANOMALY, print_table
from tests.support.kafka import Kafka
from tests.support.service import on_topic, replayed, send, traffic

_BROKER_SHARE = 0.05  # of the kills


class Soak:
    """A service and two workers read one topic."""

    def __init__(self, broker: Kafka, folder: Path) -> None:
        self.source, self.sinks = broker.url(3), {"service": broker.url(1), "cluster": broker.url(1)}
        self._folder, self._processes = folder, dict[str, "subprocess.Popen[bytes]"]()

    def restart(self, name: str) -> None:
        if process := self._processes.get(name):
            process.kill()
            process.wait()
        kind, file = "service" if name == "service" else "cluster", self._folder / f"{name}.toml"
        file.write_text(
            f'state = "{self._folder / name}"\nsinks = [{{ to = "{self.sinks[kind]}" }}]\n'
            f'source = {{ from = "{self.source}", silent_after = "1h", idle_after = "1h" }}\n'
            + 'cluster = { session_timeout = "6s" }'
            * (kind == "cluster")
        )
        with file.with_suffix(".log").open("a") as log:
            words = ["run", str(file), "--listen", "off", *["--cluster"] * (kind == "cluster")]
            self._processes[name] = subprocess.Popen([*ANOMALY, *words], stderr=log)

    def revive(self) -> int:
        """As systemd would; a process that starts while the broker is down exits."""
        ended = [name for name, process in self._processes.items() if process.poll() is not None]
        for name in ended:
            self.restart(name)
        return len(ended)

    def close(self) -> None:
        for process in self._processes.values():
            process.kill()
            process.wait()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="20 kills instead of 200")
    kills = 20 if parser.parse_args().quick else 200
    draw, names, counts = random.Random(1), ("service", "worker-1", "worker-2"), Counter[str]()
    parts = traffic(floods=kills // 5, size=200)
    expected = [alert for alert in replayed(parts) if alert["close_reason"] != "end-of-input"]
    with tempfile.TemporaryDirectory() as folder:
        (broker := Kafka(Path(folder, "kafka"))).start()
        try:
            with (
                closing(soak := Soak(broker, Path(folder))),
                closing(Publisher(broker.topic(soak.source))) as publisher,
            ):
                for name in names:
                    soak.restart(name)
                for turn in range(kills):
                    send(publisher, parts[turn * len(parts) // kills : (turn + 1) * len(parts) // kills])
                    time.sleep(draw.expovariate(0.5))
                    counts[victim := "broker" if draw.random() < _BROKER_SHARE else draw.choice(names)] += 1
                    if victim == "broker":
                        broker.stop(signal.SIGKILL)
                        broker.start()
                    else:
                        soak.restart(victim)
                    counts["exits"] += soak.revive()
                deadline = time.monotonic() + 180
                while True:
                    found = {kind: _of_traffic(on_topic(broker, url)) for kind, url in soak.sinks.items()}
                    if min(map(len, found.values())) >= len(expected) or time.monotonic() > deadline:
                        break
                    counts["exits"] += soak.revive()
                    time.sleep(2)
        finally:
            broker.stop()
    rows = [[kind, len(each), len(expected), each == expected] for kind, each in found.items()]
    print_table(json.dumps(counts), ["mode", "messages", "in a replay", "the same"], rows)
    raise SystemExit(not all(row[-1] for row in rows))


def _of_traffic(alerts: list[dict]) -> list[dict]:  # type: ignore[type-arg]
    """A broker that is down raises alerts of its own."""
    return [alert for alert in alerts if alert["evidence"]["type"] not in ("silence", "data-loss")]


if __name__ == "__main__":
    main()
