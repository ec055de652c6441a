"""`anomaly check`: validates pipeline and profile files."""

from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from anomaly.cli import options as shared
from anomaly.core.errors import AnomalyError
from anomaly.core.text import printable

if TYPE_CHECKING:
    from anomaly.runtime.service.pipeline import Pipeline

_PIPELINE_KEYS = {"source", "sinks", "profile", "state", "kafka", "monitor", "history", "mitigation"}


@click.command("check", short_help="Check a pipeline or a profile, and name the line of any mistake.")
@click.argument("files", metavar="FILE.toml...", nargs=-1, required=True, type=shared.FILE)
@click.option(
    "--connect", is_flag=True, help="Also log in to each Kafka broker, and ask for the rights on its topics."
)
@click.option(
    "--send-test", is_flag=True, help="Also send a sample alert to each sink but files and the store."
)
def command(files: tuple[Path, ...], connect: bool, send_test: bool) -> None:
    """Check the settings in each file, and that the files, folders and secrets that it names are there.

    Nothing is written, and without --send-test nothing is sent.

    \b
    Examples:
      anomaly check pipelines/kafka-to-kafka.toml configs/edge.toml
      anomaly check /etc/anomaly/pipeline.toml --connect
    """
    mistakes = []
    for path in files:
        try:
            click.echo(printable(f"{path}: {_check(path, connect, send_test)}"))
        except AnomalyError as error:
            mistakes.append(str(error))
    if mistakes:
        raise AnomalyError("\n".join(mistakes))


def _check(path: Path, connect: bool, send_test: bool) -> str:
    from anomaly.enrichment.directory import directory_for
    from anomaly.runtime.profile import Profile
    from anomaly.runtime.service.pipeline_file import check_surroundings, load_pipeline
    from anomaly.runtime.toml_file import TomlFile

    file = TomlFile(path)
    if file.values and not file.values.keys() & _PIPELINE_KEYS:
        profile = file.validate(Profile).beside(path.parent)
        directory_for(profile.enrich)
        return f"a valid profile; named points: {len(profile.points)}"
    pipeline = load_pipeline(file)
    check_surroundings(pipeline, file, connect)
    sinks = ", ".join(map(str, pipeline.targets()))
    said = f"a valid pipeline, from {', '.join(pipeline.source.places)} to {sinks}"
    if pipeline.cluster.session_seconds > pipeline.cluster.session_timeout:
        said += "; session_timeout is raised to 6 s, the least that brokers take"
    return f"{said}; {_send_test(pipeline)}" if send_test else said


def _send_test(pipeline: "Pipeline") -> str:
    from anomaly.alerts.sample import sample_alert
    from anomaly.sinks.wanted import Wanted

    remote, failures = [target for target in pipeline.targets() if target.is_remote], []
    for target in remote:
        try:
            with closing(replace(target, wanted=Wanted(), store=None).open()) as sink:
                sink.send([sample_alert()])
        except AnomalyError as error:
            failures.append(str(error))
    if failures:
        raise AnomalyError("\n".join(failures))
    return (
        f"a test was sent to {', '.join(map(str, remote))}" if remote else "it has no sink to send a test to"
    )
