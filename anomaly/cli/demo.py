"""`anomaly demo`: generates a capture with attacks, and replays it."""

import shlex
import shutil
import sys
from pathlib import Path

import click

from anomaly.cli.replay import run_and_show, start_replay
from anomaly.cli.terminal import say


@click.command("demo", short_help="Write a capture with a few attacks, and find them.")
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    default="demo",
    show_default=True,
    help="The folder for capture.pcap, alerts.jsonl, alerts.db, report.html and history/.",
)
def command(out: Path) -> None:
    """Write a realistic capture with a few attacks, replay it, and show the alerts. No broker is needed.

    \b
    Example:
      anomaly demo --out /tmp/tour
    """
    from anomaly.core.units import format_time
    from anomaly.demo.traffic import write_capture

    out.mkdir(parents=True, exist_ok=True)
    capture, store, report = out / "capture.pcap", out / "alerts.db", out / "report.html"
    attacks = write_capture(capture)
    say(f"Wrote {capture}: a small network's traffic, with these attacks mixed in.")
    for attack in attacks:
        say(f"  {format_time(attack.start_ns)[11:19]}  {attack.name} on {attack.victim}")
    say(f"Replaying it with no configuration, as `anomaly replay {shlex.quote(str(capture))}` would.")

    targets = [str(out / "alerts.jsonl"), str(store)]
    run_and_show(start_replay([capture], [*targets, report], {"history": out / "history"}), targets, report)
    say("")
    say(f"Open the report:     {report}")
    say(f"Review the alerts:   {_program()} serve {shlex.quote(str(store))}")


def _program() -> str:
    """How this command can be typed again: `make demo` runs one that is not on the PATH."""
    program = Path(sys.argv[0])
    if program.name != "anomaly" or shutil.which("anomaly") == str(program):
        return "anomaly"
    return shlex.quote(
        str(program.relative_to(Path.cwd()) if program.is_relative_to(Path.cwd()) else program)
    )
