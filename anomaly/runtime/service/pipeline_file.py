"""Reading a pipeline from a file, and finding what would go wrong before anything starts."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from anomaly.core import kafka
from anomaly.core.errors import AnomalyError
from anomaly.core.kafka import Topic
from anomaly.core.secret import Secret
from anomaly.enrichment.directory import directory_for
from anomaly.ingest.topics.readers import chosen_client
from anomaly.runtime.profile import load_profile
from anomaly.runtime.service.mitigating import check_mitigation
from anomaly.runtime.service.pipeline import Pipeline
from anomaly.runtime.toml_file import TomlFile
from anomaly.sinks.base import Target

_BESIDE_THE_FILE = {"reference", "ca_file", "cert_file", "key_file", "file"}


def load_pipeline(file: TomlFile, overrides: dict[str, Any] | None = None) -> Pipeline:
    """Profiles, references, certificates and secrets are found from the file's folder; data, from ours."""
    values = _anchored(file.values, file.path.parent)
    if isinstance(path := values.get("profile"), str):
        try:
            values["profile"] = load_profile(file.path.parent / path)
        except AnomalyError as error:
            raise AnomalyError(f"{file.where(('profile',))}: profile: {error}") from None
    pipeline = file.validate(Pipeline, overridden(values, overrides or {}))
    return pipeline.model_copy(update={"profile": pipeline.profile.beside(file.path.parent)})


def overridden(values: dict[str, Any], overrides: dict[str, Any]) -> dict[str, Any]:
    """Tables are merged, and None changes nothing.

    >>> overridden({"source": {"from": "a", "start": "b"}}, {"source": {"from": "c"}, "state": None})
    {'source': {'from': 'c', 'start': 'b'}}
    """
    merged = dict(values)
    for key, value in overrides.items():
        if isinstance(value, dict):
            if isinstance(table := merged.get(key, {}), dict):
                merged[key] = overridden(table, value)
        elif value is not None:
            merged[key] = value
    return merged


def check_surroundings(pipeline: Pipeline, file: TomlFile | None = None, connect: bool = False) -> None:
    """Files, folders and secrets on this machine; with `connect`, also the brokers. Nothing is written."""
    mistakes: dict[str, str] = {}

    @contextmanager
    def at(*place: str | int) -> Iterator[None]:
        try:
            yield
        except AnomalyError as error:
            mistakes.setdefault(str(error), f"{file.where(place)}: {error}" if file else str(error))

    source, taken = pipeline.source, set()
    if source.kind == "kafka":
        with at("source", "client"):
            chosen_client(source.client)
        with at("kafka") if pipeline.kafka else at("source", "from"):
            taken.add(str(pipeline.topic))
            _check_login(pipeline.topic, connect, "READ")
    for path in [Path(place) for place in source.places if source.kind == "files" and place != "-"]:
        with at("source", "from"):
            taken.add(str(path.resolve()))
            _check_exists(path)
    with at("profile"):
        directory_for(pipeline.profile.enrich)
    if pipeline.mitigation:
        with at("mitigation"):
            check_mitigation(pipeline, connect)
    if pipeline.reference:
        with at("reference"):
            _check_exists(pipeline.reference)
    if pipeline.state:
        with at("state"):
            _check_folder(pipeline.state)
    if pipeline.history:
        with at("history"):
            _check_folder(pipeline.history.folder, "history")
    for index, sink in enumerate(pipeline.sinks):
        with at("sinks", index, "to"):
            _check_target(sink.target(pipeline.kafka), taken, connect)
        for key, secret in (
            ("authorization", sink.authorization),
            *(("headers", v) for v in sink.headers.values()),
        ):
            with at("sinks", index, key):
                if isinstance(secret, Secret):
                    secret.reveal()
    if mistakes:
        raise AnomalyError("\n".join(mistakes.values()))


def _check_target(target: Target, taken: set[str], connect: bool) -> None:
    if target.identity in taken:
        raise AnomalyError(f"{target} is also the source or another sink")
    taken.add(target.identity)
    if target.kind == "kafka":
        _check_login(target.topic, connect, "WRITE")
    if path := target.path:
        if not path.parent.is_dir():
            raise AnomalyError(f"{path}: the folder {path.parent} does not exist")
        if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
            raise AnomalyError(f"{path}: cannot be written")


def _check_login(topic: Topic, connect: bool, operation: str) -> None:
    topic.python_config()  # reads the certificates and the secrets
    if connect:
        kafka.check_rights(topic, operation)


def _check_exists(path: Path) -> None:
    if not path.exists():
        raise AnomalyError(f"{path}: no such file or folder")


def _check_folder(path: Path, kind: str = "state") -> None:
    nearest = next(each for each in (path, *path.resolve().parents) if each.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise AnomalyError(f"{path}: cannot be the {kind} folder, since {nearest} is not a writable folder")


def _anchored(value: Any, folder: Path, key: str = "") -> Any:
    if isinstance(value, dict) and key != "profile":
        return {name: _anchored(item, folder, name) for name, item in value.items()}
    if isinstance(value, list):
        return [_anchored(item, folder) for item in value]
    return str(folder / value) if key in _BESIDE_THE_FILE and isinstance(value, str) else value
