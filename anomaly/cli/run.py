"""`anomaly run`: starts the service, or a worker of a cluster."""

import faulthandler
import logging
import threading
import warnings
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from anomaly.cli import options as shared
from anomaly.cli.terminal import announce_compiling, stop_on_signals
from anomaly.core.errors import AnomalyError

if TYPE_CHECKING:
    from anomaly.runtime.service.pipeline import Pipeline


@click.command("run", short_help="Judge a topic, a UDP port or an interface, as a long-running service.")
@click.argument("file", metavar="[PIPELINE.toml]", required=False, type=shared.FILE)
@click.option(
    "--from",
    "source",
    multiple=True,
    metavar="FROM",
    help="kafka://HOST:PORT/TOPIC, udp://HOST:PORT, iface://NAME or a file. May be repeated.",
)
@shared.alerts_option("  [default: -]")
@click.option(
    "--state",
    metavar="DIR",
    type=click.Path(file_okay=False, path_type=Path),
    help="Keep what is learned here, and carry on from it after a stop or a crash.",
)
@click.option(
    "--until-idle",
    type=shared.DURATION,
    help="Close everything and exit once nothing has come for this long.",
)
@click.option(
    "--listen",
    metavar="HOST:PORT",
    help="Where to serve metrics and health, or off.  [default: 127.0.0.1:9464]",
)
@click.option("--cluster", is_flag=True, help="Share the work with other processes, through Kafka.")
@shared.history_options
@shared.detection_options
@shared.input_options
def command(file: Path | None, cluster: bool, **options: Any) -> None:
    """Learn what is normal from a stream, and raise alerts on it until stopped.

    Flags take the place of what the pipeline file says. TLS and SASL are set in the file, or by
    ANOMALY_KAFKA_* variables.

    \b
    Examples:
      anomaly run --from udp://0.0.0.0:2055 --alerts alerts.db --state state/
      anomaly run --from kafka://127.0.0.1:9092/flows --alerts kafka://127.0.0.1:9092/alerts
      anomaly run pipelines/kafka-to-kafka.toml
    """
    if not file and not options["source"]:
        raise click.UsageError("Give a pipeline file or --from.")
    shared.require_file_locks("anomaly run")
    if cluster and not find_spec("quixstreams"):
        raise AnomalyError(
            '--cluster needs the cluster extra; in the checkout, run: pip install ".[cluster]"'
        )
    with stop_on_signals(threading.Event()) as stop:
        pipeline = _start(file, options)
        if cluster:
            with warnings.catch_warnings(record=True):  # Quix's dependencies warn of one another
                from anomaly.runtime.cluster.worker import run_cluster
            run_cluster(pipeline, stop)
        else:
            from anomaly.runtime.service.service import run_pipeline

            run_pipeline(pipeline, stop)


def _start(path: Path | None, options: dict[str, Any]) -> "Pipeline":
    from anomaly.runtime.service.logs import start_logging
    from anomaly.runtime.service.pipeline_file import check_surroundings, load_pipeline
    from anomaly.runtime.toml_file import TomlFile

    flags = {
        "source": {"from": options["source"] or None},
        "sinks": [{"to": target} for target in dict.fromkeys(options["targets"])] or None,
        "monitor": {"listen": options["listen"]},
    } | {name: options[name] for name in ("state", "until_idle", "reference")}
    pipeline = pipeline_from_flags(flags if options["source"] else flags | {"source": {"from": "-"}})
    file = TomlFile(path) if path else None
    if file:
        pipeline = load_pipeline(file, flags)
    pipeline = pipeline.model_copy(update={"profile": shared.profile_from(options, pipeline.profile)})
    pipeline = pipeline.model_copy(update={"history": shared.history_from(options, pipeline.history)})
    shared.refuse_overwriting(
        [path, options["config"], pipeline.reference], list(dict.fromkeys(options["targets"]))
    )
    # A line of the file would be the wrong place to point at for what a flag has replaced.
    replaced = any(options[name] for name in ("source", "targets", "state", "reference"))
    check_surroundings(pipeline, None if replaced else file)
    start_logging(pipeline.monitor)
    if not faulthandler.is_enabled():
        with suppress(OSError, RuntimeError):  # a crash in a C library then says where
            faulthandler.enable()
    announce_compiling(
        lambda text: logging.getLogger(__name__).info(text, extra={"event": "compiling"}), will_detect=True
    )
    return pipeline


def pipeline_from_flags(flags: dict[str, Any]) -> "Pipeline":
    from pydantic import ValidationError

    from anomaly.runtime.service.pipeline import Pipeline
    from anomaly.runtime.service.pipeline_file import overridden

    names = {"source": "the source", "sinks": "--alerts", "monitor": "--listen", "until_idle": "--until-idle"}
    try:
        return Pipeline.model_validate(overridden({}, flags))
    except ValidationError as error:
        mistake = error.errors()[0]
        cause = mistake["msg"].removeprefix("Value error, ")
        raise click.UsageError(f"Invalid value for {names[str(mistake['loc'][0])]}: {cause}.") from None
