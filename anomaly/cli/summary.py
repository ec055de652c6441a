"""What a replay found, for a terminal."""

from collections import Counter
from typing import Any

from rich.box import SIMPLE_HEAD
from rich.console import Console
from rich.table import Table
from rich.text import Text

from anomaly.alerts.message import SEVERITIES, Alert
from anomaly.alerts.overview import Overview, Talker
from anomaly.cli.terminal import say
from anomaly.core.text import plural, printable
from anomaly.core.units import SECOND_NS, format_duration, format_quantity, parse_time

SHOWN_ALERTS, SHOWN_TALKERS = 15, 5
_PIPED_WIDTH = 120
_STYLES = dict(zip(SEVERITIES, ("", "yellow", "red", "bold red"), strict=True))


def show_losses(inputs: list[dict[str, Any]], dropped: dict[str, int]) -> None:
    skipped: Counter[str] = Counter()
    for tally in inputs:
        skipped.update(tally["skipped"])
        for warning in tally["warnings"]:
            say(f"Warning: {tally['input']}: {warning}", "yellow")
    for heading, counts in (("Skipped", skipped), ("Not judged", dropped)):
        if counts:
            say(f"{heading}: " + "; ".join(f"{cause}: {count:,}" for cause, count in counts.items()) + ".")


def show_summary(alerts: list[Alert], overview: Overview, *, stderr: bool = False) -> None:
    console = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = _PIPED_WIDTH
    show_losses(overview["inputs"], overview["dropped"])
    for notice in overview["notices"]:
        say(notice)
    counts = overview["counts"]
    if overview["first"] and overview["last"]:
        span = f"{_clock(overview['first'])} to {_clock(overview['last'])} UTC"
        say(f"Read {plural(counts['records'], 'record')} from {span}.")
    judged = overview["verdict"] == "judged"
    say(overview["explanation"], None if judged else "yellow")

    if alerts:
        _show_alerts(console, alerts)
    elif judged:
        console.print("No alerts.")
    if counts.get("silenced"):
        console.print(f"The profile silenced {plural(counts['silenced'], 'alert')}.")
    if not judged or not alerts:
        for heading, talkers in (("to", overview["top_destinations"]), ("from", overview["top_sources"])):
            if talkers:
                _print_table(console, _talker_table(f"Top talkers: {heading}", talkers[:SHOWN_TALKERS]))


def _print_table(console: Console, table: Table) -> None:
    """Without the padding that rich leaves at the ends of lines."""
    with console.capture() as capture:
        console.print(table)
    print("\n".join(line.rstrip() for line in capture.get().splitlines()), file=console.file, flush=True)


def _clock(time: str) -> str:
    return time[:19].replace("T", " ")


def _show_alerts(console: Console, alerts: list[Alert]) -> None:
    urgent = sorted(
        alerts, key=lambda a: (SEVERITIES.index(a["severity"]), a["overflow"]["score"]), reverse=True
    )
    table = Table(box=SIMPLE_HEAD, pad_edge=False, leading=1)
    table.add_column("Start (UTC)", no_wrap=True)
    table.add_column("Severity", no_wrap=True)
    table.add_column("What happened", overflow="fold")
    for alert in sorted(urgent[:SHOWN_ALERTS], key=lambda alert: parse_time(alert["start"])):
        lasted = (parse_time(alert["end"] or alert["updated_at"]) - parse_time(alert["start"])) / SECOND_NS
        table.add_row(
            f"{_clock(alert['start'])}\nfor {format_duration(lasted)}",
            Text(alert["severity"], _STYLES[alert["severity"]]),
            Text(printable(alert["summary"])),
        )
    _print_table(console, table)
    shown = f"; these are the {SHOWN_ALERTS} most urgent" if len(alerts) > SHOWN_ALERTS else ""
    console.print(f"{plural(len(alerts), 'alert')}{shown}.")


def _talker_table(heading: str, talkers: list[Talker]) -> Table:
    table = Table(box=SIMPLE_HEAD, pad_edge=False)
    table.add_column(heading, overflow="fold")
    for column in ("Bytes", "Packets", "Flows"):
        table.add_column(column, justify="right")
    for talker in talkers:
        size = format_quantity(talker["bytes"], "B")
        table.add_row(talker["address"], size, f"{talker['packets']:,.0f}", f"{talker['flows']:,.0f}")
    return table
