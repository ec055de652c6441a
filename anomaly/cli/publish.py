"""`anomaly publish`: writes records to a Kafka topic."""

from contextlib import closing
from threading import Event
from typing import Any

import click

from anomaly.cli import options as shared
from anomaly.cli.terminal import announce_compiling, progress_bar, say, stop_on_signals
from anomaly.core.errors import AnomalyError


@click.command("publish", short_help="Put records from files, a UDP port or an interface on a Kafka topic.")
@shared.inputs_argument
@click.option(
    "--to", "url", required=True, metavar="kafka://HOST:PORT/TOPIC", help="Created if it is missing."
)
@click.option(
    "--speed",
    type=click.FloatRange(0, 1e9, min_open=True),
    metavar="TIMES",
    help="Keep to the records' own times: 1 is real time, 60 a minute a second.  [default: full speed]",
)
@click.option(
    "--partitions", type=click.IntRange(1, 10_000), metavar="N", help="For a topic that is created."
)
@click.option(
    "--only-partition",
    type=click.IntRange(0),
    metavar="N",
    help="Write to this one alone, so that publishers of the same period do not make each other late.",
)
@shared.input_options
def command(
    inputs: tuple[str, ...],
    url: str,
    speed: float | None,
    partitions: int | None,
    only_partition: int | None,
    **options: Any,
) -> None:
    """Write records to a topic in compact batches, for `anomaly run` to judge.

    INPUT is whatever `anomaly replay` reads, or udp://HOST:PORT to collect NetFlow, IPFIX and sFlow, or
    iface://NAME to capture. Packets' contents are never published.

    \b
    Examples:
      anomaly publish capture.pcap --to kafka://127.0.0.1:9092/records
      anomaly publish udp://0.0.0.0:2055 --to kafka://127.0.0.1:9092/records
    """
    from anomaly.cli.run import pipeline_from_flags
    from anomaly.core.kafka import parse_topic
    from anomaly.runtime.service.file_source import FileSource
    from anomaly.runtime.service.publisher import Publisher, publish
    from anomaly.runtime.service.sources import make_source

    pipeline = pipeline_from_flags({"source": {"from": inputs}, "profile": shared.profile_from(options)})
    kind = pipeline.source.kind
    if kind == "kafka" or (speed and kind != "files"):
        raise click.UsageError("--speed is for files." if kind != "kafka" else "INPUT cannot be a topic.")
    try:
        topic = parse_topic(url)
    except AnomalyError as error:
        raise click.UsageError(f"Invalid value for --to: {error}.") from None
    announce_compiling()
    with stop_on_signals(Event()) as stop, closing(make_source(pipeline, stop)) as source:
        source.open(None)
        files = source.inputs if isinstance(source, FileSource) else []
        warned: set[str] = set()

        def progress() -> tuple[int, int | None]:
            return sum(each.position for each in files), sum(each.size or 0 for each in files) or None

        with (
            closing(Publisher(topic, partitions, only_partition)) as publisher,
            progress_bar(progress) as tick,
        ):

            def on_turn() -> None:
                tick()
                for line in (f"{tally.name}: {text}" for tally in source.tallies for text in tally.warnings):
                    if line not in warned:
                        warned.add(line)
                        say(line, "yellow")

            if not files:
                say(f"Publishing from {source.tally.name} to {topic}. Ctrl-C stops it.")
            publish(source, publisher, stop, speed, on_turn)
    for tally in source.tallies:
        for cause, count in tally.skipped.items():
            say(f"{tally.name}: skipped {count:,}: {cause}", "yellow")
    say(f"Published {publisher.records:,} records in {publisher.messages:,} messages to {topic}.")
    if files and not (source.has_ended and publisher.records):
        raise AnomalyError(
            "there were no records" if source.has_ended else "interrupted before the input's end"
        )
