"""`anomaly inspect`: says what an input holds."""

import json
from typing import Any

import click

from anomaly.cli import options as shared
from anomaly.cli.terminal import announce_compiling, progress_bar, say
from anomaly.core.errors import AnomalyError
from anomaly.core.text import printable
from anomaly.core.units import SECOND_NS, format_duration, format_quantity, parse_time


@click.command("inspect", short_help="Say what an input holds, and what of it cannot be read.")
@shared.inputs_argument
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object per input, a line each.")
@shared.input_options
def command(inputs: tuple[str, ...], as_json: bool, **options: Any) -> None:
    """Read each INPUT and print its format, totals, time span and whatever was skipped.

    \b
    Examples:
      anomaly inspect capture.pcapng.zst
      anomaly inspect netflow.pcap --as exports --json
    """
    settings = shared.profile_from(options).input
    from anomaly.ingest.inputs import open_inputs

    announce_compiling()
    failed = False
    for each in open_inputs(inputs, settings):
        try:
            with progress_bar(lambda each=each: (each.position, each.size)) as tick:  # type: ignore[misc]
                for _ in each.batches():
                    tick()
        except AnomalyError as error:
            say(f"Error: {error}", "red")
            failed = True
            continue
        tally = each.tally.as_json()
        for warning in tally["warnings"]:
            say(f"Warning: {tally['input']}: {warning}", "yellow")
        click.echo(json.dumps(tally) if as_json else _as_text(tally))
    if failed:
        raise click.exceptions.Exit(1)


def _as_text(tally: dict[str, Any]) -> str:
    facts = {"format": tally["format"], "records": f"{tally['records']:,}"}
    if tally["packets"] or tally["bytes"]:
        facts["packets"] = f"{tally['packets']:,}"
        facts["bytes"] = f"{tally['bytes']:,} ({format_quantity(tally['bytes'], 'B')})"
    if tally["first"]:
        span = format_duration((parse_time(tally["last"]) - parse_time(tally["first"])) / SECOND_NS)
        facts |= {"first": tally["first"], "last": f"{tally['last']} ({span} later)"}
    if fields := tally.get("fields"):
        facts["fields"] = ", ".join(
            ours if ours == theirs else f"{ours} = {theirs}" for ours, theirs in fields.items()
        )
        facts["counts"] = (
            "running totals of each session" if tally["counts"] == "totals" else "new in each row"
        )
        facts["ignored"] = ", ".join(tally["ignored"]) or "nothing"
    facts["skipped"] = (
        "; ".join(f"{cause}: {count:,}" for cause, count in tally["skipped"].items()) or "nothing"
    )
    return "\n".join(
        map(printable, [tally["input"], *(f"  {name:8} {fact}" for name, fact in facts.items())])
    )
