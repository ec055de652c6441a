"""A real single-node Apache Kafka broker in KRaft mode, for trying things out and for tests.

Needs Java 17 and Maven, which resolves the jars once into .kafka/. It listens on loopback only.
"""

import argparse
import base64
import fcntl
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Mapping, Sequence
from pathlib import Path

VERSION = "4.1.1"
HOME = Path(__file__).resolve().parents[1] / ".kafka"
JARS = HOME / f"jars-{VERSION}"
HOST = "127.0.0.1"

_POM = f"""<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>local</groupId><artifactId>broker</artifactId><version>1</version>
  <dependencies>
    <dependency>
      <groupId>org.apache.kafka</groupId><artifactId>kafka_2.13</artifactId><version>{VERSION}</version>
    </dependency>
    <dependency>
      <groupId>org.slf4j</groupId><artifactId>slf4j-simple</artifactId><version>1.7.36</version>
    </dependency>
  </dependencies>
</project>
"""

# The quick compiler and the serial collector halve the start-up on a small machine.
_JAVA = ["java", "-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData"]
_JAVA += ["-Dorg.slf4j.simpleLogger.defaultLogLevel=warn", "-cp", f"{JARS}/*"]

_SINGLE_NODE = {
    "process.roles": "broker,controller",
    "node.id": 1,
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "PLAINTEXT",
    "offsets.topic.replication.factor": 1,
    "offsets.topic.num.partitions": 1,
    "transaction.state.log.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
    "transaction.state.log.num.partitions": 1,
    "share.coordinator.state.topic.replication.factor": 1,
    "share.coordinator.state.topic.min.isr": 1,
    "group.initial.rebalance.delay.ms": 0,
    "broker.heartbeat.interval.ms": 300,
    "broker.session.timeout.ms": 3000,  # a killed broker cannot register again until this has passed
    "log.cleaner.dedupe.buffer.size": 4 << 20,
    "num.network.threads": 2,
    "num.io.threads": 4,
}


class BrokerError(Exception):
    pass


def missing_programs() -> list[str]:
    return [name for name in ("java", *(() if JARS.is_dir() else ("mvn",))) if not shutil.which(name)]


def fetch_jars() -> None:
    if missing := missing_programs():
        raise BrokerError(f"Kafka needs Java 17 and Maven; not found: {', '.join(missing)}")
    HOME.mkdir(exist_ok=True)
    with (HOME / "fetch.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if JARS.is_dir():
            return
        print(f"Resolving Apache Kafka {VERSION} with Maven.", file=sys.stderr)
        with tempfile.TemporaryDirectory(dir=HOME) as project:
            Path(project, "pom.xml").write_text(_POM)
            _run(["mvn", "-B", "-q", "dependency:copy-dependencies", "-DoutputDirectory=jars"], Path(project))
            Path(project, "jars").rename(JARS)


def free_ports(count: int, kind: socket.SocketKind = socket.SOCK_STREAM) -> list[int]:
    sockets = [socket.socket(type=kind) for _ in range(count)]
    for each in sockets:
        each.bind((HOST, 0))
    ports = [each.getsockname()[1] for each in sockets]
    for each in sockets:
        each.close()
    return ports


class Broker:
    """`listeners` gives a port for each security protocol, PLAINTEXT among them. Data outlives a stop."""

    def __init__(
        self,
        folder: Path,
        listeners: Mapping[str, int],
        properties: Mapping[str, object] | None = None,
        format_options: Sequence[str] = (),
    ) -> None:
        self.folder = folder
        self.listeners = dict(listeners)
        self.address = f"{HOST}:{listeners['PLAINTEXT']}"
        self.process: subprocess.Popen[bytes] | None = None
        self._properties = dict(properties or {})
        self._format_options = list(format_options)

    def start(self, timeout_seconds: float = 120) -> None:
        fetch_jars()
        if is_listening(self.listeners["PLAINTEXT"]):
            raise BrokerError(f"something is already listening on {self.address}")
        properties = self._write_properties()
        if not (self.folder / "data" / "meta.properties").exists():
            cluster = base64.b64encode(uuid.uuid4().bytes, b"AB").decode().rstrip("=")
            options = ["--cluster-id", cluster, "--config", properties, *self._format_options]
            _run([*_JAVA, "kafka.tools.StorageTool", "format", *options], self.folder)
        log = self.folder / "broker.log"
        with log.open("wb") as output:
            self.process = subprocess.Popen(
                [*_JAVA, "kafka.Kafka", properties], stdout=output, stderr=subprocess.STDOUT
            )
        deadline = time.monotonic() + timeout_seconds
        while not all(map(is_listening, self.listeners.values())):
            if self.process.poll() is not None or time.monotonic() > deadline:
                self.stop(signal.SIGKILL)
                raise BrokerError(f"the broker did not start:\n{log.read_text()[-2000:]}")
            time.sleep(0.1)

    def stop(self, how: int = signal.SIGTERM) -> None:
        if self.process:
            self.process.send_signal(how)
            self.process.wait()
            self.process = None

    def _write_properties(self) -> str:
        (controller,) = free_ports(1)
        public = ",".join(f"{name}://{HOST}:{port}" for name, port in self.listeners.items())
        protocols = ["CONTROLLER:PLAINTEXT", *(f"{name}:{name}" for name in self.listeners)]
        properties = _SINGLE_NODE | {
            "listeners": f"{public},CONTROLLER://{HOST}:{controller}",
            "advertised.listeners": public,
            "listener.security.protocol.map": ",".join(protocols),
            "controller.quorum.voters": f"1@{HOST}:{controller}",
        }
        self.folder.mkdir(parents=True, exist_ok=True)
        properties |= {"log.dirs": self.folder.resolve() / "data"} | self._properties
        path = self.folder.resolve() / "server.properties"
        path.write_text("".join(f"{key}={_escaped(value)}\n" for key, value in properties.items()))
        return str(path)


def _escaped(value: object) -> str:
    """Java reads a properties file as Latin-1 with UTF-16 escapes."""
    units = memoryview(str(value).encode("utf-16")).cast("H")[1:]
    return "".join(
        chr(unit) if 32 <= unit < 127 and unit != ord("\\") else f"\\u{unit:04x}" for unit in units
    )


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0


def _run(command: list[str], folder: Path) -> None:
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise BrokerError(f"{command[0]} failed:\n{(done.stdout + done.stderr)[-2000:]}")


def _serve(broker: Broker) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        broker.start()
        assert broker.process
        print(f"Kafka {VERSION} is listening on {broker.address}. Ctrl-C stops it.", flush=True)
        broker.process.wait()
        raise BrokerError(f"the broker stopped; see {os.path.relpath(broker.folder / 'broker.log')}")
    except KeyboardInterrupt:
        pass
    finally:
        broker.stop()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fetch", action="store_true", help="only resolve the jars")
    parser.add_argument("--port", type=int, default=9092)
    parser.add_argument("--folder", type=Path, default=HOME / "broker", help="where topics are kept")
    arguments = parser.parse_args()
    try:
        if arguments.fetch:
            fetch_jars()
        else:
            _serve(Broker(arguments.folder, {"PLAINTEXT": arguments.port}))
    except BrokerError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
