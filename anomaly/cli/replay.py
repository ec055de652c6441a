"""`anomaly replay`: judges files and raises alerts."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from anomaly.cli import options as shared
from anomaly.cli.terminal import announce_compiling, progress_bar, say, stop_on_signals

if TYPE_CHECKING:
    from anomaly.runtime.replay import Replay


@click.command("replay", short_help="Judge captures, flow logs or rate series, and raise alerts.")
@shared.inputs_argument
@shared.alerts_option()
@click.option("--report", type=shared.FILE, help="Write a self-contained HTML report.")
@click.option(
    "--scores", type=shared.FILE, help="Write every slot's observed, expected, state and estimate as CSV."
)
@click.option(
    "--scores-point", multiple=True, metavar="NAME", help="Only this point or address. May be repeated."
)
@click.option("--scores-since", type=shared.TIME, help="Only from this time, such as 2025-03-04T09:00Z.")
@click.option("--scores-until", type=shared.TIME, help="Only before this time.")
@shared.history_options
@shared.detection_options
@shared.input_options
def command(
    inputs: tuple[str, ...],
    targets: tuple[str, ...],
    report: Path | None,
    scores: Path | None,
    **options: Any,
) -> None:
    """Learn what is normal from the start of the input, and raise alerts on the rest.

    INPUT is a capture, flow export, flow log or rate series: a file (plain, gzip or zstd), a folder, or - for
    standard input. The format is recognised by content. Nothing is ever sent onto the network but alerts.

    \b
    Examples:
      anomaly replay capture.pcap.gz --report report.html
      anomaly replay conn.log --alerts alerts.jsonl --false-alarms 1/day
      anomaly replay rotated/ --alerts kafka://127.0.0.1:9092/alerts
      anomaly replay incident.pcap --reference normal.ref
    """
    replay = start_replay(inputs, [*targets, report, scores], options)
    asked = zip(
        replay.scored._fields,
        (options[f"scores_{name}"] for name in ("point", "since", "until")),
        strict=True,
    )
    if (given := {name: value for name, value in asked if value}) and not scores:
        raise click.UsageError("--scores-point, --scores-since and --scores-until go with --scores FILE.")
    replay.scored = replay.scored._replace(**given)
    run_and_show(replay, targets, report, scores)
    if replay.alerts and not (targets or report):
        say("For who and what is behind them, add --report report.html or --alerts alerts.jsonl.")


def start_replay(inputs: Sequence[str | Path], outputs: list[Any], options: dict[str, Any]) -> "Replay":
    profile = shared.profile_from(options)
    from anomaly.runtime.replay import Replay

    announce_compiling(will_detect=True)
    replay = Replay(inputs, profile, options.get("reference"))
    read = [options.get("config"), options.get("reference"), *(each.path for each in replay.inputs)]
    shared.refuse_overwriting(read, outputs)
    if history := shared.history_from(options):
        replay.keep_history(history)
    return replay


def run_and_show(
    replay: "Replay", targets: Sequence[str], report: Path | None, scores: Path | None = None
) -> None:
    """Whatever was judged is shown and reported, even if an input or a sink failed."""
    from anomaly.cli.summary import show_summary

    try:
        with stop_on_signals(replay.stop, service=False), progress_bar(lambda: replay.progress) as tick:
            replay.run(targets, scores, tick)
    finally:
        if replay.finished:
            overview = replay.overview()
            if report:
                from anomaly.console.report import write_report

                write_report(report, replay.alerts, overview)
            show_summary(
                replay.alerts, overview, stderr=any(target.split("?")[0] == "-" for target in targets)
            )
    if replay.stop.is_set():
        raise click.ClickException("interrupted; the results cover only what had been read")
