"""`anomaly size`: estimates the capacity that a link needs."""

import json
from collections.abc import Iterator
from typing import Any

import click

from anomaly.cli import options as shared
from anomaly.cli.terminal import announce_compiling, progress_bar, say
from anomaly.core.errors import AnomalyError
from anomaly.core.text import printable


def _positive(ctx: click.Context, param: click.Parameter, value: float | None) -> float | None:
    if value is not None and not value > 0:
        raise click.BadParameter("it must be more than zero")
    return value


@click.command("size", short_help="Say what capacity this traffic needs, and whether more would fit.")
@shared.inputs_argument
@click.option(
    "--buffer", type=shared.SIZE, required=True, callback=_positive, help="The link's buffer, such as 10MB."
)
@click.option(
    "--overflow",
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
    default=1e-6,
    metavar="P",
    callback=_positive,
    help="The highest acceptable probability that the buffer is full.  [default: 1e-6]",
)
@click.option(
    "--capacity",
    type=shared.BANDWIDTH,
    callback=_positive,
    help="Also ask whether a link of this capacity, such as 1Gbit/s, can admit one more such source.",
)
@click.option(
    "--slot",
    type=shared.DURATION,
    callback=_positive,
    help="Model the traffic at this slot length only.  [default: the one that needs most capacity]",
)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object per point, a line each.")
@shared.input_options
def command(
    inputs: tuple[str, ...],
    buffer: float,
    overflow: float,
    capacity: float | None,
    slot: float | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Estimate the capacity at which INPUT overflows a buffer no more often than a target.

    Beside each estimate is what a queue did when fed the trace itself. Packets and flows are sized in total.
    Each point of a rate series is sized by itself, with its values taken as bit/s unless --unit is given.

    \b
    Examples:
      anomaly size capture.pcap --buffer 10MB --overflow 1e-6
      anomaly size flows.csv --buffer 500kB --capacity 1Gbit/s --json
    """
    settings = shared.profile_from(options).input
    from anomaly.ingest.inputs import open_inputs
    from anomaly.runtime import sizing_report
    from anomaly.runtime.sizing import size_link
    from anomaly.runtime.traces import traces_of

    announce_compiling()
    opened = open_inputs(inputs, settings)
    traces = traces_of(_batches(opened))
    for each in opened:
        for warning in each.tally.warnings:
            say(f"Warning: {each.tally.name}: {warning}", "yellow")
        for cause, count in each.tally.skipped.items():
            say(f"Warning: {each.tally.name}: skipped {count:,}: {cause}", "yellow")
    names = opened[0].tally.name + (" and the other inputs" if len(opened) > 1 else "")
    if not traces:
        raise AnomalyError(f"{names}: there is no traffic to size a link for")
    failed = False
    for index, trace in enumerate(traces):
        try:
            sizing = size_link(trace, buffer, overflow, slot, capacity)
        except (AnomalyError, ArithmeticError, ValueError) as error:
            say(f"Error: {names}: {trace.point}: {error}", "red")
            failed = True
            continue
        if as_json:
            click.echo(json.dumps(sizing_report.as_json(sizing), allow_nan=False))
        else:
            click.echo("\n" * (index > 0) + "\n".join(map(printable, sizing_report.as_lines(sizing))))
        for warning in sizing_report.warnings_of(sizing):
            say(f"Warning: {f'{trace.point}: ' if len(traces) > 1 else ''}{warning}", "yellow")
    if failed:
        raise click.exceptions.Exit(1)


def _batches(opened: list[Any]) -> Iterator[Any]:
    from anomaly.ingest.inputs import read_inputs

    sizes = [each.size for each in opened]
    total = None if None in sizes else sum(sizes)
    with progress_bar(lambda: (sum(each.position for each in opened), total)) as tick:
        for batch in read_inputs(opened):
            tick()
            yield batch
