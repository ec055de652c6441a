"""`anomaly learn`: saves a reference of normal traffic."""

from pathlib import Path
from typing import Any

import click

from anomaly.cli import options as shared
from anomaly.cli.replay import start_replay
from anomaly.cli.terminal import progress_bar, say
from anomaly.core.text import plural


@click.command("learn", short_help="Save a reference of normal traffic.")
@shared.inputs_argument
@click.option("--out", type=shared.FILE, required=True, help="Where to save the reference.")
@shared.learning_options
@shared.input_options
def command(inputs: tuple[str, ...], out: Path, **options: Any) -> None:
    """Learn from clean traffic, so that `replay` and `run` can judge from their first slot.

    Minutes of traffic are enough for floods; a week or more also teaches the daily and weekly rhythm.
    With --reference, learning carries on from an earlier reference.

    \b
    Example:
      anomaly learn last-week/ --out normal.ref
      anomaly replay incident.pcap --reference normal.ref
    """
    renewing = options["reference"] and options["reference"].resolve() == out.resolve()
    replay = start_replay(inputs, [] if renewing else [out], options)
    from anomaly.cli.summary import show_losses
    from anomaly.core.units import format_duration

    with progress_bar(lambda: replay.progress) as tick:
        replay.run(on_batch=tick)
    overview = replay.overview()
    show_losses(overview["inputs"], overview["dropped"])
    replay.save_reference(out)
    covered = format_duration(overview["counts"]["slots"] * (overview["slot_seconds"] or 0))
    say(f"Saved {out}: {plural(overview['counts']['points'], 'point')}, learned from {covered} of traffic.")
    if replay.alerts:
        raised = plural(len(replay.alerts), "alert")
        say(f"The input raised {raised}, so it may not be clean; `anomaly replay` shows why.", "yellow")
