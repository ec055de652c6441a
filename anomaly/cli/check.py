"""`anomaly check`: validates pipeline and profile files."""

from pathlib import Path

import click

from anomaly.cli import options as shared
from anomaly.core.errors import AnomalyError
from anomaly.core.text import printable

_PIPELINE_KEYS = {"source", "sinks", "profile", "state", "kafka", "monitor"}


@click.command("check", short_help="Check a pipeline or a profile, and name the line of any mistake.")
@click.argument("files", metavar="FILE.toml...", nargs=-1, required=True, type=shared.FILE)
@click.option("--connect", is_flag=True, help="Also log in to each Kafka broker.")
def command(files: tuple[Path, ...], connect: bool) -> None:
    """Check the settings in each file, and that the files, folders and secrets that it names are there.

    Nothing is written or sent.

    \b
    Examples:
      anomaly check pipelines/kafka-to-kafka.toml configs/edge.toml
      anomaly check /etc/anomaly/pipeline.toml --connect
    """
    mistakes = []
    for path in files:
        try:
            click.echo(printable(f"{path}: {_check(path, connect)}"))
        except AnomalyError as error:
            mistakes.append(str(error))
    if mistakes:
        raise AnomalyError("\n".join(mistakes))


def _check(path: Path, connect: bool) -> str:
    from anomaly.runtime.profile import Profile
    from anomaly.runtime.service.pipeline_file import check_surroundings, load_pipeline
    from anomaly.runtime.toml_file import TomlFile

    file = TomlFile(path)
    if file.values and not file.values.keys() & _PIPELINE_KEYS:
        return f"a valid profile; named points: {len(file.validate(Profile).points)}"
    pipeline = load_pipeline(file)
    check_surroundings(pipeline, file, connect)
    sinks = ", ".join(map(str, pipeline.targets()))
    return f"a valid pipeline, from {', '.join(pipeline.source.places)} to {sinks}"
